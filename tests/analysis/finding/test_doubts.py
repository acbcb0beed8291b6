"""What a finding says about resources, sweeps and its own weak points."""

import json

import numpy as np
import pandas as pd
import pytest

import tieline
from tests.analysis.fabricated import fabricate, noisy
from tests.building import Run, two_bus, two_bus_tables
from tests.support import SHARED, needs_shared

DRRS = [{"drr": "shops", "bus": "b", "p_mw": 10, "cost": 15, "model": "paper"}]
QUIET = {"report": False, "record": []}


def compared(tmp_path, **experiment):
    return tieline.compare(tieline.run(QUIET | experiment, tmp_path / "run", workers=1))


def test_the_gap_is_split_by_hand(tmp_path):
    rules = {"plain": {"mechanism": "redispatch"}, "flexible": {"mechanism": "redispatch", "use_drrs": True}}
    comparison = compared(tmp_path, case=two_bus(drrs=DRRS), hours=2, drr={"reliability": 1}, rules=rules)
    summary = comparison.summary.set_index("rule")
    assert summary["own_ideal_cost"].to_dict() == pytest.approx({"plain": 1800, "flexible": 1650})
    assert summary["resource_gap"].to_dict() == pytest.approx({"plain": 150, "flexible": 0})
    assert (summary["rule_gap"] == 0).all()
    assert "it would lead by 150 even if both were perfect" in comparison.finding
    # The pool's price is 10, and relief costs the difference in fuel.
    assert summary["consumer_cost"].to_dict() == pytest.approx({"plain": 1800, "flexible": 1650})
    assert summary["consumer_payment"].tolist() == pytest.approx([1000, 1000])
    exported = pd.read_csv(tieline.write_comparison(comparison, tmp_path / "all.csv"))
    assert {"rule_gap", "resource_gap", "consumer_cost"} <= set(exported["measure"])
    assert len(tieline.figures.gap_split(tieline.load(tmp_path / "run")).axes[0].patches) == 4


def test_with_storage_the_split_is_taken_with_hindsight(tmp_path):
    store = [{"storage": "s", "bus": "b", "p_mw": 20, "energy_mwh": 20}]
    loads = [{"load": "town", "bus": "b", "p_mw": 100, "profile": "day"}]
    case = two_bus(drrs=DRRS, storage=store, loads=loads, profiles={"day": [0.4, 1, 1]})
    rules = {"plain": {"mechanism": "lmp"}, "flexible": {"mechanism": "lmp", "use_drrs": True}}
    summary = compared(tmp_path, case=case, drr={"reliability": 1}, rules=rules).summary.set_index("rule")
    assert summary["resource_gap"].to_dict() == pytest.approx({"plain": 2 * 150 / 3, "flexible": 0})
    assert summary["rule_gap"].tolist() == pytest.approx([0, 0], abs=1e-3)


@pytest.mark.parametrize("mechanism", ["lmp", "redispatch", "drr", "upfc", "de", "minimal-path"])
def test_no_rule_beats_its_own_ideal(mechanism, tmp_path):
    experiment = {"case": "rts24", "start": 8437, "hours": 3, "rules": {"rule": {"mechanism": mechanism}}}
    hours = tieline.run(QUIET | experiment, tmp_path).hours
    assert (hours["social_cost"] >= hours["own_ideal_cost"] - 1e-3).all()
    assert (hours["own_ideal_cost"] > hours["ideal_cost"] + 1).all()
    if mechanism in ("lmp", "redispatch", "upfc"):
        assert hours["social_cost"].to_numpy() == pytest.approx(hours["own_ideal_cost"].to_numpy())


