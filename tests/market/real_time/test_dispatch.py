from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import tieline
from tests.building import Run, case_of, model_of, random_tables, two_bus_tables
from tests.market.real_time.two_stage import chains_of, least_risk, outcomes, random_system
from tests.operating import coupled_tables
from tests.support import SHARED, needs_shared
from tieline import Mechanism, Outcome, build_case
from tieline.common.chain import Chain
from tieline.market.settlement.ledger import Costs
from tieline.results.fill_tables import result_tables
from tieline.results.record import HourRecord

ON = {"enabled": True}
CALLERS = {
    "drr": {"mechanism": "drr"},
    "cvar": {"mechanism": "drr", "cvar_weight": 0.5, "use_upfcs": True, "charge_late_cost": True},
    "trusting": {"mechanism": "drr", "belief": "promise"},
    "cost": {"mechanism": "redispatch", "use_drrs": True},
    "marginal": {"mechanism": "redispatch", "use_drrs": True, "payment": "marginal", "use_upfcs": True},
    "nodal": {"mechanism": "lmp", "use_drrs": True, "charge_late_cost": True},
}


def pocket(share, **steam):
    """It needs 30 MW of relief. Steam at 40 cannot move late, a peaker at 200 can, and the DRR delivers `share`."""
    tables = two_bus_tables(100, 130) | {
        "generators": [
            {"generator": "hydro", "bus": "a", "p_max_mw": 500, "cost": 10},
            {"generator": "steam", "bus": "b", "p_max_mw": 100, "cost": 40, "balancing_mw": 0} | steam,
            {"generator": "peaker", "bus": "b", "p_max_mw": 100, "cost": 200},
        ],
        "drrs": [{"drr": "shops", "bus": "b", "p_mw": 30, "cost": 20, "model": "own"}],
    }
    frames = {name: pd.DataFrame(rows) for name, rows in tables.items()}
    return build_case(frames, chains={"own": Chain(np.array([share]), np.ones((1, 1)))})


def hour_of(case, rule, **real_time):
    return Run(case, rule, hours=1, real_time=ON | real_time)


@needs_shared
def test_the_worked_example_gives_its_table_in_each_state(tmp_path):
    hours = tieline.run(SHARED / "reference/late-shortfall/study.toml", out=tmp_path, set={"hours": 30}).hours
    costs = hours.groupby(["rule", hours["ideal_cost"].round()])["social_cost"].agg(["min", "max"])
    assert np.allclose(costs["min"], costs["max"])
    table = {"hedged": [2050, 1990, 1900], "no-drr": [2200] * 3, "trusting": [1600, 2680, 4300]}
    assert {rule: costs["min"][rule].round(6).tolist() for rule in table} == table


@pytest.mark.parametrize("rule", ["trusting", "cost", "marginal", "nodal"])
def test_every_rule_that_trusts_a_promise_pays_for_the_peaker(rule):
    run = hour_of(pocket(0.5), CALLERS[rule])
    hour = run.hours.iloc[0]
    assert hour["social_cost"] == pytest.approx(1000 + 15 * 20 + 15 * 200)
    assert (hour["late_mwh"], hour["late_cost"], hour["last_resort_mwh"]) == pytest.approx((15, 3000, 0))
    assert run.of_agents("profit")["peaker"][0] == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize(
    ("steam", "real_time", "cost"),
    [
        ({"balancing_mw": 10}, {}, 10 * 40 + 5 * 200),
        ({"balancing_mw": 10, "balancing_cost": 7}, {"balancing_cost": 2}, 10 * 47 + 5 * 202),
        ({"balancing_mw": None, "ramp_mw": 36}, {}, 6 * 40 + 9 * 200),
        ({"balancing_mw": None, "ramp_mw": 36}, {"notice_minutes": 20}, 12 * 40 + 3 * 200),
        ({"balancing_mw": None}, {"notice_minutes": 0}, 15 * 40),
        ({"balancing_mw": None, "balancing_cost": 170}, {}, 15 * 200),
    ],
)
def test_ranges_and_costs_of_late_moves(steam, real_time, cost):
    hour = hour_of(pocket(0.5, **steam), CALLERS["trusting"], **real_time).hours.iloc[0]
    assert (hour["social_cost"], hour["late_cost"]) == pytest.approx((1300 + cost, cost))
    assert hour["genco_profit"] == pytest.approx(0, abs=1e-3)


