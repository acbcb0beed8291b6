"""What the finding says of agents who learn: who could still gain and how, and which limit sets the result."""

from collections.abc import Iterator, Mapping

import pandas as pd

from tieline.analysis.statistics.convergence import could_gain_beyond_menus, is_exploitable
from tieline.analysis.statistics.regret import at_the_edge
from tieline.analysis.statistics.samples import Sample
from tieline.analysis.text import listed, names, number
from tieline.common.display import plain

_MOST_RULES_TOLD = 2


def of_equilibrium(converged: Mapping[tuple[int, str], str | None], sample: Sample) -> Iterator[str]:
    rules = [rule for rule in sample.rules if converged[sample.point, rule] not in (None, "settled")]
    if rules:
        yield f"Agents are not shown to be in equilibrium under {names(rules)}."
    gainful = {rule: kinds for rule in rules if (kinds := could_gain_beyond_menus(sample, rule))}
    largest = {rule: _largest_gain(sample.deviations[rule], kinds) for rule, kinds in gainful.items()}
    for rule in sorted(largest, key=lambda rule: -largest[rule][1])[:_MOST_RULES_TOLD]:
        agent, gain, deviation = largest[rule]
        yield (
            f"Under {names([rule])}, {names([agent])} could gain {number(gain)} per hour against its rivals' bids as"
            f" they were, such as by {plain(deviation)}."
        )
    if exploitable := [rule for rule in rules if rule not in gainful and is_exploitable(sample, rule)]:
        yield f"Under {names(exploitable)}, some agent could gain by changing its bids in single hours."


def _largest_gain(deviations: pd.DataFrame, kinds: list[str]) -> tuple[str, float, str]:
    """The agent that could gain most, how much, and the deviation that accounts for most of that."""
    rows = deviations[deviations["kind"].isin(kinds)]
    own = max((own for _, own in rows.groupby(["agent", "kind"])), key=lambda own: own["gain"].mean())
    return str(own["agent"].iloc[0]), float(own["gain"].mean()), str(own.groupby("deviation")["gain"].sum().idxmax())


def of_unbounded_prices(sample: Sample) -> Iterator[str]:
    """Each limit is named once, with the rules under which it binds."""
    found: dict[str, dict[str, list[str]]] = {}
    for rule, rows in sample.deviations.items():
        if rule in sample.rules and (agents := list(rows["agent"][rows["unbounded"] > 0].unique())):
            cap = sample.description["rules"][rule].get("price_cap")
            found.setdefault("the value of lost load" if cap is None else "the price cap", {})[rule] = agents
    for limit, rules in found.items():
        agents = list(dict.fromkeys(f"'{plain(agent)}'" for own in rules.values() for agent in own))
        yield (
            f"Under {names(list(rules))}, no rival limits the price of {listed(agents, most=3)} in some hours, so"
            f" {limit} sets what strategic bids can earn."
        )


def of_menus(sample: Sample) -> Iterator[str]:
    """Where the search beyond the menus was made, it says more."""
    unsearched = {rule: runs for rule, runs in sample.played.items() if rule not in sample.deviations}
    if edges := {rule: agents for rule, runs in unsearched.items() if (agents := at_the_edge(runs))}:
        agents = list(dict.fromkeys(plain(agent) for agents in edges.values() for agent in agents))
        yield (
            f"Under {names(list(edges))}, {listed(agents, most=3)} mostly chose the highest markup or price on the"
            " menu, so that limit sets the result."
        )
