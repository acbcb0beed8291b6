"""What a PyPSA network can hold and a case cannot."""

import re
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tieline.cases.build import UNREAD
from tieline.cases.formats.foreign import Report
from tieline.cases.formats.pypsa import attributes
from tieline.cases.formats.pypsa.series import series
from tieline.cases.reading.cells import header_key, quoted
from tieline.common.errors import InputError, Problem, suggest

_FIX_CAPACITY = "Set it to False, or optimise the network and call optimize.fix_optimal_capacities()."
_PROFILED = {"generators": ("p_max_pu", "p_min_pu", "marginal_cost"), "loads": ("p_set",), "storage_units": ("inflow",)}
_TABLE_FILES = (".csv", ".tsv", ".xlsx", ".parquet")


def check_network(network: Any, report: Report) -> None:
    if network.has_scenarios or network.has_periods:
        cause = "it has scenarios or investment periods"
        raise InputError(Problem(cause, report.file, fix="Make a network of one scenario and one period."))
    for component in network.components:
        _check_component(component, report)
    for kind in attributes.CARRIED:
        if len(network.c[kind].static):
            _check_names(network.c[kind], report)
            _check_attributes(network, kind, report)
    _check_links(network, report)
    shunts, buses = network.c.shunt_impedances.static, network.c.buses.static
    report.note("shunt", shunts.index[shunts["g"] != 0], "its conductance g is a load, which PyPSA's optimiser omits")
    cause = "its carrier is neither AC nor DC, but what is traded there counts as electricity"
    report.note("bus", buses.index[~buses["carrier"].isin(["AC", "DC", ""])], cause)


def check_folder(network: Any, folder: Path, report: Report) -> None:
    """PyPSA passes over any file, and any header of the snapshots, that it has no name for."""
    if (snapshots := folder / "snapshots.csv").is_file():
        headers = [str(header) for header in pd.read_csv(snapshots, nrows=0).columns]
        meant = [header for header in headers if re.search("objective|weighting", header, re.IGNORECASE)]
        if meant and not {"objective", "weightings"} & set(headers[1:]):
            fix = "Separate the columns with commas, and name them snapshot, objective, stores and generators."
            report.problems.append(Problem("PyPSA does not read it", str(snapshots), f"column {quoted(meant[0])}", fix))
    known = ["network", "snapshots", "investment_periods"]
    for component in network.components.values():
        kind, names = component.list_name, component.defaults.index
        known += [kind, *(f"{kind}-{name}{ending}" for name in names for ending in ("", "-pw"))]
    known = [f"{name}.csv" for name in known]
    for file in sorted(folder.iterdir()):
        if file.suffix.lower() in _TABLE_FILES and file.name not in known and not file.name.startswith((".", "~$")):
            near = get_close_matches(file.name.lower(), known, n=1, cutoff=0.85)
            report.notes.append(Problem(UNREAD, str(file), fix=suggest(file.name, near)))


def unclassed(component: Any) -> list[str]:
    """The inputs of the installed PyPSA that `attributes` does not know."""
    inputs = component.defaults.index[component.defaults["status"].str.startswith("Input")]
    known = attributes.classed(component.list_name)
    # A link's further ports add attributes, and are refused if they are used.
    return [name for name in inputs if name not in known and name.rstrip("0123456789") not in ("bus", *known)]


def _check_names(component: Any, report: Report) -> None:
    """PyPSA keeps a misspelt header as a column of the user's own, and gives the attribute its default."""
    kind, static = component.list_name, component.static
    labels = {"name", "type", "carrier", *attributes.HARMLESS[kind].split()}
    mattering = set(attributes.classed(kind)) - labels
    for column in static.columns.difference(component.defaults.index):
        if (meant := header_key(column)) in mattering and not _changed(component.n, kind, meant):
            report.refuse(f"{kind}, column", [column], "PyPSA does not read it", f"Name it {meant}.")
    for column, values in component.dynamic.items():
        if column in attributes.CARRIED[kind].split():
            strays = values.columns.difference(static.index)
            report.note(f"{kind}-{column}, column", strays, f"it is the name of none of the {kind}, so it is left out")


def _check_attributes(network: Any, kind: str, report: Report) -> None:
    static = network.c[kind].static
    active = static.get("active", True)
    for column in attributes.REFUSED.get(kind, "").split():
        fix = _FIX_CAPACITY if column.endswith("extendable") else ""
        report.refuse(kind, _changed(network, kind, column), f"{column} cannot be carried over", fix)
    for column in (*attributes.NOTED.get(kind, "").split(), *unclassed(network.c[kind])):
        report.note(kind, _changed(network, kind, column), f"{column} is left out")
    for column in attributes.STEADY.get(kind, "").split():
        report.refuse(kind, _varying(network, kind, column), f"{column} varies in time, and a case has one value")
    for column in attributes.FIRST_SNAPSHOT.get(kind, "").split():
        report.note(kind, _varying(network, kind, column), f"{column} keeps its value of the first snapshot")
    for column in _PROFILED.get(kind, ()):
        gaps = series(network, kind, column).isna().any()
        report.refuse(kind, static.index[gaps], f"{column} has gaps")
    for column, (least, most) in attributes.RANGES.get(kind, {}).items():
        values = series(network, kind, column)
        report.refuse(kind, static.index[(values < least).any() & active], f"{column} is below {least:g}")
        report.refuse(kind, static.index[(values > most).any() & active], f"{column} is above {most:g}")


def _changed(network: Any, kind: str, column: str) -> list[str]:
    """The active components whose attribute is not PyPSA's default."""
    component = network.c[kind]
    static = component.static
    if column not in static:
        return []
    values = series(network, kind, column) if column in component.dynamic else static[[column]].T
    changed = (values.notna() & (values != component.defaults.loc[column, "default"])).any()
    return list(static.index[changed & static.get("active", True)])


def _check_component(component: Any, report: Report) -> None:
    static, kind = component.static, component.list_name
    active = static[static["active"]] if "active" in static else static
    if kind in ("processes", "global_constraints"):
        report.refuse(
            kind, active.index, "Tieline cannot model this kind of component", "Remove them from the network."
        )
        return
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