def test_a_rule_can_charge_the_late_cost_to_the_aggregator():
    free, charged = (hour_of(pocket(0.5), CALLERS["trusting"] | {"charge_late_cost": on}).hours for on in (False, True))
    # The peaker's 15 MWh cost 3,000, and the DRR is not paid the 300 for them.
    assert (free["late_charges"][0], charged["late_charges"][0]) == pytest.approx((0, 2700))
    assert charged["aggregator_profit"][0] == pytest.approx(-2700)
    assert charged["iso_balance"][0] - free["iso_balance"][0] == pytest.approx(2700)


class CallsThenWaits(Mechanism):
    """As a plug-in may be written: the call alone, and then the moves."""

    def clear(self, hour):
        if hour.drr_called_mw is not None:
            self.shown_mw = float(hour.bids.lower_mw[hour.market.steps.drrs][0])
            return Outcome(tieline.relieve(hour, hour.offered()).schedule_mw)
        schedule_mw = hour.schedule_mw.copy()
        schedule_mw[hour.market.steps.drrs] = 30
        return Outcome(schedule_mw)

    def on_delivery(self, hour):
        self.delivered_mw = float(hour.bids.lower_mw[hour.market.steps.drrs][0])


@pytest.mark.parametrize(("enabled", "shown_mw", "cost"), [(False, 15, 1900), (True, 30, 4300)])
def test_a_plug_in_sees_the_delivery_only_after_its_orders(enabled, shown_mw, cost):
    run = hour_of(pocket(0.5), {"mechanism": CallsThenWaits}, enabled=enabled)
    [mechanism] = run.model.iso._clearing.mechanisms
    assert (mechanism.shown_mw, mechanism.delivered_mw) == (shown_mw, 15)
    assert run.hours["social_cost"][0] == pytest.approx(cost)


def test_the_last_resort_has_no_more_reach_than_the_rule():
    case = pocket(0.5)
    case = replace(case, generators=case.generators.assign(balancing_mw=pd.Series({"steam": 0.0, "peaker": 4.0})))
    output_mw = hour_of(case, []).of_assets("output_mw").iloc[0]
    assert (output_mw["steam"], output_mw["peaker"], output_mw["town"]) == pytest.approx((0, 4, -104))


def objective_of(case, rule, scenarios, cvar_weight):
    """The capacity payments and the risk of the social cost, with the whole hour run in each scenario."""
    model, costs = model_of(case, rule, hours=1, real_time=ON), []
    inputs, nothing = model._bidding.collect(), np.zeros(model._system.steps.by_asset.count)
    truth = Costs(inputs.truth.lower_mw, inputs.truth.upper_mw, inputs.truth.price, nothing, nothing, nothing)
    for fractions, _ in scenarios:
        result = model._rule.clearing().run(inputs, np.array(fractions))
        record = HourRecord(0, "ok", inputs=inputs, result=result, costs=truth)
        costs.append(result_tables(model._system, model.iso._ledger, [record], (), {})["hours"]["social_cost"][0])
    costs, odds = np.array(costs), np.array([odds for _, odds in scenarios])
    cvar = min(level + odds @ np.maximum(costs - level, 0) / 0.1 for level in costs)
    capacity_cost = case.drrs["capacity_price"] @ result.settlement.drr_called_mw
    return capacity_cost + (1 - cvar_weight) * (odds @ costs) + cvar_weight * cvar


@pytest.mark.parametrize("seed", range(16))
def test_the_plan_is_the_optimum_of_the_extensive_form(seed):
    tables, laws = random_system(seed)
    case = build_case({name: pd.DataFrame(table) for name, table in tables.items()}, chains=chains_of(laws))
    scenarios, cvar_weight = outcomes(laws), (0, 0, 0.5, 1)[seed % 4]
    rules = {"mechanism": "drr", "cvar_weight": cvar_weight}, CALLERS["trusting"], "redispatch"
    hedged, trusting, idle = (objective_of(case, rule, scenarios, cvar_weight) for rule in rules)
    assert hedged == pytest.approx(least_risk(tables, scenarios, cvar_weight), rel=1e-6)
    assert hedged <= min(trusting, idle) * (1 + 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["dc", "ac", "commitment"])
