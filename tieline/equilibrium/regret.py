"""Those who choose from a menu, and what each of their actions would have earned in an hour."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tieline.agents.model.agent_classes import BIDDERS
from tieline.agents.model.bidding_groups import BiddingGroup
from tieline.agents.model.market_model import MarketModel
from tieline.agents.strategies.actions import act, at_edge, spelled_out
from tieline.agents.strategies.learners import Learner, Menu
from tieline.agents.strategies.no_regret import NoRegret
from tieline.agents.strategies.ownership import Ownership
from tieline.common.arrays import Floats, Ints
from tieline.common.errors import InputError, Problem
from tieline.equilibrium.replay import Replay
from tieline.market.settlement.ledger import Accounts


@dataclass(frozen=True, eq=False)
class Player:
    """An agent, or one of its units if each learns alone."""

    name: str
    ownership: Ownership
    actions: Floats
    learner: Learner | None = None
    row: int = 0  # in its learner

    def gains(self, replay: Replay) -> tuple[Floats, float]:
        """What each action would have added to its reward, or NaN; and that reward."""
        ownership, portfolio = self.ownership, self.ownership.portfolio
        honest, rewards = ownership.own(replay.honest), BIDDERS[portfolio.kind]._rewards

        def reward(accounts: Accounts | None) -> float:
            return float(rewards(accounts)[ownership.assets].sum()) if accounts else np.nan

        earned = reward(replay.as_bid)
        others = (replay.with_bids(ownership.steps, act(honest, portfolio, *action)) for action in self.actions)
        return np.array([reward(accounts) for accounts in others]) - earned, earned


def players_of(model: MarketModel, groups: Sequence[BiddingGroup]) -> list[Player]:
    """The agents of these groups. One that has no menu of its own is given the default for its kind."""
    players = []
    for group in groups:
        ownership, strategy = group.ownership, group.strategy
        if isinstance(strategy, NoRegret) and type(group.actor).bid not in (
            NoRegret.bid,
            BIDDERS[ownership.portfolio.kind].bid,
        ):
            cause = f"'no-regret' would not see what {type(group.actor).__name__}.bid makes of its actions"
            raise InputError(Problem(cause, fix="Use another strategy, or a class that leaves `bid` alone."))
        learner = strategy if isinstance(strategy, Learner) else None
        names, unit_row = (
            (learner.names, learner.unit_learner)
            if learner
            else (ownership.portfolio.agents, ownership.portfolio.unit_agent)
        )
        actions = (learner.options if learner else Menu()).actions(ownership.portfolio.kind)
        players += [
            Player(
                name,
                Ownership.of_assets(model._system, ownership.assets[unit_row == row], model._streams),
                actions,
                learner,
                row,
            )
            for row, name in enumerate(names)
        ]
    return players


class RegretCheck:
    """The rows of the table `regret`. It covers the agents that learn, or every agent if none does."""

    def __init__(self, model: MarketModel) -> None:
        system = model._system
        self.players = players_of(model, [group for group in model._bidding.groups if group.adapts]) or [
            Player(owner.name, Ownership.of(system, [account], model._streams), Menu().actions(owner.kind))
            for account, owner in enumerate(system.owners)
            if account
        ]
        self._counts: Ints = np.array([len(player.actions) for player in self.players])

    @property
    def labels(self) -> dict[str, Sequence[str]]:
        rows = [
            (one.name, one.ownership.portfolio.kind, spelled_out(action))
            for one in self.players
            for action in one.actions
        ]
        return dict(zip(("agent", "kind", "action"), zip(*rows, strict=True), strict=True))

    def columns(self, gains: Sequence[tuple[Floats, float]], load_rank: float, *, sampled: bool) -> dict[str, Floats]:
        played = [
            np.arange(len(one.actions)) == one.learner.action[one.row]
            if one.learner
            else np.full(len(one.actions), np.nan)
            for one in self.players
        ]
        return {
            "gain": np.concatenate([gain for gain, _ in gains]),
            "reward": np.repeat([reward for _, reward in gains], self._counts),
            "played": np.concatenate(played).astype(np.float64),
            "at_edge": np.concatenate([at_edge(one.actions) for one in self.players]).astype(np.float64),
            "load_rank": np.full(self._counts.sum(), load_rank),
            "sampled": np.full(self._counts.sum(), float(sampled)),
        }
