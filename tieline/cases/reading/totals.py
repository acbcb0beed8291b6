"""Observed totals of a whole market, such as its relief cost, by the hour, the day or the month."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd
import pyarrow as pa

from tieline.cases.reading.cells import as_numbers, as_texts, header_key
from tieline.cases.reading.draft import Findings, row_name
from tieline.cases.reading.history_columns import unit_of
from tieline.cases.reading.observed_sheet import Observed, ObservedSheet, hourly_series, open_observed
from tieline.cases.reading.roles import naming, roles_note, shown
from tieline.cases.reading.sheet import Sheet
from tieline.cases.reading.stamps import read_stamp
from tieline.cases.reading.steps import usual_step
from tieline.cases.reading.time_columns import DATED
from tieline.cases.reading.timeline import Clock
from tieline.common.errors import InputError, Problem

TOTAL = "total"
_MONTH_FORMS = r"(?P<year>\d{4})[-/m](?P<month>\d\d?)", r"(?P<month>\d\d?(?=[-/])|[a-z]{3,9})[-./ ]+(?P<year>\d{4})"
_TIMES = "Add a column of hours, of dates such as 2025-01-31, or of months such as 2025-01."
_STEPS = "Give a row for each hour or part of one, each day, or each month."


@dataclass(frozen=True)
class PeriodTotals:
    file: str
    step: Literal["day", "month"]
    values: pd.DataFrame  # a row for each period from the first to the last. NaN is a gap
    rates: set[str]  # the series that are headed in MW, and so are means over their period
    notes: list[Problem]


def read_totals(
    path: Path,
    measures: Collection[str],
    sums: Collection[str],
    columns: Mapping[str, str],
    where: Mapping[str, str],
    run_hours: int,
) -> Observed | PeriodTotals:
    """The series of those `measures` that `columns` or the headers name. The `sums` among them add up over time."""
    found = Findings()
    opened = open_observed(path, ("start", "end", *measures), columns, where, found, prepare=_with_last_days)
    sheet = opened.sheet
    headed = {header_key(sheet.headers[at]): at for at in opened.free}
    positions = {name: at for name, at in (headed | dict(opened.named)).items() if name in measures}
    if not positions:
        fix = f"Name one as with {naming('relief_cost')}. The header has {shown(sheet.headers)}."
        raise InputError(Problem("none of its columns is named as a column of the table `hours`", sheet.file, fix=fix))
    opened.check_units(positions.values())
    frame = opened.frame(positions, found)
    taken = {name: [sheet.headers[at]] for name, at in positions.items()}
    if found.problems:
        raise InputError(*found.problems)
    # A column in MW is a rate, whose mean over an hour is that hour's energy.
    in_mw = {
        name
        for name, at in positions.items()
        if (unit_of(sheet.headers[at]) or unit_of(opened.units[at])) == (1, False)
    }
    if (dates := _dates(opened, frame, found)) is not None:
        step, periods = _periods(dates, frame.index, sheet.file)
        values = pd.DataFrame({name: as_numbers(frame[name].to_numpy())[0] for name in positions}, periods)
        times = {step: [column.name for column in opened.times.values()]}
        notes = [roles_note(times | taken, sheet.headers, sheet.file), *found.notes]
        values = values.reindex(pd.period_range(periods.min(), periods.max()))
        return PeriodTotals(sheet.file, step, values, in_mw & set(sums), notes)
    if not _has_times(opened) and len(frame) != run_hours:
        cause = f"no column gives its times, and its {len(frame):,} rows are not the run's {run_hours:,} hours"
        raise InputError(Problem(cause, sheet.file, fix=_TIMES))
    return hourly_series(opened, TOTAL, frame, taken, found, added=set(sums) - in_mw)


def _with_last_days(sheet: Sheet) -> Sheet:
    """A column with a month in each row as their last days, which mean the same under a header of starts or of ends."""
    for at, cells in enumerate(sheet.columns):
        if _last_day(cells[0].as_py()):
            days = list(map(_last_day, cells.to_pylist()))
            if all(days) and (at == 0 or len(set(days)) == len(days)):
                columns = [*sheet.columns[:at], pa.array(days, cells.type), *sheet.columns[at + 1 :]]
                return replace(sheet, columns=columns)
    return sheet


def _last_day(cell: str) -> str:
    """Of a month such as 2025-01, 01/2025 or Jan 2025. Empty if it is none."""
    match = next(filter(None, (re.fullmatch(form, cell.strip(), re.IGNORECASE) for form in _MONTH_FORMS)), None)
    if match is None:
        return ""
    year, month = match["year"], match["month"]
    stamp = read_stamp(f"{year}-{month}-1" if month.isdigit() else f"1 {month} {year}")
    if stamp is None or stamp.month_first is None:
        return ""
    return f"{pd.Timestamp(stamp.month_first, unit='s') + pd.offsets.MonthEnd():%Y-%m-%d}"


def _has_times(opened: ObservedSheet) -> bool:
    """A first column that only numbers the rows does not say that they are hours."""
    times = opened.times
    return bool(times.keys() & {*DATED, "clock"} or ("count" in times and times["count"].words))


def _dates(opened: ObservedSheet, frame: pd.DataFrame, found: Findings) -> pd.DatetimeIndex | None:
    """Each row's date, if the rows have no time of day. A period that ends at midnight has the date before."""
    times = opened.times_of(frame)
    if not times or times.keys() - {"stamp", "serial", "year", "month", "day"}:
        return None
    clock = Clock(times, frame.index, opened.sheet.file, found.notes, "history")
    stamps = list(map(read_stamp, as_texts(clock.date_column().cells)))
    if any(stamp and stamp.clock for stamp in stamps):
        return None
    line = clock.timeline()
    if line.origin is None:
        return None
    # A midnight with an offset from UTC is still that date.
    seconds = pd.to_timedelta(line.seconds[np.argsort(line.order)] + line.lead, unit="s")
    dates = pd.DatetimeIndex(line.origin.tz_localize(None) + seconds).round("D")
    if not clock.date_column().is_ending or dates.is_month_end.all():
        return dates
    if not dates.is_month_start.all() and any(stamp and stamp.clock is None for stamp in stamps):
        fix = "If it is the row's own day, name it as the start. If not, add 00:00 to it."
        cause = "a date that ends a day could be that day or the next"
        raise InputError(Problem(cause, opened.sheet.file, f"column {clock.date_column().name}", fix))
    return dates - pd.Timedelta(days=1)


def _periods(dates: pd.DatetimeIndex, labels: pd.Index, file: str) -> tuple[Literal["day", "month"], pd.PeriodIndex]:
    is_monthly = dates.is_month_start.all() or dates.is_month_end.all()
    if is_monthly and len(dates) == 1:
        raise InputError(Problem("its one row could be a day or a month", file, row_name(labels[0]), "Add the next."))
    periods = dates.to_period("M" if is_monthly else "D")
    step: Literal["day", "month"] = "month" if is_monthly else "day"
    if len(dates) > 1 and (apart := usual_step(np.sort(periods.astype(np.int64)))) > 1:
        raise InputError(Problem(f"most of its rows are {apart:,} {step}s apart", file, fix=_STEPS))
    return step, periods
