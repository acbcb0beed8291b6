"""Numbers as people and spreadsheets spell them: decimal commas, thousands marks, currencies and percentages."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tieline.cases.reading.cells import Cells, as_numbers, quoted, text_of
from tieline.cases.reading.draft import ROW, Findings, listed, row_name
from tieline.cases.reading.sheet import Sheet
from tieline.common.arrays import Bools, Floats
from tieline.common.errors import Problem

_MISSING = r"(?i)^(|na|n/a|nan|null|none)$"
_SPACES = "[ \u00a0\u202f\u2009'\u2019]"
_POINT = r"^[+-]?((\d+\.\d*|\.\d+)([eE][+-]?\d+)?|[1-9]\d{0,2}(,\d{2,3})*,\d{3}(\.\d*)?)$"
_COMMA = r"^[+-]?((\d+,\d+|,\d+)([eE][+-]?\d+)?|[1-9]\d{0,2}(\.\d{3})+(,\d*)?)$"
_ORNAMENTS = (
    ("^[\u2212\u2013]", "-"),
    (r"^([-+(]?)[$€£¥]\s*", r"\1"),
    ("[ \u00a0\u202f]*[$€£¥]$", ""),
    (r"^\(([\d.,]+)\)$", r"-\1"),
)


@dataclass(frozen=True)
class _Spelling:
    """A column without ornaments, and the cells that make sense with each decimal mark. 1,234 does with both."""

    texts: pa.Array
    percent: Bools
    point: Bools
    comma: Bools


def sheet_frame(
    sheet: Sheet, numbers: Collection[int], shares: Collection[int], found: Findings, unused: Collection[int] = ()
) -> pd.DataFrame:
    """The sheet with the columns at `numbers` as floats, of which those at `shares` may be percentages.

    A cell that is no number stays as it was typed, for the caller to refuse. Nothing is found in `unused` columns.
    """
    columns: dict[int, Cells | None] = dict.fromkeys(numbers)
    if sheet.point_is_usual:
        columns = {at: _floats(sheet.columns[at]) for at in numbers}
    if any(values is None for values in columns.values()):
        spellings = {at: _spelling(sheet.columns[at], at in shares) for at in numbers}
        points = any((one.point & ~one.comma).any() for one in spellings.values())
        commas = any((one.comma & ~one.point).any() for one in spellings.values())
        for at, spelling in spellings.items():
            comma = _decimal_commas(sheet, at, spelling, points, commas, Findings() if at in unused else found)
            columns[at] = _values(sheet.columns[at], spelling, comma)
    cells = {
        at: columns[at] if at in columns else column.to_numpy(zero_copy_only=False)
        for at, column in enumerate(sheet.columns)
    }
    return pd.DataFrame(cells, index=pd.Index(sheet.rows, name=ROW), copy=False).set_axis(sheet.headers, axis=1)


def unusable_cells(frame: pd.DataFrame, position: int, wrong: Bools, file: str) -> list[Problem]:
    def problem(row: int) -> Problem:
        cell = frame.iloc[row, position]
        cause = f"{quoted(cell)} is not a usable number" if text_of(cell) else "it has no value"
        place = f"{row_name(frame.index[row])}, column {frame.columns[position]}"
        return Problem(cause, file, place, "Write a number like 1234.5, with no unit.")

    return listed(wrong, problem)


def _floats(texts: pa.Array) -> Floats | None:
    """Arrow rounds correctly, so a float that was written by `repr` comes back to the last digit."""
    try:
        return np.asarray(pc.cast(pc.if_else(pc.equal(texts, ""), None, texts), pa.float64()), dtype=np.float64)
    except pa.ArrowInvalid:
        return None


def _matches(texts: pa.Array, pattern: str) -> Bools:
    return np.asarray(pc.match_substring_regex(texts, pattern), dtype=np.bool_)


def _spelling(texts: pa.Array, is_share: bool) -> _Spelling:
    percent = np.zeros(len(texts), dtype=np.bool_)
    if _matches(texts, r"[^-+\d.,]").any():
        texts = pc.if_else(_matches(texts, _MISSING), "", texts)
        if is_share:
            percent = _matches(texts, r"^[^eE]*\d[^eE]*%$")
            texts = pc.if_else(percent, pc.utf8_rtrim(texts, "% \u00a0\u202f"), texts)
        for pattern, plain in _ORNAMENTS:
            texts = pc.replace_substring_regex(texts, pattern, plain)
        spaced = _matches(texts, rf"^[+-]?\d{{1,3}}({_SPACES}\d{{3}})+([.,]\d+)?$")
        texts = pc.if_else(spaced, pc.replace_substring_regex(texts, _SPACES, ""), texts)
    return _Spelling(texts, percent, _matches(texts, _POINT), _matches(texts, _COMMA))


def _decimal_commas(sheet: Sheet, at: int, spelling: _Spelling, points: bool, commas: bool, found: Findings) -> Bools:
    """The cells to read with a decimal comma. 1,234 and 1.234 follow the file's other numbers, if those agree."""
    either = spelling.point & spelling.comma
    if not either.any():
        return spelling.comma
    dotted = _matches(spelling.texts, r"\.")

    def place(row: int) -> str:
        return f"row {sheet.rows[row]}, column {sheet.headers[at]}"

    def ambiguous(row: int) -> Problem:
        text = spelling.texts[row].as_py()
        whole = text.replace(",", "").replace(".", "")
        cause = f"{quoted(text)} is ambiguous: its point or comma could mark either decimals or thousands"
        return Problem(cause, sheet.file, place(row), f"Write {text}0 or {whole}.")

    dot_is_clear = not commas and (points or sheet.point_is_usual)
    dot_is_clear |= commas and not points and not sheet.point_is_usual
    unclear = either & np.where(dotted, not dot_is_clear, points == commas)
    found.problems += listed(unclear, ambiguous)
    comma = spelling.comma & (~either | (commas and not points))
    if (grouped := either & ~unclear & (dotted == comma)).any():
        row = int(grouped.argmax())
        cause = f"the mark in {quoted(spelling.texts[row].as_py())} was read as a thousands separator"
        found.notes.append(Problem(cause, sheet.file, place(row), "Other numbers in the file have the other mark."))
    return comma


def _values(typed: pa.Array, spelling: _Spelling, comma: Bools) -> Cells:
    texts = spelling.texts
    from_comma = pc.replace_substring(pc.replace_substring(texts, ".", ""), ",", ".")
    texts = pc.if_else(comma, from_comma, pc.if_else(spelling.point, pc.replace_substring(texts, ",", ""), texts))
    if spelling.percent.any():  # by the exponent, so that 7% is exactly 0.07
        texts = pc.if_else(spelling.percent, pc.replace_substring_regex(texts, r"(.)$", r"\1e-2"), texts)
    if (floats := _floats(texts)) is not None:
        return floats
    values, empty = as_numbers(texts.to_numpy(zero_copy_only=False))
    return np.where(np.isnan(values) & ~empty, typed.to_numpy(zero_copy_only=False), values)
