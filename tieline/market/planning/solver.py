"""One Pyomo model, solved again and again as rows are added to it."""

import math
from typing import Any

import highspy
import pyomo.environ as pyo

from tieline.errors import SolverError

# Solvers have no common name for the relative gap. One that is not listed stops at its own default.
_GAP_OPTIONS = {
    "highs": "mip_rel_gap",
    "gurobi": "MIPGap",
    "cplex": "mip_tolerances_mipgap",
    "cbc": "ratioGap",
    "glpk": "mipgap",
    "scip": "limits/gap",
}


class MipSolver:
    def __init__(self, model: Any, name: str, gap: float) -> None:
        self._model, self._name, self._solver = model, name, pyo.SolverFactory(name)
        if not self._solver.available(exception_flag=False):
            raise SolverError(f"Pyomo cannot find the solver '{name}'")
        self._options: dict[str, Any] = {option: gap for family, option in _GAP_OPTIONS.items() if family in name}
        if "highs" in name:
            # HiGHS refuses a count of threads other than the one that its scheduler started with.
            highspy.Highs.resetGlobalScheduler(True)
            self._options |= {"threads": 1, "output_flag": False}

    def solve(self) -> float:
        """Load the answer into the model, and return the proven lower bound on its cost."""
        results = self._solver.solve(self._model, load_solutions=False, options=self._options)
        ending = results.solver.termination_condition
        if ending != pyo.TerminationCondition.optimal:
            raise SolverError(f"{self._name} stopped the commitment with the status '{ending}'")
        self._model.solutions.load_from(results)
        bound = results.problem.lower_bound
        return -math.inf if bound is None else float(bound)
