"""The points of a sweep against each other, under each rule."""

import math
from collections.abc import Sequence

import pandas as pd

from tieline.analysis.statistics.intervals import Estimate
from tieline.analysis.statistics.samples import Sample, like_for_like

COLUMNS = ["point", "rule", "best_point", "difference", "low", "high", "method", "verdict"]


def against_best(samples: Sequence[Sample], confidence: float) -> pd.DataFrame:
    """Each point's social cost less that of the rule's cheapest point."""
    rows = []
    for rule in samples[0].all_rules:
        best, behind = behind_best(samples, rule, confidence)
        rows += [
            (sample.point, rule, best.point, one.mean, one.low, one.high, one.method, one.verdict)
            for sample, one in behind.items()
        ]
    return pd.DataFrame(rows, columns=COLUMNS)


def behind_best(samples: Sequence[Sample], rule: str, confidence: float) -> tuple[Sample, dict[Sample, Estimate]]:
    """Points are paired by replication, or by block of days, so they must be of the same case and hours."""
    ranked = [sample for sample in samples if rule in sample.rules]
    if len(ranked) < 2 or not like_for_like(ranked):
        return samples[0], {}
    least = min(sample.mean(rule, "social_cost") for sample in ranked)
    best = next(one for one in ranked if one.mean(rule, "social_cost") <= least + one.dust("social_cost"))
    pairs = math.comb(len(ranked), 2)
    return best, {sample: sample.above(best, rule, confidence, pairs) for sample in ranked if sample is not best}
