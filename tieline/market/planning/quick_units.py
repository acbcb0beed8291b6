"""Which quick units to start or stop in real time.

minimise    the cost of the late moves  +  on_cost @ on
subject to  each of these units gives nothing if it is off, and stays within its range if it is on
            islands balance, and every flow is within its limit
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from tieline.common.arrays import TOLERANCE_MW, Bools, Floats, ratio
from tieline.market.fleet import Fleet
from tieline.market.least_cost.late_moves import DIRECTION, Moves
from tieline.market.planning.grid_rows import GridRows
from tieline.market.pool.merit_order import Pool
from tieline.market.program.linear_program import LinearProgram
from tieline.market.program.mip import MipSolver
from tieline.market.real_time.balancing import Balancer
from tieline.market.steps import Kind

_TIE_BREAK = 1e-3  # in money: the plan stands unless a change saves more
_GAP = 1e-4  # of the cost of the late moves


class Switching(NamedTuple):
    """By generator."""

    on: Bools  # as planned
    free: Bools  # may be otherwise
    on_cost: Floats  # of being on in this hour, beside its energy


def units_on(
    fleet: Fleet, switching: Switching, balancer: Balancer, pool: Pool, solver: MipSolver
) -> tuple[Bools, float]:
    """Who is on, and the cost of the shedding and overloads that are left.

    `balancer` has the bids that the units would have if every one that is free were on.
    """
    steps, hour, ordered_mw = fleet.steps, balancer.hour, balancer.ordered_mw
    balancing = hour.market.resources.balancing
    assert balancing is not None
    bids = balancing.narrowed(steps, balancer.bids, ordered_mw)
    least_mw, most_mw = fleet.unit_mw(bids.lower_mw), fleet.unit_mw(bids.upper_mw)
    stoppable_mw = np.maximum(fleet.units.p_min_mw, balancing.down_mw[: len(fleet.units)])
    free = switching.free & (fleet.unit_mw(ordered_mw) <= stoppable_mw + TOLERANCE_MW)
    free &= fleet.output @ ~bids.flexible == 0
    own = fleet.output.T @ (free | ~switching.on) > 0
    idle = np.isin(steps.by_bearer.group, np.flatnonzero(~free & ~switching.on))
    bids = replace(bids, lower_mw=bids.lower_mw * ~own).holding(idle, steps.zeros)
    from_mw = np.clip(ordered_mw, bids.lower_mw, bids.upper_mw)
    moves, problem = Moves.of(bids, balancer.start_mw, from_mw), balancer.problem(balancer.bids)

    lp = LinearProgram()
    moved = lp.columns(*moves.room_mw.shape, upper=moves.room_mw, cost=problem.cost + problem.tie_break)
    mw = lp.columns(len(steps), lower=-np.inf)
    start_mw = from_mw - _losses_at_loads(balancer)
    lp.rows(
        (1, mw), *((-sign, one) for sign, one in zip(DIRECTION, moved, strict=True)), lower=start_mw, upper=start_mw
    )
    cost = switching.on_cost + np.where(switching.on, -_TIE_BREAK, _TIE_BREAK)
    on = lp.columns(int(free.sum()), upper=1, cost=cost[free])
    output = sparse.csr_array(fleet.output[np.flatnonzero(free)])
    lp.rows((output, mw), (-least_mw[free], on), lower=0)
    lp.rows((output, mw), (-most_mw[free], on), upper=0)
    lp.rows((output, mw), (1, mw[fleet.spill_steps[free]]), lower=0)
    grid = GridRows(lp, mw[None], [pool], by_area=False, on_network=True)
    lp.solve()
    while grid.watch():
        lp.solve()
    while np.abs(lp.x[on] - np.round(lp.x[on])).max(initial=0) > 1e-6 or grid.watch():
        replace(solver, gap=_GAP).solve(lp, on)
    chosen = switching.on.copy()
    chosen[free] = lp.x[on] > 0.5
    shed_mw = (from_mw + DIRECTION @ lp.x[moved] - bids.lower_mw) * steps.are(Kind.LOAD)
    return chosen, float(shed_mw @ bids.price + grid.penalty().sum())


def _losses_at_loads(balancer: Balancer) -> Floats:
    """By step: the program is lossless, so the losses of the orders are shared out as demand."""
    hour, steps = balancer.hour, balancer.hour.market.steps
    served_mw = np.maximum(-balancer.ordered_mw, 0) * steps.are(Kind.LOAD)
    return np.asarray(hour.flow.loss_mw.sum() * ratio(served_mw, served_mw.sum(keepdims=True)))
