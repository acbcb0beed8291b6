"""No way of bidding gets round a cap, or leaves load shed beside a unit that could serve it."""

from dataclasses import replace

import numpy as np
import pytest

import tieline
from tests.building import Run, two_bus

HYDRO = {"generator": "hydro", "bus": "a", "p_max_mw": 200, "cost": 10}
GAS = {"generator": "gas", "bus": "b", "p_max_mw": 100, "cost": 40}
EXACT_DE = {"mechanism": "de", "search": "exact"}
AS_BID = {"mechanism": "redispatch", "payment": "bid"}
WITHHOLDS = {"strategy": "markup", "markup": 0, "withholding": 1}


def first_hour(case, rule, who, strategy, **settings):
    return Run(case, rule, hours=1, agents={"named": {who: strategy}}, **settings).hours.iloc[0]


@pytest.mark.parametrize(
    ("rule", "price"), [({"mechanism": "lmp"}, 10_000), ({"mechanism": "lmp", "pivotal_cap": 0.1}, 40), (AS_BID, 10)]
)
def test_a_withheld_unit_is_started_if_load_would_be_shed(rule, price):
    case = two_bus(generators=[HYDRO, GAS | {"no_load_cost": 1}])
    hour = first_hour(case, rule, "gas", WITHHOLDS, commitment={"enabled": True})
    assert (hour.shed_mwh, hour.social_cost, hour.mean_price) == pytest.approx((0, 600 + 1600 + 1, price))


class HidesTheOverload(tieline.Strategy):
    def bid(self, honest, news):
        return replace(honest, price=honest.price * 101, upper_mw=np.where(honest.price < 20, 60, honest.upper_mw))


def test_an_owner_is_pivotal_even_if_its_bids_overload_nothing():
    case = two_bus(generators=[HYDRO | {"owner": "both"}, GAS | {"owner": "both"}])
    hour = first_hour(case, {"mechanism": "lmp", "pivotal_cap": 0.1}, "both", {"strategy": HidesTheOverload})
    assert hour.genco_profit == pytest.approx(0.1 * (600 + 1600))


class AsksLessThanNothing(tieline.Strategy):
    def bid(self, honest, news):
        return replace(honest, price=honest.price - 5000, up_price=honest.up_price - 5000)


@pytest.mark.parametrize("rule", [AS_BID, EXACT_DE, {"mechanism": "minimal-path"}])
def test_a_negative_bid_does_not_get_round_the_pivotal_cap(rule):
    case = two_bus(60, 120, generators=[HYDRO | {"p_max_mw": 90}, GAS])
    hour = first_hour(case, rule | {"pivotal_cap": 0.1}, "hydro", {"strategy": AsksLessThanNothing})
    assert hour.relief_cost == pytest.approx(30 * (40 - 9))


class BuysToBeBoughtOut(tieline.Strategy):
    def bid(self, honest, news):
        dear = np.full(len(honest.price), 9000.0)
        return replace(honest, price=dear, up_price=dear, down_price=-dear, upper_mw=0 * honest.upper_mw)


@pytest.mark.parametrize("rule", [AS_BID, EXACT_DE])
def test_a_store_is_bought_out_at_no_more_than_the_cap(rule):
    store = {"storage": "battery", "bus": "b", "p_mw": 30, "energy_mwh": 30}
    case = two_bus(generators=[HYDRO, GAS | {"p_max_mw": 50}], storage=[store])
    hour = first_hour(case, rule | {"price_cap": 45}, "battery", {"strategy": BuysToBeBoughtOut})
    assert hour.relief_cost == pytest.approx(50 * 40 + 20 * 45 - 70 * 10)


@pytest.mark.parametrize("rule", [{"mechanism": "lmp"}, {"mechanism": "redispatch"}, AS_BID, EXACT_DE])
def test_load_that_the_pool_shed_and_relief_serves_pays_the_cap(rule):
    hour = first_hour(two_bus(generators=[HYDRO | {"p_max_mw": 80}, GAS]), rule | {"price_cap": 45}, "gas", WITHHOLDS)
    assert (hour.shed_mwh, hour.consumer_payment) == pytest.approx((0, 100 * 45))


def test_a_unit_that_asks_more_than_lost_load_is_worth_is_started_too():
    case = two_bus(generators=[HYDRO, GAS | {"no_load_cost": 1}])
    hour = first_hour(case, "lmp", "gas", {"strategy": "markup", "markup": 499}, commitment={"enabled": True})
    assert (hour.shed_mwh, hour.social_cost) == pytest.approx((0, 600 + 1600 + 1))
