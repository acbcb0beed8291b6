import numpy as np
import pytest
from hypothesis import given, settings
from scipy.optimize import linprog

from tests.building import Run, case_of, seeds, two_bus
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


def at_prices(price, store, days):
    generators = [{"generator": "market", "bus": "a", "p_max_mw": 500, "cost": 1, "cost_profile": "price"}]
    case = two_bus(1000, generators=generators, storage=[store], profiles={"price": price})
    return Run(case, "lmp", hours=24 * days, repeat_profiles=True, ideal=False)


def best_daily_profit(price, efficiency):
    """Columns: charge, discharge and energy, by hour, around a day that repeats."""
    eye = np.eye(24)
    rows = np.hstack([-efficiency * eye, eye / efficiency, eye - np.roll(eye, 1, axis=0)])
    bounds = [(0, 10)] * 48 + [(0, 30)] * 24
    return -linprog(np.concatenate([price, -price, 0 * price]), A_eq=rows, b_eq=0 * price, bounds=bounds).fun


@pytest.mark.parametrize(("store", "efficiency"), [(STORE, 1.0), (LOSSY, 0.9)])
@pytest.mark.parametrize("cycle", CYCLES)
def test_on_a_daily_cycle_it_earns_nearly_what_foresight_would(cycle, store, efficiency):
    profit = at_prices(CYCLES[cycle], store, 4).of_agents("profit")["store"][48:].sum() / 2
    best = best_daily_profit(CYCLES[cycle], efficiency)
    assert 0.9 * best <= profit <= best + 1e-6


@pytest.mark.parametrize("store", [LOSSY, STORE | {"cost": 3}])
def test_it_leaves_alone_a_spread_that_would_not_pay(store):
    run = at_prices(np.where(HOUR < 12, 10.0, 12.0), store, 3)
    assert run.of_assets("output_mw")["store"].to_numpy() == pytest.approx(0)


def test_it_offers_relief_and_gives_no_more_than_it_holds():
    generators = [{"generator": "cheap", "bus": "a", "p_max_mw": 150, "cost": 10}]
    generators.append({"generator": "dear", "bus": "b", "p_max_mw": 80, "cost": 30})
    run = Run(two_bus(generators=generators, storage=[LOSSY | {"initial_mwh": 20}]), "redispatch", hours=4)
    assert run.of_assets("scheduled_mw")["store"].to_numpy() == pytest.approx(0)
    assert run.of_assets("output_mw")["store"].tolist() == pytest.approx([0, 10, 8, 0])
    assert run.of_agents("cash")["store"][1] > 10 * 10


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
