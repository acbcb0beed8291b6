"""What a plan starts from: the hours to come and the stored energy, in the terms of its programs."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tieline.common.arrays import Bools, Floats
from tieline.market.planning.energy_value import ValueCurve
from tieline.market.pool.merit_order import Pool
from tieline.market.units import UnitLimits


class Forecast(NamedTuple):
    """The hours to plan. Every array has a leading axis of them."""

    pools: Sequence[Pool]  # each hour's grid and zones
    available: Bools  # these three are a `UnitLimits`
    min_mw: Floats
    max_mw: Floats
    lower_mw: Floats  # by step, as offered
    upper_mw: Floats
    price: Floats  # by step: what the plan counts
    true_upper_mw: Floats
    true_price: Floats
    sold_mw: Floats  # by generator: promised under physical contracts
    inflow_mw: Floats  # by store

    @property
    def limits(self) -> UnitLimits:
        return UnitLimits(self.available, self.min_mw, self.max_mw)

    def since(self, hour: int) -> "Forecast":
        return Forecast._make(part[hour:] for part in self)

    def starting_with(self, first: "Forecast") -> "Forecast":
        """With the one hour of `first` in place of its own first."""
        arrays = (np.concatenate([new, old[1:]]) for new, old in zip(first[1:], self[1:], strict=True))
        return Forecast._make(([*first.pools, *self.pools[1:]], *arrays))

    def starts_with(self, first: "Forecast") -> bool:
        return first.pools[0].base is self.pools[0].base and all(
            np.abs(np.subtract(new[0], old[0], dtype=np.float64)).max(initial=0) <= 1e-9
            for new, old in zip(first[1:], self[1:], strict=True)
        )


class Energy(NamedTuple):
    """What each store holds when a plan starts, and what its energy is worth when the plan ends."""

    stored_mwh: Floats | None  # None: the plan chooses, and buys it at `start_value`
    end: ValueCurve
    start_value: Floats | float = 0.0
    start_mwh: Floats | float = 0.0  # it buys only what is beyond this, and sells what is short of it
