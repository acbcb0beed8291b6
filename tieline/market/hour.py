"""The hour as a mechanism sees it, once the pool has cleared."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tieline.common.arrays import Floats, Ints, altered
from tieline.grid.ac import Reactive
from tieline.market.bids import Bids
from tieline.market.market import Flow, Market
from tieline.market.program.prices import Prices
from tieline.market.steps import Kind
from tieline.market.support import MoveCost


class Trade(NamedTuple):
    """Limits on the pool's trade between zones: every transfer, or the critical lines that bind."""

    limit: Ints  # numbered as in the pool
    flow_mw: Floats
    limit_mw: Floats
    shadow_price: Floats


@dataclass(frozen=True, eq=False)
class PoolResult:
    schedule_mw: Floats
    prices: Prices
    unconstrained: bool  # no contract or zone border shaped it, so it is the least-cost schedule of the bids
    trade: Trade | None = None


@dataclass(frozen=True, eq=False)
class Hour:
    """What a mechanism may know. Schedules have one entry per step, in MW injected."""

    index: int
    market: Market
    bids: Bids
    contract_mw: Floats  # by leg
    pool: PoolResult
    schedule_mw: Floats  # the pool's, or what the mechanism before this one left
    flow: Flow  # of that schedule
    reactive: Reactive | None  # None under DC physics
    random: Callable[[], np.random.Generator]  # makes a stream keyed by seed, replication and hour
    drr_called_mw: Floats | None = None  # once called, each DRR's bid is fixed: see `Outcome`
    _offer_as_relief: Floats | None = None  # by step: its energy offer within the rule's caps on relief bids
    _true_cost: Floats | None = None  # by step, without support
    _move_cost: MoveCost | None = None  # set once there are prices, if a unit has a contract for difference
    # These two are set where the mechanism acts in real time.
    _ordered_mw: Floats | None = None
    _late_cost: Floats | float = 0.0  # by step: per MWh moved from there

    def _priced(self, prices: Prices, price_limits: tuple[float, float] | None) -> "Hour":
        """With what a move costs once the schedule is settled at these prices."""
        support = self.market.resources.support
        if support is None or self._true_cost is None:
            return self
        bus_price = prices.price[self.market.steps.bus]
        return altered(self, _move_cost=support.move_cost(self._true_cost, bus_price, price_limits))

    def flow_of(self, schedule_mw: Floats) -> Flow:
        """The power flow of another schedule, under the experiment's physics."""
        return self.market.flow(schedule_mw, self.reactive, self.flow.ac)

    def shift_factors(self, branches: Ints) -> Floats:
        """Branches by steps: the change in DC flow for each MW that a step injects and the reference bus takes."""
        return np.asarray(self.market.topology.dc.shift_factors(np.asarray(branches)) @ self.market.steps.terminals)

    def at(self, schedule_mw: Floats) -> "Hour":
        """This hour with another schedule."""
        if schedule_mw is self.schedule_mw:
            return self
        return altered(self, schedule_mw=schedule_mw, flow=self.flow_of(schedule_mw))

    def offered(self, *, drrs: bool = False, upfcs: bool = False) -> Bids:
        """The bids, with DRRs and UPFCs held where they are unless asked for."""
        bids, steps = self.bids, self.market.steps
        if len(steps.drrs) and self.drr_called_mw is None:
            bids = (
                bids.sparing(steps, bids.upper_mw[steps.drrs]) if drrs else bids.holding(steps.drrs, self.schedule_mw)
            )
        if not upfcs and len(self.market.resources.upfcs.x_total_pu):
            bids = bids.holding(steps.are(Kind.UPFC), self.schedule_mw)
        return bids
