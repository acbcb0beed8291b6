"""What a PyPSA network can hold and a case cannot."""

from typing import Any

import numpy as np
import pandas as pd

from tieline.cases.formats.foreign import Report
from tieline.errors import InputError, Problem

_NAN = np.nan

# Attributes that a case has no place for, with the value at which they do nothing.
_REFUSED: dict[str, dict[str, float]] = {
    "generators": {"sign": 1, "e_sum_min": -np.inf, "e_sum_max": np.inf, "maintainable": 0},
    "loads": {"sign": -1},
    "shunt_impedances": {"sign": -1},
    "transformers": {"phase_shift_min": 0, "phase_shift_max": 0},
    "links": {
        "efficiency": 1, "marginal_cost": 0, "marginal_cost_quadratic": 0, "committable": 0, "maintainable": 0,
        "delay": 0, "ramp_limit_up": _NAN, "ramp_limit_down": _NAN,
    },
    "storage_units": {"sign": 1, "inflow": 0, "marginal_cost_quadratic": 0, "marginal_cost_storage": 0},
}  # fmt: skip
_NOTED: dict[str, dict[str, float]] = {
    "generators": {"shut_down_cost": 0, "ramp_limit_start_up": _NAN, "ramp_limit_shut_down": _NAN, "p_nom_mod": 0},
    "lines": {"v_ang_min": -np.inf, "v_ang_max": np.inf},
    "transformers": {"v_ang_min": -np.inf, "v_ang_max": np.inf},
    "storage_units": {
        "standing_loss": 0, "cyclic_state_of_charge": 0, "state_of_charge_set": _NAN,
        "p_set": _NAN, "q_set": 0, "p_dispatch_set": _NAN, "p_store_set": _NAN,
    },
}  # fmt: skip

# Attributes that a case holds one value of. Those that only steer a power flow take the first snapshot's.
_STEADY = {
    "generators": ("marginal_cost_quadratic", "stand_by_cost", "start_up_cost", "ramp_limit_up", "ramp_limit_down"),
    "lines": ("s_max_pu",),
    "transformers": ("s_max_pu", "phase_shift"),
    "links": ("p_max_pu", "p_min_pu"),
    "storage_units": ("p_max_pu", "p_min_pu", "efficiency_store", "efficiency_dispatch", "marginal_cost"),
}
_FIRST_SNAPSHOT = {"generators": "q_set", "buses": "v_mag_pu_set"}


def series(network: Any, kind: str, column: str) -> pd.DataFrame:
    """An attribute by snapshot and component, whether PyPSA holds it as static or as a time series."""
    component = network.c[kind]
    static = component.static[column].to_numpy(dtype=np.float64)
    values = np.tile(static, (len(network.snapshots), 1))
    if (dynamic := component.dynamic.get(column)) is not None and dynamic.size:
        dynamic = dynamic[dynamic.columns.intersection(component.static.index)].reindex(network.snapshots)
        values[:, component.static.index.get_indexer(dynamic.columns)] = dynamic.to_numpy(dtype=np.float64)
    return pd.DataFrame(values, columns=component.static.index)


def check_network(network: Any, report: Report) -> None:
    if network.has_scenarios or network.has_periods:
        cause = "it has scenarios or investment periods"
        raise InputError(Problem(cause, report.file, fix="Make a network of one scenario and one period."))
    for component in network.components:
        _check_component(component, report)
    for rules, tell, words in (
        (_REFUSED, report.refuse, "cannot be carried over"),
        (_NOTED, report.note, "is left out"),
    ):
        for kind, columns in rules.items():
            for column, neutral in columns.items():
                if column in network.c[kind].static:
                    values = series(network, kind, column)
                    used = (values.notna() & (values != neutral)).any() & network.c[kind].static["active"]
                    tell(kind, values.columns[used], f"{column} {words}")
    for kind, steady in _STEADY.items():
        for column in steady:
            report.refuse(kind, _varying(network, kind, column), f"{column} varies in time, and a case has one value")
    for kind, column in _FIRST_SNAPSHOT.items():
        report.note(kind, _varying(network, kind, column), f"{column} keeps its value of the first snapshot")
    _check_links(network, report)
    for kind in ("generators", "loads"):
        for column, values in network.c[kind].dynamic.items():
            if column in ("p_max_pu", "p_min_pu", "marginal_cost") or (kind, column) == ("loads", "p_set"):
                report.refuse(kind, values.columns[values.isna().any()], f"the time series {column} has gaps")
    shunts = network.c.shunt_impedances.static
    report.note("shunt", shunts.index[shunts["g"] != 0], "its conductance is a load, which PyPSA's optimiser omits")


def _check_component(component: Any, report: Report) -> None:
    static, kind = component.static, component.list_name
    active = static[static["active"]] if "active" in static else static
    if kind in ("stores", "processes", "global_constraints"):
        report.refuse(kind, active.index, "a case has nothing of this kind", "Remove them from the network.")
        return
    for column in ("p_nom_extendable", "s_nom_extendable"):
        if column in static:
            fix = f"Set {column} to False, or optimise the network and call optimize.fix_optimal_capacities()."
            report.refuse(kind, active.index[active[column]], "the capacity is extendable, not fixed", fix)
    for column, points in getattr(component, "piecewise", {}).items():
        if column != "capital_cost":
            report.refuse(kind, points.columns.unique(0), f"a piecewise {column} cannot be carried over")
    for column in ("bus", "bus0", "bus1"):
        if column in static:
            unknown = ~static[column].isin(component.n.c.buses.static.index)
            report.refuse(kind, static.index[unknown], f"{column} is not a bus of the network")


def _check_links(network: Any, report: Report) -> None:
    links = network.c.links.static
    ports = links.filter(regex=r"^bus([2-9]|\d\d+)$").fillna("")
    report.refuse("links", links.index[(ports != "").any(axis=1) & links["active"]], "it has more than two ends")
    fixed = series(network, "links", "p_set").notna().any()
    cause = "the first p_set is the flow in a power flow, but the market is free to set another"
    report.note("links", links.index[fixed], cause)


def _varying(network: Any, kind: str, column: str) -> list[str]:
    values = series(network, kind, column).fillna(np.inf)
    return list(values.columns[(values != values.iloc[0]).any() & network.c[kind].static.get("active", True)])
