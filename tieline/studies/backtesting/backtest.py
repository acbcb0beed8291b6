"""`tieline.backtest`: a run beside what was observed."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from tieline.analysis.statistics.observed import KINDS, Backtest, scores
from tieline.analysis.statistics.samples import by_hour, runs_of
from tieline.analysis.text import listed
from tieline.cases.reading.observed import ALL_ZONES, read_observed
from tieline.cases.reading.observed_columns import Places
from tieline.cases.reading.totals import TOTAL
from tieline.common.errors import InputError, Problem, argument, suggest
from tieline.results.folder import ResultFolder, checked_run, opened
from tieline.studies.backtesting.matching import aligned, with_values
from tieline.studies.backtesting.totals import backtest_totals

_DAY = 24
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
    time_zone: str | None = None,
) -> Backtest:
    """Set a run beside observed prices, flows or totals.

    Args:
        results: Results, or their folder.
        observed: A file of time series, with a column for each place or a row for each place and time.
        by: `zone` or `bus` for prices, and `interface` or `branch` for flows. By default, whichever the names fit.
            With `total`, the file holds columns of the table `hours`, by the hour, day or month.
        rule: By default, the experiment's first.
        replication: Which replication, counted from 0.
        point: Which point of the sweep, from 0.
        columns: The header of the column for `start`, `end`, `place` or `value`, where the file leaves a doubt.
            By `total`, also of the file's series for a column of `hours`.
        where: Only the rows with this cell under each of these headers are read.
        place: The id that a lone series is of. By default, a lone price is set beside the mean of all zones.
        time_zone: Whose days or months a file of totals has, such as `Europe/London`, if the case is in UTC.
    """
    results = opened(results)
    rule, replication, point = checked_run(results, rule, replication, point)
    run, description = {"point": point, "rule": rule, "replication": replication}, results.manifest["points"][point]
    if by is not None and by not in (*KINDS, TOTAL):
        fix = suggest(str(by), [*KINDS, TOTAL])
        raise InputError(Problem(f"there is no kind of place '{by}'", place=argument("by"), fix=fix))
    if by == TOTAL and place is not None:
        raise InputError(Problem("a total is of the whole market", argument("place"), fix="Leave it out."))
    if by == TOTAL:
        return backtest_totals(results, Path(observed), run, columns or {}, where or {}, time_zone)
    if time_zone is not None:
        raise InputError(Problem("it is only for daily or monthly totals", argument("time_zone"), fix="Leave it out."))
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
    hours, rows, times = aligned(simulated.index.to_numpy(), description, read, notes)
    names = with_values(seen.iloc[rows], read.file, notes)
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
    rows = [scores(*(frame.iloc[:, at] for frame in (simulated, now, yesterday))) for at in range(now.shape[1])]
    table = pd.DataFrame(rows, pd.Index(now.columns, name="series"))
    return Backtest(by, rule, table, simulated, now, [str(note) for note in notes])


def _ids(results: ResultFolder, kind: str, run: Mapping[str, Any]) -> list[str]:
    first = next(results.parts(KINDS[kind].table, [kind], **run), None)
    return [] if first is None else list(first[kind].unique())


def _mean_of_zones(prices: pd.DataFrame, weights: pd.DataFrame) -> "pd.Series[float]":
    """Unknown in an hour in which a zone that has weight has no price."""
    mean = (prices * weights).sum(axis=1, min_count=1) / weights.sum(axis=1)
    return mean.mask((prices.isna() & (weights > 0)).any(axis=1))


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
