import itertools

import numpy as np
import pytest

from tests.building import model_of, two_bus
from tieline.common.chain import PAPER_CHAIN
from tieline.market.mechanisms.drr.scenarios import Law, joint_ranks, likeliest, representative

LAW = Law.of(PAPER_CHAIN.fractions, PAPER_CHAIN.stationary)
MEAN = LAW.probability @ LAW.fractions


def test_equal_and_impossible_levels_are_not_scenarios():
    law = Law.of(np.array([1, 0.5, 0.5, 0]), np.array([2.0, 1, 1, 0]))
    assert (law.fractions.tolist(), law.probability.tolist()) == ([0.5, 1], [0.5, 0.5])


def test_the_likeliest_are_those_of_a_full_listing():
    rng = np.random.default_rng(0)
    laws = [Law.of(np.linspace(0, 1, 4), rng.random(4)) for _ in range(5)]
    every = np.sort([np.prod(one) for one in itertools.product(*(law.probability for law in laws))])[::-1]
    kept = likeliest(laws, 40)
    assert kept.weight * kept.mass_kept == pytest.approx(every[:40])


def test_the_likeliest_understate_delivery_and_enumeration_does_not():
    kept, every = likeliest([LAW] * 3, 25), representative([LAW] * 3, 216, None, None)
    assert (kept.weight @ kept.fractions).mean() == pytest.approx(0.323, abs=1e-3)
    assert every.weight @ every.fractions == pytest.approx([MEAN] * 3)
    assert every.mass_kept == pytest.approx(1)


@pytest.mark.parametrize("correlation", [0, 0.7])
def test_samples_favour_no_level(correlation):
    rng = np.random.default_rng(0)
    ranks = joint_ranks((PAPER_CHAIN,) * 3, correlation) if correlation else None
    samples = [representative([LAW] * 3, 7, ranks, lambda: rng) for _ in range(1000)]
    assert max(len(one.weight) for one in samples) == 7
    shares = np.mean([one.weight @ (one.fractions[:, 1, None] == LAW.fractions) for one in samples], axis=0)
    assert shares == pytest.approx(LAW.probability, abs=0.01)


@pytest.mark.parametrize("most", [200, 216])
@pytest.mark.parametrize("correlation", [0, 0.6, 1])
def test_drrs_fail_together_as_often_as_they_do_in_the_world(correlation, most):
    drrs = [{"drr": f"r{k}", "bus": "b", "p_mw": 5, "cost": 20} for k in range(3)]
    world = model_of(two_bus(drrs=drrs), "drr", drr={"correlation": correlation})._draws.world
    real = (world.draw(range(60_000)).drr_fraction == 0).all(axis=1).mean()
    rng = np.random.default_rng(0)
    ranks = joint_ranks((PAPER_CHAIN,) * 3, correlation) if correlation else None
    samples = [representative([LAW] * 3, most, ranks, lambda: rng) for _ in range(20)]
    believed = np.mean([one.weight @ (one.fractions == 0).all(axis=1) for one in samples])
    assert believed == pytest.approx(real, abs=0.02)
    if correlation in (0, 1):
        assert believed == pytest.approx(0.396 if correlation else 0.062, abs=0.005)
