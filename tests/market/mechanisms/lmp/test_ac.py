from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from pypower.api import ppoption, runopf

import tieline
from tests.building import Run, case_of, opening_hour, random_case, seeds, two_bus, two_bus_tables
from tests.pypower_case import QUIET, pypower_case
from tests.support import matpower_file
from tieline.common.errors import SolverError
from tieline.market.mechanisms.lmp import ac
from tieline.papers.lmp import six_bus

C1 = [11.669, 10.333, 10.833]
TIGHT = {"2-4": 40.0}


def linear(cost, limit_mw=None, reference=1):
    """The six-bus system with constant bids and no reactive limits."""
    case = six_bus(
        {} if limit_mw == {} else None, reference, cost=cost, cost_quadratic=0, q_min_mvar=-999, q_max_mvar=999
    )
    case.branches.loc[list(limit_mw or ()), "limit_mw"] = list((limit_mw or {}).values())
    return case


def cleared(case, variant="default", **settings):
    return tieline.clear(case, physics="ac", set={"ideal": False, "rules.rule.variant": variant, **settings})


def listed(by_id):
    return np.array(list(by_id.values()))


def opf_prices(case, ratings):
    tight = dict.fromkeys(("PDIPM_GRADTOL", "PDIPM_COMPTOL", "PDIPM_COSTTOL"), 1e-9)
    solved = runopf(pypower_case(case), ppoption(QUIET, OPF_FLOW_LIM=int(ratings == "mw"), **tight))
    assert solved["success"]
    return solved["bus"][:, 13]


@pytest.mark.parametrize("seed", range(10))
def test_random_bids_give_the_prices_of_an_independent_ac_opf(seed):
    case, ratings = linear(np.random.default_rng(seed).uniform(11, 13, 3)), ("mw", "mva")[seed % 2]
    assert listed(cleared(case, **{"ac.ratings": ratings})["prices"]) == pytest.approx(
        opf_prices(case, ratings), abs=0.01
    )


def test_quadratic_costs_give_the_prices_of_an_independent_ac_opf():
    case = six_bus()
    assert listed(cleared(case, **{"ac.ratings": "mva"})["prices"]) == pytest.approx(opf_prices(case, "mva"), abs=0.002)


@pytest.mark.parametrize("short_cut", [True, False])
@pytest.mark.parametrize(
    ("cost", "limit_mw", "output_mw", "price"),
    [
        (12, {}, [54.587, 78.805, 83.285], [12, 12, 12, 12.484, 12.542, 12.320]),
        (C1, TIGHT, [84.421, 68.5, 64.173], [11.669, 10.333, 10.833, 14.222, 11.799, 11.079]),
    ],
)
def test_it_finds_the_optimum_between_vertices_where_the_printed_iteration_cycles(
    cost, limit_mw, output_mw, price, short_cut, monkeypatch
):
    if not short_cut:
        monkeypatch.setattr(ac, "between_vertices", lambda *_: None)
    found = cleared(linear(cost, limit_mw))
    assert listed(found["dispatch_mw"]) == pytest.approx(output_mw, abs=0.05 if short_cut else 0.3)
    assert listed(found["prices"]) == pytest.approx(price, abs=0.002)
    if short_cut:
        assert found["details"]["iterations"] < 8
        printed = cleared(linear(cost, limit_mw), "paper")
        assert printed["status"] == "solver_failed"
        assert set(printed["prices"].values()) == {None}


def test_the_printed_iteration_misjudges_the_flow_and_the_last_resort_mends_it():
    found = cleared(linear([12, 10, 13], TIGHT), "paper")
    assert found["details"]["iterations"] == 4
    assert listed(found["prices"]) == pytest.approx([12, 10, 10.9185, 15.3559, 12.0408, 11.1205], abs=0.002)
    assert found["last_resort_mwh"] > 1


@pytest.mark.parametrize(("variant", "cost"), [("default", C1), ("default", [12, 10, 13]), ("paper", [12, 10, 13])])
def test_no_price_or_component_depends_on_the_reference_bus(variant, cost):
    first, *others = (cleared(linear(cost, TIGHT, bus), variant) for bus in (1, 2, 3))
    assert np.abs(listed(first["price_components"]["congestion"])).max() > 1
    for other in others:
        assert other["details"]["loss_factors"] != first["details"]["loss_factors"]
        assert other["prices"] == pytest.approx(first["prices"], abs=1e-3)
        for name, part in other["price_components"].items():
            assert part == pytest.approx(first["price_components"][name], abs=1e-3)


