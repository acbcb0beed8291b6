"""An hour's market, stage by stage: pool, detection, congestion management, real time and payments.

No stage sees a later one: `order` is not told what the DRRs will deliver, and `finish` cannot change the orders.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tieline.common.arrays import Floats, altered, lock
from tieline.common.checkpoint import capture, restore
from tieline.common.errors import PowerFlowError
from tieline.grid.ac import AcFlow
from tieline.market.bids import Bids
from tieline.market.hour import Hour
from tieline.market.mechanisms.interface import Mechanism
from tieline.market.mechanisms.sequence import CongestionManagement, MarketSchedule, delivering
from tieline.market.pool.blackouts import with_blackouts
from tieline.market.pool.caps import cap_owners, limit_bids, limit_prices
from tieline.market.pool.inputs import MarketInputs
from tieline.market.pool.offer_curves import in_merit_order
from tieline.market.pool.pivotal import pivotal_owners
from tieline.market.program.solvers import InfeasibleError
from tieline.market.real_time.dispatch import RealTime, RealTimeDispatch, dispatch_at_once
from tieline.market.result import MarketResult
from tieline.market.rules import MarketRules
from tieline.market.settlement.payments import settlement_of
from tieline.market.settlement.real_time_payments import with_cost_of_shortfall
from tieline.market.steps import Kind, Steps

_LOSS_ROUNDS = 50


class Orders(NamedTuple):
    """What is decided before the DRRs deliver. Without `[real_time]` that ends with the call."""

    inputs: MarketInputs
    scheduled: Hour
    schedule: MarketSchedule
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
        schedule = self._management.until_call(scheduled, inputs.truth)
        if scheduled.market.resources.balancing is None:
            return Orders(inputs, scheduled, schedule, None)
        caller = None
        if call := schedule.call:
            caller, schedule = (
                self.mechanisms[call.place],
                self._management.after_call(schedule, inputs.truth, call.called_mw),
            )
        return Orders(inputs, scheduled, schedule, RealTime(scheduled, schedule, inputs.truth, caller))

    def deliver(self, orders: Orders, share: Floats) -> Floats | None:
        """By DRR: what it delivers, which the mechanism that called it is told. None if there was no call."""
        if (call := orders.schedule.call) is None:
            return None
        delivered_mw = call.called_mw * share
        hour = delivering(replace(orders.schedule.hour, bids=orders.scheduled.bids), call.called_mw, delivered_mw)
        lock(hour, hour.bids)
        self.mechanisms[call.place].on_delivery(hour)
        return delivered_mw

    def expect(self, orders: Orders) -> MarketResult:
        """How the hour would end if every promise were kept. The mechanisms do not remember it."""
        if (call := orders.schedule.call) is None:
            return self.finish(orders, None)
        states = [capture(mechanism) for mechanism in self.mechanisms]
        try:
            return self.finish(orders, call.called_mw)
        finally:
            for mechanism, state in zip(self.mechanisms, states, strict=True):
                restore(mechanism, state)

    def finish(self, orders: Orders, delivered_mw: Floats | None, wider: MarketInputs | None = None) -> MarketResult:
        """The rest of the hour. The moves that follow the delivery may use the bounds of `wider`."""
        inputs, scheduled, schedule, real_time = orders
        bids, truth = scheduled.bids, inputs.truth
        if wider is not None:
            bids = in_merit_order(scheduled.market.steps, _widened(scheduled, bids, wider.offers))
            truth = _widened(scheduled, truth, wider.truth)
        if real_time is None:
            if delivered_mw is not None:
                waiting = schedule._replace(hour=replace(schedule.hour, bids=bids))
                schedule = self._management.after_call(waiting, truth, delivered_mw)
            return self._result(orders, dispatch_at_once(scheduled, schedule, truth))
        if schedule.call is None or delivered_mw is None or np.array_equal(delivered_mw, schedule.call.called_mw):
            return self._result(orders, real_time.as_promised())
        result = self._result(orders, real_time.after(delivered_mw, bids, truth))
        promised = self._result(orders, real_time.after(schedule.call.called_mw, scheduled.bids, inputs.truth))
        settlement = with_cost_of_shortfall(result.settlement, promised.settlement, scheduled, self.rules)
        return result._replace(settlement=settlement)

    def schedule(self, inputs: MarketInputs) -> Hour:
        """Clear the pool and detect the overloads, within the regulator's limits on offers."""
        steps = inputs.pool.market.steps
        bids = self._limited(steps, inputs.offers)
        if bids is not inputs.truth:
            bids = in_merit_order(steps, bids)
        hour, margin = self._clear_pool(inputs, bids), self.rules.pivotal_cap
        if margin is not None and inputs.offers is not inputs.truth and (owners := pivotal_owners(hour, inputs)).any():
            hour = self._clear_pool(
                inputs, in_merit_order(steps, cap_owners(steps, bids, inputs.truth, owners, margin))
            )
            as_relief = cap_owners(steps, self._limited(steps, hour.bids.at_cost()), inputs.truth, owners, margin)
            return altered(hour, _offer_as_relief=as_relief.up_price)
        if self._price_limits:
            return altered(hour, _offer_as_relief=self._limited(steps, bids.at_cost()).up_price)
        return hour

    def _limited(self, steps: Steps, bids: Bids) -> Bids:
        return limit_bids(steps, bids, *self._price_limits) if self._price_limits else bids

    def _clear_pool(self, inputs: MarketInputs, bids: Bids) -> Hour:
        """Under AC the pool also buys the losses, which depend on what it buys."""
        market, loss_mw = inputs.pool.market, None
        for _ in range(_LOSS_ROUNDS):
            cleared = inputs.pool.clear(bids, inputs.contract_mw, loss_mw)
            flow = market.flow(cleared.schedule_mw, inputs.reactive, self._last_ac)
            self._last_ac, loss_mw = flow.ac, flow.loss_mw
            if flow.ac is None or flow.balanced:
                return Hour(
                    index=inputs.hour,
                    market=market,
                    bids=bids,
                    contract_mw=inputs.contract_mw,
                    pool=cleared,
                    schedule_mw=cleared.schedule_mw,
                    flow=flow,
                    reactive=inputs.reactive,
                    random=inputs.random,
                )
        raise PowerFlowError("the pool's losses did not settle")

    def _result(self, orders: Orders, dispatch: RealTimeDispatch) -> MarketResult:
        schedule = dispatch.schedule
        prices = limit_prices(schedule.prices, *self._price_limits) if self._price_limits else schedule.prices
        return MarketResult(
            scheduled=orders.scheduled,
            flow=dispatch.final.flow,
            prices=prices,
            relief_price=schedule.relief_price,
            settlement=settlement_of(orders.inputs, dispatch, prices, self.rules),
            mechanism_status=schedule.status,
            details=schedule.details,
            shadow_prices=schedule.shadow_prices,
            nodal=schedule.priced,
        )


def _widened(scheduled: Hour, bids: Bids, wider: Bids) -> Bids:
    """A unit that may turn down further has less that it can be forced to spill."""
    spill = scheduled.market.steps.are(Kind.SPILL)
    lower_mw = np.where(spill, wider.lower_mw, np.minimum(bids.lower_mw, wider.lower_mw))
    return replace(bids, lower_mw=lower_mw, upper_mw=np.maximum(bids.upper_mw, wider.upper_mw))
