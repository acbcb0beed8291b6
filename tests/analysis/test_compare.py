import json
import re

import numpy as np
import pytest
from scipy import stats

import tieline
from tests.analysis.fabricated import fabricate, noisy
from tests.support import ROOT
from tieline.analysis.compare import compare
from tieline.analysis.statistics.measures import MEASURES
from tieline.common.errors import InputError
from tieline.results.folder import ResultFolder

LEARNERS = {"genco": {"strategy": "q-learning"}}


def row(comparison, rule, measure=None):
    table = comparison.summary if measure is None else comparison.differences.query("measure == @measure")
    return table.set_index("rule").loc[rule]


def warned(comparison, words):
    return any(words in warning for warning in comparison.warnings)


@pytest.fixture(scope="module")
def real(tmp_path_factory):
    greedy = {"mechanism": "redispatch", "payment": "marginal", "agents": {"genco": {"strategy": "markup"}}}
    rules = {"nodal": {"mechanism": "lmp"}, "flex": {"mechanism": "redispatch", "use_drrs": True}, "greedy": greedy}
    experiment = {"case": "rts24", "hours": 30, "start": 8, "warm_up_hours": 5, "replications": 2, "rules": rules}
    experiment |= {"uncertainty": {"load_sd": 0.03}, "market_power_hours": 1, "report": False}
    return tieline.run(experiment, tmp_path_factory.mktemp("real"), workers=1)


def test_measures_match_pandas_on_the_whole_tables(real):
    comparison = compare(real)
    summary, hours = comparison.summary.set_index("rule"), real.hours.query("hour >= 13")
    expected = hours.groupby("rule").mean(numeric_only=True)
    runs, accounts = hours.groupby(["rule", "replication"]), real.accounts.query("hour >= 13")
    gains = real.market_power.groupby(["rule", "agent"])[["gain", "pivotal"]].mean()
    expected = expected.assign(
        gap_share=expected["social_cost"] / expected["ideal_cost"] - 1,
        disco_profit_change=expected["disco_profit"] - expected["disco_profit"]["nodal"],
        promise_keeping=expected["drr_delivered_mwh"] / expected["drr_called_mwh"],
        tail_cost=runs["social_cost"].apply(lambda cost: cost.nlargest(2).mean()).groupby("rule").mean(),
        price_volatility=runs["mean_price"].std().groupby("rule").mean(),
        relief_profit=accounts.query("kind == 'genco'").groupby("rule")["relief_profit"].sum() / 50,
        exploitability=gains["gain"].groupby("rule").max(),
        pivotal_suppliers=(gains["pivotal"] > 0).groupby("rule").sum(),
        cpu_seconds=real.table("timings").groupby("rule")["cpu_seconds"].sum() / 2,
    )
    for name in set(MEASURES) & set(expected):
        assert summary[name].to_dict() == pytest.approx(expected[name].to_dict(), abs=1e-5, nan_ok=True), name
    assert summary["relief_profit"]["greedy"] > 0 and summary["exploitability"].min() > 0
    assert 0 < summary["promise_keeping"]["flex"] < 1

    agents, profit = (
        comparison.agents.set_index(["rule", "agent"]),
        accounts.groupby(["rule", "agent"])["profit"].mean(),
    )
    for agent, own in profit["greedy"].items():
        assert agents["profit_change"]["greedy", agent] == pytest.approx(own - profit["nodal", agent], abs=1e-2)
    assert agents.query("kind == 'disco'")["profit"].isna().all()


def test_no_table_is_read_whole(real, monkeypatch):
    monkeypatch.setattr(ResultFolder, "table", None)
    data = compare(real.path).to_dict()
    assert json.loads(json.dumps(data, allow_nan=False)) == data
    assert data["summary"][0]["rank"] == 1 and data["summary"][0]["voltage_violations"] is None


def test_differences_are_paired_and_adjusted_for_all_pairs(tmp_path):
    world = noisy(1000, sd=100)
    costs = {"a": world, "b": world + noisy(-10, seed=1), "c": world + noisy(20, seed=2)}
    comparison = compare(fabricate(tmp_path, costs, part_hours=7), baseline="c", confidence=0.9)
    expected = stats.ttest_rel(costs["b"].mean(axis=1), costs["c"].mean(axis=1)).confidence_interval(1 - 0.1 / 3)
    found = row(comparison, "b", "social_cost")
    assert (found["low"], found["high"]) == pytest.approx(expected)
    assert (found["baseline"], found["verdict"]) == ("c", "lower")
    assert list(comparison.summary["rule"]) == ["b", "a", "c"]
    assert re.search(
        r"(?s)'b' has the lowest social cost.* The next, 'a', .* with 90% confidence\.$", comparison.finding
    )
    assert comparison.warnings == []


