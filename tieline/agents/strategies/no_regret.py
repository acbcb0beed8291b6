"""A way to find an equilibrium. It is no model of a firm, which cannot see what its other bids would have earned."""

from collections.abc import Callable

import numpy as np
from pydantic import Field

from tieline.agents.strategies.actions import Action
from tieline.agents.strategies.learners import Learner, Menu
from tieline.agents.strategies.strategy import News, Portfolio
from tieline.common.arrays import Floats, Ints
from tieline.world.streams import HourlyDraws

LEAST_GAIN = 1e-3  # a smaller gain comes from the solver's tie-breaks
MOST_ADDED = 16  # actions on each menu
HOURS_BETWEEN_SEARCHES = 7  # of one learner. That shares no factor with a day, so it meets every time of day


class NoRegret(Learner):
    """Regret matching+, in each state. With u what each action would have earned, and p its odds:

    regret <- max(regret + u - p @ u, 0),    p = regret / sum(regret)

    The hours played so far, with later ones weighted more, approach a coarse correlated equilibrium. Once learning
    ends, all such agents draw the same one of those hours, and each does what it did then.
    """

    class Options(Menu):
        learning_hours: int = Field(default=1000, ge=1)
        """It learns in this many hours, by clearing each again for every action. Set `warm_up_hours` to match."""
        load_levels: int = Field(default=6, ge=1, le=100)
        """How many bands demand is cut into, each with an equal share of the run's hours."""
        foresees_congestion: bool | None = None
        """The state includes whether the forecast, with honest bids, overloads a line. By default, as `grow_menu`."""
        grow_menu: bool = False
        """It searches for better bids beyond its menu, adds those that it finds, and learns on until it finds none."""

        @property
        def foresees(self) -> bool:
            return self.grow_menu if self.foresees_congestion is None else self.foresees_congestion

    options: Options
    transient = (*Learner.transient, "_common", "_held")

    def __init__(self, options: Options, portfolio: Portfolio) -> None:
        super().__init__(options, portfolio)
        learners, states = len(self.names), options.load_levels * (1 + options.foresees)
        self.added = np.full((learners, MOST_ADDED * options.grow_menu, len(Action())), np.nan)  # NaN: a free place
        self.regret = np.zeros((states, learners, self.action_count + self.added.shape[1]))
        self.played = np.zeros((0, 1 + learners), dtype=np.int16)  # by hour learned: the state, and the actions
        self.band = 0  # the state
        self.hours_until_grown = 0  # those learned before any of the run's menus last grew
        self._common, self._held = HourlyDraws(portfolio.streams, "no-regret", [""]), False

    @property
    def learning(self) -> bool:
        """A menu that has grown is tried for a third as long again."""
        return len(self.played) < max(self.options.learning_hours, self.hours_until_grown * 4 / 3)

    def searches(self, turn: int, hours_between: int) -> bool:
        """Whether a learner searches beyond its menu now. It does so less often the longer that nothing is found."""
        quiet_hours = len(self.played) - self.hours_until_grown
        if hours_between > 1:
            hours_between *= 1 + quiet_hours // hours_between**2
        return self.options.grow_menu and (len(self.played) + turn) % hours_between == 0

    def menu(self, row: int) -> Floats:
        return np.vstack([self._actions, self.added[row]])

    def choose(self, draw: Floats, news: News) -> Ints:
        return self.action if self._held else self._choose(draw, news.hour, news.load_rank, lambda: news.overload_mw)

    def choose_for_the_day(self, hour: int, load_rank: float, overload_mw: Callable[[], float]) -> None:
        """A plan is made on the day's first offers, so under one it keeps to an action all day."""
        self._held = True
        self.action = self._choose(self._draws.at(hour), hour, load_rank, overload_mw)

    def _choose(self, draw: Floats, hour: int, load_rank: float, overload_mw: Callable[[], float]) -> Ints:
        levels = self.options.load_levels
        self.band = min(int(load_rank * levels), levels - 1) + levels * (self.options.foresees and overload_mw() > 0)
        if self.learning:
            reach = self._odds().cumsum(axis=1)
            return np.asarray((reach <= draw[:, None] * reach[:, -1:]).sum(axis=1))
        # Few days are learned, and a menu's early hours lack its best actions, so those count from half way.
        early = max(len(self.played) // 2, self.hours_until_grown) if self._held or self.options.grow_menu else 0
        played = self.played[early:]
        # A state that it never met while learning borrows from the nearest one that it did.
        (congested, band), (congested_now, band_now) = np.divmod(played[:, 0], levels), divmod(self.band, levels)
        distance = np.abs(band - band_now) + levels * (congested != congested_now)
        past = np.flatnonzero(distance == distance.min())
        return played[past[int(np.cbrt(self._common.at(hour)[0]) * len(past))], 1:].astype(np.intp)

    def _taken(self) -> Floats:
        if not self.options.grow_menu:
            return super()._taken()
        return np.array([self.menu(row)[action] for row, action in enumerate(self.action)])

    def reinforce(self, reward: Floats) -> None:
        """Its own reward tells it nothing that `match` does not."""

    def match(self, gains: Floats, hours: int = 1) -> None:
        """Learners by actions: what each would have added to the reward in each of so many hours.

        One that failed to clear adds nothing.
        """
        gains = np.where(np.abs(gains) > LEAST_GAIN, gains, 0.0)
        on_menu = np.hstack([np.ones((len(gains), self.action_count)), ~np.isnan(self.added[:, :, 0])])
        for _ in range(hours):
            if self.options.grow_menu:  # regret that built up against rivals' smaller menus must fade
                visits = np.count_nonzero(self.played[:, 0] == self.band)
                self.regret[self.band] *= visits / (visits + 3)
            expected = (self._odds() * gains).sum(axis=1, keepdims=True)
            self.regret[self.band] = np.maximum(self.regret[self.band] + gains - expected, 0) * on_menu
            self.played = np.vstack([self.played, np.append(self.band, self.action).astype(np.int16)])

    def add(self, row: int, action: Action, gain: float) -> None:
        """To one learner's menu, with the regret of having lacked it. It may replace the least likely one added."""
        added = self.added[row]
        odds = sum(self._odds(state)[row, self.action_count :] for state in range(len(self.regret)))
        place = int(np.argmin(np.where(np.isnan(added[:, 0]), -1, odds)))
        added[place] = action
        self.regret[:, row, self.action_count + place] = 0
        self.regret[self.band, row, self.action_count + place] = gain

    def _odds(self, state: int | None = None) -> Floats:
        """With no regret at all, it takes the menu's first action."""
        regret = self.regret[self.band if state is None else state].copy()
        regret[:, 0] += regret.sum(axis=1) == 0
        return np.asarray(regret / regret.sum(axis=1, keepdims=True))
