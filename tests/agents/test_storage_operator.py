import numpy as np
import pytest
from hypothesis import given, settings
from scipy.optimize import linprog

import tieline
from tests.building import Run, case_of, seeds, two_bus, two_bus_tables
from tests.operating import coupled_tables

STORE = {"storage": "store", "bus": "b", "p_mw": 10, "energy_mwh": 30}
LOSSY = STORE | {"charge_efficiency": 0.9, "discharge_efficiency": 0.9}
HOUR = np.arange(24)
CYCLES = {
    "two levels": np.where(HOUR < 12, 10.0, 30.0),
    "short peak": np.where((HOUR == 18) | (HOUR == 19), 80.0, 10.0),
    "wave": 30 + 15 * np.sin(HOUR * np.pi / 12),
    "two peaks": 30 + 15 * np.sin(HOUR * np.pi / 6),
}


def at_prices(price, store, days, **more):
    generators = [{"generator": "market", "bus": "a", "p_max_mw": 500, "cost": 1, "cost_profile": "price"}]
    case = two_bus(1000, generators=generators, storage=[store], profiles={"price": price})
    return Run(case, "lmp", hours=24 * days, repeat_profiles=True, ideal=False, **more)


def best_daily_profit(price, efficiency):
    """Columns: charge, discharge and energy, by hour, around a day that repeats."""
    eye = np.eye(24)
    rows = np.hstack([-efficiency * eye, eye / efficiency, eye - np.roll(eye, 1, axis=0)])
    bounds = [(0, 10)] * 48 + [(0, 30)] * 24
    return -linprog(np.concatenate([price, -price, 0 * price]), A_eq=rows, b_eq=0 * price, bounds=bounds).fun


@pytest.mark.parametrize(("store", "efficiency"), [(STORE, 1.0), (LOSSY, 0.9)])
@pytest.mark.parametrize("cycle", CYCLES)
@pytest.mark.parametrize(("strategy", "share"), [("truthful", 0.9999), ("yesterday", 0.9)])
def test_on_a_daily_cycle_it_earns_what_foresight_would(cycle, store, efficiency, strategy, share):
    run = at_prices(CYCLES[cycle], store, 5, agents={"storage": {"strategy": strategy}})
    profit = run.of_agents("profit")["store"][48:96].sum() / 2
    best = best_daily_profit(CYCLES[cycle], efficiency)
    assert share * best <= profit <= best + 1e-6


@pytest.mark.parametrize("store", [LOSSY, STORE | {"cost": 3}])
def test_it_leaves_alone_a_spread_that_would_not_pay(store):
    run = at_prices(np.where(HOUR < 12, 10.0, 12.0), store, 3)
    assert run.of_assets("output_mw")["store"].to_numpy() == pytest.approx(0)


def test_it_offers_relief_and_gives_no_more_than_it_holds():
    generators = [{"generator": "cheap", "bus": "a", "p_max_mw": 150, "cost": 10}]
    generators.append({"generator": "dear", "bus": "b", "p_max_mw": 80, "cost": 30})
    run = Run(two_bus(generators=generators, storage=[LOSSY | {"initial_mwh": 20}]), "redispatch", hours=4)
    assert run.of_assets("scheduled_mw")["store"].to_numpy() == pytest.approx(0)
    assert run.of_assets("output_mw")["store"].sum() == pytest.approx(18)
    assert run.of_agents("cash")["store"].sum() == pytest.approx(18 * 30, abs=0.01)


def test_it_does_not_charge_while_demand_is_shed():
    run = Run(two_bus(load_mw=200, storage=[STORE]), "lmp", hours=30)
    assert run.of_assets("output_mw")["store"].to_numpy() == pytest.approx(0)


def test_a_store_with_no_capacity_or_no_power_is_idle():
    stores = [STORE | {"energy_mwh": 0}, STORE | {"storage": "weak", "p_mw": 0}]
    run = Run(two_bus(storage=stores), "lmp", hours=3)
    assert run.of_assets("output_mw")[["store", "weak"]].to_numpy() == pytest.approx(0)


@settings(max_examples=10)
@given(seeds)
def test_energy_follows_output_after_relief(seed):
    rule = ("lmp", "redispatch", {"mechanism": "redispatch", "payment": "bid", "pool": "zonal"}, ())[seed % 4]
    run = Run(case_of(**coupled_tables(seed)), rule, hours=30, repeat_profiles=True, ideal=False)
    mw, stored_mwh = (run.of_assets(column)["store"].to_numpy() for column in ("output_mw", "stored_mwh"))
    assert stored_mwh == pytest.approx(10 - np.where(mw < 0, mw * 0.9, mw / 0.8).cumsum(), abs=1e-4)
    assert ((stored_mwh >= 0) & (stored_mwh <= 25) & (np.abs(mw) <= 12 + 1e-6)).all()


def town(load_mw, generators, store, limit_mw=1000):
    loads = [{"load": "town", "bus": "b", "p_mw": 1, "profile": "day"}]
    return two_bus(limit_mw, generators=generators, loads=loads, storage=[store], profiles={"day": load_mw})


BASE = {"generator": "base", "bus": "a", "p_max_mw": 100, "cost": 20}
GAS = {"generator": "gas", "bus": "b", "p_max_mw": 150, "cost": 100}
BATTERY = LOSSY | {"p_mw": 30, "energy_mwh": 120}
PEAKY = [50] * 8 + [80] * 8 + [130] * 4 + [70] * 4


