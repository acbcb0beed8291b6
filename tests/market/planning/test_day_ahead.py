import json
from itertools import groupby
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings

import tieline
from tests.building import Run, case_of, point_of, seeds, two_bus, two_bus_tables
from tests.operating import coupled_tables
from tieline.agents.model.market_model import MarketModel
from tieline.common.catalog import MECHANISMS
from tieline.common.errors import SolverError
from tieline.market.planning.planner import Planner

ON = {"enabled": True, "reserve": 0, "mip_gap": 0}
BASE = {"generator": "base", "bus": "a", "p_max_mw": 100, "cost": 10}
PEAK = {"generator": "peak", "bus": "b", "p_max_mw": 80, "cost": 30, "p_min_mw": 20}
PEAK |= {"no_load_cost": 50, "start_up_cost": 400}


def town(load_mw, generators, limit_mw=1000, **tables):
    loads = [{"load": "town", "bus": "b", "p_mw": 1, "profile": "day"}]
    return two_bus(limit_mw, generators=generators, loads=loads, profiles={"day": load_mw}, **tables)


def test_pitfall_18_prices_exist_and_the_unit_is_made_whole():
    run = Run(town([50, 110, 130, 50], [BASE, PEAK]), "lmp", commitment=ON)
    assert run.of_assets("output_mw")["peak"].tolist() == pytest.approx([0, 20, 30, 0])
    assert run.prices["price"][:, 1] == pytest.approx([10, 10, 30, 10])
    assert run.hours["production_cost"].tolist() == pytest.approx([500, 900 + 600 + 450, 1000 + 900 + 50, 500])
    # Its minimum sold 20 below cost, its start and two hours of no-load cost.
    assert run.hours["uplift"].tolist() == pytest.approx([0, 0, 0, 400 + 400 + 100])
    assert run.of_agents("profit")["peak"].sum() == pytest.approx(0, abs=1e-6)
    assert run.accounts["cash"].sum(axis=1) == pytest.approx(0, abs=1e-6)


def test_each_day_is_made_whole_alone_and_net_of_its_profit():
    load_mw = np.full(48, 50.0)
    load_mw[[5, 6]], load_mw[[30, 31]] = (110, 190), (110, 110)
    top = {"generator": "top", "bus": "b", "p_max_mw": 50, "cost": 60}
    run = Run(town(load_mw, [BASE, PEAK | {"start_up_cost": 10, "no_load_cost": 5}, top]), "lmp", commitment=ON)
    assert run.hours["uplift"].to_numpy()[:47] == pytest.approx(0)
    # The second day's 10 MW come cheaper from the unit's 20 MW minimum than from `top`.
    assert run.hours["uplift"][47] == pytest.approx(10 + 2 * (5 + 20 * 20))


def test_the_plan_and_the_make_whole_payment_follow_offers():
    other = PEAK | {"generator": "other", "cost": 33}
    case = town([50, 110, 50], [BASE, PEAK, other])

    def run(markup):
        agents = {"named": {"peak": {"strategy": "markup", "markup": markup}}}
        return Run(case, "lmp", commitment=ON, agents=agents)

    assert run(0.05).hours["uplift"].sum() == pytest.approx(450 + 20 * (31.5 - 10))
    assert run(0.2).of_assets("output_mw").loc[1, ["peak", "other"]].tolist() == pytest.approx([0, 20])


def test_look_ahead_keeps_a_unit_on_for_the_next_morning():
    load_mw = np.full(30, 50.0)
    load_mw[[22, 25]] = 150
    case = town(load_mw, [BASE, PEAK | {"min_down_hours": 6}])
    seeing, blind = (Run(case, "lmp", commitment=ON | {"look_ahead_hours": hours}) for hours in (6, 0))
    assert np.flatnonzero(seeing.of_assets("committed")["peak"]).tolist() == [22, 23, 24, 25]
    assert seeing.hours["shed_mwh"].sum() == pytest.approx(0)
    assert blind.hours["shed_mwh"][25] == pytest.approx(50)


def test_reserve_commits_a_unit_that_energy_does_not_need():
    case = town([95, 95], [BASE, PEAK])
    on = [Run(case, "lmp", commitment=ON | {"reserve": share}).of_assets("committed")["peak"] for share in (0.05, 0.2)]
    assert [one.tolist() for one in on] == [[0, 0], [1, 1]]


def test_a_slow_unit_starts_ramps_and_stops_on_its_trajectory():
    slow = BASE | {"p_min_mw": 30, "ramp_mw": 20}
    dear = {"generator": "dear", "bus": "b", "p_max_mw": 100, "cost": 50}
    run = Run(town([5, 100, 100, 100, 100, 100, 5], [slow, dear]), "lmp", commitment=ON)
    assert run.of_assets("output_mw")["base"].tolist() == pytest.approx([0, 30, 50, 70, 50, 30, 0])


