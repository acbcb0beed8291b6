"""The least social cost that an hour allows: true costs, every resource, hindsight and DC flows."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from tieline.arrays import Floats
from tieline.market.dispatch import dispatch_layout
from tieline.market.orders import Bids
from tieline.market.pool import Pool
from tieline.market.program import Layout, Terms
from tieline.market.steps import Kind, Steps


def ideal_cost(pool: Pool, truth: Bids, true_cost: Floats) -> float:
    """`truth` bounds each DRR by what it would really deliver. `true_cost` is `truth.price` without tie-breaks."""
    market, steps = pool.market, pool.market.steps
    cleared = pool.clear(truth, np.empty(0))
    mw, overload_mw = cleared.schedule_mw, 0.0
    flow = market.flow(mw)
    drr_pays = ~(truth.price[steps.drrs] >= cleared.prices.price[steps.bus[steps.drrs]])
    if flow.overloaded or drr_pays.any():
        program = market.program("ideal", lambda: _layout(steps), constrained=False)
        terms = Terms(truth.lower_mw, truth.upper_mw, truth.price, truth.quadratic)
        if program.layout.side is not None:
            # A load that injects adds nothing to what can be reduced.
            terms = replace(terms, side_lower=-np.inf, side_upper=program.layout.side @ np.maximum(truth.lower_mw, 0))
        solution = program.solve(terms)
        mw, overload_mw = solution.x, solution.overload_mw
    wanted_mw = np.where(steps.are(Kind.LOAD, Kind.DEMAND_BID), truth.lower_mw, 0.0)
    cost = true_cost @ (mw - wanted_mw) + market.settings.overload_penalty * overload_mw
    return float(cost if truth.quadratic is None else cost + truth.quadratic @ (mw**2 - wanted_mw**2))


def _layout(steps: Steps) -> Layout:
    """With a row for each bus that has a DRR: demand that is shed cannot be reduced as well."""
    buses = np.unique(steps.bus[steps.drrs])
    side = sparse.csr_array(1.0 * (steps.are(Kind.LOAD, Kind.DRR) & (steps.bus == buses[:, None])))
    return replace(dispatch_layout(steps), side=side if len(buses) else None)
