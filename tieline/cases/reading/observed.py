"""Observed series as operators publish them, as a row for each hour and a column for each place."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from tieline.cases.reading.cells import quoted
from tieline.cases.reading.draft import Findings
from tieline.cases.reading.long_form import distinct_cells, has_numbers, is_place_header, widened
from tieline.cases.reading.observed_columns import (
    Places,
    edge_flags,
    ids_named,
    is_headed_as,
    kind_named,
    place_column,
    value_column,
)
from tieline.cases.reading.observed_sheet import Observed, ObservedSheet, hourly_series, open_observed
from tieline.cases.reading.roles import shown
from tieline.common.arrays import Bools
from tieline.common.errors import InputError, Problem, argument, suggest

ALL_ZONES = "all zones"
ROLES = ("start", "end", "place", "value")


@dataclass(frozen=True)
class _Table:
    """A row for each time."""

    kind: str
    frame: pd.DataFrame  # the time columns, then a column for each place
    taken: dict[str, list[str]]  # the headers by role, but for the times
    has_row: Bools | None = None  # by time and place, if each place has rows of its own


def read_observed(
    path: Path, kinds: Mapping[str, Places], columns: Mapping[str, str], where: Mapping[str, str], place: str | None
) -> Observed:
    """The series of those places, of one of the `kinds`, that the file names.

    `columns` gives the header for a role, `where` the cell that a row must have under a header, and `place` the id that
    a lone series is of.
    """
    found = Findings()
    opened = open_observed(path, ROLES, columns, where, found)
    table = _Reader(opened, kinds, found).table(place)
    if found.problems:
        raise InputError(*found.problems)
    return hourly_series(opened, table.kind, table.frame, table.taken, found, has_row=table.has_row)


@dataclass(frozen=True)
class _Reader:
    opened: ObservedSheet
    kinds: Mapping[str, Places]
    found: Findings

    def table(self, place: str | None) -> _Table:
        sheet = self.opened.sheet
        if place is not None:
            return self._lone(place)
        if not self.opened.named.keys() & {"place", "value"}:
            headers = [sheet.headers[at] for at in self.opened.free]
            if kind := kind_named(headers, self.kinds, sheet.file):
                return self._wide(kind, ids_named(headers, self.kinds[kind].ids))
        at = (
            self.opened.named["place"]
            if "place" in self.opened.named
            else place_column(sheet, self.opened.free, self.kinds)
        )
        if at is not None:
            return self._long(at)
        # A column of places that the case lacks may mean that the price is not the whole system's.
        places = [at for at in self.opened.free if is_place_header(sheet.headers[at])]
        is_price = "value" in self.opened.named or any(is_headed_as(sheet.headers[at], "price") for at in self._numeric)
        if places or not is_price or "zone" not in self.kinds:
            raise self._no_place(places[0] if places else None)
        table = self._lone(ALL_ZONES)
        cause = "it names no place, so its price is set beside the mean of all zones, weighted by demand"
        self.found.notes.append(Problem(cause, sheet.file, fix=f"For one place, give {argument('place')}."))
        return table

    @cached_property
    def _numeric(self) -> list[int]:
        return [at for at in self.opened.free if has_numbers(self.opened.sheet, at)]

    def _value(self, kind: str) -> int:
        if "value" in self.opened.named:
            return self.opened.named["value"]
        return value_column(self.opened.sheet, self._numeric, self.kinds[kind].quantity)

    def _wide(self, kind: str, ids: Mapping[str, str]) -> _Table:
        """A column for each place. Of two spellings of one id, the exact one is taken."""
        headers, positions = self.opened.sheet.headers, {}
        for at in self.opened.free:
            one = ids.get(headers[at])
            if one is None or (one != headers[at] and one in ids):
                continue
            if one in positions:
                raise InputError(
                    Problem("it appears twice", self.opened.sheet.file, f"column {one}", "Remove or rename one.")
                )
            positions[one] = at
        self.opened.check_units(positions.values(), headed_by_ids=True)
        return _Table(
            kind, self.opened.frame(positions, self.found), {"values": [headers[at] for at in positions.values()]}
        )

    def _lone(self, place: str) -> _Table:
        file = self.opened.sheet.file
        kind = "zone" if place == ALL_ZONES and "zone" in self.kinds else kind_named([place], self.kinds, file)
        if kind is None:
            fix = suggest(place, [one for places in self.kinds.values() for one in places.ids])
            raise InputError(Problem(f"the results have no place {quoted(place)}", place=argument("place"), fix=fix))
        is_alone = "value" not in self.opened.named and len(self._numeric) == 1
        at = self._numeric[0] if is_alone else self._value(kind)
        self.opened.check_units([at])
        one = ids_named([place], self.kinds[kind].ids).get(place, place)
        return _Table(kind, self.opened.frame({one: at}, self.found), {"value": [self.opened.sheet.headers[at]]})

    def _long(self, place: int) -> _Table:
        sheet = self.opened.sheet
        codes, names = distinct_cells(sheet, place)
        if (kind := kind_named(names, self.kinds, sheet.file)) is None:
            raise self._no_place(place)
        if not self.opened.time_positions:
            raise InputError(Problem("it has no column of times", sheet.file, fix=f"Name it with {edge_flags()}."))
        value = self._value(kind)
        self.opened.check_units([value])
        id_of = ids_named(names, self.kinds[kind].ids)
        if others := [name for name in names if name not in id_of]:
            cause = f"these name no {kind} of the case, and their rows are left out: {shown(others)}"
            self.found.notes.append(Problem(cause, sheet.file, f"column {sheet.headers[place]}"))
        ids = list(dict.fromkeys(id_of.values()))
        places = pd.Index(ids).get_indexer(pd.Index([id_of.get(name, "") for name in names]))[codes]
        rows = np.flatnonzero(places >= 0)
        kept = sheet.with_columns([*self.opened.time_positions, value]).with_rows(rows)
        frame, has_row = widened(
            kept,
            range(len(self.opened.time_positions)),
            places[rows],
            ids,
            [len(self.opened.time_positions)],
            self.found,
        )
        return _Table(kind, frame, {"place": [sheet.headers[place]], "value": [sheet.headers[value]]}, has_row)

    def _no_place(self, at: int | None) -> InputError:
        known = "; ".join(f"{kind} {shown(places.ids)}" for kind, places in self.kinds.items()) or "none"
        cause = "none of its columns is named as a place in the results"
        if at is not None:
            sheet = self.opened.sheet
            cause += f", nor is any in column {sheet.headers[at]}: {shown(distinct_cells(sheet, at)[1])}"
        fix = f"They have: {known}. For a lone series, say which it is with {argument('place')}."
        return InputError(Problem(cause, self.opened.sheet.file, fix=fix))
