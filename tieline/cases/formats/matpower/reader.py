"""MATPOWER case files."""

from pathlib import Path

import numpy as np
import pandas as pd

from tieline.cases.case import Case
from tieline.cases.formats.foreign import Report, link_rows
from tieline.cases.formats.matpower import interfaces
from tieline.cases.formats.matpower.matrices import Matrix
from tieline.cases.formats.matpower.statements import Field, read_fields
from tieline.cases.formats.matpower.units import unit_tables
from tieline.cases.formats.matpower.writer import EXTRA
from tieline.cases.reading.draft import ROW
from tieline.cases.reading.text import read_text
from tieline.common.errors import InputError, Problem
from tieline.grid.network import BASE_MVA

_MATRICES = ("bus", "gen", "branch", "gencost", "dcline")
_HARMLESS = {"version", "baseMVA", "areas", "bus_name", "gen_name", "branch_name", "gentype", "genfuel"}
_TO_IMPORT = "MATPOWER too ignores it unless asked. To use it, set import_interfaces = true."
_BUS_TYPES = {1: "pq", 2: "pv", 3: "reference", 4: "pq"}


def read_matpower(path: str | Path, *, import_interfaces: bool = False) -> Case:
    """Read a MATPOWER `.m` file without executing it. `Case.notes` lists what was left out."""
    path = Path(path)
    file = str(path)
    fields = read_fields(read_text(path), file, numeric=_MATRICES)
    notes: list[Problem] = []
    limits = {name: fields.pop(name) for name in interfaces.FIELDS if name in fields}
    if not import_interfaces:
        notes += [
            Problem(f"mpc.{name} is left out", file, f"line {one.line}", _TO_IMPORT) for name, one in limits.items()
        ]
    with np.errstate(all="ignore"):  # whatever overflows is refused as too high
        tables = _tables(fields, file, notes)
    _restore_extras(tables, fields, file)
    if limits and import_interfaces:
        tables |= interfaces.interface_tables(limits, list(tables["branches"]["branch"]), file)
    if len(stand_ins := tables.pop("stand_ins")):
        tables["generators"] = pd.concat([tables["generators"], stand_ins])
    return Report(file, notes).case(tables, path.stem)


def _tables(fields: dict[str, Field], file: str, notes: list[Problem]) -> dict[str, pd.DataFrame]:
    if missing := [f"mpc.{name}" for name in ("baseMVA", "bus", "gen", "branch") if name not in fields]:
        last = max((field.line for field in fields.values()), default=1)
        raise InputError(
            Problem(f"it is not a whole MATPOWER case: it sets no {', '.join(missing)}", file, f"line {last}")
        )
    base = fields["baseMVA"]
    if not (isinstance(base.value, np.ndarray) and base.value.size == 1 and 0 < base.value.item() < np.inf):
        raise InputError(Problem("mpc.baseMVA is not a positive number", file, f"line {base.line}"))
    bus, gen, branch, gencost, dcline = (Matrix.of(fields, name, file) for name in _MATRICES)
    for name, field in fields.items():
        if name not in _HARMLESS and name not in _MATRICES and not name.startswith(f"{EXTRA}."):
            notes.append(Problem(f"mpc.{name} is left out", file, f"line {field.line}"))

    buses = _buses(bus)
    is_load = (gen["PMIN"] < 0) & (gen["PMAX"] == 0)
    if (exported := fields.get(f"{EXTRA}.generators.generator")) and len(exported.value) <= len(gen):
        is_load = np.arange(len(gen)) >= len(exported.value)
    loads = bus.table(
        load=[f"D{name}" for name in buses["bus"]], bus=list(buses["bus"]), p_mw=bus["PD"], q_mvar=bus["QD"]
    )
    if f"{EXTRA}.links.in_service" not in fields:
        cause = "DC lines are read as links out of service, as MATPOWER ignores them by default"
        notes += dcline.note(dcline["BR_STATUS"] > 0, cause, "Export to tables and set in_service to use them.")
    return {
        "buses": buses,
        "branches": _branches(branch, BASE_MVA / base.value.item(), notes),
        "loads": loads[(bus["PD"] != 0) | (bus["QD"] != 0)],
        "links": _links(dcline, notes),
        **unit_tables(bus, gen, gencost, is_load, notes),
    }


def _buses(bus: Matrix) -> pd.DataFrame:
    kind = bus["BUS_TYPE"]
    bus.refuse(~np.isin(kind, list(_BUS_TYPES)), "BUS_TYPE is not 1, 2, 3 or 4")
    by_zone = len(set(bus["BUS_AREA"])) == 1 and len(set(bus["ZONE"])) > 1
    return bus.table(
        bus=bus.labels("BUS_I"),
        zone=bus.labels("ZONE" if by_zone else "BUS_AREA"),
        bus_type=[_BUS_TYPES[int(number)] for number in kind],
        shunt_mw=bus["GS"],
        shunt_mvar=bus["BS"],
        v_min_pu=bus["VMIN"],
        v_max_pu=np.where(bus["VMAX"] == np.inf, 10.0, bus["VMAX"]),
        v_pu=bus["VM"],
        angle_deg=bus["VA"],
        base_kv=np.where(bus["BASE_KV"] == 0, np.nan, bus["BASE_KV"]),
        in_service=kind != 4,
    )


