"""Strategies that learn from their own profit. One instance holds many learners, as rows that never mix."""

import itertools
import math
from abc import abstractmethod
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Annotated, Any, ClassVar, Literal, NamedTuple

import numpy as np
from pydantic import Field

from tieline.agents.strategies.actions import Action, act
from tieline.agents.strategies.strategy import Feedback, News, Portfolio, Strategy
from tieline.common.arrays import Floats, Ints, ratio, sum_by
from tieline.common.options import Options as BaseOptions
from tieline.market.bids import Bids
from tieline.world.streams import HourlyDraws

_Markups = Annotated[tuple[Annotated[float, Field(ge=-10, le=1e4)], ...], Field(min_length=1, max_length=30)]
_Shares = Annotated[tuple[Annotated[float, Field(ge=0, le=1)], ...], Field(min_length=1, max_length=10)]
_Factors = Annotated[tuple[Annotated[float, Field(gt=0, le=1e6)], ...], Field(min_length=1, max_length=10)]


class _DefaultMenu(NamedTuple):
    """What a learner of one kind chooses from besides markups, unless the experiment says otherwise."""

    withholding: tuple[float, ...] = (0,)
    relief_markups: tuple[float, ...] = (0, 0.5)
    curtail_factors: tuple[float, ...] = (1,)


_DEFAULT_MENUS = {
    "disco": _DefaultMenu(relief_markups=(0,), curtail_factors=(1, 0.25, 4)),
    "aggregator": _DefaultMenu(withholding=(0, 0.5, 1)),
}


class Menu(BaseOptions):
    """An action is one markup or price, with one of each of the others."""

    markups: _Markups = (0.0, 0.1, 0.25, 0.5)
    """Shares of cost added to an offer, or of value taken off a demand bid."""
    prices: tuple[Annotated[float, Field(ge=-1e8, le=1e8)], ...] = Field(default=(), max_length=100)
    """Prices to bid outright, as alternatives to the markups."""
    withholding: _Shares | None = None
    """Shares of capacity or of a promise to withhold. The default is 0, or for an aggregator 0, 0.5 and 1."""
    relief_markups: _Markups | None = None
    """Shares added to relief bids. The default is 0 and 0.5, or for a DISCO 0."""
    curtail_factors: _Factors | None = None
    """Factors on the willingness to pay against a cut. The default is 1, or for a DISCO 1, 0.25 and 4."""
    nominations: _Shares = (1.0,)
    """Shares of its contracts that it wants scheduled."""
    per: Literal["portfolio", "unit"] = "portfolio"
    """One learner for all of an agent's units, or one for each."""

    def actions(self, kind: str) -> Floats:
        """Rows with the fields of an `Action`."""
        offers, *others = self._choices(kind)
        return np.array(
            [Action(*offer, *rest) for rest, offer in itertools.product(itertools.product(*others), offers)]
        )

    def action_count(self, kind: str) -> int:
        return math.prod(map(len, self._choices(kind)))

    def _choices(self, kind: str) -> list[Sequence[Any]]:
        default = _DEFAULT_MENUS.get(kind, _DefaultMenu())
        return [
            [(markup, np.nan) for markup in self.markups] + [(0.0, price) for price in self.prices],
            self.withholding or default.withholding,
            self.relief_markups or default.relief_markups,
            self.curtail_factors or default.curtail_factors,
            self.nominations,
        ]


def _distinct(names: Iterable[str]) -> list[str]:
    """A load and a demand bid may share an id and an owner, and each learner's name chooses its random stream."""
    seen, distinct = Counter[str](), []
    for name in names:
        seen[name] += 1
        distinct.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    return distinct


class Learner(Strategy):
    options: Menu
    shared = True
    transient: ClassVar[tuple[str, ...]] = ("_actions", "names", "unit_learner", "_step_learner", "_rows", "_draws")

    def __init__(self, options: Menu, portfolio: Portfolio) -> None:
        super().__init__(options, portfolio)
        self._actions = options.actions(portfolio.kind)
        if options.per == "unit":
            units = zip(portfolio.unit_agent, portfolio.units, strict=True)
            self.names = _distinct(f"{portfolio.agents[k]} {unit}" for k, unit in units)
            self.unit_learner = np.arange(len(portfolio.units))
        else:
            self.names, self.unit_learner = list(portfolio.agents), portfolio.unit_agent
        self._step_learner = self.unit_learner[portfolio.step_unit]
        self._rows = np.arange(len(self.names))
        self._draws = HourlyDraws(portfolio.streams, f"{portfolio.kind} learning", self.names)
        self.action = np.zeros(len(self.names), dtype=np.intp)

    @property
    def action_count(self) -> int:
        return len(self._actions)

    def menu(self, row: int) -> Floats:
        """One learner's actions."""
        return self._actions

    def bid(self, honest: Bids, news: News) -> Bids:
        self.action = self.choose(self._draws.at(news.hour), news)
        return act(honest, self.portfolio, *self._taken()[self._step_learner].T)

    def _taken(self) -> Floats:
        return np.asarray(self._actions[self.action])

    def learn(self, feedback: Feedback) -> None:
        self.reinforce(sum_by(self.unit_learner, feedback.profit, len(self.names)))

    @abstractmethod
    def choose(self, draw: Floats, news: News) -> Ints:
        """Each learner's action, from one uniform draw each."""

    @abstractmethod
    def reinforce(self, reward: Floats) -> None: ...


