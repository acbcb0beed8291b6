"""The network program as Pyomo algebra in angle form: for other solvers, users' constraints and as a check."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn
from scipy import sparse

from tieline.common.arrays import TOLERANCE_MW, Floats
from tieline.common.errors import SolverError
from tieline.grid.network import BASE_MVA, Network
from tieline.grid.security import Limits
from tieline.market.program.formulation import FlowModel, Layout, Solution, Terms
from tieline.market.program.lazy import PRICE_TOLERANCE
from tieline.market.program.pyomo_solver import solve_model
from tieline.market.program.solvers import InfeasibleError


class PyomoProgram:
    """DC only. `constrain` may add to the model, which has `flow_mw[0, branch id]`."""

    def __init__(
        self,
        layout: Layout,
        model: FlowModel,
        limits: Limits,
        overload_penalty: float,
        solver: str,
        constrain: Callable[[Any], None] | None = None,
    ) -> None:
        self.layout, self.model = layout, model
        self.limits, self._penalty = limits, overload_penalty
        self._solver, self._constrain = solver, constrain
        every = np.arange(limits.count)
        self._rated = every[np.isfinite(limits.size_mw(every))]
        chunks = np.array_split(self._rated, len(self._rated) // 1000 + 1)
        self._weights = sparse.vstack([sparse.csr_array(limits.weights(chunk)) for chunk in chunks], format="csr")

    def solve(self, terms: Terms) -> Solution:
        m = self._formulate(terms)
        if self._constrain:
            self._constrain(m)
            self._fix_integers(m)
        m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        self._optimise(m)
        return self._read(m, terms)

    def _fix_integers(self, m: Any) -> None:
        """A program with integers has no duals, so prices come from the one in which they are fixed at their best."""
        integers = [column for column in m.component_data_objects(pyo.Var) if not column.is_continuous()]
        if integers:
            self._optimise(m)
        for column in integers:
            column.domain = pyo.Reals
            column.fix(round(column.value or 0))  # one that is in no row has no value

    def _optimise(self, m: Any) -> None:
        results = solve_model(self._solver, m)
        ending = results.solver.termination_condition
        if ending in (pyo.TerminationCondition.infeasible, pyo.TerminationCondition.infeasibleOrUnbounded):
            raise InfeasibleError("the program is infeasible")
        if ending != pyo.TerminationCondition.optimal:
            raise SolverError(f"{self._solver} stopped with the status '{ending}'")
        m.solutions.load_from(results)

    def _formulate(self, terms: Terms) -> Any:
        network, layout = self.model.network, self.layout
        terminals = network.bus_count + network.branch_count
        buses, branches, rated = range(network.bus_count), range(network.branch_count), range(len(self._rated))
        fixed_mw = self._fixed_mw(terms)
        offset_mw = np.broadcast_to(terms.flow_offset_mw, network.gate_count)
        lower_mw, upper_mw = self.limits.bounds_mw(self._rated)
        quadratic = () if terms.quadratic is None else terms.quadratic
        leaving = network.incidence.T.tocsr()

        m = pyo.ConcreteModel()
        m.x = pyo.Var(range(len(terms.cost)), bounds=lambda _, k: (terms.lower[k], terms.upper[k]))
        m.angle = pyo.Var(buses, bounds=lambda _, n: (0, 0) if n in network.reference else (None, None))
        m.carried = pyo.Var(
            branches, initialize=0, bounds=lambda _, b: (None, None) if network.in_service[b] else (0, 0)
        )
        m.overload = pyo.Var(rated, within=pyo.NonNegativeReals)
        m.terminal = pyo.Var(range(terminals))

        def flow(gate: int) -> Any:
            members = zip(*(part.tolist() for part in network.branches_of(gate)), strict=True)
            return sum(w * (m.carried[b] - m.terminal[network.bus_count + b]) for b, w in members) + offset_mw[gate]

        def limited(k: int) -> Any:
            return _row(self._weights, k, lambda b: flow(b))

        def placed(_: Any, t: int) -> Any:
            return _row(layout.terminals, t, m.x.__getitem__) - m.terminal[t] == -fixed_mw[t]

        def balance(_: Any, n: int) -> Any:
            return m.terminal[n] == _row(leaving, n, lambda b: m.carried[b])

        def voltage_law(_: Any, b: int) -> Any:
            if not network.in_service[b]:
                return pyo.Constraint.Skip
            # Angles are in hundredths of a radian, which keeps the rows well scaled.
            across = m.angle[network.from_bus[b]] - m.angle[network.to_bus[b]] - BASE_MVA * network.shift_rad[b]
            return network.x_pu[b] * network.tap[b] * m.carried[b] == across

        m.placed = pyo.Constraint(range(terminals), rule=placed)
        m.balance = pyo.Constraint(buses, rule=balance)
        m.voltage_law = pyo.Constraint(branches, rule=voltage_law)
        m.forward = pyo.Constraint(rated, rule=lambda _, k: limited(k) - m.overload[k] <= upper_mw[k])
        m.back = pyo.Constraint(rated, rule=lambda _, k: -limited(k) - m.overload[k] <= -lower_mw[k])
        m.side = pyo.ConstraintList()
        if (side := layout.side) is not None:
            ends = np.broadcast_arrays(terms.side_lower, terms.side_upper, np.empty(side.shape[0]))
            for k, (low, high) in enumerate(zip(*ends[:2], strict=True)):
                m.side.add((low, _row(side, k, m.x.__getitem__) + 0 * m.x[0], high))
        m.cost = pyo.Objective(
            expr=sum(cost * m.x[k] for k, cost in enumerate(terms.cost))
            + sum(weight * m.x[k] ** 2 for k, weight in enumerate(quadratic) if weight)
            + sum(self._penalty * m.overload[k] for k in rated)
        )
        position = {branch: b for b, branch in enumerate(network.branch_ids)}
        m.flow_mw = pyo.Expression([0], network.branch_ids, rule=lambda _, zero, branch: flow(position[branch]))
        m.gate_mw = pyo.Expression(range(network.gate_count), rule=lambda _, gate: flow(gate))
        return m

    def _fixed_mw(self, terms: Terms) -> Floats:
        network: Network = self.model.network
        fixed_mw = np.zeros(network.bus_count + network.branch_count) + terms.fixed_mw
        fixed_mw[network.reference] -= terms.loss_mw
        return fixed_mw

    def _read(self, m: Any, terms: Terms) -> Solution:
        network, layout = self.model.network, self.layout

        def duals(rows: Any) -> Floats:
            if any(row not in m.dual and _can_bind(row) for row in rows.values()):
                raise SolverError(f"{self._solver} gave no duals for this program, so there are no prices")
            return np.array([m.dual.get(row, 0.0) for row in rows.values()])

        # A solver gives no value to a column that is in no row and costs nothing.
        x = np.array([column.lb if column.value is None else column.value for column in m.x.values()], dtype=float)
        terminal_mw = layout.terminals @ x + terms.fixed_mw
        value, side_price = duals(m.placed), duals(m.side)
        price = value[: network.bus_count]
        shadow_price = duals(m.back) - duals(m.forward)
        binding = np.abs(shadow_price) > PRICE_TOLERANCE
        reduced_cost = terms.cost - layout.terminals.T @ value
        if layout.side is not None:
            reduced_cost -= layout.side.T @ side_price
        if terms.quadratic is not None:
            reduced_cost += 2 * terms.quadratic * x
        flow_mw = np.array([pyo.value(flow) for flow in m.gate_mw.values()])
        overload_mw = np.array([overload.value for overload in m.overload.values()], dtype=float)
        inside = np.sum((x > terms.lower + TOLERANCE_MW) & (x < terms.upper - TOLERANCE_MW))
        at_rating = np.sum(np.abs(self.limits.excess_mw(flow_mw)) < TOLERANCE_MW)
        return Solution(
            x=x,
            objective=pyo.value(m.cost),
            terminal_mw=terminal_mw,
            flow_mw=flow_mw,
            overload_mw=float(overload_mw.sum()),
            price=price,
            balance_price=price[network.reference],
            binding=self._rated[binding],
            shadow_price=shadow_price[binding],
            side_price=side_price,
            reduced_cost=reduced_cost,
            degenerate=bool(inside < network.island_count + at_rating),
        )


def _can_bind(row: Any) -> bool:
    """Pyomo may keep any other row from the solver, and its dual is then truly 0."""
    return bool(row.active and (row.has_lb() or row.has_ub()) and not generate_standard_repn(row.body).is_constant())


def _row(matrix: sparse.csr_array, row: int, term: Callable[[int], Any]) -> Any:
    """One row of a sparse matrix times a vector of Pyomo terms."""
    span = slice(matrix.indptr[row], matrix.indptr[row + 1])
    return sum(weight * term(k) for k, weight in zip(matrix.indices[span].tolist(), matrix.data[span], strict=True))
