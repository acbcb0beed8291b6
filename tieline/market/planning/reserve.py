"""Spinning reserve in the commitment: spare capacity of units that are on, up to an hour's ramp."""

import numpy as np
from scipy import sparse

from tieline.common.arrays import Ints
from tieline.market.planning.dispatch import DispatchProgram
from tieline.market.planning.forecast import Forecast
from tieline.market.units import UnitLimits


def add_reserve(dispatch: DispatchProgram, on: Ints, forecast: Forecast, limits: UnitLimits, share: float) -> None:
    """Each island holds `share` of its firm demand. `on` is the columns that say which units are on."""
    if not share:
        return
    fleet, lp = dispatch.fleet, dispatch.lp
    units, steps = fleet.units, fleet.steps
    # The first hour's range is cut by the last hour's output, which says nothing of what could be added.
    most_mw = np.maximum(np.minimum(fleet.unit_mw(forecast.upper_mw), forecast.max_mw), limits.max_mw)
    most_mw[1:] = limits.max_mw[1:]
    holding, ramp_limited = units.holds_reserve & limits.available, units.ramp_up_mw < most_mw - forecast.min_mw
    held = lp.columns(*most_mw.shape, upper=np.where(holding, np.inf, 0))
    spare = (1, held), (fleet.output, dispatch.mw), (-most_mw, on)
    lp.rows(*spare, lower=np.where(ramp_limited, -np.inf, 0), upper=0, where=holding)
    lp.rows((1, held), (-units.ramp_up_mw, on), upper=0, where=holding & ramp_limited)
    for hour, pool in enumerate(forecast.pools):
        network = pool.market.network
        demand_mw = steps.firm_demand_mw(forecast.lower_mw[hour])
        needed_mw = share * np.bincount(network.island[steps.bus], demand_mw, network.island_count)
        where = network.island[steps.assets.bus[: len(units)]], np.arange(len(units))
        islands = sparse.coo_array((np.ones(len(units)), where), shape=(network.island_count, len(units)))
        lacking = lp.columns(network.island_count, cost=fleet.shortfall_price)
        lp.rows((islands, held[hour]), (1, lacking), lower=needed_mw, where=needed_mw > 0)
