import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from pettingzoo.test import parallel_api_test, parallel_seed_test

import tieline
from tests.building import two_bus
from tieline.catalog import MECHANISMS
from tieline.rl import ParallelMarket, SingleMarket


def experiment(mechanism="lmp", **more):
    return {"case": two_bus(), "hours": 12, "rules": {"rule": {"mechanism": mechanism}}, **more}


@pytest.mark.parametrize("mechanism", MECHANISMS)
def test_pettingzoos_own_api_test_passes_with_every_mechanism(mechanism):
    parallel_api_test(ParallelMarket(experiment(mechanism), agents=["cheap", "dear", "town"]), num_cycles=20)


def test_pettingzoos_seed_test_and_gymnasiums_checker_pass():
    noisy = experiment(uncertainty={"load_sd": 0.1})
    parallel_seed_test(lambda: ParallelMarket(noisy), num_cycles=5)
    check_env(SingleMarket(noisy, "dear"), skip_render_check=True)


def test_the_reward_is_the_profit_and_the_episode_ends_with_the_hours():
    env = SingleMarket(experiment(hours=2), "dear", max_markup=2)
    env.reset(seed=0)
    observation, reward, _, over, info = env.step(np.array([0.25, 0, 0, 0]))
    assert list(observation) == pytest.approx([1, 1 / 24, 1, 45, 40])
    assert (reward, over, info) == (pytest.approx(40 * 15), False, {"status": "ok"})
    assert env.step(np.zeros(4))[1:4] == (0, False, True)


def test_each_reset_is_a_new_replication():
    env = SingleMarket(experiment(uncertainty={"load_sd": 0.1}), "dear")
    first, second, again = (env.reset(seed=seed)[0][0] for seed in (3, None, 3))
    assert first == again != second


def test_an_unknown_agent_gets_a_suggestion():
    with pytest.raises(tieline.InputError, match="Did you mean 'dear'"):
        SingleMarket(experiment(), "deer")
