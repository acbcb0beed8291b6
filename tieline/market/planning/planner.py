"""Which programs make a plan under a rule.

A nodal rule plans on the network, at the offers. Under a pool rule the market plans by the pool's areas alone. If that
would overload the grid, the operator plans again on the network, at true costs.
"""

from dataclasses import dataclass, replace

import numpy as np

from tieline.arrays import TOLERANCE_MW, Bools, Floats
from tieline.market.planning.commitment import CommitmentProgram
from tieline.market.planning.dispatch import DispatchProgram, Plan
from tieline.market.planning.mip import MipSolver
from tieline.market.planning.outlook import Energy, Fleet, Outlook
from tieline.market.planning.units import Bounds, Status

# Sparing less harm than this, in money, is not worth a new commitment.
WORTH_MENDING = 1.0
# With more decisions than this, a commitment is mended only where the relaxed program wants a change.
_MOST_DECISIONS_REOPENED = 200


@dataclass(frozen=True, eq=False)
class Situation:
    outlook: Outlook
    energy: Energy
    before: Status


class Planner:
    """Methods that may overrule the market also return where they did, as a table of hours by units."""

    def __init__(self, fleet: Fleet, solver: MipSolver, reserve: float, *, nodal: bool, zonal: bool) -> None:
        self._fleet, self._solver, self._reserve, self._nodal = fleet, solver, reserve, nodal
        # The pool clears first in every hour, so the operator's plan leaves no zone short either.
        self._zonal = zonal and not nodal
        self._programs: dict[bool, DispatchProgram] = {}  # by whether it is on the network

    def forget(self) -> None:
        self._programs.clear()

    def commit(self, now: Situation) -> tuple[Bools, Bools]:
        """Who is on in each hour."""
        if not self._fleet.units.switchable.any():
            return now.outlook.able, np.zeros_like(now.outlook.able)
        market = self._commitment(now, now.outlook, on_network=self._nodal)
        market.solve(self._solver)
        if self._nodal or not (congested := market.dispatch.congested()).any():
            return market.on, np.zeros_like(market.on)
        operator = self._commitment(now, _for_relief(now.outlook, congested, every_hour=True), on_network=True)
        operator.solve(self._solver, market.on)
        return operator.on, operator.on & ~market.on

    def mend(self, now: Situation, plan: Plan) -> tuple[Bools, Bools] | None:
        """Another commitment, if one could spare some of the plan's shedding, spill or overloads."""
        outlook = now.outlook if self._nodal else _for_relief(now.outlook, plan.harm > 0, every_hour=True)
        program = self._commitment(now, outlook, on_network=True)
        program.dispatch.solve_relaxed()
        spared = plan.harm.sum() - program.dispatch.harm().sum()
        if spared <= WORTH_MENDING:
            return None
        if len(program.decisions) > _MOST_DECISIONS_REOPENED:
            program.keep_where_relaxation_agrees(plan.on)
        # The harm may be small beside the whole plan's cost, and must not hide in the gap.
        gap = min(self._solver.gap, 0.1 * spared / max(abs(program.dispatch.lp.objective), 1))
        program.solve(replace(self._solver, gap=gap), plan.on)
        return program.on, program.on & ~plan.on & (not self._nodal)

    def dispatch(self, now: Situation, wanted: Bools) -> tuple[Plan, Bools]:
        """Outputs, storage and prices, with the units on as `wanted` where they can be."""
        outlook, fleet = now.outlook, self._fleet
        on, bounds_mw = outlook.able, (outlook.min_mw, outlook.max_mw)
        if fleet.committing:
            on, bounds_mw = fleet.units.course(wanted, now.before, outlook.room)
        program = self._dispatched(outlook, now.energy, on, bounds_mw, on_network=self._nodal)
        market = program.plan(on)
        if self._nodal or not (congested := program.congested()).any():
            return market, np.zeros_like(on)
        outlook = _for_relief(outlook, congested, every_hour=False)
        plan = self._dispatched(outlook, now.energy, on, bounds_mw, on_network=True).plan(on)
        return plan, plan.output_mw > market.output_mw + TOLERANCE_MW

    def _commitment(self, now: Situation, outlook: Outlook, *, on_network: bool) -> CommitmentProgram:
        by_area = self._zonal or not on_network
        return CommitmentProgram(
            self._fleet, outlook, now.energy, now.before, self._reserve, by_area=by_area, on_network=on_network
        )

    def _dispatched(
        self, outlook: Outlook, energy: Energy, on: Bools, bounds_mw: Bounds, *, on_network: bool
    ) -> DispatchProgram:
        # A program that fails is not kept, since it would have no solution for the hours that become past.
        program = self._programs.pop(on_network, None)
        if program is None or not program.fits(outlook):
            by_area = self._zonal or not on_network
            program = DispatchProgram(self._fleet, outlook.pools, by_area=by_area, on_network=on_network)
        program.load(outlook, energy, bounds_mw, on)
        program.solve(self._solver.gap)
        self._programs[on_network] = program
        return program


def _for_relief(outlook: Outlook, congested: Bools, *, every_hour: bool) -> Outlook:
    """Relief goes by true costs and may undo a contract. In the other hours the pool's offers set the dispatch."""
    price: Floats = np.where(congested[:, None] | every_hour, outlook.true_price, outlook.price)
    return outlook._replace(price=price, sold_mw=outlook.sold_mw * ~congested[:, None])
