"""What a ranking owes to the resources that its rules may use, and what to the rules."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence

from tieline.analysis.statistics.ranks import leaders
from tieline.analysis.statistics.samples import Sample
from tieline.analysis.text import listed, names, number

NAMES = {"drrs": "DRRs", "upfcs": "UPFCs"}
USE = {"drrs": "drr_delivered_mwh", "upfcs": "upfc_mwh"}
ASKED = USE | {"drrs": "drr_called_mwh"}
_NOTABLE_SHARE_OF_GAP = 0.1


def barred(sample: Sample, rule: str) -> list[str] | None:
    """The resources of the case that the rule may not use, or as a plug-in never did. None if it was not recorded."""
    if "barred" not in sample.description:
        return None
    undeclared = sample.description.get("undeclared", {}).get(rule, ())
    return sorted(
        [*sample.description["barred"][rule], *(one for one in undeclared if not sample.mean(rule, ASKED[one]))]
    )


def _unequal(samples: Sequence[Sample]) -> list[Sample]:
    """The points at which the rules may not all use the same resources, if that can have mattered."""
    unequal = [one for one in samples if len({str(barred(one, rule)) for rule in one.rules}) > 1]
    return unequal if any(one.ever_congested for one in unequal) else []


def _has_gaps(samples: Sequence[Sample]) -> bool:
    return not any(math.isnan(one.mean(rule, "rule_gap")) for one in samples for rule in one.rules)


def of_resources(samples: Sequence[Sample]) -> Iterator[str]:
    """Sentences for the finding, on how much of a lead is due to resources that another rule may not use."""
    if "barred" not in samples[0].description:
        if len(samples[0].all_rules) > 1 and any(samples[0].description["counts"][name] for name in NAMES):
            yield "These results do not tell the rules from the resources that each may use; run them again for that."
    elif not (unequal := _unequal(samples)):
        return
    elif not _has_gaps(unequal):
        yield "The rules may not use the same resources, so this ranking mixes their merits with those resources'."
    elif len(samples) == 1:
        yield from _of_lead(samples[0])
    else:
        yield "The rules may not use the same resources, so a lead need not be the rule's."
    if len(samples) == 1:
        yield from _of_free_upfcs(samples[0])


def of_own_ideals(samples: Sequence[Sample], confidence: float) -> Iterator[str]:
    """Sentences for the finding, on which rule makes most of the resources that it has."""
    if not (unequal := _unequal(samples)) or not _has_gaps(unequal):
        return
    if len(samples) == 1:
        yield from _of_rule_gaps(samples[0], confidence)
    else:
        wins = Counter(rule for one in unequal for rule in leaders(one, "rule_gap")[0])
        least = listed([f"{names([rule])} at {count}" for rule, count in wins.most_common()], most=4)
        yield f"The rule that comes nearest to its own ideal is {least} of the points."
    if any(one.mean(rule, "late_cost") > 0 for one in unequal for rule in one.rules):
        yield "An ideal knows what DRRs will deliver, so a rule that calls them cannot reach it."


def of_uncongested(samples: Sequence[Sample]) -> Iterator[str]:
    """Sentences for the finding, if much of a gap would be there with no congestion to manage."""
    for sample in samples:
        if sentence := _of_uncongested(sample):
            yield sentence if len(samples) == 1 else f"At {sample.label}: {sentence}"
            return


def _of_uncongested(sample: Sample) -> str:
    dust = sample.dust("gap")
    own = {rule: sample.mean(rule, "uncongested_gap") for rule in sample.rules}
    own = {rule: gap for rule, gap in own.items() if gap > max(dust, _NOTABLE_SHARE_OF_GAP * sample.mean(rule, "gap"))}
    causes = "bids, contracts, losses or the plan"
    if sample.ever_congested:
        if not own:
            return ""
        rule = max(own, key=own.__getitem__)
        return (
            f"Of the gap of {names([rule])}, {number(own[rule])} per hour arises without congestion, so it comes from"
            f" {causes} and not from congestion management."
        )
    as_energy = max(sample.mean(rule, "resource_gap") for rule in sample.rules)
    parts = [f"{number(as_energy)} per hour is what the DRRs would be worth as energy"] if as_energy > dust else []
    parts += [f"up to {number(max(own.values()))} per hour comes from {causes}"] if own else []
    return f"None of the gap is due to congestion management: {listed(parts)}." if parts else ""


def _of_lead(sample: Sample) -> Iterator[str]:
    best, rest = leaders(sample)
    used = [name for name, measure in USE.items() if sample.mean(best[0], measure) > 0]
    for rival in rest:
        if extra := [NAMES[name] for name in used if name in (barred(sample, rival) or ())]:
            worth = sample.mean(rival, "resource_gap") - sample.mean(best[0], "resource_gap")
            share = "so give both the same resources before crediting the rule"
            if worth > sample.dust("gap"):
                share = f"so it would lead by {number(worth)} even if both were perfect"
            yield f"{names(best[:1])} uses the {listed(extra)} and {names([rival])} may not, {share}."
            return


def _of_free_upfcs(sample: Sample) -> Iterator[str]:
    best = leaders(sample)[0][0]
    without = [sample.mean(rule, "social_cost") for rule in sample.rules if sample.mean(rule, "upfc_mwh") == 0]
    if without and (saving := min(without) - sample.mean(best, "social_cost")) > sample.dust("gap"):
        yield f"The UPFCs are free here, and break even at {number(saving)} per hour."


def _of_rule_gaps(sample: Sample, confidence: float) -> Iterator[str]:
    if not leaders(sample, "resource_gap")[1]:
        return
    best, rest = leaders(sample, "rule_gap")
    loss = sample.mean(best[0], "rule_gap")
    unclear = [rule for rule in rest if sample.difference(rule, best[0], "rule_gap", confidence).verdict == "unclear"]
    its, loses = ("its own ideal", "loses") if len(best) == 1 else ("their own ideals", "lose")
    amount = "nothing" if abs(loss) <= sample.dust("gap") else f"least: {number(loss)} per hour"
    doubt = f", and {names(unclear)} may do as well" if unclear else ""
    yield f"Against {its}, {names(best)} {loses} {amount}{doubt}."
