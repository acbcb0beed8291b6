"""What one player got in the hours of a replay."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from tieline.agents.model.agent_classes import BIDDERS
from tieline.agents.strategies.ownership import Ownership
from tieline.common.arrays import TOLERANCE_MW, Floats
from tieline.market.pool.inputs import MarketInputs
from tieline.market.settlement.ledger import Accounts


@dataclass(frozen=True, eq=False)
class Earnings:
    ownership: Ownership
    accounts: Sequence[Accounts]  # by hour
    stored_worth: Callable[[Ownership], float] | None = None  # of the energy that it ends with, beyond that in the run

    @cached_property
    def rewards(self) -> Floats:
        """By hour."""
        of_assets = BIDDERS[self.ownership.portfolio.kind]._rewards
        rewards = np.array([of_assets(one)[self.ownership.assets].sum() for one in self.accounts])
        rewards[-1] += self.stored_worth(self.ownership) if self.stored_worth else 0.0
        return rewards

    @cached_property
    def reward(self) -> float:
        """Per hour."""
        return float(self.rewards.mean())

    @cached_property
    def volumes_mw(self) -> Floats:
        """What it sold or bought, and how far it was moved from there, per hour."""
        steps, settlements = self.ownership.steps, [one.settlement for one in self.accounts]
        traded_mw = np.array([one.traded_mw[steps] for one in settlements])
        moved_mw = np.array([one.final_mw[steps] for one in settlements]) - traded_mw
        return np.array([np.abs(mw).sum() / len(settlements) for mw in (traded_mw, moved_mw)])

    def highest_price(self) -> float:
        """The most that it was paid for a MWh of energy or of relief."""
        steps, prices = self.ownership.steps, [0.0]
        for one in (accounts.settlement for accounts in self.accounts):
            for cash, mw in (
                (one.energy_cash, one.traded_mw),
                (one.relief_cash, np.abs(one.relieved_mw - one.traded_mw)),
            ):
                selling = steps[mw[steps] > 100 * TOLERANCE_MW]
                prices.extend(cash[selling] / mw[selling])
        return max(prices)


class Replayed(Protocol):
    """An hour, or under a plan a day, that can be cleared again with one player's other bids."""

    submitted: list[MarketInputs]  # by hour
    read: list[str]  # the fields of `Bids` that can make a difference

    def as_bid(self, ownership: Ownership) -> Earnings | None: ...

    def earnings(self, ownership: Ownership, actions: Floats) -> list[Earnings | None]:
        """For each action; None if an hour then fails to clear."""
