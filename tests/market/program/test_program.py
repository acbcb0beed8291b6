"""The two back ends against each other, and prices against finite differences."""

import highspy
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from scipy import sparse

import tieline
from tests.building import Run, case_of, random_case, random_tables, seeds, two_bus
from tieline.market.program.solvers import Clarabel, Highs, InfeasibleError


@pytest.mark.parametrize("rule", ["lmp", "redispatch"])
@given(seed=seeds)
@settings(max_examples=12)
def test_both_back_ends_agree(rule, seed):
    case, common = random_case(seed), {"hours": 2, "n_minus_1": bool(seed % 2)}
    highs, pyomo = Run(case, rule, **common), Run(case, rule, solver="pyomo", **common)
    assert set(highs.hours.status) == set(pyomo.hours.status) == {"ok"}
    for column in ("social_cost", "ideal_cost"):
        assert list(highs.hours[column]) == pytest.approx(list(pyomo.hours[column]), rel=1e-7, abs=1e-3)
    assert highs.prices["price"] == pytest.approx(pyomo.prices["price"], rel=1e-6, abs=1e-4, nan_ok=True)


@given(seeds)
@settings(max_examples=15)
def test_pitfall_17_a_price_is_the_cost_of_one_more_mwh_at_its_bus(seed):
    tables, step_mw = random_tables(seed, resources=False), 1e-3
    # A dear little load at every bus, which can be nudged without changing what else may be shed.
    probes = pd.DataFrame(
        {"load": [f"p{bus}" for bus in tables["buses"]["bus"]], "bus": tables["buses"]["bus"], "voll": 3000}
    )

    def run(bus=0, more_mw=0.0):
        loads = pd.concat([pd.DataFrame(tables["loads"]), probes.assign(p_mw=1 + more_mw * (probes.bus == bus))])
        return Run(case_of(**tables | {"loads": loads}), "lmp", hours=1, ideal=False)

    base, bus = run(), seed % len(probes)
    below, above = (
        (run(bus, more).hours.social_cost[0] - base.hours.social_cost[0]) / more for more in (-step_mw, step_mw)
    )
    price = min(base.prices["price"][0, bus], 3000)
    assert below - 1e-2 <= price <= above + 1e-2
    assert price == pytest.approx(below, abs=1e-2) or price == pytest.approx(above, abs=1e-2)


def test_pitfall_17_a_price_may_lie_outside_the_offers_and_below_zero():
    case = case_of(
        buses={"bus": [1, 2, 3]},
        branches={
            "branch": ["12", "23", "13"],
            "from_bus": [1, 2, 1],
            "to_bus": [2, 3, 3],
            "x": 0.1,
            "limit_mw": [None, 20, None],
        },
        generators={"generator": ["g1", "g3"], "bus": [1, 3], "p_max_mw": 200, "cost": [10, 50]},
        loads=[{"load": "d", "bus": 3, "p_mw": 100}],
    )
    hour = tieline.clear(case)
    assert list(hour["prices"].values()) == pytest.approx([10, -30, 50])
    assert list(hour["price_components"]["congestion"].values()) == pytest.approx([-40, -80, 0], abs=1e-9)
    assert hour["congestion_rent"] == pytest.approx(120 * 20)


@given(seeds)
@settings(max_examples=10)
def test_pitfall_23_clarabel_agrees_with_many_linear_steps(seed):
    case = random_case(seed, rough=False, resources=False)
    tables = tieline.case_tables(case)
    case = tieline.build_case(tables | {"generators": tables["generators"].assign(p_min_mw=0)})
    exact = tieline.clear(case)["social_cost"]
    stepped = Run(case, "lmp", hours=1, offer_steps=100).hours.social_cost[0]
    assert exact - 1e-3 <= stepped <= exact + 0.5


@pytest.mark.parametrize("solver", [Highs, Clarabel])
def test_a_rows_dual_is_the_cost_of_raising_it(solver):
    program, ones = solver(), np.ones(2)
    program.add_rows(sparse.csr_array([[1.0, 1.0], [1.0, 0.0]]))
    rows = np.array([10.0, -4.0]), np.array([10.0, 4.0])
    x, duals = program.solve((0 * ones, 20 * ones), rows, np.array([1.0, 3.0]), 0 * ones)
    assert (list(x), list(duals)) == (pytest.approx([4, 6]), pytest.approx([3, -2]))
    with pytest.raises(InfeasibleError):
        program.solve((0 * ones, ones), rows, ones, 0 * ones)


def test_numbers_that_highs_refuses_are_a_failure_and_not_the_last_answer():
    program, one = Highs(), np.ones(1)
    program.add_rows(sparse.csr_array([[1.0]]))
    program.solve((0 * one, one), (one, one), one, None)
    with pytest.raises(tieline.SolverError):
        program.solve((0 * one, one), (1e30 * one, 1e30 * one), one, None)


def test_pitfall_22_a_solver_failure_has_its_own_status_and_no_numbers(monkeypatch):
    case = two_bus(loads=[{"load": "town", "bus": "b", "p_mw": 100, "profile": "p"}], profiles={"p": [1, 0.5, 1]})
    monkeypatch.setattr(highspy.Highs, "getModelStatus", lambda _: highspy.HighsModelStatus.kTimeLimit)
    run = Run(case, "lmp")
    assert list(run.hours.status) == ["solver_failed", "ok", "solver_failed"]
    assert "Time limit" in run.hours.remark[0]
    for values in (run.hours.social_cost, run.hours.ideal_cost, run.prices["price"][:, 0], run.accounts["cash"][:, 1]):
        assert list(np.isnan(values)) == [True, False, True]


def test_highs_sees_bounds_that_were_changed_in_place():
    solver, lower, upper, total = Highs(), np.zeros(2), np.full(2, 10.0), np.array([8.0])
    solver.add_rows(sparse.csr_array(np.ones((1, 2))))
    assert list(solver.solve((lower, upper), (total, total), np.array([1.0, 2.0]), None)[0]) == [8, 0]
    upper[0] = 3
    assert list(solver.solve((lower, upper), (total, total), np.array([1.0, 2.0]), None)[0]) == [3, 5]
