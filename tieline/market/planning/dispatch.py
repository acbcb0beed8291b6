"""Dispatch over many hours, as one linear program.

    minimise    price @ mw + the price of every shortfall - the worth of the energy left in store
    subject to  each step stays within its bid, and each unit within its ramps
                stored[t + 1] = stored[t] * retention + charge * charge_efficiency - discharge / discharge_efficiency
                                + inflow - spilled inflow
                each area balances, or on the network each island does and every flow stays within its limit

Balance, contracts and limits give way at a price, so there is always an answer.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tieline.common.arrays import TOLERANCE_MW, Bools, Floats, Ints
from tieline.market.fleet import Fleet
from tieline.market.planning.energy_value import curve_steps
from tieline.market.planning.forecast import Energy, Forecast
from tieline.market.planning.grid_rows import GridRows
from tieline.market.pool.merit_order import Pool
from tieline.market.program.formulation import IDLE_PRICE
from tieline.market.program.linear_program import LinearProgram
from tieline.market.program.mip import MipSolver
from tieline.market.steps import Kind
from tieline.market.units import Bounds

# With more store-hours than this that want to charge and discharge at once, each just keeps its net direction.
_MOST_DIRECTIONS_SEARCHED = 50


class Plan(NamedTuple):
    """Every array has a leading axis of hours."""

    on: Bools  # by generator
    output_mw: Floats
    store_mw: Floats  # by store; negative while it charges
    stored_mwh: Floats  # at the start of the hour
    energy_value: Floats  # of one more MWh in the store
    one_way: Bools  # the store had to be kept from charging and discharging at once
    price: Floats  # by bus
    penalty_cost: Floats  # the cost of shedding, spill and overloads
    ceiling_mwh: Floats  # inflow that would fill the store beyond this is spilled

    def since(self, hour: int) -> "Plan":
        return Plan._make(part[hour:] for part in self)


class DispatchProgram:
    """It stays in the solver. When it is loaded with fewer hours than it has, they are its last ones."""

    def __init__(self, fleet: Fleet, pools: Sequence[Pool], *, by_area: bool, on_network: bool) -> None:
        self.fleet, self.pools, self.lp = fleet, pools, LinearProgram()
        self.mw = self.lp.columns(len(pools), len(fleet.steps))
        self.grid = GridRows(self.lp, self.mw, pools, by_area=by_area, on_network=on_network)
        self._first = 0  # the earlier hours are past
        self._add_units()
        self._add_stores()

    def _add_units(self) -> None:
        fleet, lp, mw = self.fleet, self.lp, self.mw
        ramp_limited = fleet.output[np.flatnonzero(fleet.units.ramp_limited)]
        self._ramps = lp.rows((ramp_limited, mw[1:]), (-ramp_limited, mw[:-1]))
        # Only a unit that can be forced to run can spill, and no more than it gives.
        self._spilling = np.flatnonzero(fleet.committing & ((fleet.units.p_min_mw > 0) | fleet.units.ramp_limited))
        self._spills = lp.rows((fleet.output[self._spilling], mw), (1, mw[:, fleet.spill_steps[self._spilling]]))
        contracts = self.pools[0].market.resources.contracts
        self._sellers = np.unique(contracts.leg_asset[contracts.leg_sign > 0])
        unmet_mw = lp.columns(len(mw), len(self._sellers), cost=fleet.shortfall_price)
        self._sales = lp.rows((fleet.output[self._sellers], mw), (1, unmet_mw))

    def _add_stores(self) -> None:
        stores, lp = self.fleet.stores, self.lp
        taken, given = self.mw[:, stores.charge], self.mw[:, stores.discharge]
        drawdown = self.mw[:, stores.last]
        self.stored = stored = lp.columns(len(self.mw) + 1, len(stores), upper=stores.capacity_mwh)
        per_mw = 1 / stores.discharge_efficiency
        drawn = (stores.charge_efficiency, taken), (per_mw, given), (per_mw * stores.has_drawdown, drawdown)
        # Each row is the inflow that is kept, so what it lacks of its upper bound is spilled.
        self._energy = lp.rows((1, stored[1:]), (-stores.retention, stored[:-1]), *drawn, lower=0, upper=0)
        self._valued = lp.columns(curve_steps(stores), len(stores))
        self._left = lp.rows(*((1, step) for step in self._valued), (-1, stored[-1]), upper=0)
        # At a negative price a store with losses would waste energy by doing both, so it shares the hour between them.
        self._lossy = stores.charge_efficiency * stores.discharge_efficiency < 1
        self._charging = lp.columns(*taken.shape, upper=1)
        lp.rows((1, taken), (stores.charge_mw, self._charging), lower=0, where=self._lossy)
        giving = (1, given), (1.0 * stores.has_drawdown, drawdown)
        lp.rows(*giving, (stores.discharge_mw, self._charging), upper=stores.discharge_mw, where=self._lossy)
        self._one_way = np.zeros(taken.shape, dtype=np.bool_)

    def fits(self, forecast: Forecast) -> bool:
        own = self.pools[-len(forecast.pools) :]
        return len(own) == len(forecast.pools) and all(
            old.base is new.base and (not new.hourly or np.array_equal(old.limit_mw, new.limit_mw))
            for old, new in zip(own, forecast.pools, strict=True)
        )

    def load(self, forecast: Forecast, energy: Energy, bounds_mw: Bounds, on: Bools | None) -> None:
        """The units stay within `bounds_mw`, and within their ramps wherever `on` says that they stay on."""
        fleet, lp, stores = self.fleet, self.lp, self.fleet.stores
        self._first = first = len(self.pools) - len(forecast.pools)
        past, mw = self.mw[:first], self.mw[first:]
        lp.lower[past] = lp.upper[past] = lp.x[past]
        for rows in (self._ramps[:first], self._energy[:first], self._spills[:first]):
            lp.row_lower[rows], lp.row_upper[rows] = -np.inf, np.inf

        lp.lower[mw], lp.upper[mw] = fleet.within(forecast.lower_mw, forecast.upper_mw, bounds_mw)
        lp.lower[mw[:, fleet.spill_steps[self._spilling]]] = -np.maximum(bounds_mw[1][:, self._spilling], 0)
        lp.row_lower[self._spills[first:]] = np.minimum(forecast.min_mw[:, self._spilling], 0)
        lp.row_lower[self._sales[first:]] = np.where(forecast.sold_mw > 0, forecast.sold_mw, -np.inf)[:, self._sellers]
        if on is not None:
            rise_mw, fall_mw = (
                np.where(on[1:] & on[:-1], one, np.inf) for one in fleet.units.ramps_mw(forecast.limits)
            )
            lp.row_lower[self._ramps[first:]] = -fall_mw[:, fleet.units.ramp_limited]
            lp.row_upper[self._ramps[first:]] = rise_mw[:, fleet.units.ramp_limited]

        lp.cost[mw] = forecast.price
        lp.cost[mw[:, stores.charge]] -= IDLE_PRICE
        # Demand costs only what it goes without, so that a relative gap is not one of its value.
        lp.constant = -float(
            (forecast.price * forecast.lower_mw).sum(axis=0) @ fleet.steps.are(Kind.LOAD, Kind.DEMAND_BID)
        )
        self._load_stores(energy, forecast.inflow_mw)

    def _load_stores(self, energy: Energy, inflow_mw: Floats) -> None:
        lp, first, end = self.lp, self._first, energy.end
        if energy.stored_mwh is not None:
            lp.lower[self.stored[first]] = lp.upper[self.stored[first]] = energy.stored_mwh
        lp.cost[self.stored[first]] = energy.start_value
        lp.constant -= float(np.sum(energy.start_value * energy.start_mwh))
        lp.row_upper[self._energy[first:]] = inflow_mw
        lp.lower[self._valued], lp.upper[self._valued] = np.minimum(end.step_mwh, 0), np.maximum(end.step_mwh, 0)
        lp.cost[self._valued], lp.row_upper[self._left] = -end.value, -end.level_mwh
        lp.lower[self._charging[first:]], lp.upper[self._charging[first:]], self._one_way[first:] = 0, 1, False

    def solve_relaxed(self) -> None:
        self.lp.solve()
        while self.grid.watch(self._first):
            self.lp.solve()

    def solve(self, gap: float) -> None:
        """With no store charging and discharging at once. Where that takes a search, it stops at the relative `gap`."""
        lp, stores = self.lp, self.fleet.stores
        self.solve_relaxed()
        while self.note_simultaneous_charging():
            columns = self.directions
            if len(columns) <= _MOST_DIRECTIONS_SEARCHED:
                lp.lower[columns], lp.upper[columns] = 0, 1
                MipSolver("highs", gap).solve(lp, columns)
            net_mw = stores.output_mw(lp.x[self.mw])
            free = lp.lower[columns] < lp.upper[columns]
            lp.lower[columns[free]] = lp.upper[columns[free]] = (net_mw < 0)[self._live_one_way][free]
            self.solve_relaxed()

    def note_simultaneous_charging(self) -> bool:
        """Whether a store charges and discharges at once, in an hour that is not yet among `directions`."""
        stores, x = self.fleet.stores, self.lp.x
        both_mw = np.minimum(-x[self.mw[:, stores.charge]], stores.given_mw(x[self.mw]))
        simultaneous = (both_mw > TOLERANCE_MW) & self._lossy & ~self._one_way
        simultaneous[: self._first] = False
        self._one_way |= simultaneous
        return bool(simultaneous.any())

    @property
    def directions(self) -> Ints:
        """The columns that must be whole: 1 where a store may charge, and 0 where it may discharge."""
        return self._charging[self._live_one_way]

    @property
    def _live_one_way(self) -> Bools:
        return self._one_way & (np.arange(len(self.pools)) >= self._first)[:, None]

    @property
    def schedule_mw(self) -> Floats:
        return self.lp.x[self.mw[self._first :]]

    def congested(self) -> Bools:
        return self.grid.congested(self._first)

    def penalty_cost(self) -> Floats:
        lp, mw, steps = self.lp, self.mw[self._first :], self.fleet.steps
        shed = (lp.cost[mw] * (lp.x[mw] - lp.lower[mw])) @ steps.are(Kind.LOAD)
        return np.asarray(shed + (lp.cost[mw] * lp.x[mw]) @ steps.are(Kind.SPILL) + self.grid.penalty()[self._first :])

    def plan(self, on: Bools) -> Plan:
        lp, stores, first, mw = self.lp, self.fleet.stores, self._first, self.schedule_mw
        store_mw = stores.output_mw(mw)
        return Plan(
            on=on,
            output_mw=self.fleet.unit_mw(mw),
            store_mw=store_mw,
            stored_mwh=lp.x[self.stored[first:-1]],
            energy_value=-lp.dual[self._energy[first:]],
            one_way=self._one_way[first:].copy(),
            price=self.grid.prices()[first:],
            penalty_cost=self.penalty_cost(),
            ceiling_mwh=self._ceiling_mwh(store_mw),
        )

    def _ceiling_mwh(self, store_mw: Floats) -> Floats:
        """Spilling before the store is full pays only to make room for charging, at a negative price."""
        stores, stored_mwh = self.fleet.stores, self.lp.x[self.stored[self._first :]]
        idle_mwh = stores.if_idle(stored_mwh[:-1], self.lp.row_upper[self._energy[self._first :]])
        spills = idle_mwh - stores.drawn_mwh(store_mw) > stored_mwh[1:] + TOLERANCE_MW
        will_charge = np.logical_or.accumulate(store_mw[::-1] < -TOLERANCE_MW)[::-1]
        return np.where(spills & will_charge, stored_mwh[1:], stores.capacity_mwh)
