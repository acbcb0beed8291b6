"""Whole hours, against hand calculations on two buses: power costs 10 at a and 30 at b, and 60 of 100 MW fit."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings

import tieline
from tests.building import Run, opening_hour, random_case, random_tables, seeds, two_bus, two_bus_tables
from tieline.market.pool.pivotal import pivotal

MARKUPS = {"genco": {"strategy": "markup", "markup": 0.5, "relief_markup": 0.2}}


def cash(rule, case=None, **settings):
    run = Run(case or two_bus(), rule, hours=1, **settings)
    return run.hours.iloc[0], pytest.approx(run.of_agents("cash").iloc[0].to_dict(), abs=1e-3)


def test_lmp_settles_each_bus_at_its_price_and_the_iso_keeps_the_rent():
    hour, paid = cash("lmp")
    assert paid == {"ISO": 1200, "cheap": 600, "dear": 1200, "town": -3000}
    assert (hour.congestion_rent, hour.relief_cost, hour.pool_price, hour.mean_price) == pytest.approx(
        (1200, 0, 10, 30)
    )


@pytest.mark.parametrize(
    ("payment", "cheap", "dear"),
    [("cost", 1500 - 40 * 10, 40 * 30), ("bid", 1500 - 40 * 8, 40 * 36), ("marginal", 1500 - 40 * 8, 40 * 36)],
)
def test_redispatch_pays_for_moves_on_top_of_the_pool(payment, cheap, dear):
    hour, paid = cash({"mechanism": "redispatch", "payment": payment}, agents=MARKUPS)
    assert paid == {"ISO": 1500 - cheap - dear, "cheap": cheap, "dear": dear, "town": -1500}
    assert (hour.redispatch_mwh, hour.relief_cost, hour.social_cost) == pytest.approx((40, cheap + dear - 1500, 1800))


@pytest.mark.parametrize(("payment", "relief_cost"), [("bid", 15 * 20 + 25 * 30 - 400), ("marginal", 40 * 30 - 400)])
def test_the_marginal_price_also_goes_to_cheaper_moves(payment, relief_cost):
    units = [*two_bus_tables()["generators"], {"generator": "mid", "bus": "b", "p_max_mw": 15, "cost": 20}]
    assert cash({"mechanism": "redispatch", "payment": payment}, two_bus(generators=units))[
        0
    ].relief_cost == pytest.approx(relief_cost)


def test_bids_that_would_earn_both_ways_cannot_be_milked():
    cheap, dear = two_bus_tables()["generators"]
    case = two_bus(generators=[cheap | {"up_bid": 5, "down_bid": -50}, dear])
    hour, _ = cash({"mechanism": "redispatch", "payment": "bid"}, case)
    assert (hour.redispatch_mwh, hour.relief_cost) == pytest.approx((40, 40 * (30 - 5)))


def test_a_rule_that_does_nothing_is_charged_for_the_last_resort():
    hour, _ = cash([])
    assert (hour.redispatch_mwh, hour.last_resort_mwh, hour.overload_mw, hour.social_cost) == pytest.approx(
        (0, 40, 0, 1800)
    )
    assert hour.relief_cost == hour.last_resort_cost == pytest.approx(40 * (30 - 10) + 80 * 50)


def test_the_last_resort_moves_units_that_withheld_or_refused_relief():
    cheap, dear = two_bus_tables()["generators"]
    agents = {"named": {"dear": {"strategy": "markup", "withholding": 1}}}
    hour, _ = cash([], two_bus(generators=[cheap | {"flexible": False}, dear]), agents=agents)
    assert (hour.last_resort_mwh, hour.shed_mwh) == pytest.approx((40, 0))


@pytest.mark.parametrize("rule", ["lmp", "redispatch", []])
def test_pitfall_22_what_redispatch_cannot_relieve_is_shed_and_priced(rule):
    hour, _ = cash(rule, two_bus(load_mw=160))
    assert (hour.status, hour.shed_mwh, hour.overload_mw) == ("ok", pytest.approx(20), 0)
    assert hour.social_cost == pytest.approx(600 + 2400 + 20 * 10_000)


@pytest.mark.parametrize("rule", ["lmp", "redispatch", []])
def test_trapped_generation_is_spilled(rule):
    cheap, dear = two_bus_tables()["generators"]
    hour, _ = cash(rule, two_bus(generators=[cheap | {"p_min_mw": 90, "must_run": True}, dear]))
    assert (hour.spill_mwh, hour.overload_mw, hour.social_cost) == pytest.approx((30, 0, 900 + 1200 + 30 * 1000))


def test_an_overload_that_nothing_can_cure_is_left_at_its_penalty():
    ends = {"from_bus": "a", "to_bus": "b", "x": 0.1, "limit_mw": 10}
    case = two_bus(branches=[{"branch": "plain", **ends}, {"branch": "shifter", "shift_deg": np.degrees(0.1), **ends}])
    hour, _ = cash("lmp", case, overload_penalty=2000)
    assert (hour.overload_mw, hour.penalty_cost) == pytest.approx((2 * (50 - 10), 80 * 2000))
    assert hour.social_cost == pytest.approx(hour.ideal_cost)


@pytest.mark.parametrize("rule", ["lmp", "redispatch"])
def test_pitfall_4_each_island_is_balanced_and_priced_and_a_dead_bus_has_no_price(rule):
    case = two_bus(buses={"bus": ["a", "b", "dead"]})
    run = Run(case, rule, hours=3, outages={"scheduled": [{"branch": "a-b", "from_hour": 1, "hours": 1}]})
    assert list(run.prices["price"][1]) == pytest.approx([10, 10_000, np.nan], nan_ok=True)
    assert list(run.hours.shed_mwh) == pytest.approx([0, 20, 0])
    assert np.isnan(run.prices["price"][:, 2]).all()


def test_pitfall_21_relief_uses_the_hours_availability():
    cheap, dear = two_bus_tables()["generators"]
    case = two_bus(generators=[cheap, dear | {"profile": "wind"}], profiles={"wind": [0.25]})
    assert cash("redispatch", case)[0][["redispatch_mwh", "shed_mwh"]].tolist() == pytest.approx([20, 20])


@given(seeds)
def test_pitfall_20_nodal_clearing_leaves_nothing_to_redispatch_and_meets_the_ideal(seed):
    hours = Run(random_case(seed, resources=False), {"mechanism": ["lmp", "redispatch"]}).hours
    assert hours[["redispatch_mwh", "last_resort_mwh"]].to_numpy() == pytest.approx(0, abs=1e-4)
    assert list(hours.social_cost) == pytest.approx(list(hours.ideal_cost), rel=1e-7, abs=1e-3)


@pytest.mark.parametrize("rule", ["lmp", "redispatch"])
@given(seed=seeds)
@settings(max_examples=10)
def test_pitfall_15_shuffling_rows_changes_no_cost_or_profit(rule, seed):
    tables = {name: pd.DataFrame(rows) for name, rows in random_tables(seed).items()}
    shuffled = {
        name: table if name == "profiles" else table.sample(frac=1, random_state=seed) for name, table in tables.items()
    }
    one, other = (Run(tieline.build_case(each), rule) for each in (tables, shuffled))
    pd.testing.assert_frame_equal(one.hours, other.hours)
    pd.testing.assert_frame_equal(one.of_agents("profit"), other.of_agents("profit"))


@pytest.mark.parametrize("rule", ["lmp", "redispatch"])
def test_pitfall_15_equal_units_behind_one_line_share_pro_rata(rule):
    tables = two_bus_tables()
    case = two_bus(
        buses={"bus": ["a", "b", "c"]},
        branches=[*tables["branches"], {"branch": "bc", "from_bus": "b", "to_bus": "c", "x": 0.1}],
        generators=[*tables["generators"], {"generator": "twin", "bus": "c", "p_max_mw": 240, "cost": 30}],
    )
    assert Run(case, rule, hours=1).of_assets("output_mw").loc[0, ["dear", "twin"]].tolist() == pytest.approx([10, 30])


def test_a_drr_is_paid_for_capacity_and_delivery_and_charged_for_its_shortfall():
    drrs = [{"drr": "r", "bus": "b", "p_mw": 20, "cost": 15, "capacity_price": 2, "shortfall_penalty": 7}]
    run = Run(two_bus(drrs=drrs), {"mechanism": "redispatch", "use_drrs": True}, hours=60)
    delivered = run.hours.drr_delivered_mwh
    assert set(run.hours.drr_called_mwh) == {20}
    assert delivered.nunique() > 2
    assert list(run.of_agents("cash")["r"]) == pytest.approx(list(2 * 20 + 15 * delivered - 7 * (20 - delivered)))
    assert list(run.hours.social_cost) == pytest.approx(list(600 + 15 * delivered + 30 * (40 - delivered)))
    assert list(run.hours.ideal_cost) == pytest.approx(list(run.hours.social_cost))
    assert not run.hours.last_resort_mwh.any()


def test_a_contract_under_lmp_pays_the_price_difference():
    contracts = [{"contract": "c", "seller": "cheap", "buyer": "town", "p_mw": 50, "price": 14}]
    paid = cash("lmp", two_bus(contracts=contracts))[1]
    assert paid == {"ISO": 1200, "cheap": 50 * 14 + 10 * 10, "dear": 1200, "town": -50 * (14 + 30 - 10) - 50 * 30}


def test_pass_through_hands_the_isos_balance_to_demand():
    assert cash({"mechanism": "lmp", "pass_through": True})[1] == {"ISO": 0, "cheap": 600, "dear": 1200, "town": -1800}


def test_pay_as_bid_pays_sellers_their_offers():
    paid = cash({"mechanism": [], "pricing": "pay-as-bid"}, two_bus(np.inf, 200))[1]
    assert paid == {"ISO": 0, "cheap": 1500, "dear": 1500, "town": -3000}


def test_a_price_cap_limits_offers_and_the_scarcity_price_but_not_the_social_cost():
    hour, _ = cash({"mechanism": "lmp", "price_cap": 500}, two_bus(load_mw=160))
    assert (hour.mean_price, hour.social_cost) == pytest.approx((500, 3000 + 20 * 10_000))
    assert cash({"mechanism": "lmp", "price_cap": 40}, agents=MARKUPS)[0].mean_price == pytest.approx(40)
    assert cash({"mechanism": "lmp", "price_floor": 12}, two_bus(load_mw=50))[0].mean_price == 12


@pytest.mark.parametrize(("rival_mw", "price"), [(30, 33), (50, 45)])
def test_only_a_pivotal_supplier_is_capped(rival_mw, price):
    units = [*two_bus_tables()["generators"], {"generator": "rival", "bus": "b", "p_max_mw": rival_mw, "cost": 40}]
    units.append({"generator": "spare", "bus": "a", "p_max_mw": 100, "cost": 12})
    case = two_bus(generators=units)
    hour = opening_hour(case)
    assert list(np.flatnonzero(pivotal(hour, hour.market.steps.by_owner))) == ([2] if rival_mw < 40 else [])
    assert cash({"mechanism": "lmp", "pivotal_cap": 0.1}, case, agents=MARKUPS)[0].mean_price == pytest.approx(price)


class Doubling(tieline.Mechanism):
    def clear(self, hour):
        return tieline.Outcome(2 * hour.schedule_mw)


class Garbling(tieline.Mechanism):
    def clear(self, hour):
        return tieline.Outcome(hour.schedule_mw * np.nan)


def test_the_iso_trusts_no_mechanism():
    run = Run(two_bus(), Doubling, hours=1)
    assert run.of_assets("output_mw").iloc[0].tolist() == pytest.approx([60, 40, -100])
    assert run.hours.last_resort_mwh[0] > 40
    with pytest.raises(ValueError, match="Garbling must give one finite number per step"):
        Run(two_bus(), Garbling, hours=1)
