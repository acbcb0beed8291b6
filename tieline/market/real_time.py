"""The end of the hour: the DRRs deliver, late moves cover the difference, and then the last resort acts."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tieline.arrays import Floats, lock, ratio
from tieline.market.bids import Bids
from tieline.market.congestion import Managed, as_delivered, delivering, shown_to
from tieline.market.inputs import MarketInputs
from tieline.market.last_resort import Ordered, cover_losses, last_resort
from tieline.market.late import move_late
from tieline.market.mechanism import Hour
from tieline.market.program.solvers import InfeasibleError
from tieline.market.relief import as_bid
from tieline.market.steps import Kind
from tieline.market.upfc_settings import within_range

_STILL_MW, _RELUCTANCES = 1e-3, (0.25, 1.0, 4.0, 16.0, 64.0, 256.0, 1024.0)


class Ended(NamedTuple):
    managed: Managed  # with the rule's late moves
    balanced: Ordered
    secured: Ordered
    late_mw: Floats  # by step: how far it ended from its order
    late_cost: float = 0.0  # what the shortfall added to the ISO's payments to all but the DRRs


def end_hour(scheduled: Hour, managed: Managed, inputs: MarketInputs) -> Ended:
    """Without `[real_time]` the mechanisms have seen the delivery already, and any unit can still move."""
    truth = as_delivered(inputs.truth, managed.hour)
    balanced = cover_losses(managed.hour, truth, scheduled.flow.loss_mw)
    if scheduled.market.resources.balancing is None:
        return Ended(managed, balanced, last_resort(balanced.hour, truth, scheduled), scheduled.market.steps.zeros)

    real_time, promised = _RealTime(scheduled, managed, balanced, inputs.truth), balanced.hour
    if (called_mw := promised.drr_called_mw) is None:
        return real_time.run(promised, late=False)
    assert managed.caller is not None
    delivered = delivering(replace(promised, bids=scheduled.bids), called_mw, inputs.deliver(called_mw))
    lock(delivered, delivered.bids)
    managed.caller.on_delivery(delivered)
    if np.array_equal(delivered.bids.lower_mw, promised.bids.lower_mw):
        return real_time.run(promised, late=managed.hedge_mw is not None)
    ended = real_time.run(delivered, late=True)
    return ended._replace(late_cost=_paid(ended) - _paid(real_time.run(promised, late=True)))


class _RealTime:
    """The orders of an hour: the rule's, with the change in losses that they bring covered too."""

    def __init__(self, scheduled: Hour, managed: Managed, early: Ordered, truth: Bids) -> None:
        self._scheduled, self._managed, self._early, self._truth = scheduled, managed, early, truth
        self._steps, ordered_mw = scheduled.market.steps, early.hour.schedule_mw
        if managed.hedge_mw is not None:
            ordered_mw = self._steps.refill(ordered_mw + managed.hedge_mw)
        within_mw = np.clip(ordered_mw, truth.lower_mw, truth.upper_mw)
        self._ordered_mw = np.where(self._steps.are(Kind.GENERATOR), within_mw, ordered_mw)

    def run(self, delivered: Hour, *, late: bool) -> Ended:
        """`delivered` is the hour as it was ordered, with each DRR's bid fixed at what it delivers."""
        steps, balancing = self._steps, delivered.market.resources.balancing
        assert balancing is not None
        managed = self._with_late_moves(delivered) if late else self._managed
        truth = balancing.narrowed(steps, as_delivered(self._truth, delivered), self._ordered_mw)
        balanced = cover_losses(managed.hour if late else delivered, truth, delivered.flow.loss_mw)
        secured = last_resort(balanced.hour, truth, self._scheduled)
        # A unit that has followed its order is not left with the cost of spilling it.
        spill_paid = as_bid(truth, balanced.hour.schedule_mw, secured.hour.schedule_mw) * steps.are(Kind.SPILL)
        return Ended(
            managed,
            balanced._replace(paid=balanced.paid + self._early.paid),
            secured._replace(paid=secured.paid + spill_paid),
            np.abs(secured.hour.schedule_mw - self._ordered_mw) * steps.are(Kind.GENERATOR, Kind.STORAGE),
        )

    def _with_late_moves(self, delivered: Hour) -> Managed:
        """They are paid as bid. A DRR is paid for what it delivered."""
        steps, managed, before_mw = self._steps, self._managed, delivered.schedule_mw
        bids, after_mw = self._bids(delivered), self._moved(delivered, self._reluctance)
        kept = np.where(steps.are(Kind.DRR), ratio(after_mw, before_mw, 1.0), 1.0)
        asked = as_bid(bids, managed.traded_mw, after_mw) - as_bid(bids, managed.traded_mw, before_mw)
        return managed._replace(
            hour=delivered.at(after_mw),
            traded_mw=managed.traded_mw * kept,
            paid=managed.paid * kept + asked * ~steps.are(Kind.DRR, Kind.UPFC, Kind.LINK),
        )

    def _bids(self, hour: Hour) -> Bids:
        """Those that the rule goes by."""
        caller = self._managed.caller
        assert caller is not None
        bids = shown_to(caller, hour, self._truth).offered(upfcs=caller.sets_upfcs)
        everyone = np.ones(len(self._steps), dtype=np.bool_)
        return replace(bids.at_cost(), flexible=everyone) if self._managed.priced else bids

    def _moved(self, hour: Hour, reluctance: float) -> Floats:
        bids, start_mw = self._bids(hour), self._managed.traded_mw
        try:
            return within_range(
                hour.market, bids, lambda bids: move_late(hour, bids, start_mw, self._ordered_mw, "late", reluctance)
            ).schedule_mw
        except InfeasibleError:  # too little is offered, so it is left to the last resort
            return np.where(self._steps.are(Kind.DRR), bids.lower_mw, self._ordered_mw)

    @cached_property
    def _reluctance(self) -> float:
        """Just enough that the program leaves the orders alone if every promise is kept.

        Late moves cover a shortfall. They are not there to improve on the rule, or to undo its regard for losses.
        """

        def moved_mw(reluctance: float) -> float:
            return float(np.abs(self._moved(self._early.hour, reluctance) - self._ordered_mw).sum())

        if self._managed.hedge_mw is not None or moved_mw(0.0) <= _STILL_MW:
            return 0.0
        needed_mw = moved_mw(_RELUCTANCES[-1])
        return next((one for one in _RELUCTANCES if moved_mw(one) <= needed_mw + _STILL_MW), _RELUCTANCES[-1])


def _paid(ended: Ended) -> float:
    steps, balancing = ended.secured.hour.market.steps, ended.secured.hour.market.resources.balancing
    assert balancing is not None
    paid = ended.managed.paid + ended.balanced.paid + ended.secured.paid + balancing.cost[steps.asset] * ended.late_mw
    return float(paid @ ~steps.are(Kind.DRR))
