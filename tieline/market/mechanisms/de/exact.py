"""The same problem as a convex quadratic program. Its columns are the point, the curves' levels and the totals."""

import numpy as np
from scipy import sparse

from tieline.common.arrays import Floats
from tieline.grid.ac_batch import BatchAc
from tieline.grid.ac_linear import LinearAc
from tieline.market.mechanisms.de.local import MW_PER_PU, Local, banded_buses
from tieline.market.program.formulation import Layout, Terms
from tieline.market.program.lazy import LazyProgram

# Of two equal costs the smaller move wins.
_IDLE_WEIGHT = 1e-7
_NUDGE_MW = 0.1


def optimum(local: Local) -> Floats:
    """The best point by these linear flows, with overloads at their penalty. Raises `InfeasibleError` if none is."""
    problem = local.problem
    curves, cuts, floors, moves = problem.curves, problem.cuts, problem.floors, problem.moves
    # A move with one price carries it itself. Only the others need a column for each level.
    stepped = np.bincount(curves.level_variable, minlength=moves) > 1
    apart = stepped[curves.level_variable]
    price = np.zeros(len(local.at))
    price[curves.level_variable[~apart]] = curves.level_price[~apart]
    count, levels, totals = len(local.at), int(apart.sum()), len(cuts.total_weight)
    columns = sparse.eye_array(count + levels + totals, format="csr")
    x, level, total = columns[:count], columns[count : count + levels], columns[count + levels :]
    move, cut = x[:moves], x[moves:]
    in_move = sparse.csr_array((np.ones(levels), (curves.level_variable[apart], np.arange(levels))), (moves, levels))
    summed = np.flatnonzero(stepped)
    slope, low, high = _voltage_rows(local)
    sides = [
        ((move - in_move @ level)[summed], np.zeros(len(summed)), np.zeros(len(summed))),
        (total - sparse.csr_array(cuts.in_total.T) @ cut, np.zeros(totals), np.zeros(totals)),
        (
            move[floors.variable] + sparse.csr_array(floors.freed) @ cut,
            -floors.headroom_mw,
            floors.headroom_mw + np.inf,
        ),
        (sparse.csr_array(slope) @ x, low, high),
    ]
    side = sparse.csr_array(sparse.vstack([rows for rows, _, _ in sides]))
    terms = Terms(
        lower=np.concatenate([local.lower, -curves.level_down_mw[apart], np.full(totals, -np.inf)]),
        upper=np.concatenate([local.upper, curves.level_up_mw[apart], np.full(totals, np.inf)]),
        cost=np.concatenate([price, curves.level_price[apart], np.zeros(totals)]),
        quadratic=np.concatenate(
            [problem.quadratic + problem.weight + _IDLE_WEIGHT, cuts.own_weight, np.zeros(levels), cuts.total_weight]
        ),
        fixed_mw=problem.terminal_mw(np.zeros(count)),
        loss_mw=local.model.loss_offset_mw if isinstance(local.model, LinearAc) else 0.0,
        side_lower=np.concatenate([low for _, low, _ in sides]),
        side_upper=np.concatenate([high for _, _, high in sides]),
    )
    rare = np.pad(problem.is_demand & ~stepped, (0, len(terms.cost) - moves))
    layout = Layout(sparse.csr_array(problem.terminals @ x), rare, side)
    program = LazyProgram(layout, local.model, local.limits, problem.hour.market.settings.overload_penalty)
    return np.clip(program.solve(terms).x[:count], local.lower, local.upper)


def _voltage_rows(local: Local) -> tuple[Floats, Floats, Floats]:
    """The voltage bands as `low <= slope @ x <= high`, by central differences."""
    problem, ac, network = local.problem, local.flow.ac, local.model.network
    buses = banded_buses(problem, local.flow)
    if ac is None or not len(buses):
        return np.empty((0, len(local.at))), np.empty(0), np.empty(0)
    batch, nudges = BatchAc(ac, mva=local.mva), _NUDGE_MW * np.eye(len(local.at))
    above, below = (batch.solve(problem.terminal_mw(local.at + way * nudges)).voltage_pu for way in (1, -1))
    slope = MW_PER_PU * (above - below).T[buses] / (2 * _NUDGE_MW)
    level = MW_PER_PU * ac.voltage_pu[buses] - slope @ local.at
    return slope, MW_PER_PU * network.v_min_pu[buses] - level, MW_PER_PU * network.v_max_pu[buses] - level
