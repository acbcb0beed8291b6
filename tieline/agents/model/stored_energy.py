"""What the stores hold, and their operators' honest bids."""

import numpy as np

from tieline.cases.case import in_service
from tieline.common.arrays import TOLERANCE_MW, Floats
from tieline.market.planning.dispatch import Plan
from tieline.world.planning import couples_hours, stored_energy_value, stores_of
from tieline.world.system import System

_NUDGE = 1e-4  # per MWh


class StoredEnergy:
    """What all operators' stores hold, and their honest bids."""

    transient = ("ids", "_stores", "_value", "_run_hours")

    def __init__(self, system: System, run_hours: range) -> None:
        self.ids, self._stores = in_service(system.case.storage).index.tolist(), stores_of(system)
        self._value = stored_energy_value(system, run_hours) if couples_hours(system) else np.zeros(len(self.ids))
        self.stored_mwh, self._run_hours = self._stores.initial_mwh.copy(), run_hours

    def offer(
        self, lower_mw: Floats, upper_mw: Floats, price: Floats, plan: Plan | None, loss_margin: Floats | float = 0.0
    ) -> tuple[Floats, Floats, Floats]:
        """The hour's bounds and prices by step, with the stores' own. Until there is a plan, they wait.

        The plan's prices, for energy and for relief, give each further MWh in a store a value. The store bids that
        for the energy that charging adds, and asks it for the energy that discharging takes, with its `cost`.
        The plan's prices have no losses, so for a planned trade it gives way by the share `loss_margin`.
        """
        stores, lower_mw, upper_mw = self._stores, lower_mw.copy(), upper_mw.copy()
        charge_mw, discharge_mw = stores.room_mw(self.stored_mwh)
        lower_mw[stores.charge], upper_mw[stores.discharge] = -charge_mw * bool(plan), discharge_mw * bool(plan)
        if plan is None:
            return lower_mw, upper_mw, price
        value, planned_mw, price = plan.energy_value[0], plan.store_mw[0], price.copy()
        bid, ask = value * stores.charge_efficiency, value / stores.discharge_efficiency + stores.cost
        charging, discharging, nudge = planned_mw < -TOLERANCE_MW, planned_mw > TOLERANCE_MW, _NUDGE + 1e-7 * abs(value)
        bid, ask = bid + charging * loss_margin * abs(bid), ask - discharging * loss_margin * abs(ask)
        # The two may cross, as with a negative value. The one that the plan uses stands, and it wins a tie.
        ask = np.where(charging, np.maximum(ask, bid) + 2 * nudge, ask + np.where(discharging, -nudge, nudge))
        price[stores.charge] = np.where(charging, bid + nudge, np.minimum(bid, ask) - nudge)
        price[stores.discharge] = ask
        return lower_mw, upper_mw, price

    def record(self, hour: int, mw: Floats) -> float:
        """Follow an hour's schedule, and return the worth of the stored energy that it used up."""
        stores, hours_left = self._stores, self._run_hours.stop - hour
        before = stores.worth(self.stored_mwh, self._value, hours_left)
        self.stored_mwh = stores.after(self.stored_mwh, mw[stores.charge] + mw[stores.discharge])
        return float(before - stores.worth(self.stored_mwh, self._value, hours_left - 1))