class RothErev(Learner):
    """Actions are drawn in proportion to their propensities q. With R the profit, scaled to the range seen so far:

    q <- (1 - recency) q + R (1 - experimentation)                   for the action taken
    q <- (1 - recency) q + R experimentation / (actions - 1)         for each of the others
    """

    class Options(Menu):
        recency: float = Field(default=0.02, ge=0, lt=1)
        """The share of every propensity that is forgotten each hour."""
        experimentation: float = Field(default=0.02, ge=0, le=1)
        """The share of a reward that goes to the other actions."""
        initial_propensity: float = Field(default=10.0, gt=0, le=1e9)
        """The propensity that every action starts with, in units of the best reward."""

    options: Options

    def __init__(self, options: Options, portfolio: Portfolio) -> None:
        super().__init__(options, portfolio)
        self.propensity = np.full((len(self.action), self.action_count), options.initial_propensity)
        self.lowest, self.highest = np.full(len(self.action), np.inf), np.full(len(self.action), -np.inf)

    def choose(self, draw: Floats, news: News) -> Ints:
        reach = self.propensity.cumsum(axis=1)
        return np.asarray((reach[:, :-1] < (draw * reach[:, -1])[:, None]).sum(axis=1))

    def reinforce(self, reward: Floats) -> None:
        self.lowest, self.highest = np.minimum(self.lowest, reward), np.maximum(self.highest, reward)
        scaled = ratio(reward - self.lowest, self.highest - self.lowest)
        spread = scaled * self.options.experimentation / max(self.action_count - 1, 1)
        self.propensity = np.maximum((1 - self.options.recency) * self.propensity, 1e-100) + spread[:, None]
        self.propensity[self._rows, self.action] += scaled * (1 - self.options.experimentation) - spread


class QLearning(Learner):
    """Epsilon-greedy. The state is the band of the load level, and whether the last hour was congested.

    Q[s, a] <- Q[s, a] + step (profit + discount max Q[next s] - Q[s, a]),    step = max(step_size, 1 / visits)
    """

    class Options(Menu):
        step_size: float = Field(default=0.1, gt=0, le=1)
        """The weight of the newest profit, once an action has been tried often enough."""
        discount: float = Field(default=0.0, ge=0, lt=1)
        """The weight of the next state's worth."""
        exploration: float = Field(default=0.02, ge=0, le=1)
        """The chance of a random action in the long run."""
        exploration_hours: int = Field(default=2500, ge=0)
        """The hours over which the chance of a random action falls in a straight line from 1."""
        load_levels: int = Field(default=5, ge=1, le=100)
        """How many equal bands demand is cut into, from none to the sum of the loads' `p_mw`."""
        sees_congestion: bool = True
        """The state includes whether the last hour was congested."""
        foresees_congestion: bool = False
        """The state includes whether this hour's forecast, with honest bids, overloads a line."""

    options: Options

    def __init__(self, options: Options, portfolio: Portfolio) -> None:
        super().__init__(options, portfolio)
        states = options.load_levels * (1 + options.sees_congestion) * (1 + options.foresees_congestion)
        shape = (states, len(self.action), self.action_count)
        self.worth, self.visits = np.zeros(shape), np.zeros(shape)
        self.state, self.hours_learned = 0, 0
        self.reward: Floats | None = None  # waits here until the next state is known

    def choose(self, draw: Floats, news: News) -> Ints:
        options = self.options
        band = min(int(news.load_level * options.load_levels), options.load_levels - 1)
        state = band + options.load_levels * (options.sees_congestion and news.congested)
        if options.foresees_congestion and news.overload_mw > 0:
            state += len(self.worth) // 2
        if self.reward is not None:
            taken = self.state, self._rows, self.action
            target = self.reward + options.discount * self.worth[state].max(axis=1) if options.discount else self.reward
            self.visits[taken] = visits = self.visits[taken] + 1
            worth = self.worth[taken]
            self.worth[taken] = worth + np.maximum(options.step_size, 1 / visits) * (target - worth)
        self.state, self.reward = state, None

        left = max(1 - self.hours_learned / options.exploration_hours, 0) if options.exploration_hours else 0
        chance = options.exploration + (1 - options.exploration) * left
        explored = (np.minimum(draw / max(chance, 1e-300), 1) * self.action_count).astype(np.intp)
        return np.where(explored < self.action_count, explored, self.worth[state].argmax(axis=1))

    def reinforce(self, reward: Floats) -> None:
        self.reward = reward
        self.hours_learned += 1
