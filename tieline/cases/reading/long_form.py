"""A table with a row for each place and time, as one with a column for each place."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from tieline.cases.reading.cells import LARGEST, as_numbers, header_key, text_of
from tieline.cases.reading.draft import Findings
from tieline.cases.reading.numerals import sheet_frame, unusable_cells
from tieline.cases.reading.roles import roles_note
from tieline.cases.reading.sheet import MAX_CELLS, Sheet
from tieline.cases.reading.time_columns import TimeColumns, find_time_columns, time_words
from tieline.common.arrays import Bools, Floats, Ints
from tieline.common.errors import InputError, Problem

_SAMPLE = 200
_NUMBER = r"^[^\pL\d]*\d[^\pL:/]*([eE][-+]?\d+)?$"  # with any sign, marks or currency symbol
_PLACE = re.compile(
    r"(zone|area|region|bus|node|location|point|hub|interface|branch|line|place|site|profile|series)(id|name|code|no)?$"
    r"|^(name|id|ptid)$"
)


def is_place_header(header: str) -> bool:
    return bool(_PLACE.search(header_key(header).replace("_", "")))


def first_rows(sheet: Sheet) -> pd.DataFrame:
    """Enough to find the time columns. Only the first column, and those headed as times, can have them as numbers."""
    sample = sheet.with_rows(np.arange(min(len(sheet.rows), _SAMPLE)))
    numbers = [at for at, header in enumerate(sheet.headers) if at == 0 or time_words(header)]
    return sheet_frame(sample, numbers, (), Findings())


def has_numbers(sheet: Sheet, position: int) -> bool:
    """Whether any cell is written as a number. A series may begin with a long gap."""
    return bool(pc.any(pc.match_substring_regex(sheet.columns[position], _NUMBER)).as_py())


def distinct_cells(sheet: Sheet, position: int) -> tuple[Ints, list[str]]:
    """Which of a column's distinct texts each row has, and those texts."""
    encoded = sheet.columns[position].dictionary_encode()
    codes, texts = pd.factorize(np.array([text_of(cell) for cell in encoded.dictionary.to_pylist()], dtype=object))
    return codes[encoded.indices.to_numpy()], list(texts)


def long_profiles(sheet: Sheet, found: Findings) -> pd.DataFrame | None:
    """A column for each place and column of values, if the sheet has a row for each place and time."""
    columns = find_time_columns(first_rows(sheet))
    times = [column.position for column in columns.by_role.values()]
    if (place := _place_column(sheet, columns)) is None:
        return None
    places, names = distinct_cells(sheet, place)
    if "" in names:
        row = sheet.rows[np.argmax(places == names.index(""))]
        raise InputError(Problem("it names no place", sheet.file, f"row {row}, column {sheet.headers[place]}"))
    values = [
        at
        for at in columns.others
        if at != place
        and has_numbers(sheet, at)
        and not (is_place_header(sheet.headers[at]) and _count(_groups(sheet, [place, at])) == len(names))
    ]
    frame, _ = widened(sheet, times, places, names, values, found)
    taken = {"time": times, "place": [place], "values": values}
    headers = {role: [sheet.headers[at] for at in positions] for role, positions in taken.items()}
    found.notes.append(roles_note(headers, sheet.headers, sheet.file))
    return frame


def widened(
    sheet: Sheet, times: Sequence[int], places: Ints, names: Sequence[str], values: Sequence[int], found: Findings
) -> tuple[pd.DataFrame, Bools]:
    """The columns at `times`, then a series for each place; and by time and place, whether there was a row.

    `places` has each row's position in `names`. With several columns of `values`, a series is named by its place and
    its column. A time has the number of its first row.
    """
    written = _groups(sheet, times)
    by_time_and_place = pd.Series(written).groupby(written * len(names) + places, sort=False)
    # A time that a place repeats is another time, as when the clocks go back.
    repeat, count = by_time_and_place.cumcount().to_numpy(), by_time_and_place.transform("size").to_numpy()
    time_of = pd.factorize(repeat * len(written) + written)[0]
    # If a place has fewer rows for that time than another, it is not known which of them it lacks.
    known = count == pd.Series(count).groupby(written).transform("max").to_numpy()
    firsts = np.unique(time_of, return_index=True)[1]
    if len(firsts) * len(names) * len(values) > MAX_CELLS:
        raise InputError(Problem(f"by time and place, it has more than the limit of {MAX_CELLS:,} cells", sheet.file))
    frames = [sheet_frame(sheet.with_columns(times).with_rows(firsts), range(len(times)), (), found)]
    for at, numbers in zip(values, _numbers(sheet.with_columns(values), found), strict=True):
        table = np.full((len(firsts), len(names)), np.nan)
        table[time_of[known], places[known]] = numbers[known]
        headers = [name if len(values) == 1 else f"{name} {sheet.headers[at]}" for name in names]
        frames.append(pd.DataFrame(table, frames[0].index, headers, copy=False))
    has_row = np.zeros((len(firsts), len(names)), dtype=np.bool_)
    has_row[time_of, places] = True
    return pd.concat(frames, axis=1), has_row


def _place_column(sheet: Sheet, columns: TimeColumns) -> int | None:
    """The column that best tells apart the rows of one time. A name is preferred to a number."""
    times = [column.position for column in columns.by_role.values()]
    written, scores = _groups(sheet, times), {}
    if not times or 4 * _count(written) > 3 * len(written):  # so few repeats are a clock change, or a fault
        return None
    # Without dates, hours repeat from day to day, and a column of text may name the day.
    candidates = [
        at
        for at in columns.others
        if is_place_header(sheet.headers[at]) or (columns.are_dated and not has_numbers(sheet, at))
    ]
    for at in candidates:
        places, names = distinct_cells(sheet, at)
        pairs = len(pd.unique(written * len(names) + places))
        if pairs > _count(written) and 2 * pairs >= _count(written) * len(names):  # most places have most times
            scores[at] = (pairs, not has_numbers(sheet, at))
    return max(scores, key=scores.__getitem__, default=None)


def _groups(sheet: Sheet, positions: Sequence[int]) -> Ints:
    """A number from 0 for each row, which it shares with the rows that are the same in these columns."""
    groups = np.zeros(len(sheet.rows), dtype=np.intp)
    for at in positions:
        codes, texts = distinct_cells(sheet, at)
        groups = pd.factorize(groups * len(texts) + codes)[0]
    return groups


def _count(groups: Ints) -> int:
    return int(groups.max(initial=-1)) + 1


def _numbers(sheet: Sheet, found: Findings) -> list[Floats]:
    """They are checked before the rows are moved, so that an error names the cell's own row."""
    everything = range(len(sheet.headers))
    frame, columns = sheet_frame(sheet.with_gaps_empty(everything), everything, everything, found), []
    for at in everything:
        numbers, empty = as_numbers(frame.iloc[:, at].to_numpy())
        if problems := unusable_cells(frame, at, ~empty & ~(np.abs(numbers) <= LARGEST), sheet.file):
            raise InputError(*found.problems, *problems)
        columns.append(numbers)
    return columns