def _branches(branch: Matrix, rebase: float, notes: list[Problem]) -> pd.DataFrame:
    status = branch["BR_STATUS"]
    branch.refuse((status != 0) & (status != 1), "BR_STATUS is neither 0 nor 1")
    low, high = branch["ANGMIN"], branch["ANGMAX"]
    limited = ((low != 0) & (low > -180)) | ((high != 0) & (high < 180))
    notes += branch.note(limited & (status == 1), "limits on angle differences are not enforced")
    return branch.table(
        branch=[str(row + 1) for row in range(len(branch))],
        from_bus=branch.labels("F_BUS"),
        to_bus=branch.labels("T_BUS"),
        r=branch["BR_R"] * rebase,
        x=branch["BR_X"] * rebase,
        b=branch["BR_B"] / rebase,
        limit_mw=np.where(branch["RATE_A"] == 0, np.inf, branch["RATE_A"]),
        emergency_limit_mw=np.where(np.isin(branch["RATE_C"], [0, np.inf]), np.nan, branch["RATE_C"]),
        tap=branch["TAP"],
        shift_deg=branch["SHIFT"],
        in_service=status == 1,
    )


def _links(dcline: Matrix, notes: list[Problem]) -> pd.DataFrame:
    loss, low_mw, high_mw = dcline["LOSS1"], dcline["PMIN"], dcline["PMAX"]
    usable = (loss >= 0) & (loss <= 0.99)
    notes += dcline.note(~usable, "LOSS1 is left out, as it is not from 0 to 0.99")
    notes += dcline.note(dcline["LOSS0"] != 0, "the fixed loss LOSS0 is left out")
    notes += dcline.note(
        usable & (loss > 0) & (low_mw < 0), "LOSS1 is lost both ways, where MATPOWER gains it backwards"
    )
    notes += dcline.note(low_mw > high_mw, "PMIN is above PMAX, which is used in its place")
    links = dcline.table(
        link=[f"DC{row + 1}" for row in range(len(dcline))],
        from_bus=dcline.labels("F_BUS"),
        to_bus=dcline.labels("T_BUS"),
        efficiency=1 - loss * usable,
        p_mw=dcline["PF"],
        in_service=False,
    )
    return link_rows(links, np.minimum(low_mw, high_mw), high_mw)


def _restore_extras(tables: dict[str, pd.DataFrame], fields: dict[str, Field], file: str) -> None:
    """Puts back the ids and columns that `write_matpower` stored beside the matrices."""
    for name in ("buses", "branches", "generators", "demand_bids", "links", "loads"):
        prefix = f"{EXTRA}.{name}."
        stored = {key.removeprefix(prefix): field for key, field in fields.items() if key.startswith(prefix)}
        if not stored:
            continue
        table = tables[name]
        columns = {key: np.ravel(field.value) for key, field in stored.items()}
        rows = len(next(iter(columns.values()))) if name == "loads" else len(table)
        for key, field in stored.items():
            if len(columns[key]) != rows:
                cause = f"mpc.{prefix}{key} has {len(columns[key])} entries for {rows} rows"
                fix = f"After adding or removing rows, delete the statements that set mpc.{EXTRA}."
                raise InputError(Problem(cause, file, f"line {field.line}", fix))
        if name == "loads":
            tables[name] = _restored_loads(table, pd.DataFrame(columns), f"line {next(iter(stored.values())).line}")
            continue
        tables[name] = table.assign(**columns)
        if name == "buses" and "bus" in columns:
            _rename(tables, ("bus", "from_bus", "to_bus"), dict(zip(table["bus"], columns["bus"], strict=True)), name)
        if name == "generators" and "generator" in columns and len(table):
            _rename(tables, ("generator",), dict(zip(table["generator"], columns["generator"], strict=True)), name)


def _rename(tables: dict[str, pd.DataFrame], columns: tuple[str, ...], ids: dict[str, str], skip: str) -> None:
    for name, table in tables.items():
        if name != skip:
            renamed = {key: [ids.get(old, old) for old in table[key]] for key in columns if key in table}
            tables[name] = table.assign(**renamed)


def _restored_loads(by_bus: pd.DataFrame, stored: pd.DataFrame, place: str) -> pd.DataFrame:
    """The stored loads, at each bus where they still add up to PD and QD: an edit to `mpc.bus` wins."""
    power = ["p_mw", "q_mvar"]
    if "bus" not in stored or any(column not in stored or stored[column].dtype != np.float64 for column in power):
        return by_bus
    sums = stored.groupby("bus")[power].sum()
    in_file = by_bus.groupby("bus")[power].sum().reindex(sums.index, fill_value=0.0)
    intact = sums.index[np.flatnonzero(np.isclose(sums, in_file, rtol=1e-12, atol=1e-9).all(axis=1))]
    stored.index = pd.Index([place] * len(stored), name=ROW)
    return pd.concat([stored[stored["bus"].isin(intact)], by_bus[~by_bus["bus"].isin(intact)]])
