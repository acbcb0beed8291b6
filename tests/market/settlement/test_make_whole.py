"""Make-whole payments, and the ways in which a bidder might farm them."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings

import tieline
from tests.building import Run, seeds, two_bus

ON = {"enabled": True, "look_ahead_hours": 0}
BASE = {"generator": "base", "bus": "a", "p_max_mw": 500, "cost": 10}
DEAR = {"generator": "dear", "bus": "b", "p_max_mw": 80, "cost": 30, "p_min_mw": 40}


class Scripted(tieline.Strategy):
    class Options(tieline.Options):
        prices: tuple[float, ...]

    def bid(self, honest, news):
        return replace(honest, price=0 * honest.price + self.options.prices[news.hour])


def profit_of(prices, unit, rule="lmp", limit_mw=1000, others=()):
    agents = {"named": {"dear": {"strategy": Scripted, "prices": list(prices)}}}
    case = two_bus(limit_mw, 130, generators=[BASE, unit, *others])
    run = Run(case, rule, hours=len(prices), commitment=ON, agents=agents, ideal=False)
    assert set(run.hours.status) == {"ok"}
    return run.of_agents("profit")["dear"].sum()


@pytest.mark.parametrize("pricing", ["uniform", "pay-as-bid"])
def test_a_low_offer_for_the_plan_binds_for_the_day(pricing):
    profit = profit_of([9] + [1000] * 23, DEAR, {"mechanism": "lmp", "pricing": pricing})
    assert profit == pytest.approx(80 * ((10 if pricing == "uniform" else 9) - 30) + 23 * 40 * (10 - 30))


def test_an_offer_binds_into_the_next_day_while_the_unit_is_held_on():
    held = DEAR | {"min_up_hours": 30, "initial_hours": -9}
    assert profit_of([9] * 24 + [1000] * 10, held) == pytest.approx((24 * 80 + 6 * 40) * (10 - 30))


def test_an_offer_binds_while_the_unit_ramps_down_from_it():
    slow = DEAR | {"p_min_mw": 0, "ramp_mw": 20}
    assert profit_of([1000] + [9] * 4 + [1000] * 5, slow) < 0


@pytest.mark.slow
@settings(max_examples=16)
@given(seeds)
def test_a_unit_that_nothing_needs_makes_no_profit_whatever_it_offers(seed):
    rng = np.random.default_rng(seed)
    unit = DEAR | {"p_min_mw": rng.choice([0, 10, 40]), "ramp_mw": rng.choice([5, 25, 100])}
    unit |= {"min_up_hours": rng.choice([1, 5, 30]), "min_down_hours": rng.choice([1, 4])}
    unit |= {"no_load_cost": rng.choice([0, 50]), "start_up_cost": rng.choice([0, 100])}
    prices = np.repeat(rng.choice([-500, 0, 9, 30, 1000], 52), rng.integers(1, 4, 52))[:52]
    prices[[0, 24, 48]] = rng.permutation([-50, 1000, rng.choice([9, 1000])])
    rule = {"mechanism": ("lmp", "redispatch")[seed % 2], "pricing": rng.choice(["uniform", "pay-as-bid"])}
    assert profit_of(prices, unit, rule) <= 1e-6


def test_a_unit_that_the_operator_picks_by_true_cost_is_made_whole_at_that_cost():
    oil = DEAR | {"generator": "oil", "cost": 200}
    assert profit_of([1000] * 3, DEAR, "redispatch", 100, [oil]) == pytest.approx(0, abs=1e-6)


def market_power(tmp_path, rule, markup, others=()):
    case = two_bus(100, 130, generators=[BASE, DEAR | {"no_load_cost": 50}, *others])
    agents = {"named": {"dear": {"strategy": "markup", "markup": markup}}}
    experiment = {"case": case, "hours": 2, "market_power_hours": 2, "commitment": ON, "agents": agents, "ideal": False}
    results = tieline.run(experiment | {"rules": {"rule": rule}, "report": False}, tmp_path)
    mine = (results.table(name, agent="dear").mean(numeric_only=True) for name in ("accounts", "market_power"))
    return next(mine).profit, *next(mine)[["gain", "pivotal"]]


@pytest.mark.parametrize("mechanism", ["lmp", "redispatch"])
@pytest.mark.parametrize(
    ("cap", "markup", "expected"), [(None, 0, (0, 3600, 1)), (0.1, 0, (0, 120, 1)), (0.1, 100, (120, 0, 1))]
)
def test_a_unit_whose_minimum_hides_the_overload_is_pivotal(tmp_path, mechanism, cap, markup, expected):
    found = market_power(tmp_path, {"mechanism": mechanism, "pivotal_cap": cap}, markup)
    # In a pool it is the operator who starts the unit, by true cost, so no offer adds to its pay.
    assert found == pytest.approx(expected if mechanism == "lmp" else (0, 0, 1), abs=1e-6)


def test_exploitability_counts_only_the_uplift_that_a_rival_would_leave(tmp_path):
    """At 45 its minimum and the spare import cost 1,750 with no-load, against the rival's 30 MW at 60. At 60, more."""
    rival = {"generator": "rival", "bus": "b", "p_max_mw": 80, "cost": 60}
    assert market_power(tmp_path / "probe", {"mechanism": "lmp"}, 0, [rival]) == pytest.approx((0, 600, 0), abs=1e-6)
    assert market_power(tmp_path / "tried", {"mechanism": "lmp"}, 0.5, [rival])[0] == pytest.approx(600)


