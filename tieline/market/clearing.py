"""An hour's market, stage by stage: pool, detection, congestion management, real time and payments.

No stage sees a later one: `order` is not told what the DRRs will deliver, and `finish` cannot change the orders.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from tieline.arrays import Floats, lock
from tieline.checkpoint import capture, restore
from tieline.errors import PowerFlowError
from tieline.grid.ac import AcFlow
from tieline.market.bids import Bids
from tieline.market.congestion import CongestionManagement, Managed, delivering
from tieline.market.curves import in_merit_order
from tieline.market.imbalance import with_blackouts
from tieline.market.inputs import MarketInputs
from tieline.market.market import Flow
from tieline.market.mechanism import Hour, Mechanism
from tieline.market.payments import settlement_of, with_cost_of_shortfall
from tieline.market.pivotal import pivotal_owners
from tieline.market.program.prices import Prices, ShadowPrices
from tieline.market.program.solvers import InfeasibleError
from tieline.market.real_time import Ended, RealTime, end_without_real_time
from tieline.market.regulation import MarketRules, cap_owners, limit_bids, limit_prices
from tieline.market.settlement import Settlement
from tieline.market.steps import Kind

_LOSS_ROUNDS = 50


class MarketResult(NamedTuple):
    scheduled: Hour  # after the pool and detection
    flow: Flow  # at the end
    prices: Prices
    relief_price: Floats | None
    settlement: Settlement
    mechanism_status: str
    details: Mapping[str, Any]
    shadow_prices: ShadowPrices | None
    nodal: bool  # a mechanism settled the whole schedule at its own prices


class Orders(NamedTuple):
    """What is decided before the DRRs deliver. Without `[real_time]` that ends with the call."""

    inputs: MarketInputs
    scheduled: Hour
    managed: Managed
    real_time: RealTime | None


class Clearing:
    def __init__(self, rules: MarketRules, mechanisms: Sequence[Mechanism]) -> None:
        self.rules, self.mechanisms = rules, mechanisms
        self._price_limits = rules.price_limits
        self._management = CongestionManagement(mechanisms, self._price_limits)
        self._last_ac: AcFlow | None = None

    def run(self, inputs: MarketInputs, delivery_share: Floats) -> MarketResult:
        """Raises `SolverError` or `PowerFlowError` if the hour has no result."""
        orders = self.order(inputs)
        return self.finish(orders, self.deliver(orders, delivery_share))

    def order(self, inputs: MarketInputs) -> Orders:
        try:
            scheduled = self.schedule(inputs)
        except InfeasibleError:
            if inputs.reactive is None:
                raise
            inputs = with_blackouts(inputs)
            scheduled = self.schedule(inputs)
        managed = self._management.until_call(scheduled, inputs.truth)
        if scheduled.market.resources.balancing is None:
            return Orders(inputs, scheduled, managed, None)
        caller = None
        if call := managed.call:
            caller, managed = (
                self.mechanisms[call.place],
                self._management.after_call(managed, inputs.truth, call.called_mw),
            )
        return Orders(inputs, scheduled, managed, RealTime(scheduled, managed, inputs.truth, self.rules, caller))

    def deliver(self, orders: Orders, share: Floats) -> Floats | None:
        """By DRR: what it delivers, which the mechanism that called it is told. None if there was no call."""
        if (call := orders.managed.call) is None:
            return None
        delivered_mw = call.called_mw * share
        hour = delivering(replace(orders.managed.hour, bids=orders.scheduled.bids), call.called_mw, delivered_mw)
        lock(hour, hour.bids)
        self.mechanisms[call.place].on_delivery(hour)
        return delivered_mw

    def expect(self, orders: Orders) -> MarketResult:
        """How the hour would end if every promise were kept. The mechanisms do not remember it."""
        if (call := orders.managed.call) is None:
            return self.finish(orders, None)
        states = [capture(mechanism) for mechanism in self.mechanisms]
        try:
            return self.finish(orders, call.called_mw)
        finally:
            for mechanism, state in zip(self.mechanisms, states, strict=True):
                restore(mechanism, state)

    def finish(self, orders: Orders, delivered_mw: Floats | None, wider: MarketInputs | None = None) -> MarketResult:
        """The rest of the hour. The moves that follow the delivery may use the bounds of `wider`."""
        inputs, scheduled, managed, real_time = orders
        bids, truth = scheduled.bids, inputs.truth
        if wider is not None:
            bids = in_merit_order(scheduled.market.steps, _widened(scheduled, bids, wider.offers))
            truth = _widened(scheduled, truth, wider.truth)
        if real_time is None:
            if delivered_mw is not None:
                waiting = managed._replace(hour=replace(managed.hour, bids=bids))
                managed = self._management.after_call(waiting, truth, delivered_mw)
            return self._result(orders, end_without_real_time(scheduled, managed, truth, self.rules))
        if managed.call is None or delivered_mw is None or np.array_equal(delivered_mw, managed.call.called_mw):
            return self._result(orders, real_time.as_promised())
        result = self._result(orders, real_time.after(delivered_mw, bids, truth))
        promised = self._result(orders, real_time.after(managed.call.called_mw, scheduled.bids, inputs.truth))
        settlement = with_cost_of_shortfall(result.settlement, promised.settlement, scheduled, self.rules)
        return result._replace(settlement=settlement)

    def schedule(self, inputs: MarketInputs) -> Hour:
        """Clear the pool and detect the overloads, within the regulator's limits on offers."""
        steps, bids = inputs.pool.market.steps, inputs.offers
        if self._price_limits:
            bids = limit_bids(steps, bids, *self._price_limits)
        if bids is not inputs.truth:
            bids = in_merit_order(steps, bids)
        hour = self._clear_pool(inputs, bids)
        if self.rules.pivotal_cap is not None and inputs.offers is not inputs.truth:
            owners = pivotal_owners(hour, inputs)
            if owners.any():
                capped = cap_owners(steps, bids, inputs.truth, owners, self.rules.pivotal_cap)
                hour = self._clear_pool(inputs, in_merit_order(steps, capped))
        return hour

    def _clear_pool(self, inputs: MarketInputs, bids: Bids) -> Hour:
        """Under AC the pool also buys the losses, which depend on what it buys."""
        market, loss_mw = inputs.pool.market, None
        for _ in range(_LOSS_ROUNDS):
            cleared = inputs.pool.clear(bids, inputs.contract_mw, loss_mw)
            flow = market.flow(cleared.schedule_mw, inputs.reactive, self._last_ac)
            self._last_ac, loss_mw = flow.ac, flow.loss_mw
            if flow.ac is None or flow.balanced:
                return Hour(
                    inputs.hour, market, bids, inputs.contract_mw, cleared, cleared.schedule_mw, flow,
                    inputs.reactive, inputs.random,
                )  # fmt: skip
        raise PowerFlowError("the pool's losses did not settle")

    def _result(self, orders: Orders, ended: Ended) -> MarketResult:
        managed = ended.managed
        prices = limit_prices(managed.prices, *self._price_limits) if self._price_limits else managed.prices
        return MarketResult(
            scheduled=orders.scheduled,
            flow=ended.secured.hour.flow,
            prices=prices,
            relief_price=managed.relief_price,
            settlement=settlement_of(orders.inputs, ended, prices, self.rules),
            mechanism_status=managed.status,
            details=managed.details,
            shadow_prices=managed.shadow_prices,
            nodal=managed.priced,
        )


def _widened(scheduled: Hour, bids: Bids, wider: Bids) -> Bids:
    """A unit that may turn down further has less that it can be forced to spill."""
    spill = scheduled.market.steps.are(Kind.SPILL)
    lower_mw = np.where(spill, wider.lower_mw, np.minimum(bids.lower_mw, wider.lower_mw))
    return replace(bids, lower_mw=lower_mw, upper_mw=np.maximum(bids.upper_mw, wider.upper_mw))
