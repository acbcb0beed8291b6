"""Reinforcement-learning environments over the same model: PettingZoo's parallel API and Gymnasium's."""

import secrets
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from tieline.agents.model.rule import Choice
from tieline.agents.strategies.actions import act
from tieline.agents.strategies.strategy import Feedback, News, Portfolio, Strategy
from tieline.common.arrays import sum_by
from tieline.common.errors import InputError, Problem, suggest, whole_number
from tieline.common.options import Options
from tieline.equilibrium.regret_matching import RegretMatchingModel
from tieline.experiments.reading.study import Source, read_study
from tieline.market.bids import Bids

try:
    import gymnasium
    from pettingzoo import ParallelEnv
except ImportError:
    raise InputError(
        Problem("Gymnasium and PettingZoo are not installed", fix="Install Tieline's `rl` extra.")
    ) from None

Vector = NDArray[np.float32]
_LARGEST = 1e9


class _Remote(Strategy):
    """Bids what it is told, and keeps its agents' last results."""

    shared = True

    def __init__(self, options: Options, portfolio: Portfolio) -> None:
        super().__init__(options, portfolio)
        self.orders = np.zeros((4, len(portfolio.agents)))
        self.profit = self.output_mw = np.zeros(len(portfolio.agents))

    def bid(self, honest: Bids, news: News) -> Bids:
        markup, withholding, relief_markup, factor = self.orders[:, self.portfolio.unit_agent[self.portfolio.step_unit]]
        return act(honest, self.portfolio, markup, np.nan, withholding, relief_markup, factor)

    def learn(self, feedback: Feedback) -> None:
        agent, count = self.portfolio.unit_agent, len(self.portfolio.agents)
        self.profit, self.output_mw = sum_by(agent, feedback.profit, count), sum_by(agent, feedback.output_mw, count)


