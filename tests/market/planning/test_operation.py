"""Zones, links and curtailment, through whole hours."""

import numpy as np
import pytest
from hypothesis import given, settings
from scipy.optimize import linprog

from tests.building import Run, case_of, random_tables, seeds, two_bus, two_bus_tables

ZONAL = {"mechanism": "redispatch", "pool": "zonal"}
ZONES = {"bus": ["a", "b"], "zone": ["north", "south"]}


def transfers(southward_mw, northward_mw):
    return {"from_zone": ["north", "south"], "to_zone": ["south", "north"], "limit_mw": [southward_mw, northward_mw]}


def test_each_direction_has_its_own_limit():
    generators = two_bus_tables()["generators"]
    generators[0] |= {"cost_profile": "fuel"}
    loads = [{"load": name, "bus": name, "p_mw": 50} for name in "ab"]
    tables = {"generators": generators, "loads": loads, "profiles": {"fuel": [1, 5]}}
    run = Run(two_bus(buses=ZONES, transfers=transfers(40, 15), **tables), ZONAL)
    assert run.flows["flow_mw"][:, 0] == pytest.approx([40, -15])
    assert run.prices["price"].tolist() == [pytest.approx([10, 30]), pytest.approx([50, 30])]
    assert run.hours["congestion_rent"].tolist() == pytest.approx([40 * 20, 15 * 20])
    assert run.hours["iso_balance"].tolist() == pytest.approx([40 * 20, 15 * 20])


def test_relief_follows_a_border_that_is_wider_than_its_line():
    run = Run(two_bus(buses=ZONES, transfers=transfers(80, 0)), ZONAL, hours=1)
    assert [run.flows[column][0, 0] for column in ("scheduled_mw", "flow_mw")] == pytest.approx([80, 60])
    assert run.hours.loc[0, ["redispatch_mwh", "relief_cost"]].tolist() == pytest.approx([20, 20 * 20])


def test_a_border_with_room_gives_one_price():
    run = Run(two_bus(200, buses=ZONES, transfers=transfers(150, 0)), ZONAL, hours=1)
    assert run.prices["price"][0] == pytest.approx([10, 10], abs=1e-5)


@settings(max_examples=10)
@given(seeds)
def test_the_zonal_pool_is_the_least_cost_trade_and_relief_makes_it_secure(seed):
    run = Run(case_of(**random_tables(seed, rough=False, resources=False)), ZONAL, hours=1)
    opening, steps = run.records[0].result.scheduled, run.system.steps
    zone, bids = (run.system.case.buses["zone"] == "z1").to_numpy()[steps.bus], opening.bids
    bounds = [*zip(bids.lower_mw, bids.upper_mw, strict=True), (-30, 20)]
    best = linprog([*bids.price, 0], A_eq=[[*~zone, -1], [*zone, 1]], b_eq=[0, 0], bounds=bounds)
    assert bids.price @ opening.schedule_mw == pytest.approx(best.fun)
    assert -30 - 1e-6 <= opening.schedule_mw @ ~zone <= 20 + 1e-6
    assert (np.abs(run.flows["flow_mw"]) <= run.flows["limit_mw"] + 1e-4).all()


LINK = {"link": "dc", "from_bus": "a", "to_bus": "b", "limit_mw": 25, "reverse_limit_mw": 5}


@pytest.mark.parametrize("rule", ["lmp", "redispatch", ZONAL])
@pytest.mark.parametrize(("ends", "link_mw"), [({}, 25), ({"from_bus": "b", "to_bus": "a"}, -5)])
def test_a_link_carries_what_the_line_cannot(rule, ends, link_mw):
    run = Run(two_bus(links=[LINK | ends], buses=ZONES, transfers=transfers(60, 60)), rule, hours=1)
    assert run.of_assets("output_mw")["dc"][0] == pytest.approx(link_mw)
    assert run.hours["social_cost"][0] == pytest.approx(3000 - 20 * (60 + abs(link_mw)))
    assert run.hours["ideal_cost"][0] == pytest.approx(run.hours["social_cost"][0])


def test_a_link_rests_unless_it_helps():
    assert Run(two_bus(200, links=[LINK]), "lmp", hours=1).of_assets("output_mw")["dc"][0] == 0


@pytest.mark.parametrize("commitment", [False, True])
@pytest.mark.parametrize("rule", ["lmp", "redispatch"])
def test_a_link_joins_two_islands_and_earns_their_price_difference(rule, commitment):
    outages = {"scheduled": [{"branch": "ab", "from_hour": 0, "hours": 1}]}
    run = Run(two_bus(links=[LINK]), rule, hours=1, outages=outages, commitment={"enabled": commitment})
    assert run.prices["price"][0] == pytest.approx([10, 30])
    assert run.hours.loc[0, ["congestion_rent", "iso_balance"]].tolist() == pytest.approx([25 * 20] * 2)


@pytest.mark.parametrize("commitment", [False, True])
@pytest.mark.parametrize("rule", ["lmp", "redispatch"])
def test_curtailment_is_what_was_available_and_not_used(rule, commitment):
    wind = {"generator": "wind", "bus": "a", "p_max_mw": 100, "cost": 0, "profile": "wind"}
    case = two_bus(generators=[wind, *two_bus_tables()["generators"]], profiles={"wind": [0.2, 0.6, 0.9]})
    hours = Run(case, rule, commitment={"enabled": commitment}).hours
    assert hours["curtailed_mwh"].tolist() == pytest.approx([0, 0, 30])
