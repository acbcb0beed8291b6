"""A RAW file cut into sections and records, and written out again in the one form that powerio reads safely.

Left to itself, powerio finds sections by their comments, takes a file with no revision for revision 33, accepts one
that is cut short, and reads a capacity that is left out as 0. Each gives a wrong grid and no error.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

from tieline.common.errors import InputError, Problem

REVISIONS = range(29, 36)
NO_LIMIT = 9999.0  # PSS/E's default for a generator's limits

# As the comments that end them name them.
_SECTIONS = (
    "BUS", "LOAD", "FIXED SHUNT", "GENERATOR", "BRANCH", "SYSTEM SWITCHING DEVICE", "TRANSFORMER", "AREA",
    "TWO-TERMINAL DC", "VSC DC LINE", "IMPEDANCE CORRECTION", "MULTI-TERMINAL DC", "MULTI-SECTION LINE", "ZONE",
    "INTER-AREA TRANSFER", "OWNER", "FACTS DEVICE", "SWITCHED SHUNT", "GNE DEVICE", "INDUCTION MACHINE", "SUBSTATION",
)  # fmt: skip
_PARSED = (*_SECTIONS[:7], "TWO-TERMINAL DC", "SWITCHED SHUNT")
_OTHER_NAMES = {"VOLTAGE SOURCE CONVERTER": "VSC DC LINE", "FACTS CONTROL DEVICE": "FACTS DEVICE"}
_FIELD = re.compile(r"""\s*(?:(?P<comment>/.*)|(?P<field>'[^']*'|"[^"]*"|[^\s,/]*)\s*,?)""")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eEdD][-+]?\d+)?")


@dataclass(frozen=True)
class Record:
    line: int
    rows: list[list[str]]  # the fields of each of its lines

    @property
    def place(self) -> str:
        return f"line {self.line}"

    def text(self, field: int, default: str = "") -> str:
        fields = self.rows[0]
        return (fields[field].strip("'\" ") if field < len(fields) else "") or default

    def number(self, field: int, default: float = 0.0) -> float:
        return float(self.text(field)) if _NUMBER.fullmatch(self.text(field)) else default


@dataclass(frozen=True)
class Raw:
    """The records are laid out as in `revision`, which is at least 32."""

    revision: int
    base_mva: float
    sections: dict[str, list[Record]]

    def text(self) -> str:
        names = _section_names(self.revision)
        lines = [f"0, {self.base_mva!r}, {self.revision}, 0, 0, 60", "", ""]
        lines += ["0 / END OF SYSTEM-WIDE DATA, BEGIN BUS DATA"] * (self.revision >= 35)
        for name, following in zip(names, [*names[1:], ""], strict=True):
            lines += [", ".join(row) for record in self.sections[name] if name in _PARSED for row in record.rows]
            lines.append(f"0 / END OF {name} DATA" + (f", BEGIN {following} DATA" if following else ""))
        return "\n".join([*lines, "Q\n"])


def read_records(text: str, file: str) -> Raw:
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if not line.lstrip().startswith("@!")]
    while len(lines) > 1 and not lines[0][1].strip():
        del lines[0]
    revision, base_mva = _header(*lines[0], file)
    body = [(number, *_fields(line)) for number, line in lines[3:]]
    sections = _sections([one for one in body if any(one[1])], revision, file)
    if revision < 32:
        _upgrade(sections, revision)
    revision = max(revision, 32)
    for record in sections["BRANCH"]:
        record.rows[0][1:2] = [field.removeprefix("-") for field in record.rows[0][1:2]]  # marks the metered end
    most = 17 if revision >= 35 else 16
    for record in sections["GENERATOR"]:
        for field, default in ((4, NO_LIMIT), (5, -NO_LIMIT), (most, NO_LIMIT), (most + 1, -NO_LIMIT)):
            fields = record.rows[0]
            fields += [""] * (field + 1 - len(fields))
            fields[field] = fields[field] or str(default)
    return Raw(revision, base_mva, sections)


def _fields(line: str) -> tuple[list[str], str]:
    """A line's fields, which commas or blanks part, and its comment."""
    matches = [match for match in _FIELD.finditer(line) if match[0].strip()]
    fields = [match["field"] for match in matches if match["comment"] is None]
    fields = [re.sub("[dD]", "E", field) if _NUMBER.fullmatch(field) else field for field in fields]
    return fields, "".join(match["comment"] or "" for match in matches)


