"""PyPSA networks: the dispatch of fixed capacities on one carrier."""

import logging
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from tieline.cases.case import Case
from tieline.cases.formats.foreign import Report, import_extra, link_rows, unreadable_as
from tieline.cases.formats.pypsa.checks import check_folder, check_network
from tieline.cases.formats.pypsa.generators import generator_table
from tieline.cases.formats.pypsa.series import Profiles, first, series
from tieline.cases.formats.pypsa.storage import storage_table
from tieline.cases.schema import UNLIMITED_MW
from tieline.common.arrays import Floats
from tieline.common.errors import InputError, Problem
from tieline.common.thresholds import MAX_FILE_BYTES, MAX_HOURS
from tieline.grid.network import BASE_MVA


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
        if path and path.is_dir():
            check_folder(network, path, report)
        check_network(network, report)
        report.stop_if_refused()
        network.calculate_dependent_values()
        profiles = Profiles(_hours(network, report))
        branches = _branches(network, profiles, report)
        tables = {
            "buses": _buses(network, branches),
            "branches": branches,
            "generators": generator_table(network, profiles, report),
            "loads": _loads(network, profiles, report),
            "links": _links(network, report),
            "storage": storage_table(network, profiles, report),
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
    with (
        pypsa.option_context("general.allow_network_requests", False),
        _logging_left_alone(),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "pandas infers the `str` dtype", FutureWarning)  # either dtype reads the same
        network = pypsa.Network()
        (network.import_from_csv_folder if path.is_dir() else network.import_from_netcdf)(path.resolve())
    return network


@contextmanager
def _logging_left_alone() -> Iterator[None]:
    """A new network turns on every library's log, unless the root logger has a handler already."""
    root, handler = logging.getLogger(), logging.NullHandler()
    root.addHandler(handler)
    try:
        yield
    finally:
        root.removeHandler(handler)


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


def _branches(network: Any, profiles: Profiles, report: Report) -> pd.DataFrame:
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
            "shift_deg": first(network, "transformers", "phase_shift"),
        },
    }
    tables = []
    for kind, static in (("lines", lines), ("transformers", transformers)):
        limit_mw, own[kind]["limit_profile"] = _ratings(network, kind, profiles, report)
        # A standard type's impedance is divided by the number of circuits.
        unbuilt = (static["num_parallel"] == 0) & np.isinf(static["x"])
        report.note(kind, static.index[unbuilt & static["active"]], "num_parallel is 0, so it is out of service")
        own[kind] |= {"x": own[kind]["x"].mask(unbuilt, 1.0), "r": own[kind]["r"].mask(unbuilt, 0.0)}
        in_service = static["active"] & ~unbuilt
        unrated = static.index[(limit_mw == 0) & in_service]
        report.note(
            kind,
            unrated,
            "a rating of 0 (s_nom times s_max_pu) was read as unlimited, where PyPSA's optimiser allows no flow",
        )
        own[kind]["g"] = static["g_pu"] / BASE_MVA / (moved if kind == "transformers" else 1)
        own[kind]["circuits"] = _circuits(kind, static, report)
        ends = {"from_bus": static["bus0"], "to_bus": static["bus1"], "in_service": in_service}
        tables.append(pd.DataFrame(own[kind] | ends | {"limit_mw": limit_mw.replace(0, np.inf)}))
    if len(shared := lines.index.intersection(transformers.index)):
        report.note("transformer", shared, "a line has the same name, so each transformer's id begins 'transformer '")
        tables[1] = tables[1].rename(index=lambda name: f"transformer {name}")
    table = pd.concat([table for table in tables if len(table)] or tables[:1]).rename_axis("branch")
    return table.assign(x=table["x"] * BASE_MVA, r=table["r"] * BASE_MVA, b=table["b"] / BASE_MVA)


def _ratings(network: Any, kind: str, profiles: Profiles, report: Report) -> "tuple[pd.Series[float], Any]":
    static, shares = network.c[kind].static, series(network, kind, "s_max_pu")
    varying = (shares.fillna(np.inf) != shares.fillna(np.inf).iloc[0]).any() & static["active"]
    report.refuse(kind, static.index[shares.isna().any() & varying], "s_max_pu has gaps")
    hourly = varying & (static["s_nom"] > 0) & np.isfinite(static["s_nom"])
    share, names = profiles.split(shares.loc[:, hourly], f"rating of {kind.removesuffix('s')}")
    shares.loc[0, hourly] = share
    named = pd.Series(names, static.index[hourly], dtype=object).reindex(static.index, fill_value="")
    return static["s_nom"] * shares.iloc[0].to_numpy(), named


def _circuits(kind: str, static: pd.DataFrame, report: Report) -> Floats:
    count = static["num_parallel"].to_numpy(dtype=np.float64)
    whole = (count >= 1) & (count % 1 == 0)
    cause = "num_parallel is not a whole number, so N-1 takes it for one circuit"
    report.note(kind, static.index[~whole & (count > 1)], cause)
    return np.where(whole, count, 1.0)


def _loads(network: Any, profiles: Profiles, report: Report) -> pd.DataFrame:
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


def _links(network: Any, report: Report) -> pd.DataFrame:
    links = network.c.links.static
    p_nom = links["p_nom"].replace(np.inf, UNLIMITED_MW).to_numpy()
    low_mw, high_mw = (p_nom * first(network, "links", column) for column in ("p_min_pu", "p_max_pu"))
    report.refuse("link", links.index[low_mw > high_mw], "p_min_pu is above p_max_pu")
    efficiency = first(network, "links", "efficiency")
    cause = "with p_min_pu below 0, its efficiency loses power both ways, where PyPSA gains power backwards"
    report.note("link", links.index[(efficiency < 1) & (low_mw < 0)], cause)
    cost = first(network, "links", "marginal_cost")
    cause = "with p_min_pu below 0, its marginal_cost is paid both ways, where PyPSA earns it backwards"
    report.note("link", links.index[(cost > 0) & (low_mw < 0) & links["active"]], cause)
    table = {
        "link": links.index,
        "from_bus": links["bus0"],
        "to_bus": links["bus1"],
        "efficiency": np.where(links["active"], efficiency, efficiency.clip(0.01, 1)),
        "cost": np.where(links["active"], cost, cost.clip(0)),
        "p_mw": first(network, "links", "p_set"),
        "in_service": links["active"],
    }
    return link_rows(pd.DataFrame(table), low_mw, high_mw).set_index("link")
