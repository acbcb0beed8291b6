"""Small markets in which one unusual bid pays."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import tieline
from tieline.agents.strategies.actions import Action
from tieline.equilibrium.search import _ForTheOwner

QUIET = {"report": False, "ideal": False, "record": ["accounts"]}
LEARN = {"strategy": "no-regret", "learning_hours": 40, "load_levels": 1}
GROW = LEARN | {"grow_menu": True}


def north_and_south(limit_mw, units, load_mw, **tables):
    fields = ("generator", "bus", "p_max_mw", "cost", "owner")
    tables = {
        "buses": {"bus": ["n", "s"]},
        "branches": [{"branch": "line", "from_bus": "n", "to_bus": "s", "x": 0.1, "limit_mw": limit_mw}],
        "generators": [dict(zip(fields, unit, strict=False)) for unit in units],
        "loads": [{"load": "town", "bus": "s", "p_mw": load_mw}],
    } | tables
    return tieline.build_case({name: pd.DataFrame(table) for name, table in tables.items()})


def compared(folder, case, rule, named, **more):
    experiment = QUIET | {"case": case, "hours": 120, "warm_up_hours": 80, "agents": {"named": named}}
    return tieline.compare(tieline.run(experiment | {"rules": {"rule": rule}} | more, folder, workers=1))


def of_agent(comparison, agent, column="profit"):
    return comparison.agents.set_index("agent")[column][agent]


@pytest.mark.parametrize("replications", [1, 2])
def test_small_gains_at_night_do_not_end_the_search_before_the_day(replications, tmp_path):
    units = [("hydro", "n", 500, 10), ("g", "s", 400, 20), ("r", "s", 5, 21), ("mid", "s", 100, 40)]
    loads = [{"load": "base", "bus": "s", "p_mw": 104}, {"load": "town", "bus": "s", "p_mw": 450, "profile": "day"}]
    profiles = {"day": ([0.0] * 6 + [1.0] * 18) * 4}
    case = north_and_south(100, [*units, ("oil", "s", 900, 100)], 0, loads=loads, profiles=profiles)
    named = {"g": LEARN | {"learning_hours": 48, "load_levels": 2}}
    more = {"hours": 96, "warm_up_hours": 48, "replications": replications}
    comparison = compared(tmp_path, case, {"mechanism": "lmp"}, named, **more)
    assert comparison.summary["convergence"][0] in {"unsettled", "unclear"}


def test_a_buyer_bids_above_its_value_to_be_paid_for_relief(tmp_path):
    """The mill buys 50 MW at 30, and sells them back at 60."""
    bids = [{"demand_bid": "mill", "bus": "s", "p_mw": 50, "value": 25}]
    case = north_and_south(100, [("n1", "n", 500, 30), ("s1", "s", 500, 60)], 200, demand_bids=bids)
    rule = {"mechanism": "redispatch", "payment": "marginal"}
    fixed = compared(tmp_path / "fixed", case, rule, {"mill": LEARN})
    assert fixed.summary["convergence"][0] == "unsettled"
    assert "'mill' could gain 1,500 per hour" in fixed.finding
    grown = compared(tmp_path / "grown", case, rule, {"mill": GROW})
    assert grown.summary["convergence"][0] == "settled"


def test_the_holder_of_a_right_offers_at_the_floor(tmp_path):
    """At a price of -100 it loses 120 on each of 100 MW, and its right pays 160 on each of 150 MW."""
    rights = [{"right": "f", "owner": "g", "from_bus": "n", "to_bus": "s", "p_mw": 150}]
    case = north_and_south(100, [("g", "n", 200, 20), ("oil", "s", 300, 60)], 250, rights=rights)
    comparison = compared(tmp_path, case, {"mechanism": "lmp", "price_floor": -100}, {"g": GROW})
    assert of_agent(comparison, "g") == pytest.approx(12_000)


def test_a_gain_in_real_time_counts_where_no_line_is_full(tmp_path):
    units = [("a", "n", 100, 10), ("b", "s", 100, 30), ("c", "s", 100, 40), ("d", "s", 100, 90)]
    fields = ("generator", "bus", "p_max_mw", "cost")
    generators = pd.DataFrame(units, columns=fields).assign(balancing_mw=[np.nan, 0, np.nan, np.nan])
    case = north_and_south(900, units, 150, generators=generators)
    late = {"real_time": {"enabled": True, "uncertain": ["demand"]}, "uncertainty": {"load_sd": 0.1}}
    comparison = compared(tmp_path, case, {"mechanism": []}, {"c": LEARN}, **late)
    assert comparison.summary["convergence"][0] in {"unsettled", "unclear"}
    assert "'c' could gain" in comparison.finding


class LowInTheNorthAndHighInTheSouth(tieline.Strategy):
    def bid(self, honest, news):
        north = honest.price == 40
        up, down = np.where(north, honest.up_price, 59.99), np.where(north, -5.01, honest.down_price)
        return replace(honest, price=np.where(north, 0, 100.0), up_price=up, down_price=down)


def test_an_owner_that_gains_by_opposite_bids_at_two_buses_is_not_settled_below_that(tmp_path):
    units = [("x", "n", 50, 40, "F"), ("y", "s", 100, 20, "F"), ("w", "n", 100, 5), ("n2", "n", 300, 45)]
    case, rule = north_and_south(100, [*units, ("oil", "s", 300, 60)], 320), {"mechanism": "redispatch"}
    rule |= {"payment": "bid"}
    split = compared(tmp_path / "split", case, rule, {"F": {"strategy": LowInTheNorthAndHighInTheSouth}})
    learned = compared(tmp_path / "learned", case, rule, {"F": GROW})
    assert of_agent(split, "F") == pytest.approx(5998.5)
    assert learned.summary["convergence"][0] == "unsettled" or of_agent(learned, "F") > 0.99 * 5998.5


class HighEverywhere(tieline.Strategy):
    def bid(self, honest, news):
        return replace(honest, price=np.full_like(honest.price, 100), up_price=np.full_like(honest.price, 59.99))


def test_a_small_gain_for_all_its_units_does_not_hide_a_large_one_at_one_bus(tmp_path):
    units = [("x", "n", 50, 40, "F"), ("y", "s", 100, 20, "F"), ("w", "n", 4100, 5), ("n2", "n", 5000, 45)]
    loads = [{"load": "town", "bus": "s", "p_mw": 320}, {"load": "city", "bus": "n", "p_mw": 4000}]
    case = north_and_south(100, [*units, ("oil", "s", 300, 60)], 0, loads=loads)
    named = {"F": {"strategy": HighEverywhere}, "w": LEARN | {"learning_hours": 2}}
    more = {"hours": 8, "warm_up_hours": 2, "regret_hours": 6}
    comparison = compared(tmp_path, case, {"mechanism": "redispatch", "payment": "bid"}, named, **more)
    assert comparison.summary["convergence"][0] == "unsettled"
    assert "at bus n alone" in comparison.finding


@pytest.mark.parametrize("more", [{}, {"regret_hours": 70}])
def test_a_sample_of_the_whole_run_is_enough_where_congestion_is_rare(more, tmp_path):
    loads = [{"load": "town", "bus": "s", "p_mw": 150, "profile": "day"}]
    units = [("a", "n", 500, 10), ("b", "s", 500, 30), ("c", "s", 10, 50)]
    case = north_and_south(100, units, 0, loads=loads, profiles={"day": ([0.5] * 23 + [1.0]) * 3})
    named = {"c": LEARN | {"learning_hours": 2}}
    comparison = compared(tmp_path, case, {"mechanism": "lmp"}, named, hours=72, warm_up_hours=2, **more)
    assert comparison.summary["convergence"][0] == "settled"


class Honest(tieline.Strategy):
    def bid(self, honest, news):
        return honest


def test_a_deviation_of_one_store_counts_the_energy_left_in_its_owners_other(tmp_path, monkeypatch):
    """With the better store withheld, the other fills in its place. Valuing only the first gives -88."""
    gains = []

    def withhold_in_the_north(replay, prices, owner, parts, least_gain):
        [without] = _ForTheOwner(replay, owner).earnings(parts["n"], np.array([Action(withholding=1.0)]))
        gains.append(without.reward - replay.as_bid(owner).reward)

    monkeypatch.setattr("tieline.equilibrium.regret_check.best_bids_at_one_bus", withhold_in_the_north)
    storage = {"storage": ["A", "B"], "bus": ["n", "s"], "charge_efficiency": [0.95, 0.85]}
    case = north_and_south(
        900,
        [("a", "n", 110, 10), ("b", "s", 70, 30), ("c", "s", 500, 80)],
        0,
        loads=[{"load": "town", "bus": "s", "p_mw": 200, "profile": "day"}],
        profiles={"day": ([1.0] * 4 + [0.7] * 12 + [0.5] * 8) * 3},
        storage=storage | {"p_mw": 20, "energy_mwh": 100, "owner": "S"},
    )
    more = {"hours": 48, "warm_up_hours": 0, "regret_hours": 48}
    compared(tmp_path, case, {"mechanism": "lmp"}, {"S": {"strategy": Honest}}, **more)
    assert gains[0] == pytest.approx(-7.97, abs=0.01)
