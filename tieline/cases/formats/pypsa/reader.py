"""PyPSA networks: the dispatch of fixed capacities on one carrier."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from tieline.arrays import Bools, Floats
from tieline.cases.case import Case
from tieline.cases.formats.foreign import UNLIMITED_MW, Report, import_extra, unreadable_as
from tieline.cases.formats.pypsa.checks import check_network, series
from tieline.errors import InputError, Problem
from tieline.grid.network import BASE_MVA
from tieline.limits import MAX_FILE_BYTES, MAX_HOURS


def is_pypsa_folder(path: str | Path) -> bool:
    """Whether it is a folder that PyPSA's `export_to_csv_folder` wrote, rather than one of Tieline's tables."""
    marks = ("network.csv", "snapshots.csv", "lines.csv")
    present = [os.path.isfile(Path(path) / name) for name in ("buses.csv", "branches.csv", *marks)]  # noqa: PTH113
    return present[0] and not present[1] and any(present[2:])


def read_pypsa(source: Any) -> Case:
    """Read a `pypsa.Network`, a netCDF file or a CSV folder. `Case.notes` lists what was left out.

    A network's derived columns (`x_pu` and the like) are refreshed in place, as PyPSA does before it solves.
    """
    path = Path(source) if isinstance(source, str | os.PathLike) else None
    report = Report(str(path or "PyPSA network"))
    with unreadable_as("a PyPSA network", report.file):
        network = source if path is None else _load(path)
        check_network(network, report)
        report.stop_if_refused()
        network.calculate_dependent_values()
        profiles = _Profiles(_hours(network, report))
        branches = _branches(network, report)
        tables = {
            "buses": _buses(network, branches),
            "branches": branches,
            "generators": _generators(network, profiles, report),
            "loads": _loads(network, profiles, report),
            "links": _links(network),
            "storage": _storage(network),
            "profiles": pd.DataFrame(profiles.columns),
        }
        start = _start(network, report) if profiles.columns else None
        name = path.stem if path else str(network.name or "pypsa")
    return report.case(tables, name, start)


def _load(path: Path) -> Any:
    if not path.exists():
        raise InputError(Problem("there is no such file or folder", str(path)))
    for file in path.glob("*.csv") if path.is_dir() else [path]:
        if file.stat().st_size > MAX_FILE_BYTES:
            raise InputError(Problem(f"it is larger than the limit of {MAX_FILE_BYTES:,} bytes", str(file)))
    pypsa = import_extra("pypsa", str(path))
    # PyPSA would otherwise go online to look for a newer release.
    with pypsa.option_context("general.allow_network_requests", False):
        network = pypsa.Network()
        (network.import_from_csv_folder if path.is_dir() else network.import_from_netcdf)(path.resolve())
    return network


@dataclass
class _Profiles:
    hours: Any  # the snapshot of each hour
    columns: dict[str, Floats] = field(default_factory=dict)

    def split(self, values: pd.DataFrame, label: str, base: Floats | None = None) -> tuple[Floats, list[str]]:
        """A value and a profile for each column. One that never changes needs no profile."""
        table = values.to_numpy(dtype=np.float64)
        steady = (table == table[0]).all(axis=0)
        largest = np.take_along_axis(table, np.abs(table).argmax(axis=0)[None], axis=0)[0]
        size = np.where(steady, table[0], largest if base is None else np.where(base != 0, base, largest))
        names = ["" if same else f"{label} {name}" for name, same in zip(values.columns, steady, strict=True)]
        self.columns |= {names[k]: table[self.hours, k] / size[k] for k in np.flatnonzero(~steady)}
        return size, names


def _hours(network: Any, report: Report) -> Any:
    """A snapshot that stands for several hours is repeated."""
    weights = network.snapshot_weightings["objective"].to_numpy()
    if not ((weights >= 1) & (weights % 1 == 0)).all() or weights.sum() > MAX_HOURS:
        cause = f"the snapshot weightings are not whole numbers of hours that add up to at most {MAX_HOURS:,}"
        raise InputError(Problem(cause, report.file, fix="Resample the network to hours."))
    report.note("snapshot", network.snapshots[weights > 1], "a weighted snapshot is repeated for that many hours")
    return np.repeat(np.arange(len(weights)), weights.astype(np.intp))


def _start(network: Any, report: Report) -> pd.Timestamp | None:
    stamps = network.snapshots
    if not isinstance(stamps, pd.DatetimeIndex):
        return None
    steps = (stamps[1:] - stamps[:-1]) / pd.Timedelta(hours=1)
    broken = stamps[1:][steps != network.snapshot_weightings["objective"].to_numpy()[:-1]]
    report.note("snapshot", map(str, broken), "snapshots count as consecutive hours, although their times are not")
    return None if len(broken) else stamps[0]


def _first(network: Any, kind: str, column: str) -> Floats:
    return series(network, kind, column).iloc[0].to_numpy(dtype=np.float64)


def _buses(network: Any, branches: pd.DataFrame) -> pd.DataFrame:
    buses = network.c.buses.static
    units = network.c.generators.static.query("active")
    live = branches[branches["in_service"]]
    ends = tuple(buses.index.get_indexer(live[end]) for end in ("from_bus", "to_bus"))
    graph = sparse.csr_array((np.ones(len(live)), ends), shape=(len(buses), len(buses)))
    island = pd.Series(connected_components(graph, directed=False)[1], buses.index)

    # PyPSA's slack is the island's first generator marked so, or else its first generator.
    ranked = pd.concat([units["bus"][units["control"] == "Slack"], units["bus"]])
    slack = ranked[~ranked.map(island).duplicated().to_numpy()]
    held = buses.index.isin(units["bus"][units["control"] != "PQ"])
    shunts = network.c.shunt_impedances.static.query("active").groupby("bus")[["g_pu", "b_pu"]].sum()
    shunts = shunts.reindex(buses.index, fill_value=0.0)
    placed = ((buses["x"] != 0) | (buses["y"] != 0)).any()
    table = {
        "zone": buses.get("country", ""),
        "bus_type": np.where(buses.index.isin(slack), "reference", np.where(held, "pv", "pq")),
        "shunt_mw": shunts["g_pu"],  # PyPSA's per unit is on 1 MVA
        "shunt_mvar": shunts["b_pu"],
        "v_min_pu": buses["v_mag_pu_min"].replace(0, np.nan),
        "v_max_pu": buses["v_mag_pu_max"].replace(np.inf, np.nan),
        "base_kv": buses["v_nom"],
        "longitude": buses["x"] if placed else np.nan,
        "latitude": buses["y"] if placed else np.nan,
    }
    return pd.DataFrame(table).rename_axis("bus")


def _branches(network: Any, report: Report) -> pd.DataFrame:
    lines, transformers = network.c.lines.static, network.c.transformers.static
    direct = lines["bus0"].map(network.c.buses.static["carrier"]) == "DC"
    report.note("line", lines.index[direct], "a DC line shares flow by its resistance, which stands in for reactance")
    ratio = transformers["tap_ratio"].replace(0, 1)
    at_to_end = transformers["tap_side"] == 1
    moved = np.where(at_to_end, ratio**2, 1.0)  # the same admittances, with the tap moved to the from end
    own = {
        "lines": {"x": lines["x_pu"].mask(direct, lines["r_pu"]), "r": lines["r_pu"], "b": lines["b_pu"]},
        "transformers": {
            "x": transformers["x"] / transformers["s_nom"] * moved,  # as in PyPSA's linear model
            "r": transformers["r_pu"] * moved,
            "b": transformers["b_pu"] / moved,
            "tap": ratio.mask(at_to_end, 1 / ratio),
            "shift_deg": _first(network, "transformers", "phase_shift"),
        },
    }
    tables = []
    for kind, static in (("lines", lines), ("transformers", transformers)):
        limit_mw = static["s_nom"] * _first(network, kind, "s_max_pu")
        unrated = static.index[(limit_mw == 0) & static["active"]]
        report.note(kind, unrated, "a rating of 0 was read as unlimited, where PyPSA's optimiser allows no flow")
        own[kind]["g"] = static["g_pu"] / BASE_MVA / (moved if kind == "transformers" else 1)
        ends = {"from_bus": static["bus0"], "to_bus": static["bus1"], "in_service": static["active"]}
        tables.append(pd.DataFrame(own[kind] | ends | {"limit_mw": limit_mw.replace(0, np.inf)}))
    if len(shared := lines.index.intersection(transformers.index)):
        report.note("transformer", shared, "a line has the same name, so each transformer's id begins 'transformer '")
        tables[1] = tables[1].rename(index=lambda name: f"transformer {name}")
    table = pd.concat([table for table in tables if len(table)] or tables[:1]).rename_axis("branch")
    return table.assign(x=table["x"] * BASE_MVA, r=table["r"] * BASE_MVA, b=table["b"] / BASE_MVA)


def _generators(network: Any, profiles: _Profiles, report: Report) -> pd.DataFrame:
    units = network.c.generators.static
    p_nom = units["p_nom"].replace(np.inf, UNLIMITED_MW)
    report.note("generator", units.index[np.isinf(units["p_nom"])], f"p_nom was read as {UNLIMITED_MW:,.0f} MW")
    p_set = series(network, "generators", "p_set")
    fixed: Bools = p_set.notna().any().to_numpy()
    cause = "p_set fixes the output, as it does in PyPSA's optimiser"
    report.note("generator", units.index[fixed], cause, "Clear p_set to let the market dispatch the unit.")
    available = series(network, "generators", "p_max_pu") * p_nom
    least = p_set.fillna(series(network, "generators", "p_min_pu") * p_nom)
    p_max_mw, profile = profiles.split(p_set.fillna(available), "p_max", p_nom.to_numpy())
    p_min_mw, min_profile = profiles.split(least, "p_min")
    cost, cost_profile = profiles.split(series(network, "generators", "marginal_cost"), "cost")
    quadratic = _first(network, "generators", "marginal_cost_quadratic")
    mixed = units.index[(quadratic != 0) & (np.array(cost_profile, dtype=object) != "")]
    report.refuse("generator", mixed, "a marginal cost that varies in time cannot go with a quadratic cost")

    committable = units["committable"].to_numpy()
    up, down = (_first(network, "generators", f"ramp_limit_{way}") for way in ("up", "down"))
    ramp = np.fmin(up, down)
    cause = "the tighter ramp limit applies both ways, and only when a run has unit commitment"
    report.note("generator", units.index[~np.isnan(ramp)], cause)
    cause = "a committable unit switches off only when a run has unit commitment, which ignores its initial state"
    report.note("generator", units.index[committable], cause)
    v_pu = pd.Series(_first(network, "buses", "v_mag_pu_set"), network.c.buses.static.index)
    table = {
        "bus": units["bus"],
        "p_max_mw": p_max_mw,
        "profile": profile,
        "p_min_mw": p_min_mw,
        "min_profile": min_profile,
        "must_run": fixed | (~committable & (least > 0).any().to_numpy()),
        "renewable": (available != available.iloc[0]).any(),
        "cost": cost,
        "cost_profile": cost_profile,
        "cost_quadratic": quadratic,
        "no_load_cost": _first(network, "generators", "stand_by_cost") * committable,
        "start_up_cost": _first(network, "generators", "start_up_cost") * committable,
        "min_up_hours": units["min_up_time"] * committable,
        "min_down_hours": units["min_down_time"] * committable,
        "ramp_mw": ramp * p_nom,
        "p_mw": p_set.iloc[0].fillna(0),
        "q_mvar": _first(network, "generators", "q_set"),
        "v_setpoint_pu": units["bus"].map(v_pu),
        "in_service": units["active"],
    }
    return pd.DataFrame(table).rename_axis("generator")


def _loads(network: Any, profiles: _Profiles, report: Report) -> pd.DataFrame:
    loads = network.c.loads.static
    p_set, q_set = (series(network, "loads", column) for column in ("p_set", "q_set"))
    # A power flow takes the tables as they stand, so they hold the first snapshot where a profile can start from it.
    p_mw, profile = profiles.split(p_set, "load", p_set.iloc[0].to_numpy())
    cause = "it is 0 in the first snapshot, so a power flow takes its peak instead"
    report.note("load", loads.index[p_mw != p_set.iloc[0]], cause)
    shape = p_set.div(p_mw).fillna(1.0)
    q_mvar = (q_set / shape.where(shape != 0)).bfill().iloc[0]  # exact in the first hour with demand
    differs = ~np.isclose(shape * q_mvar, q_set, rtol=1e-6).all(axis=0)
    report.note("load", loads.index[differs], "reactive demand follows the profile of p_set, not q_set's own")
    table = {"bus": loads["bus"], "p_mw": p_mw, "q_mvar": q_mvar, "profile": profile, "in_service": loads["active"]}
    return pd.DataFrame(table).rename_axis("load")


def _links(network: Any) -> pd.DataFrame:
    links = network.c.links.static
    p_nom = links["p_nom"].replace(np.inf, UNLIMITED_MW)
    table = {
        "from_bus": links["bus0"],
        "to_bus": links["bus1"],
        "limit_mw": p_nom * _first(network, "links", "p_max_pu"),
        "reverse_limit_mw": -p_nom * _first(network, "links", "p_min_pu"),
        "p_mw": _first(network, "links", "p_set"),
        "in_service": links["active"],
    }
    return pd.DataFrame(table).rename_axis("link")


def _storage(network: Any) -> pd.DataFrame:
    units = network.c.storage_units.static
    table = {
        "bus": units["bus"],
        "p_mw": units["p_nom"] * _first(network, "storage_units", "p_max_pu"),
        "charge_mw": -units["p_nom"] * _first(network, "storage_units", "p_min_pu"),
        "energy_mwh": units["p_nom"] * units["max_hours"],
        "charge_efficiency": _first(network, "storage_units", "efficiency_store"),
        "discharge_efficiency": _first(network, "storage_units", "efficiency_dispatch"),
        "initial_mwh": units["state_of_charge_initial"],
        "cost": _first(network, "storage_units", "marginal_cost"),
        "in_service": units["active"],
    }
    return pd.DataFrame(table).rename_axis("storage")
