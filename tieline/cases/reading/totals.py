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
from tieline.cases.reading.timeline import Clock
from tieline.common.errors import InputError, Problem

TOTAL = "total"
_MONTH = re.compile(r"(?P<year>\d{4})[-/m](?P<month>\d\d?)|(?P<name>[a-z]{3,9})[-. ]+(?P<after>\d{4})", re.IGNORECASE)
_STEPS = "Give a row for each hour or part of one, each day, or each month."


@dataclass(frozen=True)
class PeriodTotals:
    file: str
    step: Literal["day", "month"]
    values: pd.DataFrame  # a row for each period from the first to the last. NaN is a gap
    notes: list[Problem]


def read_totals(
    path: Path, measures: Collection[str], sums: Collection[str], columns: Mapping[str, str], where: Mapping[str, str]
) -> Observed | PeriodTotals:
    """The series of those `measures` that `columns` or the headers name. The `sums` among them add up over time."""
    found = Findings()
    opened = open_observed(path, ("start", "end", *measures), columns, where, found, prepare=_with_first_days)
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
    if (dates := _dates(opened, frame, found)) is not None:
        step, periods = _periods(dates, frame.index, sheet.file)
        values = pd.DataFrame({name: as_numbers(frame[name].to_numpy())[0] for name in positions}, periods)
        times = {step: [column.name for column in opened.times.values()]}
        notes = [roles_note(times | taken, sheet.headers, sheet.file), *found.notes]
        return PeriodTotals(sheet.file, step, values.reindex(pd.period_range(periods.min(), periods.max())), notes)
    # A column in MW is a rate, whose mean over an hour is that hour's energy.
    in_mw = {name for name, at in positions.items() if unit_of(sheet.headers[at]) == (1.0, False)}
    return hourly_series(opened, TOTAL, frame, taken, found, added=set(sums) - in_mw)


def _with_first_days(sheet: Sheet) -> Sheet:
    """A first column of months, such as 2025-01 or Jan 2025, as one of their first days."""
    months = [_MONTH.fullmatch(cell.strip()) for cell in sheet.columns[0].to_pylist()]
    if not all(months):
        return sheet
    days = [
        f"1 {one['name']} {one['after']}" if one["name"] else f"{one['year']}-{one['month']}-1" for one in months if one
    ]
    return replace(sheet, columns=[pa.array(days, sheet.columns[0].type), *sheet.columns[1:]])


def _dates(opened: ObservedSheet, frame: pd.DataFrame, found: Findings) -> pd.DatetimeIndex | None:
    """Each row's date, if the rows have no time of day."""
    times = opened.times_of(frame)
    if not times or times.keys() - {"stamp", "serial", "year", "month", "day"}:
        return None
    clock = Clock(times, frame.index, opened.sheet.file, found.notes, "history")
    if any(stamp and stamp.clock for stamp in map(read_stamp, as_texts(clock.date_column().cells))):
        return None
    line = clock.timeline()
    if line.origin is None:
        return None
    # A midnight with an offset from UTC is still that date.
    seconds = pd.to_timedelta(line.seconds[np.argsort(line.order)] + line.lead, unit="s")
    return pd.DatetimeIndex(line.origin.tz_localize(None) + seconds).round("D")


def _periods(dates: pd.DatetimeIndex, labels: pd.Index, file: str) -> tuple[Literal["day", "month"], pd.PeriodIndex]:
    is_monthly = dates.is_month_start.all() or dates.is_month_end.all()
    if is_monthly and len(dates) == 1:
        raise InputError(Problem("its one row could be a day or a month", file, row_name(labels[0]), "Add the next."))
    periods = dates.to_period("M" if is_monthly else "D")
    step: Literal["day", "month"] = "month" if is_monthly else "day"
    if len(dates) > 1 and (apart := usual_step(np.sort(periods.astype(np.int64)))) > 1:
        raise InputError(Problem(f"most of its rows are {apart:,} {step}s apart", file, fix=_STEPS))
    return step, periods
