"""The generating company."""

import pandas as pd

from tieline.agents.bidder import Bidder
from tieline.agents.strategies.strategy import Feedback, News
from tieline.market.bids import Bids
from tieline.market.steps import Kind


class Genco(Bidder):
    """A generating company (GENCO). It owns generators, and offers their output for energy and for relief.

    It is paid the market price for its schedule, the rule's price for each move after that, and under commitment a
    make-whole payment. Its profit is that cash less its true cost: fuel, and under commitment starts and no-load.
    """

    kind = "genco"
    tables = ("generators",)
    _paid_for = ("energy", "relief", "losses", "contracts", "usage", "uplift")

    @property
    def generators(self) -> pd.DataFrame:
        """Its rows of the case's table."""
        return self._rows("generators")

    @property
    def output_mw(self) -> "pd.Series[float]":
        """By generator, in the last hour."""
        return self._by_unit("output_mw", Kind.GENERATOR)

    @property
    def committed(self) -> "pd.Series[float]":
        """By generator: 1 if it was on in the last hour and 0 if it was off. NaN without commitment."""
        return self._by_unit("committed", Kind.GENERATOR)

    def bid(self, honest: Bids, news: News) -> Bids:
        """Its offers for the hour, by its strategy.

        `honest` has each step of each cost curve at its marginal cost, up to the capacity that is available. A GENCO
        may ask any prices and withhold capacity, but it cannot offer more than it has or go below a must-run minimum.
        """
        return self._own_strategy().bid(honest, news)

    def learn(self, feedback: Feedback) -> None:
        """Pass each generator's profit and output to its strategy."""
        self._own_strategy().learn(feedback)
