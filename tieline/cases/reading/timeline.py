"""When each row of a series is: in order, across clock changes, with gaps and duplicates named."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from functools import cached_property
from typing import Literal, TypeVar

import numpy as np
import pandas as pd

from tieline.cases.reading.cells import as_numbers, as_texts, quoted, text_of
from tieline.cases.reading.clock_changes import (
    ClockNote,
    around_repeats,
    clock_jumps,
    flagged_last,
    in_a_skipped_hour,
    on_a_day_of_change,
    repeats_in_turn,
)
from tieline.cases.reading.day_numbers import early_hour_25, last_of_longer_periods, midnights_that_close
from tieline.cases.reading.draft import listed, row_name
from tieline.cases.reading.roles import naming
from tieline.cases.reading.stamps import (
    DAY,
    EPOCH,
    HOUR,
    ISO_FIX,
    Seconds,
    interval_end,
    read_clock,
    read_stamp,
    zone_offset,
)
from tieline.cases.reading.steps import local_steps, row_lengths, usual_step
from tieline.cases.reading.time_columns import COUNT, DATED, TimeColumn
from tieline.common.arrays import Bools, Ints
from tieline.common.errors import InputError, Problem

T = TypeVar("T")

_INTERVALS_AN_HOUR = (2, 4, 6, 12)


@dataclass(frozen=True)
class Timeline:
    order: Ints  # of the rows, from first to last, without those in an hour that the clocks skip
    seconds: Seconds  # when each starts, in that order, counted from the full hour at or before the first
    step: int  # the usual number of seconds between rows
    origin: pd.Timestamp | None  # the time of second 0: in UTC, or as written if there was no zone
    lead: int  # the seconds by which the first row starts before its written time, if that ends an interval
    lengths: Seconds  # of each row, in that order. In a history they are all one step
    first_hour: int  # without dates: the number of the hour at second 0, or its hour on the clock
    columns: dict[str, TimeColumn]  # those that were used, by role
    has_edge: bool  # whether the file says which edge of its interval a time is


@dataclass(frozen=True)
class _Written:
    wall: Seconds  # each row's time on the wall clock
    roles: list[str]  # of the columns that gave it
    ending: bool = False  # whether the times end intervals
    offsets: Seconds | None = None  # from UTC, if all rows have one
    marks: dict[int, int] = field(default_factory=dict)  # otherwise the offsets of a few rows


@dataclass(frozen=True)
class Clock:
    """Reads the time columns of one series.

    A profile has no gaps. An observed series may have some, and a history has rows only while there is a call.
    """

    columns: dict[str, TimeColumn]
    labels: pd.Index
    file: str
    notes: list[Problem]
    kind: Literal["profile", "observed", "history"]

    def timeline(self, blank: Bools | None = None) -> Timeline:
        """`blank` marks the rows with no values, which some operators print for the hour that the clocks skip."""
        written = self._dated() if self._is_dated else self._undated()
        wall, offsets, ending = written.wall, written.offsets, written.ending
        local = self._is_dated and offsets is None
        rows = np.arange(len(wall))
        if local and blank is not None and blank.any() and not blank.all():
            rows = rows[~self._skipped(wall, blank, ending)]
        order, times, step, change = self._in_order(wall if offsets is None else wall - offsets, rows, local)
        if change and "flag" in self.columns and "flag" in self.columns["flag"].name.lower():  # `DST` may mean summer
            flagged = [text.lower() in ("y", "yes", "true", "1") for text in as_texts(self.columns["flag"].cells)]
            order = flagged_last(order, wall, np.array(flagged))
            written = replace(written, roles=[*written.roles, "flag"])
        self._check_marks(written.marks, wall, order, times)

        first, has_edge = int(wall[order[0]]), ending or self._has_starts(written.roles)
        is_series = self.kind != "history" or bool((np.diff(times) == step).all())
        from_one_step = first % HOUR == self._lengths(times, step, ending=True)[0]
        if not has_edge and is_series and from_one_step and wall[order[-1]] % HOUR == 0:
            ending = True
            self._note("the times were read as the ends of intervals, since only that gives whole hours", order[0])
        lengths = self._lengths(times, step, ending=ending)
        leads = lengths * (ending and step <= HOUR)
        starts, first = times - leads, first - int(leads[0])
        past_the_hour = first % HOUR if lengths.min() < HOUR else 0
        origin = pd.Timestamp(EPOCH + timedelta(seconds=first - past_the_hour)) if self._is_dated else None
        if origin is not None and offsets is not None:
            origin = (origin - timedelta(seconds=int(offsets[order[0]]))).tz_localize("UTC")
        for note in change:
            self.notes.append(replace(note, jumps=tuple((after + past_the_hour, jump) for after, jump in note.jumps)))
        return Timeline(
            order=order,
            seconds=starts - starts[0] + past_the_hour,
            step=step,
            origin=origin,
            lead=int(leads[0]),
            lengths=lengths,
            first_hour=first // HOUR,
            columns={role: self.columns[role] for role in written.roles},
            has_edge=has_edge,
        )

    @property
    def _is_dated(self) -> bool:
        return bool(self.columns.keys() & DATED)

    def _has_starts(self, roles: list[str]) -> bool:
        """Whether the times are known to start their intervals: by a header, as periods, or as `16:00 - 16:15`."""
        numbered = "count" in (self.columns if self.kind == "history" else roles) and "minute" not in self.columns
        ranges = (interval_end(text_of(self.columns[role].cells[0])) for role in roles)
        return numbered or any(ranges) or any(column.is_starting for column in self.columns.values())

    def _steps(self, times: Seconds, step: int) -> Seconds:
        return np.full(len(times) - 1, step) if self.kind == "history" else local_steps(times, step)

    def _lengths(self, times: Seconds, step: int, *, ending: bool) -> Seconds:
        return np.full(len(times), step) if self.kind == "history" else row_lengths(times, step, ending=ending)

    def _skipped(self, wall: Seconds, blank: Bools, ending: bool) -> Bools:
        times, time_of = np.unique(wall, return_inverse=True)
        lengths = row_lengths(times, usual_step(times), ending=ending)[time_of]
        central = any(column.words & {"cet", "cest"} for column in self.columns.values())
        numbered = ending or "count" in self.columns
        skipped = in_a_skipped_hour(wall - lengths * ending, blank, lengths, numbered=numbered, central=central)
        if skipped.any():
            cause = f"{skipped.sum()} row(s) with no values lie in an hour that the clocks skip, and were left out"
            self._note(cause, int(skipped.argmax()))
        return skipped

    def _in_order(self, written: Seconds, rows: Ints, local: bool) -> tuple[Ints, Seconds, int, list[ClockNote]]:
        """The rows from first to last, their times without clock changes, the step, and a note of any change."""
        rows = rows[:: -1 if np.sign(np.diff(written[rows])).sum() < 0 else 1]
        order, times, step, change = self._unfolded(written, rows, local)
        if not (problems := self._irregular(times, step, order)):
            return order, times, step, change
        repaired = written.copy()
        repaired[rows] = _by_neighbours(written[rows]) if self.kind == "profile" else written[rows]
        if (odd := repaired != written).any():  # a mistyped time would otherwise put the blame on good rows

            def mistyped(row: int) -> Problem:
                off = int(written[row] - repaired[row])
                cause = f"it is {span(abs(off))} {'later' if off > 0 else 'earlier'} than the rows around it imply"
                if self._is_dated:
                    found, due = (
                        f"{EPOCH + timedelta(seconds=int(one[row])):%Y-%m-%d %H:%M}" for one in (written, repaired)
                    )
                    cause = f"its time is {found}{'' if local else ' UTC'}, and the rows around it imply {due}"
                return self._problem(cause, row, fix="Correct the time.")

            order, times, step, _ = self._unfolded(repaired, rows, local)
            problems = listed(odd, mistyped) + self._irregular(times, step, order)
        raise InputError(*problems)

    def _undated(self) -> _Written:
        """Hours that are numbered or timed, once through or day after day."""
        ending = False
        if "clock" in self.columns:
            times, roles = np.array([clock for clock, _ in self._clocks()], dtype=np.int64), ["clock"]
            ending = self.kind == "observed" and self.columns["clock"].is_ending
        elif "count" in self.columns:
            times, roles = self._counts() * HOUR + self._within_the_hour(), self._count_roles()
        else:
            return _Written(np.arange(len(self.labels), dtype=np.int64) * HOUR, [])
        apart = np.diff(times, prepend=times[0])
        new_day = apart == usual_step(times) - DAY
        if self.kind == "observed" and (apart[apart < 0] < -DAY / 2).all():  # a gap may take in midnight
            new_day = apart < 0
        if times.min() > HOUR and self.kind == "profile":
            self._note("the hours do not count from 0 or 1; the earliest became hour 0", int(times.argmin()))
        times = times + DAY * np.cumsum(new_day) if times.max() < DAY + HOUR else times
        return _Written(times, roles, ending)

    def _dated(self) -> _Written:
        roles = self.columns
        column = self.date_column()
        stamps = self._read(column, read_stamp, "a date or time", ISO_FIX)
        clocks = np.array([stamp.clock or 0 for stamp in stamps], dtype=np.int64)
        offsets = [stamp.offset for stamp in stamps]
        source, counted = column, False
        used = ["stamp"] if "stamp" in roles else ["serial"] if "serial" in roles else ["year", "month", "day"]
        if not clocks.any() and "clock" in roles:
            source, read = roles["clock"], self._clocks()
            clocks, offsets = np.array([clock for clock, _ in read], dtype=np.int64), [offset for _, offset in read]
            used += ["clock"]
        elif not clocks.any() and "count" in roles:
            clocks, counted = self._counted_clocks(), True
            used += self._count_roles()
        ending = not counted and (source.is_ending or bool(clocks.max() >= DAY and clocks.min() > 0))

        if "zone" in roles and set(offsets) == {None}:
            named = [zone_offset(text) for text in as_texts(roles["zone"].cells)]
            if None not in named:
                offsets, used = named, [*used, "zone"]
        if any(roles[role].is_utc for role in used) and set(offsets) == {None}:
            offsets = [0] * len(offsets)
        readings = [stamp.day_first for stamp in stamps], [stamp.month_first for stamp in stamps]
        days = self._midnights(column, *readings, clocks)
        if counted:
            self._check_numbering(days)
        elif ending:
            fix = "Write it as 24:00, or with the next day's date."
            self._refuse(
                midnights_that_close(days, clocks), source, lambda row: "00:00 follows its day's last hour", fix
            )
        wall = days + clocks
        zoned = np.array([offset is not None for offset in offsets])
        if zoned.all():
            return _Written(wall, used, ending, offsets=np.array(offsets, dtype=np.int64))
        if zoned.any() and not on_a_day_of_change(wall[zoned]).all():  # ENTSO-E names the zone only at a change
            fix = "Give every time a zone, or none."
            self._refuse(zoned != zoned[0], source, lambda row: "some times have a zone and others have none", fix)
        marks = {row: offset for row, offset in enumerate(offsets) if offset is not None}
        return _Written(wall, used, ending, marks=marks)

    def _check_marks(self, offsets: dict[int, int], wall: Seconds, order: Ints, times: Seconds) -> None:
        """The few rows that name their zone must be as far apart as they were read to be."""
        marked = np.flatnonzero(np.isin(order, list(offsets)))
        lags = [times[at] - wall[order[at]] + offsets[order[at]] for at in marked]
        for at, lag in zip(marked, lags, strict=True):
            if lag != lags[0]:
                cause = f"its zone does not fit that of {row_name(self.labels[order[marked[0]]])}"
                raise InputError(self._problem(cause, order[at], fix="Give every time a zone, or none."))

    def date_column(self) -> TimeColumn:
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
            self._refuse(wrong, column, lambda row: "its day and month are not in the order of the other rows", ISO_FIX)
        if len(readings) == 1 or np.array_equal(readings[0], readings[1]):
            return readings[0]
        row = int(np.argmax(readings[0] != readings[1]))
        running = [days for days in readings if len(np.unique(days)) > 1 and np.diff(np.unique(days)).max() == DAY]
        # Dates alone could as well be the first of each month. Hours that run on through midnight could not.
        if len(running) != 1 or not clocks.any():
            cause = f"{quoted(column.cells[row])} is ambiguous: the day may come before or after the month"
            raise InputError(self._problem(cause, row, column, ISO_FIX))
        order = "day/month" if running[0] is readings[0] else "month/day"
        self._note(f"dates were read as {order}, since only that gives days that follow each other", row)
        return running[0]

    def _counted_clocks(self) -> Seconds:
        """The start of each numbered hour, or of each of a day's 48, 96 or 288 periods."""
        column, counts = self.columns["count"], self._counts()
        in_hours, periods = column.is_in_hours or self._has_intervals, self._periods(counts)
        # A record need not reach the day's last period, and then its highest number says little.
        unsure = not in_hours and len(np.unique(counts)) < periods
        if unsure and {"settlement", "period"} <= column.words:
            periods = max(periods, 48)
        fix = "Beside a date, number the hours 0 to 23 or 1 to 24."
        self._refuse(counts > periods + periods // 24, column, lambda row: f"a day has no hour {counts[row]}", fix)
        likely_from_one = not column.is_starting and (counts[0] == 1 or self._has_intervals)
        from_one = counts.min() > 0 and (column.is_ending or counts.max() >= periods or likely_from_one)
        if in_hours and counts.min() > 0 and counts.max() < periods and not (column.is_ending or column.is_starting):
            cause = f"it has neither 0 nor 24, and hour {counts[0]} was read as starting at {counts[0] - from_one}:00"
            fix = f"If it does not, head the column Hour {'Beginning' if from_one else 'Ending'}."
            self.notes.append(Problem(cause, self.file, f"column {column.name}", fix))
        if unsure:
            from_one = from_one or (counts.min() > 0 and bool(column.words & {"period", "interval", "mtu"}))
            cause = f"it was read as {periods} periods a day, of {span(DAY // periods)} each, from {int(from_one)}"
            self.notes.append(Problem(cause, self.file, f"column {column.name}", "If they are not, give clock times."))
        return np.asarray((counts - int(from_one)) * (DAY // periods) + self._within_the_hour())

    def _periods(self, counts: Ints) -> int:
        """How many a day has, by the highest number."""
        if self.columns["count"].is_in_hours or self._has_intervals:
            return 24
        return next((n for n in (24, 48, 96) if counts.max() <= n + n // 24), 288)

    def _check_numbering(self, days: Seconds) -> None:
        column, counts = self.columns["count"], self._counts()
        periods = self._periods(counts)
        if column.is_ending:
            starts = f"name it with {naming('start')}" if self.kind == "observed" else "head it Hour Beginning"
            fix = f"If its numbers are starts, {starts}. If they are ends, number each day's from 1."
            self._refuse(counts == 0, column, lambda row: "it is headed as an end, but counts from 0", fix)
        if periods == 24:
            fix = "If it is the hour that the clocks repeat, give it the number of the hour before it."
            self._refuse(early_hour_25(days, counts), column, lambda row: "hour 25 comes early in its day", fix)
        elif self.kind == "observed":  # a profile's short day is refused as a gap, and a history has many
            self._refuse(
                last_of_longer_periods(days, counts, periods),
                column,
                lambda row: f"its day ends at period {counts[row]} of {periods}, so that day's periods may be longer",
                "Give clock times. If the rest of the day is missing, add its last period with no value.",
            )

    def _counts(self, role: str = "count") -> Seconds:
        matches = self._read(self.columns[role], COUNT.fullmatch, "a whole number or a time", "")
        return np.array([int(match[1]) for match in matches], dtype=np.int64)

    def _count_roles(self) -> list[str]:
        if self._has_intervals:
            return ["count", "interval"]
        return ["count", "minute"] if "minute" in self.columns else ["count"]

    @cached_property
    def _has_intervals(self) -> bool:
        """Whether a column numbers the parts of each hour, and not those of the day."""
        if "interval" not in self.columns or "minute" in self.columns:
            return False
        hours, intervals = (as_texts(self.columns[role].cells) for role in ("count", "interval"))
        pairs, count = len(set(zip(hours, intervals, strict=True))), len(set(intervals))
        return count <= _INTERVALS_AN_HOUR[-1] and pairs > max(len(set(hours)), count)

    def _within_the_hour(self) -> Seconds | int:
        if self._has_intervals:
            column, numbers = self.columns["interval"], self._counts("interval")
            first = min(int(numbers.min()), 1)
            count = next((n for n in _INTERVALS_AN_HOUR if numbers.max() - first < n), _INTERVALS_AN_HOUR[-1])
            self._refuse(numbers - first >= count, column, lambda row: f"an hour has no interval {numbers[row]}", "")
            cause = f"it was read as {count} intervals an hour, of {span(HOUR // count)} each, from {first}"
            self.notes.append(Problem(cause, self.file, f"column {column.name}", "If they are not, give clock times."))
            return (numbers - first) * (HOUR // count)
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

    def _unfolded(self, written: Seconds, order: Ints, local: bool) -> tuple[Ints, Seconds, int, list[ClockNote]]:
        """Local times are made to run evenly, if they skip and repeat an hour just when a real calendar does."""
        if len(np.unique(written[order])) == len(order):
            order = order[np.argsort(written[order])]
        elif local:
            if (np.diff(written[order]) < 0).mean() < 0.1:  # in a shuffled file, nothing tells two such hours apart
                order = order[around_repeats(written[order])]
            if np.diff(written[order]).min() == 0:
                order = order[repeats_in_turn(written[order])]
        times = written[order]
        step = usual_step(np.sort(times))
        if not local:
            return order, times, step, []
        steps = self._steps(times, step)
        region, jumped_to = clock_jumps(
            times, steps, counted="count" in self.columns, skips=self.kind != "history", complete=self.kind == "profile"
        )
        if not region:
            return order, times, step, []
        shift, after = np.zeros_like(times), np.array(list(jumped_to))
        shift[after] = times[after] - times[after - 1] - steps[after - 1]
        cause = f"an hour is skipped or repeated; read as a clock change, as in {region}"
        jumps = tuple((time - int(times[0]), int(shift[at])) for at, time in jumped_to.items())
        note = ClockNote(cause, self.file, row_name(self.labels[order[after[0]]]), jumps=jumps)
        times = times - np.cumsum(shift)
        by_time = np.argsort(times, kind="stable")
        return order[by_time], times[by_time], step, [note]

    def _irregular(self, times: Seconds, step: int, order: Ints) -> list[Problem]:
        if np.diff(times).min(initial=0) < 0:  # rows are out of order as well, so name only the true repeats
            by_time = np.argsort(times, kind="stable")
            times, order = times[by_time], order[by_time]
        apart, steps = np.diff(times), self._steps(times, step)

        def problem(at: int) -> Problem:
            before = row_name(self.labels[order[at]])
            if apart[at] == 0:
                fix = (
                    "Keep one row for each time, with a column for each series. At a clock change, add the UTC offset."
                )
                return self._problem(f"its time is also that of {before}", order[at + 1], fix=fix)
            cause = f"it is {span(int(apart[at]))} after {before}, and the usual step is {span(int(steps[at]))}"
            fix = "Fill the gap, or correct the time."
            if self._is_dated and apart[at] == steps[at] + HOUR and on_a_day_of_change(times[at : at + 1])[0]:
                fix += " If the clocks changed here, every other change must show too, such as autumn's repeated hour."
            return self._problem(cause, order[at + 1], fix=fix)

        wrong = apart == 0
        if self.kind != "history":  # among hourly rows, one off the hour is likelier mistyped than an extra interval
            wrong |= (steps == HOUR) & (apart % HOUR != 0)
        if self.kind == "profile":
            wrong |= apart > steps
        return listed(wrong, problem)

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


def _by_neighbours(times: Seconds) -> Seconds:
    """The times, with each short run that is out of line with the rows around it put back in line."""
    step = usual_step(times)
    if 2 * (np.diff(times) == step).sum() < len(times) - 1:  # the rows are in no order, so they imply nothing
        return times
    lags = times - step * np.arange(len(times))
    firsts = np.append(0, np.flatnonzero(np.diff(lags)) + 1)
    lag, length = lags[firsts], np.diff(firsts, append=len(times))
    for run in range(1, len(lag) - 1):
        if lag[run - 1] == lag[run + 1] and length[run] < length[run - 1] + length[run + 1]:
            lag[run] = lag[run - 1]
    for end, inner, outwards in ((0, 1, -1), (-1, -2, 1)) if len(lag) > 1 else ():
        beyond = (lag[end] - lag[inner]) * outwards
        if length[end] == 1 < length[inner] and not -HOUR <= beyond < DAY:  # less is likelier a gap or a repeat
            lag[end] = lag[inner]
    return np.asarray(times - lags + np.repeat(lag, length))


def _serial_text(number: float) -> str:
    """A spreadsheet's day number, or Unix seconds or milliseconds."""
    if 20_000 < number < 100_000:
        return (datetime(1899, 12, 30) + timedelta(minutes=round(number * 1440))).isoformat()
    seconds = number / 1000 if number > 1e11 else number
    return f"{(EPOCH + timedelta(seconds=seconds)).isoformat()}Z" if 1e8 < seconds < 8e9 else ""
