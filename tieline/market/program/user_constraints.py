"""A user's Pyomo constraints, read as limits on sums of flows so that every stage can see them."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from tieline.common.arrays import Floats


class UserLimits(NamedTuple):
    """`lower_mw <= weights @ flow_mw <= upper_mw`, with flows by flowgate."""

    weights: Floats
    lower_mw: Floats
    upper_mw: Floats

    def excess_mw(self, flow_mw: Floats) -> Floats:
        total_mw = self.weights @ flow_mw
        return np.maximum(total_mw - self.upper_mw, self.lower_mw - total_mw)


@lru_cache(maxsize=4)
def user_limits(constrain: Callable[[Any], None], branch_ids: tuple[str, ...], gate_count: int) -> UserLimits | None:
    """None if the function does anything but add constraints that are linear in `flow_mw`."""
    import pyomo.environ as pyo
    from pyomo.repn import generate_standard_repn

    model = pyo.ConcreteModel()
    model.flow_mw = pyo.Var(range(1), branch_ids)
    try:
        constrain(model)
    except AttributeError:  # it reaches for another part of a mechanism's model
        return None
    place = {id(flow): branch for branch, flow in enumerate(model.flow_mw.values())}
    rows = list(model.component_data_objects(pyo.Constraint, active=True))
    weights, bounds_mw = np.zeros((len(rows), gate_count)), np.empty((2, len(rows)))
    for k, row in enumerate(rows):
        body = generate_standard_repn(row.body, quadratic=False)
        if not body.is_linear() or any(id(flow) not in place for flow in body.linear_vars):
            return None
        weights[k, [place[id(flow)] for flow in body.linear_vars]] = body.linear_coefs
        bounds_mw[:, k] = -np.inf if row.lb is None else row.lb, np.inf if row.ub is None else row.ub
        bounds_mw[:, k] -= body.constant
    return UserLimits(weights, *bounds_mw)
