"""The storage operator."""

import pandas as pd

from tieline.agents.bidder import Bidder
from tieline.agents.strategies.strategy import Feedback, News
from tieline.market.bids import Bids


class StorageOperator(Bidder):
    """An owner of storage. It buys energy to charge and sells it later, and bids after the ISO has planned.

    It trades at the market price both ways, and is paid the rule's price for each move after that. Its profit is that
    cash less its `cost` per MWh discharged, so an hour of charging shows a loss.
    """

    kind = "storage"
    tables = ("storage",)
    _paid_for = ("energy", "relief", "usage")

    @property
    def storage(self) -> pd.DataFrame:
        """Its rows of the case's table."""
        return self._rows("storage")

    @property
    def stored_mwh(self) -> "pd.Series[float]":
        """By store: the energy that it holds now."""
        stores = self.model._bidding.stores
        held = pd.Series(stores.stored_mwh if stores else [], stores.ids if stores else [], float, "stored_mwh")
        return held[list(self.portfolio.units)]

    def bid(self, honest: Bids, news: News) -> Bids:
        """Its bids for the hour, by its strategy.

        `honest` has a step to charge and a step to discharge for each store, from the plan. A store with inflow has
        a third, for what it gives beyond its overflow. An operator may ask any prices and withhold power, but it
        cannot go beyond the energy or the room that a store has.
        """
        return self._own_strategy().bid(honest, news)

    def learn(self, feedback: Feedback) -> None:
        """Pass each store's profit and output to its strategy."""
        self._own_strategy().learn(feedback)
