"""Equal bids share pro rata, whichever vertex the solver happened to stop at."""

import numpy as np

from tieline.common.arrays import ROUND_OFF_MW, Floats, Ints, sum_by
from tieline.grid.security import Limits
from tieline.market.program.formulation import Program, Solution, Terms
from tieline.market.program.lazy import PRICE_TOLERANCE


def share_ties(program: Program, terms: Terms, solution: Solution, bus: Ints, limits: Limits | None = None) -> Floats:
    """The solution's `x`, evened out among marginal columns of one price.

    They share across an island if `limits` are given and still hold, and otherwise at each `bus`. A column whose
    bus is -1 shares with none. If the columns repeat `bus` for each kind of move, only like moves share.
    """
    width = terms.upper - terms.lower
    marginal = (np.abs(solution.reduced_cost) <= PRICE_TOLERANCE) & (width > 0)
    if terms.quadratic is not None:  # an interior point leaves every tied column between its bounds
        marginal = (terms.quadratic == 0) & (solution.x > terms.lower) & (solution.x < terms.upper)
    tied = (marginal.reshape(-1, len(bus)) & (bus >= 0)).ravel().nonzero()[0]
    if len(set(terms.cost[tied].tolist())) == len(tied):
        return solution.x
    half, at = np.divmod(tied, len(bus))

    def shared(place: Ints) -> Floats:
        keys = zip(place.tolist(), half.tolist(), terms.cost[tied].tolist(), strict=True)
        numbers: dict[tuple[int, int, float], int] = {}
        group = np.array([numbers.setdefault(key, len(numbers)) for key in keys])
        x = solution.x.copy()
        used = sum_by(group, x[tied] - terms.lower[tied], len(numbers)) / sum_by(group, width[tied], len(numbers))
        x[tied] = terms.lower[tied] + used[group] * width[tied]
        return x

    if limits is not None:
        x = shared(program.model.network.island[bus[at]])
        terminal_mw = solution.terminal_mw + program.layout.terminals @ (x - solution.x)
        excess_mw = limits.excess_mw(program.model.flows(terminal_mw) + terms.flow_offset_mw)
        if (excess_mw <= np.maximum(limits.excess_mw(solution.flow_mw), 0) + ROUND_OFF_MW).all():
            return x
    return shared(bus[at])
