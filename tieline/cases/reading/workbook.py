"""The sheets of an .xlsx workbook, as rows of text for the table reader."""

import io
import warnings
from collections.abc import Callable, Iterator
from contextlib import closing
from datetime import datetime, time, timedelta
from pathlib import Path
from typing import Any
from zipfile import ZipFile

from tieline.cases.reading.cells import text_of
from tieline.cases.reading.sheet import MAX_CELLS, Row
from tieline.cases.reading.text import read_bytes
from tieline.common.errors import InputError, Problem
from tieline.common.thresholds import MAX_FILE_BYTES

WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".xlsb", ".ods")  # the last three only to say how to convert them
_EXCEL_ROWS = 1_048_576


def sheet_name(path: Path, title: str) -> str:
    return f"{path}, sheet {title}"


def read_workbook(path: Path, wanted: Callable[[str], bool]) -> dict[str, list[Row]]:
    """The rows of each sheet by its title. Sheets that are not wanted are left empty."""
    data = read_bytes(path)
    try:
        with ZipFile(io.BytesIO(data)) as archive:
            if sum(part.file_size for part in archive.infolist()) > MAX_FILE_BYTES:
                raise InputError(Problem(f"unpacked, it is over the limit of {MAX_FILE_BYTES:,} bytes", str(path)))
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which do not matter here
            return _sheets(data, path, wanted)
    except InputError:
        raise
    except Exception as error:  # openpyxl has no error type of its own for a damaged file
        fix = "Save it as an .xlsx workbook with no password, or as CSV."
        raise InputError(Problem(f"it cannot be read as an .xlsx workbook ({error})", str(path), fix=fix)) from None


def _sheets(data: bytes, path: Path, wanted: Callable[[str], bool]) -> dict[str, list[Row]]:
    from openpyxl import load_workbook

    sheets: dict[str, list[Row]] = {}
    with (
        closing(load_workbook(io.BytesIO(data), read_only=True, data_only=True)) as values,
        closing(load_workbook(io.BytesIO(data), read_only=True)) as formulas,
    ):
        for sheet in values.worksheets:
            file, rows, blanks = sheet_name(path, sheet.title), [], set()
            for number, cells in _rows(sheet, file) if wanted(sheet.title) else ():
                blanks |= {cell.coordinate for cell in cells if _is_stored_blank(cell)}
                if any(texts := [_text(cell) for cell in cells]):
                    rows.append((number, texts))
            if blanks:
                _refuse_uncalculated(formulas[sheet.title], blanks, file)
            width = max((len(texts) for _, texts in rows), default=0)
            if width * len(rows) > MAX_CELLS:
                raise InputError(Problem(f"it has more than the limit of {MAX_CELLS:,} cells", file))
            sheets[sheet.title] = [(number, texts + [""] * (width - len(texts))) for number, texts in rows]
    return sheets


def _rows(sheet: Any, file: str) -> Iterator[tuple[int, Any]]:
    sheet.reset_dimensions()  # some programs state a wrong size
    count = 0
    for number, cells in enumerate(sheet.iter_rows(), 1):
        count += len(cells)
        if number > _EXCEL_ROWS or count > MAX_CELLS:
            raise InputError(Problem(f"it is over the limit of {_EXCEL_ROWS:,} rows or {MAX_CELLS:,} cells", file))
        yield number, cells


def _is_stored_blank(cell: Any) -> bool:
    return cell.value is None and cell.data_type == "n" and hasattr(cell, "coordinate")


def _refuse_uncalculated(sheet: Any, blanks: set[str], file: str) -> None:
    """A formula that was written by a script has no value yet, and would pass for an empty cell."""
    for _, cells in _rows(sheet, file):
        for cell in cells:
            if cell.data_type == "f" and cell.coordinate in blanks:
                fix = "Open the workbook in a spreadsheet and save it."
                raise InputError(Problem("its formula was never calculated", file, f"cell {cell.coordinate}", fix))


def _text(cell: Any) -> str:
    value = cell.value
    if type(value) is int and set(cell.number_format) == {"0"}:  # shown with leading zeros, as an id such as 01
        return str(value).zfill(len(cell.number_format))
    if isinstance(value, datetime):  # stored as a fraction of a day, so often a hair short of the second
        return (value + timedelta(seconds=0.5)).isoformat(" ", "seconds").removesuffix(" 00:00:00")
    if isinstance(value, time):
        value = datetime.combine(datetime.min, value) - datetime.min
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return text_of(value)
