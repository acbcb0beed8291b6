"""The independent system operator."""

from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from tieline.agents.participant import Participant
from tieline.arrays import Floats
from tieline.checkpoint import State, capture
from tieline.errors import PowerFlowError, SolverError
from tieline.market.clearing import MarketResult, Orders
from tieline.market.inputs import MarketInputs
from tieline.market.last_resort import penalty_cost
from tieline.market.period import Period
from tieline.market.planning.day_ahead import Closing, DayAhead, Horizon
from tieline.market.planning.dispatch import Plan
from tieline.market.planning.forecast import Forecaster
from tieline.market.planning.mip import MipSolver
from tieline.market.planning.planner import WORTH_MENDING, Planner
from tieline.market.settlement import Costs, Ledger
from tieline.recent import Recent
from tieline.world.planning import couples_hours, fleet_of, initial_status, stored_energy_value

if TYPE_CHECKING:
    from tieline.agents.model import MarketModel


class Iso(Participant):
    """The independent system operator (ISO). It plans ahead, clears each hour under one rule, and keeps the ledger.

    It owns the UPFCs and links, and is the other party to every payment. Its cash, which is also its profit, is the
    congestion rent and usage charges less what relief, losses and make-whole payments cost.
    """

    kind = "iso"
    _paid_for = ("energy", "relief", "losses", "usage", "uplift", "pass_through")

    def __init__(self, model: "MarketModel", name: str = "ISO") -> None:
        super().__init__(model, name)
        system, rules = model.system, model.rule.market
        self.clearing = model.rule.clearing()
        self.ledger = Ledger(system.resources, pass_through=rules.pass_through, quadratic=system.quadratic)
        self.pool = Recent(partial(system.pool, zonal=rules.pool == "zonal"))  # by the branches that are out
        self.spare_pool = Recent(partial(system.pool, zonal=rules.pool == "zonal"))  # for clearing an hour again
        self.published = Published(system.network.bus_count)
        self.day_ahead = self._day_ahead() if couples_hours(system) else None
        self._nothing = np.zeros(system.steps.by_asset.count)

    @property
    def prices(self) -> "pd.Series[float]":
        """By bus: the price of energy in the last hour."""
        return pd.Series(self._last("bus_price"), self.model.system.network.bus_ids, copy=True, name="price")

    @property
    def flows_mw(self) -> "pd.Series[float]":
        """By branch: the flow at its from end in the last hour."""
        return pd.Series(self._last("flow_mw"), self.model.system.network.branch_ids, copy=True, name="flow_mw")

    def plan(self, inputs: MarketInputs, period: Period, stored_mwh: Floats) -> Plan:
        """Ahead of the hour, if hours are tied together: make or revise the plan, and publish its prices."""
        assert self.day_ahead is not None
        self.day_ahead.update(inputs, period, stored_mwh)
        return self.day_ahead.plan

    def clear(self, inputs: MarketInputs, delivery_share: Floats) -> tuple[MarketInputs, MarketResult]:
        """The hour itself, and real time after it. Also returns the inputs within what units can physically do.

        The market keeps the plan within reach, unless leaving it spares penalties that the plan did not foresee.
        """
        if self.day_ahead is None:
            return inputs, self.clearing.run(inputs, delivery_share)
        planned, physical = self.day_ahead.hold(inputs)
        foreseen = self.day_ahead.plan.harm[0]
        orders, expected = self._order(planned, physical, foreseen)
        delivered_mw = self.clearing.deliver(orders, delivery_share)
        if delivered_mw is None:
            return physical, expected
        result = self.clearing.finish(orders, delivered_mw)
        if _saves(_harm(physical, result), max(foreseen, _harm(physical, expected))):
            with suppress(SolverError, PowerFlowError):
                freed = self.clearing.finish(orders, delivered_mw, wider=physical)
                if _saves(_harm(physical, result), _harm(physical, freed)):
                    return physical, freed
        return physical, result

    def _order(self, planned: MarketInputs, physical: MarketInputs, foreseen: float) -> tuple[Orders, MarketResult]:
        """The orders, and how the hour would end if every promise were kept."""
        mechanism_states = self.mechanism_states()
        orders = self.clearing.order(planned)
        expected = self.clearing.expect(orders)
        if _saves(_harm(physical, expected), foreseen):
            clearing = self.model.rule.clearing(mechanism_states)
            with suppress(SolverError, PowerFlowError):
                freed = clearing.order(physical)
                expected_freed = clearing.expect(freed)
                if _saves(_harm(physical, expected), _harm(physical, expected_freed)):
                    self.clearing = clearing
                    return freed, expected_freed
        return orders, expected

    def settle(self, inputs: MarketInputs, result: MarketResult, true_cost: Floats) -> tuple[Costs, Closing | None]:
        """Publish the prices. Returns the costs and make-whole payments that the ledger needs."""
        system, truth, nothing = self.model.system, inputs.truth, self._nothing
        self.published.post(result)
        fixed = system.no_load_cost if system.exact else nothing
        costs = Costs(truth.lower_mw, truth.upper_mw, true_cost, fixed, nothing, nothing)
        closing = self.day_ahead.close(inputs, result) if self.day_ahead else None
        if closing:
            fixed, uplift = (np.append(one, nothing[len(one) :]) for one in (closing.fixed_cost, closing.uplift))
            costs = costs._replace(fixed=fixed, uplift=uplift, uplift_share=closing.uplift_share)
        return costs, closing

    def miss(self, hour: int, period: Period) -> None:
        """Move on from an hour that has no result."""
        if self.day_ahead:
            self.day_ahead.miss(hour, period)

    def restart_solvers(self) -> None:
        """Forget all that a checkpoint does not hold."""
        self.clearing = self.model.rule.clearing(self.mechanism_states())
        self.pool.clear()
        self.spare_pool.clear()
        if self.day_ahead:
            self.day_ahead.forget()

    def mechanism_states(self) -> list[State]:
        return [capture(mechanism) for mechanism in self.clearing.mechanisms]

    def _day_ahead(self) -> DayAhead:
        model, system, rules, mechanisms = (
            self.model,
            self.model.system,
            self.model.rule.market,
            self.clearing.mechanisms,
        )
        fleet, commitment = fleet_of(system), system.conditions.commitment
        nodal, sets_upfcs = any(one.every_hour for one in mechanisms), any(one.sets_upfcs for one in mechanisms)
        solver = MipSolver(system.conditions.pyomo_solver, commitment.mip_gap)
        return DayAhead(
            Forecaster(fleet, rules, nodal, sets_upfcs, model.world.forecast, self.pool),
            Planner(fleet, solver, commitment.reserve, nodal=nodal, zonal=rules.pool == "zonal"),
            Horizon(model.hours, commitment.look_ahead_hours, stored_energy_value(system, model.hours)),
            initial_status(system),
        )


def _harm(inputs: MarketInputs, result: MarketResult) -> float:
    return penalty_cost(inputs.pool.market, inputs.truth, result.settlement.final_mw, result.settlement.overload_mw)


def _saves(cost: float, instead: float) -> bool:
    return instead < cost - WORTH_MENDING


class Published:
    """What the last solved hour made public."""

    def __init__(self, bus_count: int) -> None:
        self.congested = False
        self.price = self.relief_price = self.unknown = np.full(bus_count, np.nan)

    def post(self, result: MarketResult) -> None:
        self.congested, self.price = result.scheduled.flow.overloaded, result.prices.price
        self.relief_price = self.unknown if result.relief_price is None else result.relief_price
