"""Inflow, standing losses and final levels, and the coarse plan that values a reservoir's water."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

import tieline
from tests.building import Run, two_bus
from tieline.cases.adjust import with_load_profile
from tieline.common.errors import InputError

LAKE = {"storage": "lake", "bus": "b", "p_mw": 40, "charge_mw": 0, "energy_mwh": 100}
IDLE = {"strategy": "markup", "markup": 0, "withholding": 1}


def at_prices(price, store, **profiles):
    market = {"generator": "market", "bus": "a", "p_max_mw": 500, "cost": 1, "cost_profile": "price"}
    return two_bus(1000, generators=[market], storage=[store], profiles={"price": price, **profiles})


def lake(run, column):
    return run.of_assets(column)["lake"].tolist()


@pytest.mark.parametrize("rule", ["lmp", "redispatch"])
def test_a_full_reservoir_spills_what_its_turbine_cannot_take(rule):
    store = LAKE | {"initial_mwh": 70, "inflow_mw": 1, "inflow_profile": "river"}
    run = Run(at_prices([10, 20, 30], store, river=[60, 90, 0]), rule)
    assert lake(run, "output_mw") == pytest.approx([40, 40, 40])
    assert lake(run, "stored_mwh") == pytest.approx([90, 100, 60])
    assert lake(run, "spilled_inflow_mwh") == pytest.approx([0, 40, 0])
    assert run.hours.spill_mwh.sum() == run.hours.penalty_cost.sum() == 0


def test_inflow_is_spilled_early_to_make_room_for_pumping_at_a_negative_price():
    store = LAKE | {"charge_mw": 40, "initial_mwh": 60, "inflow_mw": 30}
    run = Run(at_prices([-5, -50], store), "lmp")
    assert lake(run, "output_mw") == pytest.approx([0, -40], abs=1e-6)
    assert lake(run, "spilled_inflow_mwh") == pytest.approx([30, 30])


@pytest.mark.parametrize(("loss", "output_mw"), [(0.1, [0, 36 * 0.9]), (0.5, [20, 0])])
def test_a_standing_loss_decides_whether_to_wait_for_a_higher_price(loss, output_mw):
    run = Run(at_prices([20, 30], LAKE | {"initial_mwh": 40, "standing_loss": loss}), "lmp")
    assert lake(run, "output_mw") == pytest.approx(output_mw)


def test_a_cyclic_store_starts_with_what_it_buys_back_at_the_end():
    run = Run(at_prices([80, 80, 20, 20], LAKE | {"charge_mw": 30, "cyclic": True}), "lmp")
    assert lake(run, "stored_mwh")[1::2] == pytest.approx([0, 60])
    assert run.hours[["social_cost", "hindsight_cost"]].sum().tolist() == pytest.approx([20_000 - 60 * 60] * 2)
    assert run.hours.stored_energy_cost.sum() == pytest.approx(0, abs=1e-6)


def test_a_store_that_misses_its_final_level_is_charged_for_it_in_the_comparison(tmp_path):
    rules = {"honest": {"mechanism": "lmp"}, "idle": {"mechanism": "lmp", "agents": {"storage": IDLE}}}
    case = at_prices([10, 20, 30], LAKE | {"charge_mw": 40, "final_mwh": 50})
    found = tieline.compare(tieline.run({"case": case, "rules": rules, "report": False}, tmp_path, workers=1))
    total = 3 * found.summary.set_index("rule").social_cost
    assert total.to_dict() == pytest.approx({"honest": 6000 + 40 * 10 + 40 * 20 - 30 * 30, "idle": 6000 + 50 * 1000})


@pytest.mark.parametrize("store", [{"initial_mwh": 30}, {"charge_mw": 40}])
def test_real_time_does_not_put_the_final_level_out_of_reach(store):
    units = [
        {"generator": "wind", "bus": "a", "p_max_mw": 150, "cost": 5, "profile": "hoped", "actual_profile": "came"},
        {"generator": "gas", "bus": "b", "p_max_mw": 200, "cost": 90},
    ]
    profiles = {"hoped": [1], "came": [0.2]}
    case = two_bus(1000, generators=units, storage=[LAKE | store | {"final_mwh": 20}], profiles=profiles)
    run = Run(case, "lmp", real_time={"enabled": True, "uncertain": ["renewables"]})
    assert lake(run, "stored_mwh") == pytest.approx([20])
    assert run.hours.mean_price[0] == pytest.approx(5)


FULL_LAKE = LAKE | {"p_mw": 100, "energy_mwh": 40, "initial_mwh": 40, "inflow_mw": 25}


@pytest.mark.parametrize("rule", ["lmp", "redispatch"])
@pytest.mark.parametrize(("came", "gas_mw"), [(0.8, 55), (1.2, 95)])
def test_in_real_time_a_full_reservoir_neither_spills_nor_draws_down_in_place_of_gas(rule, came, gas_mw):
    """Its overflow is free, and the water that it keeps saves the peaker's 100 in the next hour."""
    units = {"generator": ["gas", "peak"], "bus": "a", "p_max_mw": [100, 200], "cost": [40, 100]}
    loads = [{"load": "town", "bus": "b", "p_mw": 100, "profile": "hoped", "actual_profile": "came"}]
    profiles = {"hoped": [1, 2], "came": [came, 2]}
    case = two_bus(1000, generators=units, loads=loads, storage=[FULL_LAKE], profiles=profiles)
    run = Run(case, rule, real_time={"enabled": True, "uncertain": ["demand"], "balancing_cost": 3})
    assert lake(run, "output_mw") == pytest.approx([25, 65])
    assert run.hours.social_cost.sum() == pytest.approx(gas_mw * 40 + 20 * 3 + 100 * 40 + 35 * 100)


