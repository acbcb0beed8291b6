"""Observed series as operators publish them, as a row for each hour and a column for each place."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from tieline.cases.reading.cells import LARGEST, as_numbers, as_texts, header_key, quoted, text_of
from tieline.cases.reading.clock_changes import Jumps, jumps_of
from tieline.cases.reading.draft import Findings, row_name
from tieline.cases.reading.long_form import distinct_cells, first_rows, has_numbers, is_place_header, widened
from tieline.cases.reading.numerals import unusable_cells
from tieline.cases.reading.observed_columns import (
    Places,
    check_unit,
    edge_flags,
    ids_named,
    is_headed_as,
    kind_named,
    place_column,
    time_roles,
    value_column,
)
from tieline.cases.reading.profiles import (
    count_hours,
    incomplete_hour,
    is_time_header,
    read_sheet,
    series_frame,
    without_units,
)
from tieline.cases.reading.roles import named_roles, position_of, roles_note, shown
from tieline.cases.reading.sheet import MAX_CELLS, Sheet
from tieline.cases.reading.steps import hourly_means, row_lengths
from tieline.cases.reading.time_columns import COUNT, TimeColumn, find_time_columns
from tieline.cases.reading.timeline import Clock, Timeline
from tieline.common.arrays import Bools, Floats
from tieline.common.errors import InputError, Problem, argument, spelled, suggest

ALL_ZONES = "all zones"
ROLES = ("start", "end", "place", "value")


@dataclass(frozen=True)
class Observed:
    file: str
    kind: str  # of its places
    values: pd.DataFrame  # a row for each hour from the first to the last, and a column for each id. NaN is a gap
    start: pd.Timestamp | None  # the time of the first row, if there are dates
    jumps: Jumps  # its clock changes
    first_hour: int | None  # without dates: the first row's hour from 0, if the file numbers or times it
    on_the_clock: bool  # whether that is an hour of the day
    counts_from_one: bool  # whether hour number 1 was taken for hour 0, with nothing in the header to say so
    notes: list[Problem]


@dataclass(frozen=True)
class _Table:
    """A row for each time."""

    kind: str
    frame: pd.DataFrame  # the time columns, then a column for each place
    taken: dict[str, list[str]]  # the headers by role, but for the times
    has_row: Bools | None = None  # by time and place, if each place has rows of its own


def read_observed(
    path: Path, kinds: Mapping[str, Places], columns: Mapping[str, str], where: Mapping[str, str], place: str | None
) -> Observed:
    """The series of those places, of one of the `kinds`, that the file names.

    `columns` gives the header for a role, `where` the cell that a row must have under a header, and `place` the id that
    a lone series is of.
    """
    found, known = Findings(), {header_key(header) for header in (*columns.values(), *where)}
    sheet = read_sheet(path, lambda cell: is_time_header(cell) or header_key(cell) in known, found)
    sheet = without_units(replace(sheet, headers=[text_of(header) for header in sheet.headers]), found)
    file = sheet.file
    if not len(sheet.rows):
        raise InputError(Problem("it has no series of numbers", file, fix="Give it a header and a row per hour."))
    named = named_roles(sheet.headers, columns, ROLES, file)
    for header, cell in where.items():
        sheet = _rows_with(sheet, position_of(header, sheet.headers, file), cell)
    sample = first_rows(sheet)
    time_columns = find_time_columns(sample)
    times = time_roles(sheet, sample, time_columns, named)
    free = [at for at in time_columns.others if at not in named.values()]
    reader = _Reader(sheet, [column.position for column in times.values()], free, named, kinds, found)
    table = reader.table(place)
    if found.problems:
        raise InputError(*found.problems)

    frame = table.frame
    times = {role: replace(one, cells=frame.iloc[:, at].to_numpy()) for at, (role, one) in enumerate(times.items())}
    series = {str(name): as_numbers(cells.to_numpy())[0] for name, cells in frame.iloc[:, len(times) :].items()}
    blank = np.all([np.isnan(values) for values in series.values()], axis=0)
    line = reader.timeline(times, frame.index, blank)
    hours = count_hours(line, frame.index, file, found)
    if hours * len(series) > MAX_CELLS:
        found.problems.append(Problem(f"by hour and place, it has more than the limit of {MAX_CELLS:,} cells", file))
    if found.problems:
        raise InputError(*found.problems)
    if not line.has_edge and (row := incomplete_hour(line)) is not None:
        cause = "its hour is incomplete, so the times could be the starts of their intervals or the ends"
        raise InputError(Problem(cause, file, row_name(frame.index[row]), f"Say which with {edge_flags()}."))
    means = {
        name: _means(values, line, None if table.has_row is None else table.has_row[:, at], hours)
        for at, (name, values) in enumerate(series.items())
    }
    time_role = "time" if "count" in line.columns else "end" if line.lead else "start"
    taken = {time_role: [column.name for column in line.columns.values()]} | table.taken
    first_hour, counts_from_one = _first_hour(line)
    return Observed(
        file=file,
        kind=table.kind,
        values=pd.DataFrame(means, pd.RangeIndex(hours, name="hour")),
        start=line.origin,
        jumps=jumps_of(found.notes),
        first_hour=first_hour,
        on_the_clock="clock" in line.columns,
        counts_from_one=counts_from_one,
        notes=[roles_note(taken, sheet.headers, file), *found.notes],
    )


@dataclass(frozen=True)
class _Reader:
    sheet: Sheet
    times: list[int]  # positions of the time columns
    free: list[int]  # and of those that have no role yet
    named: Mapping[str, int]
    kinds: Mapping[str, Places]
    found: Findings

    def table(self, place: str | None) -> _Table:
        sheet = self.sheet
        if place is not None:
            return self._lone(place)
        if not self.named.keys() & {"place", "value"}:
            headers = [sheet.headers[at] for at in self.free]
            if kind := kind_named(headers, self.kinds, sheet.file):
                return self._wide(kind, ids_named(headers, self.kinds[kind].ids))
        at = self.named["place"] if "place" in self.named else place_column(sheet, self.free, self.kinds)
        if at is not None:
            return self._long(at)
        # A column of places that the case lacks may mean that the price is not the whole system's.
        places = [at for at in self.free if is_place_header(sheet.headers[at])]
        is_price = "value" in self.named or any(is_headed_as(sheet.headers[at], "price") for at in self._numeric)
        if places or not is_price or "zone" not in self.kinds:
            raise self._no_place(places[0] if places else None)
        table = self._lone(ALL_ZONES)
        cause = "it names no place, so its price is set beside the mean of all zones, weighted by demand"
        self.found.notes.append(Problem(cause, sheet.file, fix=f"For one place, give {argument('place')}."))
        return table

    def timeline(self, times: dict[str, TimeColumn], labels: pd.Index, blank: Bools) -> Timeline:
        sheet = self.sheet
        try:
            line = Clock(times, labels, sheet.file, self.found.notes, "observed").timeline(blank)
        except InputError as error:
            repeats = [problem for problem in error.problems if "is also that of" in problem.cause]
            if not repeats or not (labelled := self._telling_apart()):
                raise
            flag = spelled(python="where={HEADER: CELL}", shell="--where HEADER=CELL")
            fix = f"If the rows are of several series, pick one with {flag}: {labelled}."
            raise InputError(replace(repeats[0], fix=fix)) from None
        used = [column.position for column in line.columns.values()]
        for at in (self.named[edge] for edge in ("start", "end") if edge in self.named):
            if at not in used:
                cause, fix = "other columns give the whole time without it", "Name the one that has the date."
                raise InputError(Problem(cause, sheet.file, f"column {sheet.headers[at]}", fix))
        return line

    @cached_property
    def _numeric(self) -> list[int]:
        return [at for at in self.free if has_numbers(self.sheet, at)]

    def _value(self, kind: str) -> int:
        if "value" in self.named:
            return self.named["value"]
        return value_column(self.sheet, self._numeric, self.kinds[kind].quantity)

    def _wide(self, kind: str, ids: Mapping[str, str]) -> _Table:
        """A column for each place. Of two spellings of one id, the exact one is taken."""
        headers, positions = self.sheet.headers, {}
        for at in self.free:
            one = ids.get(headers[at])
            if one is None or (one != headers[at] and one in ids):
                continue
            if one in positions:
                raise InputError(Problem("it appears twice", self.sheet.file, f"column {one}", "Remove or rename one."))
            positions[one] = at
        return _Table(kind, self._frame(positions), {"values": [headers[at] for at in positions.values()]})

    def _lone(self, place: str) -> _Table:
        file = self.sheet.file
        kind = "zone" if place == ALL_ZONES and "zone" in self.kinds else kind_named([place], self.kinds, file)
        if kind is None:
            fix = suggest(place, [one for places in self.kinds.values() for one in places.ids])
            raise InputError(Problem(f"the results have no place {quoted(place)}", place=argument("place"), fix=fix))
        is_alone = "value" not in self.named and len(self._numeric) == 1
        at = self._numeric[0] if is_alone else self._value(kind)
        check_unit(self.sheet.headers[at], file)
        one = ids_named([place], self.kinds[kind].ids).get(place, place)
        return _Table(kind, self._frame({one: at}), {"value": [self.sheet.headers[at]]})

    def _long(self, place: int) -> _Table:
        sheet = self.sheet
        codes, names = distinct_cells(sheet, place)
        if (kind := kind_named(names, self.kinds, sheet.file)) is None:
            raise self._no_place(place)
        if not self.times:
            raise InputError(Problem("it has no column of times", sheet.file, fix=f"Name it with {edge_flags()}."))
        value = self._value(kind)
        check_unit(sheet.headers[value], sheet.file)
        id_of = ids_named(names, self.kinds[kind].ids)
        if others := [name for name in names if name not in id_of]:
            cause = f"these name no {kind} of the case, and their rows are left out: {shown(others)}"
            self.found.notes.append(Problem(cause, sheet.file, f"column {sheet.headers[place]}"))
        ids = list(dict.fromkeys(id_of.values()))
        places = pd.Index(ids).get_indexer(pd.Index([id_of.get(name, "") for name in names]))[codes]
        rows = np.flatnonzero(places >= 0)
        kept = sheet.with_columns([*self.times, value]).with_rows(rows)
        frame, has_row = widened(kept, range(len(self.times)), places[rows], ids, [len(self.times)], self.found)
        return _Table(kind, frame, {"place": [sheet.headers[place]], "value": [sheet.headers[value]]}, has_row)

    def _frame(self, positions: Mapping[str, int]) -> pd.DataFrame:
        """The time columns, then the column at each id's position."""
        used = [*self.times, *positions.values()]
        unused = [at for at in range(len(self.sheet.headers)) if at not in used]
        frame = series_frame(self.sheet.with_gaps_empty(positions.values()), self.found, unused)
        for at in positions.values():
            values, empty = as_numbers(frame.iloc[:, at].to_numpy())
            self.found.problems += unusable_cells(frame, at, ~empty & ~(np.abs(values) <= LARGEST), self.sheet.file)
        return frame.iloc[:, used].set_axis([*(self.sheet.headers[at] for at in self.times), *positions], axis=1)

    def _no_place(self, at: int | None) -> InputError:
        known = "; ".join(f"{kind} {shown(places.ids)}" for kind, places in self.kinds.items()) or "none"
        cause = "none of its columns is named as a place in the results"
        if at is not None:
            cause += f", nor is any in column {self.sheet.headers[at]}: {shown(distinct_cells(self.sheet, at)[1])}"
        fix = f"They have: {known}. For a lone series, say which it is with {argument('place')}."
        return InputError(Problem(cause, self.sheet.file, fix=fix))

    def _telling_apart(self) -> str:
        """The columns of text that may tell apart the rows of one time, and their cells."""
        headers = self.sheet.headers
        cells = {at: distinct_cells(self.sheet, at)[1] for at in self.free if not has_numbers(self.sheet, at)}
        return "; ".join(f"{quoted(headers[at])} has {shown(texts)}" for at, texts in cells.items() if len(texts) > 1)


