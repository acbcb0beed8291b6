"""Whether a run with learners had stopped changing: its last quarter against the one before."""

import math
from typing import Any

import numpy as np

from tieline.analysis.samples import DRIFTING, LATE_BLOCKS, Sample
from tieline.analysis.statistics import Groups, estimate
from tieline.arrays import Floats, ratio

COLUMNS = ["point", "rule", "measure", "before", "last", "change", "low", "high", "tolerance", "verdict"]

# Any other strategy, a user's own included, may learn.
_FIXED_STRATEGIES = ("Truthful", "Markup", "IncDec", "Prudent")
_TOLERANCE, _MARKUP_TOLERANCE, _STEADY_DEMAND = 0.02, 0.01, 0.005


def learning_kinds(sample: Sample, rule: str) -> set[str]:
    strategies = sample.description["rules"][rule]["strategies"]
    return {entry["kind"] for entry in strategies if entry["strategy"] not in _FIXED_STRATEGIES}


def drift(sample: Sample, rule: str, confidence: float) -> list[dict[str, Any]]:
    """A row for each measure that can be judged. Outcomes follow the seasons, so they need steady demand."""
    demand_before, demand_last = _quarters(sample, rule, "demand_mwh")
    if not (kinds := learning_kinds(sample, rule)) or math.isnan(demand_before + demand_last):
        return []
    measures = ["markup"] if "genco" in kinds else []
    if abs(demand_last - demand_before) <= _STEADY_DEMAND * abs(demand_before):
        measures += [name for name in DRIFTING if name not in ("markup", "demand_mwh")]
    rows = []
    for measure in measures:
        before, last = _quarters(sample, rule, measure)
        if math.isnan(before + last):
            continue
        # A share of a level near zero would make any noise look like drift.
        whole = demand_last if measure == "redispatch_mwh" else _quarters(sample, rule, "social_cost")[1]
        floor = _MARKUP_TOLERANCE if measure == "markup" else abs(whole) / 1000
        tolerance = max(_TOLERANCE * max(abs(before), abs(last)), floor)
        means, hours = _blocks(sample, rule, measure)
        changes = Groups(means[:, 1] - means[:, 0], hours.min(axis=1))
        change = estimate(
            _pooled(changes, axis=1),
            _pooled(changes, axis=0),
            confidence=confidence,
            dust=sample.dust(measure),
        )
        if abs(change.mean) <= tolerance and not change.margin > 2 * tolerance:
            verdict = "settled"
        else:
            verdict = "drifting" if abs(change.mean) > tolerance and change.verdict != "unclear" else "unclear"
        values = (sample.point, rule, measure, before, last, change.mean, change.low, change.high, tolerance, verdict)
        rows.append(dict(zip(COLUMNS, values, strict=True)))
    return rows


def convergence(sample: Sample, rule: str, rows: list[dict[str, Any]]) -> str | None:
    """The worst of the rule's verdicts; None if nobody learns."""
    if rule not in sample.rules or not learning_kinds(sample, rule):
        return None
    verdicts = {row["verdict"] for row in rows}
    return "drifting" if "drifting" in verdicts else "settled" if verdicts == {"settled"} else "unclear"


def _blocks(sample: Sample, rule: str, measure: str) -> tuple[Floats, Floats]:
    """Means and hours, by replication, quarter and block."""
    means, hours = sample.late.of(rule, measure)
    return means.reshape(-1, 2, LATE_BLOCKS), hours.reshape(-1, 2, LATE_BLOCKS)


def _quarters(sample: Sample, rule: str, measure: str) -> list[float]:
    return list(map(float, _pooled(Groups(*_blocks(sample, rule, measure)), axis=(0, 2)).means))


def _pooled(groups: Groups, axis: int | tuple[int, ...]) -> Groups:
    hours = groups.hours.sum(axis=axis)
    return Groups(ratio(np.nansum(groups.means * groups.hours, axis=axis), hours, np.nan), hours)
