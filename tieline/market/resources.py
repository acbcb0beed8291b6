"""Who and what is in the market, and how far each asset can still move in real time."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tieline.common.arrays import Bools, Floats, Ints, altered
from tieline.common.chain import Chain
from tieline.grid.upfc import Upfcs
from tieline.market.bids import Bids, Contracts
from tieline.market.steps import Kind, Steps
from tieline.market.support import Support


@dataclass(frozen=True, eq=False)
class Balancing:
    """By asset."""

    up_mw: Floats
    down_mw: Floats
    cost: Floats  # true, per MWh moved either way, on top of the cost of the energy
    renewable: Bools
    drrs_come_late: bool  # they deliver after the orders

    @property
    def hindered(self) -> Bools:
        """The assets for which a late move is not the same as an early one."""
        return np.asarray(np.isfinite(self.up_mw) | np.isfinite(self.down_mw) | (self.cost > 0))

    @cached_property
    def _limits_nothing(self) -> bool:
        return bool(np.isinf(self.up_mw).all() and np.isinf(self.down_mw).all())

    def narrowed(self, steps: Steps, bids: Bids, ordered_mw: Floats) -> Bids:
        """The bids within reach of the orders. What a unit can no longer turn down, it may spill."""
        if self._limits_nothing:
            return bids
        asset_mw = steps.by_asset.total(ordered_mw)
        lower_mw, upper_mw = (
            np.minimum(np.maximum(steps.split(reach_mw), bids.lower_mw), bids.upper_mw)
            for reach_mw in (asset_mw - self.down_mw, asset_mw + self.up_mw)
        )
        spill = steps.are(Kind.SPILL)
        floor_mw = steps.by_asset.total(lower_mw)[steps.assets.parent[steps.asset[spill]]]
        lower_mw[spill] = np.minimum(lower_mw[spill], -floor_mw)
        return altered(bids, lower_mw=lower_mw, upper_mw=upper_mw)


@dataclass(frozen=True, eq=False)
class Rights:
    """Financial transmission rights, by right."""

    owner: Ints
    from_bus: Ints
    to_bus: Ints
    p_mw: Floats

    def payout(self, price: Floats) -> Floats:
        """Nothing where either bus has no price."""
        return np.nan_to_num(price[..., self.to_bus] - price[..., self.from_bus]) * self.p_mw


@dataclass(frozen=True, eq=False)
class Resources:
    """Who and what is in the market."""

    steps: Steps
    contracts: Contracts
    upfcs: Upfcs
    chains: tuple[Chain, ...]  # of each DRR; its state is hidden
    drr_correlation: float
    drr_capacity_price: Floats
    drr_shortfall_penalty: Floats
    balancing: Balancing | None = None  # None without `[real_time]`
    support: Support | None = None
    rights: Rights | None = None
