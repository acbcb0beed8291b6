"""Markets that clear on forecasts, against hand calculations and programs written apart."""

import numpy as np
import pytest

import tieline
from tests.building import Run, case_of, two_bus
from tests.market.real_time.late_program import OVERLOAD_PENALTY, TwoStage, random_tables
from tests.support import SHARED, needs_shared

LATE_WIND = {"enabled": True, "uncertain": ["renewables"]}
BOTH_LATE = {
    "real_time": {"enabled": True, "uncertain": ["renewables", "demand"]},
    "overload_penalty": OVERLOAD_PENALTY,
}
NODAL, AHEAD = {"mechanism": "lmp"}, {"mechanism": "redispatch"}
LATE = {"relief_stage": "real-time"}
WIND = {"generator": "wind", "bus": "a", "p_max_mw": 100, "cost": 0, "profile": "forecast", "actual_profile": "came"}
GAS = {"generator": "gas", "bus": "b", "p_max_mw": 200, "cost": 60, "balancing_cost": 10}


def windy(*units, came=(0.2, 0.8), forecast=0.5, **tables):
    profiles = {"forecast": [forecast] * len(came), "came": list(came), "fuel": 1 + np.arange(len(came))}
    return two_bus(500, generators=[WIND, *units], profiles=profiles, **tables)


@needs_shared
@pytest.mark.parametrize(
    ("changes", "ahead", "late"),
    [
        ({"gas.balancing_mw": 200}, [5000, 3000], [5000, 3000]),
        ({}, [5000, 3000], [9500, 7500]),
        ({"gas.balancing_mw": 200, "coal.balancing_mw": 0}, [7000, 4000], [5000, 5000]),
        ({"gas.balancing_mw": 200, "gas.balancing_cost": 10, "coal.balancing_cost": 10}, [5500, 3500], [5500, 4500]),
    ],
)
def test_either_design_can_win_as_in_the_reference(tmp_path, changes, ahead, late):
    changes = {f"change.generators.{key}": value for key, value in changes.items()}
    results = tieline.run(SHARED / "reference/late-wind/study.toml", tmp_path, set=changes, workers=1)
    assert results.hours.social_cost.tolist() == pytest.approx(ahead + ahead + late)
    comparison = tieline.compare(results)
    row = comparison.summary.set_index("rule").loc["relief-late"]
    assert [row.forecast_cost, row.design_gap] == pytest.approx([np.mean(ahead) - 4000, np.mean(late) - np.mean(ahead)])
    assert ("tie because every unit can move late without limit or cost" in comparison.finding) == (ahead == late)


@pytest.mark.parametrize("rule", [NODAL, AHEAD, NODAL | LATE, AHEAD | LATE], ids=str)
@pytest.mark.parametrize("seed", range(8))
def test_honest_rules_equal_a_two_stage_program(seed, rule):
    tables = random_tables(seed)
    stages = [TwoStage(tables, hour) for hour in range(4)]
    costs = [one.cost(one.orders_mw(on_network="relief_stage" not in rule)) for one in stages]
    assert Run(case_of(**tables), rule, **BOTH_LATE).hours.social_cost.tolist() == pytest.approx(costs, rel=1e-6)


@pytest.mark.parametrize("rule", [NODAL, AHEAD | LATE], ids=str)
@pytest.mark.parametrize("seed", range(8))
def test_with_commitment_real_time_equals_a_mixed_integer_program(seed, rule):
    tables = random_tables(seed, commitment=True)
    run = Run(case_of(**tables), rule, hours=1, commitment={"enabled": True, "reserve": 0}, **BOTH_LATE)
    orders_mw = run.of_assets("ordered_mw").iloc[0]
    was_on = {unit["generator"]: unit.get("initial_hours", 1) > 0 for unit in tables["generators"]}
    cost = TwoStage(tables, 0).cost(orders_mw, planned_on=orders_mw > 0, was_on=was_on)
    assert run.hours.social_cost[0] == pytest.approx(cost, rel=1e-3)


