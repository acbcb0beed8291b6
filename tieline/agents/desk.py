"""Where a strategy meets the market: it is shown its own steps only, and what it submits is checked."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tieline.agents.strategy import Feedback, News, Portfolio, Strategy
from tieline.agents.streams import Streams
from tieline.agents.system import System
from tieline.arrays import Floats, Ints
from tieline.market.orders import Bids
from tieline.market.steps import Kind, Steps

# The numbers of a bid that a strategy may set.
CHOSEN = ("lower_mw", "upper_mw", "price", "up_price", "down_price", "curtail_weight")


@dataclass(frozen=True, eq=False)
class Holding:
    """Where the units of some owners of one kind are in the market."""

    portfolio: Portfolio
    assets: Ints
    steps: Ints

    @classmethod
    def of(cls, system: System, owners: Sequence[int], streams: Streams) -> "Holding":
        market_steps, all_assets = system.steps, system.steps.assets
        assets = np.flatnonzero(np.isin(all_assets.owner, owners) & (all_assets.kind != Kind.SPILL))
        steps = np.flatnonzero(np.isin(market_steps.asset, assets))
        demand = market_steps.are(Kind.LOAD, Kind.DEMAND_BID)
        portfolio = Portfolio(
            kind=system.owners[owners[0]].kind,
            agents=tuple(system.owners[k].name for k in owners),
            units=tuple(all_assets.ids[k] for k in assets),
            unit_agent=np.searchsorted(owners, all_assets.owner[assets]),
            unit_bus=all_assets.bus[assets],
            step_unit=np.searchsorted(assets, market_steps.asset[steps]),
            buying=(demand | (market_steps.end_mw <= 0))[steps],
            firm=market_steps.are(Kind.LOAD)[steps],
            bus_ids=system.network.bus_ids,
            streams=streams,
        )
        return cls(portfolio, assets, steps)

    def own(self, bids: Bids) -> Bids:
        at = self.steps
        return Bids(
            bids.lower_mw[at], bids.upper_mw[at], bids.price[at], bids.up_price[at], bids.down_price[at],
            bids.flexible[at], bids.curtail_weight[at],
        )  # fmt: skip


@dataclass(frozen=True, eq=False)
class Desk:
    strategy: Strategy
    holding: Holding

    @property
    def learns(self) -> bool:
        return type(self.strategy).learn is not Strategy.learn

    def bid(self, truth: Bids, news: News) -> tuple[Ints, Bids]:
        bids = self.strategy.bid(self.holding.own(truth), news)
        if not isinstance(bids, Bids) or not math.isfinite(
            np.sum(bids.lower_mw + bids.upper_mw + bids.price + bids.up_price + bids.down_price)
        ):
            raise ValueError(f"{type(self.strategy).__name__}.bid must return Bids with finite bounds and prices")
        return self.holding.steps, bids

    def learn(self, profit: Floats, output_mw: Floats) -> None:
        self.strategy.learn(Feedback(profit[self.holding.assets], output_mw[self.holding.assets]))


def submit(steps: Steps, truth: Bids, base: Bids, entries: Sequence[tuple[Ints, Bids]]) -> Bids:
    """`base` with each entry's bids for its steps. Nobody can offer more than there is, or change a firm load."""
    chosen = {name: getattr(base, name).copy() for name in CHOSEN}
    flexible = base.flexible.copy()
    for at, bids in entries:
        flexible[at] = bids.flexible
        for name, values in chosen.items():
            values[at] = getattr(bids, name)
    firm = steps.are(Kind.LOAD)
    for name in CHOSEN[:-1]:
        np.copyto(chosen[name], getattr(truth, name), where=firm)

    # Zero, or the nearest to it that the unit can do, always stays on offer; so the market can always balance.
    rest_mw = np.minimum(np.maximum(truth.lower_mw, 0), truth.upper_mw)
    lower_mw = np.minimum(np.maximum(chosen.pop("lower_mw"), truth.lower_mw), rest_mw)
    upper_mw = np.maximum(np.minimum(chosen.pop("upper_mw"), truth.upper_mw), rest_mw)
    if (lower_mw != truth.lower_mw).any() or (upper_mw != truth.upper_mw).any():
        lower_mw, upper_mw = steps.refill(lower_mw), steps.refill(upper_mw)
    return replace(truth, lower_mw=lower_mw, upper_mw=upper_mw, flexible=flexible | firm, **chosen)
