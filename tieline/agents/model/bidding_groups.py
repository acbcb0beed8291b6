"""Agents that bid in one call. Whoever bids is shown its own steps only, and what it submits is checked."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from tieline.agents.bidder import Bidder
from tieline.agents.model.rule import Choice, Rule
from tieline.agents.strategies.ownership import Ownership
from tieline.agents.strategies.strategy import Feedback, News, Strategy
from tieline.common.arrays import Floats, Ints
from tieline.common.catalog import is_fixed
from tieline.market.bids import Bids
from tieline.market.settlement.ledger import Accounts
from tieline.market.steps import Kind, Steps
from tieline.world.streams import Streams
from tieline.world.system import System

# The numbers of a bid that an agent may set. For a firm load it sets only the last.
_SIZES_AND_PRICES = ("lower_mw", "upper_mw", "price", "up_price", "down_price")
CHOSEN = (*_SIZES_AND_PRICES, "curtail_weight")


@dataclass(frozen=True, eq=False)
class BiddingGroup:
    """Agents that bid in one call: all those who share a strategy, or one agent of a user's class."""

    agents: Sequence[Bidder]
    ownership: Ownership
    strategy: Strategy | None  # None: honest
    actor: Strategy | Bidder  # whose `bid` and `learn` are called

    @property
    def learns(self) -> bool:
        return type(self.actor).learn is not Strategy.learn

    @property
    def adapts(self) -> bool:
        """Whether its bids may come to differ as the run goes on. Any strategy of a user's may."""
        return not is_fixed(type(self.actor))

    def bid(self, truth: Bids, news: News) -> tuple[Ints, Bids]:
        bids = self.actor.bid(self.ownership.own(truth), news)
        if not isinstance(bids, Bids) or not math.isfinite(
            np.sum(bids.lower_mw + bids.upper_mw + bids.price + bids.up_price + bids.down_price)
            + (0 if bids.nomination is None else np.sum(bids.nomination))
        ):
            raise ValueError(f"{type(self.actor).__name__}.bid must return Bids with finite bounds and prices")
        return self.ownership.steps, bids

    def learn(self, accounts: Accounts, output_mw: Floats) -> None:
        assets = self.ownership.assets
        feedback = Feedback(self.agents[0]._rewards(accounts)[assets], output_mw[assets])
        if self.ownership.portfolio.promises is not None:
            own = np.searchsorted(accounts.ledger.resources.steps.drrs, self.ownership.steps)
            feedback = replace(
                feedback, shortfall_mw=accounts.shortfall_mw[own], late_charges=accounts.late_charges[own]
            )
        self.actor.learn(feedback)


def bidding_groups(system: System, rule: Rule, bidders: Mapping[int, Bidder], streams: Streams) -> list[BiddingGroup]:
    """`bidders` is by account. An honest agent of a built-in class is in no group, since its bids need no work."""
    members: dict[tuple[Choice[Strategy] | None, str, int], list[int]] = {}
    for account, owner in enumerate(system.owners):
        choice, subclassed = rule.strategies.get(owner), owner in rule.classes
        if choice or subclassed:
            together = choice is not None and choice.kind.shared and not subclassed
            members.setdefault((choice, owner.kind, 0 if together else account), []).append(account)

    groups = []
    for (choice, *_), accounts in members.items():
        agents, ownership = [bidders[account] for account in accounts], Ownership.of(system, accounts, streams)
        strategy = choice.kind(choice.options, ownership.portfolio) if choice else None
        for agent in agents:
            agent._strategy = strategy
        actor = agents[0] if strategy is None or system.owners[accounts[0]] in rule.classes else strategy
        groups.append(BiddingGroup(agents, ownership, strategy, actor))
    return groups


def submit(steps: Steps, truth: Bids, base: Bids, entries: Sequence[tuple[Ints, Bids]]) -> Bids:
    """`base` with each entry's bids for its steps. Nobody can offer more than there is, or change a firm load."""
    chosen = {name: getattr(base, name).copy() for name in CHOSEN}
    flexible, nomination = base.flexible.copy(), base.nomination
    for at, bids in entries:
        if nomination is not None or bids.nomination is not None:
            nomination = np.ones(len(steps)) if nomination is None else nomination.copy()
            nomination[at] = 1 if bids.nomination is None else np.clip(bids.nomination, 0, 1)
        flexible[at] = bids.flexible
        for name, values in chosen.items():
            values[at] = getattr(bids, name)
    firm = steps.are(Kind.LOAD)
    for name in _SIZES_AND_PRICES:
        np.copyto(chosen[name], getattr(truth, name), where=firm)

    # Zero, or the nearest to it that the unit can do, always stays on offer; so the market can always balance.
    rest_mw = np.minimum(np.maximum(truth.lower_mw, 0), truth.upper_mw)
    lower_mw = np.minimum(np.maximum(chosen.pop("lower_mw"), truth.lower_mw), np.maximum(rest_mw, 0))
    upper_mw = np.maximum(np.minimum(chosen.pop("upper_mw"), truth.upper_mw), np.minimum(rest_mw, 0))
    if (lower_mw != truth.lower_mw).any() or (upper_mw != truth.upper_mw).any():
        # The minimum bounds a unit's total, so that what it withholds does not depend on how its curve is cut.
        lower_mw, upper_mw = np.minimum(steps.refill(lower_mw), rest_mw), np.maximum(steps.refill(upper_mw), rest_mw)
    return replace(
        truth, lower_mw=lower_mw, upper_mw=upper_mw, flexible=flexible | firm, nomination=nomination, **chosen
    )
