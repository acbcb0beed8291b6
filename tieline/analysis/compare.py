"""Comparing the rules of stored results."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from tieline.analysis.finding.doubts import leans_on_last_resort
from tieline.analysis.finding.finding import finding
from tieline.analysis.finding.tables import legend, points_table, ranking_table
from tieline.analysis.finding.warnings import warnings_of
from tieline.analysis.finding.words import meanings, rule_lines
from tieline.analysis.statistics import convergence
from tieline.analysis.statistics.binding_limits import COLUMNS as LIMIT_COLUMNS
from tieline.analysis.statistics.binding_limits import ranked_limits
from tieline.analysis.statistics.gains import COLUMNS as GAIN_COLUMNS
from tieline.analysis.statistics.gains import gains_at
from tieline.analysis.statistics.measures import MEASURES
from tieline.analysis.statistics.points import COLUMNS as POINT_COLUMNS
from tieline.analysis.statistics.points import against_best
from tieline.analysis.statistics.ranks import ranking
from tieline.analysis.statistics.regret import regret_by_agent, regret_of
from tieline.analysis.statistics.samples import Sample, last_with_results, samples_of
from tieline.common import display
from tieline.common.errors import InputError, Problem, suggest
from tieline.common.json_data import as_json
from tieline.results.folder import ResultFolder, opened

Row = dict[str, Any]
_DIFFERENCES = ["point", "rule", "baseline", "measure", "difference", "low", "high", "method", "verdict"]
_AGENTS = ["point", "rule", "agent", "kind", "profit", "profit_change", "relief_profit", "gain", "pivotal", "regret"]


@dataclass(frozen=True, eq=False)
class Comparison:
    """Money and energy are means per hour, over the hours after the warm-up that every rule solved."""

    finding: str
    """Three labelled paragraphs: which rule costs least, who gains and loses, and how sure that is."""
    warnings: list[str]
    baseline: str
    confidence: float
    points: list[dict[str, Any]] = field(repr=False)
    """The swept values, by `point`."""
    summary: pd.DataFrame = field(repr=False)
    """A row for each point and rule, cheapest first, and a column for each measure."""
    differences: pd.DataFrame = field(repr=False)
    """A row for each point, rule and measure: the rule less the baseline, with its interval."""
    agents: pd.DataFrame = field(repr=False)
    """A row for each point, rule and agent, if `accounts` or `market_power` was recorded."""
    convergence: pd.DataFrame = field(repr=False)
    """For rules with learners, the change in some measures over the last two quarters of the run."""
    sweep: pd.DataFrame = field(repr=False, default_factory=lambda: pd.DataFrame(columns=POINT_COLUMNS))
    """A row for each rule and point but its cheapest: how much more that point costs, with its interval."""
    limits: pd.DataFrame = field(repr=False, default_factory=lambda: pd.DataFrame(columns=LIMIT_COLUMNS))
    """A row for each point, rule and limit that bound or was overloaded, the dearest first."""
    gains: pd.DataFrame = field(repr=False, default_factory=lambda: pd.DataFrame(columns=GAIN_COLUMNS))
    """A row for each point and rule, and each kind of agent, agent and zone: its gain on the baseline."""
    rules: dict[str, str] = field(repr=False, default_factory=dict)
    """What each rule is, in a line."""
    short_finding: str = field(repr=False, default="")

    def _repr_html_(self) -> str:
        parts = list(map(display.paragraph, self.finding.split("\n\n")))
        rankings = [ranking_table(self, int(point)) for point in self.summary["point"].unique()]
        for table in (*rankings, *points_table(self)):
            parts += [display.paragraph(table.title)] if table.title else []
            parts.append(display.table(table.header, table.rows, table.text_columns))
        return display.block(*parts, *map(display.paragraph, (legend(self), meanings([self.finding]), *self.warnings)))

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON: tables are lists of rows, and a missing number is None."""
        return dict(as_json(vars(self)))


def compare(results: ResultFolder | str | Path, *, baseline: str | None = None, confidence: float = 0.95) -> Comparison:
    """Rank the rules by social cost, and test each one's differences from a baseline.

    Args:
        results: Results, or their folder.
        baseline: The rule that the others are compared with. By default, the experiment's.
        confidence: The chance that the intervals of all pairs of rules hold at once, for one measure at one point.
    """
    results = opened(results)
    baseline = checked_baseline(results, baseline, confidence)
    samples = samples_of(results)
    summary: list[Row] = []
    differences, agents, drifts = [], [], []
    for sample in samples:
        base, rank = baseline_at(sample, baseline), ranking(sample)
        for rule in [*rank, *(rule for rule in results.rules if rule not in rank)]:
            drift = convergence.drift(sample, rule, confidence)
            own = _agents(sample, rule, base) if rule in rank else pd.DataFrame(columns=_AGENTS)
            summary.append(
                {"point": sample.point, "rule": rule, "rank": rank.get(rule)}
                | _measures(sample, rule, base, own)
                | _standing(sample, rule, confidence)
                | {"convergence": convergence.convergence(sample, rule, drift, confidence)}
            )
            differences += _differences(sample, rule, base, confidence) if rule in rank and rule != base else []
            agents += [own] if len(own) else []
            drifts += drift
    converged = {(row["point"], row["rule"]): row["convergence"] for row in summary}
    by_point = [gains_at(results, sample, baseline_at(sample, baseline), confidence) for sample in samples]
    gains = pd.concat([one for one in by_point if len(one)] or by_point[:1], ignore_index=True)
    found = finding(samples, confidence, results.manifest, converged, gains)
    return Comparison(
        found.whole,
        warnings_of(samples, results.manifest, baseline, confidence, converged),
        baseline,
        confidence,
        [sample.description["values"] for sample in samples],
        pd.DataFrame(summary).astype({"rank": "Int64"}),
        pd.DataFrame(differences, columns=_DIFFERENCES),
        pd.concat(agents, ignore_index=True) if agents else pd.DataFrame(columns=_AGENTS),
        pd.DataFrame(drifts, columns=convergence.COLUMNS),
        against_best(samples, confidence),
        ranked_limits(results, samples),
        gains,
        rule_lines(last_with_results(samples).description),
        found.short,
    )


