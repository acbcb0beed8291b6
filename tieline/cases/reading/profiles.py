"""Time series from files and DataFrames, as one row for each hour."""

import re
from collections import Counter
from collections.abc import Collection
from pathlib import Path

import numpy as np
import pandas as pd

from tieline.cases.reading.cells import LARGEST, as_numbers, natural_key, quoted, text_of
from tieline.cases.reading.draft import Findings, listed, row_name
from tieline.cases.reading.long_form import long_profiles
from tieline.cases.reading.numerals import sheet_frame, unusable_cells
from tieline.cases.reading.roles import roles_note
from tieline.cases.reading.sheet import Known, Sheet, make_sheet, read_csv
from tieline.cases.reading.stamps import HOUR
from tieline.cases.reading.steps import hourly_means
from tieline.cases.reading.time_columns import find_time_columns, time_words
from tieline.cases.reading.timeline import Clock, Timeline, span
from tieline.cases.reading.workbook import WORKBOOKS, read_workbook, sheet_name
from tieline.common.arrays import Bools, Floats
from tieline.common.errors import InputError, Problem, suggest
from tieline.common.thresholds import MAX_HOURS


def read_profiles(
    path: Path | str,
    notes: list[Problem] | None = None,
    column: str | None = None,
    *,
    used: Collection[str] | None = None,
) -> tuple[pd.DataFrame, pd.Timestamp | None]:
    """The series in a CSV file or workbook, a row per hour from 0, and the time of hour 0 if it has dates.

    Values are as in the file, not scaled. Warnings are added to `notes`. With a `column`, only it is read and checked.
    With `used`, a series that has a fault and is not among them is left out.
    """
    found = Findings(notes=[] if notes is None else notes)
    sheet = read_sheet(Path(path), is_time_header, found)
    unused = [at for at, header in enumerate(sheet.headers) if column not in (None, text_of(header))]
    frame, file = profile_frame(sheet, found, unused), sheet.file
    series = [text_of(frame.columns[at]) for at in find_time_columns(frame).others]
    if column is not None and column not in series:
        fix = f"Set load_profile_column. {suggest(column, series)}"
        raise InputError(Problem(f"there is no series '{column}'", file, fix=fix))
    try:
        profiles, start = hourly_profiles(frame, file, found.notes, used if column is None else [column])
    except InputError as error:
        raise InputError(*found.problems, *error.problems) from None
    if profiles.empty or (column is not None and column not in profiles):
        found.problems.append(
            Problem(
                "it has no series of numbers",
                file,
                f"column {column}" if column else "",
                "Give it a header and a row per hour.",
            )
        )
    if found.problems:
        raise InputError(*found.problems)
    return profiles if column is None else profiles[[column]], start


def is_time_header(cell: str) -> bool:
    return bool(words := time_words(cell)) and "zone" not in words


def read_sheet(path: Path, known: Known, found: Findings) -> Sheet:
    """The table in a lone file."""
    if path.suffix.lower() not in WORKBOOKS:
        return read_csv(path, known, found)
    sheets = {title: rows for title, rows in read_workbook(path, lambda title: True).items() if rows}
    titles = [title for title in sheets if title.strip().lower() == "profiles"]
    titles = titles or [title for title, rows in sheets.items() if len(sheets) == 1 or _has_header(rows, known)]
    if len(titles) != 1:
        cause = f"it must have one sheet with a series, and it has {', '.join(map(quoted, titles)) or 'none'}"
        raise InputError(Problem(cause, str(path), fix="Save the sheet in a file of its own."))
    return make_sheet(sheets[titles[0]], sheet_name(path, titles[0]), known, found, point_is_usual=True)


def _has_header(rows: list[tuple[int, list[str]]], known: Known) -> bool:
    return any(known(cell) for _, cells in rows[:50] for cell in cells[:50])


def without_units(sheet: Sheet, found: Findings) -> Sheet:
    if len(sheet.rows) > 1 and not re.search(r"\d", first := " ".join(cells[0].as_py() for cells in sheet.columns)):
        timed = any(map(is_time_header, sheet.headers))  # then no hour can go missing unseen
        if timed or re.search(r"(?i)\b([kmg]wh?|p\.?u)\b", first):
            found.notes.append(Problem("it was skipped as a row of units", sheet.file, f"row {sheet.rows[0]}"))
            return sheet.without_first_row()
    return sheet


def profile_frame(sheet: Sheet, found: Findings, unused: Collection[int] = ()) -> pd.DataFrame:
    """The time columns and a column for each series, also from a sheet with a row for each place and time."""
    sheet = without_units(sheet, found)
    frame = long_profiles(sheet, found)
    return series_frame(sheet, found, unused) if frame is None else frame


def series_frame(
    sheet: Sheet, found: Findings, unused: Collection[int] = (), *, percentages: bool = True
) -> pd.DataFrame:
    everything = range(len(sheet.headers))
    frame = sheet_frame(sheet, everything, everything if percentages else (), found, unused)
    if not find_time_columns(frame).by_role:
        found.problems += _skipped_rows(sheet)
    return frame


