"""When each row of a history of calls starts, and how long it lasts."""

import re
from collections.abc import Mapping
from dataclasses import astuple, dataclass, replace

import numpy as np
import pandas as pd

from tieline.cases.reading.cells import Cells, Texts, as_numbers, as_texts, header_key, quoted, text_of
from tieline.cases.reading.clock_changes import across_a_change
from tieline.cases.reading.draft import Findings, listed, row_name
from tieline.cases.reading.history_columns import ENDS, STARTS, is_edge_header
from tieline.cases.reading.roles import naming, shown
from tieline.cases.reading.stamps import DAY, EPOCH, HOUR, Seconds, interval_end, read_clock, read_stamp
from tieline.cases.reading.steps import usual_step
from tieline.cases.reading.time_columns import (
    TimeColumn,
    edge_and_zone_words,
    find_time_columns,
    time_words,
    without_brackets,
)
from tieline.cases.reading.timeline import Clock, span
from tieline.common.arrays import Floats, Ints
from tieline.common.errors import InputError, Problem

_LONGEST_EVENT = 7 * DAY
_Columns = dict[str, TimeColumn]

_RANGE_OR_OFFSET = re.compile(r"\d \d\d?:\d\d-\d\d:\d\d$")
_LENGTH = re.compile(
    r"((event|call|dispatch|total|number_of)_)?(hours|hrs|minutes|mins|length_(h|hours|hrs|min|mins|minutes))"
)


@dataclass(frozen=True)
class Events:
    starts: Seconds  # of each row, from the origin
    lengths: Seconds
    origin: pd.Timestamp | None
    has_ends: bool  # if not, each row lasts a step of its site's record, or an hour at most
    headers: dict[str, list[str]]  # of the columns that gave the start, and the end or the duration


