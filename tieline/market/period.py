"""What some hours bring, as they really come or as they are forecast."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from tieline.common.arrays import Bools, Floats
from tieline.market.pool.merit_order import HourForecast, Pool
from tieline.market.resources import Resources
from tieline.market.steps import Kind


@dataclass(frozen=True, eq=False)
class Period:
    """A run of hours. Every array has a leading axis of them."""

    hours: range
    lower_mw: Floats  # by step
    upper_mw: Floats
    price: list[Floats]  # by step, as honestly offered; without cost profiles, one array in every hour
    true_cost: Floats  # by step, per MWh: without support or tie-breaks, and with nothing for a load that injects
    load_level: Floats  # firm demand as a share of the case's own
    demand_scale: Floats  # by asset: what multiplies its `p_mw` and `q_mvar`
    generators_out: Bools
    branches_out: Bools
    contract_mw: Floats  # by leg, before its parties' limits
    drr_fraction: Floats
    rating_scale: Floats | None  # by direction and flowgate; None if no limit has a profile
    profiles: Floats  # by column
    forecast: "Period | None" = None  # what the hour's market knows, if real time reveals more than the DRRs' delivery

    @property
    def known(self) -> "Period":
        """When the orders are given."""
        return self.forecast or self

    def using(self, steps: Bools | bool) -> "Period":
        """With every other step held at zero."""
        return replace(self, lower_mw=self.lower_mw * steps, upper_mw=self.upper_mw * steps)

    def without_support(self, resources: Resources) -> "Period":
        """With generators offered at their true cost."""
        if resources.support is None:
            return self
        return replace(self, price=list(np.where(resources.steps.are(Kind.GENERATOR), self.true_cost, self.price)))

    def pool(self, at: int, pool_without: Callable[[tuple[int, ...]], Pool]) -> Pool:
        """The pool on the grid of this hour. `pool_without` takes the branches that are out."""
        pool = pool_without(tuple(self.branches_out[at].nonzero()[0].tolist()))
        if self.rating_scale is not None:
            pool = pool.rated(self.rating_scale[at])
        if not pool.hourly:
            return pool
        known = self.known
        return pool.in_hour(HourForecast(self.profiles[at], known.lower_mw[at], known.upper_mw[at], known.price[at]))
