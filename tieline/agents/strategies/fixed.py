"""Strategies that never change."""

from pydantic import Field

from tieline.agents.strategies.actions import act
from tieline.agents.strategies.strategy import News, Strategy
from tieline.common.options import Options as BaseOptions
from tieline.market.bids import Bids


class Truthful(Strategy):
    shared = True

    def bid(self, honest: Bids, news: News) -> Bids:
        return honest


class Markup(Strategy):
    class Options(BaseOptions):
        markup: float = Field(default=0.1, ge=-10, le=1e4)
        """A seller asks this share of its cost more; a demand bid offers this share of its value less."""
        withholding: float = Field(default=0.0, ge=0, le=1)
        """The share of capacity, promise or demand bid that is kept out."""
        relief_markup: float = Field(default=0.0, ge=-10, le=1e4)
        """The share that is added to relief bids, both up and down."""
        curtail_factor: float = Field(default=1.0, gt=0, le=1e6)
        """Multiplies the willingness to pay against curtailment."""
        nomination: float = Field(default=1.0, ge=0, le=1)
        """The share of its contracts that it wants scheduled."""

    options: Options
    shared = True

    def bid(self, honest: Bids, news: News) -> Bids:
        return act(honest, self.portfolio, **dict(self.options))
