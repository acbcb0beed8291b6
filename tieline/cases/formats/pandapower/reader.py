"""pandapower networks. pandapower itself works out the grid's per-unit model; the units and costs are read here."""

import copy
import json
import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tieline.cases.case import Case
from tieline.cases.formats.foreign import Report, import_extra, unreadable_as
from tieline.cases.formats.pandapower import attributes
from tieline.cases.formats.pandapower.json_file import load_net
from tieline.cases.formats.pandapower.units import unit_tables
from tieline.grid.network import BASE_MVA

_RATED = ("line", "trafo", "trafo3w")


def read_pandapower(source: Any) -> Case:
    """Read a pandapower net, or a file from its `to_json`. `Case.notes` lists what was left out."""
    path = Path(source) if isinstance(source, str | os.PathLike) else None
    report = Report(str(path or "pandapower net"))
    pandapower = import_extra("pandapower", report.file)
    with unreadable_as("a pandapower net", report.file):
        net = copy.deepcopy(source) if path is None else load_net(path, pandapower, report)
        _check(net, report)
        report.stop_if_refused()
        _solve_topology(net, report)
        names = _bus_names(net, report)
        tables = unit_tables(net, names, report)
        tables |= {"branches": _branches(net, names, report), "buses": _buses(net, names, tables["links"])}
        name = path.stem if path else str(net.name or "pandapower")
    return report.case(tables, name)


def _check(net: Any, report: Report) -> None:
    for kind, table in net.items():
        if not isinstance(table, pd.DataFrame) or "in_service" not in table:
            continue
        active = table.index[table["in_service"].astype(bool)]
        if kind == "controller":
            report.note(kind, active, "controllers and their time series are left out")
        elif kind not in attributes.CARRIED and kind != "protection":
            report.refuse(kind, active, "Tieline cannot model this kind of component", "Take it out of service.")
    for kind, groups in attributes.NOTED.items():
        for columns, instead in groups:
            given = net[kind].filter(columns.split()).astype(np.float64).fillna(0) != 0
            cause = f"{', '.join(given.columns[given.any()])} left out: {instead}"
            report.note(kind, given.index[given.any(axis=1)], cause)
    ignored = [key for key in net.get("user_pf_options", {}) if key != "trafo_model"]
    report.note("power flow option", ignored, "it is left out")


def _solve_topology(net: Any, report: Report) -> None:
    """Leaves the bus-branch model in `net._ppc`, with switches, taps and three-winding transformers worked out."""
    for kind in _RATED:
        if "max_loading_percent" not in net[kind]:
            net[kind]["max_loading_percent"] = np.nan
        unrated = net[kind].index[net[kind]["max_loading_percent"].isna()]
        cause = "it has no max_loading_percent, so it is unlimited, as in pandapower's optimal power flow"
        report.note(kind, unrated, cause, "Set it to 100 to use the rating.")
    to_ppc = import_extra("pandapower.converter.pypower.to_ppc", report.file).to_ppc
    to_ppc(net, init="flat", mode="pf", trafo_model=net.get("user_pf_options", {}).get("trafo_model", "t"))
    # `to_ppc` drops columns and all that is out of service, so convert again with the options that it has set.
    net["_ppc"] = import_extra("pandapower.pd2ppc", report.file)._pd2ppc(net)[0]


def _bus_names(net: Any, report: Report) -> list[str]:
    """An id for each bus of the bus-branch model: its index in `net.bus`, unless pandapower added it."""
    from pandapower.pypower.idx_bus import BUS_TYPE, NONE, REF

    kind = net._ppc["bus"][:, BUS_TYPE]
    position = pd.Series(net._pd2ppc_lookups["bus"][net.bus.index], net.bus.index).sort_index()
    cause = "a closed switch joins it to a bus of lower index, whose id it takes"
    report.note("bus", position.index[position.duplicated()], cause)
    cut_off = position.index[(kind[position] == NONE) & net.bus["in_service"].sort_index()]
    report.note("bus", cut_off, "it has no path to a slack, so it is out of service, as in pandapower")
    if (kind == REF).sum() > 1:
        cause = "pandapower holds the angle at every ext_grid and slack gen, and a market holds one in each island"
        report.note("bus", position.index[kind[position] == REF], cause)
    own = {int(at): str(index) for index, at in position.drop_duplicates().items()}
    return [own.get(at, f"aux{at}") for at in range(len(kind))]


