"""The tables of what each rule is, what consumers pay for, and who gains, as cells of text."""

import math
from collections.abc import Iterator

import pandas as pd

from tieline.analysis.finding.tables import Compared, TextTable
from tieline.analysis.finding.winners import most_changed
from tieline.analysis.statistics.measures import BILL
from tieline.analysis.text import MISSING, names, number
from tieline.common.display import plain

_FEW_ROWS, _MOST_ROWS = 6, 20
_KINDS = {"genco": "GENCO", "disco": "DISCO", "iso": "ISO"}


def rules_table(comparison: Compared) -> TextTable:
    return TextTable(
        "", ["Rule", "What it is"], [[plain(rule), line] for rule, line in comparison.rules.items()], (0, 1)
    )


def gain_tables(comparison: Compared, point: int, *, short: bool = False) -> list[TextTable]:
    """With `short`, agents and zones are shown only under the rule that moves most money, and only the first few."""
    gains = comparison.gains[comparison.gains["point"] == point]
    rules = [most_changed(gains)] if short else list(dict.fromkeys(gains["rule"]))
    tables = [_bill_table(comparison.summary[comparison.summary["point"] == point]), *_kinds_table(gains)]
    for rule in rules:
        for by in ("agent", "zone"):
            own = gains[
                (gains["rule"] == rule) & (gains["by"] == by) & ((gains["gain"] != 0) | (gains["own_gain"] != 0))
            ]
            tables += [_accounts_table(own, by, _FEW_ROWS if short else _MOST_ROWS)] if len(own) else []
    return [table for table in tables if table.rows]


def _bill_table(summary: pd.DataFrame) -> TextTable:
    summary = summary.dropna(subset="bill_energy")
    parts = {measure: name.capitalize() for measure, name in BILL.items() if summary[measure].any()}
    rows = [[plain(rule), *map(number, row)] for rule, *row in summary[["rule", *parts, "consumer_cost"]].to_numpy()]
    return TextTable("The consumers' bill", ["Rule", *parts.values(), "In all"], rows * bool(parts), (0,))


def _kinds_table(gains: pd.DataFrame) -> Iterator[TextTable]:
    kinds = gains[gains["by"] == "kind"]
    kinds = kinds[kinds["name"].isin(kinds["name"][kinds["gain"] != 0])]
    if len(kinds):
        rows = [[plain(rule), *_with_margins(own, "")] for rule, own in kinds.groupby("rule", sort=False)]
        title = f"Gains against {names([kinds['baseline'].iloc[0]])}"
        yield TextTable(title, ["Rule", *dict.fromkeys(kinds["name"])], rows, (0,))


def _accounts_table(gains: pd.DataFrame, by: str, most: int) -> TextTable:
    shown, first = gains.head(most), gains.iloc[0]
    columns = {
        by.capitalize(): list(map(plain, shown["name"])),
        "Kind": [_KINDS.get(kind, kind) for kind in shown["kind"]],
        "In its own\naccount": _with_margins(shown, "own_"),
        "With the ISO's\nbalance passed on": _with_margins(shown, ""),
    }
    if by == "zone":
        columns["Mean\nprice"] = list(map(number, shown["price"]))
    which = f"The {most} largest of {len(gains):,} gains and losses" if len(gains) > most else "Gains and losses"
    title = f"{which} by {by}: {names([first['rule']])} against {names([first['baseline']])}"
    return TextTable(title, list(columns), [list(row) for row in zip(*columns.values(), strict=True)], (0, 1))


def _with_margins(gains: pd.DataFrame, prefix: str) -> list[str]:
    return [
        MISSING if math.isnan(gain) else number(gain, signed=True) + f" ± {number(gain - low)}" * (not math.isnan(low))
        for gain, low in gains[[f"{prefix}gain", f"{prefix}low"]].to_numpy(float)
    ]
