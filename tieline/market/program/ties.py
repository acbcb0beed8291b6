"""Equal bids share pro rata, whichever vertex the solver happened to stop at."""

from contextlib import suppress

import numpy as np
from scipy import sparse

from tieline.common.arrays import ROUND_OFF_MW, Floats, Ints, sum_by
from tieline.common.errors import SolverError
from tieline.grid.security import Limits
from tieline.market.program.formulation import Program, Solution, Terms
from tieline.market.program.lazy import PRICE_TOLERANCE
from tieline.market.program.solvers import Clarabel


def share_ties(
    program: Program,
    terms: Terms,
    solution: Solution,
    bus: Ints,
    limits: Limits | None = None,
    *,
    nearest: bool = False,
) -> Floats:
    """The solution's `x`, evened out among marginal columns of one price.

    They share across an island if `limits` are given and still hold, and otherwise at each `bus`, or with `nearest` as
    evenly as the limits allow. A column whose bus is -1 shares with none. If the columns repeat `bus` for each kind of
    move, only like moves share.
    """
    width = terms.upper - terms.lower
    marginal = (np.abs(solution.reduced_cost) <= PRICE_TOLERANCE) & (width > 0)
    if terms.quadratic is not None:  # an interior point leaves every tied column between its bounds
        marginal = (terms.quadratic == 0) & (solution.x > terms.lower) & (solution.x < terms.upper)
    tied = (marginal.reshape(-1, len(bus)) & (bus >= 0)).ravel().nonzero()[0]
    if len(set(terms.cost[tied].tolist())) == len(tied):
        return solution.x
    half, at = np.divmod(tied, len(bus))

    def groups(place: Ints) -> Ints:
        keys = zip(place.tolist(), half.tolist(), terms.cost[tied].tolist(), strict=True)
        numbers: dict[tuple[int, int, float], int] = {}
        return np.array([numbers.setdefault(key, len(numbers)) for key in keys])

    def shared(group: Ints) -> Floats:
        x, count = solution.x.copy(), group.max() + 1
        used = sum_by(group, x[tied] - terms.lower[tied], count) / sum_by(group, width[tied], count)
        x[tied] = terms.lower[tied] + used[group] * width[tied]
        return x

    if limits is not None:
        by_island = groups(program.model.network.island[bus[at]])
        x = shared(by_island)
        if not len(broken := _made_worse(program, terms, solution, limits, x)):
            return x
        if nearest:
            with suppress(SolverError):
                return _nearest_to_even(program, terms, solution, limits, tied, by_island, broken)
    return shared(groups(bus[at]))


def _made_worse(program: Program, terms: Terms, solution: Solution, limits: Limits, x: Floats) -> Ints:
    terminal_mw = solution.terminal_mw + program.layout.terminals @ (x - solution.x)
    excess_mw = limits.excess_mw(program.model.flows(terminal_mw) + terms.flow_offset_mw)
    return np.flatnonzero(excess_mw > np.maximum(limits.excess_mw(solution.flow_mw), 0) + ROUND_OFF_MW)


def _nearest_to_even(
    program: Program, terms: Terms, solution: Solution, limits: Limits, tied: Ints, group: Ints, watched: Ints
) -> Floats:
    """Minimise the sum of used**2 / width, with each group's total kept. That has one answer, whatever the order."""
    width, used = (terms.upper - terms.lower)[tied], (solution.x - terms.lower)[tied]
    members, x = 1.0 * (group == np.arange(group.max() + 1)[:, None]), solution.x.copy()
    while True:
        weights = limits.weights(watched)
        effect, flow_mw = program.model.weigh(weights) @ program.layout.terminals[:, tied], weights @ solution.flow_mw
        least_mw, most_mw = limits.bounds_mw(watched)
        rows = np.vstack([members, effect])
        room_mw = np.minimum(least_mw - flow_mw, 0), np.maximum(most_mw - flow_mw, 0)
        lower, upper = (rows @ used + np.pad(mw, (len(members), 0)) for mw in room_mw)
        solver = Clarabel()
        solver.add_rows(sparse.csr_array(rows))
        x[tied] = terms.lower[tied] + solver.solve((0 * width, width), (lower, upper), 0 * width, 1 / width)[0]
        if not len(fresh := np.setdiff1d(_made_worse(program, terms, solution, limits, x), watched)):
            return x
        watched = np.append(watched, fresh)
