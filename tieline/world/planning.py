"""A case and its conditions in the terms of the operator's plan."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np

from tieline.cases.case import flags, in_service, numbers
from tieline.common.arrays import Floats, even_sample
from tieline.market.fleet import Fleet
from tieline.market.period import Period
from tieline.market.steps import ISO, Kind
from tieline.market.stores import Stores
from tieline.market.units import Status, UnitLimits, Units
from tieline.world.assets import profile_columns, ramps_mw
from tieline.world.streams import Streams
from tieline.world.system import System
from tieline.world.world import World

# Of the lowest value of lost load, so that no demand is shed to hold reserve.
SHORTFALL_SHARE = 0.1
_SAMPLED_HOURS = 168


def couples_hours(system: System) -> bool:
    return not system.exact and (system.conditions.commitment.enabled or bool(system.steps.are(Kind.STORAGE).any()))


@lru_cache(maxsize=2)
def fleet_of(system: System) -> Fleet:
    voll = system.price[system.steps.are(Kind.LOAD)]
    shortfall_price = SHORTFALL_SHARE * float(min(voll[voll > 0], default=0.0))
    return Fleet(system.steps, _units(system), stores_of(system), system.conditions.commitment.enabled, shortfall_price)


def stores_of(system: System) -> Stores:
    table = in_service(system.case.storage)
    charge = np.searchsorted(system.steps.asset, system.steps.assets.of(Kind.STORAGE))
    inflow_mw = numbers(table, "inflow_mw") * system.profiles[:, profile_columns(system.case, table["inflow_profile"])]
    final_mwh, cyclic = numbers(table, "final_mwh"), flags(table, "cyclic")
    return Stores(
        charge=charge,
        discharge=charge + 1,
        has_drawdown=np.isin(charge + 2, system.steps.drawdowns),
        charge_mw=numbers(table, "charge_mw"),
        discharge_mw=numbers(table, "p_mw"),
        capacity_mwh=numbers(table, "energy_mwh"),
        initial_mwh=numbers(table, "initial_mwh"),
        charge_efficiency=numbers(table, "charge_efficiency"),
        discharge_efficiency=numbers(table, "discharge_efficiency"),
        cost=numbers(table, "cost"),
        retention=1 - numbers(table, "standing_loss"),
        inflow_mw=inflow_mw,
        final_mwh=np.nan_to_num(final_mwh),
        cyclic=cyclic,
        long_term=inflow_mw.any(axis=0) | ~np.isnan(final_mwh) | cyclic,
    )


def _units(system: System) -> Units:
    table, committing = in_service(system.case.generators), system.conditions.commitment.enabled
    p_min_mw, must_run = numbers(table, "p_min_mw"), flags(table, "must_run")
    no_load_cost, start_up_cost = system.no_load_cost[: len(table)], numbers(table, "start_up_cost")
    matters = (p_min_mw > 0) | (no_load_cost > 0) | (start_up_cost > 0)
    switchable = committing & matters & ~must_run & (p_min_mw >= 0)

    def ramp_mw(column: str, otherwise: Floats | float) -> Floats:
        given = numbers(table, column)
        return np.where(np.isnan(given), otherwise, given) if committing else np.full(len(table), np.inf)

    up_mw, down_mw = np.where(committing, ramps_mw(table), np.inf)
    up_hours, down_hours = (
        np.ceil(numbers(table, name).clip(1, 1e9)).astype(np.intp) for name in ("min_up_hours", "min_down_hours")
    )
    real_time, start_hours = system.conditions.real_time, numbers(table, "start_hours")
    quick = 60 * start_hours <= real_time.notice_minutes * real_time.enabled
    return Units(
        notice_hours=np.ceil(start_hours.clip(0, 1e9) * ~quick).astype(np.intp),
        switchable=switchable,
        holds_reserve=~flags(table, "renewable"),
        made_whole=(switchable | np.isfinite(np.minimum(up_mw, down_mw))) & ~must_run,
        p_min_mw=p_min_mw,
        start_up_cost=start_up_cost,
        no_load_cost=no_load_cost,
        min_up_hours=up_hours,
        min_down_hours=down_hours,
        ramp_up_mw=up_mw,
        ramp_down_mw=down_mw,
        start_ramp_mw=ramp_mw("start_ramp_mw", up_mw),
        stop_ramp_mw=np.where(switchable, ramp_mw("stop_ramp_mw", down_mw), down_mw),
    )


def initial_status(system: System) -> Status:
    """Before the run's first hour, as far as the case says."""
    table, units = in_service(system.case.generators), fleet_of(system).units
    hours, output_mw = np.nan_to_num(numbers(table, "initial_hours")), numbers(table, "initial_mw")
    known = (hours != 0) | ~np.isnan(output_mw)
    on = known & np.where(hours != 0, hours > 0, (output_mw > 0) | ~units.switchable)
    least_hours = np.where(on, numbers(table, "min_up_hours"), numbers(table, "min_down_hours"))
    locked_hours = np.ceil((least_hours - np.abs(hours)).clip(0, 1e9)).astype(np.intp) * (hours != 0)
    limits = UnitLimits(on, np.maximum(units.p_min_mw, 0), numbers(table, "p_max_mw"))
    too_high_to_stop = on & (output_mw > units.last_mw(limits))
    return Status(on, np.maximum(locked_hours, too_high_to_stop), output_mw, known)


def stored_energy_value(system: System, run_hours: range) -> Floats:
    """By store: what a MWh in it would earn at the run's median pool price, with honest bids and the forecast.

    No rule, replication or random draw changes it.
    """
    stores, steps = fleet_of(system).stores, system.steps
    if not len(stores):
        return np.empty(0)
    price = median_pool_price(system, run_hours)[steps.bus[stores.discharge]]
    return np.asarray(np.maximum(price - stores.cost, 0) * stores.discharge_efficiency)


def median_pool_price(system: System, run_hours: range) -> Floats:
    """By bus, in a sample of the hours as they are forecast, at true costs and without the stores."""
    pool, steps = system.pool(), system.steps
    # Shunts are loads only under DC, so they are left out with the stores.
    trading = ~steps.are(Kind.STORAGE) & ~(steps.are(Kind.LOAD) & (steps.by_owner.group == ISO))
    prices = []
    for period in forecasts_of(system, (range(at, at + 1) for at in even_sample(run_hours, _SAMPLED_HOURS).tolist())):
        bids = system.bids(period.lower_mw[0] * trading, period.upper_mw[0] * trading, period.price[0])
        prices.append(pool.clear(bids, np.empty(0)).prices.price)
    return np.asarray(np.median(np.nan_to_num(prices), axis=0))


def forecasts_of(system: System, spells: Iterable[range]) -> Iterator[Period]:
    """As they are expected before the run: the profiles and the scheduled outages, at true costs."""
    world = World(system, Streams(0, 0))
    calm = world.draw(range(1))
    calm = replace(calm, generators_out=calm.generators_out & False, branches_out=calm.branches_out & False)
    for hours in spells:
        yield world.forecast(hours, replace(calm, hours=hours)).without_support(system.resources)
