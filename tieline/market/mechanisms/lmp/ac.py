"""Least-cost dispatch under AC physics, by a linear program that is rebuilt around each AC power flow.

    minimise    price @ mw
    subject to  (1 - loss_factor) @ injection = loss - loss_factor @ injection_0      in each island
                |flow_0 + sensitivity @ (injection - injection_0)| <= limit           at both ends of each branch
                |injection - injection_0| <= reach                                    where a move limit is set

After Kamal dass, Kanakaraj and Prabavathi (2014), whose own iteration has DC flow rows and no move limits.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tieline.common.arrays import ROUND_OFF_MW, TOLERANCE_MW, Floats, ratio, sum_by
from tieline.common.errors import PowerFlowError, SolverError
from tieline.grid.ac import AcFlow
from tieline.grid.ac_linear import LinearAc
from tieline.grid.dc import DcGrid
from tieline.market.bids import Bids
from tieline.market.hour import Hour
from tieline.market.least_cost.economic_dispatch import Dispatch, dispatch_layout
from tieline.market.mechanisms.lmp.newton import between_vertices
from tieline.market.program.formulation import FlowModel, Terms
from tieline.market.program.lazy import LazyProgram
from tieline.market.program.prices import Marginal, ShadowPrices, marginal_prices, price_parts
from tieline.market.program.solvers import InfeasibleError

_STILL_MW = 0.01
_GAIN_PER_MWH = 1e-3
_GAIN_SHARE = 1e-5  # of the highest price, where that allows more
_LEAST_REACH_MW = 1e-4
_MOST_PROGRAMS = 300
_MOST_PRINTED_PROGRAMS = 40
_RETREATS = 10
_PROGRAMS_PER_SHORT_CUT = 10


@dataclass(frozen=True, eq=False)
class Iterated(Dispatch):
    iterations: int

    @cached_property
    def marginal(self) -> Marginal:
        """What the move limits are still worth goes into the bids, so that the price rule can do without them."""
        side = self.program.layout.side
        if side is None:
            return marginal_prices(self.program, self.terms, self.solution)
        cost = self.terms.cost - side.T @ self.solution.side_price
        terms = replace(self.terms, cost=cost, side_lower=-np.inf, side_upper=np.inf)
        return marginal_prices(self.program, terms, self.program.solve(terms))

    def by_limit(self, demand_mw: Floats) -> ShadowPrices:
        """The shadow prices, with those of a flowgate's two ends together."""
        model, topology, (bound, per_mw, _) = self.program.model, self.market.topology, self.marginal.shadow_prices
        limits, gates = (
            topology.end_limits if isinstance(model, LinearAc) else topology.limits,
            model.network.gate_count,
        )
        distinct, place = np.unique(bound // len(limits.limit_mw) * gates + bound % gates, return_inverse=True)
        together = 1.0 * (place == np.arange(len(distinct))[:, None])
        parts = price_parts(model, together * per_mw @ limits.weights(bound), demand_mw) if len(bound) else None
        return ShadowPrices(distinct, together @ per_mw, parts)


def dispatch_ac(hour: Hour, bids: Bids) -> Iterated:
    """Move limits are on each bus's injection, so equal bids at a bus still share pro rata."""
    terminals = hour.market.steps.terminals
    reach_mw, last_mw = np.full(terminals.shape[0], np.inf), np.zeros(terminals.shape[0])
    error_mw, next_short_cut = 0.0, 0
    for iteration in range(1, _MOST_PROGRAMS + 1):
        # There must be room to correct what the last linearisation got wrong.
        allowed_mw = np.maximum(reach_mw, 2 * error_mw)
        try:
            solved = _solve_near(hour, bids, allowed_mw, iteration)
        except InfeasibleError:
            if np.isinf(reach_mw).all():
                raise
            reach_mw *= 10
            continue
        solution, before_mw = solved.solution, _ac(hour).terminal_mw
        hour, arrived = _towards(hour, solved.schedule_mw)
        flow, move_mw = hour.flow, _ac(hour).terminal_mw - before_mw
        size_mw = np.abs(move_mw)
        error_mw = max(np.abs(flow.surplus_mw).max(), flow.excess_mw.sum() - solution.overload_mw)
        gain = np.abs(solution.side_price).max(initial=0.0)
        optimal = gain <= max(_GAIN_PER_MWH, _GAIN_SHARE * np.abs(solution.price).max())
        if arrived and optimal and size_mw.max() < _STILL_MW and error_mw <= TOLERANCE_MW:
            return solved

        moved = size_mw > ROUND_OFF_MW
        turned = moved & ((move_mw * last_mw < 0) | (not arrived))
        reach_mw = np.where(size_mw >= allowed_mw - ROUND_OFF_MW, 1.5 * reach_mw, reach_mw)
        reach_mw[turned] = np.maximum(size_mw[turned] / 2, _LEAST_REACH_MW)
        swinging = turned & (size_mw > np.maximum(np.abs(last_mw) / 4, _STILL_MW))
        last_mw = np.where(moved, move_mw, last_mw)
        if swinging.any() and iteration >= next_short_cut:
            next_short_cut = 2 * iteration + _PROGRAMS_PER_SHORT_CUT
            with suppress(SolverError, PowerFlowError):
                if found := between_vertices(hour, bids, solution, moved):
                    hour, moving = found
                    reach_mw, last_mw, error_mw = np.where(moving, _STILL_MW / 10, np.inf), 0 * last_mw, 0.0
    raise SolverError(f"the AC dispatch did not converge in {_MOST_PROGRAMS} linear programs")


def dispatch_as_printed(hour: Hour, bids: Bids) -> Iterated:
    """From a lossless start, until no injection moves."""
    market = hour.market
    model: FlowModel = market.topology.dc
    terms, layout = Terms(bids.lower_mw, bids.upper_mw, bids.price, bids.quadratic), dispatch_layout(market.steps)
    for iteration in range(1, _MOST_PRINTED_PROGRAMS + 1):
        program = LazyProgram(layout, model, market.topology.limits, market.settings.overload_penalty)
        solved = Iterated(market, program, terms, program.solve(terms), iteration)
        if iteration > 1 and np.abs(solved.solution.terminal_mw - _ac(hour).terminal_mw).max() < _STILL_MW:
            return solved
        hour = hour.at(solved.schedule_mw)
        linear = LinearAc(_ac(hour), mva=False)
        model = _FictitiousDemand(market.topology.dc, _ac(hour), linear.delivery)
        terms = replace(terms, loss_mw=linear.loss_offset_mw)
    raise SolverError(f"the printed iteration did not converge in {_MOST_PRINTED_PROGRAMS} linear programs")


def _solve_near(hour: Hour, bids: Bids, reach_mw: Floats, iteration: int) -> Iterated:
    market, at_mw = hour.market, _ac(hour).terminal_mw
    model = LinearAc(_ac(hour), mva=market.settings.mva)
    layout = dispatch_layout(market.steps)
    terms = Terms(bids.lower_mw, bids.upper_mw, bids.price, bids.quadratic, loss_mw=model.loss_offset_mw)
    if len(limited := np.flatnonzero(np.isfinite(reach_mw))):
        layout = replace(layout, side=layout.terminals[limited])
        terms = replace(terms, side_lower=(at_mw - reach_mw)[limited], side_upper=(at_mw + reach_mw)[limited])
    program = LazyProgram(layout, model, market.topology.end_limits, market.settings.overload_penalty)
    return Iterated(market, program, terms, program.solve(terms), iteration)


def _towards(hour: Hour, schedule_mw: Floats) -> tuple[Hour, bool]:
    """The hour at this schedule, or part of the way if it has no power flow; and whether it got there."""
    for retreat in range(_RETREATS):
        try:
            return hour.at(schedule_mw), retreat == 0
        except PowerFlowError:
            schedule_mw = (schedule_mw + hour.schedule_mw) / 2
    raise SolverError("the AC dispatch leads to schedules that have no power flow")


def _ac(hour: Hour) -> AcFlow:
    assert hour.flow.ac is not None
    return hour.flow.ac


class _FictitiousDemand:
    """DC flows, with each island's losses drawn where they arise: half of a branch's at each of its ends."""

    def __init__(self, dc: DcGrid, flow: AcFlow, delivery: Floats) -> None:
        self.network = network = dc.network
        self._dc, self.delivery = dc, delivery
        half_mw = np.tile(flow.end_mva.real.reshape(2, -1).mean(axis=0), 2)
        lost_mw = sum_by(flow.grid.near, half_mw, network.bus_count)
        lost_mw += network.shunt_mw * np.nan_to_num(flow.voltage_pu) ** 2
        total_mw = sum_by(network.island, lost_mw, network.island_count)
        self._share = ratio(lost_mw, np.where(np.abs(total_mw) > TOLERANCE_MW, total_mw, 0.0)[network.island])
        self._members = np.equal.outer(network.island, np.arange(network.island_count))

    def flows(self, terminal_mw: Floats) -> Floats:
        buses, net_mw = self.network.bus_count, terminal_mw.copy()
        net_mw[..., :buses] -= self._share * self._island_sum(terminal_mw[..., :buses])
        return self._dc.flows(net_mw)

    def weigh(self, weights: Floats) -> Floats:
        buses, per_mw = self.network.bus_count, self._dc.weigh(weights)
        per_mw[..., :buses] -= self._island_sum(per_mw[..., :buses] * self._share)
        return per_mw

    def _island_sum(self, by_bus: Floats) -> Floats:
        return np.asarray((by_bus @ self._members)[..., self.network.island])
