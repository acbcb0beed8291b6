"""What a plan starts from: the units and stores, and the hours to come in the terms of its programs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from tieline.arrays import TOLERANCE_MW, Bools, Floats, Ints
from tieline.market.bids import Bids
from tieline.market.period import Period
from tieline.market.planning.stores import Stores
from tieline.market.planning.units import Bounds, Room, Units
from tieline.market.pool import Pool
from tieline.market.steps import Kind, Steps


@dataclass(frozen=True, eq=False)
class Fleet:
    """Without commitment no unit is switchable or slow, and only the stores tie the hours together."""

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
    def outlets(self) -> Ints:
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

    def room(self, period: Period, hours: slice = slice(None)) -> Room:
        lower_mw, max_mw = self.unit_mw(period.lower_mw[hours]), self.unit_mw(period.upper_mw[hours])
        own_mw = np.maximum(self.units.p_min_mw * period.demand_scale[hours, : len(self.units)], 0)
        min_mw = np.where(self.units.switchable, own_mw, lower_mw)
        able = ~period.generators_out[hours] & (min_mw <= max_mw + TOLERANCE_MW)
        return Room(able, np.minimum(min_mw, max_mw), max_mw)

    def within(self, lower_mw: Floats, upper_mw: Floats, bounds_mw: Bounds) -> tuple[Floats, Floats]:
        """Bounds by step, with the generators inside `bounds_mw` and free to spill what they must give."""
        if not self.committing:
            return lower_mw, upper_mw
        least_mw, most_mw = map(self.step_mw, bounds_mw)
        generating = self.steps.are(Kind.GENERATOR)
        lower_mw, upper_mw = (np.where(generating, np.clip(mw, least_mw, most_mw), mw) for mw in (lower_mw, upper_mw))
        lower_mw[..., self.outlets] = -np.maximum(bounds_mw[0], 0)
        return lower_mw, upper_mw

    def narrowed(self, bids: Bids, bounds_mw: Bounds) -> Bids:
        lower_mw, upper_mw = self.within(bids.lower_mw, bids.upper_mw, bounds_mw)
        return replace(bids, lower_mw=lower_mw, upper_mw=upper_mw)


class Outlook(NamedTuple):
    """The hours to plan. Every array has a leading axis of them."""

    pools: Sequence[Pool]  # each hour's grid and zones
    able: Bools  # these three are a `Room`
    min_mw: Floats
    max_mw: Floats
    lower_mw: Floats  # by step, as offered
    upper_mw: Floats
    price: Floats  # by step: what the plan counts
    true_price: Floats
    sold_mw: Floats  # by generator: promised under physical contracts

    @property
    def room(self) -> Room:
        return Room(self.able, self.min_mw, self.max_mw)

    def since(self, hour: int) -> "Outlook":
        return Outlook._make(part[hour:] for part in self)

    def starting_with(self, first: "Outlook") -> "Outlook":
        """With the one hour of `first` in place of its own first."""
        arrays = (np.concatenate([new, old[1:]]) for new, old in zip(first[1:], self[1:], strict=True))
        return Outlook._make(([*first.pools, *self.pools[1:]], *arrays))

    def starts_with(self, first: "Outlook") -> bool:
        return first.pools[0].base is self.pools[0].base and all(
            np.abs(np.subtract(new[0], old[0], dtype=np.float64)).max(initial=0) <= 1e-9
            for new, old in zip(first[1:], self[1:], strict=True)
        )


class Energy(NamedTuple):
    """What each store holds when a plan starts, and what its energy is worth when the plan ends."""

    stored_mwh: Floats | None  # None: the plan chooses, and buys it at `start_value`
    end_value: Floats  # per MWh
    end_mwh: Floats  # more than this is worth nothing
    start_value: Floats | float = 0.0
