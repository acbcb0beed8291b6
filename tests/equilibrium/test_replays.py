"""What a replay says that other bids would have earned, against running the market with those bids."""

import numpy as np
import pytest

import tieline
from tests.building import Run, model_of, random_case, replay_of, two_bus
from tieline.agents.strategies.actions import Action
from tieline.equilibrium.regret import players_to_check
from tieline.equilibrium.same_outcome import SameOutcome

QUIET = {"report": False, "ideal": False, "record": ["accounts"]}
COMMITTED = {"commitment": {"enabled": True, "look_ahead_hours": 0, "reserve": 0, "mip_gap": 0}}
RULES = [
    {"mechanism": "lmp"},
    {"mechanism": "lmp", "price_cap": 500, "use_drrs": True},
    {"mechanism": "redispatch", "payment": "bid"},
    {"mechanism": "redispatch", "payment": "marginal", "price_floor": 5},
    {"mechanism": "redispatch", "audit_leak": 0.5},
    {"mechanism": "drr"},
    {"mechanism": "upfc"},
    {"mechanism": "minimal-path"},
]


@pytest.mark.parametrize("seed", range(24))
def test_bids_that_are_not_cleared_again_would_have_come_out_the_same(seed, monkeypatch):
    """No action makes units at different buses tie, since the solver may then stop at either."""
    rng, markup = np.random.default_rng(seed), {"strategy": "markup", "markup": 0.1, "relief_markup": 0.2}
    model = model_of(random_case(seed, rough=False), RULES[seed % len(RULES)], hours=1, agents={"genco": markup})
    model.step()
    actions = np.array(
        [Action(markup=one, relief_markup=other) for one in (-0.5, 0, 0.1, 0.3) for other in (0, 0.2, 1)]
        + [Action(**{name: rng.uniform(-30, 70)}) for name in ("least_up_price", "least_down_price") for _ in range(2)]
    )

    def rewards():
        replay = replay_of(model)
        return [
            [one.reward for one in replay.earnings(player.ownership, actions)] for player in players_to_check(model)
        ]

    skipping = rewards()
    among = SameOutcome.among
    monkeypatch.setattr(
        SameOutcome,
        "among",
        lambda same, *given: among(SameOutcome(["price", "up_price"], False, False, False, None), *given),
    )
    assert np.array(skipping) == pytest.approx(np.array(rewards()), abs=1e-3)


def test_a_unit_well_below_the_price_is_not_cleared_again(monkeypatch):
    model = model_of(two_bus(500, 350), "lmp", hours=1)
    model.step()
    replay, cheap = replay_of(model), next(one for one in players_to_check(model) if one.name == "cheap")
    monkeypatch.setattr(replay, "_clear", None)
    assert not cheap.gains(replay).gain.any()


def test_under_a_plan_rewards_are_those_of_the_accounts(tmp_path):
    """Demand falls to 30 MW, so the plan holds `slow` to 50 MW in hour 0, and `peak` sets the price."""
    units = [
        {"generator": "slow", "bus": "a", "p_max_mw": 120, "cost": 10, "ramp_mw": 20},
        {"generator": "peak", "bus": "b", "p_max_mw": 100, "cost": 100},
    ]
    loads = [{"load": "town", "bus": "b", "p_mw": 100, "profile": "day"}]
    case = two_bus(500, generators=units, loads=loads, profiles={"day": [1, 0.3]})
    checks = {"regret_hours": 2, "market_power_hours": 2, "rules": {"rule": {"mechanism": "lmp"}}}
    results = tieline.run(QUIET | COMMITTED | checks | {"case": case}, tmp_path)
    first = results.table("regret", hour=0, kind="genco").groupby("agent")
    assert first["reward"].first().to_dict() == pytest.approx({"slow": 4500, "peak": 0})
    assert first["gain"].max()["peak"] == pytest.approx(2500)
    assert results.table("market_power", hour=0, agent="peak")["gain"].item() == pytest.approx(3 * 100 * 50)


def day_with_starts_and_a_store(seed):
    rng = np.random.default_rng(seed)
    units = [
        {"generator": name, "bus": bus, "p_max_mw": 70, "cost": rng.uniform(10, 40), "p_min_mw": 15}
        | {"start_up_cost": rng.uniform(0, 400), "no_load_cost": rng.uniform(0, 80), "min_up_hours": 3}
        for name, bus in zip("ABC", "abb", strict=True)
    ]
    return two_bus(
        generators=[*units, {"generator": "oil", "bus": "b", "p_max_mw": 200, "cost": 90}],
        loads=[{"load": "town", "bus": "b", "p_mw": 180, "profile": "day"}],
        storage=[{"storage": "cell", "bus": "b", "p_mw": 20, "energy_mwh": 50, "charge_efficiency": 0.9}],
        profiles={"day": rng.uniform(0.3, 1, 8)},
    )


@pytest.mark.parametrize("seed", range(4))
def test_a_day_that_is_planned_again_earns_what_a_run_with_those_bids_does(seed, tmp_path):
    case, rule = day_with_starts_and_a_store(seed), RULES[2 * (seed % 2)]
    settings = COMMITTED | {"uncertainty": {"load_sd": 0.05}, "seed": seed}
    settings |= {"real_time": {"enabled": True, "uncertain": ["demand"]}} if seed > 1 else {}
    rival = {"C": {"strategy": "markup", "markup": 0.2}}
    experiment = (
        QUIET | settings | {"case": case, "regret_hours": 8, "rules": {"rule": rule}, "agents": {"named": rival}}
    )
    regret = tieline.run(experiment, tmp_path).regret.eval("earned = reward + gain")
    for name in ("A", "B", "cell"):
        agents = {"named": rival | {name: {"strategy": "markup", "markup": 0.5}}}
        earned = Run(case, rule, agents=agents, ideal=False, **settings).of_agents("profit")[name]
        replayed = regret.query("agent == @name and action == 'markup 0.5'")["earned"]
        assert list(replayed) == pytest.approx(list(earned), abs=0.01)


def test_a_learner_does_not_price_itself_out_of_the_plan(tmp_path):
    """`gas` costs 30 and stays on below its rival's 40. On the menu that is a markup of 0.25, on 60 MW."""
    fixed = {"bus": "b", "p_max_mw": 100, "p_min_mw": 20, "no_load_cost": 10}
    units = [
        {"generator": "hydro", "bus": "a", "p_max_mw": 200, "cost": 10},
        {"generator": "gas", "cost": 30, **fixed},
        {"generator": "rival", "cost": 40, **fixed},
        {"generator": "oil", "bus": "b", "p_max_mw": 100, "cost": 100},
    ]
    gas = {"strategy": "no-regret", "learning_hours": 48, "load_levels": 1, "relief_markups": [0]}
    plays = {"menu": gas, "grown": gas | {"grow_menu": True}}
    rules = {name: {"mechanism": "lmp", "agents": {"named": {"gas": play}}} for name, play in plays.items()}
    experiment = QUIET | COMMITTED | {"case": two_bus(40, generators=units), "hours": 120, "warm_up_hours": 72}
    comparison = tieline.compare(tieline.run(experiment | {"rules": rules}, tmp_path))
    profit = comparison.agents.query("agent == 'gas'").set_index("rule")["profit"]
    assert profit.to_dict() == pytest.approx({"menu": 450, "grown": 60 * 9.99})
    summary = comparison.summary.set_index("rule")
    assert list(summary["social_cost"]) == pytest.approx([2210, 2210])
    assert summary["convergence"].to_dict() == {"menu": "unsettled", "grown": "settled"}
