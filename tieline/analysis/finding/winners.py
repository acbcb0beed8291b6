"""The part of the finding on who gains and who loses."""

import math
from collections.abc import Iterator, Sequence

import pandas as pd

from tieline.analysis.statistics.measures import BILL
from tieline.analysis.statistics.ranks import leaders
from tieline.analysis.statistics.samples import Sample
from tieline.analysis.text import listed, names, number, percent

_NOTABLE_SHARE, _MOST_ZONES = 0.1, 4


def most_changed(gains: pd.DataFrame) -> str | None:
    """Of one point's rules, the one that moves most money against the baseline. None if no rule moves any."""
    moved = _moved(gains).droplevel("point")
    return str(moved.idxmax()) if moved.any() else None


def most_changed_point(gains: pd.DataFrame) -> int | None:
    """The last of the points at which a rule moves most money. None if no rule moves any."""
    moved = _moved(gains).groupby("point").max()
    return int(moved.index[moved == moved.max()][-1]) if moved.any() else None


def _moved(gains: pd.DataFrame) -> "pd.Series[float]":
    finest = gains[gains["by"] == ("agent" if (gains["by"] == "agent").any() else "kind")]
    sizes = finest[["gain", "own_gain"]].abs().max(axis=1)
    return sizes.groupby([finest["point"], finest["rule"]], sort=False).sum().round(3)


def of_winners(samples: Sequence[Sample], gains: pd.DataFrame, *, swept: bool) -> Iterator[str]:
    """A sweep is told at the point where most money moves."""
    point = most_changed_point(gains)
    sample = next((one for one in samples if one.point == point), samples[-1])
    own, at = gains[gains["point"] == sample.point], f"At {sample.label}: " * swept
    if not len(gains):
        yield "There is no other rule to gain or lose against."
    elif (rule := most_changed(own)) is None:
        who = "Everyone" if (gains["by"] == "agent").any() else "Each kind of agent"
        yield f"{who} pays and earns the same under all the rules{', at every point' * swept}."
    else:
        yield f"Most money moves at {sample.label}. " * swept + " ".join(_of_rule(sample, rule, own))
        at = ""
    if len(own):
        yield from (at + sentence for sentence in _of_stored_energy(sample, own["baseline"].iloc[0]))
    yield from _of_rights(samples, swept=swept)


def _of_rule(sample: Sample, rule: str, gains: pd.DataFrame) -> Iterator[str]:
    baseline, own = gains["baseline"].iloc[0], gains[gains["rule"] == rule]
    passed_on = any(sample.description["rules"][one].get("pass_through") for one in (rule, baseline))
    yield _of_bill(sample, rule, baseline)
    yield from _of_demand_cut(sample, rule, baseline)
    yield from _of_transfer(sample, rule, baseline, own[own["by"] == "kind"])
    yield from _of_zones(own[(own["by"] == "zone") & (own["kind"] == "consumers")])
    yield from _of_discos(own[(own["by"] == "agent") & (own["kind"] == "disco")], passed_on=passed_on)
    yield from _of_suppliers(own[(own["by"] == "agent") & ~own["kind"].isin(["disco", "iso"])])
    if not {rule, baseline} & set(best := leaders(sample)[0]):
        yield f"Under the cheapest, {names(best[:1])}, the bill is {_change(sample, best[0], baseline)}."
        yield from _of_demand_cut(sample, best[0], baseline)


def _less_baseline(sample: Sample, rule: str, baseline: str, measure: str) -> float:
    change = sample.mean(rule, measure) - sample.mean(baseline, measure)
    return 0.0 if math.isnan(change) or abs(change) <= sample.dust("gap") else change


def _change(sample: Sample, rule: str, baseline: str) -> str:
    change, before = _less_baseline(sample, rule, baseline, "consumer_cost"), sample.mean(baseline, "consumer_cost")
    share = f" ({percent(abs(change) / before)})" if before > abs(change) / 10 else ""
    return f"{number(abs(change))} {'lower' if change < 0 else 'higher'}{share}" if change else "the same"


def _of_bill(sample: Sample, rule: str, baseline: str) -> str:
    bill = _less_baseline(sample, rule, baseline, "consumer_cost")
    parts = {name: _less_baseline(sample, rule, baseline, measure) for measure, name in BILL.items()}
    told = [
        f"{number(abs(change))} {'more' if (change < 0) == (name == 'rent') else 'less'}"
        + (" rent handed back" if name == "rent" else f" for {name}")
        for name, change in sorted(parts.items(), key=lambda part: -abs(part[1]))
        if _shows(change, bill)
    ]
    why = f": {listed(told)}" if bill and told and not math.isnan(sample.mean(rule, "bill_energy")) else ""
    than = f"{'than' if bill else 'as'} under {names([baseline])}"
    return f"The consumers' bill under {names([rule])} is {_change(sample, rule, baseline)} {than}{why}."