def test_under_a_pool_rule_the_operator_commits_for_the_network_by_true_cost():
    dear = {"generator": "dear", "bus": "b", "p_max_mw": 100, "cost": 80}
    case = town([100] * 3, [BASE, PEAK, dear], limit_mw=60)
    nodal, pool = (Run(case, rule, commitment=ON).of_assets("output_mw") for rule in ("lmp", "redispatch"))
    assert nodal.loc[0, ["peak", "dear"]].tolist() == pytest.approx([40, 0])
    assert pool.loc[0, ["peak", "dear"]].tolist() == pytest.approx([40, 0])


@pytest.mark.parametrize(("limit_mw", "peak_mw"), [(70, 30), (100, 0)])
def test_a_zonal_rule_commits_for_its_transfer_limits(limit_mw, peak_mw):
    transfers = [{"from_zone": "n", "to_zone": "s", "limit_mw": limit_mw}]
    case = town([100], [BASE, PEAK], buses={"bus": ["a", "b"], "zone": ["n", "s"]}, transfers=transfers)
    run = Run(case, {"mechanism": "redispatch", "pool": "zonal"}, commitment=ON)
    assert run.of_assets("scheduled_mw")["peak"][0] == pytest.approx(peak_mw)


def test_a_nodal_plan_is_secure_against_n_minus_1():
    lines = [{"branch": name, "from_bus": "a", "to_bus": "b", "x": 0.1, "limit_mw": 60} for name in "12"]
    dear = {"generator": "dear", "bus": "b", "p_max_mw": 100, "cost": 80}
    case = town([100], [BASE, PEAK, dear], branches=lines)
    peak_mw = [Run(case, "lmp", commitment=ON, n_minus_1=on).of_assets("output_mw")["peak"][0] for on in (False, True)]
    assert peak_mw == pytest.approx([0, 40])


def test_a_unit_is_started_for_relief_rather_than_shed_demand():
    run = Run(town([50, 100, 50, 50, 50], [BASE, PEAK | {"min_up_hours": 3}], 60), "redispatch", commitment=ON)
    assert run.hours["shed_mwh"].sum() == pytest.approx(0)
    assert run.of_assets("output_mw")["peak"][1] == pytest.approx(40)
    assert run.of_agents("profit")["peak"].sum() == pytest.approx(0, abs=1e-6)


def test_a_unit_is_stopped_rather_than_spill_behind_a_full_line():
    dear = {"generator": "dear", "bus": "b", "p_max_mw": 100, "cost": 80}
    run = Run(town([100] * 2, [BASE | {"p_min_mw": 90}, dear], 60), "redispatch", commitment=ON)
    assert run.of_assets("committed")["base"].tolist() == [0, 0]
    assert run.hours["spill_mwh"].sum() == pytest.approx(0)


def test_a_minimum_above_demand_is_spilled():
    run = Run(town([100, 80, 100], [BASE | {"p_min_mw": 90, "min_down_hours": 5}]), "lmp", commitment=ON)
    assert run.hours["spill_mwh"].tolist() == pytest.approx([0, 10, 0])


def test_a_forced_outage_overrides_the_plan_and_starts_another_unit():
    base = BASE | {"p_min_mw": 20, "min_up_hours": 24, "outage_rate": 0.2, "repair_hours": 4}
    run = Run(town([70] * 48, [base, PEAK]), "lmp", commitment=ON, outages={"random": True})
    out = np.array([record.costs.upper_mw[0] == 0 for record in run.records])
    failing = np.flatnonzero(out[1:] & ~out[:-1]) + 1
    assert any(hour % 24 for hour in failing)
    assert run.hours["shed_mwh"].sum() == pytest.approx(0)
    assert run.hours["production_cost"][failing[0]] == pytest.approx(70 * 30 + 50 + 400)


def test_a_zone_left_short_by_a_forecast_error_starts_a_unit_of_its_own():
    transfers = [{"from_zone": "n", "to_zone": "s", "limit_mw": 60}]
    case = town([59] * 12, [BASE, PEAK], buses={"bus": ["a", "b"], "zone": ["n", "s"]}, transfers=transfers)
    errors = {"load_sd": 0.1, "autocorrelation": 0}
    run = Run(case, {"mechanism": "redispatch", "pool": "zonal"}, commitment=ON, uncertainty=errors)
    assert run.hours["demand_mwh"].max() > 62
    assert run.hours["shed_mwh"].sum() == pytest.approx(0, abs=0.1)


