"""Unit commitment: which generators are on in each hour. It adds whole numbers to the program of `dispatch.py`.

    minimise    the cost of the dispatch + start-up costs + no-load costs + the price of reserve not held
    subject to  each step lies between its least and its most times `on`
                on[t] - on[t - 1] = start[t] - stop[t]
                starts in the last min_up_hours <= on,   stops in the last min_down_hours <= 1 - on
                output moves by at most its ramps, and is at most `first_mw` at a start and `last_mw` before a stop
                each island holds its reserve

An outage stops a unit at once, whatever its output and its minimum up time.
"""

import math
from dataclasses import replace

import numpy as np

from tieline.common.arrays import TOLERANCE_MW, Bools, Floats, Ints
from tieline.common.errors import SolverError
from tieline.market.fleet import Fleet
from tieline.market.planning.dispatch import DispatchProgram
from tieline.market.planning.forecast import Energy, Forecast
from tieline.market.planning.reserve import add_reserve
from tieline.market.program.mip import HEURISTICS, SLOW_TO_START, MipSolver
from tieline.market.steps import Kind
from tieline.market.units import Status, UnitLimits

_MANY_DECISIONS = 1000
_GAPS_IN_LOOK_AHEAD = 4  # those hours are planned again tomorrow
_GAPS_FROM_BEST = 1.4  # a commitment this near to the relaxation's cost mostly needs only a proof


