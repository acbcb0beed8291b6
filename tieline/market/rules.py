"""A rule's options for the market's design, beside its mechanisms."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from tieline.common.options import AS_LIST, AS_VALUE, BY_SHAPE, Id, Options


class Transfer(Options):
    """As a row of the case's table `transfers`."""

    from_zone: Id
    to_zone: Id
    limit_mw: float = Field(ge=0)
    limit_profile: str = ""


_Transfers = Annotated[Annotated[tuple[Transfer, ...], AS_LIST] | Annotated[Literal["derived"], AS_VALUE], BY_SHAPE]
_Lines = Annotated[Annotated[tuple[Id, ...], AS_LIST] | Annotated[float, Field(ge=0, le=1), AS_VALUE], BY_SHAPE]


class MarketRules(Options):
    pool: Literal["single", "zonal", "flow-based"] = "single"
    """One price for each island; or one for each [zone](zones.md), within transfer limits or limits on the lines."""
    zones: dict[Id, tuple[Id, ...]] | None = None
    """This rule's own zone names, each with a list of its buses. By default it has the case's zones."""
    transfers: _Transfers | None = None
    """For a `zonal` pool: its own rows of `transfers`, or `"derived"` to take them from the grid each hour."""
    reliability_margin: float = Field(default=0.1, ge=0, le=1)
    """The share of a rating that is held back from a flow-based pool, or from derived transfers."""
    minimum_margin: float = Field(default=0.0, ge=0, le=1)
    """The share of a rating that they always get, whatever else flows on the line."""
    base_case: Literal["nodal", "none"] = "nodal"
    """The forecast schedule whose flow at zero net positions is taken off each rating."""
    critical_lines: _Lines = 0.05
    """The lines that limit trade: those on borders and those that carry this share of some trade; or a list of ids."""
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

    @model_validator(mode="after")
    def _options_of_zones_have_their_pool(self) -> Self:
        needs = {
            "zones": (self.pool != "single", 'pool = "zonal" or "flow-based"'),
            "transfers": (self.pool == "zonal", 'pool = "zonal"'),
        } | dict.fromkeys(
            ("reliability_margin", "minimum_margin", "base_case", "critical_lines"),
            (self.has_domain, 'pool = "flow-based" or transfers = "derived"'),
        )
        for key, (met, wanted) in needs.items():
            if not met and getattr(self, key) != MarketRules.model_fields[key].default:
                raise ValueError(f"{key} has no effect without {wanted}")
        return self

    @property
    def has_domain(self) -> bool:
        """Whether its trade between zones is limited by the lines' remaining margins."""
        return self.pool == "flow-based" or self.transfers == "derived"

    @property
    def relieves_late(self) -> bool:
        return self.relief_stage == "real-time"

    @property
    def price_limits(self) -> tuple[float, float] | None:
        floor, cap = self.price_floor, self.price_cap
        if floor is None and cap is None:
            return None
        return -math.inf if floor is None else floor, math.inf if cap is None else cap
