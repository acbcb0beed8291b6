"""What the readers of other tools' formats share."""

import importlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from tieline.cases.build import TABLE_NAMES, build_case
from tieline.cases.case import Case
from tieline.cases.reading.cells import quoted
from tieline.errors import InputError, Problem
from tieline.grid.dc import DcGrid

UNLIMITED_MW = 1e6  # stands for an infinite capacity, which a case cannot hold
NO_COSTS = "the file has no costs, so every unit costs 0"


@dataclass
class Report:
    """What a reader could not carry over. A note lets it go on; a refusal stops it once all are known."""

    file: str
    notes: list[Problem] = field(default_factory=list)
    problems: list[Problem] = field(default_factory=list)

    def note(self, kind: str, names: Iterable[object], cause: str, fix: str = "") -> None:
        self.notes += self._about(kind, list(names), cause, fix)

    def refuse(self, kind: str, names: Iterable[object], cause: str, fix: str = "") -> None:
        self.problems += self._about(kind, list(names), cause, fix)

    def stop_if_refused(self) -> None:
        if self.problems:
            raise InputError(*self.problems)

    def case(self, tables: Mapping[str, pd.DataFrame], name: str, start: pd.Timestamp | None = None) -> Case:
        self.stop_if_refused()
        files = dict.fromkeys(TABLE_NAMES, self.file)
        case = _with_start_angles(build_case(tables, name=name, start=start, files=files, notes=self.notes))
        powered = case.buses.index.isin(case.generators["bus"][case.generators["in_service"]])
        references = powered & (case.buses["bus_type"] == "reference").to_numpy()
        if references.sum() < 2 or np.bincount(case.network().island[references]).max() < 2:
            return case
        cause = "an island has several reference buses, and only its first balances a power flow"
        return replace(case, notes=(*case.notes, Problem(cause, self.file)))

    def _about(self, kind: str, names: list[object], cause: str, fix: str) -> list[Problem]:
        more = f" and {len(names) - 3:,} more" if len(names) > 3 else ""
        return [Problem(cause, self.file, f"{kind} {', '.join(map(quoted, names[:3]))}{more}", fix)] if names else []


def _with_start_angles(case: Case) -> Case:
    """From a flat start, a transformer that shifts by 150 degrees can lead an AC power flow to a false solution."""
    if case.buses["angle_deg"].notna().any() or not case.branches["shift_deg"].any():
        return case
    network = case.network()
    no_load_rad = DcGrid(network).angles_rad(np.zeros(network.bus_count + network.branch_count))
    return replace(case, buses=case.buses.assign(angle_deg=np.degrees(no_load_rad)))


def import_extra(name: str, file: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        cause = f"reading it needs the package {name}, which cannot be imported ({error})"
        raise InputError(Problem(cause, file, fix=f"Install it with: pip install {name}")) from None


@contextmanager
def unreadable_as(what: str, file: str) -> Iterator[None]:
    """Another library has no one error for bad data, so whatever it raises counts as bad input."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        cause = f"it cannot be read as {what} ({type(error).__name__}: {' '.join(str(error).split())[:200]})"
        raise InputError(Problem(cause, file)) from error