def checked_baseline(results: ResultFolder, baseline: str | None, confidence: float = 0.95) -> str:
    baseline = str(results.manifest["baseline"]) if baseline is None else baseline
    if baseline not in results.rules:
        raise InputError(Problem(f"there is no rule '{baseline}'", "baseline", fix=suggest(baseline, results.rules)))
    if not 0.5 <= confidence < 1:
        raise InputError(Problem(f"{confidence} is not from 0.5 to below 1", "confidence", fix="Give, say, 0.95."))
    return baseline


def baseline_at(sample: Sample, baseline: str) -> str:
    """The first rule with results stands in for a baseline that has none."""
    return baseline if baseline in sample.rules or not sample.rules else sample.rules[0]


def _measures(sample: Sample, rule: str, baseline: str, agents: pd.DataFrame) -> Row:
    means = {name: sample.mean(rule, name) for name in MEASURES}
    for name in ("disco_profit_change", "consumer_gain"):
        means[name] -= sample.mean(baseline, name)
    if agents["pivotal"].notna().any():
        means["exploitability"], means["pivotal_suppliers"] = sample.exploitability(rule), (agents["pivotal"] > 0).sum()
    means = {name: 0.0 if abs(mean) <= sample.dust(name) else float(mean) for name, mean in means.items()}
    for name, part, whole in (
        ("gap_share", "gap", sample.benchmark),
        ("promise_keeping", "drr_delivered_mwh", "drr_called_mwh"),
    ):
        means[name] = means[part] / means[whole] if means[whole] > 0 else math.nan
    return means


def _standing(sample: Sample, rule: str, confidence: float) -> Row:
    cost, gap = (sample.level(rule, measure, confidence) for measure in ("social_cost", "gap"))
    regret = regret_of(sample.played.get(rule, []), confidence)
    exploitability = sample.exploitability_interval(rule, confidence)
    return {
        "regret": regret.value,
        "regret_low": regret.low,
        "regret_high": regret.high,
        "exploitability_low": exploitability[0],
        "exploitability_high": exploitability[1],
        "social_cost_low": cost.low,
        "social_cost_high": cost.high,
        "gap_low": gap.low,
        "gap_high": gap.high,
        "benchmark": sample.benchmark,
        "hours_compared": sample.hours_compared if rule in sample.rules else 0,
        "hours_failed": sample.failed[rule],
        "leans_on_last_resort": leans_on_last_resort(sample, rule),
    }


def _differences(sample: Sample, rule: str, baseline: str, confidence: float) -> list[tuple[Any, ...]]:
    paired = (name for name, measure in MEASURES.items() if measure.paired)
    found = {name: sample.difference(rule, baseline, name, confidence) for name in paired}
    return [
        (sample.point, rule, baseline, name, one.mean, one.low, one.high, one.method, one.verdict)
        for name, one in found.items()
        if not math.isnan(one.mean)
    ]


def _agents(sample: Sample, rule: str, baseline: str) -> pd.DataFrame:
    def means(table: str, column: str, rule: str) -> "pd.Series[float]":
        return pd.Series(sample.agents[table].of(rule, column).means, index=sample.names[table])

    columns = {}
    if "accounts" in sample.agents:
        profit = means("accounts", "profit", rule)
        columns = {
            "profit": profit.where(profit.index.get_level_values("kind") != "disco"),
            "profit_change": profit - means("accounts", "profit", baseline),
            "relief_profit": means("accounts", "relief_profit", rule),
        }
    if "market_power" in sample.agents:
        columns["gain"] = means("market_power", "gain", rule)
    columns = {name: values.mask(values.abs() <= sample.dust("gap"), 0.0) for name, values in columns.items()}
    if "market_power" in sample.agents:
        columns["pivotal"] = means("market_power", "pivotal", rule)
    if len(regret := regret_by_agent(sample.played.get(rule, []))):
        columns["regret"] = regret
    if not columns:
        return pd.DataFrame(columns=_AGENTS)
    table = pd.concat(columns, axis=1, sort=False).reset_index()
    return table.assign(point=sample.point, rule=rule).reindex(columns=_AGENTS)
