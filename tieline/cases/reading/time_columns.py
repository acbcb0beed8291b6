"""Which columns of a series say when each row is."""

import re
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from tieline.cases.reading.cells import Cells, header_key, text_of
from tieline.cases.reading.draft import ROW
from tieline.cases.reading.stamps import read_clock, read_stamp

_HOUR_WORDS = {"hour", "hours", "hr", "he", "hb", "stunde", "heure", "hora"}
_COUNT_WORDS = {"period", "interval", "snapshot", "snapshots", "timestep", "mtu"}
_DATE_WORDS = {"date", "time", "datetime", "timestamp", "stamp", "dt", "datum", "zeit", "uhrzeit", "fecha"}
_CALENDAR_WORDS = {"year", "month", "day", "minute"}
_NUMBERINGS = {"", "unnamed0", "index", "t", "h", "no", "nr", "row", "id"}  # of a first column that starts at 0 or 1
_ENDING = {"he", "end", "ending", "ended", "endtime"}
_STARTING = {"hb", "start", "starting", "begin", "beginning"}
_PREPOSITIONS = {"from": "start", "von": "start"} | dict.fromkeys(("to", "until", "bis", "stop", "finish"), "end")
_UTC = {"utc", "gmt"}
_SHORT_ZONES = {"et", "ct", "mt", "pt"}
STANDARD_TIMES = {"est", "cst", "mst", "pst", "aest", "nzst", "standard"}
_LOCAL_ZONES = _SHORT_ZONES | STANDARD_TIMES | {
    "local", "cet", "cest", "bst", "ept", "edt", "cdt", "cpt", "mdt", "mpt", "pdt", "ppt", "aedt", "nzdt",
}  # fmt: skip
_EDGES_AND_ZONES = _STARTING | _ENDING | _UTC | _LOCAL_ZONES
_QUALIFIERS = _EDGES_AND_ZONES | {
    "of", "at", "the", "oper", "opr", "operating", "delivery", "trade", "trading",
    "market", "settlement", "event", "number", "index", "zone", "step", "h",
}  # fmt: skip
_TIME_WORDS = _HOUR_WORDS | _COUNT_WORDS | _DATE_WORDS | _CALENDAR_WORDS
_ALONE = _SHORT_ZONES | {"he", "hb", "h", "at", "the"}  # or `heat` would be about time
_RUN_TOGETHER = re.compile("|".join(sorted((_TIME_WORDS | _QUALIFIERS) - _ALONE, key=lambda word: (-len(word), word))))
DATED = {"stamp", "serial", "year"}  # the roles that give a date
COUNT = re.compile(r"(?:he ?)?(\d{1,9}) ?(?:[abx*]|dst)?", re.IGNORECASE | re.ASCII)  # 02X or 2B is the repeated hour


@dataclass(frozen=True)
class TimeColumn:
    name: str
    cells: Cells
    words: frozenset[str]
    position: int = -1  # among the columns of its table

    @property
    def is_ending(self) -> bool:
        return bool(self.words & _ENDING)

    @property
    def is_starting(self) -> bool:
        return bool(self.words & _STARTING)

    @property
    def is_in_hours(self) -> bool:
        return bool(self.words & {"hour", "hr", "he", "hb"})

    @property
    def is_utc(self) -> bool:
        return bool(self.words & _UTC)


@dataclass
class TimeColumns:
    """`by_role` may have a stamp, serial, clock, count, interval, zone, flag, year, month, day and minute."""

    by_role: dict[str, TimeColumn] = field(default_factory=dict)
    others: list[int] = field(default_factory=list)  # positions of the columns that hold values
    rivals: dict[str, list[TimeColumn]] = field(default_factory=dict)  # they fit a role as well as the column taken

    @property
    def are_dated(self) -> bool:
        return bool(self.by_role.keys() & DATED)


def time_words(header: object) -> frozenset[str]:
    """The words of a header such as `HourEnding` or `Time (UTC)`, if they are all about time."""
    words: list[str] = []
    for part in header_key(header).split("_"):
        if not (pieces := _known_words(part)):
            return frozenset()
        words += pieces
    return frozenset(words if _TIME_WORDS.intersection(words) else ())


def edge_and_zone_words(header: object) -> frozenset[str]:
    """The words that say start, end or a zone, whatever else the header of a column of times has."""
    text = re.sub(
        r"(?i)(utc|gmt)(/(utc|gmt))?[ _]?([-+\u2212\u2013]|plus|minus)[ _]?0?[1-9]", " ", text_of(header)
    )  # UTC+1 is not UTC
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text)
    words = {word for part in header_key(text).split("_") for word in _known_words(part)}
    # `Valid To` is an end, and `Time converted to UTC` is not.
    parts = header_key(without_brackets(text)).split("_")
    words |= {
        _PREPOSITIONS[part] for part in parts if part in _PREPOSITIONS and (part != "to" or part not in parts[1:-1])
    }
    if words & _STARTING - {"hb"} and words & _ENDING - {
        "he"
    }:  # `Start - End` heads intervals, which are read by their starts
        words -= _ENDING
    if words & _LOCAL_ZONES:  # such as GMT/BST
        words -= _UTC
    return frozenset(words & _EDGES_AND_ZONES)


def without_brackets(header: str) -> str:
    return re.sub(r"[(\[].*?[)\]]", " ", header)


def _known_words(part: str) -> list[str]:
    pieces = [part] if part in _ALONE else _RUN_TOGETHER.findall(part)
    return pieces if "".join(pieces) == part else []


