"""A linear program that is written a table of columns or rows at a time, and can be changed and solved again."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from tieline.common.arrays import Bools, Floats, Ints
from tieline.market.program.solvers import Highs

# Weights times a table of columns. An array weighs each column in its own row; a sparse matrix sums over the last axis.
Term = tuple[Any, Ints]


class LinearProgram:
    """Minimise `cost @ x + constant`. The bounds and costs are plain arrays, to be set between solves."""

    def __init__(self) -> None:
        self.lower, self.upper, self.cost, self.row_lower, self.row_upper = np.empty((5, 0))
        self.constant = 0.0
        self.x, self.dual = np.empty((2, 0))  # a dual is the cost of raising its row's bounds by one
        self._blocks: list[sparse.csr_array] = []
        self._solver, self._sent = Highs(), 0

    def columns(self, *shape: int, lower: ArrayLike = 0.0, upper: ArrayLike = np.inf, cost: ArrayLike = 0.0) -> Ints:
        numbers = len(self.cost) + np.arange(np.prod(shape, dtype=np.intp)).reshape(shape)
        self.lower, self.upper, self.cost = (
            np.append(old, np.broadcast_to(new, shape))
            for old, new in ((self.lower, lower), (self.upper, upper), (self.cost, cost))
        )
        return numbers

    def rows(
        self, *terms: Term, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf, where: Bools | bool = True
    ) -> Ints:
        """A table of rows, each the sum of the terms. Returns their numbers, with -1 for those left out by `where`."""
        weights, columns = terms[0]
        shape = (*columns.shape[:-1], weights.shape[0]) if _sums(weights) else columns.shape
        wanted = np.broadcast_to(where, shape)
        count, place = int(wanted.sum()), np.where(wanted, wanted.cumsum().reshape(shape) - 1, -1)
        row, column, weight = map(np.concatenate, zip(*(_entries(place, *term) for term in terms), strict=True))
        self._blocks.append(sparse.csr_array((weight, (row, column)), shape=(count, len(self.cost))))
        numbers = np.where(wanted, place + len(self.row_lower), -1)
        self.row_lower = np.append(self.row_lower, np.broadcast_to(lower, shape)[wanted])
        self.row_upper = np.append(self.row_upper, np.broadcast_to(upper, shape)[wanted])
        return numbers

    def matrix(self, first_block: int = 0) -> sparse.csr_array:
        blocks: list[Any] = [sparse.csr_array((0, len(self.cost))), *self._blocks[first_block:]]
        for block in blocks:
            block.resize((block.shape[0], len(self.cost)))
        return sparse.csr_array(sparse.vstack(blocks, format="csr"))

    @property
    def objective(self) -> float:
        return float(self.cost[: len(self.x)] @ self.x + self.constant)

    def solve(self) -> None:
        """From the last basis. Raises `SolverError` if there is no optimum."""
        if self._sent < len(self._blocks) or len(self.x) < len(self.cost):
            self._solver.add_rows(self.matrix(self._sent))
            self._sent = len(self._blocks)
        bounds = (self.lower, self.upper), (self.row_lower, self.row_upper)
        self.x, self.dual = self._solver.solve(*bounds, self.cost, None)


def _sums(weights: object) -> bool:
    return isinstance(weights, sparse.sparray)


def _entries(place: Ints, weights: Any, columns: Ints) -> tuple[Ints, Ints, Floats]:
    if _sums(weights):
        entries = weights.tocoo()
        place, columns, weights = place[..., entries.row], columns[..., entries.col], entries.data
    place, columns, weights = np.broadcast_arrays(place, columns, weights)
    kept = (place >= 0) & (weights != 0)
    return place[kept], columns[kept], weights[kept].astype(np.float64)
