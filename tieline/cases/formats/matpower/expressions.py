"""Plain MATLAB arithmetic, worked out as it is read. Nothing in the text is ever executed."""

import re
from collections.abc import Callable
from functools import cached_property

import numpy as np

from tieline.common.arrays import Floats, Ints
from tieline.common.errors import InputError, Problem
from tieline.common.thresholds import MAX_BUSES, MAX_NESTING

Value = Floats | str | list[str]  # a matrix (always 2-D), a text, or a cell array of texts

MAX_MATRIX_CELLS = 100 * MAX_BUSES
MAX_CELLS_WORKED = 10 * MAX_MATRIX_CELLS  # over the whole file, so that a short file cannot ask for long work

NAME = re.compile(r"[A-Za-z]\w*+(?:\.[A-Za-z]\w*+)*+", re.ASCII)
_GAP = re.compile(r"(?:[ \t]++|[%#].*+|\.\.\..*+\n)*+")
_NUMBER = re.compile(r"(?:[0-9]++(?:\.(?![*/^.])[0-9]*+)?|\.[0-9]++)(?:[eE][-+]?[0-9]++)?")
_TEXT = re.compile(r"'(?:[^'\n]|'')*+'|\"(?:[^\"\n]|\"\")*+\"")
_PLAIN_ROW = re.compile(r"([-+0-9.eEInfNa \t,]*+)(?:;[ \t]*+(?:%.*+)?\n?|(?:%.*+)?\n)")
_STRAY_COMMA = re.compile(r"(?:^|,)[ \t]*+,")

