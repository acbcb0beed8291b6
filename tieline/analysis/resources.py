"""What a ranking owes to the resources that its rules may use, and what to the rules."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence

from tieline.analysis.ranks import leaders
from tieline.analysis.samples import Sample
from tieline.analysis.text import listed, names, number

NAMES = {"drrs": "DRRs", "upfcs": "UPFCs"}


def barred(sample: Sample, rule: str) -> list[str] | None:
    """The resources of the case that the rule may not use. None for results that did not record it."""
    return list(sample.description["barred"][rule]) if "barred" in sample.description else None


def of_resources(samples: Sequence[Sample], confidence: float) -> Iterator[str]:
    """Sentences for the finding, if the rules may not all use the same resources."""
    if "barred" not in samples[0].description:
        if len(samples[0].failed) > 1 and any(samples[0].description["counts"][name] for name in NAMES):
            yield "These results do not tell the rules from the resources that each may use; run them again for that."
        return
    unequal = [one for one in samples if len({str(barred(one, rule)) for rule in one.rules}) > 1]
    if not unequal:
        return
    if any(math.isnan(one.mean(rule, "rule_gap")) for one in unequal for rule in one.rules):
        yield "The rules may not use the same resources, and without their own ideals this ranks both together."
    elif len(samples) == 1:
        yield from _of_point(samples[0], confidence)
    elif unequal := [one for one in unequal if leaders(one, "resource_gap")[1]]:
        wins = Counter(rule for one in unequal for rule in leaders(one, "rule_gap")[0])
        least = listed([f"{names([rule])} at {count}" for rule, count in wins.most_common()], most=4)
        yield (
            f"At {len(unequal)} of the points the rules differ in their resources too. Against its own ideal, the least"
            f" is lost by {least}."
        )


def _of_point(sample: Sample, confidence: float) -> Iterator[str]:
    if not leaders(sample, "resource_gap")[1]:
        return
    best, rest = leaders(sample)

    def behind(rule: str, measure: str) -> float:
        return sample.mean(rule, measure) - sample.mean(best[0], measure)

    if rival := next((rule for rule in rest if behind(rule, "resource_gap") > sample.dust("gap")), None):
        extra = [NAMES[name] for name in barred(sample, rival) or () if name not in (barred(sample, best[0]) or ())]
        lead, owed = behind(rival, "social_cost"), behind(rival, "resource_gap")
        share = f"{number(owed)} of its lead" if owed < lead - sample.dust("gap") else "all of its lead"
        yield (
            f"But {names(best[:1])} may use the {listed(extra)} and {names([rival])} may not: the resources, and not"
            f" the rule, account for {share} of {number(lead)}."
        )
    best, rest = leaders(sample, "rule_gap")
    loss = sample.mean(best[0], "rule_gap")
    unclear = [rule for rule in rest if sample.difference(rule, best[0], "rule_gap", confidence).verdict == "unclear"]
    its, loses = ("its own ideal", "loses") if len(best) == 1 else ("their own ideals", "lose")
    amount = "nothing" if abs(loss) <= sample.dust("gap") else f"least: {number(loss)} per hour"
    doubt = f", which cannot be told apart from {names(unclear)}" if unclear else ""
    yield f"Against {its}, {names(best)} {loses} {amount}{doubt}."
    if sample.description["conditions"]["real_time"]["enabled"] and any(
        sample.mean(rule, "drr_called_mwh") for rule in rest
    ):
        yield "An ideal knows what DRRs will deliver, so a rule that calls them cannot reach it."
