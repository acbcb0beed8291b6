"""Equilibria, held against payoff tables that are built by running every profile of fixed markups."""

import itertools

import numpy as np
import pandas as pd
import pytest

import tieline
from tests.building import Run, case_of, random_tables, two_bus

QUIET = {"report": False, "ideal": False, "record": []}
MARKUPS = [0, 0.1, 0.2, 0.3]
LINES = {
    (1, 2): (0.2, 40), (1, 4): (0.2, 60), (1, 5): (0.3, 40), (2, 3): (0.25, 40), (2, 4): (0.1, 60), (2, 5): (0.3, 30),
    (2, 6): (0.2, 90), (3, 5): (0.26, 70), (3, 6): (0.1, 80), (4, 5): (0.4, 20), (5, 6): (0.3, 40),
}  # fmt: skip


def six_bus(costs):
    """The markup game of R. Lincoln, "Learning to Trade Power", University of Strathclyde, 2011."""
    return case_of(
        buses={"bus": range(1, 7)},
        branches=[
            {"branch": f"{a}-{b}", "from_bus": a, "to_bus": b, "x": x, "limit_mw": mw}
            for (a, b), (x, mw) in LINES.items()
        ],
        generators={"generator": ["G1", "G2", "G3"], "bus": [1, 2, 3], "p_max_mw": [110, 110, 220], "cost": costs},
        loads={"load": ["D4", "D5", "D6"], "bus": [4, 5, 6], "p_mw": 70},
    )


def learners(names, hours, markups=MARKUPS):
    entry = {"strategy": "no-regret", "markups": markups, "relief_markups": [0], "learning_hours": hours}
    return {"named": dict.fromkeys(names, entry)}


@pytest.mark.parametrize("seed", [1, 2, 3, 4, 5])
@pytest.mark.parametrize(
    ("costs", "markups", "profits"), [((4, 3, 6), (0.3, 0.3), (120, 99)), ((5.1, 4.5, 6), (0.1, 0.3), (54.8, 138.4))]
)
def test_it_finds_the_equilibria_of_the_markup_game(costs, markups, profits, seed):
    rule = {"mechanism": "lmp", "pricing": "pay-as-bid"}
    run = Run(six_bus(costs), rule, hours=60, seed=seed, agents=learners(["G1", "G2"], 40), ideal=False)
    late = slice(40, None)
    assert (run.of_agents("offer_price") / run.of_agents("honest_price") - 1)[["G1", "G2"]][
        late
    ].median().tolist() == pytest.approx(markups)
    assert run.of_agents("profit")[["G1", "G2"]][late].median().tolist() == pytest.approx(profits, abs=0.05)


def payoffs(case, rule, names, markups, **settings):
    """By profile: hours by players."""
    table = {}
    for profile in itertools.product(markups, repeat=len(names)):
        agents = {name: {"strategy": "markup", "markup": one} for name, one in zip(names, profile, strict=True)}
        table[profile] = (
            Run(case, rule, agents={"named": agents}, ideal=False, **settings).of_agents("profit")[names].to_numpy()
        )
    return table


@pytest.mark.parametrize("seed", [0, 3, 4, 7])
def test_its_play_leaves_nothing_to_gain_in_the_payoff_table(seed):
    tables = random_tables(seed, rough=False, resources=False)
    tables["loads"]["profile"], markups, names = "", [0, 0.5, 1], ["genco0", "genco1"]
    case, rule = case_of(**tables), ("lmp", {"mechanism": "redispatch", "payment": "bid"})[seed % 2]
    table = {profile: hours[0] for profile, hours in payoffs(case, rule, names, markups, hours=1).items()}
    run = Run(case, rule, hours=100, repeat_profiles=True, agents=learners(names, 100, markups), ideal=False)
    played = np.array(markups)[
        np.column_stack(
            [one.learner.played[:, 1] for one in sorted(run.model._matching.players, key=lambda one: one.name)]
        )
    ]
    assert run.of_agents("profit")[names].to_numpy() == pytest.approx(
        np.array([table[tuple(one)] for one in played]), abs=1e-3
    )
    weight = np.arange(1, 101) ** 2
    for player in (0, 1):

        def earned(markup=None, player=player):
            profiles = played.copy()
            profiles[:, player] = profiles[:, player] if markup is None else markup
            return np.average([table[tuple(one)][player] for one in profiles], weights=weight)

        spread = np.ptp([profits[player] for profits in table.values()])
        assert max(map(earned, markups)) - earned() <= 0.03 * spread + 1e-6


