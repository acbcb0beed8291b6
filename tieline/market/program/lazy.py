"""The default back end: a warm solver that gets a limit's row, or a rare column, only when it is needed."""

from typing import Any

import numpy as np
from scipy import sparse

from tieline.common.arrays import TOLERANCE_MW, Floats, Ints
from tieline.grid.security import Limits
from tieline.market.program.formulation import FlowModel, Layout, Solution, Terms
from tieline.market.program.solvers import Clarabel, Highs, InfeasibleError

PRICE_TOLERANCE = 1e-7
# The worst few overloads usually cure the rest.
_ROWS_PER_ROUND = 25


class LazyProgram:
    """Rows are the balances, the side rows, then the watched limits. Columns are the active ones, then overloads."""

    def __init__(self, layout: Layout, model: FlowModel, limits: Limits, overload_penalty: float) -> None:
        self.layout, self.model = layout, model
        self.limits, self._penalty = limits, overload_penalty
        network = model.network
        self._terminal_count = network.bus_count + network.branch_count
        self._transposed = layout.terminals.T.tocsr()
        self._side = layout.side if layout.side is not None else sparse.csr_array((0, layout.terminals.shape[1]))
        self._resting = layout.rarely_used & ~layout.rarely_used.all()
        self._watched: Ints = np.empty(0, dtype=np.intp)
        self._solver: Highs | Clarabel | None = None
        self._rated: tuple[Limits, Floats, Floats] | None = None

    def solve(self, terms: Terms) -> Solution:
        if terms.quadratic is not None and not isinstance(self._solver, Clarabel):
            self._build(Clarabel())
        if terms.quadratic is None and not isinstance(self._solver, Highs):
            self._build(Highs())
        while True:
            try:
                solution = self._solve_active(terms)
            except InfeasibleError:
                if not self._resting.any():
                    raise
                wanted = self._resting
            else:
                gain = np.where(terms.cost >= 0, -solution.reduced_cost, solution.reduced_cost)
                wanted = self._resting & (gain > PRICE_TOLERANCE) & (terms.lower < terms.upper)
                if not wanted.any():
                    return solution
            self._resting = self._resting & ~wanted
            self._build(Highs() if terms.quadratic is None else Clarabel())

    def forget(self) -> None:
        """Start the next solve cold, so that which of several optima it finds does not depend on the last."""
        if isinstance(self._solver, Highs):
            self._solver.forget()

    def _build(self, solver: Highs | Clarabel) -> None:
        network = self.model.network
        self._solver, self._active = solver, np.flatnonzero(~self._resting)
        self._terminals = self.layout.terminals[:, self._active]
        where, shape = (network.island, np.arange(network.bus_count)), (network.island_count, self._terminal_count)
        self._balance = sparse.csr_array((self.model.delivery, where), shape=shape)
        solver.add_rows(self._balance @ self._terminals)
        if self.layout.side is not None:
            solver.add_rows(self._side[:, self._active])

        watched, self._watched = self._watched, self._watched[:0]
        self._overloads: dict[int, int] = {}
        self._watched_flow = sparse.csr_array((0, len(self.limits.limit_mw)))
        self._watched_flow_transposed: Any = self._watched_flow.T.tocsr()
        if len(watched):
            self._watch(watched)

    def _watch(self, fresh: Ints) -> None:
        """Give these limits their rows, each with a priced overload either way."""
        assert self._solver is not None
        weights = self.limits.weights(fresh)
        rows = _without_dust(self.model.weigh(weights)) @ self._terminals

        # The two ends of an AC flowgate share their overload.
        flows = len(self.limits.limit_mw)
        shared = fresh - fresh % flows + fresh % (flows // self.limits.ends)
        pair = np.array([self._overloads.setdefault(key, len(self._overloads)) for key in shared.tolist()])
        overloads = sparse.csr_array(
            (np.tile([-1.0, 1.0], len(pair)), (2 * pair[:, None] + [0, 1]).ravel(), 2 * np.arange(len(pair) + 1)),
            shape=(len(pair), 2 * len(self._overloads)),
        )
        self._solver.add_rows(sparse.hstack([rows, overloads], format="csr"))

        self._watched = np.concatenate([self._watched, fresh])
        self._watched_flow = sparse.vstack([self._watched_flow, _without_dust(weights)], format="csr")
        self._watched_flow_transposed = self._watched_flow.T.tocsr()
        self._rated = None

    def _watched_bounds_mw(self) -> tuple[Floats, Floats]:
        if self._rated is None or self._rated[0] is not self.limits:
            self._rated = self.limits, *self.limits.bounds_mw(self._watched)
        return self._rated[1:]

    def _solve_active(self, terms: Terms) -> Solution:
        assert self._solver is not None
        layout, active = self.layout, self._active
        x = np.where(self._resting, np.where(terms.cost >= 0, terms.lower, terms.upper), 0.0)
        fixed_mw = layout.terminals @ x + terms.fixed_mw
        fixed_flow_mw = self.model.flows(fixed_mw) + terms.flow_offset_mw
        low = high = terms.loss_mw - self._balance @ fixed_mw
        if layout.side is not None:
            low = np.concatenate([low, terms.side_lower - self._side @ x])
            high = np.concatenate([high, terms.side_upper - self._side @ x])

        while True:
            none = np.zeros(2 * len(self._overloads))
            taken_mw, (least_mw, most_mw) = self._watched_flow @ fixed_flow_mw, self._watched_bounds_mw()
            lower = np.concatenate([terms.lower.take(active), none])
            upper = np.concatenate([terms.upper.take(active), none + np.inf])
            found, duals = self._solver.solve(
                (lower, upper),
                (np.concatenate([low, least_mw - taken_mw]), np.concatenate([high, most_mw - taken_mw])),
                np.concatenate([terms.cost.take(active), none + self._penalty]),
                None if terms.quadratic is None else np.concatenate([terms.quadratic[active], none]),
            )
            terminal_mw = fixed_mw + self._terminals @ found[: len(active)]
            flow_mw = self.model.flows(terminal_mw) + terms.flow_offset_mw
            excess_mw = self.limits.excess_mw(flow_mw).ravel()
            tight = np.count_nonzero(excess_mw[self._watched] > -TOLERANCE_MW)
            excess_mw[self._watched] = 0
            broken = (excess_mw > TOLERANCE_MW).nonzero()[0]
            if not len(broken):
                break
            self._watch(self._worst(broken, excess_mw[broken]))

        x[active], overload_mw = found[: len(active)], found[len(active) :]
        objective = terms.cost @ x + self._penalty * overload_mw.sum()
        balances = self._balance.shape[0]
        balance_price = duals[:balances]
        side_price, shadow_price = duals[balances : len(low)], -duals[len(low) :]
        value = -self.model.weigh(self._watched_flow_transposed @ shadow_price)
        network = self.model.network
        value[: network.bus_count] += balance_price.take(network.island) * self.model.delivery
        reduced_cost = terms.cost - self._transposed @ value
        if layout.side is not None:
            reduced_cost -= self._side.T @ side_price
        if terms.quadratic is not None:
            objective += terms.quadratic @ x**2
            reduced_cost += 2 * terms.quadratic * x
        inside = np.count_nonzero((found > lower + TOLERANCE_MW) & (found < upper - TOLERANCE_MW))
        binding = np.abs(shadow_price) > PRICE_TOLERANCE
        return Solution(
            x=x,
            objective=float(objective),
            terminal_mw=terminal_mw,
            flow_mw=flow_mw,
            overload_mw=float(overload_mw.sum()),
            price=value[: network.bus_count],
            balance_price=balance_price,
            binding=self._watched[binding],
            shadow_price=shadow_price[binding],
            side_price=side_price,
            reduced_cost=reduced_cost,
            degenerate=bool(inside < balances + tight),
        )

    def _worst(self, broken: Ints, excess_mw: Floats) -> Ints:
        """The broken limits most worth a row: each flowgate's worst, and only the worst of those."""
        flows = len(self.limits.limit_mw)
        broken = broken[np.argsort(-excess_mw / self.limits.size_mw(broken), kind="stable")]
        first = np.unique(broken % flows, return_index=True)[1]
        return broken[np.sort(first)][: max(_ROWS_PER_ROUND, len(self._watched) // 2)]


def _without_dust(rows: Floats) -> sparse.csr_array:
    return sparse.csr_array(np.where(np.abs(rows) > 1e-11, rows, 0.0))
