"""An hour's market, stage by stage: pool, detection, congestion management, real time and payments.

No stage sees a later one: `order` is not told what real time will reveal, and nothing after it can change the orders.
`finish` ends an hour in which only the DRRs' delivery comes late, and `settle_twice` one with a price in real time.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tieline.common.arrays import Floats, altered, lock
from tieline.common.checkpoint import capture, restore
from tieline.common.errors import PowerFlowError
from tieline.grid.ac import AcFlow
from tieline.market.bids import Bids
from tieline.market.hour import Hour
from tieline.market.mechanisms.interface import Mechanism
from tieline.market.mechanisms.sequence import CongestionManagement, MarketSchedule, delivering
from tieline.market.pool.blackouts import with_any_blackouts, with_blackouts
from tieline.market.pool.caps import cap_owners, limit_bids, limit_prices
from tieline.market.pool.inputs import MarketInputs
from tieline.market.pool.offer_curves import in_merit_order
from tieline.market.pool.pivotal import pivotal_owners
from tieline.market.program.prices import ShadowPrices
from tieline.market.program.solvers import InfeasibleError
from tieline.market.real_time.actual_hour import ActualHour
from tieline.market.real_time.dispatch import RealTime, RealTimeDispatch, dispatch_at_once
from tieline.market.real_time.orders import Orders
from tieline.market.real_time.revealed import Revealed
from tieline.market.result import MarketResult
from tieline.market.rules import MarketRules
from tieline.market.settlement.payments import settlement_of
from tieline.market.settlement.real_time_payments import with_cost_of_shortfall
from tieline.market.steps import Kind, Steps

_LOSS_ROUNDS = 50


class Clearing:
    def __init__(self, rules: MarketRules, mechanisms: Sequence[Mechanism]) -> None:
        self.rules, self.mechanisms = rules, mechanisms
        self._price_limits = rules.price_limits
        self._management = CongestionManagement(mechanisms, self._price_limits)
        self._last_ac: AcFlow | None = None

    def run(self, inputs: MarketInputs, delivery_share: Floats, revealed: Revealed | None = None) -> MarketResult:
        """Raises `SolverError` or `PowerFlowError` if the hour has no result."""
        orders = self.order(inputs)
        if revealed is None:
            return self.finish(orders, self.deliver(orders.schedule, orders.scheduled.bids, delivery_share))
        return self.settle_twice(self.after_early_delivery(orders, delivery_share), revealed, delivery_share)

    def order(self, inputs: MarketInputs) -> Orders:
        dark = False
        try:
            scheduled = self.schedule(inputs)
        except InfeasibleError:
            if inputs.reactive is None:
                raise
            inputs, dark = with_blackouts(inputs), True
            scheduled = self.schedule(inputs)
        schedule, balancing = self._management.untouched(scheduled), scheduled.market.resources.balancing
        if not self.rules.relieves_late:
            schedule = self._management.from_first(schedule, inputs.truth)
        orders = Orders(inputs, scheduled, schedule, None, dark)
        if balancing is None or (schedule.call and not balancing.drrs_come_late):
            return orders
        return self._with_units_ordered(orders, schedule.call.called_mw if schedule.call else None)

    def after_early_delivery(self, orders: Orders, share: Floats) -> Orders:
        """Where the DRRs are not among what comes late, the units' orders wait for them."""
        if orders.real_time is not None:
            return orders
        return self._with_units_ordered(orders, self.deliver(orders.schedule, orders.scheduled.bids, share))

    def _with_units_ordered(self, orders: Orders, drr_mw: Floats | None) -> Orders:
        schedule, truth, mechanisms = orders.schedule, orders.inputs.truth, self.mechanisms
        chooser = mechanisms[0 if self.rules.relieves_late else -1] if mechanisms else None
        if schedule.call is not None and drr_mw is not None:
            chooser, schedule = mechanisms[schedule.call.place], self._management.after_call(schedule, truth, drr_mw)
        return orders._replace(schedule=schedule, real_time=RealTime(orders.scheduled, schedule, truth, chooser))

    def deliver(self, schedule: MarketSchedule, bids: Bids, share: Floats) -> Floats | None:
        """By DRR: what it delivers, which the mechanism that called it is told. None if there was no call."""
        if (call := schedule.call) is None:
            return None
        delivered_mw = call.called_mw * share
        hour = delivering(replace(schedule.hour, bids=bids), call.called_mw, delivered_mw)
        lock(hour, hour.bids)
        self.mechanisms[call.place].on_delivery(hour)
        return delivered_mw

    def settle_twice(self, orders: Orders, revealed: Revealed, share: Floats) -> MarketResult:
        """The rest of the hour, once demand, renewables and outages are known. The DRRs deliver last of all."""
        assert orders.real_time is not None
        steps, balancing = orders.scheduled.market.steps, orders.scheduled.market.resources.balancing
        assert balancing is not None
        if revealed.inputs.reactive is not None and (orders.dark or revealed.differs):
            revealed = revealed._replace(inputs=with_any_blackouts(revealed.inputs))
        actual = ActualHour(orders.real_time, orders.inputs, revealed, self.rules.pivotal_cap)
        if self.rules.relieves_late:
            relieved = actual.with_relief(self._management, lambda late: self.deliver(late, late.hour.bids, share))
            return self._result(orders, relieved, revealed)
        if orders.schedule.call is None:
            return self._result(orders, actual.after_relief(None), revealed)
        # A DRR cannot reduce demand that did not come.
        promised_mw = np.minimum(orders.schedule.hour.schedule_mw, revealed.inputs.truth.upper_mw)[steps.drrs]
        promised = self._result(orders, actual.after_relief(promised_mw), revealed)
        if not balancing.drrs_come_late:
            return promised
        self.deliver(orders.schedule, orders.scheduled.bids, share)
        result = self._result(orders, actual.after_relief(promised_mw * share), revealed)
        settlement = with_cost_of_shortfall(result.settlement, promised.settlement, orders.scheduled, self.rules)
        return result._replace(settlement=settlement)

    def expect(self, orders: Orders) -> MarketResult:
        """How the hour would end if every promise were kept. The mechanisms do not remember it.

        Where relief is left to real time, it is the pool's schedule, whatever that overloads.
        """
        if self.rules.relieves_late:
            hour = orders.scheduled
            unseen = replace(hour.flow, broken=hour.flow.broken[:0], excess_mw=np.empty(0), breaks_user_limits=False)
            schedule = orders.schedule._replace(hour=altered(hour, flow=unseen))
            mw, truth = hour.schedule_mw, orders.inputs.truth
            return self._result(orders, RealTimeDispatch(schedule, mw, mw, None, mw, mw, truth, schedule.hour))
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
        inputs, scheduled, schedule, real_time, _ = orders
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
                    _true_cost=inputs.true_cost,
                )
        raise PowerFlowError("the pool's losses did not settle")

    def _result(self, orders: Orders, dispatch: RealTimeDispatch, revealed: Revealed | None = None) -> MarketResult:
        schedule = dispatch.schedule
        prices = limit_prices(schedule.prices, *self._price_limits) if self._price_limits else schedule.prices
        late_price = None if dispatch.deviations is None else dispatch.deviations.price
        if late_price is not None and self._price_limits:
            late_price = np.clip(late_price, *self._price_limits)
        return MarketResult(
            scheduled=orders.scheduled,
            flow=dispatch.final.flow,
            prices=prices,
            relief_price=schedule.relief_price,
            settlement=settlement_of(orders.inputs, dispatch, prices, late_price, self.rules),
            mechanism_status=schedule.status,
            details=schedule.details,
            shadow_prices=_as_ordered(schedule, orders.scheduled),
            nodal=schedule.priced,
            final_market=dispatch.final.market,
            inputs=orders.inputs,
            revealed=revealed,
            real_time_price=late_price,
            move_cost=schedule.hour._move_cost,
        )


def _as_ordered(schedule: MarketSchedule, scheduled: Hour) -> ShadowPrices | None:
    """Limits are recorded by their numbers on the grid of the orders. A late outage renumbers those of N-1."""
    shadow, late, early = schedule.shadow_prices, schedule.hour.market.topology.limits, scheduled.market.topology.limits
    if shadow is None or late.outages is early.outages:
        return shadow
    case, gate = np.divmod(shadow.limit, scheduled.market.network.gate_count)
    same = np.append(-1, late.outages)[case, None] == np.append(-1, early.outages)
    kept = same.any(axis=1)
    return ShadowPrices((same.argmax(axis=1) * scheduled.market.network.gate_count + gate)[kept], shadow.per_mw[kept])


def _widened(scheduled: Hour, bids: Bids, wider: Bids) -> Bids:
    """A unit that may turn down further has less that it can be forced to spill."""
    spill = scheduled.market.steps.are(Kind.SPILL)
    lower_mw = np.where(spill, wider.lower_mw, np.minimum(bids.lower_mw, wider.lower_mw))
    return replace(bids, lower_mw=lower_mw, upper_mw=np.maximum(bids.upper_mw, wider.upper_mw))
