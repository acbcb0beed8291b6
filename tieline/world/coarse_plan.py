"""Water values: one plan over the whole run, on forecasts, true costs and the DC network, without commitment.

A run that is too long for one program is cut into spells. The hours of a spell are sorted by spare capacity and
averaged into load blocks, which take the place of hours. No rule, replication or random draw changes the result.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from tieline.cases.schema import DEFAULT_VOLL
from tieline.common.arrays import Floats, Ints
from tieline.common.recent import Recent
from tieline.market.planning.dispatch import DispatchProgram
from tieline.market.planning.energy_value import EnergyValue
from tieline.market.planning.forecast import Energy, Forecast
from tieline.market.steps import Kind
from tieline.market.stores import Stores
from tieline.world.planning import SHORTFALL_SHARE, fleet_of, forecasts_of, stored_energy_value
from tieline.world.system import System

_COLUMNS, _FEWEST_BLOCKS, _MOST_BLOCKS = 60_000, 96, 744
_BLOCKS_PER_SPELL = 8
_START_PRICE = 1e-4  # per MWh: of equally good levels, a cyclic store starts at the lowest


@lru_cache(maxsize=2)
def energy_value_of(system: System, run_hours: range) -> EnergyValue:
    fleet = fleet_of(system)
    stores, rows = fleet.stores, (len(run_hours) + 1, len(fleet.stores))
    shortfall_price = fleet.shortfall_price or SHORTFALL_SHARE * DEFAULT_VOLL
    by_median, nothing = np.broadcast_to(stored_energy_value(system, run_hours), rows), np.broadcast_to(0.0, rows)
    if not stores.long_term.any():
        return EnergyValue(stores, run_hours, by_median, nothing, nothing, shortfall_price)
    value, level_mwh = _coarse_plan(_without_commitment(system), run_hours, shortfall_price)
    level_mwh[-1] = np.where(stores.cyclic, level_mwh[0], stores.final_mwh)
    return EnergyValue(
        stores=stores,
        run_hours=run_hours,
        value=np.where(stores.long_term, value, by_median),
        level_mwh=level_mwh * stores.long_term,
        least_mwh=_least_mwh(stores, run_hours, level_mwh[-1]),
        shortfall_price=shortfall_price,
    )


def _without_commitment(system: System) -> System:
    """Under DC too, so that an AC run and its benchmarks share one plan."""
    off = system.conditions.commitment.model_copy(update={"enabled": False})
    conditions = system.conditions.model_copy(update={"physics": "dc", "commitment": off})
    return System(system.case, conditions, pyomo_constraints=system.settings.pyomo_constraints)


def _coarse_plan(system: System, run_hours: range, shortfall_price: float) -> tuple[Floats, Floats]:
    """Each store's value and level, at the start of each hour and at the run's end."""
    fleet = fleet_of(system)
    most_blocks = int(np.clip(_COLUMNS // (len(fleet.steps) + fleet.steps.bus_count), _FEWEST_BLOCKS, _MOST_BLOCKS))
    per_spell = 1 if len(run_hours) <= most_blocks else _BLOCKS_PER_SPELL
    spells = min(len(run_hours), most_blocks) // per_spell
    cuts = np.linspace(run_hours.start, run_hours.stop, spells + 1).round().astype(np.intp)
    block_hours = len(run_hours) / (spells * per_spell)
    forecast = _load_blocks(system, cuts, per_spell, block_hours)

    # The program takes each block for one hour, so it counts energy in units of `block_hours` MWh.
    own = fleet.stores
    stores = replace(own, capacity_mwh=own.capacity_mwh / block_hours, retention=own.retention**block_hours)
    final = own.final_mwh[None] / block_hours
    end = EnergyValue(stores, range(0), 0 * final, final, final, shortfall_price).for_plan(0)
    program = DispatchProgram(replace(fleet, stores=stores), forecast.pools, by_area=False, on_network=True)
    program.load(forecast, Energy(None, end, _START_PRICE), (forecast.min_mw, forecast.max_mw), None)
    lp, first, last = program.lp, program.stored[0], program.stored[-1]
    lp.lower[first[~own.cyclic]] = lp.upper[first[~own.cyclic]] = own.initial_mwh[~own.cyclic] / block_hours
    lp.rows((1, first), (-1, last), lower=0, upper=0, where=own.cyclic)
    program.solve_relaxed()

    value = np.maximum(program.plan(forecast.available).energy_value[::per_spell], 0) * stores.retention
    value = _hourly(cuts, np.vstack([value, value[-1]]))
    value[-1] = 0
    level_mwh = np.clip(lp.x[program.stored[::per_spell]] * block_hours, 0, own.capacity_mwh)
    return value, _hourly(cuts, level_mwh)


def _load_blocks(system: System, cuts: Ints, per_spell: int, block_hours: float) -> Forecast:
    """Each spell's blocks, from the most spare capacity to the least. A block has the grid of its middle hour."""
    fleet, steps, pool_without = fleet_of(system), system.steps, Recent(system.pool, size=len(cuts) * per_spell)
    pools, blocks = [], []
    for period in forecasts_of(system, map(range, cuts[:-1], cuts[1:])):
        period = period.using(~steps.are(Kind.DRR, Kind.UPFC))
        spare_mw = period.upper_mw @ steps.are(Kind.GENERATOR) + period.lower_mw @ steps.are(Kind.LOAD)
        limits, price = fleet.limits(period), np.array(period.price)
        inflow_mw = fleet.stores.inflow_in(period.hours).sum(axis=0) / (per_spell * block_hours)
        for hours in np.array_split(np.argsort(-spare_mw, kind="stable"), per_spell):
            pools.append(period.pool(hours[len(hours) // 2], pool_without))
            hourly = limits.min_mw, limits.max_mw, period.lower_mw, period.upper_mw, price
            blocks.append([*(one[hours].mean(axis=0) for one in hourly), inflow_mw])
    min_mw, max_mw, lower_mw, upper_mw, price, inflow_mw = map(np.array, zip(*blocks, strict=True))
    return Forecast(
        pools=pools,
        available=max_mw > 0,
        min_mw=min_mw,
        max_mw=max_mw,
        lower_mw=lower_mw,
        upper_mw=upper_mw,
        price=price,
        true_upper_mw=upper_mw,
        true_price=price,
        sold_mw=np.zeros(max_mw.shape),
        inflow_mw=inflow_mw,
    )


def _hourly(cuts: Ints, at_cuts: Floats) -> Floats:
    return np.column_stack([np.interp(np.arange(cuts[0], cuts[-1] + 1), cuts, one) for one in at_cuts.T])


def _least_mwh(stores: Stores, run_hours: range, final_mwh: Floats) -> Floats:
    """The levels from which inflow and charging at full power would just reach the final one."""
    gain_mwh = stores.inflow_in(run_hours) + stores.charge_mw * stores.charge_efficiency
    least_mwh = np.vstack([np.zeros(gain_mwh.shape), final_mwh])
    for at in reversed(range(len(run_hours))):
        least_mwh[at] = np.clip((least_mwh[at + 1] - gain_mwh[at]) / stores.retention, 0, stores.capacity_mwh)
        if not least_mwh[at].any():
            break
    return least_mwh
