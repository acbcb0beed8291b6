"""From an experiment's entries to rules that can run."""

from collections.abc import Mapping, Sequence
from typing import Any

from tieline.agents.rule import Choice, Rule
from tieline.agents.strategies.fixed import Truthful
from tieline.agents.strategy import Strategy
from tieline.agents.system import Owner
from tieline.cases.case import Case
from tieline.catalog import MECHANISMS, STRATEGIES
from tieline.errors import InputError, Problem, suggest
from tieline.experiments.config import Agents, Experiment, RuleEntry, StrategyEntry
from tieline.experiments.plugins import Plugins
from tieline.experiments.settings import Key, join_key, validated
from tieline.market.clearing import MarketRules
from tieline.market.mechanism import Mechanism

_OWNING = {
    "genco": ("generators",),
    "disco": ("loads", "demand_bids"),
    "aggregator": ("drrs",),
    "storage": ("storage",),
}


def rules_of(experiment: Experiment, case: Case, plugins: Plugins, file: str) -> dict[str, Rule]:
    """Raises one `InputError` with the problems of every rule."""
    owners = {
        Owner(kind, name)
        for kind, tables in _OWNING.items()
        for table in tables
        for name in getattr(case, table)["owner"]
    }
    problems: list[Problem] = []

    def strategies(agents: Agents, key: Key) -> dict[Owner, Choice[Strategy]]:
        groups = [
            (getattr(agents, kind), (*key, kind), [one for one in owners if one.kind == kind]) for kind in _OWNING
        ]
        for name, entry in agents.named.items():
            groups.append((entry, (*key, "named", name), [one for one in owners if one.name == name]))
            if not groups[-1][2]:
                fix = suggest(name, sorted(one.name for one in owners))
                problems.append(Problem("the case has no such owner", file, join_key(groups[-1][1]), fix))
        chosen: dict[Owner, Choice[Strategy]] = {}
        for entry, place, members in groups:
            try:
                chosen |= dict.fromkeys(members, _strategy(entry, plugins, file, place)) if entry else {}
            except InputError as error:
                problems.extend(error.problems)
        return chosen

    common, rules = strategies(experiment.agents, ("agents",)), {}
    for name, entry in experiment.rules.items():
        chosen = common | strategies(entry.agents, ("rules", name, "agents"))
        if entry.pool == "zonal" and (case.buses["zone"] == "").any():
            cause = f"bus {case.buses.index[case.buses['zone'] == ''][0]} has no zone"
            problems.append(Problem(cause, file, join_key(("rules", name, "pool")), "Give every bus a zone."))
        try:
            rules[name] = Rule(
                mechanisms_of(entry, plugins, file, ("rules", name)),
                MarketRules(**{key: getattr(entry, key) for key in MarketRules.model_fields}),
                {owner: choice for owner, choice in chosen.items() if choice.kind is not Truthful},
            )
        except InputError as error:
            problems.extend(error.problems)
    if problems:
        raise InputError(*problems)
    return rules


def mechanisms_of(entry: RuleEntry, plugins: Plugins, file: str, key: Key) -> tuple[Choice[Mechanism], ...]:
    place = join_key((*key, "mechanism"))
    kinds = [plugins.find(name, Mechanism, MECHANISMS, "mechanisms", place) for name in entry.mechanism]
    return _with_options(kinds, entry.model_extra or {}, list(RuleEntry.model_fields), file, key)


def _strategy(entry: StrategyEntry, plugins: Plugins, file: str, key: Key) -> Choice[Strategy]:
    kind = plugins.find(entry.strategy, Strategy, STRATEGIES, "strategies", join_key((*key, "strategy")))
    return _with_options([kind], entry.model_extra or {}, ["strategy"], file, key)[0]


def _with_options(
    kinds: Sequence[Any], given: Mapping[str, Any], others: list[str], file: str, key: Key
) -> tuple[Choice[Any], ...]:
    known = [name for kind in kinds for name in kind.Options.model_fields]

    def unknown(name: str) -> Problem:
        fix = (
            "It belongs above the first [table]." if name in Experiment.model_fields else suggest(name, known + others)
        )
        return Problem("unknown key", file, join_key((*key, name)), fix)

    if problems := [unknown(name) for name in given if name not in known]:
        raise InputError(*problems)
    return tuple(
        Choice(
            kind, validated(kind.Options, {k: v for k, v in given.items() if k in kind.Options.model_fields}, file, key)
        )
        for kind in kinds
    )
