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
from tieline.cases.reading.clock_changes import Jumps, clock_times, jumps_of
from tieline.cases.reading.profiles import read_profiles
from tieline.cases.reading.stamps import HOUR
from tieline.common.errors import InputError, Problem, argument, suggest
from tieline.results.folder import ResultFolder, checked_run, opened

ALL_ZONES = "all zones"
_DAY, _FEWEST_TO_CORRELATE = 24, 3


def backtest(
    results: ResultFolder | str | Path,
    observed: str | Path,
    *,
    by: str | None = None,
    rule: str | None = None,
    replication: int = 0,
    point: int = 0,
) -> Backtest:
    """Set a run beside observed prices or flows.

    Args:
        results: Results, or their folder.
        observed: A file of time series, with a column for each place, named by its id.
        by: `zone` or `bus` for prices, and `interface` or `branch` for flows. By default, whichever the names fit.
        rule: By default, the experiment's first.
        replication: Which replication, counted from 0.
        point: Which point of the sweep, from 0.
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
    notes: list[Problem] = []
    seen, start = read_profiles(observed, notes, used=[name for names in ids.values() for name in names])
    by, named = _matched(ids, list(seen.columns), str(observed), notes)
    seen = seen[list(named)].rename(columns=dict(named))
    simulated, weights = _simulated(results, by, list(named.values()), run, description)
    hours, rows, times = _aligned(simulated.index.to_numpy(), description, len(seen), start, notes, str(observed))
    simulated, now, yesterday = (
        frame.set_axis(times) for frame in (simulated.loc[hours], seen.iloc[rows], seen.shift(_DAY).iloc[rows])
    )
    if weights is not None and len(named) > 1:
        weights = weights.loc[hours].set_axis(times) * simulated.notna()
        # Yesterday's price is weighted by yesterday's demand, where the run has it.
        before = weights.set_axis(hours).reindex(hours - _DAY).set_axis(times).fillna(weights)
        for frame, weight in ((simulated, weights), (now, weights), (yesterday, before)):
            mean = (frame * weight).sum(axis=1, min_count=1) / weight.sum(axis=1)
            frame.insert(0, ALL_ZONES, mean, allow_duplicates=True)
    scores = [_scores(*(frame.iloc[:, at] for frame in (simulated, now, yesterday))) for at in range(now.shape[1])]
    table = pd.DataFrame(scores, pd.Index(now.columns, name="series"))
    return Backtest(by, rule, table, simulated, now, [str(note) for note in notes])


def _ids(results: ResultFolder, kind: str, run: Mapping[str, Any]) -> list[str]:
    first = next(results.parts(KINDS[kind].table, [kind], **run), None)
    return [] if first is None else list(first[kind].unique())


def _matched(
    ids: dict[str, list[str]], headers: list[str], file: str, notes: list[Problem]
) -> tuple[str, dict[str, str]]:
    """The kind of place that the headers name, and the id of each header that names one."""
    fits = {}
    for kind, names in ids.items():
        spelled = {name.casefold(): name for name in names if name not in headers} | {name: name for name in names}
        named = {header: spelled.get(header) or spelled.get(header.casefold(), "") for header in headers}
        fits[kind] = {header: name for header, name in named.items() if name and list(named.values()).count(name) == 1}
    if len(fitting := [kind for kind, named in fits.items() if named]) > 1:
        raise InputError(
            Problem(f"its columns could name a {' or a '.join(fitting)}", file, fix=f"Say which with {argument('by')}.")
        )
    if not fitting:
        known = "; ".join(f"{kind} {listed(names, most=4)}" for kind, names in ids.items() if names)
        raise InputError(
            Problem(
                "none of its columns is named as a place in the results", file, fix=f"They have: {known or 'none'}."
            )
        )
    kind, named = fitting[0], fits[fitting[0]]
    if unused := [header for header in headers if header not in named]:
        notes.append(Problem(f"these columns name no {kind} of the case, and are left out: {listed(unused)}", file))
    if kind == "zone" and (unseen := [name for name in ids[kind] if name not in named.values()]):
        notes.append(Problem(f"it has no column for zone {listed(unseen)}, so '{ALL_ZONES}' is without that", file))
    return kind, named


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
    hours: Any, description: Mapping[str, Any], count: int, start: pd.Timestamp | None, notes: list[Problem], file: str
) -> tuple[Any, Any, pd.Index]:
    """The run's hours that were observed, their rows in the file, and their times."""
    hour_0, rows = description["hour_0"] and pd.Timestamp(description["hour_0"]), np.arange(count)
    ours: pd.Index
    theirs: pd.Index
    if hour_0 is None or start is None:
        notes.append(
            Problem("without dates in both it and the case, its first row is taken to be the case's hour 0", file)
        )
        ours, theirs = pd.Index(hours, name="hour"), pd.Index(rows)
        ours_again, theirs_again = ours.duplicated(), theirs.duplicated()
    elif (hour_0.tz is None) != (start.tz is None):
        raise InputError(
            Problem("only one of it and the case's profiles has a time zone", file, fix="Write both alike.")
        )
    else:
        jumps, start = description.get("clock_jumps", ()), start if start.tz is None else start.tz_convert("UTC")
        ours = clock_times(hour_0, hours, jumps).rename("time")
        theirs = clock_times(start, rows, _like(jumps, int((hour_0 - start).total_seconds()), jumps_of(notes)))
        ours_again, theirs_again = ours == clock_times(hour_0, hours - 1, jumps), theirs.duplicated()
        theirs_again[0] = theirs[0] in ours[ours_again] and not theirs_again[:2].any()
    # An hour that the clock repeats goes with the same of the two in the other series.
    ours_, theirs_ = pd.MultiIndex.from_arrays([ours, ours_again]), pd.MultiIndex.from_arrays([theirs, theirs_again])
    row = theirs_.get_indexer(ours_)
    if not (row >= 0).any():
        cause = f"it runs from {theirs[0]} to {theirs[-1]}, and the run has no solved hour in that time"
        raise InputError(Problem(cause, file))
    if missing := int((row < 0).sum()):
        notes.append(Problem(f"it lacks {missing:,} of the run's {len(hours):,} hours, which are left out", file))
    return hours[row >= 0], row[row >= 0], ours[row >= 0]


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
