"""The one gate from tables to a case."""

from collections.abc import Iterable, Mapping
from pathlib import Path

import pandas as pd

from tieline.cases.case import Case
from tieline.cases.chain_file import chain_problems, read_chain
from tieline.cases.checks import apply_rules
from tieline.cases.reading.cells import header_key, quoted
from tieline.cases.reading.draft import Draft, Findings
from tieline.cases.reading.profiles import hourly_profiles
from tieline.cases.schema import TABLES
from tieline.common.chain import PAPER_CHAIN, Chain
from tieline.common.errors import InputError, Problem, suggest
from tieline.common.thresholds import MAX_BUSES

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
