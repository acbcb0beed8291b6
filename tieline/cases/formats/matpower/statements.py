"""The statements of a MATPOWER case file: assignments and MATPOWER's column names. Any other is refused."""

import re
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from tieline.cases.formats.matpower.expressions import NAME, Expressions, Value
from tieline.common.arrays import Ints


def _numbered(names: str, first: int = 1) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.split(), first)}


# What each helper returns, in its order, which is not always the order of the columns.
INDEX_HELPERS = {
    "idx_bus": _numbered("PQ PV REF NONE")
    | _numbered("BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN"),
    "idx_brch": _numbered("F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS")
    | _numbered("PF QF PT QT MU_SF MU_ST", 14)
    | _numbered("ANGMIN ANGMAX", 12)
    | _numbered("MU_ANGMIN MU_ANGMAX", 20),
    "idx_gen": _numbered("GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN")
    | _numbered("MU_PMAX MU_PMIN MU_QMAX MU_QMIN", 22)
    | _numbered("PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF", 11),
    "idx_cost": _numbered("PW_LINEAR POLYNOMIAL") | _numbered("MODEL STARTUP SHUTDOWN NCOST COST"),
}

_BLOCK_MARK = re.compile(r"^[ \t]*+[%#]([{}])[ \t]*+$", re.MULTILINE)
_FUNCTION_NAME = re.compile(r"[^\n;,(%]*+(?:\([^\n)]*+\))?")
_CONTROL = re.compile(
    r"[%#].*+|\b(?:if|else|elseif|for|parfor|while|do|switch|try|function|end|endif)\b|['\"]", re.ASCII
)


@dataclass(frozen=True)
class Field:
    value: Value
    line: int
    row_lines: Ints  # the line of each row of a matrix


def read_fields(text: str, file: str, numeric: Collection[str] | None = None) -> dict[str, Field]:
    """The fields of the case that the file describes, such as `bus` and `reserves.zones`.

    If the `numeric` fields are named, a matrix in any other may hold text.
    """
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\N{NO-BREAK SPACE}", " ")
    with np.errstate(all="ignore"):
        return _Statements(_without_block_comments(text) + "\n", file, numeric).fields()


def _without_block_comments(text: str) -> str:
    if "%{" not in text and "#{" not in text:
        return text
    lines, depth = text.split("\n"), 0
    for number, line in enumerate(lines):
        mark = _BLOCK_MARK.match(line)
        if depth or mark:
            lines[number] = ""
        if mark:
            depth = depth + 1 if mark[1] == "{" else max(depth - 1, 0)
    return "\n".join(lines)


class _Statements(Expressions):
    def __init__(self, text: str, file: str, numeric: Collection[str] | None) -> None:
        super().__init__(text, file)
        self._numeric = numeric
        self._prefix = "mpc."
        self._origins: dict[str, tuple[int, list[int]]] = {}

    def fields(self) -> dict[str, Field]:
        first = True
        while self._next_statement():
            start, word = self.at, self.match(NAME)
            if word == "function" and first:
                self._header()
            elif word == "return" or (word in ("end", "endfunction") and not self._next_statement()):
                break
            elif not self._statement(word, start):
                self.at = start
                raise self.unreadable()
            if not self.take(";", ",", "\n"):
                raise self.unreadable()
            first = False
        return {
            name.removeprefix(self._prefix): Field(self.variables[name], int(self.lines([at])[0]), self.lines(rows))
            for name, (at, rows) in self._origins.items()
            if name.startswith(self._prefix)
        }

    def _next_statement(self) -> bool:
        while self.take(";", ",", "\n"):
            pass
        return self.at < len(self.text)

    def _header(self) -> None:
        """`function mpc = name`, or version 1's `function [baseMVA, bus, gen, branch, ...] = name`."""
        outputs = self._names() if self.take("[") else [self.match(NAME)]
        self._prefix = f"{outputs[0]}." if len(outputs) == 1 else ""
        self.expect("=")
        self.match(_FUNCTION_NAME)

    def _names(self) -> list[str]:
        names = []
        while not self.take("]"):
            if not (name := self.take("~") or self.match(NAME)):
                raise self.unreadable()
            names.append(name)
            self.take(",")
        return names

    def _statement(self, word: str, start: int) -> bool:
        """Works out the statement that begins with `word`. False: it is of no kind that is read."""
        if word == "define_constants":
            for helper in INDEX_HELPERS.values():
                self._define(list(helper), helper)
            return True
        if word == "if":
            return self._skip_switched_off_block()
        if not word:
            return bool(self.take("[")) and self._call_index_helper()
        if self.take("="):
            self._assign(word, start)
        elif word in self.variables and self.take("("):
            self._assign_part(word)
        else:
            return False
        return True

    def _define(self, names: list[str], helper: dict[str, int]) -> None:
        self.variables |= {name: np.array([[float(n)]]) for name, n in zip(names, helper.values(), strict=False)}

    def _call_index_helper(self) -> bool:
        names = self._names()
        self.expect("=")
        self.skip_gap()
        helper = INDEX_HELPERS.get(self.match(NAME))
        if helper is None or len(names) > len(helper) or (self.take("(") and not self.take(")")):
            return False
        self._define(names, helper)
        return True

    def _skip_switched_off_block(self) -> bool:
        """Passes `if 0 ... end`, if the block has no branch, nested block or text that could hide its end."""
        if self.numeric(self.expression()).tolist() != [[0.0]] or not self.take("\n", ",", ";"):
            return False
        for found in _CONTROL.finditer(self.text, self.at):
            if found.group()[0] not in "%#":
                self.at = found.end()
                return found.group() in ("end", "endif")
        return False

    def _assign(self, name: str, start: int) -> None:
        if f"{name}." == self._prefix:
            raise self.error(f"'{name}' is set as a whole, not field by field as a case is")
        self.row_starts = []
        self.text_allowed = self._numeric is not None and name.removeprefix(self._prefix) not in self._numeric
        value = self.variables[name] = self.expression()
        self.text_allowed = False
        rows = len(value) if isinstance(value, np.ndarray) else 0
        self.spend(rows)
        self._origins[name] = (start, self.row_starts if len(self.row_starts) == rows else [start] * rows)

    def _assign_part(self, name: str) -> None:
        matrix = self.numeric(self.variables[name])
        rows, columns = self.indices(matrix)
        self.expect("=")
        value, shape = self.numeric(self.expression()), (len(rows), len(columns))
        if 1 in shape and value.shape == shape[::-1]:
            value = value.T
        if value.size != 1 and value.shape != shape:
            raise self.error("the two sides of '=' differ in size")
        self.spend(matrix.size)
        changed = matrix.copy()  # another name may hold the same matrix
        changed[np.ix_(rows, columns)] = value
        self.variables[name] = changed
