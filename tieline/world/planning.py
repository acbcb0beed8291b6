"""A case and its conditions in the terms of the operator's plan."""

import numpy as np

from tieline.cases.case import flags, numbers
from tieline.market.planning.outlook import PlanSettings
from tieline.market.planning.units import Units
from tieline.market.steps import Kind
from tieline.world.assets import in_service
from tieline.world.system import System

# Of the lowest value of lost load, so that no demand is shed to hold reserve.
_SHORTFALL_SHARE = 0.1


def units_of(system: System) -> Units:
    table = in_service(system.case.generators)
    p_min_mw, ramp_mw, must_run = numbers(table, "p_min_mw"), numbers(table, "ramp_mw"), flags(table, "must_run")
    no_load_cost, start_up_cost = system.no_load_cost[: len(table)], numbers(table, "start_up_cost")
    up_hours, down_hours = (
        np.ceil(numbers(table, name).clip(1, 1e9)).astype(np.intp) for name in ("min_up_hours", "min_down_hours")
    )
    switchable = ((p_min_mw > 0) | (no_load_cost > 0) | (start_up_cost > 0)) & ~must_run & (p_min_mw >= 0)
    return Units(
        switchable=switchable,
        holds_reserve=~flags(table, "renewable"),
        start_up_cost=start_up_cost,
        no_load_cost=no_load_cost,
        min_up_hours=up_hours,
        min_down_hours=down_hours,
        ramp_mw=ramp_mw,
        p_min_mw=p_min_mw,
        made_whole=(switchable | np.isfinite(ramp_mw)) & ~must_run,
    )


def plan_settings(system: System) -> PlanSettings:
    conditions, voll = system.conditions, system.price[system.steps.are(Kind.LOAD)]
    return PlanSettings(
        look_ahead_hours=conditions.commitment.look_ahead_hours,
        reserve=conditions.commitment.reserve,
        mip_gap=conditions.commitment.mip_gap,
        solver=conditions.pyomo_solver,
        shortfall_price=_SHORTFALL_SHARE * float(min(voll[voll > 0], default=0.0)),
        spill_price=conditions.spill_penalty,
    )
