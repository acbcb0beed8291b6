"""`hindsight_cost`: the least social cost of many hours together, with everything in them known beforehand.

A long run is cut into windows. Each later window may begin with its units in any state, and may buy stored energy at
the price at which the one before sold it. So the windows' costs sum to a lower bound on that of the whole run.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from tieline.common.arrays import TOLERANCE_MW, Bools, Floats
from tieline.common.checkpoint import State, capture, restore
from tieline.common.errors import SolverError
from tieline.common.recent import Recent
from tieline.market.period import Period
from tieline.market.planning.commitment import CommitmentProgram
from tieline.market.planning.dispatch import DispatchProgram
from tieline.market.planning.forecast import Energy, Forecast
from tieline.market.pool.merit_order import Pool
from tieline.market.program.mip import MipSolver
from tieline.market.steps import Kind
from tieline.market.units import Status
from tieline.world.coarse_plan import energy_value_of
from tieline.world.ideal import reduction_rows
from tieline.world.planning import fleet_of, initial_status
from tieline.world.streams import Streams
from tieline.world.system import System
from tieline.world.world import World

_MOST_WINDOW_DAYS, _WINDOW_COLUMNS = 28, 60_000
# With more decisions than this in a window, units may be partly on. That is quick, and still a bound.
_MOST_DECISIONS = 600


def hindsight_costs(
    system: System,
    replication: int,
    hours: range,
    run_hours: range,
    warm_up_hours: int,
    kept: list[State] | None,
    usable: Bools,
    *,
    drrs_for_relief_only: bool = False,
) -> tuple[Floats, list[State]]:
    """For each hour of a block, the social cost and the worth of the stored energy used.

    `kept` is the state that the previous block returned.
    """
    hindsight = _Hindsight(system, replication, run_hours, warm_up_hours)
    for holder, saved in zip((hindsight, hindsight.world), kept or (), strict=False):
        restore(holder, saved)

    def offered(period: Period) -> Period:
        period = period.using(usable)
        return _without_uncongested_drrs(system, period) if drrs_for_relief_only else period

    return hindsight.take(hours, offered), [capture(hindsight), capture(hindsight.world)]


class _Hindsight:
    transient = ("world", "_system", "_run_hours", "_cuts")

    def __init__(self, system: System, replication: int, run_hours: range, warm_up_hours: int) -> None:
        self.world, self._system = World(system, Streams(system.conditions.seed, replication)), system
        fleet, self._run_hours = fleet_of(system), run_hours
        width = len(fleet.steps) + fleet.steps.bus_count + 3 * len(fleet.units) * fleet.committing
        window_hours = 24 * int(np.clip(_WINDOW_COLUMNS // width // 24, 1, _MOST_WINDOW_DAYS))
        # A cut where the warm-up ends makes it a bound on the hours that are compared, too.
        self._cuts = [*run_hours[:warm_up_hours:window_hours], *run_hours[warm_up_hours::window_hours], run_hours.stop]
        self._solved = np.empty((0, 2))  # the hours that are solved and not yet taken
        self._stored_mwh = energy_value_of(system, run_hours).initial_mwh

    def take(self, hours: range, offered: Callable[[Period], Period]) -> Floats:
        while (first := hours.start + len(self._solved)) < hours.stop:
            period = self.world.draw(range(first, self._cuts[self._cuts.index(first) + 1]))
            try:
                solved = self._solve(offered(period).without_support(self._system.resources))
            except SolverError:
                solved = np.full((len(period.hours), 2), np.nan)
            self._solved = np.vstack([self._solved, solved])
        taken, self._solved = np.split(self._solved, [len(hours)])
        return taken

    def _solve(self, period: Period) -> Floats:
        """For each hour, the social cost and the worth of the stored energy that it used up."""
        system, fleet = self._system, fleet_of(self._system)
        steps, value = fleet.steps, energy_value_of(system, self._run_hours)
        opens = period.hours.start == self._run_hours.start
        first, end = period.hours.start, period.hours.stop
        energy = Energy(
            stored_mwh=self._stored_mwh if opens else None,
            end=value.for_hindsight(end),
            start_value=value.value[value.row(first)],
            start_mwh=value.level_mwh[value.row(first)],
        )
        forecast = self._forecast(period)
        before = initial_status(system) if opens else Status.unknown(len(fleet.units))
        program, cost = self._optimum(forecast, energy, before, None)
        # Few runs shed where a DRR acts, so the rows against that are added only when they are needed.
        rows = reduction_rows(steps)
        if rows is not None and ((program.schedule_mw - np.maximum(period.lower_mw, 0)) @ rows.T > TOLERANCE_MW).any():
            program, cost = self._optimum(forecast, energy, before, rows)

        wanted_mw = period.lower_mw * steps.are(Kind.LOAD, Kind.DEMAND_BID)
        cost += (period.true_cost * (program.schedule_mw - wanted_mw)).sum(axis=1) + program.grid.penalty()
        stored_mwh = program.lp.x[program.stored]
        worth = value.worth(stored_mwh, np.arange(first, end + 1))
        inherited = value.worth(self._stored_mwh, first)
        cost[0] += worth[0] - inherited
        worth[0], self._stored_mwh = inherited, stored_mwh[-1]
        return np.column_stack([cost, -np.diff(worth)])

    def _optimum(
        self, forecast: Forecast, energy: Energy, before: Status, reductions: sparse.csr_array | None
    ) -> tuple[DispatchProgram, Floats]:
        """The solved program, and by hour the cost of commitment, less what the search has not proved."""
        fleet, hours, commitment = fleet_of(self._system), len(forecast.pools), None
        if fleet.committing:
            commitment = CommitmentProgram(fleet, forecast, energy, before, 0.0, by_area=False, on_network=True)
            program = commitment.dispatch
        else:
            program = DispatchProgram(fleet, forecast.pools, by_area=False, on_network=True)
            program.load(forecast, energy, (forecast.min_mw, forecast.max_mw), None)
        if reductions is not None:
            program.lp.rows((reductions, program.mw), upper=np.maximum(forecast.lower_mw, 0) @ reductions.T)
        if commitment is None or len(commitment.decisions) > _MOST_DECISIONS:
            program.solve_relaxed()
            return program, commitment.fixed_cost() if commitment else np.zeros(hours)
        bound = commitment.solve(MipSolver("highs", self._system.conditions.commitment.mip_gap / 5))
        return program, commitment.fixed_cost() + min(bound - program.lp.objective, 0) / hours

    def _forecast(self, period: Period) -> Forecast:
        fleet, pool = fleet_of(self._system), Recent(self._system.pool, size=len(period.hours))
        upper_mw, price, limits = period.upper_mw.copy(), np.array(period.price), fleet.limits(period)
        upper_mw[:, fleet.steps.drrs] *= period.drr_fraction
        pools = [period.pool(at, pool) for at in range(len(period.hours))]
        sold_mw, inflow_mw = np.zeros(limits.max_mw.shape), fleet.stores.inflow_in(period.hours)
        return Forecast(pools, *limits, period.lower_mw, upper_mw, price, upper_mw, price, sold_mw, inflow_mw)


def _without_uncongested_drrs(system: System, period: Period) -> Period:
    pools = Recent(system.pool)
    congested = [congests_honestly(system, period, at, period.pool(at, pools)) for at in range(len(period.hours))]
    return replace(period, drr_fraction=period.drr_fraction * np.array(congested)[:, None])


def congests_honestly(system: System, period: Period, at: int, pool: Pool) -> bool:
    """Whether a pool of honest bids, without the stores, would overload the grid in this hour."""
    trading = ~system.steps.are(Kind.STORAGE)
    bids = system.bids(period.lower_mw[at] * trading, period.upper_mw[at] * trading, period.price[at])
    return pool.market.flow(pool.clear(bids, period.contract_mw[at]).schedule_mw).overloaded
