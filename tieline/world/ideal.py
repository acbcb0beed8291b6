"""`ideal_cost` for each hour of a replication.

Each hour is taken alone, with every tie to other hours cut: a store may give or take its full power whatever it holds.
Under commitment a unit has no minimum output, ramps, minimum times or start-up costs, spreads its no-load cost over
its output as thinly as it can, and may spill if a plan could force it to. So under DC physics it is a lower bound on
each hour's social cost under any rule; with storage or commitment, one that no rule need reach.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from tieline.cases.case import in_service, numbers
from tieline.common.arrays import Bools, Floats
from tieline.common.checkpoint import State, capture, restore
from tieline.common.errors import SolverError
from tieline.common.recent import Recent
from tieline.market.bids import Bids
from tieline.market.least_cost.economic_dispatch import dispatch_layout
from tieline.market.pool.merit_order import Pool
from tieline.market.program.formulation import Terms
from tieline.market.steps import Kind, Steps
from tieline.world.assets import ramps_mw
from tieline.world.streams import Streams
from tieline.world.system import System
from tieline.world.world import World


def ideal_costs(
    system: System, replication: int, hours: range, state: State | None = None, usable: Bools | bool = True
) -> tuple[Floats, State]:
    """NaN for an hour that the solver fails on. `system` must have DC physics. `usable` is by step."""
    world = World(system, Streams(system.conditions.seed, replication))
    restore(world, state or {})
    period, steps = world.draw(hours).using(usable).without_support(system.resources), system.steps
    pool = Recent(system.pool)
    units, parent = in_service(system.case.generators), steps.assets.parent[steps.asset]
    forced = np.flatnonzero((numbers(units, "p_min_mw") > 0) | np.isfinite(ramps_mw(units)).any(axis=0))
    spill_steps = np.isin(parent, forced)
    spilling = parent[spill_steps]
    costs = np.full(len(hours), np.nan)
    for at in range(len(hours)):
        upper_mw, true_cost = period.upper_mw[at].copy(), period.true_cost[at]
        upper_mw[steps.drrs] *= period.drr_fraction[at]
        price = period.price[at]
        fixed_cost = system.no_load_cost.sum() if system.exact else 0.0
        lower_mw = period.lower_mw[at].copy()
        if system.conditions.commitment.enabled:
            lower_mw[spill_steps] = -np.maximum(steps.by_asset.total(upper_mw)[spilling], 0)
            price, fixed_cost = _with_no_load(system, price, upper_mw)
            true_cost = np.where(steps.are(Kind.GENERATOR), price, true_cost)
        truth = system.bids(lower_mw, upper_mw, price)
        try:
            costs[at] = fixed_cost + _least_cost(period.pool(at, pool), truth, true_cost)
        except SolverError:
            continue
    return costs, capture(world)


def _least_cost(pool: Pool, truth: Bids, true_cost: Floats) -> float:
    """`truth` bounds each DRR by what it would really deliver. `true_cost` is `truth.price` without tie-breaks."""
    market, steps = pool.market, pool.market.steps
    cleared = pool.clear(truth, np.empty(0))
    mw, overload_mw = cleared.schedule_mw, 0.0
    flow = market.flow(mw)
    drr_pays = ~(truth.price[steps.drrs] >= cleared.prices.price[steps.bus[steps.drrs]])
    if flow.overloaded or drr_pays.any() or market.settings.pyomo_constraints:
        program = market.program("ideal", lambda: replace(dispatch_layout(steps), side=reduction_rows(steps)))
        terms = Terms(truth.lower_mw, truth.upper_mw, truth.price, truth.quadratic)
        if program.layout.side is not None:
            # A load that injects adds nothing to what can be reduced.
            terms = replace(terms, side_lower=-np.inf, side_upper=program.layout.side @ np.maximum(truth.lower_mw, 0))
        solution = program.solve(terms)
        mw, overload_mw = solution.x, solution.overload_mw
    wanted_mw = np.where(steps.are(Kind.LOAD, Kind.DEMAND_BID), truth.lower_mw, 0.0)
    cost = true_cost @ (mw - wanted_mw) + market.settings.overload_penalty * overload_mw
    return float(cost if truth.quadratic is None else cost + truth.quadratic @ (mw**2 - wanted_mw**2))


def reduction_rows(steps: Steps) -> sparse.csr_array | None:
    """A row for each bus that has a DRR, which sums its loads and DRRs: demand that is shed cannot be reduced too."""
    buses = np.unique(steps.bus[steps.drrs])
    rows = sparse.csr_array(1.0 * (steps.are(Kind.LOAD, Kind.DRR) & (steps.bus == buses[:, None])))
    return rows if len(buses) else None


def _with_no_load(system: System, price: Floats, upper_mw: Floats) -> tuple[Floats, float]:
    """Prices by step, and a constant, of a convex curve that lies under each unit's cost whether it is on or off."""
    steps, price = system.steps, price.copy()
    for unit in np.flatnonzero(system.no_load_cost > 0):
        own = np.flatnonzero((steps.asset == unit) & (upper_mw > 0))
        if len(own) and system.asset_table.lower_mw[unit] >= 0:
            average = (system.no_load_cost[unit] + np.cumsum(price[own] * upper_mw[own])) / np.cumsum(upper_mw[own])
            price[own[: average.argmin() + 1]] = average.min()
    return price, float(np.minimum(system.no_load_cost, 0).sum())
