"""What a sweep shows, in words: each rule's best point, and where the order of the rules flips."""

import json
from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from tieline.analysis.statistics.intervals import Estimate
from tieline.analysis.statistics.points import behind_best
from tieline.analysis.statistics.samples import Sample
from tieline.analysis.text import listed, names, number
from tieline.common.display import plain

_RESPONSES = ("social_cost", "redispatch_mwh", "drr_called_mwh", "markup")
_MOST_RULES_TOLD = 3


def of_points(samples: Sequence[Sample], confidence: float) -> Iterator[str]:
    """Sentences for the finding: the best point of the cheapest rules, and the keys that change nothing."""
    found = {rule: behind_best(samples, rule, confidence) for rule in samples[0].all_rules}
    varying = [rule for rule, (_, behind) in found.items() if any(one.verdict != "same" for one in behind.values())]
    for rule in sorted(varying, key=lambda rule: found[rule][0].mean(rule, "social_cost"))[:_MOST_RULES_TOLD]:
        best, behind = found[rule]
        yield f"{names([rule])} is cheapest at {_at([best])}{_margin(behind, confidence)}."
    yield from _flips(samples, confidence)
    for key in dict.fromkeys(key for sample in samples for key in sample.description["values"]):
        if _changes_nothing(samples, key):
            kinds = {one["kind"] for rule in samples[0].description["rules"].values() for one in rule["strategies"]}
            naive = key.endswith("shortfall_penalty") and "aggregator" not in kinds
            hint = " The strategy `prudent` makes aggregators respond." if naive else ""
            yield f"No agent responds to {plain(key)} enough to change calls, redispatch or social cost.{hint}"


def _flips(samples: Sequence[Sample], confidence: float) -> Iterator[str]:
    """The pairs of rules of which each is the cheaper at some point."""
    flips, unsure = [], []
    for one, other in combinations(samples[0].all_rules, 2):
        both = [sample for sample in samples if one in sample.rules and other in sample.rules]
        at = {sample.difference(one, other, "social_cost", confidence).verdict: sample for sample in reversed(both)}
        if "lower" in at and "higher" in at:
            flips.append((at["lower"], at["higher"], names([one]), names([other])))
        elif gaps := [sample.mean(one, "social_cost") - sample.mean(other, "social_cost") for sample in both]:
            flipped = min(-min(gaps), max(gaps)) > both[0].dust("social_cost")
            unsure += [f"{names([one])} against {names([other])}"] * flipped
    if flips:
        cheaper, dearer, one, other = flips[0]
        others = listed([f"{one} against {other}" for *_, one, other in flips[1:]], most=4)
        yield (
            f"The order flips: {one} is cheaper than {other} at {_at([cheaper])} and dearer at {_at([dearer])}"
            + (f". It also flips for {others}." if others else ".")
        )
    if unsure:
        yield f"By the means, the order flips for {listed(unsure, most=4)}, but no interval confirms that."


def _margin(behind: dict[Sample, Estimate], confidence: float) -> str:
    if close := [sample for sample, one in behind.items() if one.verdict in ("same", "unclear")]:
        return f", but that cannot be told apart from {_at(close)}"
    step = min(behind.values(), key=lambda one: one.mean)
    if any(one.verdict != "higher" for one in behind.values()):
        return f", {number(step.mean)} per hour below its next best point, with no interval"
    interval = f"{number(step.low)} to {number(step.high)} at {100 * confidence:g}%"
    return f", {number(step.mean)} per hour below its next best point ({interval})"


def _at(samples: Sequence[Sample]) -> str:
    return listed([sample.label for sample in samples], most=2)


def _changes_nothing(samples: Sequence[Sample], key: str) -> bool:
    alike: dict[str, list[Sample]] = {}
    for sample in samples:
        others = {name: value for name, value in sample.description["values"].items() if name != key}
        alike.setdefault(json.dumps(others, sort_keys=True), []).append(sample)
    pairs = [(first, other) for first, *rest in alike.values() for other in rest]
    return bool(pairs) and all(_same(*pair) for pair in pairs)


def _same(one: Sample, other: Sample) -> bool:
    return one.rules == other.rules and all(
        np.isclose(one.mean(rule, name), other.mean(rule, name), rtol=0, atol=one.dust(name), equal_nan=True)
        for rule in one.rules
        for name in _RESPONSES
    )
