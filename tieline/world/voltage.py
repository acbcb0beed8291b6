"""The reactive side of a case, for AC power flows."""

import numpy as np

from tieline.cases.case import in_service, numbers
from tieline.common.arrays import Bools, Floats, sum_by
from tieline.grid.ac import Reactive
from tieline.market.steps import Kind
from tieline.world.system import System


class VoltageControl:
    """A generator holds its bus's voltage unless the bus is `pq` or the unit is on outage, whatever its output.

    Reactive demand follows its load's profile, and stays as it is when active demand is cut.
    """

    def __init__(self, system: System) -> None:
        case, self._assets = system.case, system.steps.assets
        self._bus_count = system.network.bus_count
        units = in_service(case.generators)
        self._bus = case.bus_index(units["bus"])
        bus_type = case.buses["bus_type"].to_numpy()[self._bus]
        self._holds = bus_type != "pq"
        self._q_mvar, self._setpoint_pu = numbers(units, "q_mvar"), numbers(units, "v_setpoint_pu")
        # As in PSS/E, no reference bus has reactive limits, even where an island has several.
        unlimited = np.where((bus_type != "reference") & system.conditions.ac.reactive_limits, 0.0, np.inf)
        self._limits_mvar = numbers(units, "q_min_mvar") - unlimited, numbers(units, "q_max_mvar") + unlimited
        self._demand_mvar = np.zeros(len(self._assets.ids))
        for kind, table in ((Kind.LOAD, in_service(case.loads)), (Kind.DEMAND_BID, in_service(case.demand_bids))):
            self._demand_mvar[self._assets.of(kind)[: len(table)]] = numbers(table, "q_mvar")

    def reactive(self, demand_scale: Floats, generators_out: Bools) -> Reactive:
        holding, fixed = self._holds & ~generators_out, ~self._holds & ~generators_out
        fixed_mvar = sum_by(self._bus, self._q_mvar * fixed, self._bus_count)
        fixed_mvar -= sum_by(self._assets.bus, self._demand_mvar * demand_scale, self._bus_count)
        setpoint_pu = np.full(self._bus_count, np.nan)
        setpoint_pu[self._bus[holding]] = self._setpoint_pu[holding]
        q_min, q_max = (sum_by(self._bus[holding], limit[holding], self._bus_count) for limit in self._limits_mvar)
        return Reactive(fixed_mvar, setpoint_pu, q_min, q_max)