@pytest.mark.parametrize("rule", [NODAL, AHEAD, AHEAD | LATE], ids=str)
@pytest.mark.parametrize(("pricing", "rent"), [("as-bid", 0), ("marginal", 10 * (80 - 70))])
def test_the_schedule_earns_the_first_price_and_a_deviation_the_second(rule, pricing, rent):
    """30 MW of wind are missing. Gas adds its last 10 MW at 70, and oil the rest at 80."""
    oil = {"generator": "oil", "bus": "b", "p_max_mw": 50, "cost": 80}
    run = Run(windy(GAS | {"p_max_mw": 60}, oil, came=[0.2]), rule | {"late_pricing": pricing}, real_time=LATE_WIND)
    cash = {
        "wind": 50 * 60 - 30 * 80,
        "gas": 50 * 60 + 10 * 70 + rent,
        "oil": 20 * 80,
        "town": -6000,
        "ISO": 100 - rent,
    }
    assert run.of_agents("cash").iloc[0].to_dict() == pytest.approx(cash)
    assert run.records[0].result.real_time_price.tolist() == pytest.approx([80, 80])
    assert run.hours.loc[0, ["forecast_error_mwh", "imbalance_charges"]].tolist() == pytest.approx([-30, 30 * 80])


def test_wind_that_comes_and_cannot_be_used_is_neither_paid_nor_charged():
    run = Run(windy(GAS | {"balancing_mw": 10}, came=[1]), NODAL, real_time=LATE_WIND)
    assert run.hours.loc[0, ["curtailed_mwh", "imbalance_mwh", "balancing_cost"]].tolist() == pytest.approx(
        [40, 10, 100]
    )


@pytest.mark.parametrize(("start_hours", "cost"), [(0, 3000 + 30 * 80 + 500), (0.1, 5900), (2, 3000 + 30 * 10_000)])
def test_only_a_quick_unit_starts_in_real_time_and_it_is_made_whole(start_hours, cost):
    oil = {"generator": "oil", "bus": "b", "p_max_mw": 50, "cost": 80, "start_up_cost": 500, "initial_hours": -5}
    case = windy(GAS | {"balancing_mw": 0}, oil | {"start_hours": start_hours}, came=[0.2])
    run = Run(case, NODAL, real_time=LATE_WIND, commitment={"enabled": True, "reserve": 0})
    assert (run.hours.social_cost[0], run.of_agents("profit").oil[0]) == pytest.approx((cost, 0), abs=1e-6)


@pytest.mark.parametrize(("start_hours", "shed_mwh"), [(0, [0, 0, 0]), (2, [0, 50, 50])])
def test_a_slow_unit_cannot_join_a_revised_plan_within_its_notice(start_hours, shed_mwh):
    oil = {"generator": "oil", "bus": "b", "p_max_mw": 50, "cost": 80, "start_up_cost": 500, "start_hours": start_hours}
    case = windy(GAS | {"p_max_mw": 50}, oil, came=[0.5, 0, 0])
    hours = Run(case, NODAL, commitment={"enabled": True, "reserve": 0}).hours
    assert hours.shed_mwh.tolist() == pytest.approx(shed_mwh)


def test_a_store_that_covers_a_shortfall_has_that_much_less_in_the_next_hour():
    store = {"storage": "lake", "bus": "b", "p_mw": 40, "energy_mwh": 40, "initial_mwh": 40}
    case = windy(GAS | {"p_max_mw": 80, "balancing_mw": 0, "cost_profile": "fuel"}, came=[0.2, 0.5], storage=[store])
    run = Run(case, NODAL, real_time=LATE_WIND)
    assert run.hours.shed_mwh.sum() == 0
    assert run.of_assets("output_mw").lake.tolist() == pytest.approx([30, 10])