def _rows_with(sheet: Sheet, position: int, cell: str) -> Sheet:
    codes, texts = distinct_cells(sheet, position)
    if (text := text_of(cell)) not in texts:
        place = f"column {sheet.headers[position]}"
        raise InputError(Problem(f"no row has {quoted(text)}", sheet.file, place, suggest(text, texts)))
    return sheet.with_rows(np.flatnonzero(codes == texts.index(text)))


def _means(values: Floats, line: Timeline, has_row: Bools | None, hours: int) -> Floats:
    """A place that has rows of its own may have a step of its own."""
    if has_row is None or has_row.all():
        return hourly_means(values[line.order], line.seconds, line.lengths, hours)
    own, ending = has_row[line.order], line.lead > 0
    times = (line.seconds + line.lengths * ending)[own]
    lengths = row_lengths(times, line.step, ending=ending)
    return hourly_means(values[line.order][own], times - lengths * ending, lengths, hours)


def _first_hour(line: Timeline) -> tuple[int | None, bool]:
    """Without dates: the first hour from 0, and whether the numbers were taken to count from 1."""
    column = line.columns.get("clock") or line.columns.get("count")
    if column is None or line.origin is not None:
        return None, False
    if "clock" in line.columns:
        return line.first_hour, False
    if column.is_ending or column.is_starting:
        return line.first_hour - column.is_ending, False
    from_one = min(int(match[1]) for text in as_texts(column.cells) if (match := COUNT.fullmatch(text))) == 1
    return line.first_hour - from_one, from_one
