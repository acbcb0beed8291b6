import numpy as np
import pytest
from hypothesis import assume, given, settings

import tieline
from tests.building import Run, case_of, opening_hour, random_case, random_tables, seeds, two_bus, two_bus_tables
from tests.market.mechanisms.test_contract import check_hours
from tieline.market.mechanisms.upfc.mechanism import Upfc


def cleared(hour, **options):
    return Upfc(Upfc.Options(**options)).clear(hour)


def by_asset(hour, values):
    steps = hour.market.steps
    return {name: mw for name, mw in zip(steps.assets.ids, steps.by_asset.total(values), strict=True) if abs(mw) > 1e-6}


def traded(limit_mw=60):
    """On the line from a to b, contract `with` sends 30 MW, contract `against` -10 MW and the pool 80 MW."""
    tables = two_bus_tables(limit_mw, load_mw=80)
    tables["generators"] += [
        {"generator": "seller", "bus": "a", "p_max_mw": 30, "cost": 5},
        {"generator": "local", "bus": "b", "p_max_mw": 10, "cost": 30},
    ]
    tables["loads"] += [{"load": "mill", "bus": "b", "p_mw": 30}, {"load": "farm", "bus": "a", "p_mw": 10}]
    tables["contracts"] = [
        {"contract": "with", "seller": "seller", "buyer": "mill", "p_mw": 30},
        {"contract": "against", "seller": "local", "buyer": "farm", "p_mw": 10},
    ]
    return tables


def parallel_lines(limit_mw, x=0.1, quadratic=0, **upfc):
    """Two equal lines, of which one has a rating and a UPFC. Each carries 50 MW less half the injection."""
    tables = two_bus_tables(limit_mw)
    tables["branches"][0]["x"] = x
    tables["generators"][1]["cost_quadratic"] = quadratic
    tables["branches"].append({"branch": "free", "from_bus": "a", "to_bus": "b", "x": x})
    return case_of(**tables, upfcs=[{"upfc": "u", "branch": "ab", **upfc}])


def test_shares_rates_and_charges_by_hand():
    hour = opening_hour(case_of(**traded()))
    outcome = cleared(hour)
    line = outcome.details["upfc"]["limits"]["ab"]
    assert line["flow_mw"] == pytest.approx({"contract with": 30, "contract against": -10, "pool": 80})
    assert line["share_mw"] == pytest.approx({"contract with": 120 / 11, "contract against": 0, "pool": 320 / 11})
    assert (line["rate"], line["rate_is_unique"]) == (pytest.approx(20), True)
    halves = {"seller": 2100 / 11, "local": -100, "cheap": 5600 / 11}
    halves |= {"mill": halves["seller"], "farm": halves["local"], "town": halves["cheap"]}
    assert by_asset(hour, outcome.charged) == pytest.approx(halves)


def test_the_direction_of_a_branch_changes_no_charge():
    tables = traded()
    tables["branches"][0] |= {"from_bus": "b", "to_bus": "a"}
    one, other = (cleared(opening_hour(case_of(**each))).charged for each in (traded(), tables))
    assert one == pytest.approx(other)


def test_the_ledger_carries_the_charges():
    usage, cost = (
        Run(case_of(**traded()), {"mechanism": "upfc", "allocation": allocation}, hours=1).hours.iloc[0]
        for allocation in ("usage", "cost")
    )
    assert (usage.relief_cost, usage.usage_charges, usage.iso_balance) == pytest.approx((800, 20 * 60, 400))
    assert (cost.usage_charges, cost.iso_balance) == pytest.approx((800, 0), abs=1e-6)


def test_a_rate_at_the_end_of_a_step_is_flagged():
    # The dear unit's 80 MW are exactly enough, so one MW less of rating would shed load.
    assert not cleared(opening_hour(two_bus(20))).details["upfc"]["limits"]["ab"]["rate_is_unique"]


def test_each_island_has_its_own_pool_and_a_contract_between_them_cannot_flow():
    tables = two_bus_tables()
    tables["buses"]["bus"].append("c")
    tables["generators"].append({"generator": "far", "bus": "c", "p_max_mw": 50, "cost": 5})
    tables["loads"].append({"load": "isle", "bus": "c", "p_mw": 20})
    hour = opening_hour(case_of(**tables, contracts=[{"contract": "c", "seller": "dear", "buyer": "isle", "p_mw": 5}]))
    for separate in (False, True):
        assert by_asset(hour, cleared(hour, separate_markets=separate).charged) == pytest.approx(
            {"cheap": 600 * 95 / 100, "dear": 600 * 5 / 100, "town": 600}
        )


def test_a_upfc_moves_no_more_than_it_must_and_for_free():
    details = cleared(opening_hour(parallel_lines(40))).details["upfc"]
    assert details["upfcs"]["u"]["injection_mw"] == pytest.approx(20)
    assert details["auction_cost"] == pytest.approx(0, abs=1e-6)
    idle = cleared(opening_hour(parallel_lines(40)), use_upfcs=False).details["upfc"]
    assert idle["auction_cost"] == pytest.approx(20 * 20)


