"""A comparison in plain words: which rule costs least, who gains and loses, and how sure that is."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import pandas as pd

from tieline.analysis.finding.designs import of_designs
from tieline.analysis.finding.doubts import doubts
from tieline.analysis.finding.drivers import of_marginal_losses, of_period
from tieline.analysis.finding.resources import of_own_ideals, of_resources, of_uncongested
from tieline.analysis.finding.sweep import of_best_points, of_order
from tieline.analysis.finding.winners import of_winners
from tieline.analysis.statistics.ranks import leaders
from tieline.analysis.statistics.samples import Sample
from tieline.analysis.text import listed, names, number, percent, setting
from tieline.results.migration import predates_planning

LABELS = "Which rule costs least", "Who gains and loses", "How sure that is"
_BY_POINT = "The points meet the same draws, so their differences are paired."


class Finding(NamedTuple):
    """Each is three labelled paragraphs. The short one leaves out what only splits the costs further."""

    whole: str
    short: str


def finding(
    samples: Sequence[Sample],
    confidence: float,
    manifest: dict[str, Any],
    converged: dict[tuple[int, str], str | None],
    gains: pd.DataFrame,
) -> Finding:
    usable = [sample for sample in samples if sample.rules]
    if not usable:
        text = "Nothing can be compared: no hour after the warm-up is solved under all the rules that solved any."
        return Finding(text, text)
    last = usable[-1]

    def at_last(sentences: Iterator[str]) -> list[str]:
        """In a sweep, the details are those of its last point."""
        told = " ".join(sentences)
        return [f"At {last.label}: {told}" if len(samples) > 1 else told] if told else []

    lead, trust = _of_point(last, confidence) if len(samples) == 1 else _of_sweep(samples, confidence)
    cost = [
        lead,
        *of_order(usable, confidence),
        *of_designs(usable),
        *of_resources(usable),
        *at_last(of_marginal_losses(last)),
    ]
    more = [*of_own_ideals(usable, confidence), *of_uncongested(usable), *of_best_points(usable, confidence)]
    if len(last.all_rules) == 1:  # there are no rules to compare, so these are the answer
        cost, more = cost + more, []
    who = list(of_winners(usable, gains, swept=len(samples) > 1))
    sure = [trust, *doubts(usable, converged), *of_period(last), *_of_coverage(samples, manifest)]
    return Finding(_labelled(cost + more, who, sure), _labelled(cost, who, sure))


def _labelled(*parts: list[str]) -> str:
    return "\n\n".join(f"{label}: {' '.join(filter(None, part))}" for label, part in zip(LABELS, parts, strict=True))


def _of_coverage(samples: Sequence[Sample], manifest: dict[str, Any]) -> Iterator[str]:
    if predates_planning(manifest):
        yield "These results hold hours from before a correction, so run them again."
    if not manifest["complete"]:
        yield "The results are incomplete."
    elif any(any(sample.failed.values()) for sample in samples):
        yield "Hours that a rule failed to solve are left out."


def _level(sample: Sample, rule: str) -> str:
    cost, gap, ideal = (sample.mean(rule, name) for name in ("social_cost", "gap", sample.benchmark))
    name = "the ideal" if sample.benchmark == "ideal_cost" else "the best with hindsight"
    text = f"{number(cost)} per hour"
    if math.isnan(gap):
        return text
    if abs(gap) <= sample.dust("gap"):
        return f"{text}, equal to {name}"
    size = percent(abs(gap) / ideal) if ideal > sample.dust("gap") else number(abs(gap))
    return f"{text}, {size} {'above' if gap > 0 else 'below'} {name}"


def _of_point(sample: Sample, confidence: float) -> tuple[str, str]:
    """The ranking, and how far it can be trusted."""
    best, rest = leaders(sample)
    level, sure = _level(sample, best[0]), f"{100 * confidence:g}% confidence"
    if len(sample.rules) == 1:
        cost = sample.level(best[0], "social_cost", confidence)
        trust = f"The cost is from {number(cost.low)} to {number(cost.high)}, with {sure}."
        return f"{names(best)} has a social cost of {level}.", trust if cost.margin > 0 else "The cost has no interval."
    if not rest:
        return (
            f"{names(best)} have the same social cost: {level}.",
            "Their costs agree to within rounding, so the tie is certain for these hours.",
        )

    behind = {rule: sample.difference(rule, best[0], "social_cost", confidence) for rule in rest}
    step = behind[rest[0]]
    lead = f"{names(best)} {'has' if len(best) == 1 else 'share'} the lowest social cost: {level}."
    lead += f" The next, {names(rest[:1])}, costs {number(step.mean)} more."
    if unclear := [rule for rule in rest if behind[rule].verdict == "unclear"]:
        clear = [rule for rule in rest if behind[rule].verdict == "higher"]
        others = "; the rest cost more" if clear and len(clear) + len(unclear) == len(rest) else ""
        return lead, f"At {sure}, {names(best)} cannot be told apart from {names(unclear)}{others}."
    if untested := [rule for rule in rest if behind[rule].verdict != "higher"]:
        steady = behind[untested[0]].method == "constant"
        why = "nothing varies between replications or days" if steady else "the run is too short"
        whose = "" if untested == rest else f" for {names(untested)}"
        return lead, f"There is no interval{whose}, since {why}: the order holds for these hours only."
    return lead, f"The lead is from {number(step.low)} to {number(step.high)}, with {sure}."


def _of_sweep(samples: Sequence[Sample], confidence: float) -> tuple[str, str]:
    usable, count = [sample for sample in samples if sample.rules], len(samples)
    if len(samples[0].all_rules) == 1:
        rule = usable[0].rules[0]
        low, high = (pick(usable, key=lambda sample: sample.mean(rule, "social_cost")) for pick in (min, max))
        if high.mean(rule, "social_cost") - low.mean(rule, "social_cost") <= low.dust("social_cost"):
            return f"At all {count} points, {names([rule])} has a social cost of {_level(low, rule)}.", _BY_POINT
        ends = [
            f"{number(one.mean(rule, 'social_cost'))} ({setting(one.description['values'])})" for one in (low, high)
        ]
        return (
            f"Over {count} points, the social cost per hour of {names([rule])} runs from {ends[0]} to {ends[1]}.",
            _BY_POINT,
        )

    wins, tied, unclear, untested = Counter[str](), 0, 0, 0
    for sample in usable:
        best, rest = leaders(sample)
        verdicts = {sample.difference(rule, best[0], "social_cost", confidence).verdict for rule in rest}
        if len(best) > 1:
            tied += 1
            continue
        wins[best[0]] += 1
        unclear += "unclear" in verdicts
        untested += "unclear" not in verdicts and verdicts != {"higher"}
    parts = [f"{names([rule])} has the lowest social cost at {won} of them" for rule, won in wins.most_common(1)]
    parts += [f"{names([rule])} at {won}" for rule, won in wins.most_common()[1:]]
    parts += [f"the cheapest rules cost the same at {tied}"] if tied else []
    parts += [f"nothing can be compared at {count - len(usable)}"] if len(usable) < count else []
    doubts = [f"the leader cannot be told apart from another rule at {unclear} of them"] if unclear else []
    doubts += [f"the lead has no interval at {untested} of them"] if untested else []
    sure = f"{100 * confidence:g}% confidence"
    trust = f"Each lead holds with {sure}." if wins else "The ties hold throughout these runs."
    return (
        f"The sweep has {count} points: {listed(parts, most=99)}.",
        f"With {sure}, {listed(doubts)}." if doubts else trust,
    )
