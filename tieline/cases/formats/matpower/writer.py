"""A case as a MATPOWER file. What has no column there is stored in a field that MATPOWER ignores."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tieline.cases.case import Case, flags, numbers
from tieline.cases.reading.text import write_new
from tieline.cases.schema import TABLES
from tieline.common.errors import Problem
from tieline.grid.network import BASE_MVA

EXTRA = "tieline"

_RELIEF = ("flexible", "up_bid", "down_bid")
_OUTAGES = ("outage_rate", "repair_hours")
_RAMPS = ("ramp_mw", "ramp_down_mw", "start_ramp_mw", "stop_ramp_mw")
_COMMITMENT = ("min_up_hours", "min_down_hours", "start_hours", *_RAMPS, "initial_hours", "initial_mw")
_BALANCING = ("balancing_mw", "balancing_cost")
_SUPPORT = "subsidy", "strike_price"
_EXTRA_COLUMNS = {
    "buses": ("zone", "shift_key", "longitude", "latitude"),
    "branches": ("g", "circuits", *_OUTAGES, "invented"),
    "generators": (
        "owner",
        "must_run",
        "renewable",
        *_RELIEF,
        *_COMMITMENT,
        *_BALANCING,
        *_SUPPORT,
        *_OUTAGES,
        "invented",
    ),
    "demand_bids": ("owner", *_RELIEF, "curtail_weight"),
    "links": ("cost",),
    "loads": ("owner", "voll", "curtail_weight", "invented"),
}
_HEADINGS = {
    "bus": "bus type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin",
    "gen": "bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin (and 11 unused columns)",
    "branch": "from to r x b rateA rateB rateC tap shift status angmin angmax",
    "gencost": "model startup shutdown n (model 1: n points of MW and cost; model 2: n coefficients)",
    "dcline": "from to status Pf Pt Qf Qt Vf Vt Pmin Pmax QminF QmaxF QminT QmaxT loss0 loss1",
}


def write_matpower(case: Case, path: str | Path) -> tuple[Problem, ...]:
    """Write the case without its profiles, and return what could not be carried. An existing file is refused."""
    path = Path(path)
    number = _bus_numbers(case)
    units, loads, bids = case.generators, case.loads, case.demand_bids
    loads = loads[flags(loads, "in_service") | ~flags(case.buses, "in_service")[case.bus_index(loads["bus"])]]
    matrices = {
        "bus": _bus_rows(case, loads, number),
        "gen": [*_unit_rows(case, units, loads, number), *_bid_rows(case, bids, number)],
        "branch": _branch_rows(case, number),
        "gencost": _cost_rows(case, units, bids),
    }
    if len(case.links):
        matrices["dcline"] = _link_rows(case, number)

    function = re.sub(r"\W|^(?![A-Za-z])", "x", path.stem, flags=re.ASCII)
    lines = [
        f"function mpc = {function}",
        "% Written by Tieline.",
        "mpc.version = '2';",
        f"mpc.baseMVA = {BASE_MVA:g};",
    ]
    for name, rows in matrices.items():
        lines += ["", f"% {_HEADINGS[name]}", f"mpc.{name} = ["]
        lines += ["\t" + "\t".join(map(_number, row)) + ";" for row in rows]
        lines.append("];")
    lines += ["", "% Ids and columns that MATPOWER has no place for. Delete them if you add, remove or move rows."]
    always = {"loads": ["bus", "p_mw", "q_mvar"], "demand_bids": ["owner"], "links": ["in_service"], "buses": ["zone"]}
    always["generators"] = ["p_mw"] if units["p_mw"].isna().any() else []
    for name, table in ({key: getattr(case, key) for key in _EXTRA_COLUMNS} | {"loads": loads}).items():
        lines += _extras(name, table, always.get(name, []))
    write_new({path: "\n".join(lines) + "\n"})
    return tuple(Problem(cause, str(path)) for cause in _losses(case, len(case.loads) - len(loads)))


def _losses(case: Case, idle_loads: int) -> Iterable[str]:
    if len(case.profiles.columns):
        yield "profiles are left out, so the file holds the values that they multiply"
    for name in ("drrs", "upfcs", "contracts", "storage", "transfers", "rights", "interfaces"):
        if len(getattr(case, name)):
            yield f"the table {name} is left out"
    if case.branches["g"].any():
        yield "MATPOWER ignores the shunt conductance of branches"
    if idle_loads:
        yield f"loads that are out of service are left out ({idle_loads})"
    if case.links["in_service"].any():
        yield "MATPOWER ignores the DC links until you call toggle_dcline(mpc, 'on')"
    if case.generators["p_mw"].isna().all():
        yield "the case has no dispatch of its own, so PG shares the load among the units by capacity"
    if (case.network().x_pu[flags(case.branches, "in_service")] == 0).any():
        yield "some branches have no reactance, which MATPOWER's DC model cannot solve"


def _bus_numbers(case: Case) -> "pd.Series[int]":
    """The ids themselves if MATPOWER can take them all as numbers, else 1, 2, 3."""
    ids = case.buses.index
    numeric = all(re.fullmatch(r"[1-9][0-9]{0,6}", name) for name in ids)
    return pd.Series([int(name) for name in ids] if numeric else range(1, len(ids) + 1), index=ids)


def _rows(count: int, *columns: Any) -> list[list[float]]:
    rows: list[list[float]] = np.column_stack(
        [np.broadcast_to(np.asarray(c, np.float64), count) for c in columns]
    ).tolist()
    return rows


def _bus_rows(case: Case, loads: pd.DataFrame, number: "pd.Series[int]") -> list[list[float]]:
    buses = case.buses
    demand = loads.groupby("bus")[["p_mw", "q_mvar"]].sum().reindex(buses.index, fill_value=0.0)
    powered = buses.index.isin(case.generators["bus"][case.generators["in_service"]])
    kind = np.where(buses["bus_type"].isin(["pv", "reference"]) | ((buses["bus_type"] == "") & powered), 2, 1)
    kind[~powered & buses.index.isin(case.demand_bids["bus"])] = 1  # or a dispatchable load would hold the voltage
    kind[case.network().reference] = 3
    kind[~flags(buses, "in_service")] = 4
    area = pd.factorize(buses["zone"], sort=True)[0] + 1
    return _rows(
        len(buses), number, kind, demand["p_mw"], demand["q_mvar"], buses["shunt_mw"], buses["shunt_mvar"], area,
        buses["v_pu"].fillna(1), buses["angle_deg"].fillna(0), buses["base_kv"].fillna(0), area,
        buses["v_max_pu"], buses["v_min_pu"],
    )  # fmt: skip


def _unit_rows(case: Case, units: pd.DataFrame, loads: pd.DataFrame, number: "pd.Series[int]") -> list[list[float]]:
    p_mw = units["p_mw"]
    if p_mw.isna().all():
        capacity = units["p_max_mw"] * units["in_service"]
        p_mw = capacity * loads["p_mw"][loads["in_service"]].sum() / (capacity.sum() or 1)
    return _rows(
        len(units), number[units["bus"]], p_mw.fillna(0), units["q_mvar"], units["q_max_mvar"], units["q_min_mvar"],
        units["v_setpoint_pu"], BASE_MVA, units["in_service"], units["p_max_mw"], units["p_min_mw"], *[0] * 11,
    )  # fmt: skip


def _bid_rows(case: Case, bids: pd.DataFrame, number: "pd.Series[int]") -> list[list[float]]:
    # These rows come last, so their VG would override that of the units at the same bus.
    held = case.generators[case.generators["in_service"]].groupby("bus")["v_setpoint_pu"].last()
    q_mvar = -numbers(bids, "q_mvar")
    return _rows(
        len(bids), number[bids["bus"]], -bids["p_mw"], q_mvar, np.maximum(q_mvar, 0), np.minimum(q_mvar, 0),
        held.reindex(bids["bus"], fill_value=1.0), BASE_MVA, bids["in_service"], 0, -bids["p_mw"], *[0] * 11,
    )  # fmt: skip


def _branch_rows(case: Case, number: "pd.Series[int]") -> list[list[float]]:
    lines = case.branches
    rate_a = lines["limit_mw"].replace(np.inf, 0)
    return _rows(
        len(lines), number[lines["from_bus"]], number[lines["to_bus"]], lines["r"], case.network().x_pu, lines["b"],
        rate_a, rate_a, lines["emergency_limit_mw"].fillna(0), lines["tap"].replace(1, 0), lines["shift_deg"],
        lines["in_service"], -360, 360,
    )  # fmt: skip


def _link_rows(case: Case, number: "pd.Series[int]") -> list[list[float]]:
    links = case.links
    return _rows(
        len(links), number[links["from_bus"]], number[links["to_bus"]], links["in_service"], links["p_mw"],
        links["p_mw"] * links["efficiency"], 0, 0, 1, 1, links["min_mw"] - links["reverse_limit_mw"], links["limit_mw"],
        *[0] * 5, 1 - links["efficiency"],
    )  # fmt: skip


def _cost_rows(case: Case, units: pd.DataFrame, bids: pd.DataFrame) -> list[list[float]]:
    rows = _rows(
        len(units), 2, units["start_up_cost"], 0, 3, units["cost_quadratic"], units["cost"], units["no_load_cost"]
    )
    points = case.cost_curves[["p_mw", "total_cost"]].to_numpy()
    for name, curve in case.cost_curves.groupby("generator").indices.items():
        row = units.index.get_indexer(pd.Index([name]))[0]
        rows[row] = [1, rows[row][1], 0, len(curve), *points[curve].ravel().tolist()]
    rows += _rows(len(bids), 2, 0, 0, 3, bids["value_quadratic"], bids["value"], 0)
    width = max(map(len, rows), default=0)
    return [row + [0] * (width - len(row)) for row in rows]


def _extras(name: str, table: pd.DataFrame, always: list[str]) -> list[str]:
    """A statement for the ids, and one for each column that differs from its default."""
    if not len(table) and name != "generators":
        return []
    columns = {column.name: column for column in TABLES[name].columns}
    lines = [f"mpc.{EXTRA}.{name}.{table.index.name} = {_texts(table.index)};"]
    for key in dict.fromkeys([*always, *_EXTRA_COLUMNS[name]]):
        default = table.index if key == "owner" else columns[key].default
        if key in always or not ((table[key] == default) | table[key].isna()).all():
            numeric = columns[key].kind != "text"
            values = f"[{' '.join(map(_number, numbers(table, key).tolist()))}]" if numeric else _texts(table[key])
            lines.append(f"mpc.{EXTRA}.{name}.{key} = {values};")
    return lines


def _number(value: float) -> str:
    return repr(value + 0.0).removesuffix(".0").replace("inf", "Inf").replace("nan", "NaN")


def _texts(texts: Iterable[str]) -> str:
    """A line break would end the text and start a statement, so it becomes a space."""
    quoted = (re.sub(r"[\x00-\x1f\x85\u2028\u2029]", " ", text).replace("'", "''") for text in texts)
    return "{" + ", ".join(f"'{text}'" for text in quoted) + "}"
