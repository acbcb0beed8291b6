"""One table on its way into a case: typed cell by cell, in the user's row order, with what is wrong with it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from tieline.cases.reading.cells import (
    LARGEST,
    Cells,
    Texts,
    as_flags,
    as_numbers,
    as_texts,
    header_key,
    natural_ranks,
    quoted,
    repeats,
)
from tieline.cases.schema import TABLES, Column, Table
from tieline.common.arrays import Bools, Floats
from tieline.common.errors import Problem, suggest

ROW = "row"  # an index with this name holds the rows' places in a file, never ids
SHOWN = 20  # rows listed for one kind of fault in one column
_STR: Any = pd.Series([""], dtype=str).dtype
Wording = str | Callable[[int], str]


@dataclass
class Findings:
    problems: list[Problem] = field(default_factory=list)
    notes: list[Problem] = field(default_factory=list)


def listed(wrong: Bools, problem: Callable[[int], Problem]) -> list[Problem]:
    """A problem for each of the first wrong rows, and a count of the others."""
    rows = np.flatnonzero(wrong)
    problems = [problem(int(row)) for row in rows[:SHOWN]]
    if len(rows) > SHOWN:
        following = problem(int(rows[SHOWN]))
        cause = f"{len(rows) - SHOWN:,} more rows, from this one on, have the same fault"
        problems.append(Problem(cause, following.file, following.place))
    return problems


def row_name(label: object) -> str:
    return label if isinstance(label, str) else f"row {label}"


def column_named(table: Table, header: object) -> Column | None:
    """The column that a header means, whatever its case, spaces and punctuation."""
    return _by_letters(table).get(header_key(header).replace("_", ""))


@cache
def _by_letters(table: Table) -> dict[str, Column]:
    return {column.name.replace("_", ""): column for column in table.columns}


class Draft:
    """`draft[column]` is an array with defaults filled in. A cell that was refused is NaN, or as typed."""

    def __init__(self, table: Table, frame: pd.DataFrame | None, file: str, found: Findings) -> None:
        self.table, self.file, self.found = table, file, found
        self.size = 0 if frame is None else len(frame)
        self.values: dict[str, Cells] = {}
        self.empty: dict[str, Bools] = {}
        self.labels: pd.Index | None = None if frame is None else frame.index
        given = {} if frame is None else self._given_columns(frame)
        first = table.columns[0].name
        self.ids_known = first in given or not (self.size or (frame is None and table.required))
        for column in table.columns:
            self._take(column, given.get(column.name))
        self.ids: Texts = self.values[first]
        if table.keyed and self.size:
            self.refuse(repeats(self.ids) & (self.ids != ""), first, "this id is used twice", "Give each row its own.")

    def __getitem__(self, column: str) -> Cells:
        return self.values[column]

    def refuse(self, wrong: Bools, column: str, cause: Wording, fix: Wording = "") -> None:
        if wrong.any():
            self.found.problems += listed(wrong, lambda row: self._problem(row, column, cause, fix))

    def warn(self, suspect: Bools, column: str, cause: str, fix: str = "") -> None:
        """One note, however many rows it concerns."""
        if count := int(suspect.sum()):
            cause += f" (here and in {count - 1:,} more)" if count > 1 else ""
            self.found.notes.append(self._problem(int(suspect.argmax()), column, cause, fix))

    def fill(self, column: str, where: Bools, value: Cells | float | str) -> None:
        self.values[column] = np.where(where, value, self[column]).astype(self[column].dtype)

    def keep(self, rows: Bools) -> None:
        """Drop the other rows. Nothing can be refused after this."""
        self.values = {name: values[rows] for name, values in self.values.items()}

    def frame(self) -> pd.DataFrame:
        """The checked table, in an order that does not depend on the input's."""
        if not self.size:
            return empty_frame(self.table.name).copy()
        keys = list(self.values.values())[: 1 if self.table.keyed else None]
        order = np.lexsort([natural_ranks(key) if key.dtype == object else key for key in reversed(keys)])
        return _frame(self.table, {name: values[order] for name, values in self.values.items()})

    def _problem(self, row: int, column: str, cause: Wording, fix: Wording) -> Problem:
        first = self.table.columns[0].name
        name = self.values[first][row] if first in self.values else ""
        place = [] if self.labels is None else [row_name(self.labels[row])]
        place += [f"{first} {quoted(name)}"] if name else []
        place += [f"column {column}"] if column else []
        cause, fix = (words if isinstance(words, str) else words(row) for words in (cause, fix))
        return Problem(cause, self.file, ", ".join(place), fix)

    def _given_columns(self, frame: pd.DataFrame) -> dict[str, Cells]:
        names = [column.name for column in self.table.columns]
        given: dict[str, Cells] = {}
        unknown = []
        for header, series in frame.items():
            column = column_named(self.table, header)
            if column is None:
                unknown.append(header)
            elif column.name in given:
                self.found.problems.append(Problem("it appears twice", self.file, f"column {header}", "Remove one."))
            else:
                given[column.name] = series.to_numpy()
        index = frame.index
        for level, header in enumerate(index.names):
            if (name := header_key(header)) in names and name not in given:
                given[name], self.labels = index.get_level_values(level).to_numpy(), None
        # pandas' own numbering is taken for the ids only if no unknown column could be meant to hold them.
        numbering = index.name == ROW or index.nlevels > 1 or (unknown and index.equals(pd.RangeIndex(len(index))))
        if self.table.keyed and names[0] not in given and self.labels is not None and not numbering:
            given[names[0]], self.labels = index.to_numpy(), None
        for header in unknown:
            fix = suggest(header_key(header), [name for name in names if name not in given])
            self.found.notes.append(Problem("unknown column, ignored", self.file, f"column {quoted(header)}", fix))
        for column in self.table.columns:
            if column.default is None and column.name not in given and self.size:
                fix = f"Add it ({column.meaning})."
                fix += f" Unknown columns here: {', '.join(map(quoted, unknown[:8]))}." if unknown else ""
                self.found.problems.append(Problem("it is missing", self.file, f"column {column.name}", fix))
        return given

    def _take(self, column: Column, cells: Cells | None) -> None:
        name, default = column.name, column.default
        blank = default if default is not None else "" if column.kind == "text" else np.nan
        dtype = {"text": object, "number": np.float64, "flag": np.bool_}[column.kind]
        if cells is None or not self.size:
            self.values[name], self.empty[name] = np.full(self.size, blank, dtype), np.ones(self.size, np.bool_)
            return
        values: Cells
        if column.kind == "text":
            values = as_texts(cells)
            empty = values == ""
            if column.choices:
                values = np.array([header_key(text).replace("_", "-") for text in values], dtype=object)
                wrong = ~empty & ~np.isin(values, column.choices)
                fix = f"Choose from: {', '.join(column.choices)}."
                self.refuse(wrong, name, lambda row: f"{quoted(cells[row])} is not a choice", fix)
        elif column.kind == "flag":
            values, empty = as_flags(cells)
            wrong = np.isnan(values) & ~empty
            self.refuse(
                wrong, name, lambda row: f"{quoted(cells[row])} is neither true nor false", "Write true or false."
            )
        else:
            values, empty = as_numbers(cells)
            fix = "Write it like 1234.5, with no unit" + ("." if default is None else ", or leave it empty.")
            self.refuse(np.isnan(values) & ~empty, name, lambda row: f"{quoted(cells[row])} is not a number", fix)
            values = self._within_range(column, values)
        self.values[name], self.empty[name] = np.where(empty, blank, values).astype(dtype), empty
        if default is None:
            self.refuse(empty, name, "it has no value", f"Fill it in ({column.meaning}).")

    def _within_range(self, column: Column, values: Floats) -> Floats:
        if isinstance(column.default, float) and np.isinf(column.default):  # other tools write 1e20 for no limit
            unlimited = values * np.sign(column.default) > LARGEST
            return np.where(unlimited, column.default, self._bounded(column, np.where(unlimited, 0.0, values)))
        return self._bounded(column, values)

    def _bounded(self, column: Column, values: Floats) -> Floats:
        least, most = max(column.least, -LARGEST), min(column.most, LARGEST)
        low, high = values < least, values > most
        self.refuse(low, column.name, lambda row: f"{values[row]:g} is too low", f"The least is {least:g}.")
        self.refuse(high, column.name, lambda row: f"{values[row]:g} is too high", f"The most is {most:g}.")
        return np.where(low | high, np.nan, values + 0.0)  # adding zero turns -0.0 into 0.0


def _frame(table: Table, values: dict[str, Cells]) -> pd.DataFrame:
    columns = {name: _text_array(cells) if cells.dtype == object else cells for name, cells in values.items()}
    first = table.columns[0].name
    return pd.DataFrame(columns, index=pd.Index(columns.pop(first), name=first) if table.keyed else None)


def _text_array(cells: Cells) -> Any:
    """Whatever `str` means to this pandas: objects in version 2, its own type from version 3."""
    return cells if np.dtype(object) == _STR else pd.array(cells, dtype=_STR)


@cache
def empty_frame(name: str) -> pd.DataFrame:
    return _frame(TABLES[name], Draft(TABLES[name], None, name, Findings()).values)
