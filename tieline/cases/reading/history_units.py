"""The unit of a history's amounts: in the header, in a row under it, or in a column beside them."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from tieline.cases.reading.cells import as_texts, header_key, quoted, text_of
from tieline.cases.reading.draft import listed, row_name
from tieline.cases.reading.history_columns import AMOUNTS, has_role_word, in_symbols, unit_of
from tieline.cases.reading.sheet import Sheet
from tieline.common.errors import InputError, Problem

Unit = tuple[float, bool]  # its size in MW or MWh, and whether it is one of energy
_FIX = "Give one unit, such as kW or MWh."


def with_units_in_header(sheet: Sheet, roles: Mapping[str, int]) -> Sheet:
    """A row of units under the header becomes part of it."""
    first = [cells[0].as_py() for cells in sheet.columns] if len(sheet.rows) else []
    if not first or re.search(r"\d", " ".join(first)):
        return sheet
    headers = list(sheet.headers)
    for at in (roles[role] for role in AMOUNTS if role in roles and first[roles[role]]):
        if not (unit := unit_of(first[at])) or unit_of(headers[at]) not in (None, unit):
            cause = f"{quoted(first[at])} is not {'the unit in its header' if unit else 'a unit of power or energy'}"
            raise InputError(Problem(cause, sheet.file, f"row {sheet.rows[0]}, column {headers[at]}", _FIX))
        headers[at] += f" ({first[at]})"
    return sheet if headers == sheet.headers else replace(sheet.without_first_row(), headers=headers)


def unit_column(frame: pd.DataFrame, roles: Mapping[str, int], role: str, file: str) -> int | None:
    """The position of the column that gives an amount's unit, if there is one."""
    headers = [text_of(header) for header in frame.columns]
    in_header = unit_of(headers[roles[role]])
    holding = [at for at in range(len(headers)) if at not in roles.values() and _holds_units(frame, at)]
    shared = [at for at in holding if not any(has_role_word(headers[at], other) for other in AMOUNTS)]
    own = [at for at in holding if has_role_word(headers[at], role)]
    # Where only one amount has a unit in its header, a column of units is the other's.
    headed = [unit_of(headers[roles[other]]) is not None for other in AMOUNTS]
    columns = own or ([] if in_header and not all(headed) else shared)
    if len(columns) > 1:
        cause, fix = "several columns could hold its unit", "Head them called_unit and delivered_unit."
        raise InputError(Problem(cause, file, f"column {headers[roles[role]]}", fix))
    return columns[0] if columns else None


def units_of(frame: pd.DataFrame, roles: Mapping[str, int], role: str, file: str) -> list[Unit] | None:
    """The unit of an amount in each row, if the file gives one."""
    headers = [text_of(header) for header in frame.columns]
    in_header = unit_of(headers[roles[role]])
    if (column := unit_column(frame, roles, role, file)) is None:
        return [in_header] * len(frame) if in_header else None
    texts, amounts = (as_texts(frame.iloc[:, at].to_numpy()) for at in (column, roles[role]))
    units = [_lone_unit(text) for text in texts]

    def problem(row: int) -> Problem:
        cause = f"{quoted(texts[row])} is not the unit of column {headers[roles[role]]}"
        return Problem(cause, file, f"{row_name(frame.index[row])}, column {headers[column]}", _FIX)

    wrong = np.array([unit is None or in_header not in (None, unit) for unit in units]) & (amounts != "")
    if problems := listed(wrong, problem):
        raise InputError(*problems)
    return [unit or (1.0, False) for unit in units]


def _lone_unit(text: str) -> Unit | None:
    return unit_of(text) if re.fullmatch(r"[kmg]?wh?", in_symbols(text).strip(" ()[]").lower()) else None


def _holds_units(frame: pd.DataFrame, at: int) -> bool:
    """A lone W may be a zone or a day, unless the header speaks of units."""
    texts = set(as_texts(frame.iloc[:, at].to_numpy()))
    named = re.search("unit|uom", header_key(text_of(frame.columns[at])))
    return any(_lone_unit(text) for text in texts if named or len(text) > 1)