class CommitmentProgram:
    """`reserve` is a share of each island's firm demand."""

    def __init__(
        self,
        fleet: Fleet,
        forecast: Forecast,
        energy: Energy,
        before: Status,
        reserve: float,
        *,
        by_area: bool,
        on_network: bool,
    ) -> None:
        self._fleet, self._units = fleet, fleet.units
        self.dispatch = DispatchProgram(fleet, forecast.pools, by_area=by_area, on_network=on_network)
        self._lp, self._mw = self.dispatch.lp, self.dispatch.mw
        limits = self._offered(forecast, before)
        # `limits` says what the generators offer, so their steps' own upper bounds are lifted.
        unbounded = forecast._replace(upper_mw=np.where(fleet.steps.are(Kind.GENERATOR), np.inf, forecast.upper_mw))
        least_mw = np.where(self._units.switchable, 0.0, limits.min_mw * limits.available)
        self.dispatch.load(unbounded, energy, (least_mw, limits.max_mw * limits.available), None)
        self._switching(limits.available, before)
        self._outputs(limits)
        self._ramps(forecast.limits, limits)
        add_reserve(self.dispatch, self._on, forecast, limits, reserve)

    @property
    def on(self) -> Bools:
        return self._lp.x[self._on] > 0.5

    @property
    def decisions(self) -> Ints:
        return np.asarray(self._on[self._lp.lower[self._on] < self._lp.upper[self._on]])

    def fixed_cost(self) -> Floats:
        """By hour: of starts and of being on."""
        lp = self._lp
        return np.asarray(sum((lp.cost[one] * lp.x[one]).sum(axis=1) for one in (self._on, self._start)))

    def solve(self, solver: MipSolver, guess: Bools | None = None, hours: int | None = None) -> float:
        """Find the cheapest commitment within the solver's gap, and return the proven lower bound on its cost.

        A large program is first solved with units partly on after so many `hours`, since those only look ahead.
        Its relaxation leaves few decisions open, and settling those alone is often within the gap already.
        """
        is_large = len(self.decisions) > _MANY_DECISIONS and solver.gap > 0
        if self.dispatch.grid.on_network or is_large:
            self.dispatch.solve_relaxed()
        if not is_large:
            return self._search(solver, guess, self._on)
        solver, whole = replace(solver, without=SLOW_TO_START), self._on[:hours]
        bound, excess = self._lp.objective, self._search_near_relaxation(solver, guess, whole)
        if excess > _GAPS_FROM_BEST * solver.gap:
            bound = self._search(solver, guess, whole)
        elif excess > solver.gap:
            bound = self._search(replace(solver, without=SLOW_TO_START + HEURISTICS), self.on, whole)
        if len(whole) < len(self._on):
            self._fix(whole, self.on[:hours])
            self.dispatch.solve_relaxed()
            gap = _GAPS_IN_LOOK_AHEAD * solver.gap
            if self._search_near_relaxation(solver, guess, self._on) > gap:
                self._search(replace(solver, gap=gap), None, self._on)
        return bound

    def _search_near_relaxation(self, solver: MipSolver, guess: Bools | None, whole: Ints) -> float:
        """Settle only what the relaxation leaves open. Returns the share by which that costs more than it."""
        lp = self._lp
        relaxed_cost, bounds = lp.objective, (lp.lower[whole], lp.upper[whole])
        self.keep_where_relaxation_agrees((self.on if guess is None else guess)[: len(whole)])
        try:
            self._search(replace(solver, gap=solver.gap / 3), guess, whole)
        except SolverError:  # what was fixed leaves no commitment
            return math.inf
        finally:
            lp.lower[whole], lp.upper[whole] = bounds
        return (lp.objective - relaxed_cost) / max(abs(lp.objective), 1)

    def _search(self, solver: MipSolver, guess: Bools | None, on: Ints) -> float:
        """With the columns `on` whole, which are those of the first hours."""
        lp, dispatch = self._lp, self.dispatch
        decisions = on[lp.lower[on] < lp.upper[on]]
        while True:
            start = None if guess is None else (on, np.clip(guess[: len(on)], lp.lower[on], lp.upper[on]))
            whole = np.append(decisions, dispatch.directions)
            bound = solver.solve(lp, whole, start)
            guess = self.on
            if dispatch.note_simultaneous_charging():
                continue
            if not dispatch.grid.watch():
                return bound
            # The bound holds with more rows too, so the same units may well do once they are dispatched again.
            lp.lower[whole] = lp.upper[whole] = np.round(lp.x[whole])
            dispatch.solve_relaxed()
            lp.lower[whole], lp.upper[whole] = 0, 1
            if lp.objective - bound <= solver.gap * abs(lp.objective) and not dispatch.note_simultaneous_charging():
                return bound

    def keep_within_notice(self, on: Bools) -> None:
        """Each unit stays as in `on` until its `start_hours` have passed."""
        lp, final = self._lp, np.arange(len(on))[:, None] < self._units.notice_hours
        columns = self._on[final]
        lp.lower[columns] = lp.upper[columns] = np.clip(on[final], lp.lower[columns], lp.upper[columns])

    def keep_where_relaxation_agrees(self, on: Bools) -> None:
        """After `dispatch.solve_relaxed`: leave open only the decisions in which it departs from `on`."""
        columns = self._on[: len(on)]
        agreed = np.abs(self._lp.x[columns] - on) < 1e-6
        self._fix(columns[agreed], on[agreed])

    def _fix(self, columns: Ints, on: Bools) -> None:
        self._lp.lower[columns] = self._lp.upper[columns] = on

    def _offered(self, forecast: Forecast, before: Status) -> UnitLimits:
        """A unit that is on gives its minimum, and ramps down no faster, whatever it offers."""
        units, limits = self._units, forecast.limits
        offered_mw = self._fleet.unit_mw(forecast.upper_mw)
        # One that is off is not started on less than its minimum.
        available = limits.available & ((offered_mw >= limits.min_mw - TOLERANCE_MW) | before.on | ~units.switchable)
        always = np.ones(available.shape, dtype=np.bool_)
        _, (forced_mw, most_mw) = units.trajectory(
            always, before._replace(locked_hours=0 * before.locked_hours), limits
        )
        min_mw, max_mw = limits.min_mw.copy(), limits.max_mw.copy()
        min_mw[0], max_mw[0] = forced_mw[0], most_mw[0]
        return UnitLimits(available, min_mw, np.maximum(np.minimum(max_mw, np.maximum(offered_mw, forced_mw)), min_mw))

    def _switching(self, available: Bools, before: Status) -> None:
        units, lp, hour = self._units, self._lp, np.arange(len(available))[:, None]
        outages = np.cumsum(~available, axis=0)
        locked = (hour < before.locked_hours) & units.switchable
        must, may = (
            available & (~units.switchable | (locked & before.on & (outages == 0))),
            available & ~(locked & ~before.on),
        )
        self._on = on = lp.columns(*available.shape, lower=must, upper=may, cost=units.no_load_cost)
        was_on = lp.columns(1, len(units), lower=before.on, upper=before.on | ~before.known)
        counted = (hour > 0) | before.known
        self._start = start = lp.columns(*available.shape, upper=counted & available, cost=units.start_up_cost)
        self._stop = stop = lp.columns(*available.shape, upper=counted)
        lp.rows((1, on), (-1, np.vstack([was_on, on[:-1]])), (-1, start), (1, stop), lower=0, upper=0)

        up_hours, down_hours = (
            np.where(units.switchable, one, 1) for one in (units.min_up_hours, units.min_down_hours)
        )
        starts, stops = [], []
        for ago in range(min(len(available), max(up_hours.max(initial=1), down_hours.max(initial=1)))):
            then = np.maximum(hour[:, 0] - ago, 0)
            starts.append(((hour >= ago) & (ago < up_hours) & (outages[then] == outages), start[then]))
            stops.append(((hour >= ago) & (ago < down_hours), stop[then]))
        lp.rows((-1, on), *starts, upper=0)
        lp.rows((1, on), *stops, upper=1)

    def _outputs(self, limits: UnitLimits) -> None:
        fleet, lp = self._fleet, self._lp
        unit = fleet.steps.asset[fleet.generating]
        mw, on = self._mw[:, fleet.generating], self._on[:, unit]
        least_mw, most_mw = (fleet.step_mw(one)[:, fleet.generating] for one in (limits.min_mw, limits.max_mw))
        switched = fleet.units.switchable[unit] & limits.available[:, unit]
        fixed = least_mw == most_mw
        lp.rows((1, mw), (-most_mw, on), lower=np.where(fixed, 0, -np.inf), upper=0, where=switched & (most_mw > 0))
        lp.rows((1, mw), (-least_mw, on), lower=0, where=switched & (least_mw > 0) & ~fixed)

    def _ramps(self, physical: UnitLimits, limits: UnitLimits) -> None:
        """Each row also counts the minimum output of a unit that starts or stops, which keeps the relaxation tight."""
        units, lp, output = self._units, self._lp, self._fleet.output
        earlier, later, was_on, on = self._mw[:-1], self._mw[1:], self._on[:-1], self._on[1:]
        start, stop, available = self._start[1:], self._stop[1:], physical.available[1:]
        (was_min_mw, min_mw), (was_max_mw, max_mw) = ((one[:-1], one[1:]) for one in (limits.min_mw, limits.max_mw))
        first_mw = np.minimum(units.first_mw(physical)[1:], max_mw)
        last_mw = np.minimum(units.last_mw(physical)[:-1], was_max_mw)
        lp.rows((output, later), (-max_mw, on), (max_mw - first_mw, start), upper=0, where=first_mw < max_mw)
        slowing = available & (last_mw < was_max_mw)
        lp.rows((output, earlier), (-was_max_mw, was_on), (was_max_mw - last_mw, stop), upper=0, where=slowing)

        rise_mw, fall_mw = units.ramps_mw(physical)
        rising, falling = available & (rise_mw < max_mw - was_min_mw), available & (fall_mw < was_max_mw - min_mw)
        change = (output, later), (-output, earlier)
        lp.rows(*change, (-rise_mw, on), (rise_mw - first_mw, start), (was_min_mw, stop), upper=0, where=rising)
        lp.rows(*change, (fall_mw, on), (-fall_mw - min_mw, start), (last_mw, stop), lower=0, where=falling)