def test_a_failure_is_not_known_to_the_orders_in_its_first_hour():
    units = [
        {"generator": "coal", "bus": "a", "p_max_mw": 100, "cost": 20, "outage_rate": 0.3, "repair_hours": 2},
        GAS,
    ]
    late = {"enabled": True, "uncertain": ["outages"]}
    run = Run(two_bus(500, generators=units), NODAL, hours=40, outages={"random": True}, real_time=late)
    out = run.of_assets("output_mw").coal == 0
    fails = out & ~out.shift(fill_value=True)
    assert fails.sum() > 2
    assert run.hours.social_cost.tolist() == pytest.approx(np.select([fails, out], [7000, 6000], 2000))
    assert run.of_agents("cash").coal[fails].tolist() == pytest.approx([100 * (20 - 70)] * fails.sum())


def test_an_error_by_capacity_does_not_vanish_with_the_forecast_except_at_night():
    sun = WIND | {"generator": "sun", "profile": "sun", "actual_profile": ""}
    profiles = {"forecast": [0.01] * 48, "sun": ([0] * 12 + [0.5] * 12) * 2}
    case = two_bus(500, generators=[WIND | {"actual_profile": ""}, sun, GAS], profiles=profiles)
    noise = {"renewable_capacity_sd": 0.1, "autocorrelation": 0}
    came_mw = Run(case, NODAL, uncertainty=noise, real_time=LATE_WIND).of_assets("actual_mw")
    assert came_mw.wind.max() > 10
    assert came_mw.sun[np.array(profiles["sun"]) == 0].max() == 0
    assert came_mw.sun[np.array(profiles["sun"]) > 0].std() == pytest.approx(10, rel=0.4)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"real_time": {"uncertain": ["demand"]}}, "no effect without enabled"),
        ({"rules": {"late": AHEAD | LATE}}, "no effect without real time"),
        ({"rules": {"late": NODAL | {"late_pricing": "marginal"}}}, "no effect without real time"),
        ({"change": {"generators": {"wind": {"actual_profile": "cam"}}}}, "cam"),
        ({"hours": 3}, "needs 3 hours of profiles"),
    ],
)
def test_what_cannot_work_is_refused_before_the_run(settings, cause):
    with pytest.raises(tieline.InputError, match=cause):
        tieline.check({"case": windy(GAS), "rules": {"nodal": NODAL}} | settings)


def test_what_has_no_effect_is_named_before_the_run():
    late = {"enabled": True, "uncertain": ["demand", "outages"]}
    notes = str(tieline.check({"case": windy(GAS | {"start_hours": 3}), "rules": {"nodal": NODAL}, "real_time": late}))
    for cause in ("names demand", "names outages", "knows the actual_profile of renewables", "start_hours has no"):
        assert cause in notes


def test_the_finding_says_between_which_values_the_order_turns(tmp_path):
    """No wind comes. Nodal orders then move 50 MW of coal late, and the pool's 50 MW of gas."""
    coal = {"generator": "coal", "bus": "a", "p_max_mw": 100, "cost": 20, "balancing_cost": 4}
    case = two_bus(100, 150, generators=[WIND, coal, GAS], profiles={"forecast": [0.5], "came": [0]})
    sweep = {"change.generators.gas.balancing_cost": [0, 2, 6, 8]}
    experiment = {"case": case, "real_time": LATE_WIND, "sweep": sweep, "report": False}
    results = tieline.run(experiment | {"rules": {"nodal": NODAL, "late": AHEAD | LATE}}, tmp_path, workers=1)
    turn = "between change.generators.gas.balancing_cost = 2 and 6: by the means, 'late' is cheaper below"
    assert turn in tieline.compare(results).finding
    explained = results.explain(0, rule="nodal")
    wind = next(row for row in explained["real_time"] if row["asset"] == "wind")
    assert [wind[name] for name in ("forecast_mw", "ordered_mw", "output_mw")] == [50, 50, 0]
    assert "Real time: forecast, orders and outcome" in str(explained)
    assert not explained["differs"]


def test_demand_that_falls_comes_off_the_shed_load_first():
    town = {"load": "town", "bus": "b", "p_mw": 150, "profile": "forecast", "actual_profile": "came"}
    case = two_bus(generators=[GAS | {"p_max_mw": 100}], loads=[town], profiles={"forecast": [1], "came": [80 / 150]})
    run = Run(case, NODAL, real_time={"enabled": True, "uncertain": ["demand"]})
    assert run.hours.consumer_payment[0] == pytest.approx(100 * 10_000 - 20 * (60 - 10))


