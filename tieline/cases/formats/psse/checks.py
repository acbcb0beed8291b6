"""What is wrong with a RAW file's records, in the file's own field names."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from tieline.cases.formats.psse.layouts import READ_SECTIONS, STATUS_FIELDS, TEXT_FIELDS
from tieline.cases.formats.psse.records import NUMBER, Raw, Record
from tieline.cases.reading.cells import LARGEST, quoted
from tieline.cases.reading.draft import SHOWN
from tieline.common.errors import InputError, Problem

_CODES = {"IDE": (1, 2, 3, 4), "CW": (1, 2, 3), "CZ": (1, 2, 3), "CM": (1, 2), "MDC": (0, 1, 2)}
_NEVER_NEGATIVE = ("BASKV", "VM", "NVHI", "NVLO", "VS", "WINDV1", "WINDV2", "WINDV3", "VMSTAR", "VSCHD")
_REACTANCES = {"BRANCH": ("X",), "TRANSFORMER": ("X1-2", "X2-3", "X3-1")}  # they have no default
_MAY_BE_LARGE = ("QT", "QB", "RAT", *TEXT_FIELDS)  # by how their names begin
_CHANGES = "IC is 1, which marks changes to another case"


def checked(raw: Raw, used_ratings: set[str], notes: list[Problem]) -> Raw:
    """Refuses all faults at once, except that a faulty record which is out of service is left out."""
    if raw.marked_as_changes:
        _require_whole(raw, notes)
    never_negative, buses = {*_NEVER_NEGATIVE, *used_ratings}, Counter(bus.bus() for bus in raw.sections["BUS"])
    sections, problems, unused = dict(raw.sections), list[Problem](), list[Problem]()
    for section in READ_SECTIONS:
        sections[section] = []
        for record in raw.sections[section]:
            faults = list(_faults(record, never_negative, buses))
            if not faults:
                sections[section].append(record)
                continue
            # The first fault only, since a field too many or too few spoils all that follow.
            field, cause = faults[0]
            # In a record whose fields may have slipped, the status cannot be trusted either.
            harmless = not raw.in_service(record) and section != "BUS" and not any(_unreadable(record))
            (unused if harmless else problems).append(Problem(cause, raw.file, record.place_of(field)))
    if problems:
        more = [Problem(f"{len(problems) - SHOWN:,} more records are faulty", raw.file)] * (len(problems) > SHOWN)
        raise InputError(*problems[:SHOWN], *more)
    if unused:
        count = f" ({len(unused):,} records)" if len(unused) > 1 else ""
        notes.append(replace(unused[0], cause=f"{unused[0].cause}; the record is out of service and left out{count}"))
    return _with_unique_ids(replace(raw, sections=sections), notes)


def _require_whole(raw: Raw, notes: list[Problem]) -> None:
    buses = {bus.bus() for bus in raw.sections["BUS"]}
    named = {one.bus(field) for section in READ_SECTIONS for one in raw.sections[section] for field in one.bus_fields}
    if not named <= buses or not any(bus.number("IDE") == 3 for bus in raw.sections["BUS"]):
        lacking = f"bus {min(named - buses)}" if named - buses else "swing bus"
        raise InputError(Problem(f"{_CHANGES}, and it has no {lacking}", raw.file, fix="Save the whole case as RAW."))
    cause = f"{_CHANGES}, but it has a swing bus and every bus that it names, so it was read as a whole case"
    notes.append(Problem(cause, raw.file))


def _unreadable(record: Record) -> Iterator[tuple[str, str]]:
    for field, written in record.fields.items():
        if field == "NAME" and NUMBER.fullmatch(written):
            fix = "Check the revision on the first line, or put the name in quotes"
            yield field, f"{written} stands where this revision has the branch's name, before its ratings. {fix}"
        elif field not in TEXT_FIELDS and field not in record.numbers and record.text(field):
            yield field, f"{quoted(record.text(field))} is not a number"


def _faults(record: Record, never_negative: set[str], buses: Counter[str]) -> Iterator[tuple[str, str]]:
    """Each with its field."""
    yield from _unreadable(record)
    for field in record.bus_fields:
        if not record.number(field) or record.number(field) % 1:
            yield field, f"{quoted(record.text(field))} is not a bus number"
        elif not buses[record.bus(field)]:
            yield field, f"there is no bus {record.bus(field)}"
    if record.section == "BUS" and buses[record.bus()] > 1:
        yield "I", f"bus {record.bus()} has more than one record"
    if record.bus_fields[1:] and len(set(map(record.bus, record.bus_fields))) == 1:
        yield record.bus_fields[1], f"both ends are bus {record.bus(record.bus_fields[1])}"
    for field in _REACTANCES.get(record.section, ()):
        if field in record.fields and not record.text(field):
            yield field, f"this {record.section.lower()} has no reactance"
    if record.number("MDC") == 2 and record.number("SETVL") < 0:
        yield "SETVL", "it is a current, since MDC is 2, and cannot be below 0"
    for field, value in record.numbers.items():
        codes = _codes(record, field)
        if codes and value not in codes:
            yield field, f"{value:g} is not one of {', '.join(map(str, codes))}"
        elif value < 0 and field in never_negative:
            yield field, f"{value:g} is below 0"
        elif abs(value) > LARGEST and not field.startswith(_MAY_BE_LARGE):
            yield field, f"{value:g} is beyond {LARGEST:g}, which is the most that can be solved"


def _codes(record: Record, field: str) -> tuple[int, ...]:
    if field in _CODES or field not in STATUS_FIELDS:
        return _CODES.get(field, ())
    if record.section == "SYSTEM SWITCHING DEVICE":
        return 0, 1, 2  # it may be stuck closed
    return (0, 1, 2, 3, 4) if record.number("K") else (0, 1)


def _with_unique_ids(raw: Raw, notes: list[Problem]) -> Raw:
    """Other tools write parallel circuits with one id, and mean them all to count."""
    sections, seen = dict(raw.sections), Counter[tuple[str, ...]]()
    for section in ("LOAD", "GENERATOR", "BRANCH", "SYSTEM SWITCHING DEVICE", "TRANSFORMER"):
        field = "ID" if section in ("LOAD", "GENERATOR") else "CKT"
        sections[section], repeated = [], []
        for record in raw.sections[section]:
            key = (section, *map(record.bus, record.bus_fields), record.text(field, "1").upper())
            seen[key] += 1
            if seen[key] > 1:
                record = replace(record, fields=record.fields | {field: f"{record.text(field, '1')}#{seen[key]}"})
                repeated.append(record)
            sections[section].append(record)
        if repeated:
            cause = f"this {section.lower()} repeats the {field} of an earlier one, which PSS/E would replace with it"
            fix = f"Both are kept, and this one's {field} is {repeated[0].text(field)}. Delete any that is not meant."
            notes += raw.note(repeated, cause, fix)
    return replace(raw, sections=sections)
