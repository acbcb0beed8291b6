"""Links with losses or a minimum, under every mechanism."""

import pytest

import tieline
from tests.building import Run, two_bus
from tieline.common.catalog import MECHANISMS
from tieline.common.errors import InputError

LOSSY = {"limit_mw": 30, "reverse_limit_mw": 0, "efficiency": 0.9}


def linked(limit_mw=60, ends="ab", *, link):
    return two_bus(limit_mw, links=[{"link": "dc", "from_bus": ends[0], "to_bus": ends[1], **link}])


@pytest.mark.parametrize("rule", ["lmp", "redispatch", "upfc", "drr"])
@pytest.mark.parametrize(
    ("link", "ends", "cost"),
    [(LOSSY, "ab", 90 * 10 + 13 * 30), ({"limit_mw": 30, "min_mw": 20}, "ba", 40 * 10 + 60 * 30)],
)
def test_the_least_cost_is_reached(rule, link, ends, cost):
    hour = Run(linked(ends=ends, link=link), rule, hours=1).hours.iloc[0]
    assert hour[["social_cost", "ideal_cost"]].tolist() == pytest.approx([cost, cost])


@pytest.mark.parametrize("rule", MECHANISMS)
def test_every_mechanism_buys_the_losses_and_keeps_the_minimum(rule):
    run = Run(linked(link=LOSSY | {"min_mw": 10}), rule, hours=1)
    mw = run.of_assets("output_mw").iloc[0]
    assert 9 - 1e-6 <= mw["dc"] <= 27 + 1e-6
    assert mw["cheap"] + mw["dear"] == pytest.approx(100 + mw["dc"] / 9)
    assert mw["cheap"] - mw["dc"] / 0.9 <= 60 + 1e-6


def test_the_pool_buys_the_losses_of_a_minimum_inside_its_area():
    hour = Run(linked(500, link=LOSSY | {"min_mw": 10}), "redispatch", hours=1).hours.iloc[0]
    assert hour[["social_cost", "last_resort_mwh"]].tolist() == pytest.approx([1010, 0])


def test_a_power_flow_sends_p_mw_and_delivers_less():
    units = [{"generator": "g", "bus": "a", "p_max_mw": 150, "cost": 1, "p_mw": 102}]
    link = {"link": "dc", "from_bus": "a", "to_bus": "b", "p_mw": 20, **LOSSY}
    assert tieline.flow(two_bus(generators=units, links=[link])).flows_mw["ab"] == pytest.approx(82)


@pytest.mark.parametrize(
    ("link", "words"),
    [
        ({"efficiency": 0.9}, "a link with losses runs one way"),
        ({"min_mw": 5, "reverse_limit_mw": 1}, "cannot run the other way"),
        ({"min_mw": 31}, "31 is above limit_mw"),
    ],
)
def test_a_link_that_contradicts_itself_is_refused(link, words):
    with pytest.raises(InputError, match=words):
        linked(link={"limit_mw": 30, **link})


def test_a_links_rent_is_net_of_its_losses():
    hour = Run(linked(link=LOSSY), "lmp", hours=1).hours.iloc[0]
    assert hour["congestion_rent"] == pytest.approx(60 * (30 - 10) + 27 * 30 - 30 * 10)


@pytest.mark.parametrize("rule", ["lmp", "redispatch", "upfc", "drr", {"mechanism": "de", "search": "exact"}])
@pytest.mark.parametrize(
    ("link", "ends", "cost"),
    [
        ({"limit_mw": 30, "cost": 4}, "ab", 90 * 10 + 10 * 30 + 30 * 4),
        ({"limit_mw": 30, "cost": 4}, "ba", 90 * 10 + 10 * 30 + 30 * 4),
        ({"limit_mw": 30, "cost": 21}, "ab", 60 * 10 + 40 * 30),
        (LOSSY | {"cost": 4}, "ab", 90 * 10 + 13 * 30 + 30 * 4),
    ],
)
def test_a_link_costs_for_each_mwh_sent_and_runs_only_where_that_pays(rule, link, ends, cost):
    hour = Run(linked(ends=ends, link=link), rule, hours=1).hours.iloc[0]
    assert hour[["production_cost", "social_cost", "ideal_cost"]].tolist() == pytest.approx([cost] * 3)


@pytest.mark.parametrize(("pass_through", "balance"), [(False, 90 * 20 - 30 * 4), (True, 0)])
def test_the_iso_bears_the_cost_of_a_link(pass_through, balance):
    run = Run(linked(link={"limit_mw": 30, "cost": 4}), {"mechanism": "lmp", "pass_through": pass_through}, hours=1)
    assert run.hours.iso_balance[0] == run.of_agents("profit")["ISO"][0] == pytest.approx(balance, abs=1e-6)
    assert run.accounts["cash"].sum() == pytest.approx(0, abs=1e-6)
    assert run.accounts["profit"].sum() == pytest.approx(100 * 10_000 - run.hours.social_cost[0])


def test_real_time_turns_down_a_link_whose_cost_no_longer_pays():
    town = {"load": "town", "bus": "b", "p_mw": 80, "actual_profile": "came"}
    link = {"link": "dc", "from_bus": "a", "to_bus": "b", "limit_mw": 30, "cost": 4}
    case = two_bus(links=[link], loads=[town], profiles={"came": [0.5]})
    assert Run(case, "lmp", real_time={"enabled": True, "uncertain": ["demand"]}).hours.social_cost[0] == pytest.approx(
        400
    )
