"""The real-time dispatch: late moves, then the change in losses, and then the last resort."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tieline.common.arrays import Floats, altered
from tieline.market.bids import Bids
from tieline.market.hour import Hour
from tieline.market.least_cost.late_moves import move_late
from tieline.market.least_cost.upfc_settings import within_range
from tieline.market.mechanisms.interface import Mechanism
from tieline.market.mechanisms.sequence import MarketSchedule, as_delivered, delivering, shown_to, with_move_cost
from tieline.market.program.solvers import InfeasibleError
from tieline.market.real_time.last_resort import last_resort
from tieline.market.real_time.losses import cover_losses
from tieline.market.steps import Kind

_STILL_MW = 1e-3
_MOVE_PENALTIES = (0.25, 1.0, 4.0, 16.0, 64.0, 256.0, 1024.0)  # per MWh


class Deviations(NamedTuple):
    """What the second settlement goes by. Schedules are by step."""

    scheduled_mw: Floats  # what they are counted from
    followed_mw: Floats  # that, once loads, renewable units and failed units have gone their own way
    held_mw: Floats  # the same for the orders: a move from here bears the balancing cost
    paid: Floats  # for the moves from `followed_mw`, as bid or as the mechanism says
    asked: Floats  # for the same moves, as bid
    price: Floats  # by bus
    before: MarketSchedule  # when the orders were given


class RealTimeDispatch(NamedTuple):
    """The schedule after each step from the market's to the end of the hour, and the bids that chose the moves."""

    schedule: MarketSchedule
    covered_mw: Floats  # with the change in losses that the mechanisms brought
    ordered_mw: Floats  # that, or where a hedge has the units wait
    late_bids: Bids | None  # None if no late moves were sought
    moved_mw: Floats  # after the late moves
    balanced_mw: Floats  # with the change in losses that those brought
    truth: Bids  # which losses and the last resort go by
    final: Hour
    deviations: Deviations | None = None  # None where real time reveals only the DRRs' delivery, and sets no price


def dispatch_at_once(scheduled: Hour, schedule: MarketSchedule, truth: Bids) -> RealTimeDispatch:
    """Without `[real_time]`: the mechanisms have seen the delivery already, and any unit can still move."""
    truth = as_delivered(truth, schedule.hour)
    balanced = cover_losses(schedule.hour, truth, scheduled.flow.loss_mw)
    final = last_resort(balanced, truth, scheduled)
    return RealTimeDispatch(
        schedule=schedule,
        covered_mw=schedule.hour.schedule_mw,
        ordered_mw=final.schedule_mw,
        late_bids=None,
        moved_mw=schedule.hour.schedule_mw,
        balanced_mw=balanced.schedule_mw,
        truth=truth,
        final=final,
    )


class RealTime:
    """An hour's orders, from which units can move only within their balancing ranges."""

    def __init__(self, scheduled: Hour, schedule: MarketSchedule, truth: Bids, chooser: Mechanism | None) -> None:
        """Late moves go by the bids that `chooser` goes by."""
        self.scheduled, self.schedule, self._truth, self._chooser = scheduled, schedule, truth, chooser
        self._steps = steps = scheduled.market.steps
        self.covered = cover_losses(schedule.hour, as_delivered(truth, schedule.hour), scheduled.flow.loss_mw)
        ordered_mw = self.covered.schedule_mw
        if schedule.hedge_mw is not None:
            ordered_mw = steps.refill(ordered_mw + schedule.hedge_mw)
        within_mw = np.minimum(np.maximum(ordered_mw, truth.lower_mw), truth.upper_mw)
        self.ordered_mw = np.where(steps.are(Kind.GENERATOR), within_mw, ordered_mw)

    def as_promised(self) -> RealTimeDispatch:
        return self._dispatch(self.covered, self._truth, late=self.schedule.hedge_mw is not None)

    def after(self, delivered_mw: Floats, bids: Bids, truth: Bids) -> RealTimeDispatch:
        """Once the DRRs have delivered this, with the others free to move within `bids` and `truth`."""
        assert self.schedule.call is not None
        delivered = delivering(replace(self.covered, bids=bids), self.schedule.call.called_mw, delivered_mw)
        return self._dispatch(delivered, truth, late=True)

    def _dispatch(self, delivered: Hour, truth: Bids, *, late: bool) -> RealTimeDispatch:
        """`delivered` is the hour as it was ordered, with each DRR's bid fixed at what it delivers."""
        balancing = delivered.market.resources.balancing
        assert balancing is not None
        late_bids, moved = None, delivered
        if late:
            late_bids = self.late_bids(delivered, truth)
            moved = delivered.at(self._moved_mw(delivered, late_bids, self._move_penalty))
        truth = balancing.narrowed(self._steps, as_delivered(truth, delivered), self.ordered_mw)
        balanced = cover_losses(moved, truth, delivered.flow.loss_mw)
        return RealTimeDispatch(
            schedule=self.schedule,
            covered_mw=self.covered.schedule_mw,
            ordered_mw=self.ordered_mw,
            late_bids=late_bids,
            moved_mw=moved.schedule_mw,
            balanced_mw=balanced.schedule_mw,
            truth=truth,
            final=last_resort(balanced, truth, self.scheduled),
        )

    def late_bids(self, hour: Hour, truth: Bids) -> Bids:
        """Those that the rule goes by."""
        chooser = self._chooser
        shown = with_move_cost(hour) if chooser is None else shown_to(chooser, hour, truth)
        bids = shown.offered(upfcs=chooser is not None and chooser.sets_upfcs)
        everyone = np.ones(len(self._steps), dtype=np.bool_)
        priced = self.schedule.priced or (chooser is not None and chooser.every_hour)
        return altered(bids.at_cost(), flexible=everyone) if priced else bids

    def _moved_mw(self, hour: Hour, bids: Bids, move_penalty: float) -> Floats:
        start_mw = self.schedule.traded_mw
        try:
            return within_range(
                hour.market, bids, lambda bids: move_late(hour, bids, start_mw, self.ordered_mw, "late", move_penalty)
            ).schedule_mw
        except InfeasibleError:  # too little is offered, so it is left to the last resort
            return np.where(self._steps.are(Kind.DRR), bids.lower_mw, self.ordered_mw)

    @cached_property
    def _move_penalty(self) -> float:
        """Just enough that the program leaves the orders alone if every promise is kept.

        Late moves cover a shortfall. They are not there to improve on the rule, or to undo its regard for losses.
        """
        bids = self.late_bids(self.covered, self._truth)

        def moved_mw(penalty: float) -> float:
            return float(np.abs(self._moved_mw(self.covered, bids, penalty) - self.ordered_mw).sum())

        if self.schedule.hedge_mw is not None or moved_mw(0.0) <= _STILL_MW:
            return 0.0
        needed_mw = moved_mw(_MOVE_PENALTIES[-1])
        return next((one for one in _MOVE_PENALTIES if moved_mw(one) <= needed_mw + _STILL_MW), _MOVE_PENALTIES[-1])
