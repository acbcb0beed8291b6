import pyomo.environ as pyo
import pytest

import tieline
from tests.building import Run, point_of, two_bus
from tieline.common.catalog import MECHANISMS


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
