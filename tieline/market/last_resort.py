"""The ISO's own check of a schedule, and the same cure under every rule for what is still wrong with it."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tieline.arrays import TOLERANCE_MW, Floats
from tieline.errors import PowerFlowError, SolverError
from tieline.grid.ac_linear import LinearAc
from tieline.market.bids import Bids
from tieline.market.market import Market
from tieline.market.mechanism import Hour
from tieline.market.pool import merit_order
from tieline.market.program.lazy import LazyProgram
from tieline.market.program.solvers import InfeasibleError
from tieline.market.regulation import MarketRules, emergency_bids
from tieline.market.relief import Relief, as_bid, relief_layout, relief_terms, relieve
from tieline.market.steps import Kind

# Every emergency move is counted this much dearer than it is, so that none is made for its own sake.
_RELUCTANCE_PER_MWH = 10.0
_AC_ROUNDS, _FREE_ROUNDS, _FIRST_REACH_MW = 40, 5, 100.0
_LEAST_SAVING = 0.1  # in money

_Prices = Callable[[Hour, Floats, Floats | float], tuple[Floats, Floats]]


class Ordered(NamedTuple):
    """The hour after the ISO's orders, and by step what it pays for them."""

    hour: Hour
    paid: Floats


def cover_losses(hour: Hour, truth: Bids, planned_loss_mw: Floats) -> Ordered:
    """Buy or sell back, in order of true cost, the change in losses since the plan. Other imbalances are left."""
    if hour.flow.ac is None or hour.flow.balanced:
        return Ordered(hour, hour.market.steps.zeros)
    return _ordered(hour, _with_losses_covered(hour, truth, planned_loss_mw), truth.at_cost())


def last_resort(hour: Hour, truth: Bids, scheduled: Hour, rules: MarketRules) -> Ordered:
    """Recheck bounds, balance, flows and shedding, and put right what is wrong."""
    steps, secure, mw = hour.market.steps, hour, hour.schedule_mw
    # The pool keeps its own schedule within bounds.
    if mw is not scheduled.schedule_mw and np.maximum(truth.lower_mw - mw, mw - truth.upper_mw).max() > TOLERANCE_MW:
        secure = hour.at(np.clip(mw, truth.lower_mw, truth.upper_mw))
    if secure.flow.overloaded or not secure.flow.balanced:
        secure = _moved(secure, truth, _prices_to_secure)
    if (secure.schedule_mw - truth.lower_mw) @ steps.are(Kind.LOAD) > TOLERANCE_MW:
        secure = _with_demand_served(secure, truth)
    if secure is hour:
        return Ordered(hour, steps.zeros)
    return _ordered(hour, secure, emergency_bids(steps, truth, hour.market.settings.emergency_premium, rules))


def _ordered(before: Hour, after: Hour, bids: Bids) -> Ordered:
    unpaid = before.market.steps.are(Kind.SPILL, Kind.UPFC, Kind.LINK)
    return Ordered(after, as_bid(bids, before.schedule_mw, after.schedule_mw) * ~unpaid)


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


def _with_demand_served(hour: Hour, truth: Bids) -> Hour:
    """Serve whatever shed load is worth more than the moves that it takes, whichever stage shed it."""
    with suppress(SolverError, PowerFlowError):  # the hour is secure as it is
        served = _moved(hour, truth, _prices_to_serve)
        if _penalty_cost(served, truth) < _penalty_cost(hour, truth) - _LEAST_SAVING:
            return served
    return hour


def _penalty_cost(hour: Hour, truth: Bids) -> float:
    return penalty_cost(hour.market, truth, hour.schedule_mw, float(hour.flow.excess_mw.sum()))


def penalty_cost(market: Market, truth: Bids, mw: Floats, overload_mw: float | Floats) -> float:
    """Of a schedule's shedding, spill and overloads."""
    lost_mw = (mw - truth.lower_mw) * market.steps.are(Kind.LOAD) + mw * market.steps.are(Kind.SPILL)
    return float(truth.price @ lost_mw + market.settings.overload_penalty * overload_mw)


def _prices_to_secure(hour: Hour, cost: Floats, late_cost: Floats | float) -> tuple[Floats, Floats]:
    """Up and down. Their order is redispatch, then shedding or spill, then an overload at its penalty."""
    steps = hour.market.steps
    # In scarcity the pool price would make shedding look free.
    going_price = np.nan_to_num(hour.pool.prices.price)[steps.bus] * ~steps.are(Kind.LOAD, Kind.UPFC, Kind.LINK)
    beyond = cost - going_price
    return _emergency_price(late_cost + beyond), _emergency_price(late_cost - beyond)


def _prices_to_serve(hour: Hour, cost: Floats, late_cost: Floats | float) -> tuple[Floats, Floats]:
    """Up and down. Serving a load is the one saving that counts."""
    serving = hour.market.steps.are(Kind.LOAD)
    down_price = np.where(serving, _RELUCTANCE_PER_MWH - cost, _emergency_price(late_cost - cost))
    return _emergency_price(late_cost + cost), down_price


def _moved(hour: Hour, truth: Bids, prices: _Prices) -> Hour:
    """The schedule made balanced and secure, with as little movement as that takes at these prices.

    Every unit can be ordered to move, whatever it bid. DRRs and UPFCs stay as the rule left them.
    """
    steps, balancing = hour.market.steps, hour.market.resources.balancing
    truth = truth.holding(steps.are(Kind.DRR, Kind.UPFC), hour.schedule_mw)
    late_cost = 0.0 if balancing is None else balancing.cost[steps.asset]
    everyone = np.ones(len(steps), dtype=np.bool_)
    for attempt in range(_AC_ROUNDS):
        up_price, down_price = prices(hour, _marginal_cost(truth, hour.schedule_mw), late_cost)
        orders = replace(truth, up_price=up_price, down_price=down_price, flexible=everyone, relief_quadratic=None)
        if hour.flow.ac is None:
            return hour.at(relieve(hour, orders, "last resort").schedule_mw)

        # A step's error is of the order of its square, so steps that halve must settle.
        reach_mw = np.inf if attempt < _FREE_ROUNDS else _FIRST_REACH_MW * 0.5 ** (attempt - _FREE_ROUNDS)
        relief = _relieve_ac(hour, orders, reach_mw)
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
    """One step on the AC flow's own sensitivities. No step moves more than `reach_mw`, unless the balance needs it."""
    market = hour.market
    assert hour.flow.ac is not None
    model = LinearAc(hour.flow.ac, mva=market.settings.mva)
    terms, start_mw = relief_terms(hour, orders)
    terms = replace(terms, loss_mw=model.loss_offset_mw, flow_offset_mw=0.0)
    layout = relief_layout(market.steps)
    program = LazyProgram(layout, model, market.topology.end_limits, market.settings.overload_penalty)
    while True:
        near = replace(terms, upper=np.minimum(terms.upper, reach_mw))
        try:
            return Relief(market, program, near, program.solve(near), start_mw)
        except InfeasibleError:
            if reach_mw >= terms.upper.max():
                raise
            reach_mw *= 4
