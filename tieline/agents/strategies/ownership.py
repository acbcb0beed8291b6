"""Which of the market's assets and steps belong to some agents."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tieline.agents.strategies.strategy import Portfolio, Promises
from tieline.common.arrays import Ints
from tieline.market.bids import Bids
from tieline.market.steps import Kind
from tieline.world.planning import stores_of
from tieline.world.streams import Streams
from tieline.world.system import System


@dataclass(frozen=True, eq=False)
class Ownership:
    """Where the units of some owners of one kind are in the market."""

    portfolio: Portfolio
    assets: Ints
    steps: Ints

    @classmethod
    def of(cls, system: System, owners: Sequence[int], streams: Streams) -> "Ownership":
        assets = system.steps.assets
        return cls.of_assets(
            system, np.flatnonzero(np.isin(assets.owner, owners) & (assets.kind != Kind.SPILL)), streams, owners
        )

    @classmethod
    def of_assets(cls, system: System, assets: Ints, streams: Streams, owners: Sequence[int] = ()) -> "Ownership":
        market_steps, all_assets = system.steps, system.steps.assets
        owners = owners or np.unique(all_assets.owner[assets]).tolist()
        steps = np.flatnonzero(np.isin(market_steps.asset, assets))
        demand = market_steps.are(Kind.LOAD, Kind.DEMAND_BID)
        absorbing = ((system.asset_table.upper_mw <= 0) & (system.asset_table.lower_mw < 0))[market_steps.asset]
        storing = all_assets.of(Kind.STORAGE)
        portfolio = Portfolio(
            kind=system.owners[owners[0]].kind,
            agents=tuple(system.owners[k].name for k in owners),
            units=tuple(all_assets.ids[k] for k in assets),
            unit_agent=np.searchsorted(owners, all_assets.owner[assets]),
            unit_bus=all_assets.bus[assets],
            step_unit=np.searchsorted(assets, market_steps.asset[steps]),
            buying=(demand | absorbing | (market_steps.end_mw <= 0))[steps],
            firm=market_steps.are(Kind.LOAD)[steps],
            bus_ids=system.network.bus_ids,
            streams=streams,
            stores=stores_of(system).only(np.searchsorted(storing, assets))
            if len(assets) and assets[0] in storing
            else None,
            promises=_promises(system, assets) if system.owners[owners[0]].kind == "aggregator" else None,
        )
        return cls(portfolio, assets, steps)

    def own(self, bids: Bids) -> Bids:
        at = self.steps
        return Bids(
            lower_mw=bids.lower_mw[at],
            upper_mw=bids.upper_mw[at],
            price=bids.price[at],
            up_price=bids.up_price[at],
            down_price=bids.down_price[at],
            flexible=bids.flexible[at],
            curtail_weight=bids.curtail_weight[at],
        )


def _promises(system: System, assets: Ints) -> Promises:
    resources, own = system.resources, np.searchsorted(system.steps.assets.of(Kind.DRR), assets)
    mean = np.array([chain.mean for chain in resources.chains])
    return Promises(mean[own], resources.drr_capacity_price[own], resources.drr_shortfall_penalty[own])
