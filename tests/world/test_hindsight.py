import numpy as np
import pytest

from tests.building import case_of, point_of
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