@pytest.mark.parametrize(
    "rule", ["lmp", "redispatch", "minimal-path", "de", {"mechanism": "redispatch", "relief_stage": "real-time"}]
)
def test_relief_turns_down_gas_before_it_spills_water(rule):
    units = [
        {"generator": "gas", "bus": "a", "p_max_mw": 30, "cost": 40},
        {"generator": "peak", "bus": "b", "p_max_mw": 300, "cost": 100},
    ]
    line = {"branch": "ab", "from_bus": "a", "to_bus": "b", "x": 0.1, "limit_mw": 40, "limit_profile": "rating"}
    case = two_bus(generators=units, branches=[line], storage=[FULL_LAKE | {"bus": "a"}], profiles={"rating": [1, 3]})
    run = Run(case, rule, real_time={"enabled": True})
    assert lake(run, "output_mw") == pytest.approx([25, 65], abs=1e-3)
    assert run.hours.social_cost.sum() == pytest.approx(15 * 40 + 60 * 100 + 30 * 40 + 5 * 100, abs=0.1)


def seasons(hours):
    """The river runs early, and demand is high late, when it needs oil. The line holds back the cheapest unit."""
    rng, hour = np.random.default_rng(0), np.arange(hours)
    demand = 1 + 0.6 * hour / hours + 0.2 * np.sin(hour * np.pi / 12) + rng.uniform(-0.1, 0.1, hours)
    river = np.where(hour < hours / 3, 45, 4) * rng.uniform(0.5, 1.5, hours)
    units = {
        "generator": ["coal", "gas", "oil"],
        "bus": ["a", "b", "b"],
        "p_max_mw": [150, 50, 200],
        "cost": [10, 40, 120],
    }
    store = LAKE | {"p_mw": 70, "energy_mwh": 10 * hours, "inflow_mw": 1, "inflow_profile": "river", "cyclic": True}
    return {
        "limit_mw": 70,
        "generators": units,
        "loads": [{"load": "town", "bus": "b", "p_mw": 100, "profile": "demand"}],
        "storage": [store | {"standing_loss": 1e-4}],
        "profiles": {"demand": demand, "river": river},
    }


def least_cost(tables):
    """Columns, by hour: coal, gas, oil, the turbine, spill and the level, around a run that repeats."""
    demand, river = tables["profiles"]["demand"], tables["profiles"]["river"]
    eye = sparse.eye_array(len(demand), format="csr")
    fall = eye - (1 - 1e-4) * eye[np.roll(np.arange(len(demand)), 1)]
    rows = sparse.block_array([[eye, eye, eye, eye, None, None], [None, None, None, eye, eye, fall]])
    most = np.concatenate([np.repeat([70, 50, 200, 70], len(demand)), river, np.full(len(demand), 10 * len(demand))])
    cost = np.repeat([10, 40, 120, 0, 0, 0], len(demand))
    return linprog(cost, A_eq=rows, b_eq=np.append(100 * demand, river), bounds=np.column_stack([0 * most, most])).fun


