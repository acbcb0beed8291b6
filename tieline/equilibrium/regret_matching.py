"""The model that experiments run. After each hour, it tells `no-regret` what its other actions would have earned."""

from functools import partial
from typing import Any

import numpy as np

from tieline.agents.model.market_model import MarketModel
from tieline.agents.strategies.no_regret import NoRegret
from tieline.common.arrays import Floats
from tieline.common.checkpoint import State
from tieline.common.recent import Recent
from tieline.equilibrium.regret import Player, players_of
from tieline.equilibrium.replay import Replay


class RegretMatching:
    def __init__(self, model: MarketModel) -> None:
        groups = [group for group in model._bidding.groups if isinstance(group.strategy, NoRegret)]
        self._model, self._strategies = model, [one.strategy for one in groups if isinstance(one.strategy, NoRegret)]
        self.players: list[Player] = players_of(model, groups)
        self.gains: list[
            tuple[Floats, float]
        ] = []  # of each player in the last hour, if it learned: see `Player.gains`
        self.spare_pool = Recent(partial(model._system.pool, zoning=model._zoning))

    def learning(self) -> list[NoRegret]:
        return [strategy for strategy in self._strategies if strategy.learning]

    def match(self, strategies: list[NoRegret], mechanism_states: list[State]) -> None:
        model = self._model
        period, at = model._draws.at(model.hour)
        known, expected = period.known, model._record.inputs
        assert expected is not None
        replay = Replay(
            model, mechanism_states, lambda pool: (known if pool is expected.pool else period).pool(at, self.spare_pool)
        )
        for strategy in strategies:
            gains = [player.gains(replay) for player in self.players if player.learner is strategy]
            strategy.match(np.array([gain for gain, _ in gains]))
            self.gains += gains


class RegretMatchingModel(MarketModel):
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        self._matching: RegretMatching = None  # type: ignore[assignment]  # named now, so that checkpoints leave it out
        super().__init__(*args, **kwargs)
        self._matching = RegretMatching(self)

    def _run_hour(self) -> None:
        matching = self._matching
        learning, matching.gains = matching.learning(), []
        mechanism_states = self.iso._mechanism_states() if learning else []
        super()._run_hour()
        if learning and self._record.result:
            matching.match(learning, mechanism_states)

    def _restart_solvers(self) -> None:
        super()._restart_solvers()
        self._matching.spare_pool.clear()