HYDRO = {"generator": "hydro", "bus": "a", "p_max_mw": 200, "cost": 10}


def becalmed(gas):
    """The line is full, and the 40 MW of wind behind it do not come."""
    units = [HYDRO, WIND | {"bus": "b"}, {"generator": "gas", "bus": "b", "p_max_mw": 100, "cost": 40} | gas]
    return two_bus(generators=units, profiles={"forecast": [0.4], "came": [0]})


@pytest.mark.parametrize("rule", [NODAL, AHEAD | LATE | {"payment": "bid"}], ids=str)
def test_an_owner_who_becomes_pivotal_in_real_time_is_capped(rule):
    agents = {"named": {"gas": {"strategy": "markup", "markup": 100, "relief_markup": 100}}}
    run = Run(becalmed({}), rule | {"pivotal_cap": 0.1}, agents=agents, real_time=LATE_WIND)
    assert run.of_agents("profit").gas[0] == pytest.approx(40 * 4)


@pytest.mark.parametrize(("gas", "withholding"), [({}, 1), ({"flexible": False}, 0)])
def test_a_quick_unit_that_the_last_resort_needs_is_started_whatever_it_offers(gas, withholding):
    agents = {"named": {"gas": {"strategy": "markup", "markup": 0, "withholding": withholding}}}
    settings = {"agents": agents, "real_time": LATE_WIND, "commitment": {"enabled": True, "reserve": 0}}
    hours = Run(becalmed(gas | {"no_load_cost": 1}), AHEAD | {"payment": "bid"}, **settings).hours
    assert (hours.shed_mwh[0], hours.social_cost[0]) == pytest.approx((0, 600 + 1600 + 1))


@pytest.mark.parametrize("mechanism", ["minimal-path", "upfc", "redispatch"])
def test_a_late_move_that_is_taken_back_is_not_paid(mechanism):
    case = becalmed({})
    spread = {"generators": {"hydro": {"up_bid": 30, "down_bid": -2}}}
    run = Run(case, {"mechanism": mechanism} | LATE, change=spread, real_time=LATE_WIND)
    assert run.of_assets("output_mw").hydro[0] == pytest.approx(60)
    assert run.of_agents("relief_profit").hydro[0] == pytest.approx(0, abs=1e-6)


COMMITTED = {"real_time": LATE_WIND, "commitment": {"enabled": True, "reserve": 0}}


def asking(markup, name="gas"):
    return {"named": {name: {"strategy": "markup", "markup": markup}}}


def test_a_unit_that_is_started_by_true_cost_is_not_paid_its_bid():
    run = Run(becalmed({"p_min_mw": 20}), NODAL, agents=asking(499), **COMMITTED)
    assert (run.hours.shed_mwh[0], run.of_agents("cash").gas[0]) == pytest.approx((0, 40 * 40))


def test_neither_a_minimum_nor_a_rival_that_cannot_move_lifts_the_pivotal_cap():
    capped = NODAL | {"pivotal_cap": 0.1}
    started = Run(becalmed({"p_min_mw": 45}), capped, agents=asking(100), **COMMITTED)
    assert started.of_agents("profit").gas[0] == pytest.approx(45 * 4)
    coal = {"generator": "coal", "bus": "b", "p_max_mw": 100, "cost": 50, "balancing_mw": 0}
    beside = Run(becalmed({}), capped, agents=asking(100), add={"generators": [coal]}, real_time=LATE_WIND)
    assert beside.of_agents("profit").gas[0] == pytest.approx(40 * 4)


def test_shedding_that_no_start_can_cure_starts_nothing():
    idle = {"generator": "idle", "bus": "a", "p_max_mw": 100, "cost": 5, "no_load_cost": 100}
    run = Run(becalmed({"p_max_mw": 39}), NODAL, agents=asking(9, "idle"), add={"generators": [idle]}, **COMMITTED)
    assert run.hours.social_cost[0] == pytest.approx(60 * 10 + 39 * 40 + 10_000)
