from dataclasses import replace

import numpy as np
import pytest

import tieline
from tests.building import Run, model_of, random_case, replay_of, two_bus
from tieline.agents.strategies.strategy import Feedback
from tieline.equilibrium.market_power import probe

THREE_ARMS = {"markups": [0, 1, 2], "relief_markups": [0]}


def learner(strategy, **options):
    """The strategy of `cheap` alone, and a function that plays one hour for a given reward."""
    model = model_of(two_bus(), "lmp", agents={"named": {"cheap": {"strategy": strategy, **THREE_ARMS, **options}}})
    [group], truth, news = model._bidding.groups, model._bidding.collect().truth, model.news()

    def play(hour, reward, **changes):
        offer = group.bid(truth, replace(news, hour=hour, **changes))[1]
        arm = round(offer.price[0] / 10) - 1
        group.strategy.learn(Feedback(np.array([reward(arm)]), np.zeros(1)))
        return arm

    return group.strategy, play


def test_roth_erev_update_matches_a_hand_calculation():
    strategy, play = learner("roth-erev", recency=0.1, experimentation=0.2, initial_propensity=1)
    play(0, lambda arm: 100)  # no range yet, so it only forgets
    assert list(strategy.propensity[0]) == pytest.approx([0.9] * 3)
    second = play(1, lambda arm: 300)  # the best so far counts 1
    third = play(2, lambda arm: 150)  # a quarter of the way up the range
    expected = 0.9 * (0.81 + np.where(np.arange(3) == second, 0.8, 0.1)) + 0.25 * np.where(
        np.arange(3) == third, 0.8, 0.1
    )
    assert strategy.propensity[0] == pytest.approx(expected)


def test_q_learning_update_matches_a_hand_calculation():
    options = {"step_size": 0.4, "discount": 0.5, "exploration": 0, "exploration_hours": 0, "load_levels": 2}
    strategy, play = learner("q-learning", **options)
    for hour, (reward, level) in enumerate([(10, 0.9), (20, 0.9), (4, 0.2), (30, 0.9), (0, 0.2)]):
        assert play(hour, lambda arm, reward=reward: reward, load_level=level) == 0
    high = 10 + (20 + 0.5 * 0 - 10) / 2  # first visit in full, second by half
    low = 4 + 0.5 * high
    high += 0.4 * (30 + 0.5 * low - high)
    assert list(strategy.worth[:2, 0, 0]) == pytest.approx([low, high])


@pytest.mark.parametrize("best", [0, 1, 2])
@pytest.mark.parametrize(("name", "options"), [("roth-erev", {}), ("q-learning", {"exploration_hours": 300})])
def test_each_learner_finds_the_best_arm_of_a_noisy_bandit(name, options, best):
    _, play = learner(name, **options)
    rng = np.random.default_rng(best)
    arms = [play(hour, lambda arm: -50 + 10 * (arm == best) + rng.normal(0, 3)) for hour in range(1500)]
    assert np.mean(np.array(arms[-300:]) == best) > 0.85


def test_q_learning_tells_states_apart():
    _, play = learner("q-learning", exploration=0, exploration_hours=200)
    arms = [
        play(hour, lambda arm, busy=hour % 2: arm if busy else -arm, congested=bool(hour % 2)) for hour in range(300)
    ]
    assert arms[-4:] == [0, 2, 0, 2]


def test_a_learner_bids_the_same_alone_as_in_one_array_with_others():
    entry = {"strategy": "q-learning", "exploration": 1}
    alone, shared = (Run(two_bus(), "lmp", agents=who) for who in ({"named": {"dear": entry}}, {"genco": entry}))
    assert alone.of_agents("offer_price")["dear"].nunique() > 1
    assert list(alone.of_agents("offer_price")["dear"]) == list(shared.of_agents("offer_price")["dear"])


def test_a_local_monopolist_learns_its_highest_markup():
    agents = {"named": {"dear": {"strategy": "q-learning", "exploration_hours": 100, "exploration": 0}}}
    assert Run(two_bus(), "lmp", agents=agents, hours=150, ideal=False).hours.mean_price.iloc[-1] == pytest.approx(45)


@pytest.mark.parametrize(("penalty", "promises"), [(0, True), (200, False)])
def test_an_aggregator_learns_how_much_to_promise_given_the_penalty(penalty, promises):
    case = two_bus(
        drrs=[{"drr": "r", "bus": "b", "p_mw": 20, "cost": 15, "capacity_price": 5, "shortfall_penalty": penalty}]
    )
    entry = {
        "strategy": "q-learning",
        "markups": [0],
        "relief_markups": [0],
        "exploration_hours": 300,
        "step_size": 0.01,
    }
    run = Run(case, {"mechanism": "redispatch", "use_drrs": True}, agents={"aggregator": entry}, hours=400, ideal=False)
    assert run.hours.drr_called_mwh[-100:].mean() == pytest.approx(20 * promises, abs=1.5)


