"""The model that experiments run. After each round, it tells `no-regret` what its other actions would have earned."""

from functools import partial
from typing import Any

import numpy as np

from tieline.agents.model.market_model import MarketModel
from tieline.agents.strategies.no_regret import HOURS_BETWEEN_SEARCHES, NoRegret
from tieline.common.recent import Recent
from tieline.common.thresholds import gain_that_counts
from tieline.equilibrium.earnings import Replayed
from tieline.equilibrium.regret import Gains, Player, least_gains, players_of
from tieline.equilibrium.rounds import Round, outlook, round_hours
from tieline.equilibrium.search import PriceRange, best_bids
from tieline.market.pool.merit_order import Pool

_LEAST_SHARE_ADDED = 0.004  # of the rewards; a little under what a settled run may leave


class RegretMatching:
    def __init__(self, model: MarketModel) -> None:
        groups = [group for group in model._bidding.groups if isinstance(group.strategy, NoRegret)]
        self._model, self._strategies = model, [one.strategy for one in groups if isinstance(one.strategy, NoRegret)]
        self.players: list[Player] = players_of(model, groups)
        self.gains: list[Gains] = []  # of each player that learned from a round that ended with the last hour
        self.spare_pool = Recent(partial(model._system.pool, zoning=model._zoning))
        self._round: Round | None = None

    def before_the_hour(self) -> None:
        model, self.gains = self._model, []
        if not self._strategies or (model.hour - model.hours.start) % round_hours(model):
            return
        if round_hours(model) > 1:
            public = outlook(model)
            for strategy in self._strategies:
                strategy.choose_for_the_day(model.hour, *public)
        self._round = Round(model) if any(strategy.learning for strategy in self._strategies) else None

    def after_the_hour(self) -> None:
        if self._round is None:
            return
        self._round.records.append(self._model._record)
        if self._round.solved:
            self._learn(self._round.replay(self._spare), [one for one in self._strategies if one.learning])

    def _learn(self, replay: Replayed, strategies: list[NoRegret]) -> None:
        players = [player for player in self.players if player.learner in strategies]
        self.gains = [player.gains(replay) for player in players]
        for strategy in strategies:
            own = [
                gains.gain.mean(axis=0)
                for player, gains in zip(players, self.gains, strict=True)
                if player.learner is strategy
            ]
            strategy.match(np.array(own), len(replay.submitted))
        if any(strategy.options.grow_menu for strategy in strategies) and self._grow_menus(replay, players):
            for strategy in strategies:  # a rival must answer the new action too
                strategy.hours_until_grown = len(strategy.played) * strategy.options.grow_menu

    def _grow_menus(self, replay: Replayed, players: list[Player]) -> bool:
        """The players take turns to search, and what they find is added if together it matters."""
        model, better, beyond_menu = self._model, [], []
        prices = PriceRange(model._system, model._rule.market, replay)
        between, least = (
            HOURS_BETWEEN_SEARCHES if round_hours(model) == 1 else 1,
            least_gains(self.gains, _LEAST_SHARE_ADDED),
        )
        for turn, (player, gains) in enumerate(zip(players, self.gains, strict=True)):
            strategy = player.learner
            if isinstance(strategy, NoRegret) and strategy.searches(turn, between):
                start, on_menu = gains.best(player.actions)
                found = best_bids(replay, prices, player.ownership, start, least[turn])
                if found and found.action and found.gain > max(on_menu, 0) + least[turn]:
                    better.append(partial(strategy.add, player.row, found.action, found.gain * len(replay.submitted)))
                    beyond_menu.append(found.gain - max(on_menu, 0))
        if gain_that_counts(beyond_menu, 1 / between) <= least.sum():
            return False
        for add in better:
            add()
        return True

    def _spare(self, pool: Pool) -> Pool:
        model = self._model
        (period, at), expected = model._draws.at(model.hour), model._record.inputs
        assert expected is not None
        return (period.known if pool is expected.pool else period).pool(at, self.spare_pool)


class RegretMatchingModel(MarketModel):
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        self._matching: RegretMatching = None  # type: ignore[assignment]  # named now, so that checkpoints leave it out
        super().__init__(*args, **kwargs)
        self._matching = RegretMatching(self)

    def _run_hour(self) -> None:
        self._matching.before_the_hour()
        super()._run_hour()
        self._matching.after_the_hour()

    def _restart_solvers(self) -> None:
        super()._restart_solvers()
        self._matching.spare_pool.clear()
