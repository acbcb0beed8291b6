"""A file of observed series: its rows, its times, and its values by the hour."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from tieline.cases.reading.cells import LARGEST, as_numbers, as_texts, header_key, quoted, text_of
from tieline.cases.reading.clock_changes import Jumps, jumps_of
from tieline.cases.reading.draft import Findings, row_name
from tieline.cases.reading.history_columns import unit_of
from tieline.cases.reading.long_form import distinct_cells, first_rows, has_numbers
from tieline.cases.reading.numerals import unusable_cells
from tieline.cases.reading.observed_columns import (
    check_unit,
    edge_flags,
    is_headed_as,
    time_roles,
    units_beside,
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
from tieline.cases.reading.stamps import HOUR
from tieline.cases.reading.steps import hourly_means, row_lengths
from tieline.cases.reading.time_columns import COUNT, STANDARD_TIMES, TimeColumn, find_time_columns
from tieline.cases.reading.timeline import Clock, Timeline
from tieline.common.arrays import Bools, Floats
from tieline.common.errors import InputError, Problem, spelled, suggest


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
    counts_from_midnight: bool  # whether its numbers run on through a clock change, as settlement periods do
    in_standard_time: bool  # whether a header says so
    notes: list[Problem]


@dataclass(frozen=True)
class ObservedSheet:
    """A file whose time columns are known."""

    sheet: Sheet
    times: dict[str, TimeColumn]  # by role
    free: list[int]  # positions of the columns that have no role yet
    named: Mapping[str, int]  # and of those that the user has named
    units: list[str]  # each column's cell in the row of units, or nothing

    @property
    def time_positions(self) -> list[int]:
        return [column.position for column in self.times.values()]

    def check_units(self, positions: Collection[int], *, headed_by_ids: bool = False) -> None:
        """A unit may be in a column's header, under it, or in a column of units."""
        sheet, unstated = self.sheet, []
        for at in positions:
            texts = [self.units[at]] if headed_by_ids else [sheet.headers[at], self.units[at]]
            for text in texts:
                check_unit(text, sheet.headers[at], sheet.file)
            if not any(map(unit_of, texts)):
                unstated.append(sheet.headers[at])
        of_prices = all(is_headed_as(header, "price") and header_key(header) != "value" for header in unstated)
        for at in sorted(set(self.free) - set(positions)) if unstated else ():
            for text in units_beside(sheet, at, of_prices=of_prices):
                check_unit(text, unstated[0], sheet.file)

    def frame(self, positions: Mapping[str, int], found: Findings) -> pd.DataFrame:
        """The time columns, then the column at each name's position."""
        sheet, used = self.sheet, [*self.time_positions, *positions.values()]
        unused = [at for at in range(len(sheet.headers)) if at not in used]
        frame = series_frame(sheet.with_gaps_empty(positions.values()), found, unused)
        for at in positions.values():
            values, empty = as_numbers(frame.iloc[:, at].to_numpy())
            found.problems += unusable_cells(frame, at, ~empty & ~(np.abs(values) <= LARGEST), sheet.file)
        return frame.iloc[:, used].set_axis([*(sheet.headers[at] for at in self.time_positions), *positions], axis=1)

    def times_of(self, frame: pd.DataFrame) -> dict[str, TimeColumn]:
        """Those of a frame that begins with them."""
        times = enumerate(self.times.items())
        return {role: replace(column, cells=frame.iloc[:, at].to_numpy()) for at, (role, column) in times}

    def timeline(self, frame: pd.DataFrame, blank: Bools, found: Findings) -> Timeline:
        sheet = self.sheet
        try:
            line = Clock(self.times_of(frame), frame.index, sheet.file, found.notes, "observed").timeline(blank)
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

    def _telling_apart(self) -> str:
        """The columns of text that may tell apart the rows of one time, and their cells."""
        headers = self.sheet.headers
        cells = {at: distinct_cells(self.sheet, at)[1] for at in self.free if not has_numbers(self.sheet, at)}
        return "; ".join(f"{quoted(headers[at])} has {shown(texts)}" for at, texts in cells.items() if len(texts) > 1)