def test_regret_is_the_brute_force_value_when_every_hour_is_checked(tmp_path):
    case, rule = six_bus((4, 3, 6)), {"mechanism": "lmp", "pricing": "pay-as-bid"}
    names, menu = ["G1", "G2", "G3"], [0, 0.1, 0.25, 0.5]
    gains = {
        name: max(hours[0, 0] for hours in payoffs(case, rule, [name], menu, hours=1).values()) for name in names
    }  # honest bids earn nothing under pay-as-bid
    experiment = QUIET | {"case": case, "hours": 8, "regret_hours": 8, "rules": {"rule": rule}}
    comparison = tieline.compare(tieline.run(experiment, tmp_path))
    [row] = comparison.summary.to_dict("records")
    assert [row["regret_low"], row["regret"], row["regret_high"]] == pytest.approx([sum(gains.values())] * 3)
    assert comparison.agents.set_index("agent")["regret"][names].to_dict() == pytest.approx(gains)
    assert pd.isna(row["convergence"])


@pytest.mark.parametrize(
    ("entry", "verdict"),
    [
        (
            {"strategy": "no-regret", "learning_hours": 30, "grow_menu": True},
            "unclear",
        ),  # they undercut each other for ever
        ({"strategy": "no-regret", "learning_hours": 30}, "unsettled"),
        ({"strategy": "q-learning", "exploration": 1}, "unsettled"),
    ],
)
def test_the_verdict_rests_on_regret_and_on_bids_beyond_the_menu(entry, verdict, tmp_path):
    agents = {"named": dict.fromkeys(["G1", "G2"], entry | {"markups": MARKUPS, "relief_markups": [0]})}
    rules = {"rule": {"mechanism": "lmp", "pricing": "pay-as-bid"}}
    experiment = QUIET | {"case": six_bus((4, 3, 6)), "hours": 110, "warm_up_hours": 50, "regret_hours": 60}
    results = tieline.run(experiment | {"agents": agents, "rules": rules}, tmp_path)
    comparison = tieline.compare(results)
    assert comparison.summary["convergence"][0] == verdict
    assert "could gain" in comparison.finding
    assert len(tieline.figures.policies(results).axes) == 3
    assert len(tieline.figures.regret_over_time(results).axes[0].lines) == 1


def test_checks_and_blocks_change_nothing_that_it_learns(tmp_path, monkeypatch):
    experiment = QUIET | {"case": "ames5", "hours": 60, "uncertainty": {"load_sd": 0.05}}
    experiment |= {"agents": learners(["G3", "G5"], 40), "rules": {"rule": {"mechanism": "lmp"}}}
    whole = tieline.run(experiment | {"regret_hours": 0}, tmp_path / "whole").hours
    monkeypatch.setattr("tieline.experiments.reading.study._BLOCK_HOURS", 24)
    cut = tieline.run(experiment | {"regret_hours": 20}, tmp_path / "cut").hours
    assert cut["genco_profit"].to_numpy() == pytest.approx(whole["genco_profit"].to_numpy(), abs=1e-3)


@pytest.mark.parametrize(("relief_cost", "contract_mwh"), [(25, 100), (90, 50)])
def test_a_usage_charge_above_its_gain_makes_a_seller_nominate_less(relief_cost, contract_mwh):
    """The contract forces 100 MW over a line of 60. It earns its seller 10 a MWh, and relief comes at `relief_cost`."""
    case = two_bus(
        60,
        120,
        generators=[
            {"generator": "seller", "bus": "a", "p_max_mw": 100, "cost": 30},
            {"generator": "local", "bus": "b", "p_max_mw": 200, "cost": 20, "up_bid": relief_cost, "down_bid": -20},
        ],
        contracts=[{"contract": "c", "seller": "seller", "buyer": "town", "p_mw": 100, "price": 40}],
    )
    entry = {
        "strategy": "no-regret",
        "markups": [0],
        "relief_markups": [0],
        "nominations": [1, 0.5],
        "learning_hours": 5,
    }
    last = Run(case, "upfc", hours=6, agents={"named": {"seller": entry}}, ideal=False).hours.iloc[-1]
    assert (last["contract_mwh"], last["contract_cut_mwh"]) == pytest.approx((contract_mwh, 0))
    assert last["congested"] == (contract_mwh > 60)