def test_with_no_line_full_every_difference_in_price_is_loss():
    found = cleared(linear(C1, {}))
    assert listed(found["price_components"]["congestion"]) == pytest.approx(0, abs=1e-9)
    assert np.ptp(listed(found["price_components"]["loss"])) > 0.5


@pytest.mark.parametrize("more", [{}, {"n_minus_1": True, "rating_scale": 1.4}])
def test_a_price_is_the_cost_of_one_more_mwh(more):
    case, more = six_bus(), more | {"ac.ratings": "mva"}
    found = cleared(case, **more)
    assert abs(found["price_components"]["congestion"]["5"]) > 0.1
    low, high = (
        cleared(replace(case, loads=case.loads.assign(p_mw=[70, 70 + mw, 70])), **more)["social_cost"]
        for mw in (-0.05, 0.05)
    )
    assert found["prices"]["5"] == pytest.approx((high - low) / 0.1, rel=1e-3)


@given(seeds)
@settings(max_examples=4)
def test_it_leaves_the_last_resort_nothing_to_do(seed):
    rule = {"mechanism": "lmp", "use_drrs": True, "use_upfcs": seed % 2 == 0}
    hours = Run(random_case(seed), rule, physics="ac", hours=2, ideal=False).hours
    assert list(hours.status) == ["ok", "ok"]
    assert hours.last_resort_mwh.max() < 1e-3


def test_it_converges_on_118_buses_with_several_marginal_units():
    case = str(matpower_file("pglib_opf_case118_ieee"))
    run = Run(case, "lmp", physics="ac", load_profile="rts79", hours=3, ideal=False)
    assert list(run.hours.status) == ["ok"] * 3
    assert run.hours.last_resort_mwh.max() == 0


def test_equal_bids_at_a_bus_share_pro_rata_between_vertices():
    twin = {"generator": "twin", "bus": 2, "p_max_mw": 50, "cost": 12, "v_setpoint_pu": 1.05}
    case = six_bus({}, cost=12, cost_quadratic=0, p_min_mw=0)
    output_mw = cleared(case, add={"generators": [twin]})["dispatch_mw"]
    assert output_mw["2"] == pytest.approx(3 * output_mw["twin"])
    assert output_mw["2"] + output_mw["twin"] == pytest.approx(78.805, abs=0.05)


def test_a_bus_where_nothing_can_trade_has_no_price():
    prices = cleared(linear(12, {}), add={"buses": [{"bus": "dark"}]})["prices"]
    assert prices.pop("dark") is None
    assert listed(prices) == pytest.approx([12, 12, 12, 12.484, 12.542, 12.320], abs=0.002)


@pytest.mark.parametrize("variant", ["default", "paper"])
def test_a_lossless_grid_has_the_dc_prices(variant):
    assert cleared(two_bus(), variant)["prices"] == pytest.approx({"a": 10, "b": 30})


def test_it_backs_off_from_a_program_whose_schedule_has_no_power_flow():
    """A zonal pool starts it with the line idle. The first program then sends more than the line can carry."""
    tables = two_bus_tables(None, 1500) | {"buses": {"bus": ["a", "b"], "zone": ["a", "b"]}}
    tables["branches"][0]["r"] = 0.02
    for unit, cost in zip(tables["generators"], (20, 30), strict=True):
        unit |= {"p_max_mw": 3000, "cost": cost}
    tables["transfers"] = [{"from_zone": "a", "to_zone": "b", "limit_mw": 1}]
    found = cleared(case_of(**tables), **{"rules.rule.pool": "zonal"})
    assert found["prices"] == pytest.approx({"a": 20, "b": 30}, abs=0.002)
    assert 0 < found["dispatch_mw"]["dear"] < 1000


def test_running_out_of_programs_is_an_error(monkeypatch):
    monkeypatch.setattr(ac, "_MOST_PROGRAMS", 1)
    hour = opening_hour(linear(C1, TIGHT), physics="ac")
    with pytest.raises(SolverError, match="did not converge"):
        ac.dispatch_ac(hour, hour.bids)
