"""When each row of a series is: in order, across clock changes, with gaps and duplicates named."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cache
from typing import TypeVar
from zoneinfo import ZoneInfo

import numpy as np
import numpy.typing as npt
import pandas as pd

from tieline.arrays import Bools, Ints
from tieline.cases.reading.cells import as_numbers, as_texts, quoted, text_of
from tieline.cases.reading.draft import listed, row_name
from tieline.cases.reading.stamps import DAY, HOUR, read_clock, read_stamp, zone_offset
from tieline.cases.reading.time_columns import COUNT, TimeColumn
from tieline.errors import InputError, Problem

Seconds = npt.NDArray[np.int64]
T = TypeVar("T")

# One zone for each calendar of clock changes.
_CALENDARS = {
    "North America": "America/New_York",
    "Europe": "Europe/Berlin",
    "Australia": "Australia/Sydney",
    "New Zealand": "Pacific/Auckland",
}
_EPOCH = datetime(1970, 1, 1)
_ISO = "Write it like 2024-01-31 13:00."


@dataclass(frozen=True)
class Timeline:
    order: Ints  # of the rows, from first to last
    seconds: Seconds  # when each starts, in that order, counted from the full hour at or before the first
    step: int  # the usual number of seconds between rows
    origin: pd.Timestamp | None  # the time of second 0: in UTC, or as written if there was no zone


@dataclass(frozen=True)
class Clock:
    """Reads the time columns of one series."""

    columns: dict[str, TimeColumn]
    labels: pd.Index
    file: str
    notes: list[Problem]
    allow_gaps: bool

    def timeline(self) -> Timeline:
        roles = self.columns
        dated = roles.keys() & {"stamp", "serial", "year"}
        wall, offsets, ending = self._dated() if dated else (self._undated(), None, False)
        times = wall if offsets is None else wall - offsets
        order = np.arange(len(times))[:: -1 if times[-1] < times[0] else 1]
        if len(np.unique(times)) == len(times):
            order = np.argsort(times)
        step = _usual_step(times[order])
        times = self._unfold(times[order], step, order) if dated and offsets is None else times[order]
        self._refuse_irregular(times, step, order)

        first = int(wall[order[0]])
        if not ending and step < HOUR and first % HOUR == step and wall[order[-1]] % HOUR == 0:
            ending = True
            self._note("the times were read as the ends of intervals, since only that gives whole hours", order[0])
        first -= step if ending and step <= HOUR else 0
        past_the_hour = first % HOUR if step < HOUR else 0
        origin = pd.Timestamp(_EPOCH + timedelta(seconds=first - past_the_hour)) if dated else None
        if origin is not None and offsets is not None:
            origin = (origin - timedelta(seconds=int(offsets[order[0]]))).tz_localize("UTC")
        return Timeline(order, times - times[0] + past_the_hour, step, origin)

    def _undated(self) -> Seconds:
        """Hours that are numbered or timed, once through or day after day."""
        if "clock" in self.columns:
            times = np.array([clock for clock, _ in self._clocks()], dtype=np.int64)
        elif "count" in self.columns:
            times = self._counts() * HOUR + self._minutes()
        else:
            return np.arange(len(self.labels), dtype=np.int64) * HOUR
        new_day = np.diff(times, prepend=times[0]) == _usual_step(times) - DAY
        if times.min() > HOUR and not self.allow_gaps:
            self._note("the hours do not count from 0 or 1; the earliest became hour 0", int(times.argmin()))
        return np.asarray(times + DAY * np.cumsum(new_day) if times.max() <= DAY else times)

    def _dated(self) -> tuple[Seconds, Seconds | None, bool]:
        """Wall-clock times, their offsets from UTC if known, and whether they mark the ends of intervals."""
        roles = self.columns
        column = self._date_column()
        stamps = self._read(column, read_stamp, "a date or time", _ISO)
        clocks = np.array([stamp.clock or 0 for stamp in stamps], dtype=np.int64)
        offsets = [stamp.offset for stamp in stamps]
        source, counted = column, False
        if not clocks.any() and "clock" in roles:
            source, read = roles["clock"], self._clocks()
            clocks, offsets = np.array([clock for clock, _ in read], dtype=np.int64), [offset for _, offset in read]
        elif not clocks.any() and "count" in roles:
            clocks, counted = self._counted_clocks(), True
        ending = not counted and (source.is_ending or bool(clocks.max() >= DAY and clocks.min() > 0))

        if "zone" in roles and set(offsets) == {None}:
            named = [zone_offset(text) for text in as_texts(roles["zone"].cells)]
            offsets = offsets if None in named else named
        if source.is_utc and set(offsets) == {None}:
            offsets = [0] * len(offsets)
        zoned = np.array([offset is not None for offset in offsets])
        fix = "Give every time a zone, or none."
        self._refuse(zoned != zoned[0], source, lambda row: "some times have a zone and others have none", fix)
        shifts = np.array(offsets, dtype=np.int64) if zoned[0] else None
        readings = [stamp.day_first for stamp in stamps], [stamp.month_first for stamp in stamps]
        return self._midnights(column, *readings, clocks) + clocks, shifts, ending

    def _date_column(self) -> TimeColumn:
        """The dates as text, whichever way they were given."""
        roles = self.columns
        if "stamp" in roles:
            return roles["stamp"]
        if "serial" in roles:
            column = roles["serial"]
            texts = [_serial_text(number) for number in as_numbers(column.cells)[0]]
            texts = [text or text_of(cell) for text, cell in zip(texts, column.cells, strict=True)]
            return TimeColumn(column.name, np.array(texts, dtype=object), column.words)
        parts = zip(*(as_texts(roles[role].cells) for role in ("year", "month", "day")), strict=True)
        return TimeColumn(roles["day"].name, np.array(["-".join(part) for part in parts], dtype=object), frozenset())

    def _midnights(
        self, column: TimeColumn, day_first: list[int | None], month_first: list[int | None], clocks: Seconds
    ) -> Seconds:
        """The dates, with day and month in the one order that fits all of them."""
        readings = [np.array(days, dtype=np.int64) for days in (day_first, month_first) if None not in days]
        if not readings:
            rarer = min(day_first, month_first, key=lambda days: days.count(None))
            wrong = np.array([day is None for day in rarer])
            self._refuse(wrong, column, lambda row: "its day and month are not in the order of the other rows", _ISO)
        if len(readings) == 1 or np.array_equal(readings[0], readings[1]):
            return readings[0]
        row = int(np.argmax(readings[0] != readings[1]))
        running = [days for days in readings if len(np.unique(days)) > 1 and np.diff(np.unique(days)).max() == DAY]
        # Dates alone could as well be the first of each month. Hours that run on through midnight could not.
        if len(running) != 1 or not clocks.any():
            cause = f"{quoted(column.cells[row])} is ambiguous: the day may come before or after the month"
            raise InputError(self._problem(cause, row, column, _ISO))
        order = "day/month" if running[0] is readings[0] else "month/day"
        self._note(f"dates were read as {order}, since only that gives days that follow each other", row)
        return running[0]

    def _counted_clocks(self) -> Seconds:
        """The start of each numbered hour, or of each of a day's 48, 96 or 288 periods."""
        column, counts = self.columns["count"], self._counts()
        in_hours = column.words & {"hour", "hr", "he"}
        periods = 24 if in_hours else next((n for n in (24, 48, 96) if counts.max() <= n + n // 24), 288)
        fix = "Beside a date, number the hours 0 to 23 or 1 to 24."
        self._refuse(counts > periods + periods // 24, column, lambda row: f"a day has no hour {counts[row]}", fix)
        from_one = counts.min() > 0 and (column.is_ending or counts.max() >= periods or counts[0] == 1)
        return np.asarray((counts - int(from_one)) * (DAY // periods) + self._minutes())

    def _counts(self, role: str = "count") -> Seconds:
        matches = self._read(self.columns[role], COUNT.fullmatch, "a whole number or a time", "")
        return np.array([int(match[1]) for match in matches], dtype=np.int64)

    def _minutes(self) -> Seconds | int:
        if "minute" not in self.columns:
            return 0
        minutes = self._counts("minute")
        self._refuse(minutes > 60, self.columns["minute"], lambda row: f"an hour has no minute {minutes[row]}", "")
        return minutes * 60

    def _clocks(self) -> list[tuple[int, int | None]]:
        return self._read(self.columns["clock"], read_clock, "a time of day", "Write it like 13:00.")

    def _read(self, column: TimeColumn, read: Callable[[str], T | None], what: str, fix: str) -> list[T]:
        cells = column.cells
        texts = np.datetime_as_string(cells, unit="ms").tolist() if cells.dtype.kind == "M" else as_texts(cells)
        values = [read(text) for text in texts]
        wrong = np.array([value is None for value in values])
        self._refuse(wrong, column, lambda row: f"{quoted(texts[row])} is not {what}", fix)
        return [value for value in values if value is not None]

    def _unfold(self, times: Seconds, step: int, order: Ints) -> Seconds:
        """Local times made to run evenly, if they skip and repeat an hour just when a real calendar does."""
        jumps = np.diff(times) - step
        # Clocks change in the small hours, but hours numbered 1 to 23 or 25 show it only when the day ends.
        hours, counted = times[:-1] % DAY // HOUR, "count" in self.columns
        suspect = (jumps == -HOUR) | ((jumps == HOUR) & (not self.allow_gaps))
        suspect &= (hours <= 3) | ((hours >= 22) & counted)
        if step > HOUR or not suspect.any():
            return times
        days = times[:-1] // DAY - (counted & (hours == 0) & (jumps < 0))
        seen = {(int(days[at]), int(jumps[at])): at for at in np.flatnonzero(suspect)}
        first, last = int(times.min() // DAY), int(times.max() // DAY)
        for region, zone in _CALENDARS.items():
            changes = {change for year in range(_year(first), _year(last) + 1) for change in _clock_changes(zone, year)}
            due = set() if self.allow_gaps else {change for change in changes if first < change[0] < last}
            if due <= seen.keys() and (at := np.array(sorted(seen[change] for change in changes & seen.keys()))).size:
                self._note(f"an hour is skipped or repeated; read as a clock change, as in {region}", order[at[0] + 1])
                shift = np.zeros_like(times)
                shift[at + 1] = jumps[at]
                return times - np.cumsum(shift)
        return times

    def _refuse_irregular(self, times: Seconds, step: int, order: Ints) -> None:
        if np.diff(times).min(initial=0) < 0:  # rows are out of order as well, so name only the true repeats
            by_time = np.argsort(times, kind="stable")
            times, order = times[by_time], order[by_time]
        steps = np.diff(times)

        def problem(at: int) -> Problem:
            before = row_name(self.labels[order[at]])
            if steps[at] == 0:
                fix = (
                    "Keep one row for each time, with a column for each series. At a clock change, add the UTC offset."
                )
                return self._problem(f"its time is also that of {before}", order[at + 1], fix=fix)
            cause = f"it is {span(int(steps[at]))} after {before}, and the usual step is {span(step)}"
            return self._problem(cause, order[at + 1], fix="Fill the gap, or correct the time.")

        if problems := listed(steps == 0 if self.allow_gaps else steps != step, problem):
            raise InputError(*problems)

    def _problem(self, cause: str, row: int, column: TimeColumn | None = None, fix: str = "") -> Problem:
        place = row_name(self.labels[row]) + (f", column {column.name}" if column and column.name else "")
        return Problem(cause, self.file, place, fix)

    def _refuse(self, wrong: Bools, column: TimeColumn, cause: Callable[[int], str], fix: str) -> None:
        if wrong.any():
            raise InputError(*listed(wrong, lambda row: self._problem(cause(row), row, column, fix)))

    def _note(self, cause: str, row: int) -> None:
        self.notes.append(self._problem(cause, row))


def span(seconds: int) -> str:
    size, unit = next(pair for pair in ((HOUR, "hour"), (60, "minute"), (1, "second")) if seconds % pair[0] == 0)
    return f"{seconds // size:,} {unit}{'' if seconds == size else 's'}"


def _usual_step(times: Seconds) -> int:
    steps = np.diff(times)
    values, counts = np.unique(steps[steps > 0], return_counts=True)
    return int(values[counts.argmax()]) if len(values) else HOUR


def _serial_text(number: float) -> str:
    """A spreadsheet's day number, or Unix seconds or milliseconds."""
    if 20_000 < number < 100_000:
        return (datetime(1899, 12, 30) + timedelta(minutes=round(number * 1440))).isoformat()
    seconds = number / 1000 if number > 1e11 else number
    return f"{(_EPOCH + timedelta(seconds=seconds)).isoformat()}Z" if 1e8 < seconds < 8e9 else ""


def _year(day: int) -> int:
    return (_EPOCH + timedelta(days=day)).year


@cache
def _clock_changes(zone: str, year: int) -> list[tuple[int, int]]:
    """The days, counted from 1970, on which the clock jumps, and by how many seconds."""
    first = datetime(year, 1, 1, tzinfo=ZoneInfo(zone))
    ends = [first + timedelta(days=day, seconds=-1) for day in range(367)]
    offsets = [int((end.utcoffset() or timedelta()).total_seconds()) for end in ends]
    start = (datetime(year, 1, 1) - _EPOCH).days
    return [(start + day, int(jump)) for day, jump in enumerate(np.diff(offsets)) if jump]
