"""The hours that local clocks skip in spring and repeat in autumn."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import timedelta
from functools import cache
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from tieline.cases.reading.stamps import DAY, EPOCH, HOUR, Seconds
from tieline.common.arrays import Bools, Ints
from tieline.common.errors import Problem

Jumps = Sequence[Sequence[int]]  # of each: what the clock jumps to, in seconds after hour 0, and by how many

# One zone for each calendar of clock changes.
_CALENDARS = {
    "North America": "America/New_York",
    "Europe": "Europe/Berlin",
    "Australia": "Australia/Sydney",
    "New Zealand": "Pacific/Auckland",
}


@dataclass(frozen=True)
class ClockNote(Problem):
    """Says that a series is in local time. It stays with the case, so that a local `start` can find its row."""

    jumps: Jumps = ()


def jumps_of(notes: Iterable[Problem]) -> Jumps:
    """Those of a case or a series with these notes."""
    clocks = [note for note in notes if isinstance(note, ClockNote)]
    return clocks[-1].jumps if clocks else ()


def clock_times(hour_0: pd.Timestamp, hours: Ints, jumps: Jumps) -> pd.DatetimeIndex:
    """What the clock shows so many hours after hour 0."""
    return pd.DatetimeIndex(hour_0 + pd.to_timedelta(_on_the_clock(hours.astype(np.int64) * HOUR, jumps), unit="s"))


def _on_the_clock(elapsed: Seconds, jumps: Jumps) -> Seconds:
    shown, ahead = elapsed.copy(), 0
    for after, jump in jumps:
        ahead += jump
        shown[elapsed >= after - ahead] += jump
    return shown


def clock_jumps(
    times: Seconds, steps: Seconds, *, counted: bool, skips: bool, complete: bool
) -> tuple[str, dict[int, int]]:
    """The region whose clock changes the times follow, if any. By the position after each, the time jumped to.

    With `skips`, a missing hour may be one that the clocks skip. A `complete` series must show every change.
    """
    jumps = np.diff(times) - steps
    # Clocks change in the small hours, but hours numbered 1 to 23 or 25 show it only when the day ends.
    hours = times[:-1] % DAY // HOUR
    suspect = (jumps == -HOUR) | ((jumps == HOUR) & skips)
    suspect &= (hours <= 3) | ((hours >= 22) & counted)
    if not suspect.any() or steps.max() > HOUR:
        return "", {}
    days = times[:-1] // DAY - (counted & (hours == 0) & (jumps < 0))
    seen = {(int(days[at]), int(jumps[at])): int(at) + 1 for at in np.flatnonzero(suspect)}
    first, last = times.min() // DAY, times.max() // DAY
    for region in sorted(_CALENDARS, key=lambda region: -len(_changes(region, times) & seen.keys())):
        changes = _changes(region, times)
        due = {change for change in changes if complete and first < change[0] < last}
        if due <= seen.keys() and (shown := sorted(changes & seen.keys())):
            found = {}
            for day, jump in shown:
                time = int(times[seen[day, jump]])
                usual_hour = 3 if jump > 0 else 1 if region == "North America" else 2
                found[seen[day, jump]] = time if time // DAY == day else day * DAY + usual_hour * HOUR
            return region, found
    return "", {}


def on_a_day_of_change(times: Seconds) -> Bools:
    return np.isin(times // DAY, [day for region in _CALENDARS for day, _ in _changes(region, times)])


def across_a_change(starts: Seconds, stops: Seconds) -> Bools:
    """Whether each span takes in some of the hours from 01:00 to 04:00 on a day when clocks change."""
    days = np.array([day for region in _CALENDARS for day, _ in _changes(region, np.append(starts, stops))]) * DAY
    return np.asarray(((starts[:, None] < days + 4 * HOUR) & (stops[:, None] > days + HOUR)).any(axis=1))


def in_a_skipped_hour(starts: Seconds, blank: Bools, lengths: Seconds, *, numbered: bool, central: bool) -> Bools:
    """The blank rows that fill an hour which the clocks skip.

    That is the hour from 02:00. Europe changes all at once, so outside `central` time it may be an hour either side.
    Operators who have `numbered` their hours by the end differ on whether it is the second or the third.
    """
    skipped = np.zeros(len(starts), dtype=np.bool_)
    for region in _CALENDARS:
        hours = (2, 1, 3) if region == "Europe" and not central else (2, 1) if numbered else (2,)
        for day in (day for day, jump in _changes(region, starts) if jump > 0):
            for hour in hours:
                rows = starts // HOUR == day * 24 + hour
                if lengths[rows].sum() == HOUR and blank[rows].all():
                    skipped |= rows
                    break
    return skipped


def around_repeats(times: Seconds) -> Ints:
    """The order of the times, in which those of an hour that is repeated stay as they came."""
    values, counts = np.unique(times, return_counts=True)
    repeated = values[counts > 1]
    hours = repeated[np.append(True, np.diff(repeated) > HOUR)]
    latest = hours[np.maximum(np.searchsorted(hours, times, side="right") - 1, 0)]
    return np.argsort(np.where((latest <= times) & (times < latest + HOUR), latest, times), kind="stable")


def repeats_in_turn(times: Seconds) -> Ints:
    """The order of sorted times in which a repeated hour runs 2:00, 2:30, 2:00, 2:30 and not 2:00, 2:00, 2:30, 2:30."""
    again = np.append(False, np.diff(times) == 0) & on_a_day_of_change(times)
    return np.lexsort((times, again, times // HOUR))


def flagged_last(order: Ints, wall: Seconds, flagged: Bools) -> Ints:
    """The order, with each flagged row after the other row of its time. ERCOT flags the second of two hours."""
    twice = np.flatnonzero(pd.Series(wall[order]).duplicated(keep=False))
    if flagged[order[twice]].sum() < flagged.sum():  # then it flags all of summer time
        return order
    rows, order = order[twice], order.copy()
    order[twice[np.argsort(wall[rows], kind="stable")]] = rows[np.lexsort((flagged[rows], wall[rows]))]
    return order


def _changes(region: str, times: Seconds) -> set[tuple[int, int]]:
    years = np.unique(times.astype("datetime64[s]").astype("datetime64[Y]").astype(np.int64)) + EPOCH.year
    return {change for year in years.tolist() for change in _changes_in(_CALENDARS[region], year)}


@cache
def _changes_in(zone: str, year: int) -> list[tuple[int, int]]:
    """The days, counted from 1970, on which the clock jumps, and by how many seconds."""
    first = EPOCH.replace(year=year)
    ends = [first.replace(tzinfo=ZoneInfo(zone)) + timedelta(days=day, seconds=-1) for day in range(367)]
    offsets = [int((end.utcoffset() or timedelta()).total_seconds()) for end in ends]
    return [((first - EPOCH).days + day, int(jump)) for day, jump in enumerate(np.diff(offsets)) if jump]
