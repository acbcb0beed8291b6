import numpy as np
import pandas as pd
import pytest

from tests.building import Run, case_of, random_tables, two_bus, two_bus_tables
from tieline.world.conditions import Conditions
from tieline.world.outages import forced_outages
from tieline.world.rare import rare_events
from tieline.world.streams import Streams


def drawn(rate, repair_hours, hours, last=None, count=200):
    table = pd.DataFrame({"outage_rate": float(rate), "repair_hours": float(repair_hours)}, index=range(count))
    return forced_outages(Streams(1, 0), "test", table, None, hours, last)


@pytest.mark.parametrize(("rate", "repair_hours", "mean_hours"), [(0.1, 8, 8), (0.02, 1, 1), (0.9, 2, 9)])
def test_the_long_run_rate_and_the_mean_repair_are_those_asked_for(rate, repair_hours, mean_hours):
    out = drawn(rate, repair_hours, range(4000))
    assert out.mean() == pytest.approx(rate, rel=0.03)
    assert out[:-1].sum() / (out[:-1] & ~out[1:]).sum() == pytest.approx(mean_hours, rel=0.03)


def test_the_first_hour_already_has_the_long_run_rate():
    assert drawn(0.2, 100, range(1), count=4000).mean() == pytest.approx(0.2, abs=0.02)


def test_draws_do_not_depend_on_where_the_hours_are_cut():
    first = drawn(0.2, 5, range(30))
    assert np.array_equal(np.vstack([first, drawn(0.2, 5, range(30, 50), first[-1])]), drawn(0.2, 5, range(50)))


def test_every_rule_meets_the_same_outages_and_every_seed_its_own():
    case, outages = case_of(**random_tables(2)), {"random": True, "generator_rate": 0.2, "branch_rate": 0.2}

    def met(rule, seed):
        run = Run(case, rule, hours=40, repeat_profiles=True, outages=outages, seed=seed)
        assert set(run.hours["status"]) == {"ok"}
        assert (run.hours["social_cost"] >= run.hours["ideal_cost"] - 1e-3).all()
        live = np.array([record.inputs.pool.market.network.in_service for record in run.records])
        assert run.flows["flow_mw"][~live] == pytest.approx(0)
        return np.hstack([live, [record.costs.upper_mw for record in run.records]])

    assert np.array_equal(met("lmp", 1), met({"mechanism": "redispatch", "pool": "zonal"}, 1))
    assert not np.array_equal(met("lmp", 1), met("lmp", 2))


def test_a_scheduled_outage_counts_hours_as_the_results_do():
    outages = {"scheduled": [{"generator": "cheap", "from_hour": 3, "hours": 2}]}
    run = Run(two_bus(), "lmp", start=2, hours=4, outages=outages)
    assert run.of_assets("output_mw")["cheap"].tolist() == pytest.approx([60, 0, 0, 60])


@pytest.mark.parametrize("commitment", [False, True])
@pytest.mark.parametrize("physics", ["dc", "ac"])
@pytest.mark.parametrize("rule", ["lmp", "redispatch"])
def test_a_split_grid_is_balanced_and_priced_by_island(rule, physics, commitment):
    loads = [*two_bus_tables()["loads"], {"load": "village", "bus": "a", "p_mw": 20}]
    outages = {"scheduled": [{"branch": "a-b", "from_hour": 1, "hours": 1}]}
    run = Run(two_bus(loads=loads), rule, hours=3, outages=outages, physics=physics, commitment={"enabled": commitment})
    assert run.hours["shed_mwh"].tolist() == pytest.approx([0, 20, 0], abs=1e-4)
    assert run.prices["price"][1] == pytest.approx([10, 10_000])
    assert run.flows["flow_mw"][:, 0] == pytest.approx([60, 0, 60], abs=1e-3)


def test_a_branch_does_not_hide_the_rare_outage_of_a_generator_with_its_id():
    tables = two_bus_tables()
    tables["branches"][0] |= {"branch": "cheap", "outage_rate": 0.2, "repair_hours": 2}
    tables["generators"][0] |= {"outage_rate": 0.001}
    found = rare_events(case_of(**tables), Conditions(outages={"random": True}), hours=168, replications=3)
    assert (found["outages"]["count"], found["outages"]["rarest"]) == (1, "cheap")