def _shows(part: float, whole: float) -> bool:
    """Whether it is large enough to be missed in the printed digits of the whole."""
    return abs(part) > min(0.5, abs(whole) / 1000)


def _of_demand_cut(sample: Sample, rule: str, baseline: str) -> Iterator[str]:
    bill, unserved = (_less_baseline(sample, rule, baseline, name) for name in ("consumer_cost", "unserved_cost"))
    if _shows(unserved, bill):
        gain = _less_baseline(sample, rule, baseline, "consumer_gain")
        outcome = f"{'gain' if gain > 0 else 'lose'} {number(abs(gain))}" if gain else "gain nothing"
        yield f"Counting unserved demand, consumers {outcome}."


def _of_transfer(sample: Sample, rule: str, baseline: str, kinds: pd.DataFrame) -> Iterator[str]:
    """What consumers gain is a saving in social cost, or comes from others."""
    gain = _less_baseline(sample, rule, baseline, "consumer_gain")
    saving = -_less_baseline(sample, rule, baseline, "social_cost")
    against = -kinds[kinds["name"] != "Consumers"].set_index("name")["gain"] * math.copysign(1, gain)
    if not gain or saving / gain >= 1 or not against.max() > 0:
        return
    party = str(against.idxmax())
    party = party if party == "GENCOs" else party.lower().replace("storage", "storage owners")
    who = f"{party} {'lose' if gain > 0 else 'gain'} {number(against.max())}"
    if not saving:
        yield f"That is a transfer and no {'saving' if gain > 0 else 'cost to society'}: {who}."
    elif saving / gain > 0:
        real = "saved" if saving > 0 else "added"
        yield f"Of that, {number(abs(saving))} is {real} social cost and the rest a transfer: {who}."
    else:
        real = "falls" if saving > 0 else "rises"
        yield f"That is a transfer: {who}, and social cost {real} by {number(abs(saving))}."


def _of_discos(discos: pd.DataFrame, *, passed_on: bool) -> Iterator[str]:
    """If some lose and others gain. With `passed_on`, their own accounts already hold the ISO's balance."""
    after, first = "With the ISO's balance passed on", discos["gain" if passed_on else "own_gain"]
    if (first < 0).any() and (first > 0).any():
        sides = listed([_side(discos, first, "lose"), _side(discos, first, "gain")])
        if passed_on:
            yield f"{after}, {sides}."
        else:
            yield f"At their own prices, {sides}. {after}, {_side(discos, discos['gain'], 'lose')}."
    elif not passed_on:
        yield from _of_discos(discos, passed_on=True)


def _side(discos: pd.DataFrame, gain: "pd.Series[float]", verb: str) -> str:
    which = gain > 0 if verb == "gain" else gain < 0
    least, most = (number(end) for end in gain[which].abs().agg(["min", "max"]))
    if which.sum() <= 1:
        return f"{names(list(discos['name'][which]))} {verb}s {most}" if which.any() else f"no DISCO {verb}s"
    return f"{which.sum():,} of the {len(discos):,} DISCOs {verb} {most if least == most else f'{least} to {most}'}"


def _of_suppliers(others: pd.DataFrame) -> Iterator[str]:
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


def _of_zones(zones: pd.DataFrame) -> Iterator[str]:
    zones = zones.dropna(subset="price").sort_values("price", kind="stable")
    if zones["price"].map(number).nunique() > 1:
        shown = zones if len(zones) <= _MOST_ZONES else zones.iloc[[0, -1]]
        prices = [f"{number(price)} in {names([name])}" for name, price in shown[["name", "price"]].to_numpy()]
        span = listed(prices) if len(shown) == len(zones) else f"from {prices[0]} to {prices[1]}"
        yield f"Mean prices are then {span}."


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


def _of_rights(samples: Sequence[Sample], *, swept: bool) -> Iterator[str]:
    short = {
        sample: amounts
        for sample in samples
        if (amounts := {rule: amount for rule in sample.rules if (amount := sample.mean(rule, "rights_shortfall")) > 0})
    }
    if short:
        worst = max(short, key=lambda sample: max(short[sample].values()))
        told = [f"by {number(amount)} per hour under {names([rule])}" for rule, amount in short[worst].items()]
        at = f" at {f'{len(short)} points. It fell furthest short at ' * (len(short) > 1)}{worst.label}" * swept
        why = " The rights do not fit the grid all at once." * (worst.description.get("rights_fit") is False)
        yield f"The rent did not cover the rights{at}, {listed(told, most=4)}, and consumers pay the rest.{why}"