def _header(number: int, line: str, file: str) -> tuple[int, float]:
    fields, comment = _fields(line)
    header = Record(number, [fields])
    if header.text(0) == "1":
        raise InputError(Problem("it holds changes to another case", file, header.place, "Save the whole case as RAW."))
    if header.text(0) != "0" or not 0 < header.number(1, -1.0 if header.text(1) else 100.0) < 1e9:
        fix = "It starts with 0, the base in MVA and the revision, as in: 0, 100.0, 33"
        raise InputError(Problem("this is not the first line of a PSS/E RAW file", file, header.place, fix))
    named = re.search(r"(?i)PSS\S*E-(\d\d)\b", comment)
    revision = header.number(2, float(named[1]) if named else 0)
    if revision not in REVISIONS:
        cause = f"it has revision {revision:g}" if revision else "it does not say which revision it has"
        fix = f"Tieline reads {REVISIONS[0]} to {REVISIONS[-1]}, given as the third number on this line."
        raise InputError(Problem(cause, file, header.place, fix))
    return int(revision), header.number(1, 100.0)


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


def _sections(lines: list[tuple[int, list[str], str]], revision: int, file: str) -> dict[str, list[Record]]:
    """Sections follow in the revision's order, as in PSS/E. A comment that names another one is a fault."""
    sections: dict[str, list[Record]] = {name: [] for name in _SECTIONS}
    if revision >= 34 and lines and (_is_end(lines[0][1]) or not _NUMBER.fullmatch(lines[0][1][0])):
        lines = lines[next((at + 1 for at, line in enumerate(lines) if _is_end(line[1])), 0) :]  # solver settings
    rest, names = iter(lines), _section_names(revision)
    for name in names:
        for number, fields, comment in rest:
            if fields[0].upper() == "Q":
                return sections
            if _is_end(fields):
                if (ended := _ended(comment)) and ended != name and (ended in _PARSED or name in _PARSED):
                    cause = f"it ends the {ended.lower()} data, where revision {revision} has the {name.lower()} data"
                    fix = "Check the revision on the first line, and that a line with 0 ends every section."
                    raise InputError(Problem(cause, file, f"line {number}", fix))
                break
            sections[name].append(_record(name, Record(number, [fields]), rest, file))
        else:
            # Writers leave out the last sections and the Q, but none stops within a section or before the FACTS data.
            if sections[name] or names.index(name) <= names.index("FACTS DEVICE"):
                place, fix = f"line {lines[-1][0]}" if lines else "", "If it is whole, end it with a line that says Q."
                raise InputError(Problem(f"it is cut short, in the {name.lower()} data", file, place, fix))
    return sections


def _record(section: str, record: Record, rest: Iterator[tuple[int, list[str], str]], file: str) -> Record:
    """The record with the lines that follow its first, which may well start with 0."""
    more = {"TRANSFORMER": 4 if record.number(2) else 3, "TWO-TERMINAL DC": 2, "VSC DC LINE": 2}.get(section, 0)
    following = list(islice(rest, more))
    if len(following) < more or any(_ended(comment) for _, _, comment in following):
        raise InputError(Problem(f"this {section.lower()} record needs {more + 1} lines", file, record.place))
    record.rows.extend(fields for _, fields, _ in following)
    reactance = record.rows[1][1:2] if section == "TRANSFORMER" else record.rows[0][4:5]
    if section in ("BRANCH", "TRANSFORMER") and not any(reactance):  # powerio would make it a rigid tie
        raise InputError(Problem(f"this {section.lower()} has no reactance", file, record.place))
    return record


def _is_end(fields: list[str]) -> bool:
    return fields[0] == "0" and not any(map(_NUMBER.fullmatch, fields[1:]))


def _ended(comment: str) -> str:
    match = re.search(r"END OF (.+?) DATA", " ".join(comment.upper().split()))
    name = _OTHER_NAMES.get(match[1], match[1]) if match else ""
    return name if name in _SECTIONS else ""


def _upgrade(sections: dict[str, list[Record]], revision: int) -> None:
    """Moves the fields that are read to where revision 32 has them."""
    for record in sections["BUS"] if revision < 31 else ():
        bus = record.rows[0] + [""] * 11
        record.rows[0] = [*bus[:4], *bus[6:8], bus[10], *bus[8:10]]
        if any(field and not re.fullmatch(r"[-+0.]+", field) for field in bus[4:6]):
            sections["FIXED SHUNT"].append(Record(record.line, [[bus[0], "'1'", "1", *bus[4:6]]]))
    for record in sections["BRANCH"] if revision < 31 else ():
        del record.rows[0][14:]
    for record in sections["SWITCHED SHUNT"]:
        initial_mvar = record.text(6 if revision == 29 else 7)
        record.rows[0] = [record.text(0), "0", "0", "1", "1", "1", "0", "100", "''", initial_mvar]
