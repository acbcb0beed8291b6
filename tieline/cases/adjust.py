"""Changes that an experiment makes to any case."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from tieline.cases.case import Case, numbers
from tieline.cases.chain_file import read_chain
from tieline.cases.reading.clock_changes import ClockNote
from tieline.cases.reading.profiles import read_profiles
from tieline.cases.rts79 import rts79_profile
from tieline.common.arrays import Floats
from tieline.common.catalog import LOAD_PROFILES
from tieline.common.chain import PAPER_CHAIN
from tieline.common.errors import InputError, Problem, suggest

# A series that goes above this is in MW, and not a series of multipliers.
_LARGEST_MULTIPLIER = 5.0


def with_load_profile(case: Case, source: str | Path, column: str | None = None) -> Case:
    """Every load and demand bid follows this profile in place of its own, as do contracts that followed a load's."""
    name = "rts79" if source in LOAD_PROFILES else "load_profile"
    follows = case.contracts["profile"].isin(set(case.loads["profile"]) - {""})
    others = (
        case.generators[["profile", "actual_profile", "min_profile", "cost_profile"]],
        case.drrs["profile"],
        case.storage["inflow_profile"],
        case.branches["limit_profile"],
        case.transfers["limit_profile"],
        case.interfaces[["limit_profile", "reverse_limit_profile"]],
        case.contracts["profile"][~follows],
    )
    used = {entry for table in others for entry in table.to_numpy().ravel()}
    kept = {other: case.profiles[other].to_numpy() for other in case.profiles.columns if other in used}
    notes = [note for note in case.notes if kept or not isinstance(note, ClockNote)]
    if (case.loads["actual_profile"] != "").any():
        notes.append(Problem("load_profile replaces the loads' actual_profile too", case.name))
    start = case.start if kept else None
    if source in LOAD_PROFILES:
        shape = np.resize(rts79_profile(), len(case.profiles)) if kept else rts79_profile()
    else:
        shape, first = _load_series(Path(source), column, notes)
        if start is not None and first is not None and start != first:
            raise InputError(Problem(f"it starts at {first}, but the case's profiles start at {start}", str(source)))
        start = first if start is None else start
    if shape.min() < 0 and (len(case.demand_bids) or follows.any()):
        raise InputError(Problem("it goes below zero, and demand bids and contracts cannot follow that", str(source)))
    hours = min(map(len, [shape, *kept.values()]))
    while name in kept and not np.allclose(kept[name][:hours], shape[:hours]):  # something else has that name
        name += "_new"
    return replace(
        case,
        loads=case.loads.assign(profile=name, actual_profile=""),
        demand_bids=case.demand_bids.assign(profile=name),
        contracts=case.contracts.assign(profile=case.contracts["profile"].mask(follows, name)),
        profiles=pd.DataFrame({key: series[:hours] for key, series in (kept | {name: shape}).items()}),
        start=start,
        notes=tuple(notes),
    )


def _load_series(path: Path, column: str | None, notes: list[Problem]) -> tuple[Floats, pd.Timestamp | None]:
    table, start = read_profiles(path, notes, column)
    if len(table.columns) != 1:
        fix = f"Set load_profile_column. {suggest('', table.columns)}"
        raise InputError(Problem("the file has more than one series", str(path), fix=fix))
    shape = numbers(table, table.columns[0])
    if shape.max() <= _LARGEST_MULTIPLIER:
        return shape, start
    notes.append(
        Problem(f"read as MW: each load is at its p_mw when the series is at its peak, {shape.max():g}", str(path))
    )
    return shape / shape.max(), start


def with_rating_scale(case: Case, scale: float) -> Case:
    ratings = {column: case.branches[column] * scale for column in ("limit_mw", "emergency_limit_mw")}
    limits = {column: case.interfaces[column] * scale for column in ("limit_mw", "reverse_limit_mw")}
    return replace(case, branches=case.branches.assign(**ratings), interfaces=case.interfaces.assign(**limits))


def with_voll(case: Case, voll: float) -> Case:
    return replace(case, loads=case.loads.assign(voll=voll))


def with_chain(case: Case, source: str | Path) -> Case:
    """Every DRR follows this chain."""
    name, chain = ("paper", PAPER_CHAIN) if source == "paper" else (Path(source).name, read_chain(source))
    return replace(case, drrs=case.drrs.assign(model=name), chains={name: chain})
