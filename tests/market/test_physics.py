"""Devices at either end, and AC grids at their edges."""

import pytest

import tieline
from tests.building import Run, case_of, two_bus, two_bus_tables

CHEAP, DEAR = two_bus_tables()["generators"]


@pytest.mark.parametrize("physics", ["dc", "ac"])
@pytest.mark.parametrize("rule", ["upfc", {"mechanism": "lmp", "use_upfcs": True}])
@pytest.mark.parametrize("end", "ab")
def test_a_upfc_at_either_end_carries_nothing_past_a_full_radial_line(end, rule, physics):
    upfcs = [{"upfc": "u", "branch": "ab", "bus": end, "p_max_mw": 20}]
    run = Run(two_bus(50, generators=[CHEAP, DEAR | {"cost": 100}], upfcs=upfcs), rule, hours=1, physics=physics)
    assert (run.of_assets("output_mw")["cheap"][0], run.flows["flow_mw"][0, 0]) == pytest.approx((50, 50), abs=1e-3)
    assert (run.hours.social_cost[0], run.hours.ideal_cost[0]) == pytest.approx((5500, 5500))


@pytest.mark.parametrize("physics", ["dc", "ac"])
@pytest.mark.parametrize("drawn", ["ab", "ba"])
@pytest.mark.parametrize("end", "ab")
def test_a_upfc_shifts_the_same_flow_to_a_parallel_line_from_either_end(end, drawn, physics):
    """An injection of 20 MW moves 10 MW from one of two equal lines to the other."""
    weak = {"branch": "weak", "from_bus": drawn[0], "to_bus": drawn[1], "x": 0.1, "limit_mw": 30}
    strong = {"branch": "strong", "from_bus": "a", "to_bus": "b", "x": 0.1}
    case = two_bus(branches=[strong, weak], upfcs=[{"upfc": "u", "branch": "weak", "bus": end, "p_max_mw": 20}])
    run = Run(case, {"mechanism": "lmp", "use_upfcs": True}, hours=1, physics=physics)
    assert abs(run.flows["flow_mw"][0]).tolist() == pytest.approx([50, 30], abs=1e-3)


@pytest.mark.parametrize("store_bus", "ab")
def test_under_ac_a_store_trades_whether_losses_raise_its_price_or_lower_it(store_bus):
    """Energy costs 10 and then 100, at the other end of a line with losses."""
    other_bus = "b" if store_bus == "a" else "a"
    market = {"generator": "market", "bus": other_bus, "p_max_mw": 300, "cost": 1, "cost_profile": "fuel"}
    store = {"storage": "s", "bus": store_bus, "p_mw": 80, "energy_mwh": 80}
    case = two_bus(
        branches=[{"branch": "ab", "from_bus": "a", "to_bus": "b", "x": 0.1, "r": 0.01}],
        generators=[market, {"generator": "wind", "bus": "a", "p_max_mw": 40, "cost": 0}],
        loads=[{"load": "town", "bus": "b", "p_mw": 150}],
        storage=[store | {"charge_efficiency": 0.9, "discharge_efficiency": 0.9}],
        profiles={"fuel": [10, 10, 100, 100, 100]},
    )
    nodal, pool = (Run(case, rule, physics="ac").hours.sum(numeric_only=True) for rule in ("lmp", "redispatch"))
    assert nodal.discharged_mwh == pytest.approx(72, abs=0.2)
    assert nodal.social_cost == pytest.approx(pool.social_cost, rel=1e-3)


def cut_off_village(available_mw, **settings):
    lines = [
        {"branch": ends, "from_bus": ends[0], "to_bus": ends[1], "x": 0.1, "r": 0.01, "b": 0.02}
        for ends in ("ab", "bc")
    ]
    solar = {"generator": "solar", "bus": "b", "p_max_mw": 20, "cost": 0, "profile": "sun"}
    case = case_of(
        buses={"bus": list("abc")},
        branches=lines,
        generators=[CHEAP, solar],
        loads=[{"load": "city", "bus": "a", "p_mw": 100}, {"load": "village", "bus": "c", "p_mw": 10, "q_mvar": 3}],
        profiles={"sun": [available_mw / 20]},
    )
    outages = {"scheduled": [{"branch": "ab", "from_hour": 0, "hours": 1}]}
    return Run(case, hours=1, physics="ac", outages=outages, **settings).hours.iloc[0]


