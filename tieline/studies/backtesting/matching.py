"""Which row of an observed series goes with each hour of a run."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from tieline.analysis.text import listed
from tieline.cases.reading.clock_changes import Jumps, clock_times
from tieline.cases.reading.observed_columns import edge_flags
from tieline.cases.reading.observed_sheet import Observed
from tieline.cases.reading.stamps import HOUR
from tieline.common.errors import InputError, Problem
from tieline.studies.backtesting.clocks import clock_notes

_DAY = 24


def aligned(
    hours: Any, description: Mapping[str, Any], read: Observed, notes: list[Problem]
) -> tuple[Any, Any, pd.Index]:
    """The run's hours that were observed, their rows in the file, and their times."""
    hour_0, rows = description["hour_0"] and pd.Timestamp(description["hour_0"]), np.arange(len(read.values))
    start, file = read.start, read.file
    ours: pd.Index
    theirs: pd.Index
    if hour_0 is None or start is None:
        first = _first_hour(read, description)
        notes.append(Problem(f"without dates in both it and the case, its first hour is the case's hour {first}", file))
        ours, theirs = pd.Index(hours, name="hour"), pd.Index(rows + first)
        ours_again, theirs_again = ours.duplicated(), theirs.duplicated()
    elif (hour_0.tz is None) != (start.tz is None):
        fix = f"Write both alike, or name another column of times with {edge_flags()}."
        raise InputError(Problem("only one of it and the case's profiles has a time zone", file, fix=fix))
    else:
        jumps, start = description.get("clock_jumps", ()), start if start.tz is None else start.tz_convert("UTC")
        ours = clock_times(hour_0, hours, jumps).rename("time")
        theirs = clock_times(start, rows, _like(jumps, int((hour_0 - start).total_seconds()), read.jumps))
        ours_again, theirs_again = ours == clock_times(hour_0, hours - 1, jumps), theirs.duplicated()
        theirs_again[0] = theirs[0] in ours[ours_again] and not theirs_again[:2].any()
        if start.tz is None:
            notes += clock_notes(hour_0, jumps, ours, read, start, theirs[read.values.notna().any(axis=1).to_numpy()])
    # An hour that the clock repeats goes with the same of the two in the other series.
    ours_, theirs_ = pd.MultiIndex.from_arrays([ours, ours_again]), pd.MultiIndex.from_arrays([theirs, theirs_again])
    row = theirs_.get_indexer(ours_)
    row[read.values.isna().all(axis=1).to_numpy()[row]] = -1
    if not (row >= 0).any():
        cause = f"it runs from {theirs[0]} to {theirs[-1]}, and the run has no solved hour in that time with a value"
        raise InputError(Problem(cause, file))
    if missing := int((row < 0).sum()):
        notes.append(Problem(f"it lacks {missing:,} of the run's {len(hours):,} hours, which are left out", file))
    return hours[row >= 0], row[row >= 0], ours[row >= 0]


def _first_hour(read: Observed, description: Mapping[str, Any]) -> int:
    """The case's hour at which a series starts, when one of the two has no dates."""
    if read.first_hour is not None and read.on_the_clock:
        hour_0 = pd.Timestamp(description["hour_0"]).hour if description["hour_0"] else 0
        return (read.first_hour - hour_0) % _DAY
    if read.first_hour is not None and (read.first_hour > 0 or not read.counts_from_one):
        return read.first_hour
    # It may as well begin with the run as with the case, if it is just as long as the run or is numbered as that is.
    first, count, warm_up = description["first_hour"], description["hours"], description["warm_up_hours"]
    for hour, length in ((first, count), (first + warm_up, count - warm_up)):
        if hour > 0 and (length == len(read.values) or (hour == 1 and read.counts_from_one)):
            fix = f"Number its rows by the case's hours, and name that column with {edge_flags()}."
            raise InputError(
                Problem(f"its first hour could be the case's hour 0 or the run's, hour {hour}", read.file, fix=fix)
            )
    return 0


def _like(ours: Jumps, later_seconds: int, theirs: Jumps) -> Jumps:
    """Their clock changes, at our times for them. Stamps that end their hour show a change an hour early."""
    moved = [(after + later_seconds, jump) for after, jump in ours]
    return [
        next((one for one in moved if one[1] == jump and abs(one[0] - after) <= 2 * HOUR), (after, jump))
        for after, jump in theirs
    ]


def with_values(seen: pd.DataFrame, file: str, notes: list[Problem], step: str = "hour") -> list[str]:
    """The series that have a value in some of these steps. A note counts the gaps."""
    gaps = seen.isna().sum()
    if gaps.any():
        counts = listed([f"{count:,} at {name}" for name, count in gaps.items() if count])
        notes.append(Problem(f"{step}s that its values do not fill are left out: {counts}", file))
    return list(gaps.index[gaps < len(seen)])
