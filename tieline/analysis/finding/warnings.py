"""What to know before trusting a comparison, the gravest first."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from tieline.analysis.statistics.convergence import could_gain_beyond_menus, is_exploitable, learning_kinds
from tieline.analysis.statistics.intervals import MIN_BLOCKS, MIN_HOURS, block_count
from tieline.analysis.statistics.ranks import leaders
from tieline.analysis.statistics.samples import Sample, like_for_like
from tieline.analysis.text import listed, names
from tieline.common.thresholds import FEW_DRAWS
from tieline.results.migration import BEGUN_BEFORE_1_2, SPANS_CORRECTION, first_format, predates_planning

_NOTABLE_SHARE_OF_COST = 0.01
_FEW_REPLICATIONS = 5


def warnings_of(
    samples: Sequence[Sample],
    manifest: dict[str, Any],
    baseline: str,
    confidence: float,
    converged: dict[tuple[int, str], str | None],
) -> list[str]:
    """A warning that holds at only some points of a sweep names them."""
    places: dict[str, list[Sample]] = {}
    checks = (
        partial(_of_learning, converged=converged),
        _of_costs,
        partial(_of_intervals, confidence=confidence),
        _of_benchmarks,
    )
    found = [(sample, text) for sample in samples for text in _of_coverage(sample, baseline)]
    found += [(sample, text) for check in checks for sample in samples if sample.rules for text in check(sample)]
    for sample, text in found:
        places.setdefault(text, []).append(sample)
    warnings = []
    if not manifest["complete"]:
        why = f"{len(manifest['failures'])} run(s) failed" if manifest["failures"] else "the run has not finished"
        warnings.append(f"The results are incomplete: {why}. Running the experiment again resumes it.")
    if predates_planning(manifest):
        warnings.append(SPANS_CORRECTION)
    elif first_format(manifest) < 3:
        warnings.append(BEGUN_BEFORE_1_2)
    for text, where in places.items():
        at = listed([sample.label for sample in where], most=3)
        warnings.append(text if len(where) == len(samples) else f"At {at}: {text}")
    if not like_for_like(samples):
        warnings.append("The points differ in their case or in the hours solved, so their costs are not like for like.")
    return warnings


def _of_coverage(sample: Sample, baseline: str) -> Iterator[str]:
    expected = len(sample.counted) * sample.replications
    if failed := [f"{count:,} under {names([rule])}" for rule, count in sample.failed.items() if count]:
        yield f"Hours failed to solve: {listed(failed)}. They are often the hardest; `status` in `hours` marks them."
    if empty := [rule for rule in sample.all_rules if sample.stored[rule] == sample.failed[rule]]:
        yield f"No solved hour is stored under {names(empty)}, which cannot be ranked."
    if sample.hours_compared < expected:
        yield f"Rules are compared on the {sample.hours_compared:,} of {expected:,} hours that all of them solved."
    if sample.rules and baseline not in sample.rules:
        yield f"{names(sample.rules[:1])} stands in for the baseline."


def _of_intervals(sample: Sample, confidence: float) -> Iterator[str]:
    costs = [sample.by_replication.of(rule, "social_cost").filled().means for rule in sample.rules]
    count, blocks = len(costs[0]), block_count(len(sample.counted))
    fixed = [rule for rule, one in zip(sample.rules, costs, strict=True) if np.ptp(one) <= sample.dust("social_cost")]
    by_time = [sample.by_block.of(rule, "social_cost").filled().means for rule in fixed]
    if any(len(means) < MIN_BLOCKS for means in by_time):
        then = f"An interval from one run needs {MIN_HOURS} hours after the warm-up, so there is none."
    elif all(np.ptp(means) <= sample.dust("social_cost") for means in by_time):
        then = "Nothing varies from day to day either, so there is no interval."
    else:
        then = f"Intervals come from {blocks} blocks of days, and show how results vary over time."
    if rare := sample.description.get("rare_events", {}).get("outages"):
        yield (
            f"To draw every outage about {FEW_DRAWS} times takes {math.ceil(FEW_DRAWS / rare['times']):,} times the"
            " replications. Or study the outage that matters by scheduling it."
        )
    if count == 1:
        yield f"There is one replication. {then}"
    elif fixed == sample.rules:
        yield (
            f"The replications have the same costs: no random input affects them, so they count as one run. {then}"
            " Set uncertainty.load_sd to make them differ."
        )
    elif len(fixed) > 1:
        yield f"No random input affects the costs of {names(fixed)}, so for these the replications count as one run."
    elif count <= _FEW_REPLICATIONS:
        best, rest = leaders(sample)
        if any(sample.difference(rule, best[0], "social_cost", confidence).verdict == "unclear" for rule in rest):
            yield f"With {count} replications, intervals are wide. Raise `replications`: only the new ones are run."


def _of_costs(sample: Sample) -> Iterator[str]:
    def notable(measure: str, price: float) -> list[str]:
        return [
            rule
            for rule in sample.rules
            if sample.mean(rule, measure) > sample.dust(measure)
            and sample.mean(rule, measure) * price > _NOTABLE_SHARE_OF_COST * abs(sample.mean(rule, "social_cost"))
        ]

    if shedding := notable("shed_mwh", max(sample.description["voll"], default=0)):
        yield f"Load is shed under {_which(sample, shedding)}, so the costs depend on the value of lost load."
    if penalised := notable("penalty_cost", 1):
        yield f"Overload or spill is left under {_which(sample, penalised)}, so the costs depend on the penalties."


def _of_benchmarks(sample: Sample) -> Iterator[str]:
    conditions = sample.description["conditions"]
    if not conditions["ideal"]:
        return
    if missing := sample.hours_compared - int(sample.by_replication.of(sample.rules[0], "gap").hours.sum()):
        yield f"The ideal failed to solve in {missing:,} hours, which the gap leaves out."
    if conditions["physics"] == "ac":
        yield "The ideal is solved under DC physics. Under AC it is no bound, and the gap includes the cost of losses."
    elif sample.benchmark == "hindsight_cost":
        yield (
            "The gap is measured from the least cost of the whole run, with hindsight, every resource and no reserve. "
            "That is a lower bound on the total cost. Single hours may cost less."
        )
    elif sample.follows_a_plan:
        yield "The ideal takes each hour alone. With commitment or storage it is a loose bound that no rule may reach."


def _which(sample: Sample, rules: list[str]) -> str:
    return "every rule" if len(rules) == len(sample.all_rules) > 1 else names(rules)


def _of_learning(sample: Sample, converged: dict[tuple[int, str], str | None]) -> Iterator[str]:
    def having(verdict: str) -> list[str]:
        return [rule for rule in sample.rules if converged[sample.point, rule] == verdict]

    if drifting := having("drifting"):
        yield f"Results under {names(drifting)} were still changing at the end: this is not yet the long run."
    gainful = [rule for rule in sample.rules if could_gain_beyond_menus(sample, rule)]
    if unclear := [rule for rule in having("unclear") if rule not in gainful and not is_exploitable(sample, rule)]:
        yield f"It is unclear whether learning had settled under {names(unclear)}. Raise regret_hours to tell."
    if unsettled := having("unsettled"):
        yield f"Under {names(unsettled)} agents could still gain by other bids: this is not yet the long run."
    if fixed := [rule for rule in gainful if not _grows_menus(sample, rule)]:
        yield f"Under {names(fixed)}, bids that are not on the menus would pay. `no-regret` with grow_menu finds them."
    if mixed := [rule for rule in having("unclear") if rule in gainful and _grows_menus(sample, rule)]:
        yield (
            f"Under {names(mixed)} the best bid changes with each hour's demand or with rivals who mix their bids, so"
            " no equilibrium is certain. `regret` says what a bidder without foresight could gain."
        )
    if sample.counted == sample.hours and any(learning_kinds(sample, rule) for rule in sample.rules):
        yield "The means include the hours in which agents were still learning. Set warm_up_hours to leave them out."


def _grows_menus(sample: Sample, rule: str) -> bool:
    return any(one["options"].get("grow_menu") for one in sample.description["rules"][rule]["strategies"])
