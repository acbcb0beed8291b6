"""What forecast errors cost and what each design adds, and why designs tie."""

import math
from collections.abc import Iterator, Sequence

from tieline.analysis.statistics.ranks import leaders
from tieline.analysis.statistics.samples import Sample
from tieline.analysis.text import listed, names, number


def of_designs(samples: Sequence[Sample]) -> Iterator[str]:
    """Sentences for the finding."""
    for check in (_free_moves, _forecast_errors):
        for sample in samples if check is _free_moves else samples[-1:]:
            if text := check(sample):
                yield text if len(samples) == 1 else f"At {sample.label}: {text}"
                break


def _forecast_errors(sample: Sample) -> str:
    if not sample.on_forecasts or math.isnan(cost := sample.mean(sample.rules[0], "forecast_cost")):
        return ""
    added = {rule: sample.mean(rule, "design_gap") for rule in sample.rules}
    parts = [
        f"{names([rule])} {'adds' if gap > 0 else 'saves'} {number(abs(gap))}"
        for rule, gap in added.items()
        if abs(gap) > sample.dust("gap")
    ]
    planned = sample.description["conditions"]["commitment"]["enabled"] or sample.description["counts"]["storage"]
    what = "Forecast errors and planning by the day" if planned else "Forecast errors"
    rest = f"By its design, {listed(parts, most=6)}." if parts else "No rule's design adds to that."
    return f"{what} cost {number(cost)} per hour even under honest nodal pricing. {rest}"


def _free_moves(sample: Sample) -> str:
    """A pool that can undo its schedule for nothing ends where nodal pricing does."""
    description, (tied, _) = sample.description, leaders(sample)
    late = {rule for rule in tied if description["rules"][rule].get("relief_stage") == "real-time"}
    nodal = {rule for rule in tied if rule in description.get("nodal", ())} - late
    pools = [rule for rule in tied if rule not in nodal and sample.mean(rule, "congested") > 0]
    if not nodal or not pools:
        return ""
    if late & set(pools) and description["late_moves_are_free"]:
        return (
            f"{names(tied)} tie because every unit can move late without limit or cost. Give units a balancing_cost"
            " or a balancing_mw to tell them apart."
        )
    if ahead := [rule for rule in pools if rule not in late]:
        return (
            f"{names(ahead)} can undo the pool's schedule for free before any order is given, and so"
            f' {"ties" if len(ahead) == 1 else "tie"} with nodal pricing. With relief_stage = "real-time" it could not.'
        )
    return ""
