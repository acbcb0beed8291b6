"""A MATPOWER file's matrices, with named columns and the line that each row came from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from tieline.cases.formats.matpower.statements import INDEX_HELPERS, Field
from tieline.cases.reading.draft import ROW, listed
from tieline.common.arrays import Bools, Floats, Ints
from tieline.common.errors import InputError, Problem

_DCLINE = {"F_BUS": 1, "T_BUS": 2, "BR_STATUS": 3, "PF": 4, "PMIN": 10, "PMAX": 11, "LOSS0": 16, "LOSS1": 17}

# The column numbers of each matrix, and how many columns it must have.
_LAYOUTS = {
    "bus": (INDEX_HELPERS["idx_bus"], 13),
    "gen": (INDEX_HELPERS["idx_gen"], 10),
    "branch": (INDEX_HELPERS["idx_brch"], 11),
    "gencost": (INDEX_HELPERS["idx_cost"], 4),
    "dcline": (_DCLINE, 11),
}
_MAY_BE_INFINITE = {"QMAX", "QMIN", "PMAX", "PMIN", "RATE_A", "RATE_C", "VMAX", "ANGMIN", "ANGMAX"}


@dataclass(frozen=True)
class Matrix:
    name: str
    file: str
    values: Floats
    lines: Ints

    @classmethod
    def of(cls, fields: dict[str, Field], name: str, file: str) -> "Matrix":
        """An absent matrix has no rows."""
        field, width = fields.get(name), _LAYOUTS[name][1]
        if field is None or (isinstance(field.value, np.ndarray) and not field.value.size):
            return cls(name, file, np.empty((0, width)), np.empty(0, dtype=np.intp))
        if not isinstance(field.value, np.ndarray) or field.value.shape[1] < width:
            raise InputError(
                Problem(f"mpc.{name} needs at least {width} columns of numbers", file, f"line {field.line}")
            )
        return cls(name, file, field.value, field.row_lines)

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, column: str) -> Floats:
        """A column that the matrix stops short of is zero."""
        number = _LAYOUTS[self.name][0][column]
        values = self.values[:, number - 1] if number <= self.values.shape[1] else np.zeros(len(self))
        self.refuse(np.isnan(values), f"{column} is not a number")
        if column not in _MAY_BE_INFINITE:
            self.refuse(np.isinf(values), f"{column} is infinite")
        return values

    def labels(self, column: str) -> list[str]:
        values = self[column]
        self.refuse((values % 1 != 0) | (np.abs(values) > 2**53), f"{column} is not a whole number")
        return list(map(str, values.astype(np.int64).tolist()))

    def table(self, **columns: object) -> pd.DataFrame:
        """A table with a row for each of the matrix's, indexed so that messages name the file's lines."""
        return pd.DataFrame(columns, index=pd.Index([f"line {line}" for line in self.lines.tolist()], name=ROW))

    def records(self, rows: Sequence[tuple[np.intp, Mapping[str, Any]]]) -> pd.DataFrame:
        """A table of records, each paired with the row of the matrix that it came from."""
        index = pd.Index([f"line {self.lines[row]}" for row, _ in rows], name=ROW)
        return pd.DataFrame([record for _, record in rows], index=index)

    def problem(self, row: int, cause: str, fix: str = "") -> Problem:
        return Problem(cause, self.file, f"line {self.lines[row]} (mpc.{self.name} row {row + 1})", fix)

    def refuse(self, wrong: Bools, cause: str, fix: str = "") -> None:
        if wrong.any():
            raise InputError(*listed(wrong, lambda row: self.problem(row, cause, fix)))

    def note(self, rows: Bools, cause: str, fix: str = "") -> list[Problem]:
        """One note for all these rows, placed at the first."""
        if not (count := int(rows.sum())):
            return []
        return [self.problem(int(rows.argmax()), cause + (f" ({count} rows)" if count > 1 else ""), fix)]
