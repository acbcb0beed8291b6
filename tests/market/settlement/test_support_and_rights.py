"""Subsidies, contracts for difference, transmission rights and firm contracts."""

import numpy as np
import pandas as pd
import pytest

import tieline
from tests.building import Run, case_of, random_tables, two_bus_tables
from tieline.common.catalog import MECHANISMS

AS_BID = {"mechanism": "redispatch", "payment": "bid"}
BILL = ["bill_energy", "bill_rent", "bill_relief", "uplift", "support"]


def windy(limit_mw=60, load_mw=120, **support):
    """100 MW of free wind are behind the line, and gas at 50 is beside the load."""
    tables = two_bus_tables(limit_mw, load_mw)
    tables["generators"] = [
        {"generator": "wind", "bus": "a", "p_max_mw": 100, "cost": 0} | support,
        {"generator": "gas", "bus": "b", "p_max_mw": 200, "cost": 50},
    ]
    return tables


@pytest.mark.parametrize(
    ("support", "rule", "prices", "bill"),
    [
        ({"subsidy": 40}, AS_BID, [50, 50], [6000, 0, 3600, 0, 2400]),
        ({"subsidy": 40}, "lmp", [-40, 50], [6000, -5400, 0, 0, 2400]),
        ({"strike_price": 80}, AS_BID, [50, 50], [6000, 0, 40 * (50 + 30), 0, 60 * 30]),
        ({"strike_price": 80}, "lmp", [0, 50], [6000, -3000, 0, 0, 60 * 80]),
        ({"strike_price": 20}, AS_BID, [50, 50], [6000, 0, 40 * (50 - 30), 0, 60 * -30]),
        ({"strike_price": 80, "down_bid": 37}, AS_BID, [50, 50], [6000, 0, 40 * (50 + 37), 0, 60 * 30]),
    ],
)
def test_support_shapes_bids_counts_in_the_bill_and_stays_out_of_social_cost(support, rule, prices, bill):
    ran = Run(case_of(**windy(**support)), rule, hours=1)
    hour = ran.hours.iloc[0]
    assert list(ran.prices["price"][0]) == pytest.approx(prices)
    assert list(hour[BILL]) == pytest.approx(bill, abs=1e-3)
    assert hour.consumer_payment - hour.iso_balance == pytest.approx(sum(bill))
    assert (hour.social_cost, hour.ideal_cost) == pytest.approx((3000, 3000))


@pytest.mark.parametrize("mechanism", [name for name in MECHANISMS if name not in ("lmp", "upfc")])
@pytest.mark.parametrize("late", [False, True])
def test_a_unit_with_a_contract_for_difference_loses_nothing_by_being_curtailed(mechanism, late):
    rule = {"mechanism": mechanism} | ({"relief_stage": "real-time"} if late else {})
    ran = Run(case_of(**windy(strike_price=80)), rule, hours=1, real_time={"enabled": late})
    assert ran.of_agents("profit").wind[0] == pytest.approx(100 * 80, abs=0.5)
    assert ran.of_agents("relief_profit").wind[0] == pytest.approx(0, abs=0.5)


def test_a_contract_for_difference_pays_nothing_at_a_negative_price():
    tables = windy(load_mw=30, strike_price=80, must_run=True, p_min_mw=10)
    tables["generators"].append({"generator": "old", "bus": "a", "p_max_mw": 100, "cost": 0, "subsidy": 15})
    ran = Run(case_of(**tables), "lmp", hours=1)
    assert ran.of_assets("output_mw").wind[0] == pytest.approx(10)
    assert (ran.hours.support[0], ran.of_agents("profit").wind[0]) == pytest.approx((20 * 15, 10 * -15))


@pytest.mark.parametrize("commitment", [False, True])
def test_a_subsidy_that_distorts_the_dispatch_shows_against_the_benchmarks(commitment):
    tables = windy(500, cost=60, subsidy=40)
    hour = Run(case_of(**tables), "lmp", hours=1, commitment={"enabled": commitment}).hours.iloc[0]
    assert (hour.social_cost, hour.hindsight_cost if commitment else hour.ideal_cost) == pytest.approx((7000, 6000))


def test_a_committed_unit_is_made_whole_at_what_it_really_earns():
    """It offers 0 and the price is 50, but its strike price leaves it only 5 a MWh against 2,000 of no-load cost."""
    tables = windy(500, cost=30, strike_price=35, no_load_cost=2000, p_min_mw=10)
    ran = Run(case_of(**tables), "lmp", hours=1, commitment={"enabled": True, "reserve": 0})
    assert (ran.hours.uplift[0], ran.of_agents("profit").wind[0]) == pytest.approx((1500, 0))