def test_a_scheduled_outage_is_planned_for():
    outages = {"scheduled": [{"generator": "base", "from_hour": 3, "hours": 1}]}
    run = Run(town([60] * 5, [BASE, PEAK | {"ramp_mw": 20}]), "lmp", commitment=ON, outages=outages)
    assert run.of_assets("committed")["peak"].tolist()[1:] == [1, 1, 1, 1]


def test_under_a_pool_rule_a_contract_seller_commits_itself_at_its_own_risk():
    contracts = [{"contract": "c", "seller": "peak", "buyer": "town", "p_mw": 30, "price": 35}]
    run = Run(town([50, 50], [BASE, PEAK], contracts=contracts), "redispatch", commitment=ON)
    assert run.of_assets("output_mw")["peak"].tolist() == pytest.approx([30, 30])
    assert run.hours["uplift"].sum() == 0


def test_a_failed_plan_fails_its_day_alone(monkeypatch):
    calls, commit = [], Planner.commit

    def failing_on_the_second_day(*given):
        calls.append(1)
        if len(calls) == 2:
            raise SolverError("no plan")
        return commit(*given)

    monkeypatch.setattr(Planner, "commit", failing_on_the_second_day)
    hours = Run(town([110] * 50, [BASE, PEAK]), "lmp", commitment=ON).hours
    assert hours["status"].tolist() == ["ok"] * 24 + ["solver_failed"] * 24 + ["ok"] * 2
    assert set(hours["remark"][24:48]) == {"no plan"}


def test_a_payment_due_in_a_failed_hour_is_made_in_the_next():
    point = point_of(town([110] * 26, [BASE, PEAK]), "lmp", commitment=ON)
    model = MarketModel(point.system(), point.rules["rule"], 0, point.hours)
    for _ in range(23):
        model.step()
    with mock.patch.object(model.iso, "_clear", side_effect=SolverError):
        model.step()
    model.step()
    assert model._record.costs.uplift.sum() == pytest.approx(23 * (400 + 50))


def test_an_unknown_solver_is_refused_before_the_run(caplog, capfd):
    for more in ({"commitment": ON}, {"solver": "pyomo"}):
        with pytest.raises(tieline.InputError, match="pyomo_solver: Pyomo cannot find the solver 'absent'"):
            point_of(town([50], [BASE, PEAK]), "lmp", pyomo_solver="absent", **more)
    assert (caplog.text, capfd.readouterr().out) == ("", "")


def test_with_nothing_to_commit_the_results_are_those_without_commitment():
    plain, committed = (Run(two_bus(), "lmp", hours=2, commitment={"enabled": on}).hours for on in (False, True))
    assert committed["social_cost"].tolist() == pytest.approx(plain["social_cost"].tolist())


def test_under_ac_the_plan_covers_the_losses():
    line = two_bus_tables(1000)["branches"][0] | {"r": 0.03}
    case = town([90, 99, 99], [BASE, PEAK | {"p_min_mw": 5}], branches=[line])
    run = Run(case, "lmp", commitment=ON, physics="ac")
    assert run.of_assets("committed")["peak"].tolist() == [0, 1, 1]
    assert run.hours["shed_mwh"].sum() == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize("physics", ["dc", "ac"])
@pytest.mark.parametrize("mechanism", MECHANISMS)
def test_every_mechanism_keeps_to_the_commitment(mechanism, physics):
    tables = coupled_tables(3, rough=False)
    run = Run(case_of(**tables), mechanism, hours=4, physics=physics, commitment={"enabled": True}, ideal=False)
    assert set(run.hours["status"]) == {"ok"}
    check_units(tables, run.of_assets("output_mw"), run.of_assets("committed"))


def check_units(tables, output_mw, committed, out=None):
    """An outage, in `out`, may cut a spell short and stop a unit from any output."""
    units = tables["generators"]
    for k, name in enumerate(units["generator"]):
        mw, on = output_mw[name].to_numpy(), committed[name].to_numpy() == 1
        failed = np.zeros(len(on), dtype=bool) if out is None else out[:, output_mw.columns.get_loc(name)]
        least_mw, ramp_mw = units["p_min_mw"][k], units["ramp_mw"][k]
        assert not (on & failed).any()
        assert (mw >= least_mw * on - 1e-4).all()
        assert (mw <= units["p_max_mw"][k] * on + 1e-4).all()
        most_mw = np.where(on[1:] & on[:-1], ramp_mw, max(least_mw, ramp_mw))
        assert (np.abs(np.diff(mw)) <= most_mw + 1e-4)[~failed[1:]].all()
        if units["must_run"][k] or not least_mw:
            assert (on == ~failed).all()
            continue
        spells = [list(hours) for _, hours in groupby(range(len(on)), on.__getitem__)]
        for spell in spells[1:-1]:
            least_hours = units["min_up_hours" if on[spell[0]] else "min_down_hours"][k]
            assert len(spell) >= least_hours or (on[spell[0]] and failed[spell[-1] + 1])