_CONSTANTS = {"Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan, "pi": np.pi, "true": 1.0, "false": 0.0}
_FUNCTIONS: dict[str, Callable[[Floats], Floats]] = {
    "abs": np.abs, "sqrt": np.sqrt, "exp": np.exp, "log": np.log,
    "sin": np.sin, "cos": np.cos, "tan": np.tan, "asin": np.arcsin, "acos": np.arccos, "atan": np.arctan,
}  # fmt: skip
_OPERATIONS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
_SAVE_IT = "Load the case in MATPOWER, write it out with `savecase`, and read that file."


class Expressions:
    """A cursor in the text, and the variables set so far. A field is a variable with a dotted name."""

    def __init__(self, text: str, file: str) -> None:
        self.text, self.file, self.at = text, file, 0
        self.variables: dict[str, Value] = {}
        self.row_starts: list[int] = []  # where each row of the latest matrix began
        self.text_allowed = False  # in a matrix, which is then read as its texts alone
        self._depth = 0
        self._cells_worked = 0
        self._ends: list[int] = []  # what `end` stands for, in each open index

    @cached_property
    def _line_ends(self) -> Ints:
        return np.cumsum([len(line) + 1 for line in self.text.split("\n")])

    def lines(self, positions: list[int]) -> Ints:
        return np.searchsorted(self._line_ends, positions, side="right") + 1

    def error(self, cause: str, fix: str = "") -> InputError:
        line = self.lines([min(self.at, len(self.text) - 1)])[0]
        return InputError(Problem(cause, self.file, f"line {line}", fix))

    def unreadable(self) -> InputError:
        found = self.text[self.at : self.at + 40].split("\n")[0].strip()
        if not found:
            return self.error("the statement ends too soon")
        return self.error(f"{found!r} is not plain arithmetic, and a case file is never executed", _SAVE_IT)

    def skip_gap(self) -> bool:
        """Passes spaces, a comment and `...`, and says whether there were any."""
        self.match(_GAP)
        return self.text[self.at - 1] in " \t\n"

    def match(self, pattern: re.Pattern[str]) -> str:
        if not (found := pattern.match(self.text, self.at)):
            return ""
        self.at = found.end()
        return found.group()

    def take(self, *symbols: str) -> str:
        self.skip_gap()
        for symbol in symbols:
            if self.text.startswith(symbol, self.at):
                self.at += len(symbol)
                return symbol
        return ""

    def expect(self, symbol: str) -> None:
        if not self.take(symbol):
            raise self.unreadable()

    def numeric(self, value: Value) -> Floats:
        if not isinstance(value, np.ndarray):
            raise self.error("text stands where a number is needed")
        return value

    def spend(self, cells: float) -> None:
        """Counts a matrix against the limits, before it is made."""
        if not cells <= MAX_MATRIX_CELLS:
            raise self.error(f"a matrix would have more than {MAX_MATRIX_CELLS:,} numbers")
        self._cells_worked += int(cells)
        if self._cells_worked > MAX_CELLS_WORKED:
            raise self.error(f"the file's arithmetic covers more than {MAX_CELLS_WORKED:,} numbers", _SAVE_IT)

    def expression(self, in_row: bool = False) -> Value:
        """`in_row`: directly inside brackets, where a space can part two entries."""
        self._depth += 1
        if self._depth > MAX_NESTING:
            raise self.error(f"brackets are nested more than {MAX_NESTING} deep")
        value = self._sum(in_row)
        if self.take(":"):
            first, last = self.numeric(value), self.numeric(self._sum(in_row))
            if first.size != 1 or last.size != 1 or first.item() % 1 or last.item() % 1:
                raise self.error("a range needs a whole number at each end")
            count = max(last.item() - first.item() + 1, 0)
            self.spend(count)
            value = first + np.arange(count)
        self._depth -= 1
        return value

    def indices(self, matrix: Floats) -> tuple[Ints, Ints]:
        """Reads `rows, columns)` and returns them counted from 0."""
        rows = self._index(matrix.shape[0], ",")
        columns = self._index(matrix.shape[1], ")")
        self.spend(len(rows) * len(columns))
        return rows, columns

    def _index(self, size: int, closer: str) -> Ints:
        if self.take(":"):
            self.expect(closer)
            self.spend(size)
            return np.arange(size)
        self._ends.append(size)
        chosen = self.numeric(self.expression()).ravel(order="F")
        self._ends.pop()
        self.expect(closer)
        self.spend(chosen.size)
        if not np.all((chosen >= 1) & (chosen <= size) & (chosen % 1 == 0)):
            raise self.error(f"an index is not a whole number from 1 to {size}")
        return chosen.astype(np.intp) - 1

    def _sum(self, in_row: bool) -> Value:
        value = self._product(in_row)
        while True:
            # In a row, `1 -2` is two entries, while `1 - 2` and `1-2` are one.
            if self.skip_gap() and in_row and self.text[self.at + 1 : self.at + 2] not in " \t":
                return value
            if not (symbol := self.take("+", "-")):
                return value
            value = self._combine(symbol, value, self._product(in_row))

    def _product(self, in_row: bool) -> Value:
        value = self._signed(self._power, in_row)
        while symbol := self.take("*", "/", ".*", "./"):
            value = self._combine(symbol, value, self._signed(self._power, in_row))
        return value

    def _signed(self, operand: Callable[[bool], Value], in_row: bool) -> Value:
        negative = False
        while symbol := self.take("+", "-"):
            negative ^= symbol == "-"
        value = operand(in_row)
        return self._combine("*", np.array([[-1.0]]), value) if negative else value

    def _power(self, in_row: bool) -> Value:
        value = self._atom(in_row)
        while symbol := self.take("^", ".^"):
            value = self._combine(symbol, value, self._signed(self._atom, in_row))
        return value

    def _combine(self, symbol: str, first: Value, second: Value) -> Floats:
        left, right = self.numeric(first), self.numeric(second)
        one_left, one_right = left.size == 1, right.size == 1
        by_entry = {"*": one_left or one_right, "/": one_right, "^": one_left and one_right}
        if not by_entry.get(symbol, True):
            raise self.error(f"'{symbol}' on matrices is not plain arithmetic", f"Write '.{symbol}' to work by entry.")
        if not (one_left or one_right or left.shape == right.shape):
            raise self.error(f"the two sides of '{symbol}' differ in size")
        self.spend(max(left.size, right.size))
        return np.asarray(_OPERATIONS[symbol[-1]](left, right))

    def _atom(self, in_row: bool) -> Value:
        self.skip_gap()
        value: Value
        if number := self.match(_NUMBER):
            value = np.array([[float(number)]])
        elif quoted := self.match(_TEXT):
            return quoted[1:-1].replace(quoted[0] * 2, quoted[0])
        elif self.take("("):
            value = self.expression()
            self.expect(")")
        elif self.take("["):
            value = self._matrix()
        elif self.take("{"):
            value = self._cells("}")
        else:
            value = self._named(in_row)
        if self.text.startswith("'", self.at):
            self.at += 1
            return value.T if isinstance(value, np.ndarray) else value
        return value

    def _named(self, in_row: bool) -> Value:
        start, name = self.at, self.match(NAME)
        called = self.text.startswith("(", self.at) or not in_row
        if name in self.variables:
            if not (called and self.take("(")):
                return self.variables[name]
            matrix = self.numeric(self.variables[name])
            return matrix[np.ix_(*self.indices(matrix))]
        if name in _CONSTANTS:
            return np.array([[_CONSTANTS[name]]])
        if name == "end" and self._ends:
            return np.array([[float(self._ends[-1])]])
        if name in _FUNCTIONS and called and self.take("("):
            argument = self.numeric(self.expression())
            self.expect(")")
            self.spend(argument.size)
            return _FUNCTIONS[name](argument)
        self.at = start
        raise self.unreadable()

    def _entries(self, closer: str) -> tuple[list[Value], bool]:
        """The entries of one row, and whether it was the last."""
        entries: list[Value] = []
        parted = True
        while not (end := self.take(";", "\n", closer)):
            if self.at == len(self.text):
                raise self.error(f"the file ends before the closing '{closer}'", "It may have been cut short.")
            if not parted:
                raise self.unreadable()
            entries.append(self.expression(in_row=True))
            parted = self.skip_gap() | bool(self.take(","))
        return entries, end == closer

    def _plain_row(self) -> list[float] | None:
        """A row of bare numbers, which is nearly every row, read without the cost of parsing."""
        if not (found := _PLAIN_ROW.match(self.text, self.at)) or ("," in found[1] and _STRAY_COMMA.search(found[1])):
            return None
        try:
            row = list(map(float, found[1].replace(",", " ").split()))
        except ValueError:
            return None
        self.at = found.end()
        return row

    def _matrix(self) -> Value:
        rows: list[list[float]] = []
        starts: list[int] = []
        cells, closed = 0, False
        while not closed:
            start = self.at
            if (row := self._plain_row()) is None:
                entries, closed = self._entries("]")
                if self.text_allowed and not all(isinstance(entry, np.ndarray) for entry in entries):
                    return [entry for entry in entries if isinstance(entry, str)] + ([] if closed else self._cells("]"))
                parts = [self.numeric(entry) for entry in entries]
                if any(len(part) > 1 for part in parts):
                    raise self.error("joining matrices is not plain arithmetic", _SAVE_IT)
                self.spend(sum(part.size for part in parts))
                row = [number for part in parts for number in part.ravel().tolist()]
            if not row:
                continue
            if rows and len(row) != len(rows[0]):
                self.at = start
                cause = f"this row has {len(row)} numbers and the first row of its matrix has {len(rows[0])}"
                raise self.error(cause, "Give each row the same length, and write decimals with a point.")
            cells += len(row)
            if cells > MAX_MATRIX_CELLS:
                self.spend(cells)
            rows.append(row)
            starts.append(start)
        self.row_starts = starts
        return np.array(rows, dtype=np.float64).reshape(len(rows), len(rows[0]) if rows else 0)

    def _cells(self, closer: str) -> list[str]:
        """Numbers among the texts are passed over: no cell array that a case needs has any."""
        texts: list[str] = []
        closed = False
        while not closed:
            entries, closed = self._entries(closer)
            texts += [entry for entry in entries if isinstance(entry, str)]
        return texts
