"""A case as a folder of CSV files, or as a workbook with a sheet for each table."""

import csv
import io
import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path, PureWindowsPath

import numpy as np
import pandas as pd

from tieline.cases.build import TABLE_NAMES, UNREAD, build_case, case_tables
from tieline.cases.case import Case
from tieline.cases.chain_file import chain_text
from tieline.cases.reading.cells import header_key
from tieline.cases.reading.clock_changes import clock_times, jumps_of
from tieline.cases.reading.draft import Draft, Findings, column_named
from tieline.cases.reading.numerals import sheet_frame
from tieline.cases.reading.profiles import is_time_header, profile_frame
from tieline.cases.reading.sheet import Known, Row, guarded, make_sheet, read_csv
from tieline.cases.reading.text import CODE_PAGE_FIX, write_new
from tieline.cases.reading.workbook import WORKBOOKS, read_workbook, sheet_name
from tieline.cases.schema import FILLED_FROM, TABLES, Column, Table
from tieline.common.chain import PAPER_CHAIN
from tieline.common.errors import InputError, Problem, suggest

Sources = dict[str, tuple[str, Path | list[Row]]]  # by table: what messages call it, and its file or its rows

_TEXT_TABLES = (".csv", ".tsv", ".txt")
_OTHER_TABLES = (".xls", ".ods", ".parquet", ".feather", ".gz")
_ALWAYS_WRITTEN = {("branches", "limit_mw"), ("generators", "cost")}


def read_folder(path: Path | str) -> Case:
    """The case in a folder of CSV files or an .xlsx workbook. An `InputError` lists every problem in it."""
    path, found = Path(path), Findings()
    in_workbook = path.suffix.lower() in WORKBOOKS and not path.is_dir()
    sources = _sheets(path, found) if in_workbook else _files(path, found)
    files = {name: sheet_name(path, name) if in_workbook else str(path / f"{name}.csv") for name in TABLE_NAMES}
    tables, unread = {}, set()
    for name, (file, source) in sources.items():
        files[name] = file
        try:
            tables[name] = _table(name, file, source, found)
        except InputError as error:
            found.problems += error.problems
            unread.add(name)
    if unread:  # go on with what can be checked alone, since the other tables may point into the unread ones
        raise InputError(*found.problems, *_problems_within(tables, files))
    name, folder = (path.stem, path.parent) if in_workbook else (path.resolve().name, path)
    try:
        case = build_case(tables, name=name, folder=folder, files=files, notes=found.notes)
    except InputError as error:
        garbled = not all(problem.cause.isascii() for problem in error.problems)  # then a code page may be why
        code_pages = [note for note in found.notes if garbled and note.fix == CODE_PAGE_FIX]
        missing = any(table.required and key not in tables for key, table in TABLES.items())
        strays = [note for note in found.notes if missing and note.cause == UNREAD]  # one may be the missing table
        raise InputError(*found.problems, *error.problems, *code_pages, *strays) from None
    if found.problems:
        raise InputError(*found.problems)
    return case


def write_folder(case: Case, path: Path | str) -> None:
    """Save a case as CSV files that read back to the last digit. Nothing is written if the folder holds a table."""
    path = Path(path)
    if path.is_dir() and (taken := _files(path, Findings())):
        fix = "Remove it, or write somewhere else."
        raise InputError(*(Problem("it already exists", file, fix=fix) for file, _ in taken.values()))
    tables, models = case_tables(case), _chain_files(case)
    tables["drrs"]["model"] = [models.get(model, model) for model in case.drrs["model"]]
    texts = {path / file: chain_text(case.chains[model]) for model, file in models.items()}
    for name, table in TABLES.items():
        if table.required or len(tables[name]):
            texts[path / f"{name}.csv"] = _table_text(table, tables[name])
    if len(case.profiles):
        texts[path / "profiles.csv"] = _profiles_text(case)
    write_new(texts)


def _files(folder: Path, found: Findings) -> Sources:
    try:
        paths = sorted(path for path in folder.iterdir() if not path.name.startswith((".", "~$")))
    except (OSError, ValueError) as error:
        cause = f"it cannot be read as a folder of tables: {getattr(error, 'strerror', error)}"
        raise InputError(Problem(cause, str(folder))) from None
    sources = [
        (path.name.split(".")[0] if path.stem.lower().endswith(".csv") else path.stem, str(path), path)
        for path in paths
        if path.suffix.lower() in (*_TEXT_TABLES, *WORKBOOKS)
    ]
    for path in paths:
        if path.suffix.lower() in _OTHER_TABLES:
            found.notes.append(Problem(UNREAD, str(path), fix="A table is read from a .csv or .xlsx file."))
    # Any stray file may be a misspelt table, but plain text counts only under a table's name.
    named = [one for one in sources if one[2].suffix.lower() != ".txt" or header_key(one[0]) in TABLE_NAMES]
    return _by_table(named, found)


def _sheets(path: Path, found: Findings) -> Sources:
    sheets = read_workbook(path, lambda title: header_key(title) in TABLE_NAMES)
    return _by_table([(title, sheet_name(path, title), rows) for title, rows in sheets.items()], found)


