"""The two optimisers, behind one interface. A row's dual is the cost of raising its bounds by one."""

from typing import Any

import clarabel
import highspy
import numpy as np
from scipy import sparse

from tieline.common.arrays import ROUND_OFF_MW, Floats
from tieline.common.errors import SolverError

Range = tuple[Floats, Floats]


class InfeasibleError(SolverError):
    """The solver proved that no point meets the constraints."""


class Highs:
    """A linear program that stays in HiGHS, so each solve starts from the last basis."""

    def __init__(self) -> None:
        self._highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
        self._highs.setOptionValue("output_flag", False)
        self._highs.setOptionValue("presolve", "off")
        self._highs.setOptionValue("small_matrix_value", 1e-12)
        self._columns = self._rows = np.empty(0, dtype=np.int32)
        # Copies of what HiGHS holds, so that only changes are sent. Callers change their own arrays in place.
        self._cost = np.empty(0)
        self._bounds = np.empty(0), np.empty(0)
        self._added: list[sparse.csr_array] = []

    def __getstate__(self) -> tuple[list[sparse.csr_array], list[list[int]] | None]:
        """With the basis, so that a copy goes on to the same one of several optima."""
        basis = self._highs.getBasis()
        statuses = [list(map(int, part)) for part in (basis.col_status, basis.row_status)]
        return self._added, statuses if basis.valid else None

    def __setstate__(self, state: tuple[list[sparse.csr_array], list[list[int]] | None]) -> None:
        Highs.__init__(self)
        added, statuses = state
        for rows in added:
            self.add_rows(rows)
        if statuses is not None:
            basis = highspy.HighsBasis()
            basis.col_status, basis.row_status = (list(map(highspy.HighsBasisStatus, part)) for part in statuses)
            self._highs.setBasis(basis)

    def add_rows(self, rows: sparse.csr_array) -> None:
        """Columns beyond those so far are added too."""
        self._added.append(rows)
        count, width = rows.shape
        fresh = np.zeros(width - len(self._columns))
        self._highs.addVars(len(fresh), fresh, fresh)
        starts, indices = rows.indptr.astype(np.int32), rows.indices.astype(np.int32)
        _check(self._highs.addRows(count, np.zeros(count), np.zeros(count), rows.nnz, starts, indices, rows.data))
        self._columns = np.arange(width, dtype=np.int32)
        self._rows = np.arange(len(self._rows) + count, dtype=np.int32)
        self._cost = np.concatenate([self._cost, fresh])
        self._bounds = np.append(self._bounds[0], fresh), np.append(self._bounds[1], fresh)

    def forget(self) -> None:
        self._highs.clearSolver()

    def solve(self, columns: Range, rows: Range, cost: Floats, quadratic: Floats | None) -> tuple[Floats, Floats]:
        highs = self._highs
        lower, upper = columns
        changed = self._columns[(lower != self._bounds[0]) | (upper != self._bounds[1])]
        _check(highs.changeColsBounds(len(changed), changed, lower.take(changed), upper.take(changed)))
        self._bounds = lower.copy(), upper.copy()
        _check(highs.changeRowsBounds(len(self._rows), self._rows, *rows))
        if (cost != self._cost).any():
            _check(highs.changeColsCost(len(self._columns), self._columns, cost))
            self._cost = cost.copy()
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            # A stale basis can be the cause, so only a cold solve has the last word.
            self.forget()
            highs.run()
            self._try_other_methods()
            status = highs.getModelStatus()
            if status == highspy.HighsModelStatus.kInfeasible:
                raise InfeasibleError("the program is infeasible")
            if status != highspy.HighsModelStatus.kOptimal:
                raise SolverError(f"HiGHS stopped with the status '{highs.modelStatusToString(status)}'")
        solution = highs.getSolution()
        x = np.fromiter(solution.col_value, np.float64, len(self._columns))  # quicker than np.array
        return x, np.array(solution.row_dual)

    def _try_other_methods(self) -> None:
        """The simplex method can stall within dust of the optimum where costs span many orders of magnitude."""
        for option, other, usual in (("simplex_scale_strategy", 0, 2), ("solver", "ipm", "choose")):
            if self._highs.getModelStatus() == highspy.HighsModelStatus.kUnknown:
                self.forget()
                self._highs.setOptionValue(option, other)
                self._highs.run()
                self._highs.setOptionValue(option, usual)


def _check(status: highspy.HighsStatus) -> None:
    # After a refusal HiGHS would solve the last program again, and call it optimal.
    if status == highspy.HighsStatus.kError:
        raise SolverError("HiGHS refused the program's numbers")


class Clarabel:
    """A convex quadratic program, solved afresh each time. HiGHS's own QP solver stalls on many standard cases."""

    def __init__(self) -> None:
        self._matrix: Any = sparse.csr_array((0, 0))

    def add_rows(self, rows: sparse.csr_array) -> None:
        self._matrix.resize((self._matrix.shape[0], rows.shape[1]))
        self._matrix = sparse.csr_array(sparse.vstack([self._matrix, rows]))

    def solve(self, columns: Range, rows: Range, cost: Floats, quadratic: Floats | None) -> tuple[Floats, Floats]:
        assert quadratic is not None
        count, width = self._matrix.shape
        # Each row gets a variable of its own, so that a dense row is written once and not once per bound.
        lower, upper = np.concatenate([columns[0], rows[0]]), np.concatenate([columns[1], rows[1]])
        matrix = sparse.csc_array(sparse.hstack([self._matrix, -sparse.eye_array(count)]))
        free = np.flatnonzero(lower < upper)
        x = np.where(lower < upper, 0.0, lower)
        low, high = np.isfinite(lower[free]), np.isfinite(upper[free])
        pick = sparse.eye_array(len(free), format="csr")

        found = _interior_point(
            sparse.diags_array(2 * np.pad(quadratic, (0, count))[free], format="csc"),
            np.pad(cost, (0, count))[free],
            sparse.csc_array(sparse.vstack([matrix[:, free], -pick[low], pick[high]])),
            np.concatenate([-(matrix @ x), -lower[free][low], upper[free][high]]),
            [clarabel.ZeroConeT(count), clarabel.NonnegativeConeT(int(low.sum() + high.sum()))],
        )
        x[free] = found.x
        # An interior point never quite reaches a bound.
        x = np.where(x < lower + ROUND_OFF_MW, lower, np.where(x > upper - ROUND_OFF_MW, upper, x))
        return x[:width], -np.array(found.z[:count])


def _interior_point(*problem: Any) -> Any:
    """Large penalties beside small costs can stall Clarabel, and another scaling or regularisation then cures it."""
    for change in ({}, {"equilibrate_enable": False}, {"static_regularization_constant": 1e-11}):
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-11
        settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = settings.reduced_tol_feas = 1e-8
        for name, value in change.items():
            setattr(settings, name, value)
        found = clarabel.DefaultSolver(*problem, settings).solve()
        if str(found.status).endswith("Solved"):
            return found
        if str(found.status).endswith("PrimalInfeasible"):
            raise InfeasibleError("the program is infeasible")
    raise SolverError(f"Clarabel stopped with the status '{found.status}'")