def read_events(frame: pd.DataFrame, roles: Mapping[str, int], sites: Texts, file: str, found: Findings) -> Events:
    start, end = _time_columns(frame, roles, file)
    if "duration" in roles and not _has_time_of_day(start):
        start, end = start | end, {}
    named_end = text_of(frame.columns[roles["end"]]) if "end" in roles else None
    lone_ends = {
        role: column
        for role, column in start.items()
        if "start" not in roles and (_is_end(column.name, column.cells) or column.name == named_end)
    }
    counts_back = "duration" in roles and not end and _has_time_of_day(lone_ends)
    if counts_back and "count" in lone_ends:
        cause = "a duration cannot be counted back from a numbered hour"
        raise InputError(Problem(cause, file, f"column {lone_ends['count'].name}", "Write it like 19:00."))
    if not start.keys() & {"stamp", "serial", "year", "clock", "count"}:
        fix = f"Give a timestamp or an hour number, or name the column with {naming('start')}."
        raise InputError(Problem("it is missing", file, "column time", fix))
    if "stamp" in start and not end and all(map(_RANGE_OR_OFFSET.search, as_texts(start["stamp"].cells[:20]))):
        cause = "the time after the dash was read as a UTC offset"
        fix = "If it is the end of the event, put spaces around the dash."
        found.notes.append(Problem(cause, file, f"column {start['stamp'].name}", fix))
    if end or "duration" in roles:
        start = {role: replace(column, words=column.words | {"start"}) for role, column in start.items()}

    texts = _text_columns(frame, roles)

    # Sites share their times, and the clock wants each once. A time that a site repeats is another time.
    keys = pd.DataFrame({role: as_texts(column.cells) for role, column in start.items()})
    keys["repeat"] = keys.assign(site=sites).groupby([*start, "site"]).cumcount()
    time_of = keys.groupby(list(keys), sort=False).ngroup().to_numpy()
    firsts = np.unique(time_of, return_index=True)[1]
    once = {role: replace(column, cells=column.cells[firsts]) for role, column in start.items()}
    try:
        line = Clock(once, frame.index[firsts], file, found.notes, "history").timeline()
    except InputError as error:
        fix = f"Keep one row for each time. {_sites_fix(texts)}"
        repaired = (replace(one, fix=fix) if "is also that of" in one.cause else one for one in error.problems)
        raise InputError(*repaired) from None
    starts = line.seconds[np.argsort(line.order)][time_of]
    if len(gaps := np.diff(line.seconds)) and gaps.max() > 366 * DAY:
        before, after = (row_name(frame.index[firsts[line.order[gaps.argmax() + at]]]) for at in (0, 1))
        found.notes.append(Problem(f"it is over a year after {before}, the one before it", file, after, "Check both."))

    end = _usable_end(start, end)
    lengths = _lengths(frame, roles, start, end, file, found)
    headers = {"end" if counts_back or line.lead else "start": [column.name for column in line.columns.values()]}
    if lengths is None:
        found.notes += _unused_times(frame, start, file)
        cause = "there is no start, so each row was read as one step that ends at this time"
        lone = (column for role, column in lone_ends.items() if role != "count")
        found.notes += [Problem(cause, file, f"column {column.name}") for column in lone]
    own_steps = _steps(starts, sites)
    steps = np.where(own_steps > 0, own_steps, own_steps[own_steps > 0].min(initial=HOUR))
    if lengths is not None and _are_steps(starts, lengths, sites, steps, texts, by_end=bool(end)):
        cause = "its rows are steps within events, so the events' ends or durations were not used"
        found.notes.append(Problem(cause, file))
        lengths = None
    if lengths is None:
        if line.lead or counts_back:
            starts = starts + line.lead - steps
        inferred = bool((np.where(own_steps > 0, own_steps, HOUR) != min(line.step, HOUR)).any())
        place = f"column {frame.columns[roles['site']]}" if "site" in roles else ""
        found.notes += _step_notes(starts, steps, sites, file, place, inferred=inferred)
        return _from_a_full_hour(Events(starts // steps * steps, steps, line.origin, has_ends=False, headers=headers))
    if end:
        headers["end"] = [*headers.get("end", ()), *(column.name for column in end.values())]
    else:
        headers["duration"] = [text_of(frame.columns[roles["duration"]])]
    if counts_back:
        starts = starts + line.lead - lengths
    _refuse_overlaps(starts, lengths, sites, frame.index, file, _sites_fix(texts))
    if line.origin is None:
        return _from_a_full_hour(Events(starts, lengths, None, has_ends=True, headers=headers))
    if line.origin.tz is None:
        wall = starts + int((line.origin - EPOCH).total_seconds())
        if (across := across_a_change(wall, wall + lengths)).any():
            cause = "the clocks may change during this event, but its times were read as if they did not"
            column = next(iter((end or start).values())).name
            place = f"{row_name(frame.index[int(across.argmax())])}, column {column}"
            found.notes.append(Problem(cause, file, place, "If they do, add the UTC offset to every time."))
    past_the_hour = line.origin - line.origin.floor("h")
    starts = starts + int(past_the_hour.total_seconds())
    return _from_a_full_hour(Events(starts, lengths, line.origin - past_the_hour, has_ends=True, headers=headers))


def duration_by_unit(frame: pd.DataFrame, roles: Mapping[str, int], file: str) -> dict[str, int]:
    """The role of a column such as `Hours`, which is a duration if another column has the time on the clock."""
    free = [at for at in range(frame.shape[1]) if at not in roles.values()]
    lengths = [
        at
        for at in free
        if _LENGTH.fullmatch(header_key(frame.columns[at]))
        and np.isfinite(as_numbers(frame.iloc[:, at].to_numpy())[0]).any()
    ]
    if not lengths or roles.keys() & {"duration", "end"}:
        return {}
    start, end = _time_columns(frame, {**roles, **{f"length {at}": at for at in lengths}}, file)
    if _usable_end(start, end):
        return {}
    if len(lengths) == 1 and _has_time_of_day({role: one for role, one in start.items() if role != "count"}):
        return {"duration": lengths[0]}
    # Hours of the day come several to a date.
    once_a_day = "stamp" in start and pd.Index(as_texts(start["stamp"].cells)).is_unique
    if once_a_day or _has_time_of_day(start):
        fix = f"Name it with {naming('duration')} or {naming('start')}."
        cause = "it could be how long each event lasts, or when it is"
        raise InputError(Problem(cause, file, f"column {frame.columns[lengths[0]]}", fix))
    return {}


def _from_a_full_hour(events: Events) -> Events:
    """Moves the origin to the hour of the first start, which was counted back from an end."""
    shift = int(events.starts.min()) // HOUR * HOUR
    origin = None if events.origin is None else events.origin + pd.Timedelta(seconds=shift)
    return replace(events, starts=events.starts - shift, origin=origin)


def _steps(starts: Seconds, sites: Texts) -> Seconds:
    """The usual step of each row's site, or 0 if none of its rows follows another within an hour."""
    steps = np.zeros_like(starts)
    for rows in pd.Series(starts).groupby(sites).indices.values():
        times = np.sort(starts[rows])
        if (np.diff(times) <= HOUR).any():
            step = usual_step(times)
            steps[rows] = step if step <= HOUR else np.diff(times).min()
    return steps


def _step_notes(
    starts: Seconds, steps: Seconds, sites: Texts, file: str, place: str, *, inferred: bool
) -> list[Problem]:
    """Where the rows do not all keep one step, their lengths are inferred."""
    earlier, later = _overlaps(starts, steps, sites)
    lengths = " or ".join(span(int(step)) for step in np.unique(steps))
    fix = "If that is wrong, give each row an end or a duration."
    if len(earlier):
        gap = span(int(starts[later[0]] - starts[earlier[0]]))
        return [Problem(f"each row was read as lasting {lengths}, though some are only {gap} apart", file, fix=fix)]
    cause = f"the rows keep no common step, so each was read as lasting its site's, or else the shortest: {lengths}"
    return [Problem(cause, file, place, fix)] if inferred else []


def _time_columns(frame: pd.DataFrame, roles: Mapping[str, int], file: str) -> tuple[_Columns, _Columns]:
    """Those of the start, and those of the end. A lone end column is read as in profiles, as the end of a step."""
    headers = [text_of(header) for header in frame.columns]
    free = [at for at in range(len(headers)) if at not in roles.values()]
    ends = [at for at in free if is_edge_header(headers[at], ENDS)]
    if not roles.keys() & {"end", "duration"} and not _has_time_of_day(_as_times(frame, ends)):
        others = [at for at in free if at not in ends and _is_end(headers[at], frame.iloc[:, at].to_numpy())]
        start = find_time_columns(frame.iloc[:, [at for at in free if at not in ends + others]]).by_role
        ends += [at for at in others if not start or _ends_the_event(headers[at], start)]
        if len(timed := [headers[at] for at in ends if _has_time_of_day(_as_times(frame, [at]))]) > 1:
            fix = f"Name it with {naming('end')}. The header has {shown(timed)}."
            raise InputError(Problem("several columns could hold it", file, "column end", fix))
    start = find_time_columns(frame.iloc[:, [at for at in free if at not in ends]]).by_role
    if "start" in roles:
        named = _as_times(frame, [roles["start"]])
        start = named if _has_time_of_day(named) and "stamp" in named else start | named
    elif not _has_time_of_day(start):  # its first cell may be faulty, or `From` may head hour numbers
        used = {column.name for column in start.values()}
        starts = [at for at in free if is_edge_header(headers[at], STARTS) and headers[at] not in used]
        start = _as_times(frame, starts if ends or "end" in roles or not start else []) | start
    in_utc = any(column.is_utc for column in start.values())
    ends.sort(key=lambda at: bool(edge_and_zone_words(headers[at]) & {"utc", "gmt"}) != in_utc)  # on the start's clock
    if "end" in roles:
        dates = {role: column for role, column in _as_times(frame, ends).items() if role == "stamp"}
        return start, dates | _as_times(frame, [roles["end"]])
    if _is_numbered(start) and "count" not in _as_times(frame, ends):
        return start, {}  # a numbered period is one step long, unless the last one is numbered too
    if _has_time_of_day(start) or "start" in roles:
        return start, _as_times(frame, ends)
    return find_time_columns(frame.iloc[:, free]).by_role, {}


def _is_end(header: str, cells: Cells) -> bool:
    """Over times of day, the word for an end is enough. A bare date may be the end of a contract."""
    if is_edge_header(header, ENDS):
        return True
    texts = as_texts(cells[:50])
    stamps = [stamp for text in texts if not text.isdigit() and (stamp := read_stamp(text))]
    if any(map(read_clock, texts)) or any(stamp.clock for stamp in stamps):
        return bool(edge_and_zone_words(header) & ENDS)
    return bool(stamps) and is_edge_header(without_brackets(header), ENDS)


def _ends_the_event(header: str, start: _Columns) -> bool:
    """`Planned End` ends what `Start` begins, and `Availability End` beside `Time` does not."""

    def subject(name: str) -> set[str]:
        words = header_key(without_brackets(name)).split("_")
        return {word for word in words if word not in STARTS | ENDS and not time_words(f"time_{word}")}

    return any(subject(header) <= subject(one.name) or is_edge_header(one.name, STARTS) for one in start.values())


def _is_numbered(start: _Columns) -> bool:
    """Whether a number names a period, such as hour ending 17, and not a time on the clock."""
    count = None if "clock" in start else start.get("count")
    return count is not None and (count.is_ending or "hour" not in count.words)


def _as_times(frame: pd.DataFrame, positions: list[int]) -> _Columns:
    """Columns that are known to hold times, each in the role that its first readable cell has."""
    columns: _Columns = {}
    for at in positions:
        header, cells = text_of(frame.columns[at]), frame.iloc[:, at].to_numpy()
        texts = (
            text for text in as_texts(cells) if read_stamp(text) or read_clock(text) or text.replace(".", "").isdigit()
        )
        (role,) = find_time_columns(pd.DataFrame({"time": [next(texts, "00:00")]})).by_role
        own = set(header_key(header).split("_")) | time_words(header)
        kept = {"he", "ending", "settlement", "period", "interval"} & own if role == "count" else set()
        words = {"time"} | ({"utc", "gmt"} & own) | kept | (set() if kept & {"period", "interval"} else {"hour"})
        columns.setdefault(role, TimeColumn(header, cells, frozenset(words)))
    return columns


def _unused_times(frame: pd.DataFrame, start: _Columns, file: str) -> list[Problem]:
    used = {column.name for column in start.values()}
    cause, fix = "its times were not used", f"If they are the ends of events, name it with {naming('end')}."
    return [
        Problem(cause, file, f"column {header}", fix)
        for header, cell in zip(map(text_of, frame.columns), map(text_of, frame.iloc[0]), strict=True)
        if header not in used and ":" in cell and (read_stamp(cell) or read_clock(cell))
    ]


def _has_time_of_day(columns: _Columns) -> bool:
    stamps = map(read_stamp, as_texts(columns["stamp"].cells)) if "stamp" in columns else ()
    return bool(columns.keys() & {"clock", "count", "serial"}) or any(one and one.clock is not None for one in stamps)


def _usable_end(start: _Columns, end: _Columns) -> _Columns:
    """The columns of the end, or the second half of an interval such as `16:00 - 19:00`."""
    for role in sorted(start.keys() & {"stamp", "clock"}) if not end else ():
        if any(texts := [interval_end(text) for text in as_texts(start[role].cells)]):
            dated = any(map(read_stamp, texts))
            end = {"stamp" if dated else "clock": replace(start[role], cells=np.array(texts, dtype=object))}
    if not _has_time_of_day(end) or not all(any(as_texts(column.cells)) for column in end.values()):
        return {}  # such as the last day of an enrolment, or a column that is not filled in
    return end


def _lengths(
    frame: pd.DataFrame, roles: Mapping[str, int], start: _Columns, end: _Columns, file: str, found: Findings
) -> Seconds | None:
    """From an end or a duration. None if there is neither."""
    if end:
        column = end.get("clock") or end.get("count") or next(iter(end.values()))
        seconds = _between(start, end, frame.index, file)
        if "count" in end and _is_numbered(start):
            if not start["count"].words & {"hour", "hr", "he"} or not start["count"].is_ending:
                cause, fix = "the length of a numbered period is not known", "Give clock times, such as 16:00."
                raise InputError(Problem(cause, file, f"column {column.name}", fix))
            seconds = seconds + HOUR
            cause = "its hours were read as hours ending, so that 17 to 19 lasts from 16:00 to 19:00"
            found.notes.append(Problem(cause, file, f"column {column.name}"))
        elif "count" in end:
            cause = "its hours were read as on a clock, so that 16 to 19 lasts three hours"
            found.notes.append(Problem(cause, file, f"column {column.name}"))
    elif "duration" in roles:
        cells = frame.iloc[:, roles["duration"]].to_numpy()
        column = TimeColumn(text_of(frame.columns[roles["duration"]]), cells, frozenset())
        seconds = _durations(column, file)
    else:
        return None

    def problem(row: int) -> Problem:
        cause = f"{quoted(column.cells[row])} does not give the event a length above zero and up to a week"
        return Problem(cause, file, f"{row_name(frame.index[row])}, column {column.name}")

    if problems := listed(~((seconds >= 1) & (seconds <= _LONGEST_EVENT)), problem):
        raise InputError(*problems)
    return np.round(seconds).astype(np.int64)


def _durations(column: TimeColumn, file: str) -> Floats:
    texts = as_texts(column.cells)
    if any(":" in text for text in texts):
        return np.array([clock[0] if (clock := read_clock(text)) else np.nan for text in texts])
    unit = re.search(r"(?:^|_|duration)(?:(h|hrs?|hours?)|mins?|minutes?)$", header_key(column.name))
    if not unit:
        fix = "End the header with hours or minutes."
        raise InputError(Problem("it has no unit", file, f"column {column.name}", fix))
    return as_numbers(column.cells)[0] * (HOUR if unit[1] else 60)


def _between(start: _Columns, end: _Columns, labels: pd.Index, file: str) -> Floats:
    """Seconds from each start to its end, which is NaN where it cannot be read."""
    (first_days, first, first_zone), (last_days, last, last_zone) = (
        _moments(one, labels, file) for one in (start, end)
    )
    seconds = last - first - np.nan_to_num(last_zone - first_zone)
    if first_days is None or last_days is None:
        return np.where(seconds < 0, seconds + DAY, seconds)  # it runs through midnight
    # With day and month the wrong way round, a date is no date, or an event through midnight lasts a month.
    readings = [seconds + last_days[order] - first_days[order] for order in (0, 1)]
    return np.asarray(max(readings, key=lambda lengths: ((lengths > 0) & (lengths <= _LONGEST_EVENT)).sum()))


def _moments(columns: _Columns, labels: pd.Index, file: str) -> tuple[Floats | None, Floats, Floats]:
    """The midnights, read day first and month first; the seconds after them; and the offsets from UTC."""
    days, times = None, np.full((len(labels), 2), np.nan)
    if columns.keys() & {"stamp", "serial", "year"}:
        dates = Clock(columns, labels, file, [], "history").date_column()
        stamps = [read_stamp(text) for text in as_texts(dates.cells)]
        parts = np.array([astuple(stamp) if stamp else (None,) * 4 for stamp in stamps], dtype=np.float64)
        days, times = parts[:, :2].T, parts[:, 2:]
    if not np.nan_to_num(times[:, 0]).any() and "clock" in columns:
        clocks = [read_clock(text) or (None, None) for text in as_texts(columns["clock"].cells)]
        times = np.array(clocks, dtype=np.float64)
    elif not np.nan_to_num(times[:, 0]).any() and "count" in columns:
        times[:, 0] = as_numbers(columns["count"].cells)[0] * HOUR
    else:
        times[:, 0] = np.nan_to_num(times[:, 0])  # a spreadsheet leaves out the time at midnight
    return days, times[:, 0], times[:, 1]


def _overlaps(starts: Seconds, lengths: Seconds, sites: Texts) -> tuple[Ints, Ints]:
    """The rows that have not ended when their site's next row starts, and those next rows."""
    order = np.lexsort((starts, np.unique(sites, return_inverse=True)[1]))
    earlier, later = order[:-1], order[1:]
    overlapping = (sites[earlier] == sites[later]) & (starts[earlier] + lengths[earlier] > starts[later])
    return earlier[overlapping], later[overlapping]


def _text_columns(frame: pd.DataFrame, roles: Mapping[str, int]) -> dict[str, Texts]:
    """By header: the columns of text that have no role and are not the same throughout. One may name the sites."""
    free = [at for at in find_time_columns(frame).others if at not in roles.values()]
    columns = {text_of(frame.columns[at]): as_texts(frame.iloc[:, at].to_numpy()) for at in free}
    return {
        name: texts for name, texts in columns.items() if len(set(texts)) > 1 and np.isnan(as_numbers(texts)[0]).all()
    }


def _sites_fix(texts: Mapping[str, Texts]) -> str:
    fix = f"If the rows are of different sites, name their column with {naming('site')}."
    return f"{fix} It could be {shown(texts)}." if texts else fix


def _are_steps(
    starts: Seconds, lengths: Seconds, sites: Texts, steps: Seconds, texts: Mapping[str, Texts], *, by_end: bool
) -> bool:
    """Whether there is a row for each step of every event, and all its rows repeat its end or its duration."""
    earlier, later = _overlaps(starts, lengths, sites)
    repeated = starts + lengths if by_end else lengths
    in_step = (starts[later] - starts[earlier] == steps[earlier]) & (repeated[later] == repeated[earlier])
    if not len(earlier) or not in_step.all() or any((one[earlier] != one[later]).all() for one in texts.values()):
        return False
    # An event with too few rows would be cut short.
    order = np.lexsort((starts, np.unique(sites, return_inverse=True)[1]))
    firsts = np.flatnonzero(~np.isin(order, later))
    covered = np.diff(firsts, append=len(order)) * steps[order[firsts]]
    return bool((covered >= lengths[order[firsts]]).all())


def _refuse_overlaps(starts: Seconds, lengths: Seconds, sites: Texts, labels: pd.Index, file: str, fix: str) -> None:
    earlier, later = _overlaps(starts, lengths, sites)
    overlaps = starts[earlier] + lengths[earlier] - starts[later]

    def problem(at: int) -> Problem:
        cause = f"it starts {span(int(overlaps[at]))} before the end of {row_name(labels[earlier[at]])}"
        return Problem(cause, file, row_name(labels[later[at]]), fix)

    if len(overlaps):
        raise InputError(*listed(overlaps > 0, problem))
