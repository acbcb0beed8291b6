"""One replication's world, drawn some hours at a time as a model steps through it."""

from functools import cached_property

from tieline.common.arrays import Floats
from tieline.market.period import Period
from tieline.world.world import World

_PERIOD_HOURS = 336


class Draws:
    """For `hours`, which are part of the whole run `run_hours`. A checkpoint may be made after each block."""

    def __init__(self, world: World, hours: range, run_hours: range, block_hours: int) -> None:
        self.world, self.hours, self._run_hours, self._block_hours = world, hours, run_hours, block_hours
        self.period: Period | None = None

    def at(self, hour: int) -> tuple[Period, int]:
        """The period that holds this hour, and the hour's index in it. No period reaches beyond its block."""
        if self.period is None or hour >= self.period.hours.stop:
            block_end = hour + self._block_hours - (hour - self.hours.start) % self._block_hours
            end = min(hour + _PERIOD_HOURS, block_end, self.hours.stop)
            self.period = self.world.draw(range(hour, max(end, hour + 1)))
        return self.period, hour - self.period.hours.start

    def known_at(self, hour: int) -> tuple[Period, int]:
        """The same, as far as it is known when the orders are given."""
        period, at = self.at(hour)
        return period.known, at

    def begins_a_block(self, hour: int) -> bool:
        return (hour - self.hours.start) % self._block_hours == 0

    def load_rank(self, load_level: float) -> float:
        """The share of the run's hours that are forecast to have less demand, with half of those that have the same."""
        levels = self._load_levels
        return float(levels.searchsorted([load_level - 1e-9, load_level + 1e-9]).mean() / len(levels))

    @cached_property
    def _load_levels(self) -> Floats:
        return self.world.load_levels(self._run_hours)
