"""What ties a generator's hours together: minimum times, ramps, and the outputs it may start at and stop from."""

from dataclasses import dataclass

import numpy as np

from tieline.arrays import TOLERANCE_MW, Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Room:
    """What each generator could do if it were on. A plan's arrays have a leading axis of hours."""

    able: Bools  # not on outage, and with enough available for its minimum
    min_mw: Floats
    max_mw: Floats

    def at(self, hour: int) -> "Room":
        return Room(self.able[hour], self.min_mw[hour], self.max_mw[hour])


@dataclass(frozen=True, eq=False)
class Status:
    """Each generator at the end of an hour."""

    on: Bools
    locked_hours: Ints  # for which it must stay as it is, unless it fails
    output_mw: Floats  # NaN if unknown, which frees the next hour from its ramp


@dataclass(frozen=True, eq=False)
class Units:
    """The generators, which are the market's first assets. A `Status` of None is a run's start: nothing binds yet."""

    switchable: Bools  # the others are on whenever they are able
    holds_reserve: Bools
    start_up_cost: Floats
    no_load_cost: Floats
    min_up_hours: Ints  # at least 1
    min_down_hours: Ints
    ramp_mw: Floats
    p_min_mw: Floats
    made_whole: Bools

    def __len__(self) -> int:
        return len(self.switchable)

    def edge_mw(self, room: Room) -> Floats:
        """The most that a unit gives in its first hour on, and in its last."""
        return np.maximum(room.min_mw, self.ramp_mw)

    def following(self, wanted: Bools, before: Status | None, room: Room) -> Bools:
        """Who is on in an hour: those `wanted`, as far as outages and minimum times allow."""
        on = wanted if before is None else np.where(before.locked_hours > 0, before.on, wanted)
        return room.able & (on | ~self.switchable)

    def bounds_mw(self, on: Bools, before: Status | None, room: Room, ceiling_mw: Floats) -> tuple[Floats, Floats]:
        """Each unit's range in an hour. Its minimum and what is available come before its ramp and the ceiling."""
        low, high = room.min_mw, ceiling_mw
        if before is not None:
            low = np.where(before.on, np.fmax(low, before.output_mw - self.ramp_mw), low)
            high = np.fmin(high, np.where(before.on, before.output_mw + self.ramp_mw, self.edge_mw(room)))
        low = np.minimum(low, room.max_mw)
        return low * on, np.clip(high, low, room.max_mw) * on

    def ceilings_mw(self, on: Bools, room: Room) -> Floats:
        """Hours by units: the most that a unit may give and still ramp down in time for its next planned stop."""
        ceiling_mw, edge_mw = np.full(on.shape, np.inf), self.edge_mw(room)
        for hour in reversed(range(len(on) - 1)):
            by_choice = np.where(on[hour + 1], ceiling_mw[hour + 1] + self.ramp_mw, edge_mw[hour])
            ceiling_mw[hour] = np.where(room.able[hour + 1], by_choice, np.inf)
        return ceiling_mw

    def after(self, on: Bools, output_mw: Floats, before: Status | None, room: Room) -> Status:
        locked_hours = np.zeros(len(self), dtype=np.intp)
        if before is not None:
            least_hours = np.where(on, self.min_up_hours, self.min_down_hours)
            locked_hours = np.where(on == before.on, before.locked_hours, least_hours) - 1
        too_high_to_stop = on & (output_mw > self.edge_mw(room) + TOLERANCE_MW)
        return Status(on, np.maximum(locked_hours, too_high_to_stop), output_mw)
