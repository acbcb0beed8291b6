"""Whether learners had reached the long run: by what they could still gain, and by how the results still drift."""

import math
from typing import Any

import numpy as np

from tieline.analysis.statistics.intervals import GroupMeans, estimate
from tieline.analysis.statistics.regret import gain_beyond_menus, regret_of, regret_with_foresight, stake_of
from tieline.analysis.statistics.samples import DRIFTING, LATE_BLOCKS, Sample
from tieline.common.arrays import Floats, ratio
from tieline.common.catalog import FIXED_STRATEGIES

COLUMNS = ["point", "rule", "measure", "before", "last", "change", "low", "high", "tolerance", "verdict"]

# Shares of what is at stake: regret is small below the first, and its interval may not reach beyond the second.
_SMALL_REGRET, _WIDEST_REGRET, _LEAST_STAKE_OF_COST = 0.005, 0.02, 0.02
_FEWEST_CONGESTED_HOURS, _FEWEST_HOURS, _FEWEST_ROUNDS = 8, 30, 4  # a round is an hour, or under a plan a day
_TOLERANCE, _MARKUP_TOLERANCE, _STEADY_DEMAND = 0.02, 0.01, 0.005


def learning_kinds(sample: Sample, rule: str) -> set[str]:
    strategies = sample.description["rules"][rule]["strategies"]
    # Format 1 has only the name of the class to go by.
    return {one["kind"] for one in strategies if not one.get("fixed", one["strategy"] in FIXED_STRATEGIES)}


def drift(sample: Sample, rule: str, confidence: float) -> list[dict[str, Any]]:
    """A row for each measure that can be judged. Outcomes follow the seasons, so they need steady demand."""
    demand_before, demand_last = _quarters(sample, rule, "demand_mwh")
    if not (kinds := learning_kinds(sample, rule)) or math.isnan(demand_before + demand_last):
        return []
    measures = ["markup"] if "genco" in kinds else []
    if abs(demand_last - demand_before) <= _STEADY_DEMAND * abs(demand_before):
        measures += [name for name in DRIFTING if name not in ("markup", "demand_mwh")]
    rows = []
    for measure in measures:
        before, last = _quarters(sample, rule, measure)
        if math.isnan(before + last):
            continue
        # A share of a level near zero would make any noise look like drift.
        whole = demand_last if measure == "redispatch_mwh" else _quarters(sample, rule, "social_cost")[1]
        floor = _MARKUP_TOLERANCE if measure == "markup" else abs(whole) / 1000
        tolerance = max(_TOLERANCE * max(abs(before), abs(last)), floor)
        means, hours = _blocks(sample, rule, measure)
        changes = GroupMeans(means[:, 1] - means[:, 0], hours.min(axis=1))
        change = estimate(
            _pooled(changes, axis=1),
            _pooled(changes, axis=0),
            confidence=confidence,
            dust=sample.dust(measure),
        )
        if abs(change.mean) <= tolerance and not change.margin > 2 * tolerance:
            verdict = "settled"
        else:
            verdict = "drifting" if abs(change.mean) > tolerance and change.verdict != "unclear" else "unclear"
        values = (sample.point, rule, measure, before, last, change.mean, change.low, change.high, tolerance, verdict)
        rows.append(dict(zip(COLUMNS, values, strict=True)))
    return rows


def convergence(sample: Sample, rule: str, rows: list[dict[str, Any]], confidence: float) -> str | None:
    """None if nobody learns. Results that stand still show nothing, since random play does that too."""
    if rule not in sample.rules or not learning_kinds(sample, rule):
        return None
    # Each kind is judged alone, or what DISCOs pay would hide what GENCOs could gain.
    verdicts = {_of_kind(sample, rule, kind, confidence) for kind in _kinds_checked(sample, rule)}
    if verdicts == {"settled"} and _could_tell(sample, rule) and not is_exploitable(sample, rule):
        return "settled"
    if any(row["verdict"] == "drifting" for row in rows):
        return "drifting"
    return "unsettled" if "unsettled" in verdicts else "unclear"


def _of_kind(sample: Sample, rule: str, kind: str, confidence: float) -> str:
    runs, stake = sample.played[rule], _stake(sample, rule, kind)
    regret, beyond = regret_of(runs, confidence, kind), gain_beyond_menus(sample.deviations.get(rule), kind, confidence)
    if all(one.value <= _SMALL_REGRET * stake and one.high <= _WIDEST_REGRET * stake for one in (regret, beyond)):
        return "settled"
    # The search knows each hour's rival bids. Where those are mixed, even an equilibrium leaves it a gain.
    is_pure = regret_with_foresight(runs, kind) <= _SMALL_REGRET * stake
    return "unsettled" if np.fmax(regret.low, beyond.value * is_pure) > _SMALL_REGRET * stake else "unclear"


def could_gain_beyond_menus(sample: Sample, rule: str) -> list[str]:
    """The kinds of agent for which the search found a gain that matters."""
    found = {kind: gain_beyond_menus(sample.deviations.get(rule), kind).value for kind in _kinds_checked(sample, rule)}
    return [kind for kind, gain in found.items() if gain > _SMALL_REGRET * _stake(sample, rule, kind)]


def is_exploitable(sample: Sample, rule: str) -> bool:
    """Whether `exploitability`, which covers every agent, matters beside what those who learn have at stake."""
    stake = sum(_stake(sample, rule, kind) for kind in _kinds_checked(sample, rule))
    return bool(stake) and sample.exploitability(rule) > _SMALL_REGRET * stake


def _kinds_checked(sample: Sample, rule: str) -> list[str]:
    return sorted({kind for run in sample.played.get(rule, []) for _, kind in run.players})


def _stake(sample: Sample, rule: str, kind: str) -> float:
    return max(stake_of(sample.played[rule], kind), _LEAST_STAKE_OF_COST * abs(sample.mean(rule, "social_cost")))


def _could_tell(sample: Sample, rule: str) -> bool:
    """A small sample may miss the few hours in which there is something to gain."""
    runs, congested = sample.played[rule], sample.mean(rule, "congested")
    if sample.deviations[rule]["ended_early"].any():
        return False
    searched = len(sample.deviations[rule].groupby(["replication", "hour"])) * runs[0].hours_each
    needed = max(
        _FEWEST_CONGESTED_HOURS / congested if congested else _FEWEST_HOURS, _FEWEST_ROUNDS * runs[0].hours_each
    )
    # The warm-up may cut into each run's first day, which is then not sampled.
    return searched >= min(needed, sample.hours_compared - len(runs) * (runs[0].hours_each - 1))


def _blocks(sample: Sample, rule: str, measure: str) -> tuple[Floats, Floats]:
    """Means and hours, by replication, quarter and block."""
    means, hours = sample.late.of(rule, measure)
    return means.reshape(-1, 2, LATE_BLOCKS), hours.reshape(-1, 2, LATE_BLOCKS)


def _quarters(sample: Sample, rule: str, measure: str) -> list[float]:
    return list(map(float, _pooled(GroupMeans(*_blocks(sample, rule, measure)), axis=(0, 2)).means))


def _pooled(groups: GroupMeans, axis: int | tuple[int, ...]) -> GroupMeans:
    hours = groups.hours.sum(axis=axis)
    return GroupMeans(ratio(np.nansum(groups.means * groups.hours, axis=axis), hours, np.nan), hours)
