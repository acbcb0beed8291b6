"""The table of costs that lies beside a RAW file, which has none of its own."""

from pathlib import Path

import numpy as np
import pandas as pd

from tieline.cases.reading.cells import positions, quoted, repeats
from tieline.cases.reading.draft import Draft, Findings, column_named
from tieline.cases.reading.numerals import sheet_frame
from tieline.cases.reading.sheet import read_csv
from tieline.cases.schema import TABLES, Column, Table
from tieline.common.errors import InputError, Problem

_OPTIONAL = ("cost_quadratic", "no_load_cost", "start_up_cost", "owner")
_TABLE = Table("costs", "The costs of a RAW file's generators", keyed=False, columns=(
    Column("bus", "text", "The number of its bus"),
    Column("id", "text", "The machine's id at that bus", "1"),
    Column("cost", "number", "Cost per MWh"),
    *(column for column in TABLES["generators"].columns if column.name in _OPTIONAL),
))  # fmt: skip


def cost_file(raw: Path) -> Path:
    return raw.with_name(f"{raw.stem}-costs.csv")


def generator_name(bus: object, machine: str) -> str:
    return f"G{bus}_{machine.upper()}"


def with_costs(generators: pd.DataFrame, machines: list[str], path: Path, notes: list[Problem]) -> pd.DataFrame:
    """The generators with the costs in the table at `path`, which must have all that are in service.

    `machines` are the names of all in the RAW file, with any that were left out.
    """
    found, file = Findings(notes=notes), str(path)
    sheet = read_csv(path, lambda cell: bool(column_named(_TABLE, cell)), found)
    columns = [column_named(_TABLE, header) for header in sheet.headers]
    numbers = [at for at, column in enumerate(columns) if column and column.kind == "number"]
    costs = Draft(_TABLE, sheet_frame(sheet, numbers, (), found), file, found)
    if found.problems:
        raise InputError(*found.problems)
    keys = ([text.removesuffix(".0") for text in costs[column]] for column in ("bus", "id"))  # as pandas may write them
    names = np.array(list(map(generator_name, *keys)), dtype=object)
    unknown = positions(names, [*machines, *generators["generator"]]) < 0
    costs.refuse(unknown, "id", lambda row: f"the RAW file has no machine {quoted(costs['id'][row])} at this bus")
    costs.refuse(repeats(names), "id", "this machine has a row already", "Give each machine one row, with its id.")
    rows = positions(generators["generator"].to_numpy(), names)
    for lacking, kind, cause in (
        ((rows < 0) & generators["in_service"], found.problems, "in service have no row"),
        ((rows < 0) & ~generators["in_service"], found.notes, "out of service have no row, and cost 0"),
    ):
        if lacking.any():
            shown = "; ".join(
                "bus {}, id {}".format(*name[1:].split("_", 1)) for name in generators["generator"][lacking][:5]
            )
            kind.append(Problem(f"{lacking.sum():,} machine(s) {cause}, such as {shown}", file))
    if found.problems:
        raise InputError(*found.problems)
    return generators.assign(
        **{name: np.append(costs[name], "" if name == "owner" else 0.0)[rows] for name in ("cost", *_OPTIONAL)}
    )
