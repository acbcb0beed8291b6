"""A pandapower JSON file as plain tables.

pandapower's `from_json` imports and calls whatever the file names, so it never sees the file. Here the `_module` and
`_class` entries are only labels.
"""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from tieline.cases.formats.foreign import Report
from tieline.cases.reading.text import read_text
from tieline.common.errors import InputError, Problem

_SCALARS = ("name", "sn_mva", "f_hz", "version", "format_version")
_TYPES = {"bool", "boolean", "float32", "float64", "int32", "int64", "Int64", "uint32", "uint64"}
_OF_OBJECTS = ("characteristic", "protection", "output_writer", "group", "measurement")
_SKIPPED = ("res_", "_")


def load_net(path: Path, pandapower: Any, report: Report) -> Any:
    try:
        content = _plain(json.loads(read_text(path)))
    except json.JSONDecodeError as error:
        raise InputError(Problem(f"it is not JSON: {error.msg}", str(path), f"line {error.lineno}")) from None
    if isinstance(content, str):  # pandapower 2.0 nested the net as text
        content = json.loads(content)
    if not isinstance(content, dict) or not _is_table(content.get("bus")):
        raise InputError(Problem("it is not a pandapower net", str(path), fix="Save it with pandapower.to_json."))

    net = pandapower.create_empty_network()
    for key, entry in content.items():
        if key in _SCALARS and isinstance(_plain(entry), str | int | float):
            net[key] = float(_plain(entry)) if key in ("sn_mva", "f_hz") else str(_plain(entry))
        elif key == "user_pf_options" and isinstance(entry, dict):
            net[key] = entry
        elif key == "controller" and _is_table(entry):
            report.note(key, _table(entry).index, "controllers and their time series are left out")
        elif _is_table(entry) and not key.startswith(_SKIPPED) and not key.endswith(_OF_OBJECTS):
            net[key] = _table(entry)
    if "format_version" not in content:
        net["format_version"] = net["version"]
    pandapower.convert_format(net)
    return net


def _plain(entry: Any) -> Any:
    """The data inside a labelled entry."""
    return entry.get("_object", entry) if isinstance(entry, dict) else entry


def _is_table(entry: Any) -> bool:
    return isinstance(entry, dict) and entry.get("_class") == "DataFrame"


def _table(entry: dict[str, Any]) -> pd.DataFrame:
    cells = json.loads(entry["_object"])
    if entry.get("orient") == "columns":
        table = pd.DataFrame(cells, dtype=object)
    else:
        table = pd.DataFrame(cells["data"], cells["index"], cells["columns"], dtype=object)
    if all(str(label).isdecimal() for label in table.index):
        table.index = table.index.astype("int64")
    types = entry.get("dtype", {})
    return table.astype({column: types[column] for column in table if str(types.get(column)) in _TYPES})
