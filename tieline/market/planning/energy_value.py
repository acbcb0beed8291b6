"""What the energy in store is worth: when a plan ends, between the windows of hindsight, and in comparisons."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tieline.common.arrays import Floats, Ints
from tieline.market.stores import Stores

# With one value for all its water, a reservoir would sell everything or nothing once prices were off the coarse plan's.
# So the value falls in steps as the level rises. Their edges are in percent of the capacity above that plan's level.
_EDGES_PERCENT = np.array([-8, -4, -2, -1, 0, 1, 2, 4, 8])
_FACTORS = np.array([4, 2, 1.4, 1.15, 1.03, 1 / 1.03, 1 / 1.15, 1 / 1.4, 1 / 2, 1 / 4])
# The steps narrow to nothing over the run's last weeks, as the time to get back to that level runs out.
_CLOSING_HOURS = 8 * 168


class ValueCurve(NamedTuple):
    """The worth of holding more or less than `level_mwh`. The other arrays are steps by stores."""

    level_mwh: Floats
    step_mwh: Floats  # negative below the level
    value: Floats  # per MWh


def curve_steps(stores: Stores) -> int:
    return len(_FACTORS) + 1 if stores.long_term.any() else 1


@dataclass(frozen=True, eq=False)
class EnergyValue:
    """The arrays are by store, with a row for the start of each of the run's hours and one for its end."""

    stores: Stores
    run_hours: range
    value: Floats  # per MWh
    level_mwh: Floats  # of the coarse plan, and at the end the final level; 0 unless the store is `long_term`
    least_mwh: Floats  # from which the final level can still be reached
    shortfall_price: float  # per MWh short of the final level

    @property
    def initial_mwh(self) -> Floats:
        return np.where(self.stores.cyclic, self.level_mwh[0], self.stores.initial_mwh)

    def row(self, hour: int | Ints) -> int | Ints:
        return hour - self.run_hours.start

    def worth(self, stored_mwh: Floats, hour: int | Ints) -> Floats:
        """Of all that the stores hold when this hour starts, as the benchmark and the comparison count it."""
        counted_mwh = np.minimum(stored_mwh, self._most_mwh(hour)) - self.level_mwh[self.row(hour)]
        shortfall_cost = self.shortfall_price * self.short_mwh(stored_mwh, hour)
        return np.asarray((counted_mwh * self.value[self.row(hour)]).sum(axis=-1) - shortfall_cost)

    def short_mwh(self, stored_mwh: Floats, hour: int | Ints) -> Floats:
        """What the stores lack of their final levels, if the run has ended when this hour starts."""
        return np.asarray(np.maximum(self.level_mwh[-1] - stored_mwh, 0).sum(axis=-1) * (hour == self.run_hours.stop))

    def for_hindsight(self, hour: int) -> ValueCurve:
        """The same as `worth`."""
        return self._curve(hour, np.ones(len(_FACTORS)), self.least_mwh[-1] * (hour == self.run_hours.stop))

    def for_plan(self, hour: int) -> ValueCurve:
        return self._curve(hour, _FACTORS, self.least_mwh[self.row(hour)])

    def _most_mwh(self, hour: int | Ints) -> Floats:
        """More than this is worth nothing."""
        stores = self.stores
        return np.where(stores.long_term, stores.capacity_mwh, stores.saleable_mwh(self.run_hours.stop - hour))

    def _curve(self, hour: int, factors: Floats, least_mwh: Floats) -> ValueCurve:
        stores, most_mwh = self.stores, self._most_mwh(hour)
        level_mwh, value = self.level_mwh[self.row(hour)], self.value[self.row(hour)]
        if not stores.long_term.any():
            return ValueCurve(level_mwh, most_mwh[None], value[None])
        least_mwh = np.minimum(least_mwh, level_mwh)
        # In a store of over 100 days, a day's output takes the place of a percent.
        percent_mwh = np.minimum(stores.capacity_mwh / 100, stores.saleable_mwh(24))
        narrowing = min((self.run_hours.stop - hour) / _CLOSING_HOURS, 1)
        inner_mwh = np.clip(level_mwh + np.outer(_EDGES_PERCENT, percent_mwh * narrowing), least_mwh, most_mwh)
        edges_mwh = np.vstack([np.zeros(len(stores)), least_mwh, inner_mwh, most_mwh])
        values = np.where(stores.long_term, np.outer(factors, value), value)
        return ValueCurve(
            level_mwh=level_mwh,
            step_mwh=np.diff(edges_mwh, axis=0) * np.where(edges_mwh[:-1] < level_mwh, -1, 1),
            value=np.vstack([np.maximum(values[0], self.shortfall_price), values]),
        )
