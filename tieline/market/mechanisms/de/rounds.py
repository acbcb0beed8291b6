"""Solve, recheck with a fresh power flow, and under AC solve again from there."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tieline.common.arrays import TOLERANCE_MW, Floats
from tieline.common.errors import PowerFlowError, SolverError
from tieline.market.market import Flow
from tieline.market.mechanisms.de.local import MW_PER_PU, Local, banded_buses, beyond_band_pu
from tieline.market.mechanisms.de.problem import Curtailment

# Gives the best point it finds, and whether that meets the constraints as it sees them.
Solver = Callable[[Local], tuple[Floats, bool]]

_ROUNDS = 30
_STALLS = 5
_BALANCE_STEPS = 10


@dataclass(frozen=True, eq=False)
class Answer:
    """A point, judged by the experiment's own power flow."""

    problem: Curtailment
    x: Floats
    flow: Flow

    @property
    def cost(self) -> float:
        return float(self.problem.cost(self.x))

    @property
    def beyond_band_pu(self) -> float:
        buses = banded_buses(self.problem, self.flow)
        return float(beyond_band_pu(self.problem, buses, self.flow.ac.voltage_pu)) if self.flow.ac else 0.0

    @property
    def violation(self) -> float:
        flow = self.flow
        parts = flow.excess_mw.sum(), np.abs(flow.surplus_mw).max(), MW_PER_PU * self.beyond_band_pu
        return float(sum(part for part in parts if part > TOLERANCE_MW))

    @property
    def rank(self) -> tuple[float, float]:
        return self.violation, self.cost


def solved(
    problem: Curtailment, solver: Solver, *, step_mw: float = np.inf, cost_error: float = np.inf, least_rounds: int = 1
) -> Answer:
    """The best of the schedule and the rounds' answers, feasibility first.

    Under AC each round may go half as far as the last went. They end at a feasible answer that is within `step_mw`
    of the one before, and whose cost the solver foresaw to within the share `cost_error` of the objective.
    """
    best = last = Answer(problem, np.zeros(len(problem.lower)), problem.hour.flow)
    reach_mw, misses, stalls = np.inf, 0, 0
    for done in range(1, _ROUNDS + 1 if len(best.x) else 0):
        local = Local(problem, last.x, last.flow, reach_mw)
        try:
            x, feasible = solver(local)
            went_mw = float(np.abs(x - last.x).max())
            last = _rechecked(local, x)
        except PowerFlowError:
            reach_mw = went_mw / 2
            continue
        except SolverError:
            # An interior-point solver can stall on one reach and solve the next.
            stalls, reach_mw = stalls + 1, 0.7 * reach_mw
            if np.isinf(reach_mw) or stalls > _STALLS:
                raise
            continue
        best, misses = min(best, last, key=lambda answer: answer.rank), misses + (not feasible)
        error = abs(last.cost - problem.cost(x)) / max(abs(problem.scheduled_cost() + last.cost), 1.0)
        settled = went_mw <= step_mw and error <= cost_error and done >= least_rounds
        if last.flow.ac is None or misses > 1 or (settled and not last.violation):
            break
        reach_mw = max(went_mw / 2, 30 * last.violation) if feasible else np.inf
    return best


def _rechecked(local: Local, x: Floats) -> Answer:
    """The point with its true losses covered."""
    problem, hour = local.problem, local.problem.hour
    whole, near = local.unbounded(), local.flow.ac
    x = whole.repaired(x[None], local.surplus_mw(x[None]))[0][0]
    for _ in range(_BALANCE_STEPS):
        answer = Answer(problem, x, hour.market.flow(problem.schedule_mw(x), hour.reactive, near))
        near = answer.flow.ac
        if near is None or np.abs(answer.flow.surplus_mw).max() < TOLERANCE_MW / 10:
            break
        x = whole.repaired(x[None], answer.flow.surplus_mw[None])[0][0]
    return answer
