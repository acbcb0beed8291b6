"""What the agents that bid have in common, and what a user's subclass may change."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import pandas as pd

from tieline.agents.participant import Participant
from tieline.agents.strategies.fixed import Truthful
from tieline.agents.strategies.ownership import Ownership
from tieline.agents.strategies.strategy import Feedback, News, Portfolio, Strategy
from tieline.cases.case import in_service
from tieline.common.arrays import Floats
from tieline.common.checkpoint import State, capture
from tieline.common.options import Options as BaseOptions
from tieline.market.bids import Bids
from tieline.market.settlement.ledger import Accounts
from tieline.market.steps import Kind
from tieline.world.system import Owner

if TYPE_CHECKING:
    from tieline.agents.model.market_model import MarketModel

_HOOKS = ("bid", "learn", "step")
# The model sets these, so a checkpoint leaves them out.
_GIVEN = ("model", "unique_id", "pos", "name", "_account", "_ownership", "_strategy")


class Bidder(Participant, ABC):
    """Each hour the model calls a subclass's `step`, then its `bid`, and after settlement its `learn`.

    Agents of the four built-in classes need no call of their own. Honest ones do no work, and those with the same
    strategy bid as one array (see `model/bidding_groups.py`), with the same result.
    """

    Options: ClassVar[type[BaseOptions]] = BaseOptions
    transient: ClassVar[tuple[str, ...]] = ()
    tables: ClassVar[tuple[str, ...]]  # of a case: those whose `owner` is an agent of this kind

    options: Any = BaseOptions()
    _strategy: Strategy | None = None

    def __init__(self, model: "MarketModel", name: str) -> None:
        super().__init__(model, name)
        if model._rule.classes and (chosen := model._rule.classes.get(Owner(self.kind, name))):
            super().__setattr__("options", chosen.options)

    def __setattr__(self, name: str, value: object) -> None:
        if name in _HOOKS:
            raise AttributeError(f"the model would never call this `{name}`. Override it in a subclass instead.")
        if name == "options":
            raise AttributeError("`options` is set by the experiment. Keep what changes in an attribute of its own.")
        super().__setattr__(name, value)

    @abstractmethod
    def bid(self, honest: Bids, news: News) -> Bids: ...

    @abstractmethod
    def learn(self, feedback: Feedback) -> None: ...

    @staticmethod
    def _rewards(accounts: Accounts) -> Floats:
        """By asset: what agents of this kind learn from."""
        return accounts.asset_profit_with_rights

    @property
    def portfolio(self) -> Portfolio:
        """Its units, and the steps that its bids have an entry for."""
        return self._ownership.portfolio

    @property
    def strategy(self) -> Strategy:
        """The one that the experiment gives it. Agents that bid as one array share the instance."""
        if self._strategy is None and Owner(self.kind, self.name) in self.model._rule.strategies:
            raise RuntimeError("an agent is given its strategy after its __init__")
        return self._strategy or Truthful(BaseOptions(), self.portfolio)

    @property
    def offers(self) -> pd.DataFrame:
        """A row for each of its steps in the last hour: what it bid, what was honest, and what it came to."""
        portfolio, steps = self.portfolio, self._ownership.steps
        columns = {name: self._last(name)[steps] for name in ("lower_mw", "upper_mw", "price", "honest_price")}
        units = [portfolio.units[unit] for unit in portfolio.step_unit]
        return pd.DataFrame({"unit": units, **columns, "output_mw": self._last("final_mw")[steps]})

    def _checkpoint(self) -> State:
        shared = (name for name, value in vars(self).items() if value is self.rng or value is self.random)
        return capture(self, (*_GIVEN, *shared))

    @cached_property
    def _ownership(self) -> Ownership:
        return Ownership.of(self.model._system, [self._account], self.model._streams)

    def _own_strategy(self) -> Strategy:
        if len(self.strategy.portfolio.agents) > 1:
            raise TypeError(f"{self.name} bids together with other agents. Subclass it to call its own bid and learn.")
        return self.strategy

    def _rows(self, table: str) -> pd.DataFrame:
        rows = in_service(getattr(self.model._system.case, table))
        return pd.DataFrame(rows[rows["owner"] == self.name])

    def _by_unit(self, figure: str, kind: Kind) -> "pd.Series[float]":
        assets, own = self.model._system.steps.assets, self._ownership.assets
        own = own[assets.kind[own] == kind]
        return pd.Series(self._last(figure)[own], [assets.ids[k] for k in own], dtype=float, name=figure)
