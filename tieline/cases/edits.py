"""Rows that an experiment adds to a case's tables, and cells that it changes."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tieline.cases.build import TABLE_NAMES, build_case, case_tables
from tieline.cases.case import Case
from tieline.cases.chain_file import read_chain
from tieline.cases.reading.cells import as_numbers, as_texts, quoted
from tieline.cases.reading.draft import ROW
from tieline.cases.schema import FILLED_FROM, TABLES
from tieline.common.arrays import Bools
from tieline.common.errors import InputError, Problem, suggest

Cells = Mapping[str, object]
Changes = Mapping[str, Mapping[str, Cells]]

# Where several rows share an id, the columns that tell them apart.
_SECOND_NAME = {
    "cost_curves": ["p_mw"],
    "contracts": ["seller", "buyer"],
    "transfers": ["to_zone"],
    "interface_branches": ["branch"],
}
_UNTOUCHED = "the case's"


def edited_case(case: Case, rows: Mapping[str, Sequence[Cells]], changes: Changes, *, file: str, folder: Path) -> Case:
    """Changes may be to added rows, and added rows may need changes, as a transfer needs its buses' new zones."""
    try:
        extended = extend_case(case, rows, file=file, folder=folder)
    except InputError as error:
        try:
            case = change_case(case, _to_present_rows(case, changes), file=file, folder=folder)
        except InputError as also:
            raise InputError(*also.problems, *error.problems) from None
        extended = extend_case(case, rows, file=file, folder=folder)
    return change_case(extended, changes, file=file, folder=folder)


def _to_present_rows(case: Case, changes: Changes) -> Changes:
    """Those in tables with one row for each id."""
    keyed = [name for name in changes if name in TABLES and TABLES[name].keyed]
    return {
        name: {key: cells for key, cells in changes[name].items() if key in getattr(case, name).index} for name in keyed
    }


def extend_case(case: Case, rows: Mapping[str, Sequence[Cells]], *, file: str, folder: Path) -> Case:
    """The case with more rows, as written in the experiment file `file`. Their chain files are in `folder`."""
    if not any(rows.values()) and set(rows) <= set(TABLES):
        return case
    edit = _Edit(case, file, folder)
    for name, entries in rows.items():
        if edit.has_table(name, name, "rows cannot be added to such a table"):
            edit.add(name, entries)
    return edit.case()


def change_case(case: Case, changes: Changes, *, file: str, folder: Path) -> Case:
    """The case with new values, given by table, id and column. An empty text clears a cell."""
    if not changes:
        return case
    edit = _Edit(case, file, folder)
    for name, by_id in changes.items():
        if edit.has_table(name, f"change.{name}", "such a table cannot be changed"):
            for key, cells in by_id.items():
                edit.change(name, key, cells)
    return edit.case()


