"""The one gate from tables to a case."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from tieline.cases.case import Case
from tieline.cases.chain_file import chain_problems, read_chain
from tieline.cases.checks import apply_rules
from tieline.cases.reading.cells import as_texts, header_key, quoted
from tieline.cases.reading.draft import ROW, Draft, Findings
from tieline.cases.reading.profiles import hourly_profiles
from tieline.cases.schema import TABLES
from tieline.chain import PAPER_CHAIN, Chain
from tieline.errors import InputError, Problem, suggest
from tieline.limits import MAX_BUSES

TABLE_NAMES = (*TABLES, "profiles")
UNREAD = "unknown table, ignored"


def build_case(
    tables: Mapping[str, pd.DataFrame],
    *,
    name: str = "case",
    start: pd.Timestamp | None = None,
    chains: Mapping[str, Chain] | None = None,
    folder: Path | None = None,
    files: Mapping[str, str] | None = None,
    notes: Iterable[Problem] = (),
) -> Case:
    """Check tables and make a case of them, or raise one `InputError` with every problem.

    Args:
        tables: By name: those of the schema, and `profiles`. Ids are a column or the index. Cells are typed or text.
            Messages name a row by its index label, so a reader can give line numbers as an index named `row`.
        name: Of the case.
        start: The time of hour 0, for profiles without timestamps.
        chains: By value of `drrs.model`. Any other value but `paper` names a chain file.
        folder: Where chain files are. By default, the working folder.
        files: What messages call each table. By default, its name.
        notes: Warnings to keep with the case.
    """
    found = Findings(notes=list(notes))
    files = {table: table for table in TABLE_NAMES} | dict(files or {})
    frames = _known_tables(tables, files, found)
    drafts = {key: Draft(table, frames.get(key), files[key], found) for key, table in TABLES.items()}
    profiles = None
    used = {
        name
        for draft in drafts.values()
        for column in draft.table.columns
        if column.refers_to == "profiles"
        for name in draft[column.name]
    }
    try:
        profiles, stamped_start = hourly_profiles(frames.get("profiles"), files["profiles"], found.notes, used)
        start = start if stamped_start is None else stamped_start
    except InputError as error:
        found.problems += error.problems
    if start is not None and start.tzinfo is not None:
        start = start.tz_convert("UTC")
    apply_rules(drafts, profiles)
    used_chains = _chains(drafts["drrs"], chains or {}, Path(folder or ""), found)
    if found.problems or profiles is None:
        raise InputError(*found.problems)
    checked = {key: draft.frame() for key, draft in drafts.items()}
    return Case(name, **checked, profiles=profiles, start=start, chains=used_chains, notes=tuple(found.notes))


def case_tables(case: Case) -> dict[str, pd.DataFrame]:
    """Copies of a case's tables, with ids as a column, to edit and pass to `build_case` with its chains and start."""
    tables = {name: getattr(case, name).reset_index(drop=not table.keyed) for name, table in TABLES.items()}
    return tables | {"profiles": case.profiles.copy()}


def extend_case(case: Case, rows: Mapping[str, Sequence[Mapping[str, object]]], *, file: str, folder: Path) -> Case:
    """The case with more rows, as written in the experiment file `file`. Their chain files are in `folder`."""
    if not any(rows.values()) and set(rows) <= set(TABLES):
        return case
    tables, problems = case_tables(case), []
    for name, entries in rows.items():
        if name not in TABLES:
            problems.append(Problem("rows cannot be added to such a table", file, name, suggest(name, TABLES)))
            continue
        known = [column.name for column in TABLES[name].columns]
        places = [f"{name} entry {number}" for number in range(1, len(entries) + 1)]
        added = np.full((len(entries), len(known)), None, dtype=object)
        for cells, place, entry in zip(added, places, entries, strict=True):
            for key, value in entry.items():
                if key not in known:
                    problems.append(Problem(f"unknown key {quoted(key)}", file, place, suggest(key, known)))
                elif isinstance(value, list | tuple | dict):
                    problems.append(Problem(f"{key} must be a single value", file, place))
                else:
                    cells[known.index(key)] = value
        index = pd.Index([f"the case's {name}"] * len(tables[name]) + places, name=ROW)
        tables[name] = pd.DataFrame(np.vstack([tables[name].to_numpy(object), added]), index, known, dtype=object)
    for name in set(TABLES) - set(rows):
        tables[name].index = pd.Index([f"the case's {name}"] * len(tables[name]), name=ROW)
    problems += _shadowed_chains(case, rows.get("drrs", ()), file, folder)
    files = dict.fromkeys(TABLE_NAMES, file)
    try:
        extended = build_case(tables, name=case.name, start=case.start, chains=case.chains, folder=folder, files=files)
    except InputError as error:
        raise InputError(*problems, *error.problems) from None
    if problems:
        raise InputError(*problems)
    new_notes = [note for note in extended.notes if not note.place.startswith("the case's")]
    return replace(extended, notes=(*case.notes, *new_notes))


def _known_tables(
    tables: Mapping[str, pd.DataFrame], files: Mapping[str, str], found: Findings
) -> dict[str, pd.DataFrame]:
    frames = {}
    for key, frame in tables.items():
        name = header_key(key)
        if name not in TABLE_NAMES:
            found.notes.append(Problem(UNREAD, files.get(key, key), fix=suggest(name, TABLE_NAMES)))
        elif not isinstance(frame, pd.DataFrame):
            raise InputError(Problem(f"it is a {type(frame).__name__}, not a DataFrame", files[name]))
        elif name in frames:
            found.problems.append(Problem("the table is given twice", files[name], fix="Remove one."))
        else:
            frames[name] = frame
    for name, table in TABLES.items():
        if table.required and name not in frames:
            needed = ", ".join(column.name for column in table.columns if column.default is None)
            found.problems.append(Problem("the table is missing", files[name], fix=f"Add it, with columns {needed}."))
    if "buses" in frames and not 0 < len(frames["buses"]) <= MAX_BUSES:
        cause = f"it has {len(frames['buses']):,} buses, and a case takes 1 to {MAX_BUSES:,}"
        raise InputError(*found.problems, Problem(cause, files["buses"]))
    return frames


def _chains(drrs: Draft, given: Mapping[str, Chain], folder: Path, found: Findings) -> dict[str, Chain]:
    chains = {}
    for model in sorted(set(drrs["model"])):
        if model in given:
            chains[model] = given[model]
            found.problems += chain_problems(given[model], model)
        elif model == "paper":
            chains[model] = PAPER_CHAIN
        else:
            try:
                chains[model] = read_chain(folder / model)
            except InputError as error:
                fix = "Write paper, or the path of a chain file."
                drrs.refuse(drrs["model"] == model, "model", f"chain {quoted(model)} cannot be used", fix)
                found.problems += error.problems
    return chains


def _shadowed_chains(case: Case, entries: Sequence[Mapping[str, object]], file: str, folder: Path) -> list[Problem]:
    """A case knows its chains by name, so one name cannot stand for two files."""
    problems = []
    models = as_texts(np.fromiter((entry.get("model") for entry in entries), dtype=object))
    for model in sorted(set(models) & set(case.chains) - {"paper"}):
        if (folder / model).is_file():
            ours, theirs = read_chain(folder / model), case.chains[model]
            if not (
                np.array_equal(ours.fractions, theirs.fractions) and np.allclose(ours.transition, theirs.transition)
            ):
                cause = f"the case already has a different chain named {quoted(model)}"
                problems.append(Problem(cause, file, "drrs", "Rename the file."))
    return problems