@pytest.mark.parametrize(("strategy", "cost"), [("truthful", 396_049), ("yesterday", 943_800)])
def test_only_a_store_that_goes_by_yesterday_forgets_the_spike_that_it_prevented(strategy, cost):
    case = town(([80] * 17 + [110] * 2 + [80] * 5) * 10, [BASE], LOSSY | {"energy_mwh": 40, "initial_mwh": 40})
    run = Run(case, "lmp", agents={"storage": {"strategy": strategy}}, ideal=False)
    assert run.hours.social_cost.sum() == pytest.approx(cost, rel=1e-3)


def test_it_waits_for_the_most_negative_prices():
    price = [20] * 8 + [-5, -5, -100, -100] + [20] * 6 + [80, 80] + [20] * 4
    assert at_prices(price, STORE | {"energy_mwh": 20}, 2).of_agents("profit")["store"].sum() == pytest.approx(2 * 3600)


def test_at_negative_prices_it_takes_turns_and_never_does_both_at_once():
    run = at_prices([-100] * 24, STORE | {"energy_mwh": 5, "charge_efficiency": 0.5}, 1)
    # Each pair of hours takes 10 MWh and gives back 5, and the last hour keeps what it takes.
    assert run.of_agents("profit")["store"].sum() == pytest.approx(11 * 500 + 1000, rel=0.005)


@pytest.mark.parametrize("rule", ["lmp", "redispatch", {"mechanism": "redispatch", "payment": "marginal"}])
def test_in_a_load_pocket_it_charges_for_relief(rule):
    case = town(PEAKY * 14, [BASE | {"p_max_mw": 300, "cost": 10}, GAS], BATTERY, 100)
    assert Run(case, rule, ideal=False).hours.social_cost.sum() == pytest.approx(276_267, rel=1e-5)


def test_the_commitment_counts_on_it():
    gas = GAS | {"p_min_mw": 30, "start_up_cost": 2000}
    case = town(PEAKY * 5, [BASE | {"p_max_mw": 110, "cost": 10}, gas], BATTERY)
    hours = Run(case, "lmp", commitment={"enabled": True, "reserve": 0}).hours
    assert [hours.social_cost.sum(), hours.hindsight_cost.sum()] == pytest.approx([92_938] * 2, rel=1e-3)


def test_a_unit_is_started_when_a_store_that_was_counted_on_withholds():
    case = town([50, 120], [BASE, GAS | {"p_min_mw": 30}], BATTERY | {"initial_mwh": 100})
    agents = {"storage": {"strategy": "markup", "markup": 0, "withholding": 1}}
    run = Run(case, "lmp", commitment={"enabled": True, "reserve": 0}, agents=agents)
    assert run.of_assets("output_mw")["gas"].tolist() == pytest.approx([0, 30])


def test_it_has_no_sight_of_what_is_really_to_come():
    """Two runs whose futures differ only by outages that nobody foresees are the same until the first one."""
    generators = [BASE | {"outage_rate": 0.05, "repair_hours": 2}, GAS]
    case = town(PEAKY * 2, generators, BATTERY)
    calm, rough = (Run(case, "lmp", outages={"random": one}, seed=2, ideal=False) for one in (False, True))
    first = int(np.argmax([record.costs.upper_mw[0] == 0 for record in rough.records]))
    assert first > 5
    assert rough.of_assets("output_mw")[:first].equals(calm.of_assets("output_mw")[:first])


class Reader(tieline.Strategy):
    def bid(self, honest, news):
        Reader.seen = getattr(Reader, "seen", news.planned_price)
        return honest


def test_strategies_see_the_plans_prices():
    case = town([50, 150], [BASE | {"p_max_mw": 300}, GAS], STORE, 100)
    Run(case, "redispatch", agents={"storage": {"strategy": Reader}})
    assert Reader.seen == pytest.approx(np.array([[20, 20], [20, 100]]))


def test_energy_that_is_left_when_the_run_ends_is_worth_nothing(tmp_path):
    """Both begin with 60 MWh, worth 1,200 at the median price of 20. The hoarder pays 2 * 30 * 20 more for fuel."""
    case = town([50, 50], [BASE], STORE | {"p_mw": 30, "energy_mwh": 60, "initial_mwh": 60})
    hoards = {"storage": {"strategy": "markup", "withholding": 1}}
    rules = {"sells": {"mechanism": "lmp"}, "hoards": {"mechanism": "lmp", "agents": hoards}}
    results = tieline.run({"case": case, "rules": rules, "report": False}, tmp_path)
    assert results.hours.groupby("rule").social_cost.sum().to_dict() == pytest.approx({"sells": 800, "hoards": 2000})
    summary = tieline.compare(results).summary
    assert [*summary.social_cost, *summary.gap, *summary["rank"]] == pytest.approx([1000, 1600, 0, 600, 1, 2])


def test_a_price_cap_of_zero_is_a_cap():
    cheap, dear = two_bus_tables()["generators"]
    case = two_bus(
        500,
        generators=[cheap | {"p_max_mw": 300, "cost": -10}, dear],
        loads=[{"load": "town", "bus": "b", "p_mw": 100, "profile": "day"}],
        profiles={"day": [1, 3.2, 3.2, 1]},
        storage=[{"storage": "s", "bus": "b", "p_mw": 50, "energy_mwh": 100, "cost": 5}],
    )
    at_zero, just_above = (Run(case, {"mechanism": "lmp", "price_cap": cap}, ideal=False) for cap in (0, 1e-9))
    assert at_zero.dispatch["output_mw"] == pytest.approx(just_above.dispatch["output_mw"])
