"""The Mesa agents. Bidders act through their desks, which lets many of them bid as one array."""

from functools import lru_cache, partial
from typing import TYPE_CHECKING

import mesa

from tieline.agents.desk import Desk
from tieline.agents.rule import Rule
from tieline.agents.system import System
from tieline.market.settlement import Ledger

if TYPE_CHECKING:
    from mesa import Model


class Participant(mesa.Agent):  # type: ignore[misc]
    def __init__(self, model: "Model", name: str, account: int) -> None:
        super().__init__(model)
        self.name, self.account = name, account


class Bidder(Participant):
    desk: Desk | None = None  # None: it bids the truth, which needs no work


class Genco(Bidder):
    """Offers its generators."""


class Disco(Bidder):
    """Buys for its loads and demand bids."""


class Aggregator(Bidder):
    """Promises the reductions of its DRRs."""


class StorageOperator(Bidder):
    """Buys and sells for its stores."""


class Iso(Participant):
    """Clears each hour under one rule, and keeps the ledger."""

    def __init__(self, model: "Model", system: System, rule: Rule) -> None:
        super().__init__(model, "ISO", 0)
        self.clearing = rule.clearing()
        self.ledger = Ledger(system.register, pass_through=rule.market.pass_through, quadratic=system.quadratic)
        self.pool = lru_cache(maxsize=8)(partial(system.pool, zonal=rule.market.pool == "zonal"))


BIDDERS = {"genco": Genco, "disco": Disco, "aggregator": Aggregator, "storage": StorageOperator}
