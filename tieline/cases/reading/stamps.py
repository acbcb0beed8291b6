"""Dates, clock times and zones in their usual spellings."""

import re
from dataclasses import dataclass
from datetime import date, datetime
from functools import lru_cache

import numpy as np
import numpy.typing as npt

Seconds = npt.NDArray[np.int64]

HOUR = 3600
DAY = 24 * HOUR
EPOCH = datetime(1970, 1, 1)
ISO_FIX = "Write it like 2024-01-31 13:00."

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_ZONE_HOURS = {
    "z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "mez": 1, "mesz": 2, "eet": 2,
    "eest": 3, "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7, "aest": 10,
    "aedt": 11, "nzst": 12, "nzdt": 13, "jst": 9, "etc/utc": 0,
}  # fmt: skip
_DATE = (
    r"\d{1,4}[-/.] ?\d{1,2}[-/.] ?\d{1,4}|(?:19|20)\d{6}"
    r"|\d{1,2}(?:st|nd|rd|th)?[-/. ]*[a-z]{3,9}[-/., ]*(?:\d{4}|\d\d)"
    r"|[a-z]{3,9}[-. ]+\d{1,2}(?:st|nd|rd|th)?[-, ]+\d{4}"
)
_CLOCK = (
    r"(?P<hour>\d{1,2})(?:[:.h]?(?P<minute>\d\d)(?:[:.]?(?P<second>\d\d(?:[.,]\d+)?))?)? ?(?P<half>[ap]\.?m\.?)?"
    r" ?\(?(?P<zone>(?:utc|gmt)?[+-]\d{1,2}(?::?\d\d)?|[a-z]{1,4})?\)?"
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[,. ]+)?"
_STAMP = re.compile(rf"{_WEEKDAY}(?P<date>{_DATE})(?:(?:[t_:]|,? |(?<=\d{{8}})){_CLOCK})?", re.ASCII)
_CLOCK_ONLY = re.compile(_CLOCK, re.ASCII)


@dataclass(frozen=True)
class Stamp:
    """Seconds from 1970 on the wall clock, with the day read before and after the month. None is no such date."""

    day_first: int | None
    month_first: int | None
    clock: int | None  # seconds into the day; None for a bare date
    offset: int | None  # seconds ahead of UTC; None for no zone


def read_stamp(text: str) -> Stamp | None:
    """A date with or without a time. Of an interval such as `00:00 - 01:00`, its start."""
    match = _STAMP.fullmatch(_plain(text))
    if not match:
        return None
    days = _days(match["date"])
    clock = _clock(match) if match["hour"] else (None, None)
    return Stamp(*days, *clock) if clock and days != (None, None) else None


def read_clock(text: str) -> tuple[int, int | None] | None:
    """Seconds into the day, and ahead of UTC if there is a zone."""
    match = _CLOCK_ONLY.fullmatch(re.sub(r"^(\d\d?:\d\d)-\d\d?:\d\d$", r"\1", _plain(text)))
    return _clock(match) if match and (match["half"] or ":" in text) else None


def interval_end(text: str) -> str:
    """What follows the dash of an interval such as `16:00 - 19:00`, if it is one."""
    plain = " ".join(text.replace("\u2013", "-").split())
    return re.sub(r"^(\d\d?:\d\d)-", r"\1 - ", plain).partition(" - ")[2]


def zone_offset(text: str) -> int | None:
    if match := re.fullmatch(r"(?:utc|gmt)?([+-])(0?[0-9]|1[0-4]):?([0-5][0-9])?", text.lower()):
        return (int(match[2]) * HOUR + int(match[3] or 0) * 60) * (1 if match[1] == "+" else -1)
    hours = _ZONE_HOURS.get(text.lower())
    return None if hours is None else hours * HOUR


def _plain(text: str) -> str:
    return " ".join(text[:100].lower().replace("\u2013", "-").split()).split(" - ")[0]


def _clock(match: re.Match[str]) -> tuple[int, int | None] | None:
    hour, minute = int(match["hour"]), int(match["minute"] or 0)
    second = round(float((match["second"] or "0").replace(",", ".")))
    if match["half"]:
        if hour > 12:
            return None
        hour = hour % 12 + 12 * (match["half"][0] == "p")
    offset = zone_offset(match["zone"]) if match["zone"] else None
    unknown_zone = offset is None and match["zone"] not in (None, "dst")  # "DST" only marks the repeated hour
    if unknown_zone or hour > 25 or minute > 59 or second > 60:
        return None
    return hour * HOUR + minute * 60 + second, offset


@lru_cache(maxsize=1024)
def _days(text: str) -> tuple[int | None, int | None]:
    parts = re.findall(r"\d+", text)
    if name := re.search(r"[a-z]{3,}", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text)):
        month = _MONTHS.index(name[0][:3]) + 1 if name[0][:3] in _MONTHS else 0
        parts = [parts[1], str(month), parts[0]]
    elif len(parts) == 1:
        parts = [text[:4], text[4:6], text[6:]]
    elif len(parts[0]) < 4:
        first, second, year = parts
        day_first = _midnight(year, second, first)
        return day_first, day_first if "." in text and day_first is not None else _midnight(year, first, second)
    return (_midnight(*parts),) * 2


def _midnight(year: str, month: str, day: str) -> int | None:
    full_year = int(year) + (0 if len(year) != 2 else 2000 if int(year) < 70 else 1900)
    try:
        return (date(full_year, int(month), int(day)) - EPOCH.date()).days * DAY if 1700 < full_year < 2250 else None
    except ValueError:
        return None
