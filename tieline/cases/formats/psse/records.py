"""A RAW file cut into sections and records, whose fields have the names that the file's revision gives them."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice, zip_longest

from tieline.cases.formats.psse.layouts import DEFAULTS, READ_SECTIONS, STATUS_FIELDS, field_names
from tieline.common.errors import InputError, Problem

REVISIONS = range(29, 36)

# As the comments that end them name them.
_SECTIONS = (
    "BUS", "LOAD", "FIXED SHUNT", "GENERATOR", "BRANCH", "SYSTEM SWITCHING DEVICE", "TRANSFORMER", "AREA",
    "TWO-TERMINAL DC", "VSC DC LINE", "IMPEDANCE CORRECTION", "MULTI-TERMINAL DC", "MULTI-SECTION LINE", "ZONE",
    "INTER-AREA TRANSFER", "OWNER", "FACTS DEVICE", "SWITCHED SHUNT", "GNE DEVICE", "INDUCTION MACHINE", "SUBSTATION",
)  # fmt: skip
_OTHER_NAMES = {"VOLTAGE SOURCE CONVERTER": "VSC DC LINE", "FACTS CONTROL DEVICE": "FACTS DEVICE"}
_QUOTED = r"'(?:''|'(?=[^\W\d])|[^'])*'"  # a quote within a name is doubled, or stands before a letter
_FIELD = re.compile(rf"""\s*(?:(?P<comment>/.*)|(?P<field>{_QUOTED}|"[^"]*"|[^\s,/]*)\s*,?)""")
NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eEdD][-+]?\d+)?")
_Line = tuple[int, list[str], str]  # its number, its fields and its comment


@dataclass(frozen=True)
class Record:
    section: str
    lines: list[int]
    layout: list[list[str]]  # the names of the fields on each of its lines
    fields: dict[str, str]  # those that are read, as they are written

    @property
    def place(self) -> str:
        return f"line {self.lines[0]}"

    def place_of(self, field: str) -> str:
        line = next(line for line, names in zip(self.lines, self.layout, strict=True) if field in names)
        return f"line {line}, field {field}"

    def text(self, field: str, default: str = "") -> str:
        return self.fields.get(field, "").strip("'\" ") or default

    @cached_property
    def numbers(self) -> dict[str, float]:
        """The fields that are given as numbers."""
        texts = {field: self.text(field).upper() for field in self.fields}
        return {field: float(text.replace("D", "E")) for field, text in texts.items() if NUMBER.fullmatch(text)}

    def number(self, field: str) -> float:
        return self.numbers[field] if field in self.numbers else DEFAULTS.get(field, 0.0)

    def pair(self, real: str, imaginary: str) -> complex:
        return complex(self.number(real), self.number(imaginary))

    def bus(self, field: str = "I") -> str:
        return f"{abs(self.number(field)):.15g}"  # a minus sign marks the metered end

    @cached_property
    def bus_fields(self) -> list[str]:
        ends: list[str] = [field for field in ("I", "J", "IPR", "IPI") if field in self.fields]
        return [*ends, "K"] if self.number("K") else ends


@dataclass(frozen=True)
class Raw:
    file: str
    revision: int
    base_mva: float
    marked_as_changes: bool
    sections: dict[str, list[Record]]

    @cached_property
    def isolated_buses(self) -> set[str]:
        return {bus.bus() for bus in self.sections["BUS"] if bus.number("IDE") == 4}

    def in_service(self, record: Record) -> bool:
        if any(record.number(field) == 0 for field in STATUS_FIELDS if field in record.fields):
            return False
        isolated = [record.bus(field) in self.isolated_buses for field in record.bus_fields]
        return not (all(isolated) if record.number("K") else any(isolated))  # two of three windings can still work

    def note(self, records: Iterable[Record], cause: str, fix: str = "") -> list[Problem]:
        """One note for all these records, placed at the first."""
        places = [record.place for record in records]
        count = f" ({len(places):,} records)" if len(places) > 1 else ""
        return [Problem(cause + count, self.file, places[0], fix)] if places else []


def read_records(text: str, file: str) -> Raw:
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if not line.lstrip().startswith("@!")]
    while len(lines) > 1 and not lines[0][1].strip():
        del lines[0]
    revision, base_mva, marked_as_changes = _header(*lines[0], file)
    body = [(number, *_fields(line)) for number, line in lines[3:]]
    sections = _sections([one for one in body if any(one[1])], revision, file)
    return Raw(file, revision, base_mva, marked_as_changes, sections)


def _fields(line: str) -> tuple[list[str], str]:
    """A line's fields, which commas or blanks part, and its comment."""
    matches = [match for match in _FIELD.finditer(line) if match[0].strip()]
    fields = [match["field"] for match in matches if match["comment"] is None]
    return fields, "".join(match["comment"] or "" for match in matches)


