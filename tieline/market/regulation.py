"""What regulators lay over a market: price limits, pay-as-bid, and a cap on pivotal suppliers."""

from dataclasses import replace

import numpy as np

from tieline.arrays import TOLERANCE_MW, Bools, Floats
from tieline.market.mechanism import Hour
from tieline.market.orders import Bids
from tieline.market.steps import Kind, Steps


def limit_bids(steps: Steps, bids: Bids, floor: float, cap: float) -> Bids:
    """Suppliers' offers and relief bids, brought within the limits. Demand keeps its value, so it is served first."""
    supply = steps.are(Kind.GENERATOR, Kind.STORAGE, Kind.DRR)
    return replace(
        bids,
        price=np.where(supply, np.clip(bids.price, floor, cap), bids.price),
        up_price=np.where(supply, np.clip(bids.up_price, floor, cap), bids.up_price),
        down_price=np.where(supply, np.clip(bids.down_price, -cap, -floor), bids.down_price),
    )


def pay_as_bid(steps: Steps, bids: Bids, mw: Floats, uniform_cash: Floats) -> Floats:
    """Sellers get their offers. What that saves on the uniform price goes back to demand, by the MWh."""
    selling = steps.are(Kind.GENERATOR, Kind.STORAGE, Kind.DRR) & (mw > 0)
    asked = bids.price * mw if bids.quadratic is None else bids.price * mw + bids.quadratic * mw**2
    cash = np.where(selling, asked, uniform_cash)
    served_mw = np.maximum(-mw, 0) * steps.are(Kind.LOAD, Kind.DEMAND_BID)
    if served_mw.any():
        cash += (uniform_cash - cash).sum() * served_mw / served_mw.sum()
    return cash


def pivotal_owners(hour: Hour) -> Bools:
    """The owners without whose generators some overloaded line cannot be relieved while firm demand is served.

    Each broken limit is taken alone, with DC shift factors: the other suppliers' offers fill the demand in the
    order that loads the line least.
    """
    market, bids, steps = hour.market, hour.bids, hour.market.steps
    weights = market.topology.limits.weights(hour.flow.broken)
    along = np.sign(weights @ hour.flow.loading_mw)
    effects = (steps.terminals.T @ market.topology.dc.weigh(weights * along[:, None]).T).T
    island = market.network.island[steps.bus]
    generating = steps.are(Kind.GENERATOR)
    owners = np.unique(steps.by_owner.group[generating])
    pivotal = np.zeros(steps.owner_count, dtype=np.bool_)
    for limit, effect, excess_mw in zip(hour.flow.broken, effects, hour.flow.excess_mw, strict=True):
        here = island == market.network.island[market.network.from_bus[limit % steps.branch_count]]
        which = np.flatnonzero(here & steps.are(Kind.GENERATOR, Kind.STORAGE, Kind.DEMAND_BID))
        which = which[np.argsort(effect[which], kind="stable")]
        mw, lower_mw = hour.schedule_mw[which], bids.lower_mw[which]
        # The first row has every supplier, and each later one lacks an owner.
        absent = generating[which] & (steps.by_owner.group[which] == np.append(-1, owners)[:, None])
        width_mw = np.where(absent, 0.0, bids.upper_mw[which] - lower_mw)
        needed_mw = (mw - lower_mw).sum()
        used_mw = np.clip(needed_mw - (width_mw.cumsum(axis=1) - width_mw), 0, width_mw)
        left_mw = np.maximum(excess_mw + (lower_mw + used_mw - mw) @ effect[which], 0)
        short = used_mw.sum(axis=1) < needed_mw - TOLERANCE_MW
        pivotal[owners] |= short[1:] | (left_mw[1:] > left_mw[0] + TOLERANCE_MW)
    return pivotal


def cap_owners(steps: Steps, bids: Bids, truth: Bids, owners: Bools, margin: float) -> Bids:
    """These owners' generators ask at most their true cost plus a share `margin` of it."""
    capped = owners[steps.by_owner.group] & steps.are(Kind.GENERATOR)

    def at_most(asked: Floats, cost: Floats) -> Floats:
        return np.where(capped, np.minimum(asked, cost + margin * np.abs(cost)), asked)

    return replace(
        bids,
        price=at_most(bids.price, truth.price),
        up_price=at_most(bids.up_price, truth.up_price),
        down_price=at_most(bids.down_price, truth.down_price),
    )
