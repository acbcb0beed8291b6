import numpy as np
import pytest

from tests.building import Run, case_of, point_of, two_bus
from tests.optimum import optimum, random_system
from tieline.world import hindsight
from tieline.world.benchmarks import benchmarks


@pytest.mark.parametrize(("seed", "committing", "whole"), [(1, False, 0), (2, True, 0), (4, True, 600)])
def test_windows_and_relaxed_units_still_give_a_bound_near_the_optimum(seed, committing, whole, monkeypatch):
    monkeypatch.setattr(hindsight, "_MOST_DECISIONS", whole)
    tables, conditions = random_system(seed, 16)
    point = point_of(case_of(**tables), "lmp", commitment={"enabled": committing}, **conditions)
    system, state, costs = point.system(), None, []
    for hours in (range(5), range(5, 16)):  # the blocks end elsewhere than the windows, which the warm-up cuts
        columns, state = benchmarks(system, 0, hours, point.hours, 8, state)
        costs.append(columns["hindsight_cost"])
    best = optimum(tables, conditions, commitment=committing)[0]
    assert 0.7 * best < np.concatenate(costs).sum() <= best * (1 + 1e-6)


def test_there_is_none_unless_hours_are_coupled():
    point = point_of("ames5", "lmp", hours=1)
    assert list(benchmarks(point.system(), 0, point.hours, point.hours, 0, None)[0]) == ["ideal_cost"]


@pytest.mark.parametrize("coupling", [{"commitment": {"enabled": True}}, {}])
def test_it_does_not_both_shed_a_load_and_take_its_drr(coupling):
    case = two_bus(
        generators=[{"generator": "g", "bus": "a", "p_max_mw": 50, "cost": 10}],
        loads={"load": ["hospital", "mall"], "bus": ["a", "b"], "p_mw": [100, 20], "voll": [10_000, 1000]},
        drrs=[{"drr": "r", "bus": "b", "p_mw": 20, "cost": 10}],
        storage=[{"storage": "empty", "bus": "a", "p_mw": 1, "energy_mwh": 1}],
    )
    assert Run(case, "lmp", hours=1, drr={"reliability": 1}, **coupling).hours.hindsight_cost[0] == pytest.approx(
        500_700
    )