def _named(section: str, lines: list[_Line], layout: list[list[str]]) -> Record:
    fields = {
        name: text
        for names, (_, texts, _) in zip(layout, lines, strict=True)
        for name, text in zip_longest(names, texts[: len(names)], fillvalue="")
        if name.isupper()
    }
    return Record(section, [number for number, _, _ in lines], layout, fields)


def _header(number: int, line: str, file: str) -> tuple[int, float, bool]:
    fields, comment = _fields(line)
    header = _named("", [(number, fields, comment)], [["IC", "SBASE", "REV"]])
    base_mva = header.number("SBASE") if header.text("SBASE") else 100.0
    if header.text("IC") not in ("0", "1") or not 0 < base_mva < 1e9:
        fix = "It starts with 0, the base in MVA and the revision, as in: 0, 100.0, 33"
        raise InputError(Problem("this is not the first line of a PSS/E RAW file", file, header.place, fix))
    named = re.search(r"(?i)PSS\S*E-(\d\d)\b", comment)
    revision = header.number("REV") or (float(named[1]) if named else 0)
    if revision not in REVISIONS:
        cause = f"it has revision {revision:g}" if revision else "it does not say which revision it has"
        fix = f"Tieline reads {REVISIONS[0]} to {REVISIONS[-1]}, given as the third number on this line."
        raise InputError(Problem(cause, file, header.place, fix))
    return int(revision), base_mva, header.text("IC") == "1"


def _section_names(revision: int) -> list[str]:
    since = {
        "FIXED SHUNT": 31,
        "GNE DEVICE": 32,
        "INDUCTION MACHINE": 33,
        "SYSTEM SWITCHING DEVICE": 34,
        "SUBSTATION": 34,
    }
    names = [name for name in _SECTIONS if revision >= since.get(name, 0)]
    if revision < 31:
        names.remove("SWITCHED SHUNT")
        names.insert(names.index("IMPEDANCE CORRECTION"), "SWITCHED SHUNT")
    return names


def _sections(lines: list[_Line], revision: int, file: str) -> dict[str, list[Record]]:
    """Sections follow in the revision's order, as in PSS/E. A comment that names another one is a fault."""
    sections: dict[str, list[Record]] = {name: [] for name in _SECTIONS}
    if revision >= 34 and lines and (_is_end(lines[0][1]) or not NUMBER.fullmatch(lines[0][1][0])):
        lines = lines[next((at + 1 for at, line in enumerate(lines) if _is_end(line[1])), 0) :]  # solver settings
    rest, names = iter(lines), _section_names(revision)
    for name in names:
        for number, fields, comment in rest:
            if fields[0].upper() == "Q":
                return sections
            if _is_end(fields):
                if (ended := _ended(comment)) and ended != name and (ended in READ_SECTIONS or name in READ_SECTIONS):
                    cause = f"it ends the {ended.lower()} data, where revision {revision} has the {name.lower()} data"
                    fix = "Check the revision on the first line, and that a line with 0 ends every section."
                    raise InputError(Problem(cause, file, f"line {number}", fix))
                break
            sections[name].append(_record(name, (number, fields, comment), rest, revision, file))
        else:
            # Writers leave out the last sections and the Q, but none stops within a section or before the FACTS data.
            if sections[name] or names.index(name) <= names.index("FACTS DEVICE"):
                place, fix = f"line {lines[-1][0]}" if lines else "", "If it is whole, end it with a line that says Q."
                raise InputError(Problem(f"it is cut short, in the {name.lower()} data", file, place, fix))
    return sections


def _record(section: str, first: _Line, rest: Iterator[_Line], revision: int, file: str) -> Record:
    """The record with the lines that follow its first, which may well start with 0."""
    three_windings = section == "TRANSFORMER" and _named(section, [first], [["I", "J", "K"]]).number("K") != 0
    layout = field_names(section, revision, three_windings)
    following = list(islice(rest, len(layout) - 1))
    if len(following) < len(layout) - 1 or any(_ended(comment) for _, _, comment in following):
        raise InputError(Problem(f"this {section.lower()} record needs {len(layout)} lines", file, f"line {first[0]}"))
    return _named(section, [first, *following], layout)


def _is_end(fields: list[str]) -> bool:
    return fields[0] == "0" and not any(map(NUMBER.fullmatch, fields[1:]))


def _ended(comment: str) -> str:
    match = re.search(r"END OF (.+?) DATA", " ".join(comment.upper().split()))
    name = _OTHER_NAMES.get(match[1], match[1]) if match else ""
    return name if name in _SECTIONS else ""
