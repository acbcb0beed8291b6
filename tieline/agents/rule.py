"""A rule, ready to run: its market rules, its mechanisms and who bids how."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from tieline.agents.strategy import Strategy
from tieline.agents.system import Owner
from tieline.market.clearing import Clearing, MarketRules
from tieline.market.mechanism import Mechanism
from tieline.options import Options

_Plugin = TypeVar("_Plugin")


@dataclass(frozen=True, eq=False)
class Choice(Generic[_Plugin]):
    """A mechanism or a strategy, with its options."""

    kind: type[_Plugin]
    options: Options


@dataclass(frozen=True, eq=False)
class Rule:
    mechanisms: tuple[Choice[Mechanism], ...]
    market: MarketRules = field(default_factory=MarketRules)
    strategies: Mapping[Owner, Choice[Strategy]] = field(default_factory=dict)  # whoever is missing is truthful

    def clearing(self) -> Clearing:
        return Clearing(self.market, [choice.kind(choice.options) for choice in self.mechanisms])
