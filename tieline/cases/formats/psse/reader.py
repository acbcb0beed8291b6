"""PSS/E RAW files."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from tieline.cases.case import Case
from tieline.cases.formats.foreign import NO_COSTS, Report
from tieline.cases.formats.psse.branches import Branches, Row
from tieline.cases.formats.psse.checks import checked
from tieline.cases.formats.psse.cost_table import cost_file, generator_name, with_costs
from tieline.cases.formats.psse.layouts import NO_LIMIT
from tieline.cases.formats.psse.per_unit import Element, converted
from tieline.cases.formats.psse.ratings import Ratings
from tieline.cases.formats.psse.records import Raw, Record, read_records
from tieline.cases.reading.draft import ROW
from tieline.cases.reading.text import read_noted_text
from tieline.common.errors import Problem

_BUS_TYPES = {1: "pq", 2: "pv", 3: "reference", 4: "pq"}
_LEFT_OUT = {
    "VSC DC LINE": "VSC DC lines are left out, with the power that they carry",
    "MULTI-TERMINAL DC": "multi-terminal DC lines are left out, with the power that they carry",
    "IMPEDANCE CORRECTION": "impedance correction tables are not applied to the transformers",
    "FACTS DEVICE": "FACTS devices are left out",
    "GNE DEVICE": "GNE devices are left out",
    "INDUCTION MACHINE": "induction machines are left out, with their demand",
    "SUBSTATION": "the switches within substations are left out, so each bus stays whole",
}


def read_psse(path: str | Path, *, import_ratings: Sequence[int] | None = None) -> Case:
    """Read a RAW file, and the table of costs beside it. `Case.notes` lists what was left out."""
    path = Path(path)
    text, notes = read_noted_text(path)
    as_written = read_records(text, str(path))
    ratings = Ratings.of(as_written, import_ratings)
    raw = checked(as_written, ratings.used_fields, notes)
    elements = converted(raw, notes)
    for section, cause in _LEFT_OUT.items():
        notes += raw.note(raw.sections[section][:1], cause)

    buses = {bus.bus(): bus for bus in raw.sections["BUS"]}
    branches, generators = _branches(raw, ratings, elements, notes), _generators(raw, buses, notes)
    if cost_file(path).exists() and len(generators):
        machines = list(map(_machine_name, as_written.sections["GENERATOR"]))
        generators = with_costs(generators, machines, cost_file(path), notes)
        notes.append(Problem(f"its costs were read from {cost_file(path).name}", raw.file))
    else:
        fix = f"Put a table with the columns bus, id and cost beside it, as {cost_file(path).name}."
        notes.append(Problem(NO_COSTS, raw.file, fix=fix))
    tables = {
        "buses": _buses(raw, buses, branches, notes),
        "branches": _table(branches.rows),
        "generators": generators,
        "loads": _loads(raw, buses, notes),
        "links": _links(raw, elements, notes),
    }
    return Report(raw.file, notes).case(tables, path.stem)


def _table(rows: Sequence[tuple[Record, Row]]) -> pd.DataFrame:
    return pd.DataFrame([row for _, row in rows], index=pd.Index([record.place for record, _ in rows], name=ROW))


def _branches(raw: Raw, ratings: Ratings, elements: dict[str, Element], notes: list[Problem]) -> Branches:
    branches = Branches(raw, ratings)
    for record in raw.sections["BRANCH"]:
        branches.add_line(record)
    for record in raw.sections["SYSTEM SWITCHING DEVICE"]:
        branches.add_switch(record)
    for record in raw.sections["TRANSFORMER"]:
        add = branches.add_three_windings if record.number("K") else branches.add_two_windings
        add(record, elements[record.place])
    controlled = (record for record, winding in branches.rated if record.number(f"COD{winding}") > 0)
    notes += raw.note(controlled, "COD asks for automatic control, but taps and phase shifts stay as in the file")
    no_ratio = (record for record, winding in branches.rated if record.numbers.get(f"WINDV{winding}") == 0)
    notes += raw.note(no_ratio, "WINDV is 0, so the tap was read as 1")
    notes += ratings.notes(raw, branches.rated)
    return branches


def _buses(raw: Raw, buses: dict[str, Record], branches: Branches, notes: list[Problem]) -> pd.DataFrame:
    switched = list(filter(raw.in_service, raw.sections["SWITCHED SHUNT"]))
    notes += raw.note(switched, "switched shunts stay at their initial setting")
    fixed = [*buses.values(), *filter(raw.in_service, raw.sections["FIXED SHUNT"])]  # in the bus data until revision 30
    standing = [(one.bus(), one.pair("GL", "BL")) for one in fixed]
    standing += [(one.bus(), 1j * one.number("BINIT")) for one in switched]
    shunt_mva: dict[str, complex] = defaultdict(complex)
    for name, mva in standing + branches.shunts_mva:
        shunt_mva[name] += mva
    areas, zones = ({name: f"{bus.number(field):.15g}" for name, bus in buses.items()} for field in ("AREA", "ZONE"))
    zone = zones if len(set(areas.values())) == 1 and len(set(zones.values())) > 1 else areas

    def row(name: str, bus: Record) -> Row:
        return {
            "bus": name,
            "zone": zone[name],
            "bus_type": _BUS_TYPES[int(bus.number("IDE"))],
            "shunt_mw": shunt_mva[name].real,
            "shunt_mvar": shunt_mva[name].imag,
            "v_min_pu": bus.number("NVLO"),
            "v_max_pu": bus.number("NVHI"),
            "v_pu": bus.number("VM"),
            "angle_deg": bus.number("VA"),
            "base_kv": bus.number("BASKV") or None,
            "in_service": raw.in_service(bus),
        }

    stars = [(record, star | {"zone": zone[star["beside"]]}) for record, star in branches.star_buses]
    rows = [(bus, row(name, bus)) for name, bus in buses.items()]
    return _table(rows + stars).drop(columns="beside", errors="ignore")


def _machine_name(unit: Record) -> str:
    return generator_name(unit.bus(), unit.text("ID", "1"))


def _generators(raw: Raw, buses: dict[str, Record], notes: list[Problem]) -> pd.DataFrame:
    running = list(filter(raw.in_service, raw.sections["GENERATOR"]))
    remote = [unit for unit in running if unit.bus("IREG") not in ("0", unit.bus())]
    notes += raw.note(remote, "a unit that regulates another bus holds its own at the voltage in the file")
    stored_pu = {unit.bus(): buses[unit.bus()].number("VM") for unit in remote}
    held_pu = {unit.bus(): unit.number("VS") for unit in running} | stored_pu
    differing = (unit for unit in running if unit.bus() not in stored_pu and unit.number("VS") != held_pu[unit.bus()])
    notes += raw.note(differing, "VS differs from that of the last unit at the bus, which is used")
    notes += _machine_notes(raw, running, buses)

    def row(unit: Record) -> Row:
        return {
            "generator": _machine_name(unit),
            "bus": unit.bus(),
            "cost": 0.0,
            "p_max_mw": unit.number("PT"),
            "p_min_mw": min(0.0 if unit.number("PB") == -NO_LIMIT else unit.number("PB"), unit.number("PT")),
            "p_mw": unit.number("PG"),
            "q_mvar": unit.number("QG"),
            "q_min_mvar": min(unit.number("QB"), unit.number("QT")),
            "q_max_mvar": unit.number("QT"),
            "v_setpoint_pu": held_pu.get(unit.bus(), unit.number("VS")),
            "in_service": raw.in_service(unit),
        }

    return _table([(unit, row(unit)) for unit in raw.sections["GENERATOR"]])


def _machine_notes(raw: Raw, running: list[Record], buses: dict[str, Record]) -> list[Problem]:
    by_cause: dict[str, list[Record]] = defaultdict(list)
    for unit in running:
        pt, pb, qt, qb = map(unit.number, ("PT", "PB", "QT", "QB"))
        bus_type = buses[unit.bus()].number("IDE")
        causes = {
            f"PT is {NO_LIMIT:g} MW, which is PSS/E's default and may not be the unit's capacity": pt == NO_LIMIT,
            f"PB is {-NO_LIMIT:g} MW, which is PSS/E's default, and was read as 0": pb == -NO_LIMIT,
            "PB is above PT, which is used in its place": pb > pt,
            "QB is above QT, which is used in its place": qb > qt,
            "QT equals QB, but the machine holds VS unless reactive limits are enforced": qt == qb and bus_type == 2,
            "WMOD asks for reactive limits from WPF, but QT and QB are used": unit.number("WMOD") in (2, 3),
            "a machine at a bus of type 1 runs unless its STAT is 0, though PSS/E may ignore it": bus_type == 1,
        }
        for cause in (cause for cause, holds in causes.items() if holds):
            by_cause[cause].append(unit)
    return [note for cause, units in by_cause.items() for note in raw.note(units, cause)]


def _loads(raw: Raw, buses: dict[str, Record], notes: list[Problem]) -> pd.DataFrame:
    def generated_mva(load: Record) -> complex:
        return load.pair("DGENP", "DGENQ") if load.number("DGENF") else 0j

    def row(load: Record) -> Row:
        power, current, admittance = load.pair("PL", "QL"), load.pair("IP", "IQ"), load.pair("YP", "YQ")
        voltage = buses[load.bus()].number("VM")
        mva = power + current * voltage + admittance.conjugate() * voltage**2 - generated_mva(load)
        return {
            "load": f"D{load.bus()}_{load.text('ID', '1')}",
            "bus": load.bus(),
            "p_mw": mva.real,
            "q_mvar": mva.imag,
            "in_service": raw.in_service(load),
        }

    loads = raw.sections["LOAD"]
    varying = (load for load in loads if any(map(load.number, ("IP", "IQ", "YP", "YQ"))))
    notes += raw.note(varying, "demand that depends on voltage is fixed at what it draws at the voltage in the file")
    notes += raw.note(filter(generated_mva, loads), "distributed generation is taken off its load")
    return _table([(load, row(load)) for load in loads])


def _links(raw: Raw, elements: dict[str, Element], notes: list[Problem]) -> pd.DataFrame:
    def row(number: int, line: Record) -> Row:
        ends = {"from_bus": line.bus("IPR"), "to_bus": line.bus("IPI")}
        p_mw = abs(elements[line.place]["pf"])  # a minus sign in SETVL marks the inverter's end
        flows = {"limit_mw": p_mw, "reverse_limit_mw": 0.0, "p_mw": p_mw}
        return {"link": f"DC{number}", **ends, **flows, "in_service": raw.in_service(line)}

    lines = raw.sections["TWO-TERMINAL DC"]
    cause = "a DC line is a lossless link that carries up to its scheduled power, and draws no reactive power"
    notes += raw.note(filter(raw.in_service, lines), cause, "Export to tables to give it a rating or losses.")
    return _table([(line, row(number, line)) for number, line in enumerate(lines, 1)])
