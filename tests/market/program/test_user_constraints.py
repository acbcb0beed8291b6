import pyomo.environ as pyo
import pytest
from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver

import tieline
from tests.building import Run, point_of, two_bus
from tieline.common.catalog import MECHANISMS
from tieline.market.program.pyomo_model import PyomoProgram


def below_50(model):
    model.mine = pyo.Constraint(expr=10 - 2 * model.flow_mw[0, "ab"] >= -90)


def with_a_variable(model):
    model.most = pyo.Var(bounds=(0, 50))
    model.mine = pyo.Constraint(expr=model.flow_mw[0, "ab"] <= model.most)


def misspelt(model):
    model.mine = pyo.Constraint(expr=model.flow_mw[0, "ba"] <= 50)


def constrained(function):
    return {"solver": "pyomo", "pyomo_constraints": f"tests.market.program.test_user_constraints:{function.__name__}"}


@pytest.mark.parametrize("mechanism", [*MECHANISMS, ()])
def test_they_bind_every_rule_and_the_ideal_whether_or_not_a_rating_is_broken(mechanism):
    loads = [{"load": "town", "bus": "b", "p_mw": 1, "profile": "day"}]
    run = Run(two_bus(100, loads=loads, profiles={"day": [40, 90, 120]}), mechanism, **constrained(below_50))
    assert run.flows["flow_mw"][:, 0] == pytest.approx([40, 50, 50])
    assert list(run.hours.congested) == [False, True, True]
    for column in ("social_cost", "ideal_cost"):
        assert list(run.hours[column]) == pytest.approx([400, 500 + 40 * 30, 500 + 70 * 30])


@pytest.mark.parametrize("mechanism", ["lmp", "redispatch"])
def test_they_bind_the_plan_and_hindsight(mechanism):
    generators = [{"generator": "base", "bus": "a", "p_max_mw": 300, "cost": 10}]
    generators.append({"generator": "gas", "bus": "b", "p_max_mw": 150, "cost": 50, "p_min_mw": 10})
    case = two_bus(100, 90, generators=generators)
    hours = Run(case, mechanism, hours=2, commitment={"enabled": True}, **constrained(below_50)).hours
    assert [*hours.social_cost, *hours.hindsight_cost] == pytest.approx([2500] * 4)


def test_any_other_constraint_binds_lmp_and_is_refused_where_it_could_not():
    hours = Run(two_bus(100), "lmp", hours=1, **constrained(with_a_variable)).hours
    assert (hours.social_cost[0], hours.ideal_cost[0]) == pytest.approx((2000, 2000))
    with pytest.raises(tieline.InputError, match=r"not all linear in flow_mw .* rule 'rule' could not keep"):
        point_of(two_bus(), "redispatch", **constrained(with_a_variable))
    with pytest.raises(tieline.InputError, match="the plan for commitment and storage could not keep"):
        point_of(two_bus(), "lmp", commitment={"enabled": True}, **constrained(with_a_variable))


def test_a_function_that_fails_is_named_before_the_run():
    with pytest.raises(tieline.InputError, match=r"pyomo_constraints: it raised KeyError: .*ba"):
        point_of(two_bus(), "lmp", **constrained(misspelt))


def with_a_binary(model):
    """The line carries 30 MW, or 50 MW for a charge of 100, which saves 400."""
    model.uprated, model.unused = pyo.Var(within=pyo.Binary), pyo.Var(within=pyo.Integers)
    model.mine = pyo.Constraint(expr=model.flow_mw[0, "ab"] <= 30 + 20 * model.uprated)
    model.cost.expr += 100 * model.uprated


@pytest.mark.parametrize("solver", ["highs", "appsi_highs", "glpk", "gurobi_persistent"])
def test_integers_are_fixed_at_their_best_and_the_rest_is_priced(solver):
    if not pyo.SolverFactory(solver).available(exception_flag=False):
        pytest.skip(f"{solver} is not installed")
    hour = tieline.clear(two_bus(100), set=constrained(with_a_binary) | {"pyomo_solver": solver})
    assert (hour["prices"], hour["flows_mw"]) == (pytest.approx({"a": 10, "b": 30}), pytest.approx({"ab": 50}))


@pytest.mark.parametrize("rows", ["placed", "forward"])
def test_a_missing_dual_fails_the_hour(rows, monkeypatch):
    optimise = PyomoProgram._optimise

    def forgetful(self, model):
        optimise(self, model)
        del model.dual[getattr(model, rows)[0]]

    monkeypatch.setattr(PyomoProgram, "_optimise", forgetful)
    hour = tieline.clear(two_bus(), set={"solver": "pyomo", "ideal": False})
    assert (hour["status"], hour["prices"]) == ("solver_failed", {"a": None, "b": None})
    assert "gave no duals" in hour["remark"]


def test_a_persistent_solver_is_given_the_model_before_it_solves(monkeypatch):
    highs = pyo.SolverFactory("highs")

    class Persistent(PersistentSolver):
        def __init__(self):
            self.instance = None

        def set_instance(self, model):
            self.instance = model

        def solve(self, model, **arguments):
            return highs.solve(self.instance, **arguments)

    monkeypatch.setattr(pyo, "SolverFactory", lambda name: Persistent())
    assert tieline.clear(two_bus(), set={"solver": "pyomo"})["prices"] == pytest.approx({"a": 10, "b": 30})
