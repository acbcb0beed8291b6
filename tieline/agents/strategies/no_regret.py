"""A way to find an equilibrium. It is no model of a firm, which cannot see what its other bids would have earned."""

import numpy as np
from pydantic import Field

from tieline.agents.strategies.learners import Learner, Menu
from tieline.agents.strategies.strategy import News, Portfolio
from tieline.common.arrays import Floats, Ints
from tieline.world.streams import HourlyDraws

_LEAST_GAIN = 1e-3  # a smaller gain comes from the solver's tie-breaks


class NoRegret(Learner):
    """Regret matching+, in each band of demand. With u what each action would have earned, and p its odds:

    regret <- max(regret + u - p @ u, 0),    p = regret / sum(regret)

    The hours played so far, with later ones weighted more, approach a coarse correlated equilibrium. Once learning
    ends, all such agents draw the same one of those hours, and each does what it did then.
    """

    class Options(Menu):
        learning_hours: int = Field(default=1000, ge=1)
        """It learns in this many hours, by clearing each again for every action. Set `warm_up_hours` to match."""
        load_levels: int = Field(default=6, ge=1, le=100)
        """How many bands demand is cut into, each with an equal share of the run's hours."""

    options: Options
    transient = (*Learner.transient, "_common")

    def __init__(self, options: Options, portfolio: Portfolio) -> None:
        super().__init__(options, portfolio)
        self.regret = np.zeros((options.load_levels, len(self.names), self.action_count))
        self.played = np.zeros((0, 1 + len(self.names)), dtype=np.int16)  # by hour learned: the band, and the actions
        self.band = 0
        self._common = HourlyDraws(portfolio.streams, "no-regret", [""])

    @property
    def learning(self) -> bool:
        return len(self.played) < self.options.learning_hours

    def choose(self, draw: Floats, news: News) -> Ints:
        self.band = min(int(news.load_rank * self.options.load_levels), self.options.load_levels - 1)
        if self.learning:
            return np.asarray((self._odds().cumsum(axis=1)[:, :-1] <= draw[:, None]).sum(axis=1))
        # A band that it never met while learning borrows from the nearest one that it did.
        distance = np.abs(self.played[:, 0] - self.band)
        past = np.flatnonzero(distance == distance.min())
        return self.played[past[int(np.cbrt(self._common.at(news.hour)[0]) * len(past))], 1:].astype(np.intp)

    def reinforce(self, reward: Floats) -> None:
        """Its own reward tells it nothing that `match` does not."""

    def match(self, gains: Floats) -> None:
        """Learners by actions: what each would have added to the reward. One that failed to clear adds nothing."""
        gains = np.where(np.abs(gains) > _LEAST_GAIN, gains, 0.0)
        expected = (self._odds() * gains).sum(axis=1, keepdims=True)
        self.regret[self.band] = np.maximum(self.regret[self.band] + gains - expected, 0)
        self.played = np.vstack([self.played, np.append(self.band, self.action).astype(np.int16)])

    def _odds(self) -> Floats:
        """With no regret at all, it takes the menu's first action."""
        regret = self.regret[self.band].copy()
        regret[:, 0] += regret.sum(axis=1) == 0
        return np.asarray(regret / regret.sum(axis=1, keepdims=True))
