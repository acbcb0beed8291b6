"""The ISO's own check of a schedule, and the same cure under every rule for what is still wrong with it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tieline.arrays import TOLERANCE_MW, Floats
from tieline.errors import PowerFlowError
from tieline.grid.ac_linear import LinearAc
from tieline.market.bids import Bids
from tieline.market.mechanism import Hour
from tieline.market.pool import merit_order
from tieline.market.program.lazy import LazyProgram
from tieline.market.relief import Relief, as_bid, relief_layout, relief_terms, relieve
from tieline.market.steps import Kind

# Every emergency move is counted this much dearer than it is, so that none is made for its own sake.
_RELUCTANCE_PER_MWH = 10.0
_AC_ROUNDS = 30


class Ordered(NamedTuple):
    """The hour after the ISO's orders, and by step what it pays for them."""

    hour: Hour
    paid: Floats


def cover_losses(hour: Hour, truth: Bids, planned_loss_mw: Floats) -> Ordered:
    """Buy or sell back, in order of true cost, the change in losses since the plan. Other imbalances are left."""
    if hour.flow.ac is None or hour.flow.balanced:
        return Ordered(hour, hour.market.steps.zeros)
    return _ordered(hour, _with_losses_covered(hour, truth, planned_loss_mw), truth, premium=0.0)


def last_resort(hour: Hour, truth: Bids, scheduled: Hour) -> Ordered:
    """Recheck bounds, balance and flows, and mend what is wrong. The pool keeps its own schedule within bounds."""
    mended, mw = hour, hour.schedule_mw
    if mw is not scheduled.schedule_mw and np.maximum(truth.lower_mw - mw, mw - truth.upper_mw).max() > TOLERANCE_MW:
        mended = hour.at(np.clip(mw, truth.lower_mw, truth.upper_mw))
    elif hour.flow.balanced and not hour.flow.overloaded:
        return Ordered(hour, hour.market.steps.zeros)
    if mended.flow.overloaded or not mended.flow.balanced:
        mended = _secured(mended, truth)
    return _ordered(hour, mended, truth, hour.market.settings.emergency_premium)


def _ordered(before: Hour, after: Hour, truth: Bids, premium: float) -> Ordered:
    """A move that the ISO orders is paid its true cost and a premium. A shed load gets its value."""
    steps, before_mw, after_mw = before.market.steps, before.schedule_mw, after.schedule_mw
    paid = as_bid(truth.at_cost(), before_mw, after_mw) * ~steps.are(Kind.SPILL, Kind.UPFC, Kind.LINK)
    units = steps.are(Kind.GENERATOR, Kind.STORAGE, Kind.DEMAND_BID)
    return Ordered(after, paid + premium * np.abs(after_mw - before_mw) * units)


def _with_losses_covered(hour: Hour, truth: Bids, planned_loss_mw: Floats) -> Hour:
    steps, island = hour.market.steps, hour.market.network.island
    if (np.abs(hour.flow.surplus_mw) > np.abs(hour.flow.loss_mw - planned_loss_mw) + TOLERANCE_MW).any():
        return hour
    start_mw, cost = hour.schedule_mw, _marginal_cost(truth, hour.schedule_mw)
    bought_mw = np.zeros(len(planned_loss_mw))
    for _ in range(_AC_ROUNDS):
        if hour.flow.balanced:
            break
        # Each round starts afresh, so a round that goes too far is undone by the same units.
        mw, bought_mw = start_mw.copy(), bought_mw - hour.flow.surplus_mw
        for which_island in np.flatnonzero(np.abs(bought_mw) > TOLERANCE_MW):
            units = np.flatnonzero(steps.are(Kind.GENERATOR) & (island[steps.bus] == which_island))
            lower_mw, upper_mw = (truth.lower_mw, mw) if bought_mw[which_island] < 0 else (mw, truth.upper_mw)
            total_mw = mw[units].sum() + bought_mw[which_island]
            if not lower_mw[units].sum() <= total_mw <= upper_mw[units].sum():
                return hour
            offers = lower_mw[units], upper_mw[units], cost[units]
            mw[units] = merit_order(*offers, np.zeros(len(units), dtype=np.bool_), total_mw)[0]
        hour = hour.at(steps.refill(mw))
    return hour


def _secured(hour: Hour, truth: Bids) -> Hour:
    """Make the schedule balanced and secure with as little movement as it takes.

    Every unit can be ordered to move, whatever it bid. Prices set the order: redispatch, then shedding or spill,
    then an overload at its penalty. DRRs and UPFCs stay as the rule left them.
    """
    steps = hour.market.steps
    truth = truth.holding(steps.are(Kind.DRR, Kind.UPFC), hour.schedule_mw)
    going_price, balancing = np.nan_to_num(hour.pool.prices.price)[steps.bus], hour.market.resources.balancing
    late_cost = 0.0 if balancing is None else balancing.cost[steps.asset]
    for attempt in range(_AC_ROUNDS):
        cost = _marginal_cost(truth, hour.schedule_mw)
        # In scarcity the pool price would make shedding look free.
        beyond = np.where(steps.are(Kind.LOAD, Kind.UPFC, Kind.LINK), cost, cost - going_price)
        orders = replace(
            truth,
            up_price=_emergency_price(late_cost + beyond),
            down_price=_emergency_price(late_cost - beyond),
            flexible=np.ones(len(steps), dtype=np.bool_),
            relief_quadratic=None,
        )
        if hour.flow.ac is None:
            return hour.at(relieve(hour, orders, "last resort").schedule_mw)

        # Later rounds leave alone an overload that is not worth curing, and only mend the balance.
        relief = _relieve_ac(hour, orders, reach_mw=np.inf if attempt < 5 else 100 * 0.5 ** (attempt - 5))
        hour = hour.at(relief.schedule_mw)
        if hour.flow.balanced and hour.flow.excess_mw.sum() <= relief.solution.overload_mw + TOLERANCE_MW:
            return hour
    if hour.flow.balanced:
        return hour
    raise PowerFlowError("no balanced AC power flow was found")


def _marginal_cost(truth: Bids, mw: Floats) -> Floats:
    return truth.price if truth.quadratic is None else truth.price + 2 * truth.quadratic * mw


def _emergency_price(cost: Floats) -> Floats:
    """A saving counts just enough to rank the moves that bring one."""
    return np.asarray(_RELUCTANCE_PER_MWH + np.maximum(cost, 0) + np.tanh(np.minimum(cost, 0) / 100))


def _relieve_ac(hour: Hour, orders: Bids, reach_mw: float) -> Relief:
    """One step on the AC flow's own sensitivities, with no step moving more than `reach_mw` beyond the imbalance."""
    market = hour.market
    assert hour.flow.ac is not None
    model = LinearAc(hour.flow.ac, mva=market.settings.mva)
    terms, start_mw = relief_terms(hour, orders)
    upper = np.minimum(terms.upper, reach_mw + 2 * np.abs(hour.flow.surplus_mw).max())
    terms = replace(terms, upper=upper, loss_mw=model.loss_offset_mw, flow_offset_mw=0.0)
    layout = relief_layout(market.steps)
    program = LazyProgram(layout, model, market.topology.end_limits, market.settings.overload_penalty)
    return Relief(market, program, terms, program.solve(terms), start_mw)
