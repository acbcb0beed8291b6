"""Those who choose from a menu, and what each of their actions would have earned in an hour."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tieline.agents.model.agent_classes import BIDDERS
from tieline.agents.model.bidding_groups import BiddingGroup
from tieline.agents.model.market_model import MarketModel
from tieline.agents.strategies.actions import Action
from tieline.agents.strategies.learners import Learner, Menu
from tieline.agents.strategies.no_regret import LEAST_GAIN, NoRegret
from tieline.agents.strategies.ownership import Ownership
from tieline.common.arrays import Floats
from tieline.common.errors import InputError, Problem
from tieline.equilibrium.earnings import Replayed


class Gains(NamedTuple):
    """Of one player, by hour."""

    gain: Floats  # by action: what it would have added to the reward, or NaN
    reward: Floats

    def best(self, menu: Floats) -> tuple[Action, float]:
        """With its gain per hour."""
        mean = np.nan_to_num(self.gain.mean(axis=0), nan=-np.inf)
        return Action(*menu[mean.argmax()].tolist()), float(mean.max())


@dataclass(frozen=True, eq=False)
class Player:
    """An agent, or one of its units if each learns alone."""

    name: str
    ownership: Ownership
    learner: Learner | None = None
    row: int = 0  # in its learner

    @property
    def actions(self) -> Floats:
        """One that has no menu of its own is given the default for its kind. A free place on a menu is all NaN."""
        return self.learner.menu(self.row) if self.learner else Menu().actions(self.ownership.portfolio.kind)

    def gains(self, replay: Replayed) -> Gains:
        actions, unknown = self.actions, np.full(len(replay.submitted), np.nan)
        on_menu, rewards = ~np.isnan(actions[:, 0]), np.tile(unknown[:, None], len(actions))
        as_bid, *others = (
            unknown if one is None else one.rewards
            for one in (replay.as_bid(self.ownership), *replay.earnings(self.ownership, actions[on_menu]))
        )
        rewards[:, on_menu] = np.array(others).T
        return Gains(rewards - as_bid[:, None], as_bid)


def players_of(model: MarketModel, groups: Sequence[BiddingGroup]) -> list[Player]:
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
        players += [
            Player(
                name,
                Ownership.of_assets(model._system, ownership.assets[unit_row == row], model._streams),
                learner,
                row,
            )
            for row, name in enumerate(names)
        ]
    return players


def players_to_check(model: MarketModel) -> list[Player]:
    """The agents that learn, or every agent if none does."""
    system = model._system
    return players_of(model, [group for group in model._bidding.groups if group.adapts]) or [
        Player(owner.name, Ownership.of(system, [account], model._streams))
        for account, owner in enumerate(system.owners)
        if account
    ]


def least_gains(gains: Sequence[Gains], share: float) -> Floats:
    """By player: a gain that does not matter. Together they come to about that share of all the rewards."""
    rewards = np.nan_to_num([abs(one.reward.mean()) for one in gains])
    return np.asarray(np.maximum(share * (rewards + rewards.mean()) / 2, LEAST_GAIN))