def _buses(net: Any, names: list[str], links: pd.DataFrame) -> pd.DataFrame:
    from pandapower.pypower import idx_brch, idx_bus

    bus, branch = net._ppc["bus"].real, net._ppc["branch"].real
    kind = pd.Series(bus[:, idx_bus.BUS_TYPE], names).map({idx_bus.REF: "reference", idx_bus.PV: "pv"}).fillna("pq")
    live = links[links["in_service"]]
    kind[kind.index.isin([*live["from_bus"], *live["to_bus"]]) & (kind == "pq")] = "pv"

    # Charging that a branch has at its to end alone acts as a shunt there.
    uneven = branch[:, idx_brch.BR_B_ASYM] * branch[:, idx_brch.BR_STATUS] * net.sn_mva / 2
    uneven_mvar = np.bincount(branch[:, idx_brch.T_BUS].astype(np.intp), uneven, len(names))
    own = net.bus.set_axis(net.bus.index.astype(str)).reindex(names)
    places = [_point(geo) for geo in own.get("geo", [None] * len(names))]
    table = {
        "zone": own.get("zone"),
        "bus_type": kind,
        "shunt_mw": bus[:, idx_bus.GS],
        "shunt_mvar": bus[:, idx_bus.BS] + uneven_mvar,
        "v_min_pu": own.get("min_vm_pu"),
        "v_max_pu": own.get("max_vm_pu"),
        "base_kv": bus[:, idx_bus.BASE_KV],
        "longitude": [x for x, _ in places],
        "latitude": [y for _, y in places],
        "in_service": bus[:, idx_bus.BUS_TYPE] != idx_bus.NONE,
    }
    used = np.union1d(branch[:, :2], net._pd2ppc_lookups["bus"][net.bus.index]).astype(np.intp)
    return pd.DataFrame(table).rename_axis("bus").take(used)


def _point(geo: object) -> tuple[float, float]:
    try:
        x, y = (json.loads(geo) if isinstance(geo, str) else geo)["coordinates"]  # type: ignore[index]
        return float(x), float(y)
    except (TypeError, ValueError, KeyError):
        return np.nan, np.nan


def _branches(net: Any, names: list[str], report: Report) -> pd.DataFrame:
    from pandapower.pypower import idx_brch

    branch, rebase = net._ppc["branch"].real, BASE_MVA / net.sn_mva
    ids, circuits = np.empty(len(branch), dtype=object), np.ones(len(branch))
    for kind, (first, last) in net._pd2ppc_lookups["branch"].items():
        index = net.switch.index[net._impedance_bb_switches] if kind == "switch" else net[kind].index
        sides = (".hv", ".mv", ".lv") if kind == "trafo3w" else ("",)
        ids[first:last] = [f"{kind}{number}{side}" for side in sides for number in index]
        if kind == "switch":
            cause = "z_ohm has an R/X of 2, as in pandapower's power flow; its DC optimal power flow takes 0.5"
            report.note(kind, index, cause)
        if kind in ("line", "trafo"):
            circuits[first:last] = net[kind]["parallel"]
    whole = (circuits >= 1) & (circuits % 1 == 0)
    report.note("branch", ids[~whole], "parallel is not a whole number, so N-1 takes it for one circuit")
    live = branch[:, idx_brch.BR_STATUS] != 0
    report.note(
        "branch", ids[live & (branch[:, idx_brch.BR_G_ASYM] != 0)], "gf_pu and gt_pu, its conductance, are split evenly"
    )
    one_way = live & branch[:, [idx_brch.BR_R_ASYM, idx_brch.BR_X_ASYM]].any(axis=1)
    report.note("branch", ids[one_way], "rtf_pu and xtf_pu are left out, and rft_pu and xft_pu used both ways")
    rating = branch[:, idx_brch.RATE_A]
    table = {
        "from_bus": [names[int(at)] for at in branch[:, idx_brch.F_BUS]],
        "to_bus": [names[int(at)] for at in branch[:, idx_brch.T_BUS]],
        "r": branch[:, idx_brch.BR_R] * rebase,
        "x": branch[:, idx_brch.BR_X] * rebase,
        "b": branch[:, idx_brch.BR_B] / rebase,
        "g": (branch[:, idx_brch.BR_G] + branch[:, idx_brch.BR_G_ASYM] / 2) / rebase,
        "limit_mw": np.where(rating == 0, np.inf, rating),
        "circuits": np.where(whole, circuits, 1.0),
        "tap": branch[:, idx_brch.TAP],
        "shift_deg": branch[:, idx_brch.SHIFT],
        "in_service": live,
    }
    frame = pd.DataFrame(table, index=pd.Index(ids, name="branch"))
    loop = frame["from_bus"] == frame["to_bus"]
    report.note("branch", frame.index[loop], "closed switches join its two ends, so it is left out")
    return frame[~loop]
