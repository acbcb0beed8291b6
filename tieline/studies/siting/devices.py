"""The devices that can be sited: where each may go, and the case with one there."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from tieline.cases.case import Case, flags, in_service, numbers
from tieline.cases.edits import change_case, extend_case
from tieline.cases.merit_order import hourly_mw

DEVICES = ("drr", "upfc", "storage", "rating")
STORE_HOURS, STORE_EFFICIENCY = 4, 0.85
_SHARE_OF_PEAK = 0.02


@dataclass(frozen=True)
class Sizes:
    mw: float
    drr_cost: float  # per MWh


def usual_mw(case: Case) -> float:
    """2% of the peak demand, to two digits."""
    peak_mw = sum(hourly_mw(case, in_service(table), "p_mw") for table in (case.loads, case.demand_bids))
    return float(f"{_SHARE_OF_PEAK * np.max(peak_mw):.2g}")


def places(case: Case, device: str) -> dict[int, str]:
    """The ids of the buses or flowgates where it may go, by their position."""
    buses, branches, loads = case.buses, case.branches, in_service(case.loads)
    live, ids = flags(branches, "in_service"), list(branches.index)
    if device in ("drr", "storage"):
        possible = buses.index.isin(loads["bus"][loads["p_mw"] > 0]) if device == "drr" else flags(buses, "in_service")
        ids = list(buses.index)
    elif device == "upfc":
        possible = live & (numbers(branches, "x") != 0) & ~branches.index.isin(case.upfcs["branch"])
    else:
        limited = np.isfinite(case.interfaces[["limit_mw", "reverse_limit_mw"]]).any(axis=1)
        possible = np.append(live & np.isfinite(branches[["limit_mw", "emergency_limit_mw"]]).any(axis=1), limited)
        ids += list(case.interfaces.index)
    return {at: ids[at] for at in np.flatnonzero(possible).tolist()}


def kind_of_place(case: Case, device: str, at: int) -> str:
    return "bus" if device in ("drr", "storage") else "branch" if at < len(case.branches) else "interface"


def with_device(case: Case, device: str, at: int, sizes: Sizes) -> Case:
    """A device has one name wherever it goes, so a DRR delivers alike at every bus."""
    place, name = places(case, device)[at], f"new {device}"
    where: dict[str, Any] = {"file": "site", "folder": Path()}
    if device == "rating":
        table = "branches" if at < len(case.branches) else "interfaces"
        return change_case(case, {table: {place: _raised(case, table, place, sizes.mw)}}, **where)
    rows: dict[str, dict[str, object]] = {
        "drrs": {"drr": name, "bus": place, "p_mw": sizes.mw, "cost": sizes.drr_cost, "model": usual_chain(case)},
        "upfcs": {"upfc": name, "branch": place, "p_max_mw": sizes.mw},
        "storage": {"storage": name, "bus": place, "p_mw": sizes.mw, "energy_mwh": STORE_HOURS * sizes.mw}
        | {"charge_efficiency": STORE_EFFICIENCY},
    }
    return extend_case(case, {table: [row] for table, row in rows.items() if device in row}, **where)


def usual_chain(case: Case) -> str:
    return str(case.drrs["model"].mode()[0]) if len(case.drrs) else next(iter(case.chains), "paper")


def _raised(case: Case, table: str, place: str, mw: float) -> dict[str, object]:
    """Each of its limits, higher by `mw`; under a profile, by that much on average."""
    row = getattr(case, table).loc[place]
    other = (
        ("emergency_limit_mw", "limit_profile")
        if table == "branches"
        else ("reverse_limit_mw", "reverse_limit_profile")
    )
    return {
        column: row[column] + mw / ((case.profiles[row[profile]].mean() if row[profile] else 0) or 1)
        for column, profile in (("limit_mw", "limit_profile"), other)
        if np.isfinite(row[column])
    }
