"""A comparison's tables as cells of text, which the terminal, the exports and the report each lay out."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol

import pandas as pd

from tieline.analysis.statistics.measures import MEASURES, SHARE
from tieline.analysis.text import MISSING, number, percent, setting
from tieline.common.display import aligned, limit_name, plain

_VERDICTS = {"lower": "cheaper", "higher": "dearer", "same": "same", "unclear": "unclear", "untested": "untested"}
_ROWS_SHOWN = 5
_CORE = ("social_cost", "relief_cost", "consumer_cost", "last_resort_mwh", "shed_mwh")


class Compared(Protocol):
    """What the tables read of a `Comparison`."""

    @property
    def confidence(self) -> float: ...
    @property
    def points(self) -> list[dict[str, Any]]: ...
    @property
    def summary(self) -> pd.DataFrame: ...
    @property
    def differences(self) -> pd.DataFrame: ...
    @property
    def agents(self) -> pd.DataFrame: ...
    @property
    def convergence(self) -> pd.DataFrame: ...
    @property
    def sweep(self) -> pd.DataFrame: ...
    @property
    def limits(self) -> pd.DataFrame: ...
    @property
    def gains(self) -> pd.DataFrame: ...
    @property
    def rules(self) -> dict[str, str]: ...


@dataclass(frozen=True)
class TextTable:
    title: str
    header: list[str]  # a line break marks where a narrow layout breaks
    rows: list[list[str]]
    text_columns: tuple[int, ...]  # set flush left; the rest are numbers


def point_title(comparison: Compared, point: int) -> str:
    return setting(comparison.points[point]) if any(comparison.points) else ""


def legend(comparison: Compared) -> str:
    text = "Money and MWh are means per hour."
    if comparison.differences["low"].notna().any():
        text += f" ± gives the {100 * comparison.confidence:g}% interval of a paired difference"
        text += ", adjusted for all pairs of rules." if comparison.summary["rule"].nunique() > 2 else "."
    return text


def ranking_table(comparison: Compared, point: int, *, short: bool = False) -> TextTable:
    """Its columns come in order of importance, so that a narrow terminal can drop the last."""
    summary, differences = _at(comparison.summary, point), _differences(comparison, point)
    rules = list(summary["rule"])
    columns = {
        "#": [MISSING if pd.isna(rank) else str(rank) for rank in summary["rank"]],
        "Rule": [plain(rule) for rule in rules],
        "Social\ncost": [number(cost) for cost in summary["social_cost"]],
    }
    above = "Above\nhindsight" if (summary["benchmark"] == "hindsight_cost").any() else "Above\nideal"
    if summary["gap_share"].notna().any():
        columns[above] = [percent(share) for share in summary["gap_share"]]
    elif summary["gap"].notna().any():
        columns[above] = [number(gap) for gap in summary["gap"]]
    if differences:
        found = [differences.get((rule, "social_cost")) for rule in rules]
        baseline = next(iter(differences.values()))["baseline"]
        columns["Against\nbaseline"] = [_difference(one) if one else MISSING for one in found]
        columns["Verdict"] = [
            _VERDICTS[one["verdict"]] if one else "baseline" if rule == baseline else "no result"
            for rule, one in zip(rules, found, strict=True)
        ]
    columns["Consumers'\nbill"] = [number(paid) for paid in summary["consumer_cost"]]
    if _splits(summary) and not short:
        columns["Rule\ngap"] = [number(gap) for gap in summary["rule_gap"]]
        columns["Resource\ngap"] = [number(gap) for gap in summary["resource_gap"]]
    if summary["design_gap"].notna().any() and not short:
        columns["Design\ngap"] = [number(gap) for gap in summary["design_gap"]]
    if summary["hours_failed"].any():
        columns["Failed\nhours"] = [f"{count:,}" for count in summary["hours_failed"]]
    if (summary["last_resort_mwh"] > 0).any():
        columns["Last resort\nMWh"] = [number(mwh) for mwh in summary["last_resort_mwh"]]
    return _table(point_title(comparison, point), columns, ("Rule", "Verdict"))


def points_table(comparison: Compared) -> list[TextTable]:
    """Points down and rules across, if there is a sweep to show."""
    found = {
        (row["point"], row["rule"]): row | {"measure": "social_cost"} for row in comparison.sweep.to_dict("records")
    }
    best = {rule: row["best_point"] for (_, rule), row in found.items() if row["verdict"] != "same"}
    rows = [
        [
            point_title(comparison, point),
            *(
                "cheapest" if point == at else _difference(found.get((point, rule)), mark=True)
                for rule, at in best.items()
            ),
        ]
        for point in range(len(comparison.points))
    ]
    title = "Social cost above each rule's cheapest point (* the interval excludes zero)"
    return [TextTable(title, ["Point", *map(plain, best)], rows, (0,))] if best else []


def measures_table(comparison: Compared, point: int) -> TextTable:
    """Measures down and rules across. Those that are zero or unknown under every rule are left out."""
    summary = _at(comparison.summary, point)
    shown = _shown(summary)
    rows = [[_label(name), *(_value(name, value) for value in summary[name])] for name in shown]
    rows += [
        [label, *(f"{count:,}" for count in summary[name])]
        for name, label in (("hours_compared", "Hours compared"), ("hours_failed", "Hours failed"))
    ]
    for name in ("exploitability", "regret"):
        if summary[f"{name}_low"].notna().any():
            ends = zip(summary[f"{name}_low"], summary[f"{name}_high"], strict=True)
            cells = (MISSING if math.isnan(low) else f"{number(low)} to {number(high)}" for low, high in ends)
            rows.append([f"{MEASURES[name].label}: interval", *cells])
    if summary["convergence"].notna().any():
        rows.append(["Learning", *(MISSING if pd.isna(one) else one for one in summary["convergence"])])
    return TextTable("Every measure", ["Measure", *map(plain, summary["rule"])], rows, (0,))


def differences_table(comparison: Compared, point: int) -> TextTable:
    summary, differences = _at(comparison.summary, point), _differences(comparison, point)
    rules = list(dict.fromkeys(rule for rule, _ in differences))
    rows = [
        [_label(name), *(_difference(differences.get((rule, name)), mark=True) for rule in rules)]
        for name in _shown(summary)
        if any((rule, name) in differences for rule in rules)
    ]
    baseline = plain(next((one["baseline"] for one in differences.values()), ""))
    title = f"Differences from '{baseline}' (* the interval excludes zero)"
    return TextTable(title, ["Measure", *map(plain, rules)], rows, (0,))


def market_power_table(comparison: Compared, point: int) -> TextTable:
    agents = _at(comparison.agents, point)
    agents = agents[(agents["gain"] > 0) | (agents["pivotal"] > 0)]
    agents = agents.sort_values("gain", ascending=False, kind="stable").groupby("rule").head(3)
    order = {rule: place for place, rule in enumerate(_at(comparison.summary, point)["rule"])}
    agents = agents.sort_values("rule", key=lambda rules: rules.map(order), kind="stable")
    columns = {
        "Rule": list(map(plain, agents["rule"])),
        "Agent": list(map(plain, agents["agent"])),
        "Gain from\ndeviating": list(map(number, agents["gain"])),
        "Hours\npivotal": list(map(percent, agents["pivotal"])),
        "Profit from\nrelief": list(map(number, agents["relief_profit"])),
    }
    return _table("Market power: the three agents with most to gain under each rule", columns, ("Rule", "Agent"))


def convergence_table(comparison: Compared, point: int) -> TextTable:
    rows = _at(comparison.convergence, point).to_dict("records")
    columns = {
        "Rule": [plain(row["rule"]) for row in rows],
        "Measure": [MEASURES[row["measure"]].label for row in rows],
        "Last\nquarter": [_value(row["measure"], row["last"]) for row in rows],
        "Change": [_difference(row | {"difference": row["change"]}) for row in rows],
        "Verdict": [row["verdict"] for row in rows],
    }
    return _table("Drift over the last two quarters", columns, ("Rule", "Measure", "Verdict"))


def limits_table(comparison: Compared, point: int) -> TextTable:
    limits, summary = _at(comparison.limits, point), _at(comparison.summary, point)
    limits, hours = limits[limits["rank"] <= _ROWS_SHOWN], max(summary["hours_compared"].max(), 1)
    columns = {
        "Rule": list(map(plain, limits["rule"])),
        "Limit": [limit_name(*one) for one in zip(limits["limit"], limits["kind"], limits["outage"], strict=True)],
        "Hours\nbound": [percent(count / hours) for count in limits["hours_bound"]],
        "Hours\noverloaded": [percent(count / hours) for count in limits["hours_overloaded"]],
        "Rent": list(map(number, limits["rent"])),
        "Relief\ncaused": list(map(number, limits["relief_cost"])),
        "Worth of\n1 MW more": list(map(number, limits["shadow_price"])),
    }
    return _table("The limits that cost most under each rule", columns, ("Rule", "Limit"))


def site_lines(sites: pd.DataFrame) -> Iterator[str]:
    """What `tieline.site` found: the simulated places, or else the best that were screened."""
    for _, own in sites.groupby("device", sort=False):
        shown = own[own["rank"].notna()] if own["rank"].notna().any() else own.head(_ROWS_SHOWN)
        yield f"{site_title(own)}: {len(own):,} places screened, {own['rank'].notna().sum()} simulated\n"
        rows = [
            [None if pd.isna(one["rank"]) else int(one["rank"]), f"{one['kind']} {one['place']}"]
            + [float(one[name]) for name in ("saving", "low", "high", "screened")]
            + [None if pd.isna(one["verdict"]) else one["verdict"]]
            for one in shown.to_dict("records")
        ]
        yield aligned(("#", "place", "saving", "from", "to", "screened", "against the best"), rows) + "\n"
    yield "Savings are social cost per hour, before the device's own cost, with 95% intervals."
    yield "The screen assumes that prices do not move, so it is only a guide to where to simulate."


def site_title(sites: pd.DataFrame) -> str:
    device, rule, mw = sites.iloc[0][["device", "rule", "mw"]]
    what = {"drr": "A DRR of {}", "upfc": "A UPFC of {}", "storage": "A store of {}", "rating": "{} more rating"}[
        device
    ]
    return f"{what.format(f'{mw:,g} MW')}, under '{plain(rule)}'"


def detail_tables(comparison: Compared, point: int) -> list[TextTable]:
    makers = (measures_table, limits_table, differences_table, market_power_table, convergence_table)
    return [table for make in makers if (table := make(comparison, point)).rows]


def _splits(summary: pd.DataFrame) -> bool:
    return bool((summary["resource_gap"].abs() > 0).any())


def _at(table: pd.DataFrame, point: int) -> pd.DataFrame:
    return table[table["point"] == point]


def _differences(comparison: Compared, point: int) -> dict[tuple[str, str], dict[Any, Any]]:
    return {(row["rule"], row["measure"]): row for row in _at(comparison.differences, point).to_dict("records")}


def _table(title: str, columns: dict[str, list[str]], text: tuple[str, ...]) -> TextTable:
    rows = [list(row) for row in zip(*columns.values(), strict=True)]
    return TextTable(title, list(columns), rows, tuple(at for at, name in enumerate(columns) if name in text))


def _shown(summary: pd.DataFrame) -> list[str]:
    always = (*_CORE, "gap", "exploitability", "regret", "pivotal_suppliers")
    return [name for name in MEASURES if (summary[name].notna() & ((summary[name] != 0) | (name in always))).any()]


def _label(name: str) -> str:
    label, unit, *_ = MEASURES[name]
    return label if unit in (SHARE, "per hour", "agents") else f"{label} ({unit.removesuffix(' per hour')})"


def _value(name: str, value: float, *, signed: bool = False) -> str:
    if name == "pivotal_suppliers" and not math.isnan(value):
        return f"{value:.0f}"
    return (percent if MEASURES[name].unit == SHARE else number)(value, signed=signed)


def _difference(row: dict[Any, Any] | None, *, mark: bool = False) -> str:
    if row is None:
        return MISSING
    text = _value(row["measure"], row["difference"], signed=True)
    if not math.isnan(row["low"]):
        text += f" ± {_value(row['measure'], (row['high'] - row['low']) / 2)}"
    return f"{text}*" if mark and row["verdict"] in ("lower", "higher") else text


def columns_of(table: TextTable, wanted: range | list[int]) -> TextTable:
    text = tuple(place for place, at in enumerate(wanted) if at in table.text_columns)
    rows = [[row[at] for at in wanted] for row in table.rows]
    return TextTable(table.title, [table.header[at] for at in wanted], rows, text)


def pieces_of(table: TextTable, fits: Callable[[TextTable], bool]) -> Iterator[TextTable]:
    """A table with rules across, cut into as many as it takes. Each repeats the first column."""
    if table.text_columns != (0,):
        yield table
        return
    start, count = 1, len(table.header)
    for stop in range(2, count + 1):
        if stop == count or not fits(columns_of(table, [0, *range(start, stop + 1)])):
            yield columns_of(table, [0, *range(start, stop)])
            start = stop
