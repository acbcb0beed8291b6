"""The reasons not to believe a ranking, each as a sentence of the finding."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial

import numpy as np

from tieline.analysis.finding.equilibrium import of_equilibrium, of_menus, of_unbounded_prices
from tieline.analysis.finding.resources import barred
from tieline.analysis.statistics.ranks import leaders
from tieline.analysis.statistics.samples import Sample
from tieline.analysis.text import listed, names, number
from tieline.common.display import plain

_LEANING_SHARE_OF_MOVES, _LEANING_SHARE_OF_DEMAND = 0.1, 0.0005
_FEW_CONGESTED_HOURS, _FEW_SHEDDING_HOURS, _SMALL_SHARE = 30, 10, 0.25
_FAR_SHARE_OF_RELIEF, _FAR_SHARE_OF_COST = 0.1, 0.001


def doubts(samples: Sequence[Sample], converged: Mapping[tuple[int, str], str | None]) -> Iterator[str]:
    """A doubt that holds at only some points of a sweep says at how many."""
    checks: tuple[Callable[[Sample], Iterator[str]], ...]
    checks = _congestion, _rare_events, _shedding, _mip_gap, _heuristics, _idle_resources, _last_resort, _stored_energy
    of_learning = partial(of_equilibrium, converged), of_unbounded_prices, of_menus, _audit
    for check in (_final_levels, *checks, _short_zones, _zonal_plan, *of_learning):
        found = {sample: text for sample in samples if (text := " ".join(check(sample)))}
        for first, text in list(found.items())[:1]:
            at = first.label
            if len(found) == len(samples) and len(set(found.values())) == 1:
                yield text
            else:
                yield f"At {at}: {text}" if len(found) == 1 else f"At {len(found)} points, such as {at}: {text}"


def leans_on_last_resort(sample: Sample, rule: str) -> bool:
    ordered_mwh = sample.mean(rule, "last_resort_mwh")
    own_mwh = sum(sample.mean(rule, name) for name in ("redispatch_mwh", "drr_delivered_mwh"))
    return ordered_mwh > max(
        _LEANING_SHARE_OF_MOVES * (ordered_mwh + own_mwh),
        _LEANING_SHARE_OF_DEMAND * sample.mean(rule, "demand_mwh"),
        sample.dust("last_resort_mwh"),
    )


def _hours(sample: Sample, rule: str, measure: str) -> int:
    """Replications that nothing random reaches repeat the same hours."""
    costs = sample.by_replication.of(rule, "social_cost").filled().means
    copies = len(costs) if np.ptp(costs) <= sample.dust("social_cost") else 1
    return round(sample.mean(rule, measure) * sample.hours_compared / copies)


def _congestion(sample: Sample) -> Iterator[str]:
    # A plan can relieve a line before the pool would overload it.
    if any(abs(sample.mean(rule, "congestion_rent")) > sample.dust("gap") for rule in sample.rules) and not any(
        sample.mean(rule, "congested") for rule in sample.rules
    ):
        return
    count, share = (max(of(sample, rule, "congested") for rule in sample.rules) for of in (_hours, Sample.mean))
    if not count:
        yield "The pool overloaded no line, so these hours do not test congestion management; try a lower rating_scale."
    elif count < _FEW_CONGESTED_HOURS and share < _SMALL_SHARE:
        yield f"Only {count:.0f} {'hour was' if count == 1 else 'hours were'} congested, which is too few to judge by."


def _rare_events(sample: Sample) -> Iterator[str]:
    if "rare_events" not in sample.description:
        if sample.description["conditions"]["outages"]["random"]:
            yield "Random outages may be too rare for this run, and the intervals can then miss their cost."
        return
    rare = sample.description["rare_events"]
    if outages := rare.get("outages"):
        others = f", and {outages['count'] - 1} more are rare too" if outages["count"] > 1 else ""
        yield (
            f"Outages are too rare for this run: '{plain(outages['rarest'])}' is expected to fail"
            f" {number(outages['times'])} times in all{others}. The intervals can miss their cost, so do not trust the"
            " order."
        )
    if (poor := rare.get("deliveries")) and any(sample.mean(rule, "drr_called_mwh") for rule in sample.rules):
        yield (
            f"This run is too short to sample poor deliveries: '{plain(poor['rarest'])}' is expected to fall below"
            f" half of its mean {number(poor['times'])} times in all. Hedges may be paid for and never be needed."
        )


def _shedding(sample: Sample) -> Iterator[str]:
    best, rest = leaders(sample)
    voll = max(sample.description["voll"], default=0)
    for rule in rest:
        lead, shed_mwh = (sample.mean(rule, name) - sample.mean(best[0], name) for name in ("social_cost", "shed_mwh"))
        count = max(_hours(sample, one, "shed_hours") for one in (rule, best[0]))
        if 0 < count < min(_FEW_SHEDDING_HOURS, _SMALL_SHARE * len(sample.counted)) and abs(shed_mwh) * voll > lead / 2:
            yield f"The lead over {names([rule])} turns on load shed in only {count} hour{'s' * (count > 1)}."
            return


def _mip_gap(sample: Sample) -> Iterator[str]:
    commitment, (best, rest) = sample.description["conditions"]["commitment"], leaders(sample)
    cost = sample.mean(best[0], "social_cost")
    close = [rule for rule in rest if sample.mean(rule, "social_cost") - cost <= commitment["mip_gap"] * abs(cost)]
    if commitment["enabled"] and close:
        yield (
            f"The lead over {names(close)} is within the MIP gap of {100 * commitment['mip_gap']:g}%, so it may come"
            " from where the solver stopped."
        )


def _heuristics(sample: Sample) -> Iterator[str]:
    """Each is held against the cheapest other rule with its resources, or else against its own ideal."""
    for rule in sample.rules:
        options, cost = sample.description["rules"][rule], sample.mean(rule, "social_cost")
        if "minimal-path" in options["mechanism"] or ("de" in options["mechanism"] and options["search"] != "exact"):
            peers = [one for one in sample.rules if one != rule and barred(sample, one) == barred(sample, rule)]
            gaps = (cost - sample.mean(one, "social_cost") for one in peers)
            lost = max(gaps, default=sample.mean(rule, "rule_gap") - sample.mean(rule, "uncongested_gap"))
            relief = abs(sample.mean(rule, "relief_cost"))
            if lost > max(_FAR_SHARE_OF_RELIEF * relief, _FAR_SHARE_OF_COST * abs(cost)):
                yield (
                    f"{names([rule])} is a heuristic that ends {number(lost)} per hour above what its resources allow,"
                    " so its rank may reflect its search and not the rule."
                )


def _idle_resources(sample: Sample) -> Iterator[str]:
    counts, idle = sample.description["counts"], []
    for table, measures, name in (
        ("drrs", ["drr_called_mwh"], "the DRRs"),
        ("upfcs", ["upfc_mwh"], "the UPFCs"),
        ("storage", ["discharged_mwh", "charged_mwh"], "the storage"),
    ):
        allowed = [rule for rule in sample.rules if (own := barred(sample, rule)) is not None and table not in own]
        rules = [rule for rule in allowed if all(sample.mean(rule, measure) == 0 for measure in measures)]
        if counts[table] and rules:
            idle.append(f"{names(rules)} never used {name}")
    if idle:
        yield f"{listed(idle)}, so this says nothing about their worth."


def _last_resort(sample: Sample) -> Iterator[str]:
    if leaning := [rule for rule in sample.rules if leans_on_last_resort(sample, rule)]:
        verb, its = ("leans", "its") if len(leaning) == 1 else ("lean", "their")
        yield (
            f"{names(leaning)} {verb} on the last resort, so {its} cost partly reflects the ISO's emergency action"
            " and not the rule."
        )


def _short_zones(sample: Sample) -> Iterator[str]:
    zonal = [rule for rule in sample.rules if rule in sample.description.get("zonal", ())]
    short = [
        rule
        for rule in zonal
        if sample.mean(rule, "pool_shed_mwh") - sample.mean(rule, "shed_mwh") > sample.dust("demand_mwh")
    ]
    if short:
        yield (
            f"Under {names(short)} the limits on trade left a zone short of power that the grid could bring, so its"
            " price rose to the value of lost load. That weighs on the bill; check the limits and margins."
        )


def _zonal_plan(sample: Sample) -> Iterator[str]:
    zonal, rules = sample.description.get("zonal", ()), sample.description["rules"]
    behind = [rule for rule in leaders(sample)[1] if rule in zonal and rules[rule].get("relief_stage") != "real-time"]
    if behind and sample.follows_a_plan:
        yield (
            f"Under {names(behind)}, the plan for commitment and storage keeps to the limits on trade even where relief"
            " could go beyond them, which may be why it costs more."
        )


def _final_levels(sample: Sample) -> Iterator[str]:
    short: dict[str, list[str]] = {}
    for rule in sample.rules:
        if (mwh := sample.mean(rule, "final_shortfall_mwh") * sample.hours_compared / sample.replications) > 0:
            cost, whole = (number(sample.mean(rule, name)) for name in ("final_shortfall_cost", "social_cost"))
            told = (
                f"storage ends {number(mwh)} MWh short of its final level, and the price put on that is {cost} of the"
                f" social cost of {whole} per hour"
            )
            short.setdefault(told, []).append(rule)
    for told, rules in short.items():
        yield f"Under {names(rules)}, {told}."


def _stored_energy(sample: Sample) -> Iterator[str]:
    """Another rule would lead if that energy were worth nothing, or twice as much."""
    best, rest = leaders(sample)
    lead, stored, short = (
        np.nan_to_num([sample.mean(rule, name) - sample.mean(best[0], name) for rule in rest])
        for name in ("social_cost", "stored_energy_cost", "final_shortfall_cost")
    )
    if (np.abs(stored - short) > lead).any():
        yield "The value put on stored energy decides which rule is cheapest, so the run is too short."


def _audit(sample: Sample) -> Iterator[str]:
    audited = [
        rule
        for rule, options in sample.description["rules"].items()
        if options.get("payment") == "cost"
        and not options.get("audit_leak")
        and any(entry["kind"] == "genco" for entry in options["strategies"])
    ]
    if audited and len(audited) < len(sample.rules):
        yield f"{names(audited)} rests on a perfect audit of costs, which stops relief markups; see audit_leak."
