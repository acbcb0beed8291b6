"""Whether an experiment's Pyomo solver is there, and its Pyomo constraints can be kept."""

import logging
from collections.abc import Callable, Mapping
from typing import Any

from tieline.agents.model.rule import Rule
from tieline.cases.case import Case, in_service
from tieline.common.errors import InputError, Problem
from tieline.experiments.reading.config import Experiment
from tieline.market.program.user_constraints import user_limits


def check_solver(experiment: Experiment, file: str) -> None:
    name = experiment.pyomo_solver
    if name == "highs" or not (experiment.solver == "pyomo" or experiment.commitment.enabled):
        return
    import pyomo.environ as pyo

    log = logging.getLogger("pyomo")
    level = log.level
    log.setLevel(logging.CRITICAL)  # it would print a traceback for a name that it does not know
    try:
        found = pyo.SolverFactory(name).available(exception_flag=False)
    finally:
        log.setLevel(level)
    if not found:
        fix = 'Install it where Pyomo can find it, or use "highs".'
        raise InputError(Problem(f"Pyomo cannot find the solver '{name}'", file, "pyomo_solver", fix))


def check_constraints(
    constrain: Callable[[Any], None], experiment: Experiment, case: Case, rules: Mapping[str, Rule], file: str
) -> None:
    """Linear limits on flows bind every stage. Any others bind only a market that is cleared by Pyomo in each hour."""
    try:
        if user_limits(constrain, tuple(case.branches.index), len(case.branches)) is not None:
            return
    except Exception as error:  # this runs the user's code, which may raise anything
        raise InputError(Problem(f"it raised {type(error).__name__}: {error}", file, "pyomo_constraints")) from None
    blind = [f"rule '{name}'" for name in rules if experiment.rules[name].mechanism != ("lmp",)]
    if experiment.commitment.enabled or len(in_service(case.storage)):
        blind.append("the plan for commitment and storage")
    if blind:
        cause = f"the constraints are not all linear in flow_mw alone, so {' and '.join(blind)} could not keep them"
        raise InputError(Problem(cause, file, "pyomo_constraints", "Write them as limits on weighted sums of flows."))
