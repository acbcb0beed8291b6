"""The cheapest late moves that balance the hour as it came: without the lines, and within their limits."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tieline.common.arrays import TOLERANCE_MW, Floats, altered, sum_by
from tieline.market.bids import Bids
from tieline.market.hour import Hour
from tieline.market.least_cost.late_moves import DIRECTION, LateMoves, LateProblem
from tieline.market.least_cost.upfc_settings import within_range
from tieline.market.market import Market
from tieline.market.pool.merit_order import merit_order
from tieline.market.program.formulation import IDLE_PRICE
from tieline.market.program.solvers import InfeasibleError
from tieline.market.steps import Kind, Steps

_AC_ROUNDS = 12
# A store's honest bids are only just on the right side of the plan's prices, so a tie must not move it.
_STORE_TIE_BREAK = 0.01  # per MWh


class Balanced(NamedTuple):
    hour: Hour
    price: Floats  # by bus; NaN if nothing that was offered could balance it
    loss_mw: Floats  # by island: what the moves allowed for


class Balancer(NamedTuple):
    """`hour` is on the grid as it is, and its flow is that of the orders. Payments count from `start_mw`."""

    hour: Hour
    bids: Bids
    start_mw: Floats
    ordered_mw: Floats
    loss_price: Floats | None = None  # by bus: the part of the orders' prices that was due to marginal losses

    def problem(self, bids: Bids) -> LateProblem:
        steps = self.hour.market.steps
        problem = LateProblem.of(self.hour, bids, self.start_mw, self.ordered_mw, tie_break(steps))
        if self.loss_price is None:
            return problem
        # The program has no marginal losses, and would otherwise undo the orders' regard for them.
        at_terminals = np.pad(self.loss_price, (0, steps.branch_count))
        return problem._replace(cost=problem.cost - np.outer(DIRECTION, steps.terminals.T @ at_terminals))

    def without_lines(self) -> Balanced:
        """Links and UPFCs stay where they are."""
        problem, hour = self.problem(self.bids), self.hour
        loss_mw = np.zeros(hour.market.network.island_count)
        if hour.reactive is not None and len(hour.flow.loss_mw) == len(loss_mw):
            loss_mw = hour.flow.loss_mw
        for _ in range(_AC_ROUNDS):
            mw, price = _by_merit_order(hour.market, problem, loss_mw)
            hour, allowed_mw = altered(hour, schedule_mw=mw, flow=hour.flow_of(mw)), loss_mw
            if hour.flow.balanced or hour.flow.ac is None:
                break
            loss_mw = hour.flow.loss_mw
        return Balanced(hour, self._with_losses(price), allowed_mw)

    def within_limits(self) -> Balanced:
        first = self.without_lines()
        hour = first.hour
        if hour.flow.balanced and not hour.flow.overloaded and _lines_alone_matter(hour.market, self.bids):
            return first
        try:
            for _ in range(_AC_ROUNDS):
                moves, loss_mw = self._solve(hour), hour.flow.loss_mw
                hour = hour.at(moves.schedule_mw)
                secure = hour.flow.excess_mw.sum() <= moves.solution.overload_mw + TOLERANCE_MW
                if hour.flow.ac is None or (secure and hour.flow.balanced):
                    break
        except InfeasibleError:  # too little is offered, so it is left to the last resort
            return first._replace(price=first.price * np.nan)
        return Balanced(hour, self._with_losses(moves.price), loss_mw)

    def _solve(self, near: Hour) -> LateMoves:
        return within_range(near.market, self.bids, lambda bids: self.problem(bids).solve(near, "late"))

    def _with_losses(self, price: Floats) -> Floats:
        return price if self.loss_price is None else price + self.loss_price


@lru_cache(maxsize=2)
def tie_break(steps: Steps) -> Floats:
    return np.where(steps.are(Kind.STORAGE), _STORE_TIE_BREAK, 0.0)


def _by_merit_order(market: Market, problem: LateProblem, loss_mw: Floats) -> tuple[Floats, Floats]:
    """The schedule, and the price by bus. An island that cannot balance stays as it is, with no price."""
    steps, network = market.steps, market.network
    surplus_mw = sum_by(network.island, steps.at_terminals(problem.from_mw)[: steps.bus_count], network.island_count)
    open_moves = np.flatnonzero((problem.room_mw > 0) & ~steps.are(Kind.UPFC, Kind.LINK))
    mw, price = problem.from_mw, np.full(network.island_count, np.nan)
    for island in range(network.island_count):
        own = (
            open_moves if len(price) == 1 else open_moves[network.island[steps.bus[open_moves % len(steps)]] == island]
        )
        move, step = np.divmod(own, len(steps))
        sign = DIRECTION.take(move)
        reach_mw, cost = problem.room_mw.take(own) * sign, problem.cost.take(own) * sign
        counted = cost + problem.tie_break.take(step) * sign
        offers = np.minimum(reach_mw, 0), np.maximum(reach_mw, 0), counted, steps.are(Kind.SPILL).take(step)
        try:
            moved_mw, marginal = merit_order(*offers, loss_mw[island] - surplus_mw[island])
        except InfeasibleError:
            continue
        mw = mw + sum_by(step, moved_mw, len(steps))
        price[island] = marginal if math.isnan(marginal) else cost[(counted == marginal).argmax()]
    return steps.refill(mw), price[network.island]


def _lines_alone_matter(market: Market, bids: Bids) -> bool:
    """Whether a merit order that overloads nothing is the optimum.

    A link matters if it has losses or a cost, or joins islands.
    """
    if not market.steps.are(Kind.LINK).any():
        return market.settings.pyomo_constraints is None
    assets, island = market.steps.assets, market.network.island
    links = assets.of(Kind.LINK)
    useful = (assets.sink_share[links] != 1) | (island[assets.bus[links]] != island[assets.sink_bus[links]])
    costly = bids.price[market.steps.are(Kind.LINK)] > IDLE_PRICE
    return not useful.any() and not costly.any() and market.settings.pyomo_constraints is None
