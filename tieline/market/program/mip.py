"""Solving a linear program with some of its columns whole: by HiGHS itself, or by any solver that Pyomo drives."""

import math
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np

from tieline.common.arrays import Bools, Ints
from tieline.common.errors import SolverError
from tieline.market.program.linear_program import LinearProgram
from tieline.market.program.pyomo_solver import solve_model

# Solvers have no common name for the relative gap. One that is not listed stops at its own default.
_GAP_OPTIONS = {
    "gurobi": "MIPGap",
    "cplex": "mip_tolerances_mipgap",
    "cbc": "ratioGap",
    "glpk": "mipgap",
    "scip": "limits/gap",
}
# Parts of HiGHS's search. The first cost a large commitment more time than they save.
SLOW_TO_START = ("mip_heuristic_run_feasibility_jump", "mip_find_analytic_centre", "mip_allow_restart")
HEURISTICS = ("mip_heuristic_run_rins", "mip_heuristic_run_rens", "mip_heuristic_run_root_reduced_cost")


@dataclass(frozen=True)
class MipSolver:
    """There is no time limit, so that results do not depend on the machine's speed."""

    name: str
    gap: float
    without: tuple[str, ...] = ()  # parts of HiGHS's search

    def solve(self, program: LinearProgram, whole: Ints, start: tuple[Ints, Bools] | None = None) -> float:
        """Set `program.x`, and return the proven lower bound on its cost. `start` is a guess at some columns."""
        if "highs" in self.name:
            return self._by_highs(program, whole, start)
        return self._by_pyomo(program, whole)

    def _by_highs(self, program: LinearProgram, whole: Ints, start: tuple[Ints, Bools] | None) -> float:
        # HiGHS refuses a count of threads other than the one that its scheduler started with.
        highspy.Highs.resetGlobalScheduler(True)
        highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
        for option, value in (("output_flag", False), ("threads", 1), ("mip_rel_gap", float(self.gap))):
            highs.setOptionValue(option, value)
        for option in self.without:
            highs.setOptionValue(option, False)
        matrix, integrality = program.matrix(), np.zeros(len(program.cost), dtype=np.int32)
        integrality[whole] = 1
        highs.passModel(
            *matrix.shape[::-1], matrix.nnz, int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize),
            program.constant, program.cost, program.lower, program.upper, program.row_lower, program.row_upper,
            matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data, integrality,
        )  # fmt: skip
        if start is not None:
            highs.setSolution(start[0].size, start[0].ravel().astype(np.int32), start[1].ravel().astype(float))
        highs.run()
        if (status := highs.getModelStatus()) != highspy.HighsModelStatus.kOptimal:
            raise SolverError(f"HiGHS stopped the plan with the status '{highs.modelStatusToString(status)}'")
        program.x = np.array(highs.getSolution().col_value)
        return float(highs.getInfo().mip_dual_bound) if len(whole) else program.objective

    def _by_pyomo(self, program: LinearProgram, whole: Ints) -> float:
        import pyomo.environ as pyo

        def finite(lower: Any, upper: Any) -> tuple[float | None, float | None]:
            return lower if lower > -math.inf else None, upper if upper < math.inf else None

        model, matrix = pyo.ConcreteModel(), program.matrix()
        model.x = pyo.Var(range(len(program.cost)), bounds=lambda _, k: finite(program.lower[k], program.upper[k]))
        for column in whole.tolist():
            model.x[column].domain = pyo.Integers
        model.rows = pyo.ConstraintList()
        products = [
            weight * model.x[k] for weight, k in zip(matrix.data.tolist(), matrix.indices.tolist(), strict=True)
        ]
        for row, (first, last) in enumerate(zip(matrix.indptr, matrix.indptr[1:], strict=False)):
            lower, upper = finite(program.row_lower[row], program.row_upper[row])
            if first < last and (lower, upper) != (None, None):
                model.rows.add((lower, pyo.quicksum(products[first:last]), upper))
        costs = (cost * model.x[k] for k, cost in enumerate(program.cost.tolist()) if cost)
        model.cost = pyo.Objective(expr=pyo.quicksum(costs) + program.constant)

        options = {option: self.gap for family, option in _GAP_OPTIONS.items() if family in self.name}
        results = solve_model(self.name, model, options=options)
        ending, endings = results.solver.termination_condition, pyo.TerminationCondition
        # GLPK calls a stop at the gap `feasible`, and nothing else can stop it early.
        if ending not in (endings.optimal, endings.feasible) or not len(results.solution):
            raise SolverError(f"{self.name} stopped the plan with the status '{ending}'")
        results.solver.status = pyo.SolverStatus.ok
        model.solutions.load_from(results)
        # A solver gives no value to a column that is in no row and costs nothing.
        program.x = np.clip([column.value or 0.0 for column in model.x.values()], program.lower, program.upper)
        return program.objective - self.gap * abs(program.objective)
