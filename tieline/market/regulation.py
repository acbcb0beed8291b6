"""What regulators lay over a market: price limits, pay-as-bid, and a cap on pivotal suppliers."""

import math
from dataclasses import replace
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from tieline.arrays import Bools, Floats, ratio, sum_by
from tieline.market.bids import Bids
from tieline.market.mechanism import Hour, Outcome
from tieline.market.program.prices import Prices
from tieline.market.steps import Kind, Steps
from tieline.options import Options


class MarketRules(Options):
    pool: Literal["single", "zonal"] = "single"
    """One pool price for each island, or one for each zone within the case's `transfers`."""
    pricing: Literal["uniform", "pay-as-bid"] = "uniform"
    """What sellers of energy get: their bus's price, or their own offer."""
    price_cap: float | None = None
    """An upper limit on suppliers' bids, and on the prices of energy and relief."""
    price_floor: float | None = None
    """A lower limit on suppliers' bids, and on the prices of energy and relief."""
    pivotal_cap: float | None = Field(default=None, ge=0)
    """A supplier who is pivotal for a congested line may ask at most its cost plus this share of it."""
    pass_through: bool = False
    """Hand the ISO's surplus or deficit to demand each hour, by the MWh."""
    charge_late_cost: bool = False
    """In real time, the aggregators who fall short pay for the late moves that this takes, by the MWh short."""

    @model_validator(mode="after")
    def _floor_is_below_cap(self) -> Self:
        if self.price_limits and self.price_limits[0] > self.price_limits[1]:
            raise ValueError("price_floor is above price_cap")
        return self

    @property
    def price_limits(self) -> tuple[float, float] | None:
        floor, cap = self.price_floor, self.price_cap
        if floor is None and cap is None:
            return None
        return -math.inf if floor is None else floor, math.inf if cap is None else cap


def limit_bids(steps: Steps, bids: Bids, floor: float, cap: float) -> Bids:
    """Suppliers' offers and relief bids, brought within the limits. Demand keeps its value, so it is served first."""
    supply = _supplying(steps)
    return replace(
        bids,
        price=np.where(supply, np.clip(bids.price, floor, cap), bids.price),
        up_price=np.where(supply, np.clip(bids.up_price, floor, cap), bids.up_price),
        down_price=np.where(supply, np.clip(bids.down_price, -cap, -floor), bids.down_price),
    )


def limit_relief(steps: Steps, outcome: Outcome, before_mw: Floats, floor: float, cap: float) -> Outcome:
    """Suppliers that move at a published price get that price within the limits."""
    if outcome.relief_price is None or outcome.paid is None:
        return outcome
    price = np.clip(outcome.relief_price, floor, cap)
    change = np.nan_to_num(price - outcome.relief_price)[steps.bus] * _supplying(steps)
    return replace(outcome, paid=outcome.paid + change * (outcome.schedule_mw - before_mw), relief_price=price)


def limit_prices(prices: Prices, floor: float, cap: float) -> Prices:
    return Prices(np.clip(prices.price, floor, cap), np.clip(prices.energy, floor, cap), prices.loss)


def pay_as_bid(hour: Hour, mw: Floats, bus_price: Floats, binding_price: Floats | None) -> Floats:
    """Cash by step. Sellers get their offers, and what that saves goes back to demand by the MWh.

    MW under contract stay at `bus_price`, which is by step, since the contract settles against it. Output
    that commitment forces on the market gets no more than `binding_price`, or `bus_price` if that is higher.
    """
    steps, bids, contracts = hour.market.steps, hour.bids, hour.market.resources.contracts
    contracted_mw = steps.split(
        sum_by(contracts.leg_asset, hour.contract_mw * contracts.leg_sign, steps.by_asset.count)
    )
    sold_mw = np.maximum(mw - contracted_mw, 0) * _supplying(steps)
    offer = bids.price if bids.quadratic is None else bids.price + bids.quadratic * (2 * mw - sold_mw)
    saving = (bus_price - offer) * sold_mw
    if binding_price is not None:
        forced_mw = np.clip(bids.lower_mw - contracted_mw, 0, sold_mw)
        saving += np.maximum(offer - np.maximum(binding_price, bus_price), 0) * forced_mw

    # What is spilled is paid back at what it was sold for.
    spill = steps.are(Kind.SPILL)
    parent = steps.assets.parent[steps.asset[spill]]
    saving[spill] = ratio(steps.by_asset.total(saving), steps.by_asset.total(mw))[parent] * mw[spill]
    bought_mw = np.maximum(contracted_mw - mw, 0) * steps.are(Kind.LOAD, Kind.DEMAND_BID)
    refund = saving.sum() * bought_mw / bought_mw.sum() if bought_mw.any() else 0.0
    return np.asarray(bus_price * mw - saving + refund)


def _supplying(steps: Steps) -> Bools:
    return steps.are(Kind.GENERATOR, Kind.STORAGE, Kind.DRR) & (steps.end_mw > 0)


def capped_price(steps: Steps, asked: Floats, cost: Floats, owners: Bools, margin: float) -> Floats:
    """These owners' generators ask at most their true cost plus a share `margin` of it."""
    capped = owners[steps.by_owner.group] & steps.are(Kind.GENERATOR)
    return np.where(capped, np.minimum(asked, cost + margin * np.abs(cost)), asked)


def cap_owners(steps: Steps, bids: Bids, truth: Bids, owners: Bools, margin: float) -> Bids:
    return replace(
        bids,
        price=capped_price(steps, bids.price, truth.price, owners, margin),
        up_price=capped_price(steps, bids.up_price, truth.up_price, owners, margin),
        down_price=capped_price(steps, bids.down_price, truth.down_price, owners, margin),
    )
