"""PSS/E RAW files, through powerio."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from tieline.cases.case import Case
from tieline.cases.formats.foreign import NO_COSTS, Report, import_extra, unreadable_as
from tieline.cases.formats.psse.branches import Branches, Element, Row
from tieline.cases.formats.psse.cost_table import cost_file, generator_name, with_costs
from tieline.cases.formats.psse.records import NO_LIMIT, Raw, Record, read_records
from tieline.cases.reading.draft import ROW
from tieline.cases.reading.text import read_noted_text
from tieline.common.errors import InputError, Problem

POWERIO_VERSION = "0.11.6"  # the one whose conversions the tests have checked
_BUS_TYPES = {"REF": "reference", "PV": "pv", "PQ": "pq", "ISOLATED": "pq"}
_LEFT_OUT = {
    "VSC DC LINE": "VSC DC lines are left out, with the power that they carry",
    "MULTI-TERMINAL DC": "multi-terminal DC lines are left out, with the power that they carry",
    "IMPEDANCE CORRECTION": "impedance correction tables are not applied to the transformers",
    "FACTS DEVICE": "FACTS devices are left out",
    "GNE DEVICE": "GNE devices are left out",
    "INDUCTION MACHINE": "induction machines are left out, with their demand",
    "SUBSTATION": "the switches within substations are left out, so each bus stays whole",
}
_Pairs = list[tuple[Record, Element]]


def read_psse(path: str | Path) -> Case:
    """Read a RAW file, and the table of costs beside it. `Case.notes` lists what was left out."""
    path = Path(path)
    text, notes = read_noted_text(path)
    report = Report(str(path), notes)
    raw = read_records(text, report.file)
    network = _parsed(raw, report)
    for section, cause in _LEFT_OUT.items():
        _note(report, raw.sections[section][:1], cause)

    def paired(records: list[Record], elements: list[Element]) -> _Pairs:
        if len(records) != len(elements):
            cause = f"powerio read {len(elements):,} of the {len(records):,} records that start here"
            raise InputError(Problem(cause, report.file, records[0].place if records else ""))
        return list(zip(records, elements, strict=True))

    sections, branches = raw.sections, Branches()
    two, three = ([one for one in sections["TRANSFORMER"] if len(one.rows) == lines] for lines in (4, 5))
    for record, branch in paired(sections["BRANCH"] + two, network.branches):
        branches.add(record, branch, "L" if len(record.rows) == 1 else "T", raw)
    for record, switch in paired(sections["SYSTEM SWITCHING DEVICE"], network.switches):
        branches.add_switch(record, switch, raw)
    for record, transformer in paired(three, network.transformers_3w):
        branches.add_three_windings(record, transformer, raw)
    shunts = paired(sections["FIXED SHUNT"] + sections["SWITCHED SHUNT"], network.shunts)
    _note(report, sections["SWITCHED SHUNT"], "switched shunts stay at their initial setting")
    v_pu = {bus["id"]: bus["vm"] for bus in network.buses}

    generators = _generators(paired(sections["GENERATOR"], network.generators), v_pu, report)
    if cost_file(path).exists() and len(generators):
        generators = with_costs(generators, cost_file(path), report.notes)
        report.notes.append(Problem(f"its costs were read from {cost_file(path).name}", report.file))
    else:
        fix = f"Put a table with the columns bus, id and cost beside it, as {cost_file(path).name}."
        report.notes.append(Problem(NO_COSTS, report.file, fix=fix))
    tables = {
        "buses": _buses(paired(sections["BUS"], network.buses), shunts, branches),
        "branches": _table(branches.rows),
        "generators": generators,
        "loads": _loads(paired(sections["LOAD"], network.loads), v_pu, raw, report),
        "links": _links(paired(sections["TWO-TERMINAL DC"], network.hvdc), report),
    }
    return report.case(tables, path.stem)


def _parsed(raw: Raw, report: Report) -> Any:
    powerio = import_extra("powerio", report.file)
    if powerio.__version__ != POWERIO_VERSION:
        cause = f"reading it needs powerio {POWERIO_VERSION}, and {powerio.__version__} is installed"
        raise InputError(Problem(cause, report.file, fix="Install Tieline's `psse` extra."))
    with unreadable_as("a PSS/E RAW file", report.file):
        try:
            module = powerio.parse(raw.text().encode(), format="psse", name="case.raw")
        except powerio.PowerIOError as error:
            cause = str(error).rpartition("read error: ")[2]
            raise InputError(Problem(cause, report.file, _place_of(cause, raw))) from None
    # Correction tables have a note of their own, and a record may leave fields to their defaults.
    remarks = (one.message for one in module.diagnostics if not re.search("correction|their defaults", one.message))
    report.notes += [Problem(f"powerio says: {remark}", report.file) for remark in dict.fromkeys(remarks)]
    return module.value


def _place_of(cause: str, raw: Raw) -> str:
    """powerio names a field and its text, but no line."""
    if match := re.search(r'field (\d+) "(.*)"', cause):
        at, text = int(match[1]), match[2]
        for record in (record for records in raw.sections.values() for record in records):
            for more, fields in enumerate(record.rows):
                if at < len(fields) and fields[at].strip("'\" ") == text:
                    return f"line {record.line + more}"
    return ""


def _table(rows: Sequence[tuple[Record, Row]]) -> pd.DataFrame:
    return pd.DataFrame([row for _, row in rows], index=pd.Index([record.place for record, _ in rows], name=ROW))


def _note(report: Report, records: Iterable[Record], cause: str, fix: str = "") -> None:
    if places := [record.place for record in records]:
        count = f" ({len(places):,} records)" if len(places) > 1 else ""
        report.notes.append(Problem(cause + count, report.file, places[0], fix))


def _buses(buses: _Pairs, shunts: _Pairs, branches: Branches) -> pd.DataFrame:
    shunt_mva: dict[int, complex] = defaultdict(complex)
    standing = [(shunt["bus"], complex(shunt["g"], shunt["b"])) for _, shunt in shunts if shunt["in_service"]]
    for number, mva in standing + branches.shunts_mva:
        shunt_mva[number] += mva
    by_zone = len({bus["area"] for _, bus in buses}) == 1 and len({bus["zone"] for _, bus in buses}) > 1
    zones = {bus["id"]: str(bus["zone" if by_zone else "area"]) for _, bus in buses}

    def row(bus: Element) -> Row:
        return {
            "bus": str(bus["id"]),
            "zone": zones[bus["id"]],
            "bus_type": _BUS_TYPES[bus["kind"]],
            "shunt_mw": shunt_mva[bus["id"]].real,
            "shunt_mvar": shunt_mva[bus["id"]].imag,
            "v_min_pu": bus["vmin"],
            "v_max_pu": bus["vmax"],
            "v_pu": bus["vm"],
            "angle_deg": bus["va"],
            "base_kv": bus["base_kv"] or None,
            "in_service": bus["kind"] != "ISOLATED",
        }

    stars = [(record, star | {"zone": zones[star["beside"]]}) for record, star in branches.star_buses]
    return _table([(record, row(bus)) for record, bus in buses] + stars).drop(columns="beside", errors="ignore")


def _generators(units: _Pairs, v_pu: dict[int, float], report: Report) -> pd.DataFrame:
    running = [(record, unit) for record, unit in units if unit["in_service"]]
    remote = [(record, unit) for record, unit in running if unit["regulated_bus"] not in (None, unit["bus"])]
    held_pu = {unit["bus"]: unit["vg"] for _, unit in running} | {unit["bus"]: v_pu[unit["bus"]] for _, unit in remote}
    remote_buses = {unit["bus"] for _, unit in remote}
    cause = "a unit that regulates another bus holds its own at the voltage in the file"
    _note(report, (record for record, _ in remote), cause)
    differing = (one for one, unit in running if unit["bus"] not in remote_buses and unit["vg"] != held_pu[unit["bus"]])
    _note(report, differing, "VS differs from that of the last unit at the bus, which is used")
    cause = f"PT is {NO_LIMIT:g} MW, which is PSS/E's default and may not be the unit's capacity"
    _note(report, (record for record, unit in running if unit["pmax"] == NO_LIMIT), cause)
    cause = f"PB is {-NO_LIMIT:g} MW, which is PSS/E's default, and was read as 0"
    _note(report, (record for record, unit in running if unit["pmin"] == -NO_LIMIT), cause)

    def row(record: Record, unit: Element) -> Row:
        return {
            "generator": generator_name(unit["bus"], record.text(1, "1")),
            "bus": str(unit["bus"]),
            "cost": 0.0,
            "p_max_mw": unit["pmax"],
            "p_min_mw": 0.0 if unit["pmin"] == -NO_LIMIT else unit["pmin"],
            "p_mw": unit["pg"],
            "q_mvar": unit["qg"],
            "q_min_mvar": unit["qmin"],
            "q_max_mvar": unit["qmax"],
            "v_setpoint_pu": held_pu.get(unit["bus"], unit["vg"]),
            "in_service": unit["in_service"],
        }

    return _table([(record, row(record, unit)) for record, unit in units])


def _loads(loads: _Pairs, v_pu: dict[int, float], raw: Raw, report: Report) -> pd.DataFrame:
    def generated_mva(record: Record) -> complex:
        return complex(record.number(14), record.number(15)) if raw.revision >= 34 and record.number(16) else 0j

    def row(record: Record, load: Element) -> Row:
        power, current, admittance = (complex(record.number(at), record.number(at + 1)) for at in (5, 7, 9))
        voltage = v_pu[load["bus"]]
        mva = power + current * voltage + admittance.conjugate() * voltage**2 - generated_mva(record)
        name = f"D{load['bus']}_{record.text(1, '1')}"
        return {
            "load": name,
            "bus": str(load["bus"]),
            "p_mw": mva.real,
            "q_mvar": mva.imag,
            "in_service": load["in_service"],
        }

    varying = (record for record, _ in loads if any(record.number(at) for at in range(7, 11)))
    _note(report, varying, "demand that depends on voltage is fixed at what it draws at the voltage in the file")
    _note(
        report, (record for record, _ in loads if generated_mva(record)), "distributed generation is taken off its load"
    )
    return _table([(record, row(record, load)) for record, load in loads])


def _links(lines: _Pairs, report: Report) -> pd.DataFrame:
    def row(number: int, line: Element) -> Row:
        ends = {"from_bus": str(line["from"]), "to_bus": str(line["to"])}
        flows = {"limit_mw": line["pf"], "reverse_limit_mw": 0.0, "p_mw": line["pf"]}
        return {"link": f"DC{number}", **ends, **flows, "in_service": line["in_service"]}

    cause = "a DC line has no rating in the file, so it is a lossless link that carries up to its scheduled power"
    _note(report, (record for record, line in lines if line["in_service"]), cause, "Export to tables to change that.")
    return _table([(record, row(number, line)) for number, (record, line) in enumerate(lines, 1)])
