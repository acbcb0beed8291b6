"""A demand-response resource's history of calls, as a row for each hour with a call."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from tieline.cases.reading.cells import LARGEST, Texts, as_numbers, as_texts, header_key, quoted, text_of
from tieline.cases.reading.draft import Findings, listed, row_name
from tieline.cases.reading.events import Events, duration_by_unit, read_events
from tieline.cases.reading.history_columns import AMOUNTS, find_roles, is_history_header
from tieline.cases.reading.history_units import unit_column, units_of, with_units_in_header
from tieline.cases.reading.long_form import first_rows
from tieline.cases.reading.numerals import unusable_cells
from tieline.cases.reading.profiles import read_sheet, series_frame, without_units
from tieline.cases.reading.roles import naming, roles_note
from tieline.cases.reading.stamps import HOUR
from tieline.cases.reading.timeline import span
from tieline.common.arrays import Bools, Floats, Ints
from tieline.common.errors import InputError, Problem, argument, suggest

_TOTALS = {"total", "totals", "all", "sum", "grand_total", "all_sites"}
_PLAUSIBLE_SHARES = (0.01, 2.0)  # of all the energy called; beyond these, a column or its unit is likelier wrong


@dataclass(frozen=True)
class History:
    file: str
    calls: pd.DataFrame  # called_mw and delivered_mw while the call lasts, called_mwh, and the fraction delivered
    hours: Ints  # of the calls, counted from the first hour of the record
    notes: list[Problem]


def read_history(path: Path, columns: Mapping[str, str], site: str | None) -> History:
    """`columns` gives the header for a role. Sites are summed, unless one is picked."""
    found, named = Findings(), {header_key(header) for header in columns.values()}
    sheet = read_sheet(path, lambda cell: is_history_header(cell) or header_key(cell) in named, found)
    file = sheet.file
    roles = find_roles([text_of(header) for header in sheet.headers], columns, file, found)
    sheet = without_units(with_units_in_header(sheet, roles), found)
    if len(sheet.rows) and not found.problems:
        roles |= duration_by_unit(first_rows(sheet), roles, file)
    numeric = [roles.get(role) for role in (*AMOUNTS, "duration")]
    frame = series_frame(sheet, found, [at for at in range(len(sheet.headers)) if at not in numeric], percentages=False)
    if found.problems:
        raise InputError(*found.problems)
    too_few = Problem("it has fewer than two hours with a call and a delivery", file, fix="Give a longer history.")
    if not len(frame):
        raise InputError(too_few)
    sites = np.full(len(frame), "", dtype=object)
    if "site" in roles:  # as typed, since 007 is not 7
        sites = as_texts(sheet.columns[roles["site"]].to_numpy(zero_copy_only=False))
    picked = _picked(sites, site, frame.index, file, found)
    frame, sites = frame[picked], sites[picked]

    events = read_events(frame, roles, sites, file, found)
    called_mw, delivered_mw = _amounts_mw(frame, roles, events, file, found)
    idle = ~(called_mw > 1e-9)
    unknown = ~idle & np.isnan(delivered_mw)
    for skipped, reason in ((idle, "have no call"), (unknown, "have a call but an empty delivery")):
        if skipped.any():
            found.notes.append(Problem(f"{int(skipped.sum()):,} row(s) {reason}, so they are left out", file))
    used = ~idle & ~unknown
    if not used.any() or len(calls := _by_hour(events, used, called_mw, delivered_mw)) < 2:
        raise InputError(too_few)
    if "delivered" not in columns:
        _refuse_implausible(calls, text_of(frame.columns[roles["delivered"]]), file)
    if (shortest := int(events.lengths[used].min())) < HOUR:
        found.notes.append(Problem(f"records as short as {span(shortest)} were averaged over each hour's calls", file))
    hours = calls.index.to_numpy(np.intp)
    if events.origin is not None:
        calls.index = pd.Index(events.origin + pd.to_timedelta(hours.astype("m8[h]").astype("m8[s]")), name="time")
    return History(file, calls, hours, [*found.notes, _columns_note(frame, roles, events, file)])


def _refuse_implausible(calls: pd.DataFrame, header: str, file: str) -> None:
    share = np.average(calls["fraction"], weights=calls["called_mwh"])
    if share and not _PLAUSIBLE_SHARES[0] <= share <= _PLAUSIBLE_SHARES[1]:
        cause = f"it comes to {share:.3g} times what was called, so it may be a load, or have another unit or sign"
        fix = f"Name the column of reductions with {naming('delivered')}, even if it is this one."
        raise InputError(Problem(cause, file, f"column {header}", fix))


def _columns_note(frame: pd.DataFrame, roles: Mapping[str, int], events: Events, file: str) -> Problem:
    headers = [text_of(header) for header in frame.columns]
    taken = {role: [headers[roles[role]]] for role in (*AMOUNTS, "site") if role in roles}
    units = {unit_column(frame, roles, role, file) for role in AMOUNTS}
    unit_headers = [header for at, header in enumerate(headers) if at in units]
    return roles_note(taken | events.headers | {"unit": unit_headers}, headers, file)


def _picked(sites: Texts, site: str | None, labels: pd.Index, file: str, found: Findings) -> Bools:
    names = sorted(set(sites) - {""})
    if site is not None:
        if site not in names:
            fix = suggest(site, names) or f"Name the column of sites with {naming('site')}."
            raise InputError(Problem(f"it has no site {quoted(site)}", file, fix=fix))
        return np.asarray(sites == site)
    if len(names) > 1:
        pick = f"To fit one alone, give {argument('site')}."
        if totals := [row for row, name in enumerate(sites) if header_key(name) in _TOTALS]:
            cause = f"site {quoted(sites[totals[0]])} looks like a sum of the others, which would count twice"
            raise InputError(Problem(cause, file, row_name(labels[totals[0]]), f"Remove its rows. {pick}"))
        found.notes.append(Problem(f"its {len(names):,} sites were summed", file, fix=pick))
    return np.ones(len(sites), dtype=np.bool_)


def _amounts_mw(
    frame: pd.DataFrame, roles: Mapping[str, int], events: Events, file: str, found: Findings
) -> list[Floats]:
    """What was called and what was delivered, NaN where a cell is empty."""
    headers = [text_of(frame.columns[roles[role]]) for role in AMOUNTS]
    units = [units_of(frame, roles, role, file) for role in AMOUNTS]
    amounts = []
    for role, header, unit, other in zip(AMOUNTS, headers, units, units[::-1], strict=True):
        values, empty = as_numbers(frame.iloc[:, roles[role]].to_numpy())
        found.problems += unusable_cells(frame, roles[role], ~empty & ~(np.abs(values) <= LARGEST), file)
        if "%" in header:
            found.problems.append(Problem("it is a share, and not an amount", file, f"column {header}", "Give MW."))
        if unit is None and (set(other or ()) - {(1.0, False)} or header.endswith((")", "]"))):
            found.notes.append(Problem("it has no unit that is known, and was read as MW", file, f"column {header}"))
        size, is_energy = np.array(unit or [(1.0, False)]).T
        if is_energy.any() and not (other and all(energy for _, energy in other)):
            length = "its own length" if events.has_ends or np.ptp(events.lengths) else span(int(events.lengths[0]))
            found.notes.append(Problem(f"each row's energy was spread over {length}", file, f"column {header}"))
        amounts.append(values * size * np.where(is_energy, HOUR / events.lengths, 1.0))
    fix = "Give reductions as positive numbers."
    found.problems += listed(
        amounts[0] < 0, lambda at: Problem("the call is negative", file, row_name(frame.index[at]), fix)
    )
    if found.problems:
        raise InputError(*found.problems)
    return amounts


def _by_hour(events: Events, used: Bools, called_mw: Floats, delivered_mw: Floats) -> pd.DataFrame:
    """Cuts each row at the full hours, and sums the pieces in each hour."""
    rows = np.flatnonzero(used)[np.argsort(events.starts[used], kind="stable")]
    starts, stops = events.starts[rows], events.starts[rows] + events.lengths[rows]
    counts = (stops - 1) // HOUR - starts // HOUR + 1
    row = np.repeat(np.arange(len(rows)), counts)
    hour = starts[row] // HOUR + np.arange(len(row)) - np.repeat(np.cumsum(counts) - counts, counts)
    first, last = np.maximum(starts[row], hour * HOUR), np.minimum(stops[row], (hour + 1) * HOUR)
    hours, hour_of = np.unique(hour, return_inverse=True)
    called_mwh, delivered_mwh = (
        np.bincount(hour_of, mw[rows][row] * ((last - first) / HOUR)) for mw in (called_mw, delivered_mw)
    )
    # Sites that are called together count once towards how long the call lasts.
    covered_to = np.append(0, np.maximum.accumulate(stops)[:-1])[row]
    lasting_hours = np.bincount(hour_of, np.maximum(last - np.maximum(first, covered_to), 0)) / HOUR
    columns = {
        "called_mw": called_mwh / lasting_hours,
        "delivered_mw": delivered_mwh / lasting_hours,
        "called_mwh": called_mwh,
        "fraction": delivered_mwh / called_mwh,
    }
    return pd.DataFrame(columns, pd.Index(hours, name="hour"))