@pytest.mark.slow
@settings(max_examples=3)
@given(seeds)
def test_ramps_times_and_stored_energy_hold_after_relief_and_across_days_and_resumes(seed):
    tables = coupled_tables(seed)
    rule = ({"mechanism": "redispatch"}, {"mechanism": "lmp"}, {"mechanism": "redispatch", "pool": "zonal"})[seed % 3]
    conditions = {"uncertainty": {"load_sd": 0.1}, "outages": {"random": True, "generator_rate": 0.05}}
    conditions |= {"hours": 30, "repeat_profiles": True, "commitment": {"enabled": True, "look_ahead_hours": 2}}
    conditions["commitment"]["mip_gap"] = 0.05
    run = Run(case_of(**tables), rule, **conditions)
    assert set(run.hours["status"]) == {"ok"}
    point = point_of(case_of(**tables), rule, **conditions)
    out = MarketModel(run.system, point.rules["rule"], 0, point.hours)._draws.world.draw(point.hours).generators_out
    output_mw, stored_mwh = run.of_assets("output_mw"), run.of_assets("stored_mwh")["store"].to_numpy()
    check_units(tables, output_mw, run.of_assets("committed"), out)
    store, mw = tables["storage"][0], output_mw["store"].to_numpy()
    change_mwh = np.where(mw < 0, -mw * store["charge_efficiency"], -mw / store["discharge_efficiency"])
    assert stored_mwh == pytest.approx(store["initial_mwh"] + change_mwh.cumsum(), abs=1e-4)
    assert (run.hours["social_cost"] >= run.hours["ideal_cost"] - 1e-3).all()

    state, resumed, on = None, [], []
    for hours in (range(24), range(24, 30)):
        model = MarketModel(point.system(), point.rules["rule"], 0, hours, point.hours, state)
        while model.running:
            model.step()
            resumed.append(run.system.steps.by_asset.total(model._record.result.settlement.final_mw))
            on.append(model._record.committed)
        state = json.loads(json.dumps(model._checkpoints.state()))
    again_mw = output_mw.copy()
    again_mw[:] = np.array(resumed)
    assert again_mw[:24].equals(output_mw[:24])
    assert again_mw["store"].to_numpy() == pytest.approx(mw, abs=1e-3)
    check_units(tables, again_mw, pd.DataFrame(on, columns=output_mw.columns[: len(on[0])]), out)


def test_an_interrupted_run_resumes_to_the_same_dispatch(tmp_path, monkeypatch):
    tables = coupled_tables(5, rough=False)
    experiment = {"case": case_of(**tables), "rules": {"pool": {"mechanism": "redispatch"}}, "hours": 28}
    experiment |= {"repeat_profiles": True, "record": ["dispatch"], "report": False, "uncertainty": {"load_sd": 0.05}}
    experiment |= {"commitment": {"enabled": True, "look_ahead_hours": 2, "mip_gap": 0.05}}
    whole = tieline.run(experiment, out=tmp_path / "whole").dispatch
    step, stepped = MarketModel.step, []

    def interrupted(model):
        stepped.append(model.hour)
        if stepped == list(range(27)):
            raise KeyboardInterrupt
        step(model)

    monkeypatch.setattr(MarketModel, "step", interrupted)
    with pytest.raises((KeyboardInterrupt, tieline.RunError)):
        tieline.run(experiment, out=tmp_path / "resumed")
    resumed = tieline.run(experiment, out=tmp_path / "resumed").dispatch
    assert stepped[27:] == [24, 25, 26, 27]
    assert resumed.equals(whole)
    units = resumed[resumed["kind"] == "generator"]
    check_units(tables, *(units.pivot(index="hour", columns="asset", values=c) for c in ("output_mw", "committed")))


SLOW = {"generator": "slow", "bus": "b", "p_max_mw": 100, "cost": 30, "ramp_mw": 30}


