"""The end of the hour: the DRRs deliver, late moves cover the difference, and then the last resort acts."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tieline.arrays import Floats, lock, ratio
from tieline.market.bids import Bids
from tieline.market.congestion import Managed, as_delivered, delivering, shown_to
from tieline.market.inputs import MarketInputs
from tieline.market.last_resort import Ordered, cover_losses, last_resort
from tieline.market.late import move_late
from tieline.market.mechanism import Hour
from tieline.market.mechanisms.upfc.settings import within_range
from tieline.market.program.solvers import InfeasibleError
from tieline.market.relief import as_bid
from tieline.market.steps import Kind


class Ended(NamedTuple):
    managed: Managed  # with the rule's late moves
    balanced: Ordered
    secured: Ordered
    late_mw: Floats  # by step: how far it ended from its order
    late_cost: float = 0.0  # what the shortfall added to the ISO's payments to all but the DRRs


def end_hour(scheduled: Hour, managed: Managed, inputs: MarketInputs) -> Ended:
    """Without `[real_time]` the mechanisms have seen the delivery already, and any unit can still move."""
    hour = managed.hour
    if hour.market.resources.balancing is None:
        truth = as_delivered(inputs.truth, hour)
        balanced = cover_losses(hour, truth, scheduled.flow.loss_mw)
        return Ended(managed, balanced, last_resort(balanced.hour, truth, scheduled), hour.market.steps.zeros)
    if hour.drr_called_mw is None:
        return _in_real_time(scheduled, managed, inputs.truth, hour)

    assert managed.caller is not None
    called_mw = hour.drr_called_mw
    delivered = delivering(replace(hour, bids=scheduled.bids), called_mw, inputs.deliver(called_mw))
    lock(delivered, delivered.bids)
    managed.caller.on_delivery(delivered)
    ended = _in_real_time(scheduled, managed, inputs.truth, delivered)
    if np.array_equal(delivered.bids.lower_mw, hour.bids.lower_mw):
        return ended
    return ended._replace(late_cost=_paid(ended) - _paid(_in_real_time(scheduled, managed, inputs.truth, hour)))


def _in_real_time(scheduled: Hour, managed: Managed, truth: Bids, delivered: Hour) -> Ended:
    """`delivered` is the hour as the mechanisms left it, with each DRR's bid fixed at what it delivers."""
    steps, balancing = scheduled.market.steps, scheduled.market.resources.balancing
    assert balancing is not None
    ordered_mw, planned_loss_mw = managed.hour.schedule_mw, scheduled.flow.loss_mw
    if managed.hedge_mw is not None:
        ordered_mw = steps.refill(ordered_mw + managed.hedge_mw)
    truth = as_delivered(truth, delivered)
    ordered_mw = np.where(steps.are(Kind.GENERATOR), np.clip(ordered_mw, truth.lower_mw, truth.upper_mw), ordered_mw)
    if managed.hedge_mw is not None or not np.array_equal(delivered.bids.lower_mw, managed.hour.bids.lower_mw):
        planned_loss_mw = managed.hour.flow.loss_mw
        managed = _with_late_moves(managed, truth, delivered, ordered_mw)

    truth = balancing.narrowed(steps, truth, ordered_mw)
    balanced = cover_losses(managed.hour, truth, planned_loss_mw)
    secured = last_resort(balanced.hour, truth, scheduled)
    moving = steps.are(Kind.GENERATOR, Kind.STORAGE)
    return Ended(managed, balanced, secured, np.abs(secured.hour.schedule_mw - ordered_mw) * moving)


def _with_late_moves(managed: Managed, truth: Bids, delivered: Hour, ordered_mw: Floats) -> Managed:
    """They are chosen and paid as bid, by the bids that the rule goes by. A DRR is paid for what it delivered."""
    assert managed.caller is not None
    market, steps, before_mw = delivered.market, delivered.market.steps, delivered.schedule_mw
    bids = shown_to(managed.caller, delivered, truth).offered(upfcs=managed.caller.sets_upfcs)
    if managed.priced:
        bids = replace(bids.at_cost(), flexible=np.ones(len(steps), dtype=np.bool_))
    try:
        after_mw = within_range(
            market, bids, lambda bids: move_late(delivered, bids, managed.traded_mw, ordered_mw, "late")
        ).schedule_mw
    except InfeasibleError:  # too little is offered, so it is left to the last resort
        after_mw = np.where(steps.are(Kind.DRR), bids.lower_mw, ordered_mw)

    kept = np.where(steps.are(Kind.DRR), ratio(after_mw, before_mw, 1.0), 1.0)
    asked = as_bid(bids, managed.traded_mw, after_mw) - as_bid(bids, managed.traded_mw, before_mw)
    return managed._replace(
        hour=delivered.at(after_mw),
        traded_mw=managed.traded_mw * kept,
        paid=managed.paid * kept + asked * ~steps.are(Kind.DRR, Kind.SPILL, Kind.UPFC, Kind.LINK),
    )


def _paid(ended: Ended) -> float:
    steps, balancing = ended.secured.hour.market.steps, ended.secured.hour.market.resources.balancing
    assert balancing is not None
    paid = ended.managed.paid + ended.balanced.paid + ended.secured.paid + balancing.cost[steps.asset] * ended.late_mw
    return float(paid @ ~steps.are(Kind.DRR))
