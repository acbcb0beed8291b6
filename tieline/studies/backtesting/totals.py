"""Columns of the table `hours` beside observed totals, by the hour, the day or the month."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any
from zoneinfo import available_timezones

import numpy as np
import pandas as pd

from tieline.analysis.statistics.observed import Backtest, scores
from tieline.analysis.text import listed
from tieline.cases.reading.clock_changes import clock_times
from tieline.cases.reading.totals import TOTAL, PeriodTotals, read_totals
from tieline.common.errors import InputError, Problem, argument, suggest
from tieline.results.columns import HOURS, LEVELS
from tieline.results.folder import ResultFolder
from tieline.studies.backtesting.matching import aligned, with_values

_MEASURES = [name for name in HOURS if name not in ("status", "remark")]
_SUMS = [name for name in _MEASURES if name not in LEVELS]
_DAY, _LONGEST_MONTH_HOURS = 24, 32 * 24
_IMPLAUSIBLE_RATIO = 100
_FINER = {"hour": [], "day": ["hourly_correlation"], "month": ["hourly_correlation", "daily_correlation"]}


def backtest_totals(
    results: ResultFolder,
    path: Path,
    run: Mapping[str, Any],
    columns: Mapping[str, str],
    where: Mapping[str, str],
    time_zone: str | None,
) -> Backtest:
    description = results.manifest["points"][run["point"]]
    read = read_totals(path, _MEASURES, _SUMS, columns, where, description["hours"])
    hourly, notes = _simulated(results, list(read.values.columns), run, description), list(read.notes)
    step = read.step if isinstance(read, PeriodTotals) else "hour"
    if isinstance(read, PeriodTotals):
        simulated, lengths = _by_period(hourly, description, read, time_zone, notes)
        now, naive = (frame.reindex(simulated.index) for frame in (read.values, read.values.shift()))
        for name in read.rates:
            now[name], naive[name] = now[name] * lengths, naive[name] * lengths
        times: pd.Index = pd.PeriodIndex(simulated.index).to_timestamp().rename("time")
    elif time_zone is not None:
        raise InputError(Problem("it is only for daily or monthly totals", argument("time_zone"), fix="Leave it out."))
    else:
        hours, rows, times = aligned(hourly.index.to_numpy(), description, read, notes)
        simulated, now, naive = hourly.loc[hours], read.values.iloc[rows], read.values.shift(_DAY).iloc[rows]
    if not (names := with_values(now, read.file, notes, step)):
        raise InputError(Problem(f"it has no value for a {step} that the run has solved whole", read.file))
    simulated, now, naive = (frame[names].set_axis(times) for frame in (simulated, now, naive))
    table = pd.DataFrame(
        [scores(simulated[name], now[name], naive[name]) for name in names], pd.Index(names, name="series")
    )
    table[_FINER[step]] = np.nan
    for side in ("observed", "simulated"):
        table[f"{side}_total"] = (table[f"{side}_mean"] * table["hours"]).where(table.index.isin(_SUMS))
    sizes = table[["observed_mean", "simulated_mean"]].abs()
    for name in table.index[(sizes.min(axis=1) > 0) & (sizes.max(axis=1) > _IMPLAUSIBLE_RATIO * sizes.min(axis=1))]:
        cause = f"its {name} is over {_IMPLAUSIBLE_RATIO} times the run's, or as far below it"
        notes.append(Problem(cause, read.file, fix="Check that it is in the case's units, and not in millions."))
    table = table.rename(columns={"hours": f"{step}s"})
    return Backtest(TOTAL, run["rule"], table, simulated, now, [str(note) for note in notes], step)


def _simulated(
    results: ResultFolder, names: list[str], run: Mapping[str, Any], description: Mapping[str, Any]
) -> pd.DataFrame:
    """In the solved hours after the warm-up."""
    hours = pd.concat(results.parts("hours", ["hour", "status", *names], **run)).set_index("hour")
    counted = (hours.index >= description["first_hour"] + description["warm_up_hours"]) & (hours["status"] == "ok")
    values: pd.DataFrame = hours.loc[counted, names].astype(np.float64)
    if lacking := [name for name in names if values[name].isna().all()]:
        raise InputError(Problem(f"the run has no values of {listed(lacking)}", str(results.path)))
    return values


def _by_period(
    hourly: pd.DataFrame,
    description: Mapping[str, Any],
    read: PeriodTotals,
    time_zone: str | None,
    notes: list[Problem],
) -> tuple[pd.DataFrame, "pd.Series[int]"]:
    """Sums, or means of prices and shares, over each day or month of which the run has every hour; and its hours."""
    if not description["hour_0"]:
        fix = "Give the case's profiles dates, or the file a row for each hour."
        raise InputError(Problem(f"it has a row for each {read.step}, and the case has no dates", read.file, fix=fix))
    hours = np.arange(hourly.index.min() - _LONGEST_MONTH_HOURS, hourly.index.max() + _LONGEST_MONTH_HOURS)
    clock = clock_times(pd.Timestamp(description["hour_0"]), hours, description.get("clock_jumps", ()))
    periods = _on_the_local_clock(clock, time_zone, read, notes).to_period(read.step[0].upper())
    grouped = hourly.reindex(hours).groupby(periods)
    whole = grouped.count().eq(grouped.size(), axis=0)
    values = grouped.agg({name: "sum" if name in _SUMS else "mean" for name in hourly.columns}).where(whole)
    if partial := int((grouped.count().any(axis=1) & ~whole.any(axis=1)).sum()):
        cause = f"{read.step}s of which the run has solved only a part are left out: {partial:,}"
        notes.append(Problem(cause, read.file))
    return values.dropna(how="all"), grouped.size()


def _on_the_local_clock(
    clock: pd.DatetimeIndex, time_zone: str | None, read: PeriodTotals, notes: list[Problem]
) -> pd.DatetimeIndex:
    flag = argument("time_zone")
    if time_zone is None:
        if clock.tz is not None:
            fix = f"If they are local, name their zone with {flag}, such as Europe/London."
            notes.append(
                Problem(f"its {read.step}s were taken to be those of UTC, as the case's times are", read.file, fix=fix)
            )
        return clock.tz_localize(None)
    if clock.tz is None:
        raise InputError(
            Problem("the case's times have no zone, so they are taken as local", flag, fix="Leave it out.")
        )
    if time_zone not in available_timezones():
        raise InputError(
            Problem(f"there is no time zone '{time_zone}'", flag, fix=suggest(time_zone, available_timezones()))
        )
    return clock.tz_convert(time_zone).tz_localize(None)
