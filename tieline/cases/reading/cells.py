"""Cells of any type as text, numbers or flags, and the order of ids."""

import math
import re
import unicodedata
from collections.abc import Iterable
from typing import Any

import numpy as np
import numpy.typing as npt
import pandas as pd

from tieline.common.arrays import Bools, Floats, Ints

Cells = npt.NDArray[Any]
Texts = npt.NDArray[np.object_]

LARGEST = 1e12  # beyond this, solvers lose the MW tolerance
_FLAGS = {
    **dict.fromkeys(("true", "yes", "y", "t", "on", "1", "1.0", "wahr", "vrai", "verdadero"), 1.0),
    **dict.fromkeys(("false", "no", "n", "f", "off", "0", "0.0", "falsch", "faux", "falso"), 0.0),
}
# Ids that look the same must be the same, so characters that cannot be seen are dropped or become spaces.
_ZERO_WIDTH = re.compile(r"[\u200b\u200e\u200f\u2060\ufeff\ud800-\udfff]")
_UNSEEN = re.compile(r"[\s\x00-\x1f]")
_DIGITS = re.compile(r"0*([0-9]+)")


def text_of(cell: object) -> str:
    """A cell as trimmed text. A whole number has no decimals, and a missing value is empty."""
    if isinstance(cell, str):
        text = str(cell) if cell.isprintable() else _UNSEEN.sub(" ", _ZERO_WIDTH.sub("", cell))
        return (text if text.isascii() else unicodedata.normalize("NFC", text)).strip()
    if isinstance(cell, float | np.floating):
        return (
            "" if math.isnan(cell) else str(int(cell)) if cell.is_integer() and abs(float(cell)) < 1e16 else str(cell)
        )
    return "" if cell is None or cell is pd.NA or cell is pd.NaT else str(cell)


def as_texts(cells: Cells) -> Texts:
    return np.array([text_of(cell) for cell in cells.tolist()], dtype=object)


def as_numbers(cells: Cells) -> tuple[Floats, Bools]:
    """The numbers, NaN where there is none, and which cells are empty."""
    if cells.dtype.kind in "fiu":
        values = cells.astype(np.float64)
        return values, np.isnan(values)
    texts = as_texts(cells)
    return np.array([_number(text) for text in texts], dtype=np.float64), texts == ""


def as_flags(cells: Cells) -> tuple[Floats, Bools]:
    """1 for true, 0 for false and NaN for anything else, and which cells are empty."""
    if cells.dtype.kind == "b":
        return cells.astype(np.float64), np.zeros(len(cells), dtype=np.bool_)
    texts = as_texts(cells)
    return np.array([_FLAGS.get(text.lower(), math.nan) for text in texts], dtype=np.float64), texts == ""


def _number(text: str) -> float:
    try:
        return math.nan if not text or "_" in text else float(text)
    except ValueError:
        return math.nan


def header_key(name: object) -> str:
    """A header as the schema spells names: `P max (MW)` is `p_max_mw`."""
    return "_".join(re.findall(r"[^\W_]+", text_of(name).lower()))


def quoted(cell: object) -> str:
    """A cell for a message, on one short line."""
    text = text_of(cell)
    return f"'{text}'" if len(text) <= 60 else f"'{text[:57]}...'"


def natural_key(text: str) -> tuple[str, str]:
    """Sorts 2 before 10, by putting its length before each number. Ties, such as 01 and 1, go by the text."""
    return _DIGITS.sub(lambda digits: f"{len(digits[1]):04}{digits[1]}", text), text


def natural_ranks(texts: Texts) -> Ints:
    return positions(texts, sorted(set(texts), key=natural_key))


def positions(texts: Texts, known: Iterable[str]) -> Ints:
    """Where each text is among the known ones, or -1."""
    lookup = {text: position for position, text in enumerate(known)}
    return np.array([lookup.get(text, -1) for text in texts], dtype=np.intp)


def repeats(keys: Iterable[object]) -> Bools:
    """Which keys have come before."""
    first: dict[object, int] = {}
    return np.array([first.setdefault(key, position) != position for position, key in enumerate(keys)], dtype=np.bool_)