def triangle(*rights):
    return case_of(
        buses={"bus": [1, 2, 3]},
        branches={"branch": ["1-2", "1-3", "2-3"], "from_bus": [1, 1, 2], "to_bus": [2, 3, 3], "x": [0.2, 0.2, 0.1]}
        | {"limit_mw": [126, 250, 130]},
        generators={
            "generator": list("ABCD"),
            "bus": [1, 1, 2, 3],
            "p_max_mw": [140, 285, 90, 85],
            "cost": [7.5, 6, 14, 10],
        },
        loads={"load": ["L1", "L2", "L3"], "bus": [1, 2, 3], "p_mw": [50, 60, 300]},
        rights=[
            {"right": k, "owner": owner, "from_bus": a, "to_bus": b, "p_mw": mw}
            for k, (owner, a, b, mw) in enumerate(rights)
        ],
    )


def misfits(case, **settings):
    warnings = tieline.check({"case": case, "rules": {"r": {"mechanism": "lmp"}}, **settings})
    return [one.cause for one in warnings if "do not fit" in one.cause]


@pytest.mark.parametrize(
    ("rights", "payout"),
    [
        ((("B", 1, 3, 225), ("L2", 1, 2, 60)), 787.5),
        ((("B", 1, 3, 285), ("Trader", 3, 2, 60)), 787.5),
        ((("B", 1, 3, 275), ("L2", 1, 2, 10)), 725),
    ],
)
@pytest.mark.parametrize("pass_through", [False, True])
def test_rights_on_a_textbook_triangle(rights, payout, pass_through):
    ran = Run(triangle(*rights), {"mechanism": "lmp", "pass_through": pass_through}, hours=1)
    hour = ran.hours.iloc[0]
    assert list(ran.prices["price"][0]) == pytest.approx([7.5, 11.25, 10])
    assert (hour.congestion_rent, hour.rights_paid) == pytest.approx((787.5, payout))
    assert hour.iso_balance == pytest.approx((787.5 - payout) * (not pass_through), abs=1e-6)
    assert ran.of_agents("profit").B[0] == pytest.approx(285 * 1.5 + rights[0][3] * 2.5)
    assert misfits(triangle(*rights)) == []


def test_rights_that_do_not_fit_are_named_before_the_run_and_in_the_finding(tmp_path):
    case = triangle(("Trader", 1, 2, 260))
    assert misfits(case)[0].endswith("they would overload 1-2 by 30.0 MW")
    experiment = {"case": case, "rules": {"nodal": {"mechanism": "lmp"}}, "hours": 2, "report": False}
    finding = tieline.compare(tieline.run(experiment | {"market_power_hours": 1, "regret_hours": 1}, tmp_path)).finding
    assert "rent did not cover the rights" in finding
    assert "188 per hour" in finding  # 260 * 3.75 - 787.5


@pytest.mark.parametrize("seed", range(15))
def test_rent_always_covers_rights_that_fit(seed):
    """Rights are grown until they no longer fit, by bisection on the check itself."""
    tables, rng = random_tables(seed, rough=False, resources=False), np.random.default_rng(seed)
    ends = [rng.choice(len(tables["buses"]["bus"]), 2, replace=False) for _ in range(3)]
    rights = pd.DataFrame(ends, columns=["from_bus", "to_bus"]).assign(right=range(3), owner="Trader")
    share, settings, (low, high) = rng.random(3), {"n_minus_1": seed % 3 == 0}, (0.0, 256.0)
    for _ in range(5):
        middle = (low + high) / 2
        fits = not misfits(case_of(**tables, rights=rights.assign(p_mw=middle * share)), hours=1, **settings)
        low, high = (middle, high) if fits else (low, middle)
    hours = Run(case_of(**tables, rights=rights.assign(p_mw=low * share)), "lmp", ideal=False, **settings).hours
    assert (hours.congestion_rent >= hours.rights_paid - 1e-3).all()


def test_a_right_counts_in_its_holders_reward():
    class Listening(tieline.Strategy):
        heard = []  # noqa: RUF012

        def bid(self, honest, news):
            return honest

        def learn(self, feedback):
            self.heard.append(feedback.profit.sum())

    Run(triangle(("B", 1, 3, 100)), "lmp", hours=1, agents={"named": {"B": {"strategy": Listening}}})
    assert Listening.heard == pytest.approx([285 * 1.5 + 100 * 2.5])