def test_rules_that_cannot_be_told_apart_are_called_so(tmp_path):
    comparison = compare(fabricate(tmp_path, {"a": noisy(100), "b": noisy(100, seed=1), "c": noisy(200, seed=2)}))
    assert re.search(r"cannot be told apart from '[ab]'; the rest cost more\.$", comparison.finding)
    assert warned(comparison, "With 4 replications")


def test_solver_dust_is_no_difference(tmp_path):
    comparison = compare(fabricate(tmp_path, {"a": noisy(100), "b": noisy(100) - noisy(1e-7, seed=1, sd=1e-9)}))
    assert comparison.summary[["rule", "rank"]].to_numpy().tolist() == [["a", 1], ["b", 1]]
    assert row(comparison, "b", "social_cost")["verdict"] == "same"
    assert "have the same social cost" in comparison.finding


def test_rare_shedding_and_small_costs_beside_huge_penalties_are_not_dust(tmp_path):
    shed = np.r_[0.05, np.zeros(999)]
    rules = {"a": {"social_cost": np.full(1000, 1e8), "shed_mwh": shed, "relief_cost": 3, "production_cost": 1e4}}
    found = row(compare(fabricate(tmp_path, rules)), "a")
    assert (found["shed_mwh"], found["relief_cost"]) == pytest.approx((5e-5, 3))


def test_identical_replications_count_as_one_run(tmp_path):
    a, b = noisy(100, 1, 168), noisy(101, 1, 168, seed=1)
    once = compare(fabricate(tmp_path / "1", {"a": a, "b": b}))
    often = compare(fabricate(tmp_path / "5", {"a": a.repeat(5, axis=0), "b": b.repeat(5, axis=0)}))
    ends = [row(one, "b", "social_cost")[["low", "high"]].tolist() for one in (once, often)]
    assert ends[0] == pytest.approx(ends[1]) and row(often, "b", "social_cost")["method"] == "blocks"
    assert warned(often, "count as one run") and warned(once, "3 blocks of days")


@pytest.mark.parametrize(("hours", "why"), [(143, "the run is too short"), (144, "nothing varies")])
def test_a_lead_without_an_interval_says_why(tmp_path, hours, why):
    comparison = compare(fabricate(tmp_path, {"a": np.full(hours, 100), "b": np.full(hours, 90)}))
    assert f"There is no interval, since {why}" in comparison.finding
    assert comparison.differences["low"].isna().all()


def test_failed_hours_are_left_out_under_every_rule(tmp_path):
    rules = {"a": [1e6, 100, 100, 5000], "b": [1e6, 110, 110, np.nan], "dead": [1, np.nan, np.nan, np.nan]}
    comparison = compare(fabricate(tmp_path, rules, warm_up_hours=1, part_hours=3), baseline="dead")
    rows = comparison.to_dict()["summary"]
    assert [
        [one[key] for key in ("rule", "rank", "social_cost", "hours_compared", "hours_failed")] for one in rows
    ] == [
        ["a", 1, 100, 2, 0],
        ["b", 2, 110, 2, 1],
        ["dead", None, None, 0, 3],
    ]
    assert "failed to solve" in comparison.finding
    for words in ("2 of 3 hours", "No solved hour is stored under 'dead'", "'a' stands in"):
        assert warned(comparison, words)


def test_rules_with_no_hour_in_common_are_not_ranked(tmp_path):
    comparison = compare(fabricate(tmp_path, {"a": [1, np.nan], "b": [np.nan, 1]}))
    assert comparison.finding.startswith("Nothing can be compared") and comparison.summary["rank"].isna().all()


def test_incomplete_results_are_compared_on_what_all_rules_reached(tmp_path):
    results = fabricate(tmp_path, {"a": [[90, 1e6], [1e6, 1e6]], "b": [[100]]}, complete=False)
    comparison = compare(results)
    assert list(comparison.summary["social_cost"]) == [90, 100]
    assert "incomplete" in comparison.finding and warned(comparison, "1 of 4 hours")


def test_one_rule_without_an_ideal(tmp_path):
    comparison = compare(fabricate(tmp_path, {"a": {"social_cost": [100, 102], "ideal_cost": np.nan}}, ideal=False))
    assert comparison.finding.startswith("Which rule costs least: 'a' has a social cost of 101 per hour.\n")
    assert comparison.differences.empty and not warned(comparison, "ideal")


