"""The independent system operator."""

from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from tieline.agents.participant import Participant
from tieline.common.arrays import Floats
from tieline.common.checkpoint import State, capture
from tieline.common.errors import PowerFlowError, SolverError
from tieline.common.recent import Recent
from tieline.market.planning.day_ahead import CommitmentCosts, DayAhead, Horizon
from tieline.market.planning.forecaster import Forecaster
from tieline.market.planning.in_real_time import within_plan
from tieline.market.planning.planner import LEAST_SAVING, Planner
from tieline.market.pool.inputs import MarketInputs
from tieline.market.program.mip import MipSolver
from tieline.market.real_time.last_resort import penalty_cost
from tieline.market.real_time.orders import Orders
from tieline.market.real_time.revealed import Revealed
from tieline.market.result import MarketResult
from tieline.market.settlement.ledger import Costs, Ledger
from tieline.world.coarse_plan import energy_value_of
from tieline.world.planning import couples_hours, fleet_of, initial_status

if TYPE_CHECKING:
    from tieline.agents.model.market_model import MarketModel


class Iso(Participant):
    """The independent system operator (ISO). It plans ahead, clears each hour under one rule, and keeps the ledger.

    It owns the UPFCs and links, and is the other party to every payment. Its cash is the congestion rent and usage
    charges less what relief, losses and make-whole payments cost. Its profit is that less the `cost` of the links.
    """

    kind = "iso"
    _paid_for = ("energy", "relief", "losses", "usage", "uplift", "pass_through")

    def __init__(self, model: "MarketModel", name: str = "ISO") -> None:
        super().__init__(model, name)
        system, rules = model._system, model._rule.market
        self._clearing = model._rule.clearing()
        self._ledger = Ledger(system.resources, pass_through=rules.pass_through, quadratic=system.quadratic)
        self._pool = Recent(partial(system.pool, zoning=model._zoning))  # by the branches that are out
        self._published = Published(system.network.bus_count)
        self._day_ahead = self._new_day_ahead() if couples_hours(system) else None
        self._nothing = np.zeros(system.steps.by_asset.count)

    @property
    def prices(self) -> "pd.Series[float]":
        """By bus: the price of energy in the last hour."""
        return pd.Series(self._last("bus_price"), self.model._system.network.bus_ids, copy=True, name="price")

    @property
    def flows_mw(self) -> "pd.Series[float]":
        """By branch: the flow at its from end in the last hour."""
        return pd.Series(self._last("flow_mw"), self.model._system.network.branch_ids, copy=True, name="flow_mw")

    def _clear(self, inputs: MarketInputs, delivery_share: Floats) -> tuple[MarketInputs, MarketResult]:
        """The hour itself, and real time after it. Also returns the inputs within what units can physically do.

        The hour keeps the plan within reach, unless leaving it spares penalties that the plan did not foresee.
        """
        if self._day_ahead is None:
            return inputs, self._clearing.run(inputs, delivery_share)
        planned, physical = self._day_ahead.bounded(inputs)
        orders, expected = self._give_orders(planned, physical)
        delivered_mw = self._clearing.deliver(orders.schedule, orders.scheduled.bids, delivery_share)
        if delivered_mw is None:  # no DRR was called, so the hour ends as expected
            return physical, expected
        return physical, self._follow_delivery(orders, delivered_mw, physical, self._foreseen(physical, expected))

    def _order(self, inputs: MarketInputs, delivery_share: Floats) -> tuple[MarketInputs, Orders, float]:
        """The hour's market on forecasts. Also returns the inputs as `_clear` does, and the penalties it expects."""
        if self._day_ahead is None:
            physical, orders, foreseen = inputs, self._clearing.order(inputs), 0.0
        else:
            planned, physical = self._day_ahead.bounded(inputs)
            orders, expected = self._give_orders(planned, physical)
            foreseen = self._foreseen(physical, expected)
        return physical, self._clearing.after_early_delivery(orders, delivery_share), foreseen

    def _meet_the_hour(
        self, orders: Orders, revealed: Revealed, delivery_share: Floats, foreseen: float
    ) -> tuple[Revealed, MarketResult]:
        """Real time. Also returns what was revealed, within what the units that are on can physically do."""
        if self._day_ahead is None:
            return revealed, self._clearing.settle_twice(orders, revealed, delivery_share)
        planned, physical = within_plan(self._day_ahead, orders, revealed, self._clearing.rules)
        mechanism_states = self._mechanism_states()
        result = self._clearing.settle_twice(orders, planned, delivery_share)
        penalties = _penalty_cost(physical.inputs, result)
        if penalties > foreseen + LEAST_SAVING:
            clearing = self.model._rule.clearing(mechanism_states)
            with suppress(SolverError, PowerFlowError):
                unplanned = clearing.settle_twice(orders, physical, delivery_share)
                if _penalty_cost(physical.inputs, unplanned) < penalties - LEAST_SAVING:
                    self._clearing, result = clearing, unplanned
        return physical, result

    def _foreseen(self, physical: MarketInputs, expected: MarketResult) -> float:
        assert self._day_ahead is not None
        return max(self._day_ahead.plan.penalty_cost[0], _penalty_cost(physical, expected))

    def _give_orders(self, planned: MarketInputs, physical: MarketInputs) -> tuple[Orders, MarketResult]:
        """The orders, and how the hour would end if all came as expected. Nothing later may decide between them."""
        assert self._day_ahead is not None
        mechanism_states = self._mechanism_states()
        orders = self._clearing.order(planned)
        expected = self._clearing.expect(orders)
        penalties = _penalty_cost(physical, expected)
        if penalties > self._day_ahead.plan.penalty_cost[0] + LEAST_SAVING:
            clearing = self.model._rule.clearing(mechanism_states)
            with suppress(SolverError, PowerFlowError):
                unplanned_orders = clearing.order(physical)
                unplanned = clearing.expect(unplanned_orders)
                if _penalty_cost(physical, unplanned) < penalties - LEAST_SAVING:
                    self._clearing = clearing  # its mechanisms remember these orders, and not the first
                    return unplanned_orders, unplanned
        return orders, expected

    def _follow_delivery(
        self, orders: Orders, delivered_mw: Floats, physical: MarketInputs, foreseen: float
    ) -> MarketResult:
        """The orders stand. Only the moves that follow the delivery may leave the plan."""
        result = self._clearing.finish(orders, delivered_mw)
        penalties = _penalty_cost(physical, result)
        if penalties > foreseen + LEAST_SAVING:
            with suppress(SolverError, PowerFlowError):
                unplanned = self._clearing.finish(orders, delivered_mw, wider=physical)
                if _penalty_cost(physical, unplanned) < penalties - LEAST_SAVING:
                    return unplanned
        return result

    def _settle(
        self, inputs: MarketInputs, result: MarketResult, true_cost: Floats, revealed: Revealed | None
    ) -> tuple[Costs, CommitmentCosts | None]:
        """Publish the prices. Returns the costs and make-whole payments that the ledger needs."""
        system, truth, nothing = self.model._system, (revealed.inputs if revealed else inputs).truth, self._nothing
        self._published.post(result)
        fixed = system.no_load_cost if system.exact else nothing
        costs = Costs(truth.lower_mw, truth.upper_mw, true_cost, fixed, uplift=nothing, uplift_share=nothing)
        commitment = self._day_ahead.close(inputs, result, revealed) if self._day_ahead else None
        if commitment:
            fixed, uplift = (np.append(one, nothing[len(one) :]) for one in (commitment.fixed_cost, commitment.uplift))
            costs = costs._replace(fixed=fixed, uplift=uplift, uplift_share=commitment.uplift_share)
        return costs, commitment

    def _restart_solvers(self) -> None:
        """Forget all that a checkpoint does not hold."""
        self._clearing = self.model._rule.clearing(self._mechanism_states())
        self._pool.clear()
        if self._day_ahead:
            self._day_ahead.forget()

    def _mechanism_states(self) -> list[State]:
        return [capture(mechanism) for mechanism in self._clearing.mechanisms]

    def _new_day_ahead(self) -> DayAhead:
        model, mechanisms = self.model, self._clearing.mechanisms
        system, rules = model._system, model._rule.market
        fleet, commitment = fleet_of(system), system.conditions.commitment
        nodal, sets_upfcs = any(one.every_hour for one in mechanisms), any(one.sets_upfcs for one in mechanisms)
        ahead, zonal = not rules.relieves_late, rules.pool != "single"
        nodal, sets_upfcs = nodal and ahead, sets_upfcs and ahead
        solver = MipSolver(system.conditions.pyomo_solver, commitment.mip_gap)
        return DayAhead(
            Forecaster(fleet, rules, nodal, sets_upfcs, model._draws.world.forecast, self._pool),
            Planner(fleet, solver, commitment.reserve, nodal=nodal, zonal=zonal, for_relief=ahead),
            Horizon(model.hours, commitment.look_ahead_hours, energy_value_of(system, model.hours)),
            initial_status(system),
        )


def _penalty_cost(inputs: MarketInputs, result: MarketResult) -> float:
    return penalty_cost(inputs.pool.market, inputs.truth, result.settlement.final_mw, result.settlement.overload_mw)


class Published:
    """What the last solved hour made public."""

    def __init__(self, bus_count: int) -> None:
        self.congested = False
        self.price = self.relief_price = self.unknown = np.full(bus_count, np.nan)

    def post(self, result: MarketResult) -> None:
        self.congested, self.price = result.scheduled.flow.overloaded, result.prices.price
        self.relief_price = self.unknown if result.relief_price is None else result.relief_price
