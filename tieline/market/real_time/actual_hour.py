"""Real time with two settlements: the orders meet the hour as it came, and every deviation gets a price."""

from collections.abc import Callable

import numpy as np

from tieline.common.arrays import TOLERANCE_MW, Floats, altered
from tieline.market.bids import Bids
from tieline.market.hour import Hour
from tieline.market.least_cost.relief import as_bid
from tieline.market.mechanisms.sequence import CongestionManagement, MarketSchedule, as_delivered, delivering
from tieline.market.pool.inputs import MarketInputs
from tieline.market.real_time.balancing import Balanced, Balancer, tie_break
from tieline.market.real_time.dispatch import Deviations, RealTime, RealTimeDispatch
from tieline.market.real_time.last_resort import last_resort
from tieline.market.real_time.losses import cover_losses
from tieline.market.real_time.revealed import Revealed, actual_hour, followed, with_pivotal_cap, with_true_prices
from tieline.market.steps import Kind


class ActualHour:
    """`expected` is what the orders were given on."""

    def __init__(self, orders: RealTime, expected: MarketInputs, revealed: Revealed, pivotal_cap: float | None) -> None:
        self._orders, self._revealed, self._truth = orders, revealed, revealed.inputs.truth
        cleared, covered_mw = orders.scheduled.bids, orders.covered.schedule_mw
        self._hour = actual_hour(orders.covered, cleared, expected, revealed.inputs)
        if pivotal_cap is not None and cleared is not expected.truth:
            self._hour = with_pivotal_cap(self._hour, revealed.inputs, orders.ordered_mw, pivotal_cap)
        if revealed.started_by_cost is not None and revealed.started_by_cost.any():
            self._hour = with_true_prices(self._hour, self._truth, revealed.started_by_cost)
        self._steps = self._hour.market.steps
        self._followed_mw = followed(covered_mw, cleared, self._hour, revealed.surprised)
        self._held_mw = self._followed_mw
        if not np.array_equal(orders.ordered_mw, covered_mw):
            self._held_mw = followed(orders.ordered_mw, cleared, self._hour, revealed.surprised)

    def balancer(self, delivered_mw: Floats | None) -> Balancer:
        """With the DRRs that were called fixed at this delivery."""
        schedule, hour = self._orders.schedule, self._hour
        if schedule.call is not None and delivered_mw is not None:
            hour = delivering(hour, schedule.call.called_mw, delivered_mw)
        return self._balancer(hour)

    def after_relief(self, delivered_mw: Floats | None) -> RealTimeDispatch:
        """For a rule that relieved ahead: the least-cost moves from its orders."""
        orders, balancer = self._orders, self.balancer(delivered_mw)
        balanced, call = balancer.within_limits(), orders.schedule.call
        if self._revealed.differs:
            dispatch = self._ended(orders.schedule, balanced, balancer.bids)
        elif (
            call is None
            or delivered_mw is None
            or np.array_equal(delivered_mw, orders.covered.schedule_mw[self._steps.drrs])
        ):
            dispatch = orders.as_promised()
        else:
            dispatch = orders.after(delivered_mw, self._hour.bids, self._truth)
        start_mw, after_mw = orders.schedule.traded_mw, dispatch.moved_mw
        asked = self._steps.zeros
        if dispatch.late_bids is not None:
            asked = as_bid(balancer.bids, start_mw, after_mw) - as_bid(balancer.bids, start_mw, self._followed_mw)
        return dispatch._replace(deviations=self._deviations(asked, asked, balanced.price))

    def with_relief(
        self, management: CongestionManagement, deliver: Callable[[MarketSchedule], Floats | None]
    ) -> RealTimeDispatch:
        """For a rule that relieves now: balance the hour, and give the mechanisms what can still move."""
        balancer, steps, balancing = self._balancer(self._hour), self._steps, self._hour.market.resources.balancing
        assert balancing is not None
        balanced, held_mw = balancer.without_lines(), self._held_mw
        bids, truth = (balancing.narrowed(steps, one, held_mw) for one in (self._hour.bids, self._truth))
        hour = altered(
            balanced.hour, bids=bids, _ordered_mw=held_mw, _late_cost=balancing.cost[steps.asset] + tie_break(steps)
        )
        first = management.mechanisms[0] if management.mechanisms else None
        if first is not None and first._balances and (first.every_hour or hour.flow.overloaded):
            hour = altered(hour, schedule_mw=balancer.problem(balancer.bids).from_mw)
        paid = as_bid(balancer.bids, held_mw, hour.schedule_mw)
        schedule = management.from_first(self._orders.schedule._replace(hour=hour, paid=paid), truth)
        if (delivered_mw := deliver(schedule)) is not None:
            schedule = management.after_call(schedule, truth, delivered_mw)
        relieved, price = schedule.hour, schedule.relief_price
        if price is None and not balanced.hour.flow.overloaded:
            price = balanced.price
        elif price is None:
            fixed = balancer.bids.holding(steps.drrs, relieved.schedule_mw).sparing(
                steps, relieved.schedule_mw[steps.drrs]
            )
            price = balancer._replace(bids=fixed).within_limits().price
        dispatch = self._ended(schedule, Balanced(relieved, price, balanced.loss_mw), None)
        # A move that a later step took back was never made, so only what is left of it is paid.
        ends_mw = np.minimum(held_mw, dispatch.final.schedule_mw), np.maximum(held_mw, dispatch.final.schedule_mw)
        first_mw, moved_mw, covered_mw = (
            np.clip(mw, *ends_mw) for mw in (hour.schedule_mw, dispatch.moved_mw, dispatch.balanced_mw)
        )
        taken_back = np.abs(first_mw - hour.schedule_mw) + np.abs(moved_mw - dispatch.moved_mw) > TOLERANCE_MW
        asked = as_bid(balancer.bids, held_mw, moved_mw)
        deviations = self._deviations(np.where(taken_back, asked, schedule.paid), asked, price)
        return dispatch._replace(moved_mw=moved_mw, balanced_mw=covered_mw, deviations=deviations)

    def _balancer(self, hour: Hour) -> Balancer:
        schedule = self._orders.schedule
        loss_price = np.nan_to_num(schedule.prices.loss) if schedule.priced and hour.reactive is not None else None
        return Balancer(hour, self._orders.late_bids(hour, self._truth), schedule.traded_mw, self._held_mw, loss_price)

    def _ended(self, schedule: MarketSchedule, moved: Balanced, late_bids: Bids | None) -> RealTimeDispatch:
        """With the change in losses covered, and the last resort."""
        orders, hour, balancing = self._orders, moved.hour, moved.hour.market.resources.balancing
        assert balancing is not None
        truth = balancing.narrowed(self._steps, as_delivered(self._truth, hour), self._held_mw)
        covered = cover_losses(hour, truth, moved.loss_mw)
        return RealTimeDispatch(
            schedule=schedule,
            covered_mw=schedule.hour.schedule_mw if late_bids is None else orders.covered.schedule_mw,
            ordered_mw=orders.ordered_mw,
            late_bids=late_bids,
            moved_mw=hour.schedule_mw,
            balanced_mw=covered.schedule_mw,
            truth=truth,
            final=last_resort(covered, truth, orders.scheduled),
        )

    def _deviations(self, paid: Floats, asked: Floats, price: Floats) -> Deviations:
        owned = ~self._steps.are(Kind.UPFC, Kind.LINK)
        return Deviations(
            scheduled_mw=self._orders.covered.schedule_mw,
            followed_mw=self._followed_mw,
            held_mw=self._held_mw,
            paid=paid * owned,
            asked=asked * owned,
            price=price,
            before=self._orders.schedule,
        )
