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
from tieline.cases.schema import UNLIMITED_MW
from tieline.common.arrays import Floats
from tieline.common.errors import InputError, Problem
from tieline.grid.dc import DcGrid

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
        cause = "an island has several reference buses, and only its first takes up the active power in a power flow"
        return replace(case, notes=(*case.notes, Problem(cause, self.file)))

    def _about(self, kind: str, names: list[object], cause: str, fix: str) -> list[Problem]:
        more = f" and {len(names) - 3:,} more" if len(names) > 3 else ""
        return [Problem(cause, self.file, f"{kind} {', '.join(map(quoted, names[:3]))}{more}", fix)] if names else []


def link_rows(links: pd.DataFrame, low_mw: Floats, high_mw: Floats) -> pd.DataFrame:
    """The table `links`, from rows whose flow lies between two signed bounds.

    A flow that is forced backwards swaps its ends. Losses need a row for each way, so `<id> reverse` is added.
    """
    low_mw, high_mw = (np.clip(mw, -UNLIMITED_MW, UNLIMITED_MW) for mw in (low_mw, high_mw))
    p_mw = links["p_mw"].fillna(0)

    def one_way(rows: pd.DataFrame, least_mw: Floats, most_mw: Floats) -> pd.DataFrame:
        return rows.assign(min_mw=least_mw.clip(0), limit_mw=most_mw.clip(0), reverse_limit_mw=(-least_mw).clip(0))

    forward = one_way(links.assign(p_mw=p_mw), low_mw, high_mw)
    backward = one_way(links.assign(from_bus=links["to_bus"], to_bus=links["from_bus"], p_mw=-p_mw), -high_mw, -low_mw)
    lossy, swapped = (links["efficiency"] < 1).to_numpy(), high_mw < 0
    for rows in (forward, backward):
        rows["reverse_limit_mw"] *= ~lossy
        rows["p_mw"] = np.where(lossy, rows["p_mw"].clip(lower=0), rows["p_mw"])
    second = lossy & ~swapped & ((low_mw < 0) | (p_mw < 0).to_numpy())
    backward["link"] = [f"{name} reverse" if new else name for name, new in zip(links["link"], second, strict=True)]
    order = np.argsort(np.concatenate([np.flatnonzero(~swapped), np.flatnonzero(swapped | second)]), kind="stable")
    return pd.concat([forward[~swapped], backward[swapped | second]]).iloc[order]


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