@pytest.mark.parametrize(
    ("columns", "settings", "doubt"),
    [
        ({"congested": 0}, {}, "The pool overloaded no line"),
        ({"congested": np.arange(24) == 3}, {}, "Only 4 hours were congested"),
        ({"shed_mwh": np.eye(4, 24) / 10}, {}, "turns on load shed in only 4 hours"),
        ({}, {"commitment": {"enabled": True, "mip_gap": 0.2}}, "within the MIP gap of 20%"),
        ({}, {"outages": {"random": True, "generator_rate": 0.01}}, "Outages are too rare"),
        ({"relief_cost": 20}, {"rules": {"a": {"mechanism": "lmp"}, "b": {"mechanism": "de"}}}, "'b' is a heuristic"),
        ({}, {"case": "rts24", "rules": {"a": {"mechanism": "drr"}, "b": {"mechanism": "drr"}}}, "never used the DRRs"),
    ],
)
def test_the_finding_says_when_not_to_believe_it(columns, settings, doubt, tmp_path):
    costs = {"a": noisy(100), "b": noisy(110, seed=1)}
    assert doubt not in tieline.compare(fabricate(tmp_path / "sound", costs)).finding
    doubtful = {"a": {"social_cost": costs["a"], "congested": columns.get("congested", 1)}}
    doubtful["b"] = {"social_cost": costs["b"]} | columns
    assert doubt in tieline.compare(fabricate(tmp_path / "doubtful", doubtful, **settings)).finding


@needs_shared
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_no_seed_hides_that_the_outage_is_rare(seed, tmp_path):
    study = SHARED / "faults/comparison/rare-outage-verdict/study.toml"
    results = tieline.run(study, tmp_path, set={"seed": seed, "hours": 24}, workers=1)
    # It is out 2% of the time and repaired in 50 hours.
    times = json.loads((tmp_path / "manifest.json").read_text())["points"][0]["rare_events"]["outages"]["times"]
    assert times == pytest.approx(6 * (0.02 + 23 * 0.02 / 50))
    assert "do not trust the order" in tieline.compare(results).finding


def test_points_are_compared_by_paired_intervals(tmp_path):
    world = noisy(100, sd=30)
    points = [{"a": world + noisy(extra, seed=k + 1)} for k, extra in enumerate((5, 0, 0.01))]
    comparison = tieline.compare(fabricate(tmp_path, points, sweep={"rating_scale": [1, 2, 3]}))
    best = comparison.sweep["best_point"][0]
    first, close = comparison.sweep.to_dict("records")
    differences = (points[0]["a"] - points[best]["a"]).mean(axis=1)
    margin = 4.8567 * differences.std(ddof=1) / 2  # Student's t for three pairs and three degrees of freedom
    assert (first["low"], first["high"]) == pytest.approx(differences.mean() + np.array([-margin, margin]), rel=1e-4)
    assert (first["verdict"], close["verdict"]) == ("higher", "unclear")
    assert f"'a' is cheapest at (rating_scale = {best + 1}), but that cannot be told apart" in comparison.finding


@pytest.mark.parametrize("strategy", ["truthful", "prudent"])
def test_the_finding_says_if_nobody_responds_to_a_penalty(strategy, tmp_path):
    comparison = compared(
        tmp_path,
        case=two_bus(drrs=DRRS),
        sweep={"drr.shortfall_penalty": [0, 500]},
        agents={"aggregator": {"strategy": strategy}},
        rules={"dr": {"mechanism": "drr"}},
    )
    assert ("No agent responds to drr.shortfall_penalty" in comparison.finding) == (strategy == "truthful")


def test_a_prudent_aggregator_breaks_even_on_average():
    drrs = [DRRS[0] | {"cost": 12, "capacity_price": 1, "shortfall_penalty": 8}]
    settings = {"hours": 1, "drr": {"reliability": 0.5}}
    run = Run(two_bus(drrs=drrs), "drr", agents={"aggregator": {"strategy": "prudent"}}, **settings)
    ask = 12 + (0.5 * 8 - 1) / 0.5
    delivered_mw = run.hours["drr_delivered_mwh"][0]
    assert run.hours["aggregator_profit"][0] == pytest.approx(10 + (ask - 12) * delivered_mw - 8 * (10 - delivered_mw))
    wary = Run(two_bus(drrs=drrs), "drr", agents={"aggregator": {"strategy": "prudent", "max_price": 17}}, **settings)
    assert (run.hours["drr_called_mwh"][0], wary.hours["drr_called_mwh"][0]) == pytest.approx((10, 0))


