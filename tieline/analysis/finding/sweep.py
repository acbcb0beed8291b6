"""What a sweep shows, in words: each rule's best point, and where the order of the rules flips."""

import json
from collections.abc import Iterator, Sequence
from itertools import combinations, pairwise

import numpy as np

from tieline.analysis.statistics.intervals import Estimate
from tieline.analysis.statistics.points import behind_best
from tieline.analysis.statistics.samples import Sample
from tieline.analysis.text import listed, names, number, setting
from tieline.common.display import plain

_RESPONSES = ("social_cost", "redispatch_mwh", "drr_called_mwh", "markup")
_MOST_RULES_TOLD, _MOST_TURNS_TOLD = 3, 4


def of_best_points(samples: Sequence[Sample], confidence: float) -> Iterator[str]:
    """Sentences for the finding: the best point of the cheapest rules."""
    found = {rule: behind_best(samples, rule, confidence) for rule in samples[0].all_rules}
    varying = [rule for rule, (_, behind) in found.items() if any(one.verdict != "same" for one in behind.values())]
    for rule in sorted(varying, key=lambda rule: found[rule][0].mean(rule, "social_cost"))[:_MOST_RULES_TOLD]:
        best, behind = found[rule]
        yield f"{names([rule])} is cheapest at {_at([best])}{_margin(behind, confidence)}."


def of_order(samples: Sequence[Sample], confidence: float) -> Iterator[str]:
    """Sentences for the finding: where the order of the rules turns, and the keys that change nothing."""
    yield from _flips(samples, confidence)
    yield from _thresholds(samples)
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


def _thresholds(samples: Sequence[Sample]) -> Iterator[str]:
    """Along each swept number, with the other keys held: the neighbouring values between which two rules swap."""
    turns = []
    for key in samples[0].description["values"]:
        if all(type(sample.description["values"].get(key)) in (int, float) for sample in samples):
            for line in _alike_but_for(samples, key):
                line.sort(key=lambda sample: sample.description["values"][key])
                turns += [turn for pair in combinations(samples[0].all_rules, 2) for turn in _turns(line, key, *pair)]
    yield from turns[:_MOST_TURNS_TOLD]
    if len(turns) > _MOST_TURNS_TOLD:
        yield f"The order turns at {len(turns) - _MOST_TURNS_TOLD} more places."


def _turns(line: list[Sample], key: str, one: str, other: str) -> Iterator[str]:
    gaps = [
        (sample, sample.mean(one, "social_cost") - sample.mean(other, "social_cost"))
        for sample in line
        if one in sample.rules and other in sample.rules
    ]
    for (low, before), (high, after) in pairwise(entry for entry in gaps if abs(entry[1]) > entry[0].dust("gap")):
        if before * after < 0:
            values = low.description["values"]
            held = {name: value for name, value in values.items() if name != key}
            below, above = (one, other) if before < 0 else (other, one)
            yield (
                f"The order turns between {plain(key)} = {values[key]:g} and {high.description['values'][key]:g}"
                + (f" ({setting(held)})" if held else "")
                + f": by the means, {names([below])} is cheaper below, and {names([above])} above."
            )


def _alike_but_for(samples: Sequence[Sample], key: str) -> list[list[Sample]]:
    alike: dict[str, list[Sample]] = {}
    for sample in samples:
        others = {name: value for name, value in sample.description["values"].items() if name != key}
        alike.setdefault(json.dumps(others, sort_keys=True), []).append(sample)
    return list(alike.values())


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
    pairs = [(first, other) for first, *rest in _alike_but_for(samples, key) for other in rest]
    return bool(pairs) and all(_same(*pair) for pair in pairs)


def _same(one: Sample, other: Sample) -> bool:
    return one.rules == other.rules and all(
        np.isclose(one.mean(rule, name), other.mean(rule, name), rtol=0, atol=one.dust(name), equal_nan=True)
        for rule in one.rules
        for name in _RESPONSES
    )