@pytest.mark.parametrize(
    ("settings", "columns", "words"),
    [
        ({"physics": "ac", "case": "rts24"}, {}, "no bound"),
        ({"commitment": {"enabled": True}}, {}, "loose bound"),
        ({}, {"ideal_cost": [80, np.nan]}, "ideal failed to solve in 1 hours"),
        ({}, {"shed_mwh": 0.001}, "value of lost load"),
        ({}, {"penalty_cost": 5}, "depend on the penalties"),
        ({"agents": LEARNERS}, {}, "Set warm_up_hours"),
    ],
)
def test_warnings_come_with_their_cause_only(tmp_path, settings, columns, words):
    assert warned(compare(fabricate(tmp_path / "a", {"a": {"social_cost": [99, 99]} | columns}, **settings)), words)
    assert not warned(compare(fabricate(tmp_path / "b", {"a": [99, 99]})), words)


def test_the_finding_flags_a_rule_that_leans_on_the_last_resort(tmp_path):
    rules = {
        "idle": {"social_cost": [90], "last_resort_mwh": 10},
        "busy": {"social_cost": [95], "last_resort_mwh": 0.2, "redispatch_mwh": 10},
    }
    assert ". 'idle' leans on the last resort" in compare(fabricate(tmp_path, rules)).finding


def test_each_point_of_a_sweep_is_compared_alone(tmp_path):
    points = [
        {"a": noisy(100), "b": noisy(120, seed=1)},
        {"a": noisy(100, hours=9), "b": noisy(90, hours=9, seed=1)},
        {"a": noisy(100), "b": noisy(100)},
    ]
    comparison = compare(fabricate(tmp_path, points, sweep=[{"seed": 2}, {"hours": 9}, {"physics": "ac"}]))
    assert (
        "'a' has the lowest social cost at 1 of them, 'b' at 1 and the cheapest rules cost the same at 1"
        in comparison.finding
    )
    assert list(comparison.summary["hours_compared"]) == [96, 96, 36, 36, 96, 96]
    assert warned(comparison, "At (physics = ac): The ideal") and warned(comparison, "not like for like")


@pytest.mark.parametrize(
    ("markup", "verdict"),
    [
        (np.minimum(np.arange(768) / 300, 1) * 0.3 + noisy(0, 4, 768, sd=0.01), "unclear"),
        (np.arange(768) / 768 * 0.3 + noisy(0, 4, 768, sd=0.01), "drifting"),
        (np.arange(768) / 768 * 0.3 + noisy(0, 1, 768, sd=0.01), "drifting"),
        (noisy(0.3, 3, 768, sd=2), "unclear"),
        (noisy(0.3, 3, 100, sd=0), "unclear"),
    ],
)
def test_convergence(tmp_path, markup, verdict):
    rules = {"a": {"social_cost": np.full(markup.shape, 100), "markup": markup}}
    comparison = compare(fabricate(tmp_path, rules, agents=LEARNERS))
    assert row(comparison, "a")["convergence"] == verdict
    assert warned(comparison, "not yet the long run") == (verdict == "drifting")


def test_a_season_is_not_taken_for_learning(tmp_path):
    season = np.linspace(100, 200, 768)
    rules = {"a": {"social_cost": season, "demand_mwh": season, "markup": 0.2}}
    assert row(compare(fabricate(tmp_path, rules, agents=LEARNERS)), "a")["convergence"] != "drifting"


@pytest.mark.parametrize("options", [{"baseline": "nodel"}, {"confidence": 95}, {"confidence": float("nan")}])
def test_bad_options_are_refused(real, options):
    with pytest.raises(InputError, match=next(iter(options))):
        compare(real, **options)


def test_the_manual_lists_every_measure():
    page = (ROOT / "docs" / "results.md").read_text()
    assert all(f"`{name}`" in page.split("# Measures\n")[1].split("\n#")[0] for name in MEASURES)


def test_the_finding_says_when_stored_energy_decides_and_uses_the_tighter_benchmark(tmp_path):
    benchmark = {"hindsight_cost": 90, "hindsight_stored_cost": 10}
    drains, keeps = {"social_cost": [100, 100], "stored_energy_cost": 20}, {"social_cost": [110, 110]}
    comparison = compare(fabricate(tmp_path, {"drains": drains | benchmark, "keeps": keeps | benchmark}))
    assert "'keeps' has the lowest social cost: 110 per hour, 10.0% above the best with" in comparison.finding
    assert "The value put on stored energy decides" in comparison.finding
    assert warned(comparison, "lower bound on the total cost")
