"""What the stores hold, and their operators' honest bids."""

import numpy as np

from tieline.cases.case import in_service
from tieline.common.arrays import TOLERANCE_MW, Floats
from tieline.market.bids import Bids
from tieline.market.planning.dispatch import Plan
from tieline.world.coarse_plan import energy_value_of
from tieline.world.planning import couples_hours, stores_of
from tieline.world.system import System

_NUDGE = 1e-4  # per MWh


class StoredEnergy:
    """What all operators' stores hold, and their honest bids."""

    transient = ("ids", "_stores", "_value", "_ceiling_mwh", "spilled_mwh")

    def __init__(self, system: System, run_hours: range) -> None:
        self.ids, self._stores = in_service(system.case.storage).index.tolist(), stores_of(system)
        self._value = energy_value_of(system, run_hours) if couples_hours(system) else None
        self.stored_mwh = (self._value or self._stores).initial_mwh.copy()
        self.spilled_mwh = np.zeros(len(self.ids))  # of the last hour's inflow
        self._ceiling_mwh = self._stores.capacity_mwh

    def waiting(self, lower_mw: Floats, upper_mw: Floats, price: Floats) -> tuple[Floats, Floats, Floats]:
        """The hour's bounds and prices by step, with the stores idle until there is a plan."""
        lower_mw, upper_mw = lower_mw.copy(), upper_mw.copy()
        lower_mw[self._stores.charge] = upper_mw[self._stores.discharge] = 0
        return lower_mw, upper_mw, price

    def offer(self, hour: int, waiting: Bids, plan: Plan, loss_margin: Floats | float) -> tuple[Floats, Floats, Floats]:
        """The hour's bounds and prices by step, with the stores' own.

        The plan's prices, for energy and for relief, give each further MWh in a store a value. The store bids that
        for the energy that charging adds, and asks it for the energy that discharging takes, with its `cost`.
        The plan's prices have no losses, so for a planned trade it gives way by the share `loss_margin`.
        """
        stores, planned_mw, self._ceiling_mwh = self._stores, plan.store_mw[0], plan.ceiling_mwh[0]
        lower_mw, upper_mw, price = waiting.lower_mw.copy(), waiting.upper_mw.copy(), waiting.price.copy()
        idle_mwh = stores.if_idle(self.stored_mwh, stores.inflow_in(hour))
        charge_mw, discharge_mw, value = self._room_and_value(hour, plan, idle_mwh)
        overflow_mw = np.minimum(stores.overflow_mw(idle_mwh), discharge_mw)
        full = stores.has_drawdown & (overflow_mw > TOLERANCE_MW)
        lower_mw[stores.charge], upper_mw[stores.discharge] = -charge_mw, np.where(full, overflow_mw, discharge_mw)
        # Water that cannot be kept is worth nothing.
        first_value = np.where(full, np.minimum(value, 0), value)
        price[stores.charge], price[stores.discharge] = self._bid_and_ask(first_value, planned_mw, loss_margin)
        if stores.has_drawdown.any():
            # If the store ends the hour full, this hour's value says nothing of the water that it keeps.
            kept_value = plan.energy_value[1] * stores.retention if len(plan.energy_value) > 1 else value
            drawdown_mw = np.maximum(planned_mw - overflow_mw, 0)
            ask = self._bid_and_ask(np.maximum(value, kept_value), drawdown_mw, loss_margin)[1]
            price[stores.last] = np.maximum(price[stores.discharge], np.where(full, ask, -np.inf))
            upper_mw[stores.last[full]] = (discharge_mw - overflow_mw)[full]
        return lower_mw, upper_mw, price

    def _bid_and_ask(self, value: Floats, planned_mw: Floats, loss_margin: Floats | float) -> tuple[Floats, Floats]:
        stores = self._stores
        bid, ask = value * stores.charge_efficiency, value / stores.discharge_efficiency + stores.cost
        charging, discharging, nudge = planned_mw < -TOLERANCE_MW, planned_mw > TOLERANCE_MW, _NUDGE + 1e-7 * abs(value)
        bid, ask = bid + charging * loss_margin * abs(bid), ask - discharging * loss_margin * abs(ask)
        # The two may cross, as with a negative value. The one that the plan uses stands, and it wins a tie.
        ask = np.where(charging, np.maximum(ask, bid) + 2 * nudge, ask + np.where(discharging, -nudge, nudge))
        return np.where(charging, bid + nudge, np.minimum(bid, ask) - nudge), ask

    def _room_and_value(self, hour: int, plan: Plan, idle_mwh: Floats) -> tuple[Floats, Floats, Floats]:
        """Only as far as the plan says does a store displace its inflow, or put its final level out of reach."""
        assert self._value is not None
        stores, value, planned_mw = self._stores, plan.energy_value[0], plan.store_mw[0]
        least_mwh = self._value.least_mwh[self._value.row(hour + 1)]
        charge_mw, discharge_mw = stores.room_mw(idle_mwh, least_mwh)
        if not stores.long_term.any():
            return charge_mw, discharge_mw, value
        must_charge = (idle_mwh < least_mwh - TOLERANCE_MW) & (planned_mw < -TOLERANCE_MW)
        return (
            np.maximum(charge_mw * ~must_charge, -planned_mw),
            np.maximum(discharge_mw, planned_mw),
            np.where(must_charge, np.maximum(value, self._value.shortfall_price), value),
        )

    def record(self, hour: int, mw: Floats) -> float:
        """Follow an hour's schedule, and return the worth of the stored energy that it used up."""
        stores, before_mwh, inflow_mw = self._stores, self.stored_mwh, self._stores.inflow_in(hour)
        idle_mwh, output_mw = stores.if_idle(before_mwh, inflow_mw), stores.output_mw(mw)
        self.spilled_mwh = np.clip(idle_mwh - stores.drawn_mwh(output_mw) - self._ceiling_mwh, 0, inflow_mw)
        self.stored_mwh = stores.after(idle_mwh - self.spilled_mwh, output_mw)
        self._ceiling_mwh = stores.capacity_mwh
        return self.worth(before_mwh, hour) - self.worth(self.stored_mwh, hour + 1)

    def worth(self, stored_mwh: Floats, hour: int) -> float:
        """When this hour starts."""
        return 0.0 if self._value is None else float(self._value.worth(stored_mwh, hour))

    def final_shortfall(self, hour: int) -> tuple[float, float]:
        """Once this hour is recorded: the MWh by which the final levels are missed, and their cost."""
        if self._value is None:
            return 0.0, 0.0
        short_mwh = float(self._value.short_mwh(self.stored_mwh, hour + 1))
        return short_mwh, short_mwh * self._value.shortfall_price
