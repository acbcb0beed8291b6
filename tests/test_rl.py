import copy
import pickle

import numpy as np
import pytest
import supersuit
from gymnasium.utils.env_checker import check_env
from pettingzoo.test import parallel_api_test, parallel_seed_test

import tieline
from tests.building import two_bus
from tieline.common.catalog import MECHANISMS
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


def test_a_generator_that_is_set_seeds_the_episodes_until_a_seed_is_given():
    def load_levels(seed):
        env = SingleMarket(experiment(uncertainty={"load_sd": 0.1}), "dear")
        env.reset(seed=1)
        env.np_random = np.random.default_rng(seed)
        return [env.reset(seed=given)[0][0] for given in (None, None, 3, None)]

    first, again, other = map(load_levels, (5, 5, 6))
    assert first == again
    assert (len({*first[:2], *other[:2]}), first[2:]) == (4, other[2:])


def test_an_unknown_agent_gets_a_suggestion():
    with pytest.raises(tieline.InputError, match="Did you mean 'dear'"):
        SingleMarket(experiment(), "deer")


NOISY = experiment(uncertainty={"load_sd": 0.1}, agents={"named": {"cheap": {"strategy": "roth-erev"}}})
ACTION = np.array([0.25, 0, 0, 0])


def test_numpy_seeds_and_an_empty_render_mode_are_taken():
    env = SingleMarket(NOISY, "dear", render_mode=None)
    assert list(env.reset(seed=np.int64(3))[0]) == list(env.reset(seed=3)[0])
    with pytest.raises(tieline.InputError, match="`render_mode`"):
        ParallelMarket(NOISY, render_mode="human")


def test_unseeded_environments_and_their_copies_play_different_episodes():
    env = SingleMarket(NOISY, "dear")
    env.reset()
    others = (copy.deepcopy(env), copy.deepcopy(env), SingleMarket(NOISY, "dear"), SingleMarket(NOISY, "dear"))
    assert len({one.reset()[0][0] for one in (env, *others)}) == 5


def test_a_copy_made_mid_episode_plays_on_alike_and_apart():
    env = SingleMarket(NOISY, "dear")
    env.reset(seed=1)
    env.step(ACTION)
    envs = (copy.deepcopy(env), pickle.loads(pickle.dumps(env)), env)
    first, *others = ([one.step(ACTION)[1] for _ in range(11)] for one in envs)
    assert others == [pytest.approx(first)] * 2
    assert len(set(first)) > 5


def test_supersuit_vectorises_it():
    one = supersuit.pettingzoo_env_to_vec_env_v1(ParallelMarket(NOISY))
    many = supersuit.concat_vec_envs_v1(one, 3, num_cpus=0, base_class="gymnasium")
    observations, _ = many.reset()
    assert (observations.shape, len(set(observations[:, 0]))) == ((6, 5), 3)
    assert np.array_equal(many.reset(seed=2)[0], many.reset(seed=2)[0])
    ended = [many.step(np.tile(ACTION, (6, 1)))[3].all() for _ in range(13)]
    assert ended == [False] * 11 + [True, False]


def test_a_store_earns_nothing_in_an_hour_whose_plan_fails(monkeypatch):
    def failing(*_):
        raise tieline.SolverError("no plan")

    store = {"storage": "s", "bus": "b", "p_mw": 10, "energy_mwh": 100, "initial_mwh": 100}
    market = SingleMarket({"case": two_bus(storage=[store]), "hours": 5, "rules": {"r": {"mechanism": "lmp"}}}, "s")
    market.reset(seed=1)
    assert market.step(np.zeros(4))[1] == pytest.approx(300)
    monkeypatch.setattr("tieline.market.planning.day_ahead.DayAhead.update", failing)
    _, reward, _, _, info = market.step(np.zeros(4))
    assert (reward, info["status"]) == (0, "solver_failed")
