"""A rule's options for the market's design, beside its mechanisms."""

import math
from typing import Literal, Self

from pydantic import Field, model_validator

from tieline.common.options import Options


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
    relief_stage: Literal["ahead", "real-time"] = "ahead"
    """With `real-time`, the pool's schedule and commitment are the orders, and relief gets what can still move."""
    late_pricing: Literal["as-bid", "marginal"] = "as-bid"
    """Whether the moves that real time orders are paid their bids, or `real_time_price` like every other deviation."""

    @model_validator(mode="after")
    def _floor_is_below_cap(self) -> Self:
        if self.price_limits and self.price_limits[0] > self.price_limits[1]:
            raise ValueError("price_floor is above price_cap")
        return self

    @property
    def relieves_late(self) -> bool:
        return self.relief_stage == "real-time"

    @property
    def price_limits(self) -> tuple[float, float] | None:
        floor, cap = self.price_floor, self.price_cap
        if floor is None and cap is None:
            return None
        return -math.inf if floor is None else floor, math.inf if cap is None else cap
