"""The least social cost that an hour allows: true costs, every resource, hindsight and DC flows."""

import numpy as np

from tieline.arrays import Floats
from tieline.market.dispatch import dispatch
from tieline.market.orders import Bids
from tieline.market.pool import Pool
from tieline.market.steps import Kind


def ideal_cost(pool: Pool, truth: Bids, true_cost: Floats) -> float:
    """`truth` bounds each DRR by what it would really deliver. `true_cost` is `truth.price` without tie-breaks."""
    market, steps = pool.market, pool.market.steps
    cleared = pool.clear(truth, np.empty(0))
    mw, overload_mw = cleared.schedule_mw, 0.0
    flow = market.flow(mw)
    drr_pays = ~(truth.price[steps.drrs] >= cleared.prices.price[steps.bus[steps.drrs]])
    if flow.overloaded or drr_pays.any():
        solution = dispatch(market, truth, "ideal", flow, constrained=False).solution
        mw, overload_mw = solution.x, solution.overload_mw
    wanted_mw = np.where(steps.are(Kind.LOAD, Kind.DEMAND_BID), truth.lower_mw, 0.0)
    cost = true_cost @ (mw - wanted_mw) + market.settings.overload_penalty * overload_mw
    return float(cost if truth.quadratic is None else cost + truth.quadratic @ (mw**2 - wanted_mw**2))