class ParallelMarket(ParallelEnv):  # type: ignore[misc]
    """A step is an hour, and an episode is a replication of the experiment under one rule.

    An action is four numbers from -1 to 1, all zero for honest bids: the markup and (third) the relief markup, as
    shares of `max_markup`; (second) the share withheld, if positive; and the base-10 logarithm of the factor on the
    willingness to pay against curtailment. An observation is the load level, the hour of the day over 24, and from
    the last hour: 1 if it was congested, the mean price at the agent's buses, and its output in MW. The reward is
    the agent's profit, or 0 in a failed hour, whose status is in `info`.

    Args:
        experiment: As for `tieline.run`. Agents that are not controlled bid as it says.
        rule: By default, its first.
        agents: The owners to control. By default, every GENCO.
    """

    metadata: ClassVar[dict[str, Any]] = {"name": "tieline_v1", "render_modes": []}
    render_mode = None

    def __init__(
        self,
        experiment: Source,
        *,
        rule: str | None = None,
        agents: Sequence[str] | None = None,
        max_markup: float = 1.0,
        set: Mapping[str, Any] | None = None,
        render_mode: None = None,
    ) -> None:
        study = read_study(experiment, set)
        if len(study.points) > 1:
            raise InputError(Problem("an environment cannot run a sweep", place="sweep", fix="Remove the sweep."))
        if render_mode is not None:
            raise InputError(
                Problem(f"nothing is drawn, so it must be None, not {render_mode!r}", place="`render_mode`")
            )
        self._point, self._max_markup = study.points[0], max_markup
        self._system = self._point.system()
        self._replication: int | None = None  # None until it is given a seed
        owners = self._system.owners[1:]
        self.possible_agents = list(agents or (owner.name for owner in owners if owner.kind == "genco"))
        names = [owner.name for owner in owners]
        if unknown := [name for name in self.possible_agents if name not in names]:
            raise InputError(Problem(f"the case has no owner '{unknown[0]}'", fix=suggest(unknown[0], names)))

        chosen, remote = self._point.rule(rule), Choice[Strategy](_Remote, Options())
        controlled = [one for one in owners if one.name in self.possible_agents and (agents or one.kind == "genco")]
        self._rule = replace(
            chosen,
            strategies={**chosen.strategies, **dict.fromkeys(controlled, remote)},
            classes={owner: choice for owner, choice in chosen.classes.items() if owner not in controlled},
        )
        self.agents: list[str] = []
        self.action_spaces = {name: gymnasium.spaces.Box(-1, 1, (4,)) for name in self.possible_agents}
        self.observation_spaces = {
            name: gymnasium.spaces.Box(-_LARGEST, _LARGEST, (5,)) for name in self.possible_agents
        }

    def observation_space(self, agent: str) -> gymnasium.Space[Any]:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> gymnasium.Space[Any]:
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: Any = None) -> tuple[dict[str, Vector], dict[str, Any]]:
        """Given a seed, start its replication 0, and at later resets 1, 2 and so on. Until then, a random one."""
        if seed is not None:
            experiment = self._point.experiment.model_copy(update={"seed": whole_number(seed, "seed")})
            self._system, self._replication = replace(self._point, experiment=experiment).system(), 0
        elif self._replication is not None:
            self._replication += 1
        replication = secrets.randbits(62) if self._replication is None else self._replication
        self._model = RegretMatchingModel(
            self._system, self._rule, replication, self._point.hours, block_hours=self._point.block_hours
        )
        self._remotes = [group.strategy for group in self._model._bidding.groups if isinstance(group.strategy, _Remote)]
        self.agents = list(self.possible_agents)
        return self._observe()[0], {name: {} for name in self.agents}

    def step(self, actions: Mapping[str, Vector]) -> tuple[dict[str, Any], ...]:
        if not self.agents:
            raise RuntimeError("call reset() to start an episode")
        for remote in self._remotes:
            chosen = np.clip([np.asarray(actions[name], dtype=np.float64) for name in remote.portfolio.agents], -1, 1).T
            markup, withholding, relief_markup, exponent = chosen
            scale = self._max_markup
            remote.orders = np.array([markup * scale, np.maximum(withholding, 0), relief_markup * scale, 10**exponent])
            remote.profit = remote.output_mw = np.zeros(len(markup))  # these stand if the hour fails
        self._model.step()
        names, over = self.agents, not self._model.running
        self.agents = [] if over else names
        infos = {name: {"status": self._model._record.status} for name in names}
        return *self._observe(), dict.fromkeys(names, False), dict.fromkeys(names, over), infos

    def _observe(self) -> tuple[dict[str, Vector], dict[str, float]]:
        news = self._model.news()
        public = [news.load_level, news.hour % 24 / 24, news.congested]
        totals = {name: np.zeros(4) for name in self.possible_agents}
        for remote in self._remotes:
            portfolio, count = remote.portfolio, len(remote.portfolio.agents)
            price = sum_by(portfolio.unit_agent, np.nan_to_num(news.price[portfolio.unit_bus]), count)
            columns = zip(price, np.bincount(portfolio.unit_agent), remote.output_mw, remote.profit, strict=True)
            for name, own in zip(portfolio.agents, columns, strict=True):
                totals[name] += own
        observations = {
            name: np.array([*public, price / units, output_mw], dtype=np.float32)
            for name, (price, units, output_mw, _) in totals.items()
        }
        return observations, {name: float(total[3]) for name, total in totals.items()}


class SingleMarket(gymnasium.Env[Vector, Vector]):
    """One agent's view of a `ParallelMarket`, whose other arguments it takes. All others bid as the experiment says."""

    def __init__(self, experiment: Source, agent: str, **arguments: Any) -> None:
        self._market, self._agent = ParallelMarket(experiment, agents=[agent], **arguments), agent
        self.action_space, self.observation_space = (
            self._market.action_space(agent),
            self._market.observation_space(agent),
        )

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Vector, dict[str, Any]]:
        super().reset(seed=None if seed is None else whole_number(seed, "seed"))
        if self.np_random_seed == -1:  # Gymnasium's mark for a generator that the user has set
            seed = int(self.np_random.integers(2**31))
        observations, infos = self._market.reset(seed)
        return observations[self._agent], infos[self._agent]

    def step(self, action: Vector) -> tuple[Vector, float, bool, bool, dict[str, Any]]:
        observation, reward, ended, over, info = (
            part[self._agent] for part in self._market.step({self._agent: action})
        )
        return observation, reward, ended, over, info