def find_time_columns(frame: pd.DataFrame) -> TimeColumns:
    """By header and first cell, so that a profile named `day` stays a profile. The index counts as a column."""
    columns = [
        TimeColumn(text_of(name), series.to_numpy(), time_words(name), at)
        for at, (name, series) in enumerate(frame.items())
    ]
    has_calendar = {frozenset({word}) for word in ("year", "month", "day")} <= {column.words for column in columns}
    roles = [_role(column, has_calendar, is_first=at == 0) for at, column in enumerate(columns)]
    found = TimeColumns(others=[at for at, role in enumerate(roles) if not role])
    candidates = [
        (role, replace(column, words=column.words - _EDGES_AND_ZONES | edge_and_zone_words(column.name)))
        for role, column in zip(roles, columns, strict=True)
        if role
    ]
    index = frame.index
    if index.name != ROW and not index.equals(pd.RangeIndex(len(index))):
        for level, name in enumerate(index.names):
            cells = index.get_level_values(level).to_numpy()
            words = (time_words(name) - _EDGES_AND_ZONES or frozenset({"time"})) | edge_and_zone_words(name)
            column = TimeColumn(text_of(name) or "index", cells, words)
            role = _role(column, has_calendar, is_first=True)
            if role and (name is not None or role != "count" or not candidates):  # not the labels of filtered rows
                candidates.append((role, column))
    for role, column in sorted(candidates, key=lambda candidate: _preference(candidate[1])):
        taken = found.by_role.setdefault(role, column)
        if taken is column:
            continue
        if role == "count" and taken.words & _HOUR_WORDS and column.words & {"interval", "period"}:
            found.by_role.setdefault("interval", column)
        elif role in ("stamp", "clock") and _are_rivals(taken, column):
            found.rivals.setdefault(role, []).append(column)
    if set(found.by_role) != {"numbering"}:
        found.by_role.pop("numbering", None)
    else:
        found.by_role = {"count": found.by_role["numbering"]}
    return found


def named_time_column(frame: pd.DataFrame, position: int, *, ending: bool) -> dict[str, TimeColumn]:
    """A column that the user says has each row's start or end, in the role that its cells give it."""
    name = text_of(frame.columns[position])
    words = (time_words(name) - _EDGES_AND_ZONES or frozenset({"time"})) | edge_and_zone_words(name)
    words = words - _STARTING - _ENDING | {"ending" if ending else "start"}
    column = TimeColumn(name, frame.iloc[:, position].to_numpy(), words, position)
    return {_role(column, has_calendar=False, is_first=False) or "stamp": column}


def _first_text(cells: Cells) -> str:
    return next((text for cell in cells[:50] if (text := text_of(cell))), "")


def _role(column: TimeColumn, has_calendar: bool, is_first: bool) -> str:
    words, key = column.words, header_key(column.name).replace("_", "")
    if key in ("timezone", "tz", "utcoffset"):
        return "zone"
    if key in ("dst", "dstflag", "repeatedhourflag"):
        return "flag"
    if len(words) == 1 and words <= _CALENDAR_WORDS and (has_calendar or key == "minute"):
        return key
    first = _first_text(column.cells) if words or is_first or column.cells.dtype.kind not in "fiu" else ""
    is_number = bool(re.fullmatch(r"[\d.]+", first)) and first.count(".") < 2
    if (words & _DATE_WORDS or not is_number) and read_stamp(first):
        return "stamp"
    if read_clock(first):
        return "clock"
    if words & _DATE_WORDS and is_number and first.isascii() and np.float64(f"0{first}") > 20_000:
        return "serial"
    if words & (_TIME_WORDS - _CALENDAR_WORDS):
        return "stamp" if words & _DATE_WORDS and not COUNT.fullmatch(first) else "count"
    return "numbering" if is_first and key in _NUMBERINGS and first in ("0", "1") else ""


class _Preference(NamedTuple):
    """Among the columns that fit a role, the least is taken."""

    unnamed: bool  # its header is not all about time
    untimed: bool
    unzoned: bool
    not_in_hours: bool
    ending: bool
    not_starting: bool
    not_delivery: bool


def _preference(column: TimeColumn) -> _Preference:
    stamps = [read_stamp(text_of(cell)) for cell in column.cells[:2]]
    named = bool(column.words & _TIME_WORDS)  # otherwise UTC is no reason to take it: it may be `Last Updated UTC`
    return _Preference(
        unnamed=not named,
        untimed=not any(stamp and stamp.clock is not None for stamp in stamps),
        unzoned=not ((named and column.is_utc) or any(stamp and stamp.offset is not None for stamp in stamps)),
        not_in_hours=not column.words & _HOUR_WORDS,
        ending=named and column.is_ending,
        not_starting=not column.is_starting,
        not_delivery="delivery" not in column.words,
    )


def _are_rivals(taken: TimeColumn, other: TimeColumn) -> bool:
    """Whether the headers leave it open which of two columns says when a row is."""
    ours, theirs = _preference(taken), _preference(other)
    if ours.untimed != theirs.untimed or (taken.is_starting and other.is_ending):
        return False
    if theirs.unnamed and not ours.unnamed:  # such as `valid_from` beside `timestamp`
        return other.is_starting and not (taken.is_starting or taken.is_ending) and ours.unzoned == theirs.unzoned
    return (ours.unzoned, ours.not_in_hours, ours.ending) == (theirs.unzoned, theirs.not_in_hours, theirs.ending)
