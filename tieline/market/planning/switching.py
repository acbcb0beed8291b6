"""What the plan says about starting or stopping a quick unit against it."""

import numpy as np

from tieline.common.arrays import Bools, Floats
from tieline.market.fleet import Fleet
from tieline.market.planning.dispatch import Plan
from tieline.market.planning.forecast import Forecast
from tieline.market.units import Status, UnitLimits


def free_to_switch(fleet: Fleet, plan: Plan, before: Status, limits: UnitLimits) -> Bools:
    """A unit is not stopped if it would then have to stay off in an hour in which the plan needs it."""
    units, later = fleet.units, np.arange(1, len(plan.on))[:, None]
    needed_soon = before.on & plan.on[0] & (plan.on[1:] & (later < units.min_down_hours)).any(axis=0)
    return np.asarray(
        units.switchable & (units.notice_hours == 0) & limits.available & (before.locked_hours == 0) & ~needed_soon
    )


def cost_of_being_on(fleet: Fleet, plan: Plan, before: Status, forecast: Forecast) -> Floats:
    """By unit, beside this hour's energy: its start, and what that changes in the plan's later hours."""
    units, later = fleet.units, np.arange(1, len(plan.on))[:, None]
    starting = ~before.on & before.known
    held = starting & (later < units.min_up_hours)
    least_mw = fleet.step_mw(forecast.min_mw[1:])
    loss = fleet.unit_mw((forecast.price[1:] - plan.price[1:, fleet.steps.bus]) * least_mw)
    unwanted = ((units.no_load_cost + np.maximum(loss, 0)) * (held & ~plan.on[1:])).sum(axis=0)
    # A unit that is on now need not start for the plan's next hour, or for one that its minimum time reaches.
    spares_a_start = (plan.on[1:] & (later <= np.where(starting, units.min_up_hours, 1))).any(axis=0)
    return np.asarray(units.no_load_cost + unwanted + units.start_up_cost * (1.0 * starting - spares_a_start))
