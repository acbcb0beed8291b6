"""Transformers in per unit and DC lines in MW, as powerio converts them from the units that a RAW file allows.

powerio is given only the fields that it must convert, and always as revision 33. Left to read a whole file, it
guesses a record's layout from its length, accepts a file that is cut short, and refuses faults in unused fields.
"""

from collections.abc import Mapping
from typing import Any

from tieline.cases.formats.foreign import import_extra, unreadable_as
from tieline.cases.formats.psse.layouts import field_names
from tieline.cases.formats.psse.records import Raw, Record
from tieline.common.errors import InputError, Problem

POWERIO_VERSION = "0.11.6"  # the one whose conversions the tests have checked
Element = Mapping[str, Any]
_CONVERTED = ("BUS", "TRANSFORMER", "TWO-TERMINAL DC")
_WITHHELD = ("RAT", "COD", "AREA", "ZONE")


def converted(raw: Raw, notes: list[Problem]) -> dict[str, Element]:
    """By the place of their records."""
    powerio = import_extra("powerio", raw.file)
    if powerio.__version__ != POWERIO_VERSION:
        cause = f"reading it needs powerio {POWERIO_VERSION}, and {powerio.__version__} is installed"
        raise InputError(Problem(cause, raw.file, fix="Install Tieline's `psse` extra."))
    lines = [f"0, {raw.base_mva!r}, 33, 0, 0, 60", "", ""]
    for section, following in zip(_CONVERTED, (*_CONVERTED[1:], "ZONE"), strict=True):
        lines += [line for record in raw.sections[section] for line in _lines(record)]
        lines.append(f"0 / END OF {section} DATA, BEGIN {following} DATA")
    transformers = sorted(raw.sections["TRANSFORMER"], key=lambda record: record.number("K") != 0)
    with unreadable_as("a PSS/E RAW file", raw.file):
        module = powerio.parse("\n".join([*lines, "Q\n"]).encode(), format="psse", name="case.raw")
        elements = [*module.value.branches, *module.value.transformers_3w, *module.value.hvdc]
        places = [record.place for record in transformers + raw.sections["TWO-TERMINAL DC"]]
        by_place = dict(zip(places, elements, strict=True))
    remarks = (one.message for one in module.diagnostics if "their defaults" not in one.message)
    notes += [Problem(f"powerio says: {remark}", raw.file) for remark in dict.fromkeys(remarks)]
    return by_place


def _lines(record: Record) -> list[str]:
    def written(field: str) -> str:
        if field in record.bus_fields:
            return record.bus(field)
        if field == "CKT":  # for its remarks
            return "'{}'".format(record.text(field, "1").replace("'", ""))
        # Without quotes, powerio would drop an empty field at the start of a line.
        return f"{record.number(field):.17g}" if record.text(field) and not field.startswith(_WITHHELD) else "''"

    return [", ".join(map(written, names)) for names in field_names(record.section, 33, record.number("K") != 0)]