def open_observed(
    path: Path,
    roles: Collection[str],
    columns: Mapping[str, str],
    where: Mapping[str, str],
    found: Findings,
    prepare: Callable[[Sheet], Sheet] = lambda sheet: sheet,
) -> ObservedSheet:
    known = {header_key(header) for header in (*columns.values(), *where)}
    sheet = read_sheet(path, lambda cell: is_time_header(cell) or header_key(cell) in known, found)
    whole = replace(sheet, headers=[text_of(header) for header in sheet.headers])
    sheet = without_units(whole, found)
    units = ["" if sheet is whole else cells[0].as_py() for cells in whole.columns]
    if not len(sheet.rows):
        raise InputError(Problem("it has no series of numbers", sheet.file, fix="Give it a header and a row per hour."))
    named = named_roles(sheet.headers, columns, roles, sheet.file)
    for header, cell in where.items():
        sheet = _rows_with(sheet, position_of(header, sheet.headers, sheet.file), cell)
    sheet = prepare(sheet)
    sample = first_rows(sheet)
    time_columns = find_time_columns(sample)
    free = [at for at in time_columns.others if at not in named.values()]
    return ObservedSheet(sheet, time_roles(sheet, sample, time_columns, named), free, named, units)


def hourly_series(
    opened: ObservedSheet,
    kind: str,
    frame: pd.DataFrame,
    taken: Mapping[str, list[str]],
    found: Findings,
    *,
    has_row: Bools | None = None,
    added: Collection[str] = (),
) -> Observed:
    """The rows within an hour are averaged, but those of the series in `added` are added up."""
    file = opened.sheet.file
    series = {str(name): as_numbers(cells.to_numpy())[0] for name, cells in frame.iloc[:, len(opened.times) :].items()}
    line = opened.timeline(frame, np.all([np.isnan(values) for values in series.values()], axis=0), found)
    hours = count_hours(line, frame.index, file, found)
    if hours * len(series) > MAX_CELLS:
        found.problems.append(Problem(f"by hour and place, it has more than the limit of {MAX_CELLS:,} cells", file))
    if found.problems:
        raise InputError(*found.problems)
    if not line.has_edge and (row := incomplete_hour(line)) is not None:
        cause = "its hour is incomplete, so the times could be the starts of their intervals or the ends"
        raise InputError(Problem(cause, file, row_name(frame.index[row]), f"Say which with {edge_flags()}."))
    if (amounts := [name for name in series if name in added]) and line.lengths.min() < HOUR:
        cause = f"each row of {shown(amounts)} was read as the amount in its own step, and they were added up instead"
        found.notes.append(Problem(cause, file, fix="If it is a rate, put MW in its header, or give hourly rows."))
        for name in amounts:
            series[name][line.order] *= HOUR / line.lengths
    means = {
        name: _means(values, line, None if has_row is None else has_row[:, at], hours)
        for at, (name, values) in enumerate(series.items())
    }
    time_role = "time" if "count" in line.columns else "end" if line.lead else "start"
    times = {time_role: [column.name for column in line.columns.values()]}
    first_hour, counts_from_one = _first_hour(line)
    return Observed(
        file=file,
        kind=kind,
        values=pd.DataFrame(means, pd.RangeIndex(hours, name="hour")),
        start=line.origin,
        jumps=jumps_of(found.notes),
        first_hour=first_hour,
        on_the_clock="clock" in line.columns,
        counts_from_one=counts_from_one,
        counts_from_midnight=_counts_from_midnight(line),
        in_standard_time=any(column.words & STANDARD_TIMES for column in line.columns.values()),
        notes=[roles_note({**times, **taken}, opened.sheet.headers, file), *found.notes],
    )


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


def _counts_from_midnight(line: Timeline) -> bool:
    column = line.columns.get("count")
    return column is not None and (not column.is_in_hours or "25" in as_texts(column.cells))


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
