"""One way to call every kind of Pyomo solver."""

from typing import Any


def solve_model(name: str, model: Any, **arguments: Any) -> Any:
    """Pyomo's results, which are not yet loaded into the model."""
    import pyomo.environ as pyo
    from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver

    solver = pyo.SolverFactory(name)
    if isinstance(solver, PersistentSolver):
        solver.set_instance(model)
    return solver.solve(model, load_solutions=False, **arguments)
