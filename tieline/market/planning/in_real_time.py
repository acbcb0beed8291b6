"""The plan in real time: which units are on once the hour is known, and how far they and the stores may go."""

from dataclasses import replace

import numpy as np

from tieline.common.arrays import Bools
from tieline.market.bids import Bids
from tieline.market.planning.day_ahead import DayAhead
from tieline.market.planning.planner import LEAST_SAVING
from tieline.market.planning.quick_units import Switching, units_on
from tieline.market.pool.inputs import MarketInputs
from tieline.market.real_time.actual_hour import ActualHour
from tieline.market.real_time.orders import Orders
from tieline.market.real_time.revealed import Revealed
from tieline.market.rules import MarketRules
from tieline.market.steps import Kind


def within_plan(
    day_ahead: DayAhead, orders: Orders, revealed: Revealed, rules: MarketRules
) -> tuple[Revealed, Revealed]:
    """What was revealed, within reach of the plan; and within no more than what the units can physically do."""
    planned = physical = revealed.inputs
    unplanned = revealed.differs or rules.relieves_late
    if (limits := revealed.limits) is not None:
        switching = day_ahead.switching(limits)
        on = switching.on
        if unplanned and switching.free.any():
            if_on = day_ahead.bounded_late(planned, on | switching.free, limits)[0]
            on, by_cost = _units_on(
                day_ahead, switching, orders, revealed._replace(inputs=_around_orders(if_on, orders, revealed)), rules
            )
            revealed = revealed._replace(started_by_cost=day_ahead.fleet.output.T @ by_cost > 0)
        revealed = revealed._replace(on=on)
        planned, physical = day_ahead.bounded_late(planned, on, limits)
        planned = _around_orders(planned, orders, revealed)
    # Under AC a store's bids give way for losses, so only the plan keeps it from trading too much.
    if not unplanned or planned.reactive is not None:
        storing = day_ahead.fleet.steps.are(Kind.STORAGE)
        planned = _with_bounds_of(orders.inputs, planned, storing)
    return revealed._replace(inputs=planned), revealed._replace(inputs=physical)


def _units_on(
    day_ahead: DayAhead, switching: Switching, orders: Orders, if_on: Revealed, rules: MarketRules
) -> tuple[Bools, Bools]:
    """Who is on, and who of those was started by true cost, since the last resort can order only units that are on."""
    assert orders.real_time is not None
    fleet, pool = day_ahead.fleet, if_on.inputs.pool
    actual = ActualHour(orders.real_time, orders.inputs, if_on, rules.pivotal_cap)
    balancer = actual.balancer(orders.schedule.hour.schedule_mw[fleet.steps.drrs])
    on, penalties = units_on(fleet, switching, balancer, pool, day_ahead.solver)
    idle, none = switching.free & ~on, np.zeros_like(on)
    if penalties <= LEAST_SAVING or not idle.any():
        return on, none
    generating, bids, truth = fleet.steps.are(Kind.GENERATOR, Kind.SPILL), balancer.bids, if_on.inputs.truth.at_cost()
    names = ("lower_mw", "upper_mw", "up_price", "down_price")
    true = {name: np.where(generating, getattr(truth, name), getattr(bids, name)) for name in names}
    at_cost = balancer._replace(bids=replace(bids, flexible=bids.flexible | generating, **true))
    (_, without), (more, left) = (
        units_on(fleet, switching._replace(on=on, free=free), at_cost, pool, day_ahead.solver) for free in (none, idle)
    )
    return (more, more & ~on) if left < without - LEAST_SAVING else (on, none)


def _around_orders(planned: MarketInputs, orders: Orders, revealed: Revealed) -> MarketInputs:
    """A unit that is on and as forecast keeps the range that it was ordered in, which may already leave the plan."""
    steps = planned.pool.market.steps

    def running(inputs: MarketInputs) -> Bools:
        return np.asarray(steps.by_bearer.total(inputs.truth.upper_mw) > 0)

    same = (
        running(planned) & running(orders.inputs) & (steps.by_bearer.total(revealed.surprised.astype(np.float64)) == 0)
    )
    return _with_bounds_of(orders.inputs, planned, same[steps.by_bearer.group] & steps.are(Kind.GENERATOR, Kind.SPILL))


def _with_bounds_of(source: MarketInputs, inputs: MarketInputs, which: Bools) -> MarketInputs:
    def bounded(bids: Bids, like: Bids) -> Bids:
        lower_mw, upper_mw = (
            np.where(which, like.lower_mw, bids.lower_mw),
            np.where(which, like.upper_mw, bids.upper_mw),
        )
        return replace(bids, lower_mw=lower_mw, upper_mw=upper_mw)

    return inputs._replace(offers=bounded(inputs.offers, source.offers), truth=bounded(inputs.truth, source.truth))
