"""The search for bids beyond the menu: in the verdict, and in `grow_menu`."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import tieline
from tests.building import Run, two_bus
from tests.equilibrium.games import judged
from tieline.analysis.statistics.regret import regret_of
from tieline.analysis.statistics.samples import samples_of

QUIET = {"report": False, "ideal": False, "record": ["accounts"]}
MARKET = {"mechanism": "redispatch", "payment": "marginal"}
LEARN = {"strategy": "no-regret", "learning_hours": 12}


def inc_dec(wind):
    """With wind, each `dear` unit can sell 40 MW at 50 and buy it back at 0."""
    units = [{"generator": "wind", "bus": "a", "p_max_mw": 250, "cost": 0, "profile": "wind"}]
    units += [{"generator": f"n{cost}", "bus": "a", "p_max_mw": 50, "cost": cost} for cost in (20, 30)]
    units += [{"generator": f"dear{k}", "bus": "a", "p_max_mw": 40, "cost": 70 + k} for k in range(2)]
    units += [{"generator": f"s{k}", "bus": "b", "p_max_mw": 300, "cost": 50 + k} for k in range(3)]
    return two_bus(200, 500, generators=units, profiles={"wind": wind})


def compared(folder, wind, entry, **more):
    agents = {"named": dict.fromkeys(["dear0", "dear1"], entry)}
    experiment = QUIET | {"case": inc_dec(wind), "warm_up_hours": len(wind) // 2, "agents": agents}
    return tieline.compare(tieline.run(experiment | {"rules": {"market": MARKET}} | more, folder))


def test_a_market_that_is_open_to_gaming_is_not_settled(tmp_path):
    comparison = compared(tmp_path, [1.0] * 24, LEARN)
    assert comparison.summary[["convergence", "regret", "relief_cost"]].iloc[0].tolist() == [
        "unsettled",
        0,
        pytest.approx(7500),
    ]
    assert "'dear0' could gain 2,000 per hour" in comparison.finding
    assert "by offering below its cost" in comparison.finding
    assert any("grow_menu" in warning for warning in comparison.warnings)


def test_a_grown_menu_finds_the_game(tmp_path):
    summary = compared(tmp_path, [1.0] * 48, LEARN | {"grow_menu": True}).summary
    assert summary[["convergence", "relief_cost"]].iloc[0].tolist() == ["settled", pytest.approx(11_500, rel=1e-3)]


def test_nothing_is_settled_beside_an_agent_that_can_exploit_the_rule(tmp_path):
    """The learners have nothing to gain, but the units in the south, which do not learn, could ask more."""
    entry = LEARN | {"grow_menu": True}
    comparison = compared(tmp_path, [1.0] * 48, entry, market_power_hours=2)
    assert comparison.summary["exploitability"][0] > 100
    assert comparison.summary["convergence"][0] == "unclear"
    assert "some agent could gain" in comparison.finding


@pytest.mark.parametrize(
    "learner",
    [
        {"strategy": "no-regret", "learning_hours": 80},
        {"strategy": "q-learning", "exploration_hours": 160, "exploration": 0},
    ],
)
def test_a_learner_that_foresees_congestion_bids_low_only_in_the_wind(learner):
    menu = {"prices": [1], "markups": [0], "relief_markups": [0], "foresees_congestion": True}
    agents = {"named": dict.fromkeys(["dear0", "dear1"], learner | menu)}
    run = Run(inc_dec(([0.0] * 7 + [1.0]) * 30), MARKET, agents=agents, ideal=False)
    assert run.of_agents("profit")["dear0"][160:].mean() == pytest.approx(250)


@pytest.mark.parametrize(
    ("cap", "limit", "price"), [({}, "the value of lost load", 999), ({"price_cap": 80}, "the price cap", 80)]
)
def test_the_finding_names_the_limit_on_a_pivotal_seller(cap, limit, price, tmp_path):
    agents = {"named": {"dear": LEARN | {"grow_menu": True}}}
    experiment = QUIET | {"case": two_bus(), "voll": 1000, "hours": 40, "warm_up_hours": 24, "agents": agents}
    comparison = tieline.compare(tieline.run(experiment | {"rules": {"rule": {"mechanism": "lmp", **cap}}}, tmp_path))
    assert comparison.agents.set_index("agent")["profit"]["dear"] == pytest.approx(40 * (price - 30))
    assert f"no rival limits the price of 'dear' in some hours, so {limit} sets" in comparison.finding


def test_a_run_with_a_growing_menu_resumes_to_the_same_tables(tmp_path, monkeypatch):
    agents = {"named": dict.fromkeys(["dear0", "n30"], LEARN | {"grow_menu": True, "learning_hours": 30})}
    experiment = QUIET | {"case": inc_dec([1.0, 0.9, 0.2] * 20), "agents": agents, "rules": {"market": MARKET}}
    whole = tieline.run(experiment, tmp_path / "whole")
    monkeypatch.setattr("tieline.experiments.reading.study._BLOCK_HOURS", 24)
    cut = tieline.run(experiment, tmp_path / "cut")
    for table in ("accounts", "regret", "deviations"):
        pd.testing.assert_frame_equal(cut.table(table), whole.table(table), atol=1e-3)


def test_the_work_of_a_long_menu_is_stated_and_a_longer_one_is_refused():
    entry = {"strategy": "no-regret", "markups": list(range(30)), "relief_markups": list(range(30))}
    experiment = {"case": "ames5", "hours": 100, "rules": {"rule": {"mechanism": "lmp"}}}
    [note] = tieline.check(experiment | {"agents": {"genco": entry}})
    assert "4,500 actions. That is up to 450,000 hours cleared" in str(note)
    with pytest.raises(tieline.InputError, match="this list may have 30 values at most, and has 31"):
        tieline.check(experiment | {"agents": {"genco": entry | {"markups": list(range(31))}}})


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "verdict"), [(2, "settled"), (9, "settled"), (5, "unsettled")])
def test_a_settled_game_leaves_nothing_on_a_fine_grid_of_bids(seed, verdict):
    found = judged(seed, commitment=False, grow_menu=verdict == "settled")
    assert (found.verdict, found.gain_share <= 0.01) == (verdict, verdict == "settled")


def covered_share(results, hours, trials=300):
    """Every hour was checked, so the best policy over all of them is the regret, and any sample can be drawn again."""
    [run], rng = next(iter(samples_of(results)[0].played.values())), np.random.default_rng(0)
    count, everything = min(hours // 20, 6), np.flatnonzero(run.sampled)
    state = np.minimum(run.load_rank * count, count - 1).astype(int) + 6 * run.overloaded
    gain = pd.DataFrame(run.gain[everything]).groupby(state[everything]).sum()
    true = sum(gain[own].max(axis=1).clip(lower=0).sum() for own in run.players.values()) / len(everything)
    samples = (np.isin(np.arange(len(run.hour)), rng.choice(everything, hours, replace=False)) for _ in range(trials))
    found = [regret_of([replace(run, sampled=sampled)], 0.95) for sampled in samples]
    return np.mean([one.low <= true <= one.high for one in found])


@pytest.mark.slow
@pytest.mark.parametrize("rule", [{"mechanism": "lmp"}, {"mechanism": "redispatch", "payment": "bid"}])
@pytest.mark.parametrize("entry", [{"strategy": "truthful"}, {"strategy": "no-regret", "learning_hours": 300}])
def test_the_interval_of_regret_covers_that_of_all_the_hours_of_a_market(rule, entry, tmp_path, monkeypatch):
    monkeypatch.setattr("tieline.equilibrium.regret_check.RegretCheck.deviations", lambda *_: None)
    experiment = QUIET | {"case": "ames5", "load_profile": "rts79", "uncertainty": {"load_sd": 0.03}, "record": []}
    experiment |= {"hours": 900, "warm_up_hours": 300, "regret_hours": 600, "agents": {"genco": entry}}
    results = tieline.run(experiment | {"rules": {"rule": rule}}, tmp_path, workers=1)
    assert min(covered_share(results, hours) for hours in (60, 120, 240)) >= 0.9
