"""`ideal_cost` for each hour of a replication.

Each hour is taken alone, with every tie to other hours cut: a store may give or take its full power whatever it holds.
Under commitment a unit has no minimum output, ramps, minimum times or start-up costs, spreads its no-load cost over
its output as thinly as it can, and may spill if a plan could force it to. So under DC physics it is a lower bound on
each hour's social cost under any rule; with storage or commitment, one that no rule need reach.
"""

from functools import lru_cache

import numpy as np

from tieline.agents.roster import in_service
from tieline.agents.state import State, capture, restore
from tieline.agents.streams import Streams
from tieline.agents.system import System
from tieline.agents.world import World
from tieline.arrays import Floats
from tieline.cases.case import numbers
from tieline.errors import SolverError
from tieline.market.ideal import ideal_cost
from tieline.market.steps import Kind


def ideal_costs(system: System, replication: int, hours: range, state: State | None = None) -> tuple[Floats, State]:
    """NaN for an hour that the solver fails on. `system` must have DC physics."""
    world = World(system, Streams(system.conditions.seed, replication))
    restore(world, state or {})
    span, steps = world.draw(hours), system.steps
    pool = lru_cache(maxsize=8)(system.pool)
    units, parent = in_service(system.case.generators), steps.assets.parent[steps.asset]
    forced = np.flatnonzero((numbers(units, "p_min_mw") > 0) | np.isfinite(numbers(units, "ramp_mw")))
    outlets = np.isin(parent, forced)
    spilling = parent[outlets]
    costs = np.full(len(hours), np.nan)
    for at in range(len(hours)):
        upper_mw, true_cost = span.upper_mw[at].copy(), span.true_cost[at]
        upper_mw[steps.drrs] *= span.drr_fraction[at]
        price = span.price[at]
        fixed_cost = system.no_load_cost.sum() if system.exact else 0.0
        lower_mw = span.lower_mw[at].copy()
        if system.conditions.commitment.enabled:
            lower_mw[outlets] = -np.maximum(steps.by_asset.total(upper_mw)[spilling], 0)
            price, fixed_cost = _with_no_load(system, price, upper_mw)
            true_cost = np.where(steps.are(Kind.GENERATOR), price, true_cost)
        truth = system.bids(lower_mw, upper_mw, price)
        try:
            costs[at] = fixed_cost + ideal_cost(pool(span.topology_key(at)), truth, true_cost)
        except SolverError:
            continue
    return costs, capture(world)


def _with_no_load(system: System, price: Floats, upper_mw: Floats) -> tuple[Floats, float]:
    """Prices by step, and a constant, of a convex curve that lies under each unit's cost whether it is on or off."""
    steps, price = system.steps, price.copy()
    for unit in np.flatnonzero(system.no_load_cost > 0):
        own = np.flatnonzero((steps.asset == unit) & (upper_mw > 0))
        if len(own) and system.roster.lower_mw[unit] >= 0:
            average = (system.no_load_cost[unit] + np.cumsum(price[own] * upper_mw[own])) / np.cumsum(upper_mw[own])
            price[own[: average.argmin() + 1]] = average.min()
    return price, float(np.minimum(system.no_load_cost, 0).sum())
