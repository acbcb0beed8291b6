"""Which programs make a plan under a rule.

A nodal rule plans on the network, at the offers. Under a pool rule the market plans by the pool's areas alone. If that
would overload the grid, the operator plans again on the network, at true costs.
"""

from dataclasses import dataclass, replace

import numpy as np

from tieline.common.arrays import TOLERANCE_MW, Bools, Floats
from tieline.market.fleet import Fleet
from tieline.market.planning.commitment import CommitmentProgram
from tieline.market.planning.dispatch import DispatchProgram, Plan
from tieline.market.planning.forecast import Energy, Forecast
from tieline.market.program.mip import MipSolver
from tieline.market.units import Bounds, Status

DAY = 24
# A smaller saving in penalties than this, in money, is not worth a new commitment.
LEAST_SAVING = 1.0
# With more decisions than this, a commitment is reopened only where the relaxed program wants a change.
_MOST_DECISIONS_REOPENED = 200


@dataclass(frozen=True, eq=False)
class PlanInputs:
    forecast: Forecast
    energy: Energy
    before: Status


class Planner:
    """Methods also return, as hours by units, where the operator of a pool departs from the market by true cost."""

    def __init__(
        self, fleet: Fleet, solver: MipSolver, reserve: float, *, nodal: bool, zonal: bool, for_relief: bool
    ) -> None:
        """With `for_relief`, the operator of a pool plans again on the network."""
        self._for_relief = for_relief and not nodal
        self._fleet, self.solver, self._reserve, self._nodal = fleet, solver, reserve, nodal
        # The pool clears first in every hour, so the operator's plan leaves no zone short either.
        self._zonal = zonal and not nodal
        self._programs: dict[bool, DispatchProgram] = {}  # by whether it is on the network

    def forget(self) -> None:
        self._programs.clear()

    def commit(self, now: PlanInputs) -> tuple[Bools, Bools]:
        """Who is on in each hour."""
        if not self._fleet.units.switchable.any():
            return now.forecast.available, np.zeros_like(now.forecast.available)
        market = self._commitment(now, now.forecast, on_network=self._nodal)
        market.solve(self.solver, hours=DAY)
        if not self._for_relief or not (congested := market.dispatch.congested()).any():
            return market.on, np.zeros_like(market.on)
        operator = self._commitment(now, _for_relief(now.forecast, congested, every_hour=True), on_network=True)
        operator.solve(self.solver, market.on, DAY)
        return operator.on, operator.on & ~market.on

    def recommit(self, now: PlanInputs, plan: Plan) -> tuple[Bools, Bools] | None:
        """Another commitment, if one could spare some of the plan's shedding, spill or overloads."""
        forecast = (
            _for_relief(now.forecast, plan.penalty_cost > 0, every_hour=True) if self._for_relief else now.forecast
        )
        program = self._commitment(now, forecast, on_network=self._nodal or self._for_relief)
        program.keep_within_notice(plan.on)
        program.dispatch.solve_relaxed()
        spared = plan.penalty_cost.sum() - program.dispatch.penalty_cost().sum()
        if spared <= LEAST_SAVING:
            return None
        if len(program.decisions) > _MOST_DECISIONS_REOPENED:
            program.keep_where_relaxation_agrees(plan.on)
        # The penalties may be small beside the whole plan's cost, and must not hide in the gap.
        gap = min(self.solver.gap, 0.1 * spared / max(abs(program.dispatch.lp.objective), 1))
        program.solve(replace(self.solver, gap=gap), plan.on)
        return program.on, program.on & ~plan.on & self._for_relief

    def dispatch(self, now: PlanInputs, wanted: Bools) -> tuple[Plan, Bools]:
        """Outputs, storage and prices, with the units on as `wanted` where they can be."""
        forecast, fleet = now.forecast, self._fleet
        on, bounds_mw = forecast.available, (forecast.min_mw, forecast.max_mw)
        if fleet.committing:
            on, bounds_mw = fleet.units.trajectory(wanted, now.before, forecast.limits)
        program = self._dispatched(forecast, now.energy, on, bounds_mw, on_network=self._nodal)
        market = program.plan(on)
        if not self._for_relief or not (congested := program.congested()).any():
            return market, np.zeros_like(on)
        forecast = _for_relief(forecast, congested, every_hour=False)
        plan = self._dispatched(forecast, now.energy, on, bounds_mw, on_network=True).plan(on)
        return plan, plan.output_mw > market.output_mw + TOLERANCE_MW

    def _commitment(self, now: PlanInputs, forecast: Forecast, *, on_network: bool) -> CommitmentProgram:
        by_area = self._zonal or not on_network
        return CommitmentProgram(
            self._fleet, forecast, now.energy, now.before, self._reserve, by_area=by_area, on_network=on_network
        )

    def _dispatched(
        self, forecast: Forecast, energy: Energy, on: Bools, bounds_mw: Bounds, *, on_network: bool
    ) -> DispatchProgram:
        # A program that fails is not kept, since it would have no solution for the hours that become past.
        program = self._programs.pop(on_network, None)
        if program is None or not program.fits(forecast):
            by_area = self._zonal or not on_network
            program = DispatchProgram(self._fleet, forecast.pools, by_area=by_area, on_network=on_network)
        program.load(forecast, energy, bounds_mw, on)
        program.solve(self.solver.gap)
        self._programs[on_network] = program
        return program


def _for_relief(forecast: Forecast, congested: Bools, *, every_hour: bool) -> Forecast:
    """Relief goes by true costs and may undo a contract. In the other hours the pool's offers set the dispatch."""
    price: Floats = np.where(congested[:, None] | every_hour, forecast.true_price, forecast.price)
    return forecast._replace(price=price, sold_mw=forecast.sold_mw * ~congested[:, None])
