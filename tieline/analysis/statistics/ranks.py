"""The order of the rules at one point."""

from tieline.analysis.statistics.samples import Sample


def ranking(sample: Sample, measure: str = "social_cost") -> dict[str, int]:
    """Lowest first. Rules that differ only by solver dust share a rank, in the experiment's order."""
    cost, dust = {rule: sample.mean(rule, measure) for rule in sample.rules}, sample.dust(measure)
    rank = {rule: 1 + sum(other < own - dust for other in cost.values()) for rule, own in cost.items()}
    return dict(sorted(rank.items(), key=lambda entry: entry[1]))


def leaders(sample: Sample, measure: str = "social_cost") -> tuple[list[str], list[str]]:
    """Those that share the first rank, and the rest in order."""
    rank = ranking(sample, measure)
    return [rule for rule in rank if rank[rule] == 1], [rule for rule in rank if rank[rule] > 1]