@pytest.mark.parametrize("rule", ["lmp", "redispatch"])
@pytest.mark.parametrize("available_mw", [0, 1e-4])
def test_an_ac_island_that_cannot_cover_its_losses_goes_dark_alone(available_mw, rule):
    hour = cut_off_village(available_mw, rule=rule)
    assert (hour.shed_mwh, hour.social_cost) == pytest.approx((10, 101_000))


def test_one_whose_unit_only_withholds_stays_lit():
    hour = cut_off_village(20, rule="lmp", agents={"named": {"solar": {"strategy": "markup", "withholding": 1}}})
    assert (hour.shed_mwh, hour.social_cost) == pytest.approx((0, 1000))


def test_the_ac_last_resort_settles_where_reactive_power_alone_overloads_a_cable():
    settings = {"hours": 1, "physics": "ac", "ac": {"ratings": "mva"}, "rating_scale": 0.65, "ideal": False}
    nodal, relieved = (Run("rts24", rule, **settings) for rule in ("lmp", "redispatch"))
    assert relieved.records[0].result.flow.balanced
    assert relieved.hours.overload_mw[0] == pytest.approx(nodal.hours.overload_mw[0], abs=1)
    assert relieved.hours.social_cost[0] == pytest.approx(nodal.hours.social_cost[0], rel=0.02)


def test_what_a_second_mechanism_sees_under_ac_does_not_depend_on_the_reference_bus():
    class Watcher(tieline.Mechanism):
        every_hour = True

        def clear(self, hour):
            seen.append(hour.flow.mw[0])
            return tieline.Outcome(hour.schedule_mw)

    seen, line = [], two_bus_tables()["branches"][0] | {"r": 0.05}
    for types in (["reference", "pv"], ["pv", "reference"]):
        case = two_bus(branches=[line], buses={"bus": ["a", "b"], "bus_type": types})
        Run(case, {"mechanism": ["redispatch", Watcher]}, hours=1, physics="ac")
    assert seen[0] == pytest.approx(seen[1], abs=1e-5)


def test_yesterday_keeps_its_hours_in_place_after_one_that_failed():
    fuel, demand = [20.0] * 44, [1.0] * 44
    fuel[18], fuel[42], demand[30] = 100, 95, 100
    case = two_bus(
        1e6,
        generators=[CHEAP | {"p_max_mw": 5000, "cost": 1, "cost_profile": "fuel"}],
        loads=[{"load": "town", "bus": "b", "p_mw": 40, "profile": "demand"}],
        storage=[{"storage": "s", "bus": "a", "p_mw": 10, "energy_mwh": 10}],
        profiles={"fuel": fuel, "demand": demand},
    )
    hours = Run(case, "redispatch", physics="ac", ideal=False, agents={"storage": {"strategy": "yesterday"}}).hours
    assert hours.index[hours.status != "ok"].tolist() == [30]
    assert hours.storage_profit[31:].sum() == pytest.approx(10 * (95 - 20))


@pytest.mark.parametrize("physics", ["dc", "ac"])
def test_a_shunt_is_no_demand_for_the_load_level_or_a_drr(physics):
    case = two_bus(
        buses={"bus": ["a", "b"], "shunt_mw": [0, 25]},
        loads=[{"load": "town", "bus": "b", "p_mw": 100, "profile": "day"}],
        drrs=[{"drr": "mall", "bus": "b", "p_mw": 100, "cost": 1}],
        profiles={"day": [0.5, 1]},
    )
    model = tieline.Model({"case": case, "physics": physics, "rules": {"r": {"mechanism": "lmp", "use_drrs": True}}})
    assert model.news().load_level == pytest.approx(0.5)
    model.step()
    assert model.last_hour["drr_called_mwh"] == pytest.approx(50)


def test_under_ac_a_store_beside_shed_load_keeps_to_its_plan():
    lines = [("ab", "a", "b", 60), ("bc", "b", "c", None)]
    case = case_of(
        buses={"bus": list("abc")},
        branches=[
            {"branch": k, "from_bus": a, "to_bus": b, "x": 0.1, "r": 0.01, "limit_mw": mw} for k, a, b, mw in lines
        ],
        generators=[{"generator": "hydro", "bus": "a", "p_max_mw": 200, "cost": 10}],
        loads=[{"load": "town", "bus": "c", "p_mw": 70}],
        storage=[{"storage": "battery", "bus": "b", "p_mw": 20, "energy_mwh": 100, "initial_mwh": 30}],
    )
    hours = Run(case, "lmp", hours=6, physics="ac").hours
    # The line is full throughout, and the store's 30 MWh all reach the town.
    assert hours.shed_mwh.sum() == pytest.approx(6 * (70 - 60) - 30 + hours.loss_mwh.sum(), abs=0.5)
