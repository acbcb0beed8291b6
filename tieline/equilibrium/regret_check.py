"""The rows of the tables `regret` and `deviations`: what players could have gained on their menus, and beyond."""

from collections.abc import Callable, Sequence

import numpy as np

from tieline.agents.strategies.actions import at_edge, in_words, spelled_out
from tieline.agents.strategies.no_regret import NoRegret
from tieline.common.arrays import Floats
from tieline.equilibrium.earnings import Replayed
from tieline.equilibrium.regret import Gains, least_gains, players_to_check
from tieline.equilibrium.regret_matching import RegretMatchingModel
from tieline.equilibrium.search import PriceRange, best_bids
from tieline.results.fill_tables import Columns, Labels

_LEAST_SHARE_SOUGHT = 0.001  # of the rewards
# Once gains are this far beyond what a settled run may leave, over so many hours, the search has shown enough.
_PLAIN_SHARE, _FEWEST_HOURS_SEARCHED = 0.05, 4


class RegretCheck:
    def __init__(self, model: RegretMatchingModel) -> None:
        self._model, self.players = model, players_to_check(model)
        self._learners = [one.learner for one in self.players]
        self._growing = [isinstance(one, NoRegret) and one.options.grow_menu for one in self._learners]
        self._searches = any(group.adapts for group in model._bidding.groups)  # only they get a verdict
        self._menus = [player.actions for player in self.players]
        self._played: list[Floats] = []
        self._outlook: dict[str, float] = {}

    @property
    def labels(self) -> dict[str, Labels]:
        who = {
            "agent": [one.name for one in self.players],
            "kind": [one.ownership.portfolio.kind for one in self.players],
        }
        counts = list(map(len, self._menus))
        by_action = {name: np.repeat(values, counts).tolist() for name, values in who.items()}
        return {"regret": by_action | ({} if any(self._growing) else {"action": self._actions()}), "deviations": who}

    @property
    def all_are_learning(self) -> bool:
        return all(isinstance(one, NoRegret) and one.learning for one in self._learners)

    def begin(self, load_rank: float, overload_mw: Callable[[], float]) -> None:
        self._played, self._outlook = [], {"load_rank": load_rank, "overload_mw": overload_mw()}
        if any(self._growing):
            self._menus = [player.actions for player in self.players]

    def note_actions(self) -> None:
        """Those of the hour just run."""
        taken = [np.nan if one.learner is None else one.learner.action[one.row] for one in self.players]
        own = (
            np.where(np.isnan(at), at, np.arange(len(menu)) == at) for at, menu in zip(taken, self._menus, strict=True)
        )
        self._played.append(np.concatenate(list(own)))

    def gains(self, replay: Replayed) -> list[Gains]:
        self._menus = [player.actions for player in self.players]  # some may have grown in this very round
        return [player.gains(replay) for player in self.players]

    def regret(self, gains: Sequence[Gains], *, sampled: bool) -> Columns:
        played = np.array(self._played)
        # A menu that grows has no edge.
        edges = [at_edge(menu) & (not growing) for menu, growing in zip(self._menus, self._growing, strict=True)]
        return ({"action": self._actions() * len(played)} if any(self._growing) else {}) | {
            "gain": np.hstack([one.gain for one in gains]),
            "reward": np.repeat(np.array([one.reward for one in gains]).T, list(map(len, self._menus)), axis=1),
            "played": played,
            "at_edge": np.tile(np.concatenate(edges).astype(np.float64), len(played)),
            **{
                name: np.full(played.shape, value)
                for name, value in (self._outlook | {"sampled": float(sampled)}).items()
            },
        }

    def deviations(self, replay: Replayed, gains: Sequence[Gains]) -> Columns | None:
        """None if there is no need to search."""
        model = self._model
        hours, gain, stake = model._searches.totals
        if not self._searches or (hours >= _FEWEST_HOURS_SEARCHED and gain > _PLAIN_SHARE * stake):
            return None
        prices, found = PriceRange(model._system, model._rule.market, replay), []
        for player, menu, own, least_gain in zip(
            self.players, self._menus, gains, least_gains(gains, _LEAST_SHARE_SOUGHT), strict=True
        ):
            if (best := best_bids(replay, prices, player.ownership, own.best(menu)[0], least_gain)) is None:
                return None
            found.append(best)
        totals = 1, sum(one.gain for one in found), sum(abs(one.reward) for one in found)
        model._searches.totals += len(replay.submitted) * np.array(totals)
        return {
            "deviation": [
                in_words(one.action, player.ownership.portfolio.kind) if one.action else ""
                for one, player in zip(found, self.players, strict=True)
            ],
            "gain": np.array([one.gain for one in found]),
            "reward": np.array([one.reward for one in found]),
            "unbounded": np.array([one.unbounded for one in found], dtype=np.float64),
        }

    def _actions(self) -> list[str]:
        return ["" if np.isnan(action[0]) else spelled_out(action) for menu in self._menus for action in menu]
