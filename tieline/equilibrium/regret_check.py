"""The rows of the tables `regret` and `deviations`: what players could have gained on their menus, and beyond."""

from collections.abc import Callable, Sequence

import numpy as np

from tieline.agents.strategies.actions import Action, at_edge, in_words, spelled_out
from tieline.agents.strategies.no_regret import NoRegret
from tieline.agents.strategies.ownership import Ownership
from tieline.common.arrays import Floats
from tieline.equilibrium.earnings import Replayed
from tieline.equilibrium.regret import Gains, Player, least_gains, players_to_check
from tieline.equilibrium.regret_matching import RegretMatchingModel
from tieline.equilibrium.search import Found, PriceRange, best_bids, best_bids_at_one_bus
from tieline.market.steps import Kind
from tieline.results.fill_tables import Columns, Labels

_LEAST_SHARE_SOUGHT = 0.001  # of the rewards
# Once gains are this far beyond what a settled run may leave, over so many hours, the search has shown enough.
_PLAIN_SHARE, _FEWEST_HOURS_SEARCHED = 0.05, 4
_LEAST_STAKE_OF_COST = 0.2  # or a few hours with no reward would end it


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
        if not self._searches or self._has_shown_enough:
            return None
        prices, least = PriceRange(model._system, model._rule.market, replay), least_gains(gains, _LEAST_SHARE_SOUGHT)
        starts = [own.best(menu)[0] for own, menu in zip(gains, self._menus, strict=True)]
        searched = [self._search(replay, prices, *given) for given in zip(self.players, starts, least, strict=True)]
        found = [one for one in searched if one]
        if len(found) < len(searched):
            return None
        gain, reward, unbounded = np.array([(best.gain, best.reward, best.unbounded) for _, best in found]).T
        stake = max(np.abs(reward).sum(), _LEAST_STAKE_OF_COST * _production_cost(replay, self.players[0]))
        model._searches.totals += len(replay.submitted) * np.array([1, gain.sum(), stake])
        ended = np.full(len(gain), float(self._has_shown_enough))
        return {
            "deviation": [words for words, _ in found],
            "gain": gain,
            "reward": reward,
            "unbounded": unbounded,
            "ended_early": ended,
        }

    @property
    def _has_shown_enough(self) -> bool:
        hours, gain, stake = self._model._searches.totals
        return bool(hours >= _FEWEST_HOURS_SEARCHED and gain > _PLAIN_SHARE * stake)

    def _search(
        self, replay: Replayed, prices: PriceRange, player: Player, start: Action, least_gain: float
    ) -> tuple[str, Found] | None:
        """With the deviation in words. Its units act together, and those at each bus also try alone."""
        model, ownership, where = self._model, player.ownership, ""
        if (best := best_bids(replay, prices, ownership, start, least_gain)) is None:
            return None
        buses = ownership.portfolio.unit_bus
        if len(set(buses)) > 1:
            parts = {
                model._system.network.bus_ids[bus]: Ownership.of_assets(
                    model._system, ownership.assets[buses == bus], model._streams
                )
                for bus in np.unique(buses)
            }
            local = best_bids_at_one_bus(replay, prices, ownership, parts, least_gain)
            if local and local[1].gain > best.gain:
                where, best = f" at bus {local[0]} alone", local[1]
        return in_words(best.action, ownership.portfolio.kind) + where if best.action else "", best

    def _actions(self) -> list[str]:
        return ["" if np.isnan(action[0]) else spelled_out(action) for menu in self._menus for action in menu]


def _production_cost(replay: Replayed, player: Player) -> float:
    """Per hour, of all the generators."""
    as_bid = replay.as_bid(player.ownership)
    assert as_bid is not None
    generating = as_bid.accounts[0].ledger.resources.steps.are(Kind.GENERATOR)
    return float(np.mean([np.abs(one.true_cost(one.settlement.final_mw)) @ generating for one in as_bid.accounts]))
