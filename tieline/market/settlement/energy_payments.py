"""What energy is paid: its bus's price, or its offer."""

import numpy as np

from tieline.common.arrays import Floats, ratio, sum_by
from tieline.market.hour import Hour
from tieline.market.pool.caps import supplying
from tieline.market.steps import Kind


def pay_as_bid(hour: Hour, mw: Floats, bus_price: Floats, binding_price: Floats, uncut_mw: Floats) -> Floats:
    """Cash by step. Sellers get their offers, and what that saves goes back to demand by the MWh.

    MW under a contract, also one for difference, stay at `bus_price`, which is by step, since the contract settles
    against it. Output that is forced on the market gets no more than `binding_price`, or `bus_price` if higher.
    That includes what a contract forced into the pool and was then cut: `uncut_mw` are the legs before that.
    """
    steps, bids, contracts = hour.market.steps, hour.bids, hour.market.resources.contracts
    contracted_mw, scheduled_mw = (
        steps.split(sum_by(contracts.leg_asset, leg_mw * contracts.leg_sign, steps.by_asset.count))
        for leg_mw in (hour.contract_mw, uncut_mw)
    )
    sold_mw = np.maximum(mw - contracted_mw, 0) * supplying(steps)
    if (support := hour.market.resources.support) and hour._true_cost is not None:
        sold_mw *= ~support.covers(hour._true_cost)
    offer = bids.price if bids.quadratic is None else bids.price + bids.quadratic * (2 * mw - sold_mw)
    forced_mw = np.clip(np.maximum(bids.lower_mw, scheduled_mw) - contracted_mw, 0, sold_mw)
    saving = (bus_price - offer) * sold_mw + np.maximum(
        bids.price - np.maximum(binding_price, bus_price), 0
    ) * forced_mw

    # What is spilled is paid back at what it was sold for.
    spill = steps.are(Kind.SPILL)
    parent = steps.assets.parent[steps.asset[spill]]
    saving[spill] = ratio(steps.by_asset.total(saving), steps.by_asset.total(mw))[parent] * mw[spill]
    bought_mw = np.maximum(contracted_mw - mw, 0) * steps.are(Kind.LOAD, Kind.DEMAND_BID)
    refund = saving.sum() * bought_mw / bought_mw.sum() if bought_mw.any() else 0.0
    return np.asarray(bus_price * mw - saving + refund)
