"""The commitment program against every possible commitment, each dispatched by a linear program of its own."""

import shutil
from itertools import groupby, product
from types import SimpleNamespace

import highspy
import numpy as np
import pytest
from hypothesis import given, settings
from scipy.optimize import linprog

from tests.building import Run, case_of, seeds
from tieline.market.planning.commitment import CommitmentProgram
from tieline.market.program.linear_program import LinearProgram

HOURS, VOLL, SPILL = 4, 500.0, 200.0


def small_system(seed):
    """Two units at bus a and the load at bus b, with a dear unit that needs no commitment."""
    rng = np.random.default_rng(seed)
    units = [
        {
            "generator": f"g{k}",
            "bus": "a" if k == 0 else rng.choice(["a", "b"]),
            "p_max_mw": rng.uniform(50, 90),
            "p_min_mw": rng.uniform(10, 40),
            "cost": rng.uniform(10, 40),
            "no_load_cost": rng.uniform(0, 300),
            "start_up_cost": rng.uniform(0, 600),
            "min_up_hours": rng.integers(1, 4),
            "min_down_hours": rng.integers(1, 4),
            "ramp_mw": rng.choice([15, 45, 1000]),
        }
        for k in range(2)
    ]
    return units, rng.uniform(5, 130, HOURS), rng.uniform(30, 100)


def allowed(on, unit):
    """The first spell began before the run, and the last goes on after it."""
    spells = [(state, len(list(hours))) for state, hours in groupby(on)][1:-1]
    return all(length >= unit["min_up_hours" if state else "min_down_hours"] for state, length in spells)


def cost_of(on, units, load_mw, limit_mw, reserve):
    """Columns by hour: two outputs, two spills, the dear unit, shedding, two reserves and the reserve lacking."""
    index = np.arange(9 * HOURS).reshape(HOURS, 9)
    price, bounds, rows, most, fixed = np.zeros(index.size), [(0, None)] * index.size, [], [], 0.0

    def at_most(terms, value):
        rows.append(np.zeros(index.size))
        rows[-1][list(terms)] = list(terms.values())
        most.append(value)

    for t, x in enumerate(index):
        price[x] = units[0]["cost"], units[1]["cost"], SPILL, SPILL, 90, VOLL, 0, 0, VOLL / 10
        bounds[x[4]], bounds[x[5]] = (0, 20), (0, load_mw[t])
        for sign in (1, -1):
            at_most({x[0]: sign, x[1]: sign, x[2]: -sign, x[3]: -sign, x[4]: sign, x[5]: sign}, sign * load_mw[t])
        sent = [k for k in range(2) if units[k]["bus"] == "a"]
        at_most({x[k]: 1 for k in sent} | {x[2 + k]: -1 for k in sent}, limit_mw)
        at_most({x[6]: -1, x[7]: -1, x[8]: -1, x[4]: 1}, 20 - reserve * load_mw[t])
        for k, unit in enumerate(units):
            edge = (t > 0 and not on[k][t - 1]) or (t + 1 < HOURS and not on[k][t + 1])
            top_mw = min(unit["p_max_mw"], max(unit["p_min_mw"], unit["ramp_mw"]) if edge else np.inf)
            bounds[x[k]] = (unit["p_min_mw"], top_mw) if on[k][t] else (0, 0)
            bounds[x[6 + k]] = (0, unit["ramp_mw"] * on[k][t])
            at_most({x[2 + k]: 1, x[k]: -1}, 0)
            at_most({x[6 + k]: 1, x[k]: 1}, unit["p_max_mw"])
            fixed += on[k][t] * (unit["no_load_cost"] + unit["start_up_cost"] * (t > 0 and not on[k][t - 1]))
            for sign in (1, -1) if t > 0 and on[k][t] and on[k][t - 1] else ():
                at_most({x[k]: sign, index[t - 1, k]: -sign}, unit["ramp_mw"])
    return fixed + linprog(price, rows, most, bounds=bounds).fun


def case_for(units, load_mw, limit_mw):
    return case_of(
        buses={"bus": ["a", "b"]},
        branches=[{"branch": "ab", "from_bus": "a", "to_bus": "b", "x": 0.1, "limit_mw": limit_mw}],
        generators=[*units, {"generator": "dear", "bus": "b", "p_max_mw": 20, "cost": 90}],
        loads=[{"load": "town", "bus": "b", "p_mw": 1, "voll": VOLL, "profile": "day"}],
        profiles={"day": load_mw},
    )


def first_plan(case, rule, reserve=0.0, **settings):
    """Who is on in the market's own plan, and its cost."""
    plans, solve = [], CommitmentProgram.solve

    def recorded(program, *given, **named):
        bound = solve(program, *given, **named)
        plans.append(SimpleNamespace(on=program.on, cost=program.dispatch.lp.objective))
        return bound

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(CommitmentProgram, "solve", recorded)
        commitment = {"enabled": True, "mip_gap": 0, "reserve": reserve}
        Run(case, rule, commitment=commitment, spill_penalty=SPILL, ideal=False, **settings)
    return plans[0]


@settings(max_examples=6)
@given(seeds)
def test_the_plan_is_the_best_of_all_commitments(seed):
    units, load_mw, limit_mw = small_system(seed)
    nodal, reserve = seed % 2 == 0, (0.0, 0.3, 0.6)[seed % 3]
    choices = [[on for on in product((0, 1), repeat=HOURS) if allowed(on, unit)] for unit in units]
    costs = {on: cost_of(on, units, load_mw, limit_mw if nodal else 1e6, reserve) for on in product(*choices)}
    plan = first_plan(case_for(units, load_mw, limit_mw), "lmp" if nodal else "redispatch", reserve)
    assert plan.cost == pytest.approx(min(costs.values()), rel=1e-6)
    assert costs[tuple(map(tuple, plan.on.T[1:].astype(int).tolist()))] == pytest.approx(plan.cost, rel=1e-6)


def test_it_solves_after_highs_was_started_with_more_threads():
    highspy.Highs.resetGlobalScheduler(True)
    other = highspy.Highs()
    other.setOptionValue("output_flag", False)
    other.setOptionValue("threads", 2)
    other.addVar(0, 1)
    other.run()
    assert first_plan(case_for(*small_system(1)), "lmp").on.any()


def test_it_prints_nothing_as_rows_are_added(capfd, monkeypatch):
    solves, solve = [], LinearProgram.solve
    monkeypatch.setattr(LinearProgram, "solve", lambda self: solves.append(1) or solve(self))
    units, load_mw, _ = small_system(1)
    first_plan(case_for(units, load_mw * 2, 5), "lmp")
    assert len(solves) > 2
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(("solver", "program"), [("glpk", "glpsol"), ("cbc", "cbc")])
def test_other_solvers_commit_and_may_stop_at_the_gap(solver, program):
    if not shutil.which(program):
        pytest.skip(f"{program} is not installed")
    settings = {"start": 8408, "hours": 2, "ideal": False}
    best = Run("rts24", "lmp", commitment={"enabled": True, "mip_gap": 0}, **settings).hours.social_cost.sum()
    hours = Run("rts24", "lmp", commitment={"enabled": True, "mip_gap": 0.02}, pyomo_solver=solver, **settings).hours
    assert set(hours.status) == {"ok"}
    assert hours.social_cost.sum() == pytest.approx(best, rel=0.02)