@pytest.mark.parametrize("leak", [0, 0.4, 1])
def test_an_audit_lets_its_share_of_a_markup_through(leak):
    agents = {"named": {"dear": {"strategy": "markup", "markup": 0, "relief_markup": 0.5}}}
    hours = Run(two_bus(), {"mechanism": "redispatch", "audit_leak": leak}, hours=1, agents=agents).hours
    assert hours["relief_cost"][0] == pytest.approx(40 * (30 * (1 + 0.5 * leak) - 10))


COMMITTED = {"commitment": {"enabled": True, "look_ahead_hours": 0, "reserve": 0}}


def test_under_ramps_the_action_taken_gains_nothing(tmp_path):
    slow = {"generator": "A", "bus": "a", "p_max_mw": 200, "cost": 10, "ramp_mw": 10, "initial_mw": 100}
    case = two_bus(500, 150, generators=[slow, {"generator": "B", "bus": "b", "p_max_mw": 150, "cost": 30}])
    entry = {"strategy": "no-regret", "markups": [0], "relief_markups": [0], "withholding": [0.1, 0, 0.3]}
    experiment = QUIET | COMMITTED | {"case": case, "hours": 12, "agents": {"named": {"A": entry}}}
    results = tieline.run(experiment | {"rules": {"rule": {"mechanism": "lmp"}}}, tmp_path)
    assert results.regret.query("played == 1")["gain"].abs().max() < 1e-3


@pytest.mark.parametrize("markup", [0, 3])
def test_a_contract_that_is_not_nominated_commits_nobody(markup):
    seller = {"generator": "S", "bus": "a", "p_max_mw": 100, "cost": 50, "p_min_mw": 40, "no_load_cost": 100}
    contracts = [{"contract": "c", "seller": "S", "buyer": "town", "p_mw": 80}]
    case = two_bus(
        500, generators=[seller, {"generator": "L", "bus": "b", "p_max_mw": 300, "cost": 20}], contracts=contracts
    )
    agents = {"named": {"S": {"strategy": "markup", "markup": markup, "nomination": 0}}}
    hours = Run(case, "redispatch", hours=4, agents=agents, ideal=False, **COMMITTED).hours
    assert (hours["social_cost"].mean(), hours["uplift"].sum()) == pytest.approx((2000, 0))


def test_a_lapsed_contract_leaves_its_seller_free_for_another():
    loads = [{"load": name, "bus": "b", "p_mw": 100} for name in ("town", "mill")]
    contracts = [{"contract": name, "seller": "cheap", "buyer": name, "p_mw": 100} for name in ("town", "mill")]
    agents = {"named": {"mill": {"strategy": "markup", "nomination": 0}}}
    run = Run(two_bus(500, loads=loads, contracts=contracts), "redispatch", hours=1, agents=agents)
    assert run.hours["contract_mwh"][0] == pytest.approx(100)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_random_play_is_not_called_settled_where_the_sample_may_miss_the_congestion(seed, tmp_path):
    loads = [{"load": "town", "bus": "b", "p_mw": 100, "profile": "day"}]
    case = two_bus(loads=loads, profiles={"day": ([0.5] * 23 + [0.7]) * 2})
    agents = {"named": {"dear": {"strategy": "q-learning", "exploration": 1}}}
    experiment = QUIET | {"case": case, "seed": seed, "agents": agents, "rules": {"rule": {"mechanism": "lmp"}}}
    assert tieline.compare(tieline.run(experiment, tmp_path)).summary["convergence"][0] in {"unclear", "unsettled"}


class Overbids(tieline.Genco):
    def bid(self, honest, news):
        return honest


def test_a_class_with_its_own_bid_is_refused_before_the_run():
    agents = {"genco": {"strategy": "no-regret", "class": Overbids}}
    with pytest.raises(tieline.InputError, match="would not see what Overbids"):
        tieline.check({"case": two_bus(), "agents": agents, "rules": {"nodal": {"mechanism": "lmp"}}})
