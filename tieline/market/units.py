"""What ties a generator's hours together: minimum times, ramps, and the outputs it may start at and stop from."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tieline.common.arrays import TOLERANCE_MW, Bools, Floats, Ints

Bounds = tuple[Floats, Floats]  # each generator's least and most MW


class UnitLimits(NamedTuple):
    """What each generator could do if it were on. A plan's arrays have a leading axis of hours."""

    available: Bools  # not on outage, and with enough capacity for its minimum
    min_mw: Floats
    max_mw: Floats

    def at(self, hours: int | slice) -> "UnitLimits":
        return UnitLimits(self.available[hours], self.min_mw[hours], self.max_mw[hours])


class Status(NamedTuple):
    """Each generator at the end of an hour."""

    on: Bools
    locked_hours: Ints  # for which it must stay as it is, unless it fails
    output_mw: Floats  # NaN if unknown, which frees the next hour from its ramp
    known: Bools  # False before a run, unless the case says: it may then be on or off, at no cost

    @classmethod
    def unknown(cls, count: int) -> "Status":
        no = np.zeros(count, dtype=np.bool_)
        return cls(no, np.zeros(count, dtype=np.intp), np.full(count, np.nan), no)


@dataclass(frozen=True, eq=False)
class Units:
    """The generators, which are the market's first assets."""

    switchable: Bools  # the others are on whenever they are available
    holds_reserve: Bools
    made_whole: Bools
    p_min_mw: Floats
    start_up_cost: Floats
    no_load_cost: Floats
    min_up_hours: Ints  # at least 1
    min_down_hours: Ints
    notice_hours: Ints  # for so many hours from now its plan is final; 0 for a quick unit
    ramp_up_mw: Floats
    ramp_down_mw: Floats
    start_ramp_mw: Floats
    stop_ramp_mw: Floats

    def __len__(self) -> int:
        return len(self.switchable)

    @property
    def ramp_limited(self) -> Bools:
        return np.isfinite(self.ramp_up_mw) | np.isfinite(self.ramp_down_mw)

    def first_mw(self, limits: UnitLimits) -> Floats:
        """The most that a unit gives in its first hour on."""
        return np.maximum(limits.min_mw, self.start_ramp_mw)

    def last_mw(self, limits: UnitLimits) -> Floats:
        """The most that it gives in its last."""
        return np.maximum(limits.min_mw, self.stop_ramp_mw)

    def ramps_mw(self, limits: UnitLimits) -> tuple[Floats, Floats]:
        """The largest rise and fall into each hour but the first. A range that moves faster takes the unit with it."""
        rise_mw, fall_mw = np.diff(limits.min_mw, axis=0), -np.diff(limits.max_mw, axis=0)
        return np.maximum(self.ramp_up_mw, rise_mw), np.maximum(self.ramp_down_mw, fall_mw)

    def following(self, wanted: Bools, before: Status, limits: UnitLimits) -> Bools:
        """Who is on in an hour: those `wanted`, as far as outages and minimum times allow."""
        return limits.available & (np.where(before.locked_hours > 0, before.on, wanted) | ~self.switchable)

    def bounds_mw(self, on: Bools, before: Status, limits: UnitLimits) -> Bounds:
        """Each unit's range in an hour. Its minimum and what is available come before its ramp."""
        low = np.where(before.on, np.fmax(limits.min_mw, before.output_mw - self.ramp_down_mw), limits.min_mw)
        high = np.where(before.on | ~before.known, before.output_mw + self.ramp_up_mw, self.first_mw(limits))
        low = np.minimum(low, limits.max_mw)
        return low * on, np.maximum(np.fmin(high, limits.max_mw), low) * on

    def after(self, on: Bools, output_mw: Floats, before: Status, limits: UnitLimits) -> Status:
        least_hours = np.where(on, self.min_up_hours, self.min_down_hours)
        locked_hours = (np.where(on == before.on, before.locked_hours, least_hours) - 1) * before.known
        too_high_to_stop = on & (output_mw > self.last_mw(limits) + TOLERANCE_MW)
        return Status(on, np.maximum(locked_hours, too_high_to_stop), output_mw, np.ones(len(self), dtype=np.bool_))

    def trajectory(self, wanted: Bools, before: Status, limits: UnitLimits) -> tuple[Bools, Bounds]:
        """Hours by units: the nearest to `wanted` that the units can really do, and their ranges along it."""
        on, low_mw, status = np.empty_like(wanted), np.empty(wanted.shape), before
        for hour in range(len(wanted)):
            now = limits.at(hour)
            on[hour] = self.following(wanted[hour], status, now)
            low_mw[hour] = self.bounds_mw(on[hour], status, now)[0]
            status = self.after(on[hour], low_mw[hour], status, now)
        high_mw = limits.max_mw * on
        high_mw[0] = self.bounds_mw(on[0], before, limits.at(0))[1]
        starts, stops = on[1:] & ~on[:-1], on[:-1] & ~on[1:] & limits.available[1:]
        np.minimum(high_mw[1:], self.first_mw(limits)[1:], out=high_mw[1:], where=starts)
        np.minimum(high_mw[:-1], self.last_mw(limits)[:-1], out=high_mw[:-1], where=stops)
        return on, (low_mw, np.maximum(high_mw, low_mw))

    def within_reach(self, on: Bools, output_mw: Floats, limits: UnitLimits, bounds_mw: Bounds) -> Bounds:
        """The part of a plan's first hour's bounds from which each unit can still do what is planned for the second."""
        if len(on) == 1:
            return bounds_mw
        (rise_mw,), (fall_mw,) = self.ramps_mw(limits.at(slice(2)))
        staying, stopping = on[0] & on[1], on[0] & ~on[1] & limits.available[1]
        low_mw = np.where(staying, output_mw[1] - rise_mw, -np.inf)
        high_mw = np.where(staying, output_mw[1] + fall_mw, np.where(stopping, self.last_mw(limits.at(0)), np.inf))
        return np.clip(low_mw, *bounds_mw), np.clip(high_mw, *bounds_mw)