def test_a_disco_shades_its_demand_bids_but_not_its_firm_load():
    case = two_bus(demand_bids=[{"demand_bid": "flex", "bus": "b", "owner": "town", "p_mw": 10, "value": 35}])
    entry = {"strategy": "markup", "markup": 0.999, "withholding": 0.5, "curtail_factor": 3}
    run = Run(case, "lmp", agents={"disco": entry}, hours=1)
    assert run.of_assets("output_mw").loc[0, ["town", "flex"]].tolist() == [-100, 0]
    assert run.hours.unserved_cost[0] == 350
    assert run.records[0].inputs.offers.curtail_weight[2] == pytest.approx(0.3)


class Boasting(tieline.Strategy):
    def bid(self, honest, news):
        assert len(self.portfolio.agents) == len(honest.price) == 1
        return replace(honest, lower_mw=honest.upper_mw * 5, upper_mw=honest.upper_mw * 5)


def test_a_strategy_sees_only_its_own_steps_and_cannot_offer_more_than_there_is():
    hour = Run(two_bus(load_mw=160), "lmp", agents={"genco": {"strategy": Boasting}}, hours=1).hours.iloc[0]
    assert (hour.shed_mwh, hour.last_resort_mwh) == pytest.approx((20, 0))


@pytest.mark.parametrize("expects", [{}, {"relief_prices": {"north": 30, "south": 60}}])
def test_the_two_node_game_has_its_three_outcomes(expects):
    gaming = {"genco": {"strategy": "inc-dec", **expects}}
    anticipating = {"genco": {"strategy": "inc-dec"}}
    nodal = Run("two-node", "lmp", agents=anticipating, hours=3)
    at_cost = Run("two-node", {"mechanism": "redispatch"}, agents=anticipating, hours=3).hours.iloc[-1]
    market = Run("two-node", {"mechanism": "redispatch", "payment": "marginal"}, agents=gaming, hours=3).hours.iloc[-1]
    columns = ["pool_price", "redispatch_mwh", "relief_cost", "production_cost"]
    assert list(nodal.prices["price"][-1]) == [30, 60]
    assert list(nodal.hours.iloc[-1][columns[1:]]) == [0, 0, 1_285_000]
    assert list(at_cost[columns]) == pytest.approx([50, 10_000, 200_000, 1_285_000], rel=1e-12)
    assert list(market[columns]) == pytest.approx([60, 15_000, 450_000, 1_285_000], rel=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rule", "least_mw", "most_mw"), [("market-based", 14_000, 17_000), ("cost-based", 9_500, 10_500)]
)
def test_learners_find_the_inc_dec_game_only_where_redispatch_is_a_market(tmp_path, rule, least_mw, most_mw):
    only = {rule: {"mechanism": "redispatch", "payment": "marginal" if rule == "market-based" else "cost"}}
    quiet = {"ideal": False, "report": False, "record": [], "regret_hours": 0}
    hours = tieline.run("inc-dec", tmp_path, set={"rules": only} | quiet).hours
    assert least_mw < hours.redispatch_mwh[-500:].mean() < most_mw


def probed(case, rule):
    model = model_of(case, rule)
    model.step()
    names = [owner.name for owner in model._system.owners]
    return (dict(zip(names, part, strict=True)) for part in probe(model, replay_of(model)))


def test_a_pivotal_supplier_that_bids_its_cost_is_exploitable():
    gain, pivotal = probed(two_bus(), "lmp")
    # It keeps 32 of its 80 MW on offer, and the shortage sets the price. The last resort orders the other 8 MW.
    assert gain["dear"] == pytest.approx(32 * (10_000 - 30) + 8 * 50)
    assert (pivotal["dear"], pivotal["town"], gain["town"]) == (1, 0, 0)


def test_price_takers_under_lmp_gain_nothing_by_deviating():
    units = [
        {"generator": f"{bus}{cost}-{k}", "bus": bus, "p_max_mw": mw, "cost": cost}
        for bus, cost, mw, count in (("a", 5, 10, 2), ("a", 10, 40, 4), ("b", 20, 10, 1), ("b", 30, 30, 3))
        for k in range(count)
    ]
    gain, pivotal = probed(two_bus(generators=units), "lmp")
    assert max(gain.values()) == pytest.approx(0, abs=1e-6)
    assert not any(pivotal.values())


@pytest.mark.parametrize("name", ["roth-erev", "q-learning", "inc-dec", "markup"])
def test_every_kind_of_agent_can_use_every_strategy(name):
    agents = {kind: {"strategy": name} for kind in ("genco", "disco", "aggregator")}
    run = Run(random_case(11), {"mechanism": "redispatch", "payment": "marginal", "use_drrs": True}, agents=agents)
    assert set(run.hours.status) == {"ok"}
    assert (run.hours.social_cost >= run.hours.ideal_cost - 1e-3).all()
