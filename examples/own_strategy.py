"""A strategy of your own: raise the offer while the grid stays congested, and drop it when it clears.

Name it in an experiment file beside this one:

    [agents.named.Cedar]
    strategy = "own_strategy:Opportunist"
    step = 0.02
"""

from dataclasses import replace

import tieline


class Opportunist(tieline.Strategy):
    class Options(tieline.Options):
        step: float = 0.05
        most: float = 0.5

    def __init__(self, options: Options, portfolio: tieline.Portfolio) -> None:
        super().__init__(options, portfolio)
        self.markup = 0.0  # plain attributes are checkpointed

    def bid(self, honest: tieline.Bids, news: tieline.News) -> tieline.Bids:
        self.markup = min(self.markup + self.options.step, self.options.most) if news.congested else 0.0
        return replace(honest, price=honest.price * (1 + self.markup))
