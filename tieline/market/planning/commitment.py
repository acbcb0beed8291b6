"""Unit commitment: which generators are on in each of some hours, as a mixed-integer program in Pyomo.

    minimise    start-up costs + no-load costs + price @ mw + the price of every shortfall
    subject to  output = min_mw * on + steps above the minimum,   each step at most its width * on
                on[t] - on[t - 1] = start[t] - stop[t]
                starts in the last min_up_hours <= on,   stops in the last min_down_hours <= 1 - on
                output moves by at most its ramp, and is at most `edge_mw` in a first or last hour on
                each area balances; each island holds its reserve; on the network, flows stay within their limits

Balance, reserve and limits give way at a price, so there is always an answer. A limit gets its row only once a
solution comes near it.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from tieline.arrays import TOLERANCE_MW, Bools, Floats
from tieline.market.planning.solver import MipSolver
from tieline.market.planning.units import Room, Status, Units
from tieline.market.pool import Pool
from tieline.market.steps import Kind

# A spare row costs little, and a missing one costs a whole search.
_NEAR = 0.9
_ROWS_PER_HOUR = 10


@dataclass(frozen=True, eq=False)
class Outlook:
    """The hours to plan. Every array has a leading axis of them."""

    pools: list[Pool]  # each hour's grid and zones
    on_network: bool  # False: by the pool's areas and transfers alone
    room: Room
    lower_mw: Floats  # by step; generators have `room` instead
    upper_mw: Floats
    price: Floats
    sold_mw: Floats  # by generator: promised under physical contracts
    reserve: float  # as a share of each island's firm demand
    shortfall_price: float  # per MW of reserve or contract not met
    spill_price: float


@dataclass(frozen=True, eq=False)
class Plan:
    on: Bools  # hours by generators
    output_mw: Floats
    cost: float


def commit(
    units: Units, outlook: Outlook, before: Status | None, solver: str, gap: float, keep: Bools | None = None
) -> Plan:
    """The cheapest plan, within the relative `gap`. Raises `SolverError` if the solver gives none.

    With `keep`, it is the plan nearest to that one instead: energy is free, and a change costs the unit's hour at its
    minimum output, and any extra start. So nothing changes except to avoid shedding, spill or an overload.
    """
    program = _Program(units, outlook, before, keep)
    mip = MipSolver(program.model, solver, gap)
    if outlook.on_network:
        program.set_domain(pyo.UnitInterval)
        _solve_within_limits(program, mip)
    while True:
        program.set_domain(pyo.Binary)
        bound = mip.solve()
        if not program.watch_limits():
            return program.plan()
        # The bound holds with more rows too, so the same units may well do once they are dispatched again.
        program.hold_decisions()
        _solve_within_limits(program, mip)
        plan = program.plan()
        if plan.cost - bound <= gap * abs(plan.cost):
            return plan


def _solve_within_limits(program: "_Program", mip: MipSolver) -> None:
    mip.solve()
    while program.watch_limits():
        mip.solve()


class _Program:
    """Tables of hours by units hold a Pyomo term, or a number where there is no choice."""

    def __init__(self, units: Units, outlook: Outlook, before: Status | None, keep: Bools | None) -> None:
        self.units, self.outlook, self.before = units, outlook, before
        self.steps = steps = outlook.pools[0].market.steps
        self.penalty = outlook.pools[0].market.settings.overload_penalty
        self.model = model = pyo.ConcreteModel()
        model.columns, model.rows = pyo.VarList(), pyo.ConstraintList()
        self.costs: list[Any] = []
        self.decisions: list[Any] = []
        self.injections: list[list[Any]] = []  # hours by buses
        self.watched: list[list[int]] = [[] for _ in outlook.pools]

        room, others = outlook.room, ((0, 0), (0, steps.by_asset.count - len(units)))
        self.base_mw, top_mw = (steps.split(np.pad(mw, others)) for mw in (room.min_mw, room.max_mw))
        self.width_mw = top_mw - self.base_mw
        self.on, self.start, self.stop, self.above_mw = np.zeros((4, *room.able.shape), dtype=object)
        hour_cost = units.no_load_cost + steps.by_asset.total(outlook.price * self.base_mw)[:, : len(units)]
        self.price = outlook.price if keep is None else outlook.price * steps.are(Kind.LOAD, Kind.SPILL)

        for unit in range(len(units)):
            self._switching(unit)
            self._output(unit)
            self._ramps(unit)
            if keep is None:
                self.costs += [*(hour_cost[:, unit] * self.on[:, unit])]
                self.costs += [*(units.start_up_cost[unit] * self.start[:, unit])]
            elif units.switchable[unit]:
                self._changes(unit, keep[:, unit], np.maximum(hour_cost[:, unit], 1.0))
        self.output_mw = room.min_mw * self.on + self.above_mw
        for hour in range(len(outlook.pools)):
            self._balance(hour)
            self._reserve(hour)
            for unit in np.flatnonzero(outlook.sold_mw[hour]).tolist():
                unmet_mw = self._column(price=outlook.shortfall_price)
                model.rows.add(self.output_mw[hour, unit] + unmet_mw >= outlook.sold_mw[hour, unit])
        model.cost = pyo.Objective(expr=pyo.quicksum(self.costs))

    def _column(self, lower: float = 0.0, upper: float | None = None, price: float = 0.0) -> Any:
        column = self.model.columns.add()
        column.bounds = lower, upper
        if price:
            self.costs.append(float(price) * column)
        return column

    def _at_most(self, left: Any, right: Any) -> None:
        """Between two numbers it holds by construction."""
        if not isinstance(row := left <= right, bool | np.bool_):
            self.model.rows.add(row)

    def _switching(self, unit: int) -> None:
        units, before, able = self.units, self.before, self.outlook.room.able[:, unit]
        on, start, stop = self.on[:, unit], self.start[:, unit], self.stop[:, unit]
        last: Any = None if before is None else int(before.on[unit])
        locked_hours = 0 if before is None else int(before.locked_hours[unit])
        for hour in range(len(able)):
            if not units.switchable[unit] or not able[hour]:
                on[hour] = int(able[hour])
            elif hour < locked_hours:
                on[hour] = last
            else:
                on[hour] = self._column(0, 1)
                self.decisions.append(on[hour])

            if isinstance(last, int) and isinstance(on[hour], int):
                start[hour], stop[hour] = max(on[hour] - last, 0), max(last - on[hour], 0)
            elif last is not None:
                start[hour], stop[hour] = self._column(0, 1), self._column(0, 1)
                self.model.rows.add(on[hour] - last == start[hour] - stop[hour])
            if units.switchable[unit] and last is not None:
                self._at_most(sum(start[: hour + 1][-units.min_up_hours[unit] :]), on[hour])
                self._at_most(sum(stop[: hour + 1][-units.min_down_hours[unit] :]), 1 - on[hour])
            last = on[hour]

    def _output(self, unit: int) -> None:
        own = np.flatnonzero(self.steps.asset == unit)
        for hour, on in enumerate(self.on[:, unit]):
            for width_mw, price in zip(self.width_mw[hour, own].tolist(), self.price[hour, own], strict=True):
                if width_mw > 0 and (not isinstance(on, int) or on):
                    step_mw = self._column(0, width_mw, price)
                    self.above_mw[hour, unit] += step_mw
                    if not isinstance(on, int):
                        self.model.rows.add(step_mw <= width_mw * on)

    def _ramps(self, unit: int) -> None:
        """Written on output above the minimum, which keeps the relaxation tight."""
        room, before, ramp_mw = self.outlook.room, self.before, float(self.units.ramp_mw[unit])
        last: Any = None
        if before is not None and not np.isnan(before.output_mw[unit]):
            last = int(before.on[unit]), 0, float(before.output_mw[unit]), float(before.output_mw[unit])
        elif before is not None and not before.on[unit]:
            last = 0, 0, 0.0, 0.0
        ranges = room.min_mw[:, unit].tolist(), room.max_mw[:, unit].tolist()
        for hour, now in enumerate(zip(self.on[:, unit], self.above_mw[:, unit], *ranges, strict=True)):
            if last is not None and room.able[hour, unit]:
                # Where the range itself moves faster than the ramp, the unit goes with it.
                self._climb(last, now, self.start[hour, unit], max(ramp_mw, now[2] - last[2]), ramp_mw)
                self._climb(now, last, self.stop[hour, unit], max(ramp_mw, last[3] - now[3]), ramp_mw)
            last = now

    def _climb(self, source: Any, target: Any, switch: Any, most_mw: float, ramp_mw: float) -> None:
        """Bound the rise from one hour to its neighbour. A fall is a rise backwards in time, and a stop a start."""
        (_, from_mw, from_min_mw, _), (on, to_mw, min_mw, max_mw) = source, target
        span_mw, rise_mw = max_mw - min_mw, most_mw - (min_mw - from_min_mw)
        edge_mw = max(ramp_mw - min_mw, 0)
        if edge_mw < span_mw:
            self._at_most(to_mw, span_mw * on - (span_mw - edge_mw) * switch)
        if rise_mw < span_mw:
            self._at_most(to_mw - from_mw, rise_mw * (on - switch) + min(edge_mw, span_mw) * switch)

    def _changes(self, unit: int, kept: Bools, hour_cost: Floats) -> None:
        on = self.on[:, unit]
        self.costs += [*(hour_cost * np.where(kept, 1 - on, on))]
        was_on = np.append(kept[0] if self.before is None else self.before.on[unit], kept[:-1])
        extra_starts = self._column(price=self.units.start_up_cost[unit])
        self.model.rows.add(sum(self.start[:, unit]) - extra_starts <= int((kept & ~was_on).sum()))

    def _asset_mw(self, hour: int) -> Any:
        """What each asset injects. Demand costs only what it goes without, so the gap is not one of its value."""
        outlook, steps, count = self.outlook, self.steps, len(self.units)
        lower_mw, upper_mw = outlook.lower_mw[hour], outlook.upper_mw[hour]
        others = steps.asset >= count
        rest_mw = np.where(steps.are(Kind.LOAD, Kind.DEMAND_BID) | (lower_mw == upper_mw), lower_mw, 0.0) * others
        asset_mw = steps.by_asset.total(rest_mw).astype(object)
        asset_mw[:count] = self.output_mw[hour]
        for k in np.flatnonzero(others & (lower_mw < upper_mw)):
            asset_mw[steps.asset[k]] += self._column(
                lower_mw[k] - rest_mw[k], upper_mw[k] - rest_mw[k], self.price[hour, k]
            )

        bus = steps.assets.bus[:count]
        forced = outlook.room.able[hour] & ((outlook.room.min_mw[hour] > 0) | np.isfinite(self.units.ramp_mw))
        for place in np.unique(bus[forced]):
            here = np.flatnonzero(forced & (bus == place))
            spill_mw = self._column(price=outlook.spill_price)
            positive_mw = np.maximum(outlook.room.min_mw[hour, here], 0) * self.on[hour, here]
            self.model.rows.add(spill_mw <= sum(positive_mw + self.above_mw[hour, here]))
            asset_mw[here[0]] = asset_mw[here[0]] - spill_mw
        return asset_mw

    def _balance(self, hour: int) -> None:
        steps, pool, asset_mw = self.steps, self.outlook.pools[hour], self._asset_mw(hour)
        first_steps = np.searchsorted(steps.asset, np.arange(steps.by_asset.count))
        if self.outlook.on_network:
            injections = [self._column(-np.inf) for _ in range(steps.bus_count)]
            self.injections.append(injections)
            by_bus = _times(steps.terminals[: steps.bus_count][:, first_steps], asset_mw)
            for injection_mw, net_mw in zip(injections, by_bus, strict=True):
                self.model.rows.add(injection_mw == net_mw)
            island = pool.market.network.island
            areas = _times(sparse.csr_array((np.ones(len(island)), (island, np.arange(len(island))))), injections)
        else:
            trades, limit_mw = pool.trades
            columns = np.concatenate([first_steps, len(steps) + np.arange(len(limit_mw))])
            areas = _times(trades[:, columns], [*asset_mw, *(self._column(0, most_mw) for most_mw in limit_mw)])
        for net_mw in areas:
            # Shedding and spill are columns already; this is for a unit that cannot stop absorbing.
            self.model.rows.add(net_mw + self._column(price=10 * self.penalty) == 0)

    def _reserve(self, hour: int) -> None:
        outlook, steps, units = self.outlook, self.steps, self.units
        island = outlook.pools[hour].market.network.island
        demand_mw = np.maximum(-outlook.lower_mw[hour], 0) * steps.are(Kind.LOAD)
        needed_mw = outlook.reserve * np.bincount(island[steps.bus], demand_mw)
        span_mw = outlook.room.max_mw[hour] - outlook.room.min_mw[hour]
        for place in np.flatnonzero(needed_mw):
            held = [self._column(price=outlook.shortfall_price)]
            for unit in np.flatnonzero(units.holds_reserve & (island[steps.assets.bus[: len(units)]] == place)):
                on = self.on[hour, unit]
                spare_mw = float(span_mw[unit]) * on - self.above_mw[hour, unit]
                if units.ramp_mw[unit] < span_mw[unit]:
                    held.append(self._column())
                    self.model.rows.add(held[-1] <= spare_mw)
                    self.model.rows.add(held[-1] <= float(units.ramp_mw[unit]) * on)
                else:
                    held.append(spare_mw)
            self.model.rows.add(pyo.quicksum(held) >= needed_mw[place])

    def watch_limits(self) -> bool:
        """If the last solution breaks a limit that has no row, give rows to the limits that it comes near."""
        near, broken = [], False
        for injections, pool, watched in zip(self.injections, self.outlook.pools, self.watched, strict=False):
            topology = pool.market.topology
            limits, branches = topology.limits, self.steps.branch_count
            excess_mw = limits.excess_mw(topology.dc.flows(np.pad([one.value for one in injections], (0, branches))))
            excess_mw[watched] = -np.inf
            broken |= bool((excess_mw > TOLERANCE_MW).any())
            rated = np.flatnonzero(np.isfinite(excess_mw))
            beyond = excess_mw[rated] / limits.rating_mw(rated)
            worst = rated[np.argsort(-beyond, kind="stable")][: np.count_nonzero(beyond > _NEAR - 1)]
            each_branch_once = np.sort(np.unique(worst % max(branches, 1), return_index=True)[1])
            near.append(worst[each_branch_once][: max(_ROWS_PER_HOUR, len(watched) // 2)])
        if not broken:
            return False

        for hour, fresh in enumerate(near):
            topology = self.outlook.pools[hour].market.topology
            weights = topology.limits.weights(fresh)
            factors = topology.dc.weigh(weights)[:, : self.steps.bus_count]
            flows = _times(sparse.csr_array(factors * (np.abs(factors) > 1e-9)), self.injections[hour])
            loop_mw = weights @ topology.dc.flows(np.zeros(self.steps.terminals.shape[0]))
            for flow_mw, fixed_mw, rating_mw in zip(flows, loop_mw, topology.limits.rating_mw(fresh), strict=True):
                forward_mw, back_mw = self._column(price=self.penalty), self._column(price=self.penalty)
                self.model.rows.add((-rating_mw - fixed_mw, flow_mw - forward_mw + back_mw, rating_mw - fixed_mw))
            self.watched[hour] += fresh.tolist()
        self.model.cost.set_value(pyo.quicksum(self.costs))
        return True

    def set_domain(self, domain: Any) -> None:
        for on in self.decisions:
            on.domain, on.bounds = domain, (0, 1)

    def hold_decisions(self) -> None:
        for on in self.decisions:
            on.set_value(round(on.value))
            on.domain, on.bounds = pyo.UnitInterval, (on.value, on.value)

    def plan(self) -> Plan:
        values = np.vectorize(pyo.value, otypes=[float])
        return Plan(values(self.on) > 0.5, values(self.output_mw), float(pyo.value(self.model.cost)))


def _times(matrix: sparse.csr_array, terms: Any) -> list[Any]:
    """A sparse matrix times a vector of Pyomo terms."""
    products = [weight * terms[k] for weight, k in zip(matrix.data.tolist(), matrix.indices.tolist(), strict=True)]
    return [pyo.quicksum(products[start:end]) for start, end in zip(matrix.indptr, matrix.indptr[1:], strict=False)]
