"""The end of the hour: late moves cover what was not as ordered, and then the last resort acts."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tieline.arrays import Floats, ratio
from tieline.market.bids import Bids
from tieline.market.congestion import Managed, as_delivered, delivering, shown_to
from tieline.market.last_resort import Ordered, cover_losses, last_resort
from tieline.market.late import move_late
from tieline.market.mechanism import Hour, Mechanism
from tieline.market.program.solvers import InfeasibleError
from tieline.market.regulation import MarketRules
from tieline.market.relief import as_bid
from tieline.market.steps import Kind
from tieline.market.upfc_settings import within_range

_STILL_MW, _RELUCTANCES = 1e-3, (0.25, 1.0, 4.0, 16.0, 64.0, 256.0, 1024.0)


class Ended(NamedTuple):
    managed: Managed  # with the rule's late moves
    balanced: Ordered
    secured: Ordered
    ordered_mw: Floats
    late_mw: Floats  # by step: how far it ended from its order


def end_without_real_time(scheduled: Hour, managed: Managed, truth: Bids, rules: MarketRules) -> Ended:
    """The mechanisms have seen the delivery already, and any unit can still move."""
    truth = as_delivered(truth, managed.hour)
    balanced = cover_losses(managed.hour, truth, scheduled.flow.loss_mw)
    secured = last_resort(balanced.hour, truth, scheduled, rules)
    return Ended(managed, balanced, secured, secured.hour.schedule_mw, scheduled.market.steps.zeros)


class RealTime:
    """The orders of an hour: the rule's, with the change in losses that they bring covered too."""

    def __init__(
        self, scheduled: Hour, managed: Managed, truth: Bids, rules: MarketRules, caller: Mechanism | None
    ) -> None:
        self._scheduled, self._managed, self._truth, self._rules, self._caller = (
            scheduled,
            managed,
            truth,
            rules,
            caller,
        )
        self._early = cover_losses(managed.hour, as_delivered(truth, managed.hour), scheduled.flow.loss_mw)
        self._steps, ordered_mw = scheduled.market.steps, self._early.hour.schedule_mw
        if managed.hedge_mw is not None:
            ordered_mw = self._steps.refill(ordered_mw + managed.hedge_mw)
        within_mw = np.clip(ordered_mw, truth.lower_mw, truth.upper_mw)
        self._ordered_mw = np.where(self._steps.are(Kind.GENERATOR), within_mw, ordered_mw)

    def as_promised(self) -> Ended:
        return self._run(self._early.hour, self._truth, late=self._managed.hedge_mw is not None)

    def after(self, delivered_mw: Floats, bids: Bids, truth: Bids) -> Ended:
        """Once the DRRs have delivered this, with the others free to move within `bids` and `truth`."""
        assert self._managed.call is not None
        delivered = delivering(replace(self._early.hour, bids=bids), self._managed.call.called_mw, delivered_mw)
        return self._run(delivered, truth, late=True)

    def _run(self, delivered: Hour, truth: Bids, *, late: bool) -> Ended:
        """`delivered` is the hour as it was ordered, with each DRR's bid fixed at what it delivers."""
        steps, balancing = self._steps, delivered.market.resources.balancing
        assert balancing is not None
        managed = self._with_late_moves(delivered, truth) if late else self._managed
        truth = balancing.narrowed(steps, as_delivered(truth, delivered), self._ordered_mw)
        balanced = cover_losses(managed.hour if late else delivered, truth, delivered.flow.loss_mw)
        secured = last_resort(balanced.hour, truth, self._scheduled, self._rules)
        # A unit that has followed its order is not left with the cost of spilling it.
        spill_paid = as_bid(truth, balanced.hour.schedule_mw, secured.hour.schedule_mw) * steps.are(Kind.SPILL)
        return Ended(
            managed,
            balanced._replace(paid=balanced.paid + self._early.paid),
            secured._replace(paid=secured.paid + spill_paid),
            self._ordered_mw,
            np.abs(secured.hour.schedule_mw - self._ordered_mw) * steps.are(Kind.GENERATOR, Kind.STORAGE),
        )

    def _with_late_moves(self, delivered: Hour, truth: Bids) -> Managed:
        """They are paid as bid. A DRR is paid for what it delivered."""
        steps, managed, before_mw = self._steps, self._managed, delivered.schedule_mw
        bids = self._bids(delivered, truth)
        after_mw = self._moved(delivered, bids, self._reluctance)
        kept = np.where(steps.are(Kind.DRR), ratio(after_mw, before_mw, 1.0), 1.0)
        asked = as_bid(bids, managed.traded_mw, after_mw) - as_bid(bids, managed.traded_mw, before_mw)
        return managed._replace(
            hour=delivered.at(after_mw),
            traded_mw=managed.traded_mw * kept,
            paid=managed.paid * kept + asked * ~steps.are(Kind.DRR, Kind.UPFC, Kind.LINK),
        )

    def _bids(self, hour: Hour, truth: Bids) -> Bids:
        """Those that the rule goes by."""
        caller = self._caller
        assert caller is not None
        bids = shown_to(caller, hour, truth).offered(upfcs=caller.sets_upfcs)
        everyone = np.ones(len(self._steps), dtype=np.bool_)
        return replace(bids.at_cost(), flexible=everyone) if self._managed.priced else bids

    def _moved(self, hour: Hour, bids: Bids, reluctance: float) -> Floats:
        start_mw = self._managed.traded_mw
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
        promised = self._early.hour
        bids = self._bids(promised, self._truth)

        def moved_mw(reluctance: float) -> float:
            return float(np.abs(self._moved(promised, bids, reluctance) - self._ordered_mw).sum())

        if self._managed.hedge_mw is not None or moved_mw(0.0) <= _STILL_MW:
            return 0.0
        needed_mw = moved_mw(_RELUCTANCES[-1])
        return next((one for one in _RELUCTANCES if moved_mw(one) <= needed_mw + _STILL_MW), _RELUCTANCES[-1])
