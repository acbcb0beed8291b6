"""The aggregator of demand response."""

import pandas as pd

from tieline.agents.bidder import Bidder
from tieline.agents.strategies.strategy import Feedback, News
from tieline.common.chain import Chain
from tieline.market.bids import Bids
from tieline.market.steps import Kind


class Aggregator(Bidder):
    """An aggregator of demand-response resources (DRRs). It promises reductions in demand, and may break the promise.

    Each DRR has a Markov chain whose state is the share of a call that it delivers. The world moves that state each
    hour, in the same way under every rule, and it is hidden from the ISO and from the aggregator when it bids.

    It is paid the rule's price for each MWh delivered and `capacity_price` for each MW called, and it pays
    `shortfall_penalty` for each MWh short. Its profit is that cash less the true cost of what it delivered.
    """

    kind = "aggregator"
    tables = ("drrs",)
    _paid_for = ("energy", "relief", "usage")

    @property
    def drrs(self) -> pd.DataFrame:
        """Its rows of the case's table."""
        return self._rows("drrs")

    @property
    def chains(self) -> dict[str, Chain]:
        """By DRR: its chain, with the delivered `fractions` of its states and their `transition` matrix."""
        system = self.model._system
        every = dict(zip(system.case.drrs.index, system.resources.chains, strict=True))
        return {name: every[name] for name in self.portfolio.units}

    @property
    def promised_mw(self) -> "pd.Series[float]":
        """By DRR, in the last hour."""
        return self._by_unit("offered_mw", Kind.DRR)

    @property
    def called_mw(self) -> "pd.Series[float]":
        """By DRR, in the last hour."""
        return self._by_unit("called_mw", Kind.DRR)

    @property
    def delivery_share(self) -> "pd.Series[float]":
        """By DRR: its hidden state in the last hour, as the share of a call that it delivered or would have."""
        return self._by_unit("delivery_share", Kind.DRR)

    def bid(self, honest: Bids, news: News) -> Bids:
        """Its promises for the hour, by its strategy.

        `honest` promises each DRR's enrolled MW, up to the demand at its bus, at its true cost. An aggregator may ask
        any price and promise less, but not more.
        """
        return self._own_strategy().bid(honest, news)

    def learn(self, feedback: Feedback) -> None:
        """Pass each DRR's profit and delivery to its strategy."""
        self._own_strategy().learn(feedback)
