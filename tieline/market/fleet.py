"""The generators and stores whose hours are tied together, in terms of their steps."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from tieline.common.arrays import TOLERANCE_MW, Floats, Ints
from tieline.market.bids import Bids
from tieline.market.period import Period
from tieline.market.steps import Kind, Steps
from tieline.market.stores import Stores
from tieline.market.units import Bounds, UnitLimits, Units


@dataclass(frozen=True, eq=False)
class Fleet:
    """Without commitment no unit is switchable or has a ramp, and only the stores tie the hours together."""

    steps: Steps
    units: Units
    stores: Stores
    committing: bool
    shortfall_price: float  # per MW of reserve or contract not met

    @cached_property
    def generating(self) -> Ints:
        """The generators' steps."""
        return np.flatnonzero(self.steps.are(Kind.GENERATOR))

    @cached_property
    def output(self) -> sparse.csr_array:
        """Units by steps: it sums each unit's own."""
        where = self.steps.asset[self.generating], self.generating
        return sparse.csr_array((np.ones(len(self.generating)), where), shape=(len(self.units), len(self.steps)))

    @cached_property
    def spill_steps(self) -> Ints:
        """Under commitment, the step by which each unit spills."""
        steps = self.steps
        return np.flatnonzero(steps.are(Kind.SPILL) & (steps.by_bearer.group < len(self.units)) & self.committing)

    def unit_mw(self, step_mw: Floats) -> Floats:
        return self.steps.by_asset.total(step_mw)[..., : len(self.units)]

    def step_mw(self, unit_mw: Floats) -> Floats:
        """Each unit's output, filled into its steps."""
        asset_mw = np.zeros((*unit_mw.shape[:-1], self.steps.by_asset.count))
        asset_mw[..., : len(self.units)] = unit_mw
        return self.steps.split(asset_mw)

    def limits(self, period: Period, hours: slice = slice(None)) -> UnitLimits:
        lower_mw, max_mw = self.unit_mw(period.lower_mw[hours]), self.unit_mw(period.upper_mw[hours])
        own_mw = np.maximum(self.units.p_min_mw * period.demand_scale[hours, : len(self.units)], 0)
        min_mw = np.where(self.units.switchable, own_mw, lower_mw)
        available = ~period.generators_out[hours] & (min_mw <= max_mw + TOLERANCE_MW)
        return UnitLimits(available, np.minimum(min_mw, max_mw), max_mw)

    def within(self, lower_mw: Floats, upper_mw: Floats, bounds_mw: Bounds) -> tuple[Floats, Floats]:
        """Bounds by step, with the generators inside `bounds_mw` and free to spill what they must give."""
        if not self.committing:
            return lower_mw, upper_mw
        least_mw, most_mw = map(self.step_mw, bounds_mw)
        generating = self.steps.are(Kind.GENERATOR)
        lower_mw, upper_mw = (np.where(generating, np.clip(mw, least_mw, most_mw), mw) for mw in (lower_mw, upper_mw))
        lower_mw[..., self.spill_steps] = -np.maximum(bounds_mw[0], 0)
        return lower_mw, upper_mw

    def narrowed(self, bids: Bids, bounds_mw: Bounds) -> Bids:
        lower_mw, upper_mw = self.within(bids.lower_mw, bids.upper_mw, bounds_mw)
        return replace(bids, lower_mw=lower_mw, upper_mw=upper_mw)
