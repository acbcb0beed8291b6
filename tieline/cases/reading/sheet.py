"""The one table reader: finds the delimiter and the header, and keeps every cell as it was typed."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tieline.cases.reading.cells import quoted
from tieline.cases.reading.draft import SHOWN, Findings
from tieline.cases.reading.text import read_noted_text
from tieline.common.arrays import Ints
from tieline.common.errors import InputError, Problem

Row = tuple[int, list[str]]  # its number as the user sees it, and its cells
Known = Callable[[str], bool]  # whether a cell is a header that the caller expects

MAX_CELLS = 100_000_000
MAX_COLUMNS = 100_000
_SAMPLE = 200  # the header is among this many first rows
_BATCH_CELLS = 50_000  # only so many cells are Python strings at a time
_VALUE = re.compile(r"[-+\u2212$€£(]*[.,]?\d[-+\d.,:/%)eETZ ]*([AaPp][Mm])?|.*\d:\d\d.*")
_HOLE = re.compile(r"na|n/a|nan|null|none|[-+]?inf|#.*|\W*", re.IGNORECASE)
_GAP = r"(?i)^(-+|\x{2013}|\x{2014}|n/e|#n/a)$"  # besides the words that every column of numbers takes for empty
_RISKY = "[-=+@#`']"  # a spreadsheet would run the first four as a formula


@dataclass(frozen=True)
class Sheet:
    file: str
    headers: list[str]
    columns: list[pa.Array]  # of trimmed text
    rows: Ints
    header_row: int
    point_is_usual: bool  # false for semicolons and tabs, which come from places with either decimal mark

    def without_first_row(self) -> "Sheet":
        columns = [cells[1:] for cells in self.columns]
        return replace(self, columns=columns, rows=self.rows[1:], header_row=int(self.rows[0]))

    def with_rows(self, positions: Ints) -> "Sheet":
        return replace(self, columns=[cells.take(positions) for cells in self.columns], rows=self.rows[positions])

    def with_columns(self, positions: Sequence[int]) -> "Sheet":
        headers, columns = [self.headers[at] for at in positions], [self.columns[at] for at in positions]
        return replace(self, headers=headers, columns=columns)

    def with_gaps_empty(self, positions: Collection[int]) -> "Sheet":
        """Without the marks that operators print for a missing value, in these columns."""
        columns = list(self.columns)
        for at in positions:
            columns[at] = pc.if_else(pc.match_substring_regex(columns[at], _GAP), "", columns[at])
        return replace(self, columns=columns)


def guarded(text: str) -> str:
    """Text that a spreadsheet will not run. The reader takes the apostrophe off again."""
    return f"'{text}" if re.match(_RISKY, text) else text


def read_csv(path: Path, known: Known, found: Findings) -> Sheet:
    text, notes = read_noted_text(path)
    found.notes += notes
    samples = {mark: list(islice(_content(_split(text, mark, str(path), strict=False)), _SAMPLE)) for mark in "\t;|,"}
    delimiter = max(samples, key=lambda mark: _fit(samples[mark], known))
    rows = _split(text, delimiter, str(path), strict=True)
    return make_sheet(rows, str(path), known, found, point_is_usual=delimiter == ",")


def make_sheet(rows: Iterable[Row], file: str, known: Known, found: Findings, *, point_is_usual: bool) -> Sheet:
    """The table in some rows, without the title above it, empty rows and empty columns that have no name."""
    content = _content(rows)
    sample = list(islice(content, _SAMPLE))
    if not sample:
        return Sheet(file, [], [], np.zeros(0, dtype=np.intp), 0, point_is_usual)
    position = _header_position(sample, known)
    if position is None:
        fix = "Add a first row that names the columns."
        raise InputError(Problem("there is no header above the values", file, f"row {sample[0][0]}", fix))
    header_row, header = sample[position]
    if len(header) > MAX_COLUMNS:
        raise InputError(Problem(f"it has more than the limit of {MAX_COLUMNS:,} columns", file))
    if position and not any(known(cell.strip()) for cell in header):
        cause = f"it was taken as the header, starting with {quoted(_filled(header)[0])}, and the rows above as a title"
        found.notes.append(Problem(cause, file, f"row {header_row}"))
    body = _aligned(chain(sample[position + 1 :], content), header, file, found)
    numbers: list[int] = []
    batches, batch = [], []
    for number, row in body:  # rows are not kept as lists, which would keep the garbage collector busy
        numbers.append(number)
        batch += row
        if len(numbers) * len(header) > MAX_CELLS:
            raise InputError(Problem(f"it has more than the limit of {MAX_CELLS:,} cells", file))
        if len(batch) >= _BATCH_CELLS:
            batches.append(_trimmed(batch))
            batch = []
    headers, columns = [], []
    cells = pa.concat_arrays([*batches, _trimmed(batch)])
    batches.clear()
    for place, name in enumerate(_trimmed(header).to_pylist()):
        column = cells.take(np.arange(place, len(cells), len(header)))
        if name or pc.any(pc.not_equal(column, "")).as_py():
            headers.append(name)
            columns.append(column)
    return Sheet(
        file, headers, columns, np.array(numbers, dtype=np.intp), header_row, point_is_usual or len(header) == 1
    )


def _split(text: str, delimiter: str, file: str, *, strict: bool) -> Iterator[Row]:
    """Rows numbered by the line they start on. Unless `strict`, a fault just ends them."""
    ended = False

    def lines() -> Iterator[str]:
        nonlocal ended
        for line in re.finditer(r".+\n?|\n", text):
            yield "\n" if line[0].startswith(("# ", "```")) else line[0]  # a comment or a fence
        ended = True

    reader = csv.reader(lines(), delimiter=delimiter, skipinitialspace=True)
    number, fix = 1, "Look for a quotation mark that is never closed."
    try:
        for cells in reader:
            # Two stray quotes would make one cell of all the rows between them.
            swallowed = reader.line_num > number and any(
                cell.count(delimiter) >= len(cells) - 1 > 0 and "\n" in cell for cell in cells
            )
            if strict and (ended or swallowed):
                raise InputError(Problem("a quoted cell runs on over the next rows", file, f"row {number}", fix))
            yield number, cells
            number = reader.line_num + 1
    except csv.Error:
        if strict:
            raise InputError(Problem("a cell is too long", file, f"row {number}", fix)) from None


def _content(rows: Iterable[Row]) -> Iterator[Row]:
    return (row for row in rows if any(map(str.strip, row[1])))


def _filled(cells: list[str]) -> list[str]:
    return [cell.strip() for cell in cells if cell.strip()]


def _header_position(sample: list[Row], known: Known) -> int | None:
    """The row with the most expected names or, if there are none, the row above the first values."""
    rows = [_filled(cells[:500]) for _, cells in sample]
    usual = Counter(map(len, reversed(rows))).most_common(1)[0][0]
    names = [[cell for cell in cells if len(cell) < 100 and not _VALUE.fullmatch(cell)] for cells in rows]
    scores = [
        (sum(map(known, words)), min(len(cells), usual), len(words)) for cells, words in zip(rows, names, strict=True)
    ]
    values = (at for at, cells in enumerate(rows) if len(cells) >= usual and 2 * len(names[at]) <= len(cells))
    first_values = next((at for at in values if not scores[at][0]), None)
    best = max(range(len(rows)), key=scores.__getitem__)
    # A title such as "Hour" or "Load" is narrower than the table, and is not the last row above the values.
    if scores[best][0] > 1 or (scores[best][0] and scores[best][1] >= min(usual, 2)):
        return best
    if first_values is None:
        return best if scores[best][0] else 0
    # The first rows of values may have holes, and must not pass for the header.
    return next((at for at in reversed(range(first_values)) if not all(map(_HOLE.fullmatch, names[at]))), None)


def _fit(sample: list[Row], known: Known) -> tuple[bool, int, bool]:
    """How well a delimiter splits a file: into expected names, and into rows as wide as the header."""
    position = _header_position(sample, known) if sample else None
    if position is None:
        return False, 0, False
    header = sample[position][1]
    usual = Counter(len(cells) for _, cells in reversed(sample[position:])).most_common(1)[0][0]
    expected = sum(known(cell.strip()) for cell in header[:500] if len(cell) < 100)
    return expected > 0 and len(header) > 1, expected, len(header) == usual > 1


def _aligned(rows: Iterable[Row], header: list[str], file: str, found: Findings) -> Iterator[Row]:
    """Rows as wide as the header."""
    width, named = len(header), max(place for place, cell in enumerate(header, 1) if cell.strip())
    short, long = [], []
    for number, cells in rows:
        if len(cells) != width:
            if extra := _filled(cells[width:]):
                long.append((number, extra[0]))
            elif len(cells) < named:
                short.append(number)
            cells = (cells + [""] * width)[:width]
        if cells != header or named == 1:  # files that were joined repeat their header
            yield number, cells
    if long:
        fix = "Name its column. If a comma is part of a number or a name, put that cell in quotation marks."
        problems = [
            Problem(f"{quoted(cell)} lies beyond the header's last column", file, f"row {number}", fix)
            for number, cell in long[:SHOWN]
        ]
        more = [Problem(f"{len(long) - SHOWN:,} more rows have the same fault", file)] if len(long) > SHOWN else []
        raise InputError(*problems, *more)
    if short:
        cause = f"{len(short):,} row(s), from this one on, end before the last column; the rest was read as empty"
        found.notes.append(Problem(cause, file, f"row {short[0]}"))


def _trimmed(cells: list[str]) -> pa.Array:
    texts = pc.utf8_trim_whitespace(pa.array(cells, pa.string()))
    if pc.any(pc.starts_with(texts, "'")).as_py():
        return pc.replace_substring_regex(texts, f"^'({_RISKY})", r"\1")
    return texts
