"""A rule, ready to run: its market rules, its mechanisms and who bids how."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from tieline.agents.bidder import Bidder
from tieline.agents.strategies.strategy import Strategy
from tieline.cases.case import Case
from tieline.common.checkpoint import State, restore
from tieline.common.options import Options
from tieline.market.clearing import Clearing
from tieline.market.mechanisms.interface import Mechanism
from tieline.market.rules import MarketRules
from tieline.world.access import RESOURCES, Access
from tieline.world.conditions import RealTimeSettings
from tieline.world.system import Owner

_Plugin = TypeVar("_Plugin")


@dataclass(frozen=True, eq=False)
class Choice(Generic[_Plugin]):
    """A mechanism, a strategy or an agent's class, with its options."""

    kind: type[_Plugin]
    options: Options


@dataclass(frozen=True, eq=False)
class Rule:
    name: str
    mechanisms: tuple[Choice[Mechanism], ...]
    market: MarketRules = field(default_factory=MarketRules)
    strategies: Mapping[Owner, Choice[Strategy]] = field(default_factory=dict)  # whoever is missing is truthful
    classes: Mapping[Owner, Choice[Bidder]] = field(default_factory=dict)  # users' subclasses

    def may_use(self, resource: str) -> bool:
        """Whether some mechanism may use `drrs` or `upfcs`. One may, unless its class or an option says otherwise."""
        return any(
            getattr(one.options, f"use_{resource}", resource not in one.kind.never_uses) for one in self.mechanisms
        )

    def settles_twice(self, real_time: RealTimeSettings) -> bool:
        """Whether real time has a price. It has none where it only covers what DRRs fail to deliver, as bid."""
        asked = self.market.relieves_late or self.market.late_pricing == "marginal"
        return real_time.enabled and (asked or set(real_time.uncertain) != {"drrs"})

    def access(self, case: Case) -> Access:
        """To the resources that the case has."""
        present = [name for name in RESOURCES if len(getattr(case, name))]
        barred = tuple(name for name in present if not self.may_use(name))
        undeclared = tuple(name for name in present if name not in barred and not self._says_it_uses(name))
        every_hour = any(one.kind.every_hour for one in self.mechanisms)
        return Access(barred, undeclared, drrs_for_relief_only="drrs" in present and not every_hour)

    def _says_it_uses(self, resource: str) -> bool:
        return any(
            getattr(one.options, f"use_{resource}", resource in one.kind._always_uses) for one in self.mechanisms
        )

    def clearing(self, mechanism_states: Sequence[State] = ()) -> Clearing:
        mechanisms = [choice.kind(choice.options) for choice in self.mechanisms]
        for mechanism, state in zip(mechanisms, mechanism_states, strict=False):
            restore(mechanism, state)
        return Clearing(self.market, mechanisms)