def _by_table(sources: Iterable[tuple[str, str, Path | list[Row]]], found: Findings) -> Sources:
    tables: Sources = {}
    for title, file, source in sources:
        if (name := header_key(title)) not in TABLE_NAMES:
            found.notes.append(Problem(UNREAD, file, fix=suggest(name, TABLE_NAMES)))
        elif name in tables:
            found.problems.append(Problem(f"the table is also in {tables[name][0]}", file, fix="Remove one."))
        else:
            tables[name] = file, source
    return tables


def _table(name: str, file: str, source: Path | list[Row], found: Findings) -> pd.DataFrame:
    known: Known = is_time_header if name == "profiles" else lambda cell: bool(column_named(TABLES[name], cell))
    if isinstance(source, Path) and source.suffix.lower() in WORKBOOKS:
        filled = [rows for rows in read_workbook(source, lambda title: True).values() if rows]
        if len(filled) > 1:
            raise InputError(Problem("it has several sheets", file, fix="In a folder, keep one table to a file."))
        source = filled[0] if filled else []
    if isinstance(source, Path):
        sheet = read_csv(source, known, found)
    else:
        sheet = make_sheet(source, file, known, found, point_is_usual=True)
    if name == "profiles":
        return profile_frame(sheet, found)
    if not sheet.headers and TABLES[name].required:
        raise InputError(Problem("it is empty", file, fix="Give it at least its header."))
    if sheet.headers and not any(map(known, sheet.headers)):
        needed = ", ".join(column.name for column in TABLES[name].columns if column.default is None)
        raise InputError(Problem("no row names its columns", file, fix=f"Start it with a header: {needed}."))
    columns = {at: column_named(TABLES[name], header) for at, header in enumerate(sheet.headers)}
    numbers = {at: column for at, column in columns.items() if column and column.kind == "number"}
    return sheet_frame(sheet, numbers, [at for at, column in numbers.items() if column.most <= 1], found)


def _problems_within(tables: Mapping[str, pd.DataFrame], files: Mapping[str, str]) -> list[Problem]:
    found = Findings()
    for name in (name for name in TABLES if name in tables):
        Draft(TABLES[name], tables[name], files[name], found)
    return found.problems


def _chain_files(case: Case) -> dict[str, str]:
    """A file for each chain. It keeps its name unless that would leave the folder, or clash."""
    files: dict[str, str] = {}
    for model, chain in case.chains.items():
        if model == "paper" and chain_text(chain) == chain_text(PAPER_CHAIN):
            continue
        parts = PureWindowsPath(model).parts
        plain = all(part[0].isalnum() and not set(part) & set('<>:"|?*') for part in parts) and "\\" not in model
        usable = parts and plain and model.isprintable() and model != "paper" and len(model) < 200
        file = model if usable and Path(model).suffix.lower() not in (*_TEXT_TABLES, *WORKBOOKS) else "chain.toml"
        others = {other.lower() for other in (*files.values(), *case.chains) if other != model}
        while file.lower() in others:
            file = f"{Path(file).stem}-{len(files) + 1}.toml"
        files[model] = file
    return files


def _table_text(table: Table, frame: pd.DataFrame) -> str:
    columns = {}
    for column in table.columns:
        values = frame[column.name].to_numpy()
        always = column.default is None or (table.name, column.name) in _ALWAYS_WRITTEN
        if always or not _is_default(table, column, frame):
            columns[column.name] = [_cell_text(value) for value in values.tolist()]
    return _csv_text(list(columns), zip(*columns.values(), strict=True))


def _is_default(table: Table, column: Column, frame: pd.DataFrame) -> bool:
    """Whether reading the table without this column would give the same."""
    values = frame[column.name]
    if column.name == "owner":
        return bool((values == frame.iloc[:, 0]).all())
    if column.name == "renewable":
        return bool((values == (frame["profile"] != "")).all())
    if source := FILLED_FROM.get(table.name, {}).get(column.name):
        return bool((values == frame[source]).all())
    default = "point-to-point" if column.name == "curtailment" else column.default
    return bool((values.isna() if pd.isna(default) else values == default).all())


def _cell_text(value: str | float | bool) -> str:
    if isinstance(value, str):
        return guarded(value)
    if isinstance(value, bool):
        return str(value).lower()
    return repr(value).removesuffix(".0") if math.isfinite(value) else ""  # only defaults are infinite


def _profiles_text(case: Case) -> str:
    hours = range(len(case.profiles))
    times = hours if case.start is None else map(str, clock_times(case.start, np.array(hours), jumps_of(case.notes)))
    rows = ([time, *values.tolist()] for time, values in zip(times, case.profiles.to_numpy(np.float64), strict=True))
    return _csv_text(["hour" if case.start is None else "timestamp", *map(guarded, case.profiles.columns)], rows)


def _csv_text(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    stream = io.StringIO()
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(header)
    writer.writerows(rows)
    text = stream.getvalue()
    return text if text.isascii() else f"\ufeff{text}"  # without the mark, Excel garbles accents