class _Edit:
    """Rows are labelled by where the experiment gives them, so that errors point there."""

    def __init__(self, case: Case, file: str, folder: Path) -> None:
        self._case, self._file, self._folder = case, file, folder
        self._original, self._tables = case_tables(case), case_tables(case)
        self._problems: list[Problem] = []
        self._models: list[object] = []
        for name in TABLES:
            self._tables[name].index = pd.Index([f"{_UNTOUCHED} {name}"] * len(self._tables[name]), name=ROW)

    def has_table(self, name: str, place: str, cause: str) -> bool:
        if name not in TABLES:
            self._refuse(cause, place, suggest(name, TABLES))
        return name in TABLES

    def add(self, name: str, entries: Sequence[Cells]) -> None:
        table, places = self._tables[name], [f"{name} entry {number}" for number in range(1, len(entries) + 1)]
        added = np.full((len(entries), table.shape[1]), None, dtype=object)
        for row, place, entry in zip(added, places, entries, strict=True):
            for column, value in self._checked(name, entry, place).items():
                row[list(table.columns).index(column)] = value
        index = pd.Index([*table.index, *places], name=ROW)
        self._tables[name] = pd.DataFrame(
            np.vstack([table.to_numpy(object), added]), index, table.columns, dtype=object
        )

    def change(self, name: str, key: str, cells: Cells) -> None:
        place, ids = f"change.{name}.{key}", self._original[name].iloc[:, 0]
        try:
            rows = (ids == (self._case.branch_id(key) if name == "branches" else key)).to_numpy()
        except LookupError as error:
            return self._refuse(str(error.args[0]), place, "Use an id.")
        if not rows.any():
            return self._refuse(f"the table has no row {quoted(key)}", place, suggest(key, ids.unique()[:2000]))
        single = {second: one for second, one in cells.items() if isinstance(one, Mapping) and name in _SECOND_NAME}
        self._set(name, rows, {column: one for column, one in cells.items() if column not in single}, place)
        for second, own in single.items():
            named = self._original[name][_SECOND_NAME[name]]
            wanted: Any = as_numbers(np.array([second], dtype=object))[0][0] if name == "cost_curves" else second
            if not (picked := rows & (named == wanted).any(axis=1).to_numpy()).any():
                self._refuse(f"none of its rows has this {' or '.join(named.columns)}", f"{place}.{second}")
            self._set(name, picked, own, f"{place}.{second}")
        return None

    def case(self) -> Case:
        case, files = self._case, dict.fromkeys(TABLE_NAMES, self._file)
        self._refuse_shadowed_chains()
        try:
            edited = build_case(
                self._tables, name=case.name, start=case.start, chains=case.chains, folder=self._folder, files=files
            )
        except InputError as error:
            raise InputError(*self._problems, *error.problems) from None
        if self._problems:
            raise InputError(*self._problems)
        new_notes = [note for note in edited.notes if not note.place.startswith(_UNTOUCHED)]
        return replace(edited, notes=(*case.notes, *new_notes))

    def _set(self, name: str, rows: Bools, cells: Cells, place: str) -> None:
        table, cells = self._tables[name].astype(object), self._checked(name, cells, place)
        if table.columns[0] in cells:
            return self._refuse("an id cannot be changed", f"{place}.{table.columns[0]}")
        for column, where in self._filled_in(name, cells):
            table.loc[rows & where, column] = None
        if name == "branches" and "from_bus" in cells:
            upfcs = self._tables["upfcs"] = self._tables["upfcs"].astype(object)
            there = upfcs["branch"].isin(table["branch"][rows]) & upfcs["bus"].isin(table["from_bus"][rows])
            upfcs.loc[there.to_numpy(), "bus"] = None
        for column, value in cells.items():
            table.loc[rows, column] = value  # type: ignore[call-overload]
        table.index = pd.Index(np.where(rows, place, table.index), name=ROW)
        self._tables[name] = table
        return None

    def _filled_in(self, name: str, cells: Cells) -> Iterator[tuple[str, Bools]]:
        """The cells that hold what an empty one would have got from those that change. They are filled in again."""
        table = self._original[name]
        if name == "upfcs" and "branch" in cells:
            yield "bus", np.ones(len(table), dtype=np.bool_)
        if name == "generators" and "profile" in cells:
            yield "renewable", (table["renewable"] == (table["profile"] != "")).to_numpy()
        for filled, source in FILLED_FROM.get(name, {}).items():
            if cells.keys() & {source, "min_mw"}:
                usual = table[source].mask(table["min_mw"] > 0, 0) if name == "links" else table[source]
                yield filled, (table[filled] == usual).to_numpy()

    def _checked(self, name: str, cells: Cells, place: str) -> dict[str, object]:
        known, sound = [column.name for column in TABLES[name].columns], {}
        for key, value in cells.items():
            if key not in known:
                self._refuse(f"unknown key {quoted(key)}", place, suggest(key, known))
            elif isinstance(value, list | tuple | dict):
                self._refuse(f"{key} must be a single value", place)
            else:
                sound[key] = value
        self._models.append(sound.get("model"))
        return sound

    def _refuse_shadowed_chains(self) -> None:
        """A case knows its chains by name, so one name cannot stand for two files."""
        models = as_texts(np.fromiter(self._models, dtype=object))
        for model in sorted(set(models) & set(self._case.chains) - {"paper"}):
            if (self._folder / model).is_file():
                ours, theirs = read_chain(self._folder / model), self._case.chains[model]
                if not (
                    np.array_equal(ours.fractions, theirs.fractions) and np.allclose(ours.transition, theirs.transition)
                ):
                    self._refuse(
                        f"the case already has a different chain named {quoted(model)}", "drrs", "Rename the file."
                    )

    def _refuse(self, cause: str, place: str, fix: str = "") -> None:
        self._problems.append(Problem(cause, self._file, place, fix))
