"""What `physics = "ac"` does in the hour, whatever the rule."""

from dataclasses import replace

import numpy as np
import pytest

import tieline
from tests.building import Run, case_of, opening_hour, two_bus_tables
from tieline.common.catalog import MECHANISMS
from tieline.market.real_time.losses import cover_losses


def lossy(limit_mw=None, load_mw=100, r=0.02, **changes):
    tables = two_bus_tables(limit_mw, load_mw)
    tables["branches"][0]["r"] = r
    return tables | changes


def test_a_failed_power_flow_marks_its_hour_and_the_run_goes_on(tmp_path):
    tables = lossy(profiles={"day": [1, 15, 1]})
    tables["loads"][0]["profile"], tables["generators"][0]["p_max_mw"] = "day", 5000
    rules = {name: {"mechanism": name} for name in ("lmp", "redispatch")}
    results = tieline.run(
        {"case": case_of(**tables), "physics": "ac", "rules": rules, "report": False}, tmp_path, workers=1
    )

    hours, prices = results.hours, results.prices
    assert list(hours.status) == ["ok", "power_flow_failed", "ok"] * 2
    numbers = hours[["social_cost", "pool_price", "loss_mwh", "overload_mw", "shed_mwh"]]
    assert numbers[hours.hour == 1].isna().all(axis=None)
    assert list(prices.price.isna()) == list(prices.hour == 1)
    assert numbers[hours.hour == 2].to_numpy() == pytest.approx(numbers[hours.hour == 0].to_numpy(), abs=1e-3)


@pytest.mark.parametrize("name", MECHANISMS)
def test_losses_are_bought_from_the_marginal_unit_and_paid_for_under_every_rule(name):
    run = Run(case_of(**lossy()), name, physics="ac", hours=1)
    hour, cash = run.hours.iloc[0], run.of_agents("cash").iloc[0]
    # With both ends at 1 pu, the angle across the line follows from the 100 MW that arrive.
    y = 1 / complex(0.02, 0.1)
    angle = np.arccos((1 + y.real) / abs(y)) + np.angle(y)
    loss_mw = 200 * y.real * (1 - np.cos(angle))
    assert hour.loss_mwh == pytest.approx(loss_mw, abs=1e-4)
    assert hour.production_cost == pytest.approx(10 * (100 + loss_mw), abs=1e-3)
    assert cash["cheap"] == pytest.approx(10 * (100 + loss_mw), abs=1e-3)
    if name == "lmp":
        assert cash["ISO"] > 0  # marginal losses are about twice the average
    else:
        assert (cash["town"], cash["ISO"]) == pytest.approx((-1000, -10 * loss_mw), abs=1e-3)


def test_a_change_in_losses_is_sold_back_by_the_dearest_running_unit():
    opening = opening_hour(case_of(**lossy(60)), physics="ac")
    moved = opening.at(opening.schedule_mw + np.array([-50, 50, 0]))
    covered = cover_losses(moved, opening.bids, opening.flow.loss_mw)
    assert covered.flow.balanced
    saved_mw = opening.flow.loss_mw[0] - covered.flow.loss_mw[0]
    assert saved_mw > 1
    assert covered.schedule_mw - moved.schedule_mw == pytest.approx([0, -saved_mw, 0], abs=1e-4)


@pytest.mark.parametrize("ratings", ["mw", "mva"])
def test_the_last_resort_brings_the_heavier_end_to_its_rating(ratings):
    run = Run(case_of(**lossy(60)), [], physics="ac", hours=1, ac={"ratings": ratings})
    ends = run.records[0].result.flow.ac.end_mva
    assert np.abs(ends if ratings == "mva" else ends.real).max() == pytest.approx(60, abs=0.05)
    assert run.hours.overload_mw[0] == 0
    assert run.hours.last_resort_mwh[0] > 40


@pytest.mark.parametrize(("q_mvar", "violations"), [(0, 0), (100, 1)])
def test_voltage_violations_are_counted_and_not_cured(q_mvar, violations):
    tables = lossy()
    del tables["generators"][1]
    tables["loads"][0]["q_mvar"] = q_mvar
    hours = Run(case_of(**tables), "lmp", physics="ac", hours=1).hours
    assert (hours.voltage_violations[0], hours.shed_mwh[0]) == (violations, 0)


@pytest.mark.parametrize("name", ["lmp", "redispatch"])
@pytest.mark.parametrize("limit_mw", [None, 1e6])
@pytest.mark.parametrize("cost", [10, -40])
def test_pitfall_19_losses_neither_vanish_nor_are_invented(name, limit_mw, cost):
    case = case_of(**lossy(limit_mw, r=0.005))
    case = replace(case, generators=case.generators.assign(cost=[cost, 30.0]))
    cleared = tieline.clear(case, name, physics="ac")
    assert cleared["loss_mwh"] == pytest.approx(0.005 * cleared["flows_mw"]["ab"] ** 2 / 100, rel=0.01)
    assert sum(cleared["dispatch_mw"].values()) == pytest.approx(100 + cleared["loss_mwh"], abs=1e-4)
    if name == "lmp":
        assert cleared["prices"]["b"] == pytest.approx(cost * 1.01, rel=1e-3)


@pytest.mark.parametrize("mechanism", ["lmp", "redispatch", "minimal-path"])
@pytest.mark.parametrize("ratings", ["mw", "mva"])
def test_n_minus_1_does_not_depend_on_the_way_that_lossy_lines_are_written(mechanism, ratings):
    def social_cost(from_bus, to_bus):
        tables = lossy(limit_mw=70, r=0.05)
        line = tables["branches"][0] | {"from_bus": from_bus, "to_bus": to_bus}
        tables["branches"] = [line | {"branch": name} for name in ("one", "other")]
        settings = {"physics": "ac", "n_minus_1": True, "ac": {"ratings": ratings}}
        hours = Run(case_of(**tables), {"mechanism": mechanism}, **settings).hours
        assert hours.congested.all()
        return hours.social_cost.sum()

    assert social_cost("a", "b") == pytest.approx(social_cost("b", "a"), rel=1e-6)
