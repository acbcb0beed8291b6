"""What an agent submits depends on its strategy and its units, and not on how Tieline holds them."""

import json
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import tieline
from tests.building import Run, model_of, two_bus, two_bus_tables
from tieline.common.checkpoint import capture, restore

CHEAP, DEAR = two_bus_tables()["generators"]


@pytest.mark.parametrize(("withholding", "offered_mw"), [(0.2, 120), (0.5, 75), (0.9, 40)])
@pytest.mark.parametrize("quadratic", [0, 1e-9])
def test_a_must_run_unit_withholds_a_share_of_its_whole_capacity(quadratic, withholding, offered_mw):
    unit = CHEAP | {"p_min_mw": 40, "must_run": True, "cost_quadratic": quadratic}
    agents = {"named": {"cheap": {"strategy": "markup", "markup": 0, "withholding": withholding}}}
    run = Run(two_bus(500, 120, generators=[unit, DEAR]), "lmp", hours=1, agents=agents)
    assert run.of_assets("output_mw")["cheap"][0] == pytest.approx(offered_mw)


@pytest.mark.parametrize(("withholding", "taken_mw"), [(0.3, 70), (0.9, 20)])
@pytest.mark.parametrize("quadratic", [0, 0.01])
def test_so_does_one_that_must_absorb(quadratic, withholding, taken_mw):
    pump = DEAR | {"p_min_mw": -100, "p_max_mw": -20, "must_run": True, "cost": 80, "cost_quadratic": quadratic}
    agents = {"named": {"dear": {"strategy": "markup", "markup": 0, "withholding": withholding}}}
    run = Run(two_bus(500, 10, generators=[CHEAP, pump]), "lmp", hours=1, agents=agents)
    assert run.of_assets("output_mw")["dear"][0] == pytest.approx(-taken_mw)


@pytest.mark.parametrize("quadratic", [0, 1e-6])
def test_a_unit_that_only_absorbs_marks_its_bid_down(quadratic):
    pump = DEAR | {"p_min_mw": -40, "p_max_mw": 0, "cost_quadratic": quadratic}
    agents = {"named": {"dear": {"strategy": "markup", "markup": 0.5}}}
    model = tieline.Model(
        {"case": two_bus(500, generators=[CHEAP, pump]), "rules": {"r": {"mechanism": "lmp"}}, "agents": agents}
    )
    model.step()
    [offers] = [agent.offers for agent in model.agents if agent.name == "dear"]
    assert offers["price"].to_numpy() == pytest.approx(15, abs=1e-3)


def test_inc_dec_bids_the_same_together_and_alone():
    class Alone(tieline.Genco):
        pass

    case = two_bus(20, 50, generators=[CHEAP, DEAR | {"generator": "middle", "p_max_mw": 20, "cost": 20}, DEAR])
    entry = {"strategy": "inc-dec", "relief_prices": {"b": 30}}
    together, alone = (
        [one.inputs.offers.price for one in Run(case, "lmp", hours=3, agents={"genco": entry | more}).records]
        for more in ({}, {"class": Alone})
    )
    np.testing.assert_array_equal(together, alone)
    assert list(together[-1][:3]) == [10, 30, 30]


def test_units_of_one_name_learn_apart():
    town = {"bus": "b", "owner": "disco"}
    loads, bids = [town | {"load": "x", "p_mw": 50}], [town | {"demand_bid": "x", "p_mw": 5, "value": 50}]
    agents = {"disco": {"strategy": "q-learning", "per": "unit"}}
    model, actions = model_of(two_bus(loads=loads, demand_bids=bids), "lmp", hours=8, agents=agents), []
    while model.running:
        model.step()
        actions.append(model._bidding.groups[0].strategy.action.tolist())
    assert model._bidding.groups[0].strategy.names == ["disco x", "disco x (2)"]
    assert any(first != second for first, second in actions)


def test_a_users_learner_is_checked_even_if_it_has_a_built_in_name(tmp_path):
    class Markup(tieline.Strategy):
        share = 0.0

        def bid(self, honest, news):
            return replace(honest, price=honest.price * (1 + self.share))

        def learn(self, feedback):
            self.share += 0.01

    experiment = {"case": two_bus(), "hours": 100, "report": False, "rules": {"r": {"mechanism": "lmp"}}}
    results = tieline.run(experiment | {"agents": {"genco": {"strategy": Markup}}}, tmp_path)
    assert len(results.regret)
    assert tieline.compare(results).summary["convergence"].iloc[0] in ("unclear", "drifting")


def test_a_checkpoint_keeps_a_mask():
    before, after = SimpleNamespace(prices=np.ma.array([1.0, 2.0], mask=[False, True])), SimpleNamespace()
    restore(after, json.loads(json.dumps(capture(before))))
    assert (after.prices.tolist(), after.prices.data.tolist()) == ([1, None], [1, 2])