def hourly_profiles(
    frame: pd.DataFrame | None, file: str, notes: list[Problem], used: Collection[str] | None = None
) -> tuple[pd.DataFrame, pd.Timestamp | None]:
    """Checked profiles in the order of their names, and the time of hour 0. Shorter steps are averaged.

    A series with a fault is left out, unless it is among the `used` ones. By default all are used.
    """
    if frame is None or not len(frame):
        return pd.DataFrame(index=pd.RangeIndex(0, name="hour"), columns=pd.Index([], dtype=str)), None
    if len(frame) > MAX_HOURS * 12:
        raise InputError(Problem(f"it has more than the limit of {MAX_HOURS * 12:,} rows", file))
    columns = find_time_columns(frame)
    found = Findings(notes=notes)
    series = _series(frame, columns.others, file, found)
    blank = np.all([np.isnan(values) for values in series.values()], axis=0) if series else None
    try:
        line = Clock(columns.by_role, frame.index, file, notes, "profile").timeline(blank)
    except InputError as error:
        _sound(frame, series, np.ones(len(frame), np.bool_) if blank is None else ~blank, file, found, used)
        raise InputError(*error.problems, *found.problems) from None
    sound = _sound(frame, series, np.isin(np.arange(len(frame)), line.order), file, found, used)
    hours = count_hours(line, frame.index, file, found)
    if not HOUR % line.step and (row := incomplete_hour(line)) is not None:
        fix = "Complete that hour, or remove it."
        found.problems.append(Problem("its hour is incomplete", file, row_name(frame.index[row]), fix))
    if found.problems:
        raise InputError(*found.problems)
    names = sorted(sound, key=natural_key)
    values = np.empty((len(names), hours))
    for means, name in zip(values, names, strict=True):
        means[:] = hourly_means(sound[name][line.order], line.seconds, line.lengths, hours)
    times = [column.name for column in line.columns.values()]
    if len(frame.columns) - len(columns.others) > min(len(times), 1):  # a lone time column leaves nothing to choose
        notes.append(roles_note({"time": times, "series": names}, map(text_of, frame.columns), file))
    index = pd.RangeIndex(hours, name="hour")
    return pd.DataFrame(values.T, index, pd.Index(names, dtype=str), copy=False), line.origin


def count_hours(line: Timeline, labels: pd.Index, file: str, found: Findings) -> int:
    """How many hours a series spans. Its steps must be hours or parts of one, and a note says how long they are."""
    hours = -int(-(line.seconds[-1] + line.lengths[-1]) // HOUR)
    shortest, longest = (span(int(length)) for length in (line.lengths.min(), line.lengths.max()))
    if HOUR % line.step:
        cause = f"its rows are {span(line.step)} apart"
        found.problems.append(Problem(cause, file, fix="Give a row for each hour, or for each equal part of an hour."))
    elif hours > MAX_HOURS:
        found.problems.append(Problem(f"it has more than the limit of {MAX_HOURS:,} hours", file))
    elif shortest != longest:
        cause = f"the step first changes here; steps of {shortest} to {longest} were averaged to hours by their length"
        found.notes.append(
            Problem(cause, file, row_name(labels[line.order[np.argmax(line.lengths != line.lengths[0])]]))
        )
    elif line.lengths[0] < HOUR:
        found.notes.append(Problem(f"steps of {shortest} were averaged to hours", file))
    return hours


def incomplete_hour(line: Timeline) -> int | None:
    """The first row or the last, if the series starts or ends within an hour."""
    if line.seconds[0]:
        return int(line.order[0])
    return int(line.order[-1]) if (line.seconds[-1] + line.lengths[-1]) % HOUR else None


def _series(frame: pd.DataFrame, positions: list[int], file: str, found: Findings) -> dict[int, Floats]:
    """The columns that have a name and numbers, by position."""
    series = {}
    for position in positions:
        name = text_of(frame.columns[position])
        cells = frame.iloc[:, position].to_numpy()
        values, _ = as_numbers(cells.astype(np.float64) if cells.dtype.kind == "b" else cells)
        if not name or np.isnan(values).all():
            cause = "it has no numbers, and was ignored" if name else "it has no name, and was ignored"
            found.notes.append(Problem(cause, file, f"column {name or position + 1}"))
        else:
            series[position] = values
    return series


def _sound(
    frame: pd.DataFrame,
    series: dict[int, Floats],
    rows: Bools,
    file: str,
    found: Findings,
    used: Collection[str] | None,
) -> dict[str, Floats]:
    """The series that have a usable number in each of these rows, and a name of their own."""
    sound, names = {}, Counter(text_of(frame.columns[position]) for position in series)
    for position, values in series.items():
        name = text_of(frame.columns[position])
        problems = unusable_cells(frame, position, rows & ~(np.abs(values) <= LARGEST), file)
        if names[name] > 1:
            problems = [Problem("it appears twice", file, f"column {name}", "Remove or rename one.")]
        if not problems:
            sound[name] = values
        elif used is None or name.casefold() in map(str.casefold, used):
            found.problems += [problem for problem in problems if problem not in found.problems[-1:]]
        else:
            cause = f"{problems[0].cause}, so this column, which is not in use, was left out"
            found.notes.append(Problem(cause, file, problems[0].place))
    return sound


def _skipped_rows(sheet: Sheet) -> list[Problem]:
    """In a file with no times, an empty row may be a missing hour, and dropping it would shift the rest."""
    lines, file = np.append(sheet.header_row, sheet.rows), sheet.file
    if (steps := np.diff(lines)).min(initial=2) > 1:  # not if all are double-spaced
        return []
    fix = "Fill it in or remove it, or add an hour column."
    return listed(steps > 1, lambda at: Problem("it is empty, and may be an hour", file, f"row {lines[at] + 1}", fix))