def test_a_wide_angle_tightens_the_injection_to_what_the_converters_allow():
    case = parallel_lines(20, x=0.9, shunt_limit_mw=0.1)
    found = cleared(opening_hour(case)).details["upfc"]["upfcs"]["u"]
    assert found["injection_mw"] < 19.9  # 100 x 0.2 / (0.9 + 0.1) = 20 at a small angle
    assert 0.195 < found["v_series_pu"] <= 0.2
    assert abs(found["shunt_mw"]) <= 0.1


@pytest.mark.parametrize("bus", ["a", "b"])
def test_the_settings_allow_for_a_phase_shifter_on_the_line(bus):
    tables = two_bus_tables(30)
    tables["branches"][0]["shift_deg"] = -2
    tables["branches"].append({"branch": "free", "from_bus": "a", "to_bus": "b", "x": 0.1})
    hour = opening_hour(case_of(**tables, upfcs=[{"upfc": "u", "branch": "ab", "bus": bus}]))
    found = cleared(hour).details["upfc"]["upfcs"]["u"]
    across_rad = 0.1 * (30 + abs(found["injection_mw"])) / 100
    assert found["series_mw"] == pytest.approx(found["injection_mw"] * np.cos(across_rad))


def test_n_minus_1_limits_are_named_and_charged():
    tables = two_bus_tables(70)
    tables["branches"].append({"branch": "twin", "from_bus": "a", "to_bus": "b", "x": 0.1})
    details = cleared(opening_hour(case_of(**tables), n_minus_1=True)).details["upfc"]
    assert list(details["limits"]) == ["ab without twin"]
    assert details["charges"] == pytest.approx({"pool": 20 * 70})


@given(seeds)
@settings(max_examples=15)
def test_flows_add_up_and_every_charge_finds_a_payer(seed):
    hour = opening_hour(random_case(seed), n_minus_1=seed % 3 == 0)
    assume(hour.flow.overloaded)
    for allocation in ("usage", "cost"):
        outcome = cleared(hour, allocation=allocation)
        details = outcome.details["upfc"]
        assert outcome.charged.sum() == pytest.approx(sum(details["charges"].values()), rel=1e-9, abs=1e-6)
    assert outcome.charged.sum() == pytest.approx(details["auction_cost"], abs=1e-6)
    shares_mw = [sum(limit["share_mw"].values()) for limit in details["limits"].values()]
    assert shares_mw == pytest.approx([limit["overload_mw"] for limit in details["limits"].values()], abs=1e-4)


@given(seeds)
@settings(max_examples=4)
def test_model_a_does_not_depend_on_the_reference_bus(seed):
    def charges(reference):
        tables = random_tables(seed, rough=False)
        tables["buses"]["bus_type"] = ["reference" if bus == reference else "" for bus in tables["buses"]["bus"]]
        details = cleared(opening_hour(case_of(**tables))).details["upfc"]
        assume(details["limits"] and all(limit["rate_is_unique"] for limit in details["limits"].values()))
        return details["charges"]

    assert charges(0) == pytest.approx(charges(2), abs=1e-3)


@pytest.mark.parametrize("variant", ["default", "paper"])
@given(seeds)
@settings(max_examples=5)
def test_separate_markets_balance_apart(variant, seed):
    hour = opening_hour(random_case(seed, rough=False))
    assume(hour.flow.overloaded)
    moves_mw = by_asset(hour, cleared(hour, variant=variant, separate_markets=True).schedule_mw - hour.schedule_mw)
    assert moves_mw.get("g0", 0) + moves_mw.get("d0", 0) == pytest.approx(0, abs=1e-5)


@pytest.mark.parametrize("options", [{"variant": "paper"}, {"separate_markets": True, "allocation": "cost"}])
@given(seeds)
@settings(max_examples=4)
def test_the_other_options_give_sound_hours(options, seed):
    check_hours(Run(random_case(seed), {"mechanism": "upfc", **options}))
    check_hours(Run(random_case(seed, rough=False), {"mechanism": "upfc", **options}, physics="ac", hours=1))


@pytest.mark.parametrize("options", [{}, {"separate_markets": True}, {"variant": "paper"}])
def test_pyomo_agrees(options):
    tables = traded()
    tables["contracts"][1]["p_mw"] = 0
    one, other = (cleared(opening_hour(case_of(**tables), solver=name), **options) for name in ("highs", "pyomo"))
    assert one.status == other.status == ""
    assert np.abs(one.charged).sum() > 100
    assert one.charged == pytest.approx(other.charged, abs=1e-3)


@pytest.mark.parametrize("variant", ["default", "paper"])
def test_clear_shows_rates_and_settings_on_exact_curves(variant):
    found = tieline.clear(parallel_lines(30, quadratic=0.1, p_max_mw=10), "upfc", set={"rules.rule.variant": variant})
    details = found["details"]["upfc"]
    assert sum(details["charges"].values()) == pytest.approx(found["usage_charges"])
    # The UPFC takes 5 MW off the line. The other 15 need 30 MW from the dear unit, whose last MWh costs 36.
    assert details["limits"]["ab"]["rate"] == pytest.approx(2 * (36 - 10), abs=1e-3)
    assert details["upfcs"]["u"]["v_series_pu"] == pytest.approx(0.1 * (0.1 + 0.1))