def test_a_prudent_aggregator_prices_in_the_late_costs_that_it_was_charged():
    rule = {"mechanism": "drr", "belief": "promise", "charge_late_cost": True}
    settings = {"hours": 48, "real_time": {"enabled": True, "balancing_cost": 50}, "ideal": False}
    naive, prudent = (
        Run(two_bus(drrs=DRRS), rule, agents={"aggregator": {"strategy": name}}, **settings).hours
        for name in ("truthful", "prudent")
    )
    assert naive["aggregator_profit"].sum() < 5 * prudent["aggregator_profit"].sum() < 0


@pytest.mark.parametrize(("capacity_price", "told"), [(0, True), (5000, False)])
def test_resources_are_named_if_the_leader_used_them_whatever_the_ideal_needs(capacity_price, told, tmp_path):
    drrs = [DRRS[0] | {"cost": 35, "capacity_price": capacity_price}]
    gamed = {"named": {"dear": {"strategy": "markup", "withholding": 0.6}}}
    rules = {
        "with": {"mechanism": "drr", "agents": gamed if told else {}},
        "without": {"mechanism": "lmp", "agents": gamed},
    }
    units = [*two_bus_tables()["generators"], {"generator": "oil", "bus": "b", "p_max_mw": 50, "cost": 60}]
    case = two_bus(drrs=drrs, generators=units)
    finding = compared(tmp_path, case=case, hours=2, drr={"reliability": 1}, rules=rules).finding
    assert finding.startswith("Which rule costs least: 'with' has the lowest")
    assert ("'with' uses the DRRs and 'without' may not" in finding) == told


@pytest.mark.parametrize(
    ("step", "told"),
    [(10, "The order flips: 'a' is cheaper than 'b' at (rating_scale = 1)"), (0.1, "no interval confirms")],
)
def test_the_finding_says_where_the_order_flips(step, told, tmp_path):
    noise = noisy(0, sd=5)
    points = [{"a": np.full(noise.shape, 100), "b": 100 + sign * step + noise - noise.mean()} for sign in (1, -1)]
    assert told in tieline.compare(fabricate(tmp_path, points, sweep={"rating_scale": [1, 2]})).finding


def test_points_that_were_solved_in_other_hours_are_not_compared(tmp_path):
    class Fragile(tieline.Mechanism):
        def clear(self, hour):
            if hour.index == 1 and hour.market.network.limit_mw[0] < 55:
                raise tieline.SolverError("too tight")
            return tieline.Outcome(tieline.relieve(hour, hour.offered()).schedule_mw)

    experiment = {"case": two_bus(), "hours": 3, "sweep": {"rating_scale": [0.9, 1]}, "report": False}
    results = tieline.run(experiment | {"rules": {"rule": {"mechanism": Fragile}}}, tmp_path)
    comparison = tieline.compare(results)
    assert comparison.sweep.empty
    assert any("not like for like" in warning for warning in comparison.warnings)
    with pytest.raises(tieline.InputError, match="Did you mean 'rule'"):
        results.table("hours", rule="rul")


def with_store(**cells):
    return two_bus(1000, storage=[{"storage": "s", "bus": "b", "p_mw": 20, "energy_mwh": 400} | cells])


def test_a_final_level_out_of_reach_is_named_with_its_part_of_the_cost(tmp_path):
    rules = {"a": {"mechanism": "lmp"}, "b": {"mechanism": "redispatch"}}
    finding = compared(tmp_path, case=with_store(final_mwh=400), hours=10, replications=2, rules=rules).finding
    assert "Under 'a' and 'b', storage ends 200 MWh short of its final level" in finding
    assert "is 20,000 of the social cost of 21,200 per hour" in finding
    assert "never used" not in finding
    assert "do not sum" not in finding


def test_the_gains_are_said_to_leave_out_a_missed_final_level(tmp_path):
    idle = {"mechanism": "lmp", "agents": {"storage": {"strategy": "markup", "markup": 0, "withholding": 1}}}
    rules = {"honest": {"mechanism": "lmp"}, "idle": idle}
    finding = compared(tmp_path, case=with_store(final_mwh=30), hours=2, rules=rules).finding
    assert "Under 'idle', storage ends 30" in finding
    assert "Under 'honest', storage ends" not in finding
    assert "nobody pays for: 15,000 more under 'idle' than under 'honest'" in finding
    assert "value put on stored energy decides" not in finding
    assert "'idle' never used the storage" in finding