@pytest.mark.parametrize(("hours", "share"), [(120, 1e-6), pytest.param(1500, 0.02, marks=pytest.mark.slow)])
def test_a_seasonal_reservoir_comes_close_to_the_optimum_of_the_whole_run(hours, share, tmp_path):
    """The shorter run is planned hour by hour, and the longer in load blocks."""
    tables = seasons(hours)
    rules = {name: {"mechanism": name} for name in ("lmp", "redispatch")}
    results = tieline.run({"case": two_bus(**tables), "rules": rules, "report": False}, tmp_path, workers=1)
    total, best = results.hours.groupby("rule", observed=True).sum(numeric_only=True), least_cost(tables)
    assert total.stored_energy_cost.tolist() == pytest.approx([0, 0], abs=1e-3)
    assert total.social_cost.between(best * (1 - 1e-9), best * (1 + share)).all()
    assert (total.hindsight_cost + total.hindsight_stored_cost).between(best * (1 - share), best * (1 + 1e-9)).all()


def test_the_value_of_water_does_not_depend_on_what_really_comes():
    def first_day(late_demand):
        tables = seasons(120)
        tables["profiles"]["came"] = tables["profiles"]["demand"] * np.where(np.arange(120) < 24, 1, late_demand)
        tables["loads"][0]["actual_profile"] = "came"
        run = Run(two_bus(**tables), "lmp", ideal=False)
        return lake(run, "stored_mwh")[:24], run.hours.social_cost.sum()

    (low_mwh, low_cost), (high_mwh, high_cost) = first_day(0.5), first_day(1.5)
    assert low_mwh == high_mwh
    assert low_cost < high_cost / 2


@pytest.mark.slow
def test_a_markup_on_every_generator_does_not_drain_the_reservoir_early():
    case = two_bus(**seasons(1500))
    marked_up = {"mechanism": "lmp", "agents": {"genco": {"strategy": "markup", "markup": 0.5}}}
    assert Run(case, marked_up, ideal=False).hours.social_cost.sum() < 1.02 * least_cost(seasons(1500))


def test_another_load_profile_leaves_the_inflow():
    case = with_load_profile(two_bus(**seasons(48)), "rts79")
    assert case.profiles["river"].tolist() == seasons(48)["profiles"]["river"].tolist()


def test_yesterday_refuses_a_store_with_inflow():
    with pytest.raises(InputError, match="cannot plan for inflow or a final level, which the store lake has"):
        Run(two_bus(**seasons(48)), {"mechanism": "lmp", "agents": {"storage": {"strategy": "yesterday"}}})


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        ({"final_mwh": 101}, "column final_mwh: 101 is above energy_mwh, 100"),
        ({"cyclic": True, "initial_mwh": 5}, "column cyclic: a plan chooses the first and last level"),
        ({"cyclic": True, "final_mwh": 0}, "column cyclic: a plan chooses the first and last level"),
        ({"inflow_profile": "river"}, "there is no inflow_mw for it to multiply"),
        ({"inflow_mw": 1, "inflow_profile": "price"}, "profile 'price' is negative in hour 1"),
        ({"standing_loss": 2}, "column standing_loss: 2 is too high"),
    ],
)
def test_a_store_that_makes_no_sense_is_refused(cells, words):
    with pytest.raises(InputError, match=words):
        at_prices([1, -1], LAKE | cells, river=[1, 1])


@pytest.mark.parametrize(
    ("cells", "hours", "noted"),
    [
        ({}, 48, True),
        ({}, 24, False),
        ({"energy_mwh": 960}, 48, False),
        ({"final_mwh": 0}, 48, False),
        ({"cyclic": True}, 48, False),
        ({"inflow_mw": 1}, 48, False),
    ],
)
def test_a_store_of_many_days_that_is_planned_a_day_at_a_time_has_a_note(cells, hours, noted):
    case = at_prices([10] * hours, LAKE | {"energy_mwh": 4000} | cells)
    assert any("final_mwh = 0" in str(note) for note in tieline.check(case)) == noted


@pytest.mark.parametrize(
    "store",
    [LAKE | {"initial_mwh": 100, "inflow_mw": 60, "p_mw": 60}, LAKE | {"initial_mwh": 100, "charge_mw": 40}],
)
def test_a_store_that_fills_a_line_sets_the_price_behind_it(store):
    """It has more than the line of 20 MW can take, so one more MWh at its bus costs only its own 2."""
    gas = {"generator": "gas", "bus": "b", "p_max_mw": 200, "cost": 40}
    run = Run(two_bus(20, generators=[gas], storage=[store | {"bus": "a", "cost": 2}]), "lmp", hours=1)
    assert run.prices["price"][0] == pytest.approx([2, 40], abs=1e-3)
    assert run.hours.congestion_rent[0] == pytest.approx(20 * 38, abs=0.01)
    assert run.hours.congested[0] == ("inflow_mw" in store)
