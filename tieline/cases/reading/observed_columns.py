"""Which columns of an observed series hold the times, the places and the values."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pandas as pd
import pyarrow.compute as pc

from tieline.cases.reading.cells import header_key, quoted, text_of
from tieline.cases.reading.history_columns import unit_of
from tieline.cases.reading.long_form import distinct_cells, has_numbers, is_place_header
from tieline.cases.reading.roles import naming, shown
from tieline.cases.reading.sheet import Sheet
from tieline.cases.reading.stamps import Stamp, read_clock, read_stamp
from tieline.cases.reading.time_columns import TimeColumn, TimeColumns, named_time_column
from tieline.common.errors import InputError, Problem, argument

# What the header of each quantity has, and what marks only a part of it or a bound on it.
_HEADERS = {
    "price": ("price|preis|prix|precio|lb?mp|rrp|spp|(eur|usd|gbp|aud)(per)?mwh|^value$", "congest|loss|energyprice"),
    "flow": ("flow|mw$|^value$", "limit|capacity|rating|loss"),
}


@dataclass(frozen=True)
class Places:
    """One kind of place, such as zones."""

    ids: Sequence[str]
    quantity: str  # what is observed at them: price or flow


def time_roles(
    sheet: Sheet, sample: pd.DataFrame, found: TimeColumns, named: Mapping[str, int]
) -> dict[str, TimeColumn]:
    """The time columns that were `found`, with the one that the user has `named` in place of its rivals."""
    if {"start", "end"} <= named.keys():
        raise InputError(Problem("both a start and an end are named", sheet.file, fix="Name only one of them."))
    times = {role: column for role, column in found.by_role.items() if column.position not in named.values()}
    if edges := sorted(named.keys() & {"start", "end"}):
        return times | named_time_column(sample, named[edges[0]], ending=edges[0] == "end")
    for role, taken in times.items():
        for rival in found.rivals.get(role, ()):
            if not _are_one_interval(taken, rival, of_days=role == "stamp" and bool(times.keys() & {"clock", "count"})):
                cause = f"its times could be those of {quoted(taken.name)} or of {quoted(rival.name)}"
                raise InputError(Problem(cause, sheet.file, fix=f"Name one with {edge_flags()}."))
    return times


def edge_flags() -> str:
    return f"{naming('start')} or {naming('end')}"


def ids_named(names: Sequence[str], ids: Sequence[str]) -> dict[str, str]:
    """The id that each name spells, in any letter case that leaves no doubt."""
    exact, folded = set(ids), Counter(one.casefold() for one in ids)
    spelled = {one.casefold(): one for one in ids if folded[one.casefold()] == 1}
    named = {name: name if name in exact else spelled.get(name.casefold(), "") for name in names}
    return {name: one for name, one in named.items() if one}


def kind_named(names: Sequence[str], kinds: Mapping[str, Places], file: str) -> str | None:
    fitting = [kind for kind, places in kinds.items() if ids_named(names, places.ids)]
    if len(fitting) > 1:
        cause = f"its columns could name a {' or a '.join(fitting)}"
        raise InputError(Problem(cause, file, fix=f"Say which with {argument('by')}."))
    return fitting[0] if fitting else None


def place_column(sheet: Sheet, free: Sequence[int], kinds: Mapping[str, Places]) -> int | None:
    """The column whose cells name places. Numbers do so only under a header such as `bus`."""
    fitting: list[int] = []
    for at in free:
        if is_place_header(sheet.headers[at]) or not has_numbers(sheet, at):
            names = distinct_cells(sheet, at)[1]
            is_copy = any(sheet.columns[at].equals(sheet.columns[other]) for other in fitting)
            if not is_copy and any(ids_named(names, places.ids) for places in kinds.values()):
                fitting.append(at)
    if len(fitting) > 1:
        cause = f"several columns could name the place: {shown(sheet.headers[at] for at in fitting)}"
        raise InputError(Problem(cause, sheet.file, fix=f"Name one with {naming('place')}."))
    return fitting[0] if fitting else None


def is_headed_as(header: str, quantity: str) -> bool:
    whole, part = _HEADERS[quantity]
    letters = header_key(header).replace("_", "")
    return bool(re.search(whole, letters)) and not re.search(part, letters)


def value_column(sheet: Sheet, numeric: Sequence[int], quantity: str) -> int:
    """The one column of numbers whose header speaks of that quantity."""
    fitting = [at for at in numeric if is_headed_as(sheet.headers[at], quantity)]
    if len(fitting) != 1:
        cause = f"several columns could hold the {quantity}" if fitting else f"no column is headed as a {quantity}"
        choices = shown(sheet.headers[at] for at in fitting or numeric) or "no column"
        raise InputError(
            Problem(cause, sheet.file, fix=f"Name it with {naming('value')}. It has numbers in {choices}.")
        )
    return fitting[0]


def check_unit(text: str, header: str, file: str) -> None:
    """`text` gives the unit of the column with that header."""
    if (unit := unit_of(text)) and unit[0] != 1:
        cause = "its unit is not MW or MWh" + ("" if text == header else f", but {quoted(text)}")
        raise InputError(Problem(cause, file, f"column {header}", "Convert its values."))


def units_beside(sheet: Sheet, position: int, *, of_prices: bool) -> list[str]:
    """The units among a column's cells. A bare one, such as GW, could be a name or belong to a volume."""
    is_bare = not of_prices and re.search("unit|uom|einheit", header_key(sheet.headers[position]))
    pattern = rf"(?i)({'^|' if is_bare else ''}/|per) ?[kg]wh?\W*$"
    cells = sheet.columns[position]
    return list(pc.unique(cells.filter(pc.match_substring_regex(cells, pattern))).to_pylist())


def _are_one_interval(taken: TimeColumn, rival: TimeColumn, *, of_days: bool) -> bool:
    """Whether the rival repeats the times taken, or ends each row when another starts, as `To` does beside `From`.

    Columns `of_days` have their hours elsewhere, so one that is a day later, as delivery is after trade, ends no row.
    """
    ours, theirs = (
        [read_stamp(text) or read_clock(text) for text in dict.fromkeys(map(text_of, column.cells))]
        for column in (taken, rival)
    )
    is_timed = any(isinstance(one, Stamp) and one.clock for one in ours)
    return ours == theirs or (ours[1:2] == theirs[:1] and (is_timed or not of_days))