def test_uplift_is_passed_through_by_the_days_energy():
    peak = DEAR | {"p_max_mw": 100, "p_min_mw": 20, "no_load_cost": 500, "start_up_cost": 4000}
    loads = [
        {"load": "factory", "bus": "b", "p_mw": 150, "profile": "shift"},
        {"load": "village", "bus": "b", "p_mw": 5},
    ]
    shift = [0] * 8 + [1] * 10 + [0] * 6
    case = two_bus(1000, generators=[BASE | {"p_max_mw": 100}, peak], loads=loads, profiles={"shift": shift})
    kept, passed = (
        Run(case, {"mechanism": "lmp", "pass_through": one}, commitment=ON).of_agents("cash").sum()
        for one in (False, True)
    )
    assert list((kept - passed)[["village", "factory", "ISO"]]) == pytest.approx(
        [9000 * 120 / 1620, 9000 * 1500 / 1620, -9000]
    )


def test_a_ramp_holds_a_unit_that_cannot_stop_whatever_its_stop_ramp():
    slow = DEAR | {"p_min_mw": 0, "ramp_mw": 20, "stop_ramp_mw": 80, "initial_mw": 0}
    assert profit_of([9000] * 22 + [9] * 2 + [9000] * 2, slow) == pytest.approx((20 + 40 + 20) * (10 - 30))


@pytest.mark.parametrize(
    "tables",
    [
        {},
        {"links": [{"link": "dc", "from_bus": "a", "to_bus": "b", "limit_mw": 100}]},
        {"storage": [{"storage": "s", "bus": "b", "p_mw": 50, "energy_mwh": 200}]},
    ],
)
def test_a_unit_that_is_started_by_true_cost_is_not_made_whole_at_its_offer_even_if_it_is_needed(tables):
    generators = [BASE | {"cost": 20}, DEAR | {"cost": 15}]
    loads = [{"load": "town", "bus": "b", "p_mw": 100, "profile": "day"}]
    case = two_bus(100, generators=generators, loads=loads, profiles={"day": [0.8, 0.8, 1.05, 0.8]}, **tables)
    agents = {"named": {"dear": {"strategy": Scripted, "prices": [900] * 4}}}
    run = Run(case, "redispatch", commitment=ON | {"reserve": 0}, agents=agents, ideal=False)
    assert run.of_assets("output_mw")["dear"][2] >= 40
    assert run.hours["uplift"].sum() == pytest.approx(0, abs=1e-6)


def test_a_store_gains_nothing_from_a_trade_that_redispatch_must_undo():
    store = {"storage": "s", "bus": "b", "p_mw": 50, "energy_mwh": 100, "charge_efficiency": 0.9}
    agents = {"storage": {"strategy": "markup", "markup": -1e-6}}
    hours = Run(two_bus(100, 120, storage=[store], generators=[BASE, DEAR]), "redispatch", hours=4, agents=agents).hours
    assert (hours["storage_profit"].sum(), hours["relief_cost"].sum()) == pytest.approx((0, 4 * 20 * 20), abs=1e-6)


@pytest.mark.parametrize("rule", ["redispatch", "drr", "de"])
def test_a_unit_that_offers_no_relief_is_turned_down_and_not_spilled(rule):
    generators = [BASE | {"p_min_mw": 50, "flexible": False}, DEAR | {"p_min_mw": 0, "flexible": True}]
    hours = Run(two_bus(100, 140, generators=generators), rule, hours=1, commitment=ON).hours
    assert (hours["social_cost"][0], hours["spill_mwh"][0]) == pytest.approx((1000 + 40 * 30, 0))
