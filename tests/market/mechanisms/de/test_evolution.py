import numpy as np
import pytest

from tieline.market.mechanisms.de.evolution import evolve, rand_1_bin, towards_best

LOWER, UPPER = np.zeros(2), np.full(2, 10.0)


def nearest_on_a_line(x):
    """The optimum is (1, 1). Breaking the constraint would pay far more than any penalty factor could charge."""
    assert ((x >= LOWER) & (x <= UPPER)).all()
    return x, 1e12 * (x**2).sum(axis=1), np.maximum(2 - x.sum(axis=1), 0)


@pytest.mark.parametrize("strategy", [rand_1_bin, towards_best])
def test_a_feasible_member_beats_any_infeasible_one(strategy):
    random = np.random.default_rng(0)
    found = evolve(random.uniform(0, 10, (30, 2)), nearest_on_a_line, strategy(random, LOWER, UPPER), 200)
    assert (found.violation, found.generations) == (0, 200)
    assert found.members[0] == pytest.approx([1, 1], abs=1e-3)


def test_with_no_feasible_point_it_ends_at_the_least_violation_and_stops_early():
    random = np.random.default_rng(0)

    def score(x):
        return x, x.sum(axis=1), 25 - x.sum(axis=1)

    propose = towards_best(random, LOWER, UPPER)
    found = evolve(random.uniform(0, 10, (30, 2)), score, propose, 1000, patience=10, tolerance=1e-3)
    assert found.violation == pytest.approx(5)
    assert found.generations < 100


def test_the_printed_mutant_comes_from_three_other_distinct_members():
    members = np.array([[0.0], [1], [10], [100]])
    propose = rand_1_bin(np.random.default_rng(0), np.array([-1e3]), np.array([1e3]))
    seen = {round(propose(members, np.arange(4))[0, 0], 6) for _ in range(100)}
    assert seen == {64, -62, 79.3, -59.3, 106.3, 93.7}
