"""The CSV files of an RTS-GMLC folder."""

import os
from collections.abc import Collection
from pathlib import Path, PureWindowsPath

import numpy as np
import pandas as pd

from tieline.cases.reading.cells import as_numbers, as_texts, header_key, quoted
from tieline.cases.reading.draft import Findings, listed
from tieline.cases.reading.numerals import sheet_frame
from tieline.cases.reading.sheet import read_csv
from tieline.common.errors import InputError, Problem

_PERIODS_AN_HOUR = 12
_CLOCK = ("Year", "Month", "Day", "Period")


def find(folder: Path, relative: str) -> Path | None:
    """The file or folder at that path, in whatever letter case it has on disk."""
    for part in PureWindowsPath(relative).parts:
        try:
            names = [part] if os.path.exists(folder / part) else sorted(entry.name for entry in folder.iterdir())  # noqa: PTH110
        except OSError:
            return None
        if (name := next((name for name in names if name.lower() == part.lower()), None)) is None:
            return None
        folder /= name
    return folder


def read_table(
    path: Path, texts: Collection[str], numbers: Collection[str], notes: list[Problem], optional: Collection[str] = ()
) -> pd.DataFrame:
    """These columns, indexed by row in the file. An `optional` column of numbers may be absent or have gaps."""
    wanted = {header_key(name): name for name in (*texts, *numbers, *optional)}
    found = Findings(notes=notes)
    sheet = read_csv(path, lambda cell: header_key(cell) in wanted, found)
    names = [wanted.get(header_key(header)) for header in sheet.headers]
    for name in (*texts, *numbers, *optional):
        if names.count(name) > 1 or (name not in names and name not in optional):
            cause = "it appears twice" if name in names else "it is missing"
            found.problems.append(Problem(cause, str(path), f"column {name}"))
    if found.problems:
        raise InputError(*found.problems)
    cells = sheet_frame(sheet, [at for at, name in enumerate(names) if name and name not in texts], (), found)
    table = pd.DataFrame({name: cells.iloc[:, at] for at, name in enumerate(names) if name}, index=cells.index)
    for name in texts:
        table[name] = as_texts(table[name].to_numpy())
    for name in (*numbers, *optional):
        table[name] = _numbers(table[name], name in optional, str(path), found) if name in names else np.nan
    if found.problems:
        raise InputError(*found.problems)
    return table


def _numbers(cells: "pd.Series[float]", optional: bool, file: str, found: Findings) -> np.ndarray:
    values, empty = as_numbers(cells.to_numpy())
    found.problems += listed(
        ~np.isfinite(values) & ~(empty & optional),
        lambda row: Problem(
            f"{quoted(cells.iloc[row])} is not a number", file, f"row {cells.index[row]}, column {cells.name}"
        ),
    )
    return values


def read_series(path: Path, columns: Collection[str], notes: list[Problem]) -> pd.DataFrame:
    """Hourly values in MW, indexed by the time at which each hour starts. Five-minute values are averaged."""
    table = read_table(path, (), (*_CLOCK, *columns), notes)
    if not len(table):
        raise InputError(Problem("it has no rows", str(path)))
    if table["Period"].max() > 24:
        table = _hourly(table, path)
    year, month, day, period = table[list(_CLOCK)].iloc[0]
    try:
        start = pd.Timestamp(int(year), int(month), int(day), int(period) - 1)
    except (ValueError, OverflowError):
        raise InputError(Problem("this is no hour of a day", str(path), f"row {table.index[0]}")) from None
    hours = pd.date_range(start, periods=len(table), freq="h")
    expected = np.column_stack([hours.year, hours.month, hours.day, hours.hour + 1])
    if (wrong := (table[list(_CLOCK)].to_numpy() != expected).any(axis=1)).any():
        cause = f"the hour from {hours[wrong.argmax()]:%Y-%m-%d %H:%M} should come here"
        fix = "Give periods 1 to 24 of each day, in order."
        raise InputError(Problem(cause, str(path), f"row {table.index[wrong.argmax()]}", fix))
    return table[list(columns)].set_axis(hours)


def _hourly(table: pd.DataFrame, path: Path) -> pd.DataFrame:
    """Each hour is named by its first row."""
    place = np.arange(len(table))
    wrong = table["Period"].to_numpy() != place % (24 * _PERIODS_AN_HOUR) + 1
    if wrong.any() or len(table) % _PERIODS_AN_HOUR:
        row = table.index[wrong.argmax() if wrong.any() else -1]
        fix = "Give periods 1 to 24 of each day, or 1 to 288, in order."
        raise InputError(Problem("a period is missing or out of order", str(path), f"row {row}", fix))
    means = table.groupby(table.index[place - place % _PERIODS_AN_HOUR]).mean()
    return means.assign(Period=np.arange(len(means)) % 24 + 1)
