"""The last resort: the ISO's own check of a schedule, and its emergency orders, which are the same under every rule."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from tieline.common.arrays import TOLERANCE_MW, Floats
from tieline.common.errors import PowerFlowError, SolverError
from tieline.grid.ac_linear import LinearAc
from tieline.market.bids import Bids
from tieline.market.hour import Hour
from tieline.market.least_cost.relief import Relief, relief_layout, relief_terms, relieve
from tieline.market.market import Market
from tieline.market.program.lazy import LazyProgram
from tieline.market.program.solvers import InfeasibleError
from tieline.market.steps import Kind

# Every emergency move is counted this much dearer than it is, so that none is made for its own sake.
_MOVE_PENALTY_PER_MWH = 10.0
_AC_ROUNDS, _FREE_ROUNDS, _FIRST_REACH_MW = 40, 5, 100.0
_LEAST_SAVING = 0.1  # in money

_Prices = Callable[[Hour, Floats, Floats | float], tuple[Floats, Floats]]


def last_resort(hour: Hour, truth: Bids, scheduled: Hour) -> Hour:
    """Recheck bounds, balance, flows and shedding, and put right what is wrong."""
    steps, secure, mw = hour.market.steps, hour, hour.schedule_mw
    # The pool keeps its own schedule within bounds.
    if mw is not scheduled.schedule_mw and np.maximum(truth.lower_mw - mw, mw - truth.upper_mw).max() > TOLERANCE_MW:
        secure = hour.at(np.clip(mw, truth.lower_mw, truth.upper_mw))
    if secure.flow.overloaded or not secure.flow.balanced:
        secure = _moved(secure, truth, _prices_to_secure)
    if (secure.schedule_mw - truth.lower_mw) @ steps.are(Kind.LOAD) > TOLERANCE_MW:
        secure = _with_demand_served(secure, truth)
    return secure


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
    down_price = np.where(serving, _MOVE_PENALTY_PER_MWH - cost, _emergency_price(late_cost - cost))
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
        up_price, down_price = prices(hour, truth.marginal_price(hour.schedule_mw), late_cost)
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


def _emergency_price(cost: Floats) -> Floats:
    """A saving counts just enough to rank the moves that bring one."""
    return np.asarray(_MOVE_PENALTY_PER_MWH + np.maximum(cost, 0) + np.tanh(np.minimum(cost, 0) / 100))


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