@pytest.mark.parametrize("rule", ["lmp", "redispatch"])
def test_it_ramps_early_for_a_known_peak_and_a_known_drop(rule):
    peak = Run(town([100, 100, 100, 190, 190], [BASE, SLOW]), rule, commitment=ON)
    assert peak.of_assets("output_mw")["slow"].tolist() == pytest.approx([0, 30, 60, 90, 90])
    assert peak.hours["social_cost"].sum() == pytest.approx(12_200)
    drop = Run(town([100, 100, 100, 20], [BASE, SLOW | {"cost": 5}]), rule, commitment=ON)
    assert drop.of_assets("output_mw")["slow"].tolist() == pytest.approx([100, 80, 50, 20])
    assert drop.hours["spill_mwh"].sum() == pytest.approx(0)


def test_a_unit_starts_although_an_outage_will_cut_its_minimum_time_short():
    mid = {"generator": "mid", "bus": "b", "p_max_mw": 100, "cost": 30, "p_min_mw": 40}
    case = town([80] * 24 + [150] * 4 + [80] * 20, [BASE, mid | {"min_up_hours": 8, "min_down_hours": 8}])
    outages = {"scheduled": [{"generator": "mid", "from_hour": 29, "hours": 5}]}
    run = Run(case, "lmp", commitment=ON | {"look_ahead_hours": 0}, outages=outages)
    assert run.hours["social_cost"].sum() == pytest.approx(46_000)


def test_a_start_for_congestion_counts_the_fuel_above_the_minimum():
    pocket = {"bus": "b", "p_max_mw": 120}
    gas, oil = {"generator": "gas", "cost": 30, "p_min_mw": 40}, {"generator": "oil", "cost": 200, "p_min_mw": 5}
    run = Run(town([200] * 2, [BASE | {"p_max_mw": 400}, pocket | gas, pocket | oil], 100), "redispatch", commitment=ON)
    assert run.hours["social_cost"].tolist() == pytest.approx([4000] * 2)


@pytest.mark.parametrize("markup", [4, 10])
def test_the_plan_takes_offers_after_the_price_cap(markup):
    units = [BASE | {"p_min_mw": 20}, PEAK | {"p_max_mw": 150, "cost": 45, "no_load_cost": 1000, "start_up_cost": 0}]
    agents = {"named": {"base": {"strategy": "markup", "markup": markup}}}
    run = Run(town([100] * 2, units), {"mechanism": "lmp", "price_cap": 50}, commitment=ON, agents=agents)
    assert run.hours["social_cost"].tolist() == pytest.approx([1000] * 2)


@pytest.mark.parametrize(
    ("columns", "load_mw", "output_mw"),
    [
        ({"initial_mw": 10}, [100] * 3, [40, 70, 100]),
        ({"initial_mw": 100, "ramp_down_mw": 10, "cost": 50}, [100] * 3, [90, 80, 70]),
        ({"initial_hours": -1, "min_down_hours": 3, "start_ramp_mw": 50}, [100] * 4, [0, 0, 50, 80]),
        ({"initial_hours": 1, "min_up_hours": 3, "cost": 50}, [100] * 3, [10, 10, 0]),
        ({"stop_ramp_mw": 80}, [100, 100, 0], [100, 80, 0]),
    ],
)
def test_initial_states_and_each_kind_of_ramp(columns, load_mw, output_mw):
    run = Run(town(load_mw, [BASE, SLOW | {"cost": 5, "p_min_mw": 10} | columns]), "lmp", commitment=ON)
    assert run.of_assets("output_mw")["slow"].tolist() == pytest.approx(output_mw)
    assert run.hours["hindsight_cost"].sum() == pytest.approx(run.hours["social_cost"].sum())


def test_the_market_leaves_the_plan_when_demand_is_not_as_forecast():
    """The forecast of 100 asks nothing of the slow unit, and the real demand does."""
    noise = {"load_sd": 0.05, "autocorrelation": 0}
    run = Run(town([100] * 20, [BASE, SLOW]), "lmp", commitment=ON, uncertainty=noise)
    wanted_mw = np.maximum(run.hours["demand_mwh"] - 100, 0)
    assert wanted_mw.max() > 3
    assert run.of_assets("output_mw")["slow"].tolist() == pytest.approx(wanted_mw.tolist())


def test_the_plans_limits_are_lifted_rather_than_shed_for_losses_that_it_did_not_foresee():
    line = two_bus_tables(1000)["branches"][0] | {"r": 0.03}
    store = {"storage": "store", "bus": "b", "p_mw": 30, "energy_mwh": 30, "initial_mwh": 30}
    base = BASE | {"cost_profile": "day"}
    run = Run(town([110, 120, 50], [base | {"cost": 0.1}], branches=[line], storage=[store]), "lmp", physics="ac")
    assert run.hours["shed_mwh"][0] == pytest.approx(0, abs=1e-4)
    assert run.of_assets("output_mw")["store"][0] > 12
