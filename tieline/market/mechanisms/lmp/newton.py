"""A short cut to an AC optimum that lies between vertices, where move limits alone need about a hundred programs.

The linear program gets the curvature that it leaves out, as the cost `move @ H @ move / 2`. H is how fast the prices
at the moving terminals fall as they inject more. The result is only a proposal, which a linear program then checks.
"""

import numpy as np
from scipy import sparse

from tieline.common.arrays import Bools, Floats, Ints
from tieline.grid.ac import AcFlow
from tieline.grid.ac_linear import LinearAc
from tieline.market.bids import Bids
from tieline.market.hour import Hour
from tieline.market.least_cost.economic_dispatch import dispatch_layout
from tieline.market.program.formulation import Layout, Solution, Terms
from tieline.market.program.lazy import LazyProgram

_ROUNDS = 10
_SETTLED_MW = 0.01
_PROBE_MW = 0.01


def between_vertices(hour: Hour, bids: Bids, solution: Solution, moving: Bools) -> tuple[Hour, Bools] | None:
    """The hour where Newton's method settles, and the terminals that it moved. `solution` gives the first duals."""
    steps = hour.market.steps
    for _ in range(_ROUNDS):
        at_mw = steps.terminals @ hour.schedule_mw
        solution = _solve(hour, bids, solution, np.flatnonzero(moving))
        hour = hour.at(steps.refill(solution.x[: len(steps)]))
        moved = np.abs(solution.terminal_mw - at_mw) > _SETTLED_MW
        if not moved.any():
            return hour, moving
        moving = moving | moved
    return None


def _solve(hour: Hour, bids: Bids, duals: Solution, moving: Ints) -> Solution:
    """H = root.T @ root, so each row of `root` gets a column of its own with a plain square for its cost."""
    market, flow, count = hour.market, hour.flow.ac, len(moving)
    assert flow is not None
    model = LinearAc(flow, mva=market.settings.mva)
    sizes, ways = np.linalg.eigh(_curvature(hour, flow, model, duals, moving))
    root = (ways * np.sqrt(np.abs(sizes))).T

    plain, none = dispatch_layout(market.steps), np.zeros(count)
    layout = Layout(
        sparse.hstack([plain.terminals, sparse.csr_array((plain.terminals.shape[0], count))], format="csr"),
        np.pad(plain.rarely_used, (0, count)),
        sparse.hstack([sparse.csr_array(root) @ plain.terminals[moving], -sparse.eye_array(count)], format="csr"),
    )
    far = np.abs(root).sum(axis=1) * (bids.upper_mw - bids.lower_mw).sum() + 1
    terms = Terms(
        lower=np.concatenate([bids.lower_mw, -far]),
        upper=np.concatenate([bids.upper_mw, far]),
        cost=np.concatenate([bids.price, none]),
        quadratic=np.concatenate([0 * bids.price if bids.quadratic is None else bids.quadratic, none + 0.5]),
        loss_mw=model.loss_offset_mw,
        side_lower=root @ flow.terminal_mw[moving],
        side_upper=root @ flow.terminal_mw[moving],
    )
    return LazyProgram(layout, model, market.topology.end_limits, market.settings.overload_penalty).solve(terms)


def _curvature(hour: Hour, flow: AcFlow, model: LinearAc, duals: Solution, moving: Ints) -> Floats:
    """By finite differences, with the duals held."""
    market, network = hour.market, hour.market.network
    weights = duals.shadow_price @ market.topology.end_limits.weights(duals.binding)

    def price(model: LinearAc) -> Floats:
        by_terminal = -model.weigh(weights)
        by_terminal[: network.bus_count] += duals.balance_price[network.island] * model.delivery
        return np.asarray(by_terminal[moving])

    def probed(terminal: int) -> Floats:
        more_mw = np.zeros(len(flow.terminal_mw))
        more_mw[terminal] = _PROBE_MW
        return price(LinearAc(model.extrapolate(more_mw), mva=market.settings.mva))

    slopes = (price(model) - np.array([probed(terminal) for terminal in moving])) / _PROBE_MW
    return np.asarray((slopes + slopes.T) / 2)
