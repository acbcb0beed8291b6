"""From an experiment's entries to rules that can run."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from tieline.agents.bidder import Bidder
from tieline.agents.model.agent_classes import BIDDERS
from tieline.agents.model.rule import Choice, Rule
from tieline.agents.strategies.fixed import Truthful
from tieline.agents.strategies.strategy import Strategy
from tieline.cases.case import Case, in_service
from tieline.common.catalog import MECHANISMS, STRATEGIES
from tieline.common.errors import InputError, Problem, suggest
from tieline.experiments.reading.config import AgentEntry, Agents, Experiment, RuleEntry
from tieline.experiments.reading.plugins import Plugins
from tieline.experiments.reading.settings import Key, join_key, validated
from tieline.market.mechanisms.interface import Mechanism
from tieline.market.rules import MarketRules
from tieline.world.system import Owner
from tieline.world.zoning import case_under, listed_lines


class _Behaviour(NamedTuple):
    strategy: Choice[Strategy]
    subclass: Choice[Bidder] | None


def rules_of(experiment: Experiment, case: Case, plugins: Plugins, file: str) -> dict[str, Rule]:
    """Raises one `InputError` with the problems of every rule."""
    owners = {
        Owner(kind, name)
        for kind, bidder in BIDDERS.items()
        for table in bidder.tables
        for name in getattr(case, table)["owner"]
    }
    problems: list[Problem] = []

    def behaviours(agents: Agents, key: Key) -> dict[Owner, _Behaviour]:
        groups = [
            (getattr(agents, kind), (*key, kind), [one for one in owners if one.kind == kind]) for kind in BIDDERS
        ]
        for name, entry in agents.named.items():
            groups.append((entry, (*key, "named", name), [one for one in owners if one.name == name]))
            if not groups[-1][2]:
                fix = suggest(name, sorted(one.name for one in owners))
                problems.append(Problem("the case has no such owner", file, join_key(groups[-1][1]), fix))
        chosen: dict[Owner, _Behaviour] = {}
        for entry, place, members in groups:
            try:
                if entry:
                    kinds = {place[-1]} if len(place) == len(key) + 1 else {one.kind for one in members}
                    chosen |= _behaviours(entry, kinds, members, plugins, file, place)
            except InputError as error:
                problems.extend(error.problems)
        return chosen

    common, rules = behaviours(experiment.agents, ("agents",)), {}
    for name, entry in experiment.rules.items():
        chosen = common | behaviours(entry.agents, ("rules", name, "agents"))
        for key in ("relief_stage", "late_pricing") if not experiment.real_time.enabled else ():
            if getattr(entry, key) != MarketRules.model_fields[key].default:
                cause, fix = "it has no effect without real time", "Set real_time.enabled = true."
                problems.append(Problem(cause, file, join_key(("rules", name, key)), fix))
        try:
            _check_zones(entry, case, file, join_key(("rules", name)))
            rules[name] = Rule(
                name,
                mechanisms_of(entry, plugins, file, ("rules", name)),
                MarketRules(**{key: getattr(entry, key) for key in MarketRules.model_fields}),
                {owner: one.strategy for owner, one in chosen.items() if one.strategy.kind is not Truthful},
                {owner: one.subclass for owner, one in chosen.items() if one.subclass},
            )
        except InputError as error:
            problems.extend(error.problems)
    if problems:
        raise InputError(*problems)
    return rules


def _check_zones(rules: MarketRules, case: Case, file: str, key: str) -> None:
    if rules.pool == "single":
        return
    if rules.zones is None and len(left := in_service(case.buses).query("zone == ''")):
        fix = "Give every bus a zone, or the rule its own `zones`."
        raise InputError(Problem(f"bus {left.index[0]} has no zone", file, f"{key}.pool", fix))
    own = case_under(case, rules, file, key)
    listed_lines(own, rules, file, key)
    if rules.pool == "zonal" and len(rules.zones or ()) > 1 and rules.transfers is None and not len(own.transfers):
        fix = 'Give the rule transfers = "derived", or a list of its own. With transfers = [], only links can trade.'
        raise InputError(Problem("the case has no transfers between these zones", file, f"{key}.zones", fix))


def mechanisms_of(entry: RuleEntry, plugins: Plugins, file: str, key: Key) -> tuple[Choice[Mechanism], ...]:
    place = join_key((*key, "mechanism"))
    kinds = [plugins.find(name, Mechanism, MECHANISMS, "mechanisms", place) for name in entry.mechanism]
    return _with_options(kinds, entry.model_extra or {}, list(RuleEntry.model_fields), file, key)


def _behaviours(
    entry: AgentEntry, kinds: set[str], owners: list[Owner], plugins: Plugins, file: str, key: Key
) -> dict[Owner, _Behaviour]:
    """One name may own things of several `kinds`. A class then goes to the agent of its own kind."""
    classes = [plugins.find(entry.strategy, Strategy, STRATEGIES, "strategies", join_key((*key, "strategy")))]
    if entry.class_ is not None and kinds:
        bases = [BIDDERS[kind] for kind in sorted(kinds)]
        classes.append(plugins.subclass(entry.class_, entry.class_, bases, join_key((*key, "class"))))
    strategy, *subclass = _with_options(classes, entry.model_extra or {}, ["strategy", "class"], file, key)
    return {
        owner: _Behaviour(strategy, next((one for one in subclass if one.kind.kind == owner.kind), None))
        for owner in owners
    }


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
