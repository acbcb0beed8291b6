"""What regulators lay over a market: a rule's options, its price limits, and a cap on pivotal suppliers."""

import math
from dataclasses import replace
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from tieline.arrays import Bools, Floats
from tieline.market.bids import Bids
from tieline.market.mechanism import Outcome
from tieline.market.program.prices import Prices
from tieline.market.steps import Kind, Steps
from tieline.options import Options

_SUPPLIERS = Kind.GENERATOR, Kind.STORAGE, Kind.DRR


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
    """A supplier who is pivotal for a congested line must offer all it has, at its cost plus at most this share."""
    pass_through: bool = False
    """Hand the ISO's surplus or deficit to demand each hour, by the MWh."""
    charge_late_cost: bool = False
    """In real time, the aggregators who fall short pay what this costs the ISO, by the MWh short."""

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
    supply, suppliers = supplying(steps), steps.are(*_SUPPLIERS)
    return replace(
        bids,
        price=np.where(supply, np.clip(bids.price, floor, cap), bids.price),
        up_price=np.where(suppliers, np.clip(bids.up_price, floor, cap), bids.up_price),
        down_price=np.where(suppliers, np.clip(bids.down_price, -cap, -floor), bids.down_price),
    )


def limit_relief(steps: Steps, outcome: Outcome, before_mw: Floats, floor: float, cap: float) -> Outcome:
    """Suppliers that move at a published price get that price within the limits."""
    if outcome.relief_price is None or outcome.paid is None:
        return outcome
    price = np.clip(outcome.relief_price, floor, cap)
    change = np.nan_to_num(price - outcome.relief_price)[steps.bus] * steps.are(*_SUPPLIERS)
    return replace(outcome, paid=outcome.paid + change * (outcome.schedule_mw - before_mw), relief_price=price)


def limit_prices(prices: Prices, floor: float, cap: float) -> Prices:
    return Prices(np.clip(prices.price, floor, cap), np.clip(prices.energy, floor, cap), prices.loss)


def supplying(steps: Steps) -> Bools:
    return steps.are(*_SUPPLIERS) & (steps.end_mw > 0)


def capped_price(steps: Steps, asked: Floats, cost: Floats, owners: Bools, margin: float) -> Floats:
    """These owners' generators ask at most their true cost plus a share `margin` of it."""
    capped = owners[steps.by_owner.group] & steps.are(Kind.GENERATOR)
    return np.where(capped, np.minimum(asked, cost + margin * np.abs(cost)), asked)


def cap_owners(steps: Steps, bids: Bids, truth: Bids, owners: Bools, margin: float) -> Bids:
    """These owners' generators also offer all that they have, for relief too, or withholding would beat the cap."""
    capped = owners[steps.by_owner.group] & steps.are(Kind.GENERATOR)
    return replace(
        bids,
        lower_mw=np.where(capped, truth.lower_mw, bids.lower_mw),
        upper_mw=np.where(capped, truth.upper_mw, bids.upper_mw),
        flexible=bids.flexible | (capped & truth.flexible),
        price=capped_price(steps, bids.price, truth.price, owners, margin),
        up_price=capped_price(steps, bids.up_price, truth.up_price, owners, margin),
        down_price=capped_price(steps, bids.down_price, truth.down_price, owners, margin),
    )


def emergency_bids(steps: Steps, truth: Bids, premium: float, rules: MarketRules) -> Bids:
    """What the last resort pays: true cost, and as much of the premium as the rule's caps would let a bidder ask.

    It moves only units that nothing on offer could replace, so all of them count as pivotal.
    """
    cost, extra = truth.at_cost(), premium * steps.are(Kind.GENERATOR, Kind.STORAGE, Kind.DEMAND_BID)
    asked = replace(cost, up_price=cost.up_price + extra, down_price=cost.down_price + extra)
    if rules.pivotal_cap is not None:
        asked = cap_owners(steps, asked, cost, np.ones(steps.owner_count, dtype=np.bool_), rules.pivotal_cap)
    if rules.price_limits:
        asked = limit_bids(steps, asked, *rules.price_limits)
    return replace(
        cost,
        up_price=np.clip(asked.up_price, cost.up_price, cost.up_price + extra),
        down_price=np.clip(asked.down_price, cost.down_price, cost.down_price + extra),
    )