@pytest.mark.parametrize(("seed", "rule"), list(enumerate(CALLERS, start=1)))
def test_whole_hours_keep_to_the_ranges_and_never_beat_the_ideal(seed, kind, rule):
    tables = coupled_tables(seed, rough=kind != "ac")
    if kind != "commitment":
        del tables["storage"]
    settings = {"physics": "ac"} if kind == "ac" else {"commitment": {"enabled": kind == "commitment"}}
    run = Run(case_of(**tables), CALLERS[rule], real_time=ON | {"balancing_cost": 3}, n_minus_1=seed == 3, **settings)
    assert (run.hours["status"] == "ok").all()
    assert np.allclose(run.of_agents("cash").sum(axis=1), 0, atol=1e-6)
    if kind != "ac":
        assert (run.hours["social_cost"] >= run.hours["ideal_cost"] - 1e-3).all()
    steps, range_mw = run.system.steps, tables["generators"]["ramp_mw"] / 6
    for record in run.records:
        late_mw = steps.by_asset.total(record.result.settlement.late_mw)[: len(range_mw)]
        assert (late_mw <= range_mw + 1e-5).all()
        assert record.result.flow.balanced


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("rule", ["drr", "cost", "nodal"])
def test_with_free_and_unlimited_ranges_real_time_changes_no_cost(seed, rule):
    options = CALLERS[rule] | ({"belief": "stationary", "scenarios": 36} if rule == "drr" else {})
    case = case_of(**random_tables(seed, rough=False) | {"demand_bids": []})
    off, on = (Run(case, options, real_time={"enabled": on}).hours for on in (False, True))
    assert on["social_cost"].to_numpy() == pytest.approx(off["social_cost"].to_numpy(), rel=2e-4)


@pytest.mark.parametrize(("enabled", "share"), [(False, 1.0), (True, 1.0), (True, 0.5)])
@pytest.mark.parametrize("rule", ["nodal", "marginal"])
def test_a_marginal_drr_sets_the_price(rule, enabled, share):
    case = pocket(share)
    case = replace(case, loads=case.loads.assign(p_mw=120.0))
    hour = hour_of(case, CALLERS[rule] | {"charge_late_cost": False}, enabled=enabled).hours.iloc[0]
    assert (hour["drr_called_mwh"], hour["aggregator_profit"]) == pytest.approx((20, 0), abs=1e-4)


def test_a_tiny_shortfall_does_not_undo_the_regard_for_losses():
    settings = {"start": 8440, "hours": 1, "physics": "ac", "drr": {"reliability": 0.9999}, "ideal": False}
    hour = Run("rts24", CALLERS["nodal"], real_time=ON, **settings).hours.iloc[0]
    assert 0 < hour["late_mwh"] < 0.1
    assert 0 < hour["late_cost"] < 2


def test_losses_that_the_orders_bring_are_no_surprise():
    settings = {"start": 8440, "hours": 1, "physics": "ac", "ideal": False}
    off, on = (Run("rts24", "redispatch", real_time={"enabled": on}, **settings).hours.iloc[0] for on in (False, True))
    assert on["late_mwh"] <= 2 * off["last_resort_mwh"] + 1


def test_a_unit_that_follows_its_order_is_paid_for_late_spill():
    lines = [{"branch": ends, "from_bus": ends[0], "to_bus": ends[1], "x": 0.1} for ends in ("ab", "bc", "ac")]
    case = case_of(
        buses={"bus": list("abc")},
        branches=[*lines[:2], lines[2] | {"limit_mw": 60}],
        generators=[
            {"generator": "hydro", "bus": "a", "p_max_mw": 500, "cost": 10, "balancing_mw": 0},
            {"generator": "gas", "bus": "b", "p_max_mw": 500, "cost": 40},
        ],
        loads=[{"load": "town", "bus": "c", "p_mw": 120}],
        drrs=[{"drr": "shops", "bus": "c", "p_mw": 30, "cost": 20, "model": "paper"}],
    )
    hour = Run(case, CALLERS["trusting"], hours=1, real_time=ON, drr={"reliability": 0}).hours.iloc[0]
    # Each MW short takes 2 MW more gas, and 1 MW of hydro spilled.
    assert (hour["spill_mwh"], hour["late_cost"]) == pytest.approx((30, 30 * (2 * 40 + 1000)))
    assert hour["genco_profit"] == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize(("seed", "cvar_weight"), [(32, 0.5), (36, 0.5), (151, 1), (237, 1)])
def test_cvar_beside_large_penalties_does_not_stall_the_solver(seed, cvar_weight):
    tables, laws = random_system(seed)
    case = build_case({name: pd.DataFrame(table) for name, table in tables.items()}, chains=chains_of(laws))
    assert hour_of(case, {"mechanism": "drr", "cvar_weight": cvar_weight}).hours["status"][0] == "ok"
