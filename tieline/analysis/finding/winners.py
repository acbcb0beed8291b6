"""The part of the finding on who gains and who loses."""

import math
from collections.abc import Iterator

import pandas as pd

from tieline.analysis.statistics.measures import BILL
from tieline.analysis.statistics.ranks import leaders
from tieline.analysis.statistics.samples import Sample
from tieline.analysis.text import listed, names, number, percent

_NOTABLE_SHARE, _MOST_ZONES = 0.1, 4


def most_changed(gains: pd.DataFrame) -> str | None:
    """Of one point's rules, the one that moves most money against the baseline. None if no rule moves any."""
    finest = gains[gains["by"] == ("agent" if (gains["by"] == "agent").any() else "kind")]
    moved = finest[["gain", "own_gain"]].abs().max(axis=1).groupby(finest["rule"], sort=False).sum().round(3)
    return str(moved.idxmax()) if moved.any() else None


def of_winners(sample: Sample, gains: pd.DataFrame) -> Iterator[str]:
    if len(sample.rules) < 2:
        yield "There is no other rule to gain or lose against."
    elif (rule := most_changed(gains)) is None:
        yield "Everyone pays and earns the same under all the rules."
    else:
        baseline, own = gains["baseline"].iloc[0], gains[gains["rule"] == rule]
        yield from _of_bill(sample, rule, baseline, own[own["by"] == "kind"])
        yield from _of_zones(own[(own["by"] == "zone") & (own["kind"] == "consumers")])
        yield from _of_agents(own[own["by"] == "agent"])
        if not {rule, baseline} & set(best := leaders(sample)[0]):
            yield f"Under the cheapest rule, {names(best[:1])}, the bill is {_change(sample, best[0], baseline)}."
    if len(gains):
        yield from _of_stored_energy(sample, gains["baseline"].iloc[0])
    yield from _of_rights(sample)


def _less_baseline(sample: Sample, rule: str, baseline: str, measure: str) -> float:
    change = sample.mean(rule, measure) - sample.mean(baseline, measure)
    return 0.0 if math.isnan(change) or abs(change) <= sample.dust("gap") else change


def _change(sample: Sample, rule: str, baseline: str) -> str:
    change, before = _less_baseline(sample, rule, baseline, "consumer_cost"), sample.mean(baseline, "consumer_cost")
    share = f" ({percent(abs(change) / before)})" if before > abs(change) / 10 else ""
    return f"{number(abs(change))} {'lower' if change < 0 else 'higher'}{share}" if change else "the same"


def _of_bill(sample: Sample, rule: str, baseline: str, kinds: pd.DataFrame) -> Iterator[str]:
    bill, cost = (_less_baseline(sample, rule, baseline, measure) for measure in ("consumer_cost", "social_cost"))
    parts = {name: _less_baseline(sample, rule, baseline, measure) for measure, name in BILL.items()}
    told = [
        f"{number(abs(change))} {'more' if (change < 0) == (name == 'rent') else 'less'}"
        + (" rent handed back to them" if name == "rent" else f" for {name}")
        for name, change in sorted(parts.items(), key=lambda part: -abs(part[1]))
        if abs(change) > _NOTABLE_SHARE * abs(bill)
    ]
    why = f", through {listed(told)}" if bill and told and not math.isnan(sample.mean(rule, "bill_energy")) else ""
    than = f"{'than' if bill else 'as'} under {names([baseline])}"
    yield f"The consumers' bill under {names([rule])} is {_change(sample, rule, baseline)} {than}{why}."
    others = kinds[kinds["name"] != "Consumers"].set_index("name")["gain"]
    if bill and -bill * cost >= -(bill**2) / 2 and (others * bill).max() > 0:
        party = str((others * bill).idxmax())
        party = party if party == "GENCOs" else party.lower().replace("storage", "storage owners")
        who = f"{party} {'lose' if bill < 0 else 'gain'} {number(abs((others * bill).max() / bill))}"
        what = "saving" if bill < 0 else "cost to society"
        yield f"That is {'mostly ' * (bill * cost > 0)}a transfer and no {what}: {who}."


def _of_agents(agents: pd.DataFrame) -> Iterator[str]:
    discos, others = agents[agents["kind"] == "disco"], agents[~agents["kind"].isin(["disco", "iso"])]
    losing, gaining = discos["own_gain"] < 0, discos["own_gain"] > 0
    if losing.any() and gaining.any():
        sides = [_side(discos[which], len(discos), verb) for which, verb in ((losing, "lose"), (gaining, "gain"))]
        after = f"{(discos['gain'] < 0).sum():,} of them" if (discos["gain"] < 0).any() else "none"
        yield f"At their own prices, {listed(sides)}. Once rent and relief are passed on, {after} would lose."
    ordered = others.sort_values("gain", kind="stable")
    told = [
        f"{names([name])} {verb} most ({number(abs(gain))})"
        for verb, end in (
            ("loses", ordered[ordered["gain"] < 0].head(1)),
            ("gains", ordered[ordered["gain"] > 0].tail(1)),
        )
        for name, gain in end[["name", "gain"]].to_numpy()
    ]
    if told:
        yield f"Among suppliers, {listed(told)}."


def _side(discos: pd.DataFrame, count: int, verb: str) -> str:
    least, most = (number(end) for end in discos["own_gain"].abs().agg(["min", "max"]))
    if len(discos) == 1:
        return f"{names(list(discos['name']))} {verb}s {most}"
    return f"{len(discos):,} of the {count:,} DISCOs {verb} {most if least == most else f'{least} to {most}'}"


def _of_zones(zones: pd.DataFrame) -> Iterator[str]:
    zones = zones.dropna(subset="price").sort_values("price", kind="stable")
    if zones["price"].map(number).nunique() > 1:
        shown = zones if len(zones) <= _MOST_ZONES else zones.iloc[[0, -1]]
        prices = [f"{number(price)} in {names([name])}" for name, price in shown[["name", "price"]].to_numpy()]
        span = listed(prices) if len(shown) == len(zones) else f"from {prices[0]} to {prices[1]}"
        yield f"The mean price per MWh is then {span}."


def _of_stored_energy(sample: Sample, baseline: str) -> Iterator[str]:
    told = []
    for rule in sample.rules:
        stored, cost = (_less_baseline(sample, rule, baseline, name) for name in ("stored_energy_cost", "social_cost"))
        if abs(stored) > _NOTABLE_SHARE * abs(cost):
            told.append(f"{number(abs(stored))} {'more' if stored > 0 else 'less'} under {names([rule])}")
    if told:
        yield (
            "The gains do not sum to the change in social cost, which also counts stored energy that nobody pays for:"
            f" {listed(told, most=4)} than under {names([baseline])}."
        )


def _of_rights(sample: Sample) -> Iterator[str]:
    short = {rule: sample.mean(rule, "rights_shortfall") for rule in sample.rules}
    if told := [f"by {number(amount)} per hour under {names([rule])}" for rule, amount in short.items() if amount > 0]:
        why = " The rights do not fit the grid all at once." * (sample.description.get("rights_fit") is False)
        yield f"The rent did not cover the rights, {listed(told, most=4)}, and consumers pay the rest.{why}"
