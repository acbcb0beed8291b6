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


def of_resources(samples: Sequence[Sample], confidence: float) -> Iterator[str]:
    """Sentences for the finding, if the rules may not all use the same resources."""
    if "barred" not in samples[0].description:
        if len(samples[0].all_rules) > 1 and any(samples[0].description["counts"][name] for name in NAMES):
            yield "These results do not tell the rules from the resources that each may use; run them again for that."
        return
    unequal = [one for one in samples if len({str(barred(one, rule)) for rule in one.rules}) > 1]
    if not any(one.ever_congested for one in unequal):
        return
    if any(math.isnan(one.mean(rule, "rule_gap")) for one in unequal for rule in one.rules):
        yield "The rules may not use the same resources, so this ranking mixes their merits with those resources'."
    elif len(samples) == 1:
        yield from _of_point(samples[0], confidence)
    else:
        wins = Counter(rule for one in unequal for rule in leaders(one, "rule_gap")[0])
        least = listed([f"{names([rule])} at {count}" for rule, count in wins.most_common()], most=4)
        yield (
            "The rules may not use the same resources, so a lead need not be the rule's. The rule that comes nearest"
            f" to its own ideal is {least} of the points."
        )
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


def _of_point(sample: Sample, confidence: float) -> Iterator[str]:
    best, rest = leaders(sample)
    used = [name for name, measure in USE.items() if sample.mean(best[0], measure) > 0]
    for rival in rest:
        if extra := [NAMES[name] for name in used if name in (barred(sample, rival) or ())]:
            lead, worth = (
                sample.mean(rival, name) - sample.mean(best[0], name) for name in ("social_cost", "resource_gap")
            )
            share = "so give both the same resources before crediting the rule"
            if worth > sample.dust("gap"):
                share = (
                    f"and the resources alone account for {number(worth)} per hour, against a lead of {number(lead)}"
                )
            yield f"Note that {names(best[:1])} uses the {listed(extra)} and {names([rival])} may not, {share}."
            break
    if not leaders(sample, "resource_gap")[1]:
        return
    best, rest = leaders(sample, "rule_gap")
    loss = sample.mean(best[0], "rule_gap")
    unclear = [rule for rule in rest if sample.difference(rule, best[0], "rule_gap", confidence).verdict == "unclear"]
    its, loses = ("its own ideal", "loses") if len(best) == 1 else ("their own ideals", "lose")
    amount = "nothing" if abs(loss) <= sample.dust("gap") else f"least: {number(loss)} per hour"
    doubt = f", and {names(unclear)} may do as well" if unclear else ""
    yield f"Against {its}, {names(best)} {loses} {amount}{doubt}."
