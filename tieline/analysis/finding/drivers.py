"""What in the experiment drives its answer: marginal losses, and the hours that it covers."""

from collections.abc import Iterator

from tieline.analysis.statistics.ranks import leaders
from tieline.analysis.statistics.samples import Sample
from tieline.analysis.text import names, number

_NOTABLE_SHARE_OF_LEAD, _UNUSUAL_DEMAND = 0.25, 0.05


def of_marginal_losses(sample: Sample) -> Iterator[str]:
    nodal, (best, rest) = sample.description.get("nodal", ()), leaders(sample)
    if best[0] in nodal and (pools := [rule for rule in rest if rule not in nodal]):
        lead, spared_mwh = (
            sample.mean(pools[0], one) - sample.mean(best[0], one) for one in ("social_cost", "loss_mwh")
        )
        if (worth := spared_mwh * sample.mean(best[0], "mean_price")) > _NOTABLE_SHARE_OF_LEAD * lead:
            yield (
                f"Only {names(best[:1])} weighs marginal losses. It loses {number(spared_mwh)} MWh an hour less than"
                f" {names(pools[:1])}, which is worth about {number(worth)} against a lead of {number(lead)}, so do not"
                " put that lead down to congestion."
            )


def of_period(sample: Sample) -> Iterator[str]:
    level = sample.description.get("demand_against_mean")
    if level is not None and abs(level - 1) > _UNUSUAL_DEMAND:
        when, side = ("a peak", "above") if level > 1 else ("a quiet period", "below")
        yield (
            f"The run covers only {when}: {len(sample.counted):,} hours with demand {100 * abs(level - 1):.0f}% {side}"
            " the case's mean. Do not scale it up to a year."
        )
