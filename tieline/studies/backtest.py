"""`tieline.backtest`: a run beside what was observed."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tieline.analysis.statistics.observed import KINDS, Backtest, means_by
from tieline.analysis.statistics.samples import by_hour, runs_of
from tieline.analysis.text import listed
from tieline.cases.reading.clock_changes import Jumps, clock_times
from tieline.cases.reading.observed import ALL_ZONES, Observed, read_observed
from tieline.cases.reading.observed_columns import Places, edge_flags
from tieline.cases.reading.stamps import HOUR
from tieline.common.errors import InputError, Problem, argument, suggest
from tieline.results.folder import ResultFolder, checked_run, opened

_DAY, _FEWEST_TO_CORRELATE = 24, 3
_QUANTITIES = {"price": "price", "flow_mw": "flow"}


def backtest(
    results: ResultFolder | str | Path,
    observed: str | Path,
    *,
    by: str | None = None,
    rule: str | None = None,
    replication: int = 0,
    point: int = 0,
    columns: Mapping[str, str] | None = None,
    where: Mapping[str, str] | None = None,
    place: str | None = None,
) -> Backtest:
    """Set a run beside observed prices or flows.

    Args:
        results: Results, or their folder.
        observed: A file of time series, with a column for each place or a row for each place and time.
        by: `zone` or `bus` for prices, and `interface` or `branch` for flows. By default, whichever the names fit.
        rule: By default, the experiment's first.
        replication: Which replication, counted from 0.
        point: Which point of the sweep, from 0.
        columns: The header of the column for `start`, `end`, `place` or `value`, where the file leaves a doubt.
        where: Only the rows with this cell under each of these headers are read.
        place: The id that a lone series is of. By default, a lone price is set beside the mean of all zones.
    """
    results = opened(results)
    rule, replication, point = checked_run(results, rule, replication, point)
    run, description = {"point": point, "rule": rule, "replication": replication}, results.manifest["points"][point]
    if by is not None and by not in KINDS:
        raise InputError(
            Problem(f"there is no kind of place '{by}'", place=argument("by"), fix=suggest(str(by), KINDS))
        )
    ids = {
        kind: _ids(results, kind, run)
        for kind in KINDS
        if by == kind or (by is None and results.has(KINDS[kind].table))
    }
    kinds = {kind: Places(names, _QUANTITIES[KINDS[kind].column]) for kind, names in ids.items() if names}
    read = read_observed(Path(observed), kinds, columns or {}, where or {}, place)
    by, seen, notes = read.kind, read.values, list(read.notes)
    is_mean = ALL_ZONES in seen and ALL_ZONES not in ids[by]
    simulated, weights = _simulated(results, by, ids[by] if is_mean else list(seen.columns), run, description)
    if is_mean and weights is not None:
        simulated, weights = _mean_of_zones(simulated, weights * simulated.notna()).to_frame(ALL_ZONES), None
    hours, rows, times = _aligned(simulated.index.to_numpy(), description, read, notes)
    names = _with_values(seen.iloc[rows], read.file, notes)
    simulated, now, yesterday = (
        frame[names].set_axis(times) for frame in (simulated.loc[hours], seen.iloc[rows], seen.shift(_DAY).iloc[rows])
    )
    if weights is not None and len(names) > 1:
        if unseen := [name for name in ids[by] if name not in names]:
            notes.append(
                Problem(f"it has no values for zone {listed(unseen)}, so '{ALL_ZONES}' is without that", read.file)
            )
        weights = weights.loc[hours, names].set_axis(times) * simulated.notna()
        # Yesterday's price is weighted by yesterday's demand, where the run has it.
        before = weights.set_axis(hours).reindex(hours - _DAY).set_axis(times).fillna(weights)
        for frame, weight in ((simulated, weights), (now, weights), (yesterday, before)):
            frame.insert(0, ALL_ZONES, _mean_of_zones(frame, weight), allow_duplicates=True)
    scores = [_scores(*(frame.iloc[:, at] for frame in (simulated, now, yesterday))) for at in range(now.shape[1])]
    table = pd.DataFrame(scores, pd.Index(now.columns, name="series"))
    return Backtest(by, rule, table, simulated, now, [str(note) for note in notes])


def _ids(results: ResultFolder, kind: str, run: Mapping[str, Any]) -> list[str]:
    first = next(results.parts(KINDS[kind].table, [kind], **run), None)
    return [] if first is None else list(first[kind].unique())


def _mean_of_zones(prices: pd.DataFrame, weights: pd.DataFrame) -> "pd.Series[float]":
    """Unknown in an hour in which a zone that has weight has no price."""
    mean = (prices * weights).sum(axis=1, min_count=1) / weights.sum(axis=1)
    return mean.mask((prices.isna() & (weights > 0)).any(axis=1))


def _with_values(seen: pd.DataFrame, file: str, notes: list[Problem]) -> list[str]:
    """The series that have a value in some of these hours. A note counts the gaps."""
    gaps = seen.isna().sum()
    if gaps.any():
        counts = listed([f"{count:,} at {name}" for name, count in gaps.items() if count])
        notes.append(Problem(f"hours that its values do not fill are left out: {counts}", file))
    return list(gaps.index[gaps < len(seen)])


def _simulated(
    results: ResultFolder, by: str, names: list[str], run: Mapping[str, Any], description: Mapping[str, Any]
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """By hour and place: the values and, for zones, their demand."""
    columns, parts = [KINDS[by].column, *["demand_mwh"] * (by == "zone")], []
    for _, part in runs_of(results, KINDS[by].table, [by, *columns], **run):
        hour, values = by_hour(part, columns)
        places = pd.Index(part[by].head(len(part) // len(hour)))
        parts.append([pd.DataFrame(values[column], hour, places)[names] for column in columns])
    values_, *weights = (pd.concat(frames) for frames in zip(*parts, strict=True))
    counted = values_.index >= description["first_hour"] + description["warm_up_hours"]
    return values_[counted].dropna(how="all"), weights[0] if weights else None


def _aligned(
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


def _scores(simulated: "pd.Series[float]", observed: "pd.Series[float]", naive: "pd.Series[float]") -> dict[str, float]:
    known = (simulated.notna() & observed.notna()).to_numpy()
    simulated, observed, naive = simulated[known], observed[known], naive[known]
    error, naive_error = (observed.rsub(one.to_numpy()) for one in (simulated, naive))
    return {
        "hours": len(observed),
        "observed_mean": observed.mean(),
        "simulated_mean": simulated.mean(),
        "bias": error.mean(),
        "mean_error": error.abs().mean(),
        "naive_error": naive_error.abs().mean(),
        "hourly_correlation": _correlation(simulated, observed),
        "naive_correlation": _correlation(naive, observed),
        "daily_correlation": _correlation(means_by("day", simulated), means_by("day", observed)),
        "monthly_correlation": _correlation(means_by("month", simulated), means_by("month", observed)),
    }


def _correlation(one: "pd.Series[float]", other: "pd.Series[float]") -> float:
    """Unknown for a series that hardly moves."""
    both = np.array([one, other], dtype=np.float64)
    both = both[:, ~np.isnan(both).any(axis=0)]
    if both.shape[1] < _FEWEST_TO_CORRELATE or np.ptp(both, axis=1).min() < 1e-6:
        return math.nan
    return float(np.asarray(np.corrcoef(both))[0, 1])
