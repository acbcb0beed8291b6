"""An aggregator that prices in its own broken promises."""

from dataclasses import replace

import numpy as np
from pydantic import Field

from tieline.agents.strategies.strategy import Feedback, News, Portfolio, Strategy
from tieline.common.arrays import ratio
from tieline.common.errors import InputError, Problem
from tieline.common.options import Options as BaseOptions
from tieline.market.bids import Bids


class Prudent(Strategy):
    """It asks the least price at which a call breaks even. With m the chain's mean delivery, for each MW called:

    capacity_price + m * (ask - cost) - (1 - m) * (shortfall_penalty + late charge) >= 0
    """

    class Options(BaseOptions):
        max_price: float = 1000.0
        """It promises nothing while it would have to ask more. Set it to the rule's `price_cap`, if that is lower."""
        memory_hours: float = Field(default=168.0, ge=1)
        """The time over which it forgets the late costs that it was charged."""

    options: Options
    shared = True

    def __init__(self, options: Options, portfolio: Portfolio) -> None:
        super().__init__(options, portfolio)
        if portfolio.promises is None:
            cause = f"the strategy 'prudent' is for aggregators, and {portfolio.agents[0]} is a {portfolio.kind}"
            raise InputError(Problem(cause))
        self.charged, self.short_mwh = np.zeros(len(portfolio.units)), np.zeros(len(portfolio.units))

    def bid(self, honest: Bids, news: News) -> Bids:
        assert self.portfolio.promises is not None
        mean, capacity_price, penalty = self.portfolio.promises
        # One free shortfall is counted in, so that a single bad hour does not keep it out for good.
        late_charge = ratio(self.charged, self.short_mwh + (1 - mean) * honest.upper_mw)
        premium = ratio(np.maximum((1 - mean) * (penalty + late_charge) - capacity_price, 0), mean)
        promises = (mean > 0) & (honest.up_price + premium <= self.options.max_price)
        return replace(
            honest,
            upper_mw=honest.upper_mw * promises,
            price=honest.price + premium,
            up_price=honest.up_price + premium,
        )

    def learn(self, feedback: Feedback) -> None:
        assert feedback.shortfall_mw is not None and feedback.late_charges is not None
        kept = 1 - 1 / self.options.memory_hours
        self.charged = kept * self.charged + feedback.late_charges
        self.short_mwh = kept * self.short_mwh + feedback.shortfall_mw
