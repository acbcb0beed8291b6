"""The distribution company."""

import pandas as pd

from tieline.agents.bidder import Bidder
from tieline.agents.strategies.strategy import Feedback, News
from tieline.common.arrays import Floats
from tieline.market.bids import Bids
from tieline.market.settlement.ledger import Accounts
from tieline.market.steps import Kind


class Disco(Bidder):
    """A distribution company (DISCO). It buys energy for firm loads and for demand bids.

    It pays the market price for its schedule, and is paid the value of any load that is shed after that. Under
    `pass_through` it also takes its share of the ISO's balance. Its profit is its cash plus the value served.
    """

    kind = "disco"
    tables = ("loads", "demand_bids")
    _paid_for = ("energy", "relief", "contracts", "usage", "pass_through")

    @property
    def loads(self) -> pd.DataFrame:
        """Its rows of the case's table."""
        return self._rows("loads")

    @property
    def demand_bids(self) -> pd.DataFrame:
        """Its rows of the case's table."""
        return self._rows("demand_bids")

    @property
    def shed_mw(self) -> "pd.Series[float]":
        """By load: the firm demand that was not served in the last hour."""
        return self._by_unit("shed_mw", Kind.LOAD)

    def bid(self, honest: Bids, news: News) -> Bids:
        """Its bids for the hour, by its strategy.

        `honest` has each demand at its true value. A DISCO may shade or withhold its demand bids. Of a firm load it
        may change only the willingness to pay against curtailment.
        """
        return self._own_strategy().bid(honest, news)

    def learn(self, feedback: Feedback) -> None:
        """Pass each unit's reward and consumption to its strategy."""
        self._own_strategy().learn(feedback)

    @staticmethod
    def _rewards(accounts: Accounts) -> Floats:
        """Profit counted from being served in full, since demand's whole value would drown what a learner changes."""
        wanted = accounts.true_cost(accounts.costs.lower_mw) * accounts.ledger.resources.steps.consuming
        return accounts.asset_profit_with_rights + accounts.ledger.by_bearer.total(wanted)
