"""MATPOWER's interface flow limits: `mpc.if.map` and `mpc.if.lims`."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from tieline.cases.formats.matpower.statements import Field
from tieline.cases.reading.draft import ROW, listed
from tieline.common.arrays import Bools, Floats
from tieline.common.errors import InputError, Problem

FIELDS = ("if.map", "if.lims")


def interface_tables(fields: dict[str, Field], branch_ids: Sequence[str], file: str) -> dict[str, pd.DataFrame]:
    """`map` has an interface and a signed row of `mpc.branch`. `lims` has an interface, its least flow and its most."""
    (members, member_lines), (limits, limit_lines) = (
        _matrix(fields, *one, file) for one in zip(FIELDS, (2, 3), strict=True)
    )

    def refused(wrong: Bools, lines: list[str], cause: str) -> list[Problem]:
        return listed(wrong, lambda row: Problem(cause, file, lines[row]))

    row = np.abs(members[:, 1])
    problems = refused(~np.isin(row, np.arange(len(branch_ids)) + 1), member_lines, "mpc.branch has no such row")
    forced = ~((limits[:, 1] <= 0) & (limits[:, 2] >= 0))
    if problems := problems + refused(forced, limit_lines, "an interface's limits must allow a flow of 0"):
        raise InputError(*problems)
    terms = pd.DataFrame(
        {
            "interface": [f"{number:.15g}" for number in members[:, 0]],
            "branch": [branch_ids[int(number) - 1] for number in row],
            "weight": np.sign(members[:, 1]),
        },
        pd.Index(member_lines, name=ROW),
    )
    terms["weight"] = terms.groupby(["interface", "branch"])["weight"].transform("sum").to_numpy()
    limited = pd.DataFrame(
        {
            "interface": [f"{one:.15g}" for one in limits[:, 0]],
            "limit_mw": limits[:, 2],
            "reverse_limit_mw": -limits[:, 1],
        },
        pd.Index(limit_lines, name=ROW),
    )
    watched = terms[~terms["interface"].isin(limited["interface"])].drop_duplicates("interface")[["interface"]]
    return {
        "interfaces": pd.concat([table for table in (limited, watched) if len(table)] or [limited]),
        "interface_branches": terms.drop_duplicates(["interface", "branch"]),
    }


def _matrix(fields: dict[str, Field], name: str, width: int, file: str) -> tuple[Floats, list[str]]:
    field = fields.get(name)
    if field is None or not np.size(field.value):
        return np.empty((0, width)), []
    if not (isinstance(field.value, np.ndarray) and field.value.dtype == np.float64 and field.value.shape[1] == width):
        raise InputError(
            Problem(f"mpc.{name} is not a matrix of {width} columns of numbers", file, f"line {field.line}")
        )
    return field.value, [f"line {line}" for line in field.row_lines]
