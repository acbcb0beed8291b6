"""Whether a case and an observed series, both without a zone, keep the same clock."""

import pandas as pd

from tieline.cases.reading.clock_changes import Jumps
from tieline.cases.reading.observed_columns import edge_flags
from tieline.cases.reading.observed_sheet import Observed
from tieline.common.errors import InputError, Problem

_HOUR = pd.Timedelta(hours=1)
_FIX = "Write both on one clock, or give both UTC offsets."


def clock_notes(
    hour_0: pd.Timestamp, jumps: Jumps, ours: pd.Index, read: Observed, start: pd.Timestamp, theirs: pd.Index
) -> list[Problem]:
    """`ours` are the times of the run's hours, and `theirs` those of the hours in which the series has a value."""
    our_changes, their_changes = _changes(hour_0, jumps), _changes(start, read.jumps)
    compared = ours.intersection(theirs)
    for day, time in our_changes.items():
        is_after = (compared >= time) & (compared < day + pd.Timedelta(days=1))
        if read.counts_from_midnight and day not in their_changes and is_after.any():
            cause = f"the case's clocks change on {day:%Y-%m-%d}, and its numbered periods do not show where"
            fix = f"Give that day's last period and the next day's first, or name clock times with {edge_flags()}."
            raise InputError(Problem(cause, read.file, fix=fix))
    # Only a note, since local series often drop the repeated hour and fill the skipped one.
    for changes, other_changes, times, (one, other) in (
        (our_changes, their_changes, theirs, ("the case", "this file")),
        (their_changes, our_changes, ours, ("this file", "the case")),
    ):
        for day, time in changes.items():
            if day not in other_changes and all(near in times for near in (time - _HOUR, time, time + _HOUR)):
                cause = (
                    f"{one} changes its clocks on {day:%Y-%m-%d} and {other} does not. "
                    f"If {other} is in standard time, the comparison is an hour off in summer"
                )
                return [Problem(cause, read.file, fix=_FIX)]
    if read.in_standard_time and our_changes and not their_changes:
        cause = "it is headed as in standard time and the case changes its clocks, so it may be an hour off in summer"
        return [Problem(cause, read.file, fix=_FIX)]
    return []


def _changes(hour_0: pd.Timestamp, jumps: Jumps) -> dict[pd.Timestamp, pd.Timestamp]:
    """By day: the hour that the clock jumps to."""
    times = [(hour_0 + pd.Timedelta(seconds=after)).floor("h") for after, _ in jumps]
    return {time.normalize(): time for time in times}