@pytest.mark.parametrize(("firm", "profit"), [(False, 100 * 50), (True, 100 * 50 - 40 * 30)])
def test_a_seller_cannot_nominate_its_way_out_of_a_firm_contract(firm, profit):
    contracts = [{"contract": "c", "seller": "wind", "buyer": "town", "p_mw": 40, "price": 20, "firm": firm}]
    agents = {"named": {"wind": {"strategy": "markup", "markup": 0, "nomination": 0.0}}}
    ran = Run(case_of(**windy(500), contracts=contracts), "redispatch", hours=1, agents=agents)
    assert (ran.hours.contract_mwh[0], ran.of_agents("profit").wind[0]) == pytest.approx((40 * firm, profit))


@pytest.mark.parametrize(
    ("seller", "rule"), [("coal", {"mechanism": "upfc"}), ("wind", {"mechanism": "de", "search": "exact"})]
)
def test_a_firm_contract_is_charged_and_cut_whatever_is_nominated(seller, rule):
    tables = windy(cost=10, p_max_mw=200)
    tables["generators"].append({"generator": "coal", "bus": "a", "p_max_mw": 100, "cost": 15})
    contracts = [{"contract": "c", "seller": seller, "buyer": "town", "p_mw": 100, "price": 30, "firm": True}]
    case, none = case_of(**tables, contracts=contracts), {"genco": {"strategy": "markup", "markup": 0, "nomination": 0}}
    whole, unnominated = (Run(case, rule, hours=1, agents=agents) for agents in ({}, none))
    assert whole.hours.usage_charges[0] + whole.hours.contract_cut_mwh[0] > 0
    pd.testing.assert_frame_equal(unnominated.of_agents("profit"), whole.of_agents("profit"))


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"subsidy": 1, "strike_price": 50}, "also has a subsidy"),
        ({"subsidy": 1, "p_min_mw": -5}, "can absorb power"),
        ({"strike_price": 50, "cost_quadratic": 0.1}, "needs costs in steps"),
    ],
)
def test_support_that_has_no_clear_meaning_is_refused(cells, message):
    with pytest.raises(tieline.InputError, match=message):
        case_of(**windy(**cells))


LINK = {"link": "k", "from_bus": "a", "to_bus": "b", "limit_mw": 40}


@pytest.mark.parametrize(
    ("link", "right_mw", "warning", "shortfall"),
    [
        (LINK, 100, None, 0),
        (LINK | {"from_bus": "b", "to_bus": "a", "min_mw": 30}, 60, "overload ab by 30.0 MW", 1200),
        (LINK | {"cost": 30}, 100, "the links cost 1,200.00 per hour", 1200),
        (LINK | {"cost": 30}, 60, None, 0),
    ],
)
def test_the_check_and_the_shortfall_allow_for_a_links_least_flow_and_cost(link, right_mw, warning, shortfall):
    rights = [{"right": "r", "owner": "wind", "from_bus": "a", "to_bus": "b", "p_mw": right_mw}]
    case = case_of(**windy(cost=10, p_max_mw=200), links=[link], rights=rights)
    causes = [one.cause for one in tieline.check({"case": case, "rules": {"r": {"mechanism": "lmp"}}})]
    assert [warning in cause for cause in causes if "may not cover" in cause] == [True] * bool(warning)
    assert Run(case, "lmp", hours=1).hours.rights_shortfall[0] == pytest.approx(shortfall)


@pytest.mark.parametrize(("right_mw", "short"), [(15, False), (40, True)])
def test_under_ac_the_loss_surplus_covers_rights_too(right_mw, short):
    tables = windy(load_mw=40, cost=10)
    tables["branches"][0]["r"] = 0.05
    case = case_of(**tables, rights=[{"right": "r", "owner": "wind", "from_bus": "a", "to_bus": "b", "p_mw": right_mw}])
    hour = Run(case, "lmp", hours=1, physics="ac").hours.iloc[0]
    assert (hour.iso_balance < 0, hour.rights_shortfall) == (short, pytest.approx(-hour.iso_balance * short, abs=0.01))
    warnings = tieline.check({"case": case, "rules": {"r": {"mechanism": "lmp"}}, "physics": "ac"})
    assert any("marginal losses" in one.cause for one in warnings)
