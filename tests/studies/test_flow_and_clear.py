"""`flow` and `clear` against other solvers' results."""

import pandas as pd
import pytest

import tieline
from tests.building import two_bus
from tests.support import SHARED, matpower_file, needs_shared

REFERENCE = SHARED / "reference/matpower-results.csv"
ROWS = list(pd.read_csv(REFERENCE).itertuples()) if REFERENCE.exists() else []


@pytest.mark.slow
@needs_shared
@pytest.mark.parametrize("row", ROWS, ids=lambda row: row.case)
def test_dc_flow_and_optimal_cost_match_matpower(row):
    case = tieline.read_case(matpower_file(row.case))
    if pd.notna(row.load_mw):
        flow = tieline.flow(case)
        assert flow.load_mw == pytest.approx(row.load_mw, rel=1e-5)
        assert sum(map(abs, flow.flows_mw.values())) == pytest.approx(row.dc_abs_flow_mw, rel=1e-5)
    if pd.notna(row.dc_opf_cost):
        hour = tieline.clear(case, set={"ideal": False})
        assert [hour["production_cost"], hour["social_cost"]] == pytest.approx([row.dc_opf_cost] * 2, rel=1e-6)


@pytest.mark.parametrize("name", ["case9", "case30", "case24_ieee_rts"])
def test_prices_match_pypowers_dc_opf(name):
    from pypower import api

    solved = api.rundcopf(getattr(api, name)(), api.ppoption(VERBOSE=0, OUT_ALL=0))
    hour = tieline.clear(matpower_file(name))
    assert hour["production_cost"] == pytest.approx(solved["f"], rel=1e-6)
    assert list(hour["prices"].values()) == pytest.approx(list(solved["bus"][:, 13]), abs=1e-3)


@pytest.mark.parametrize("mechanism", ["lmp", "redispatch"])
def test_ames5_clears_at_its_known_prices(mechanism):
    hour = tieline.clear("ames5", mechanism)
    assert hour["social_cost"] == pytest.approx(hour["ideal_cost"])
    if mechanism == "lmp":
        assert list(hour["prices"].values()) == pytest.approx([14.02, 78.24, 66.07, 32.61, 17.32], abs=0.005)


def test_pitfall_13_a_demand_bid_takes_power_only_while_it_is_worth_the_price():
    bids = {"demand_bid": ["keen", "thrifty"], "bus": "b", "p_mw": 10, "value": [40, 20]}
    hour = tieline.clear(two_bus(demand_bids=bids))
    assert hour["dispatch_mw"] == pytest.approx({"cheap": 60, "dear": 50})
    assert (hour["shed_mwh"], hour["unserved_cost"]) == (0, 200)


def test_clear_takes_a_rules_options_and_an_experiments_keys():
    hour = tieline.clear(two_bus(), set={"price_cap": 25, "rating_scale": 0.5})
    assert (hour["prices"], hour["flows_mw"]) == ({"a": 10, "b": 25}, {"ab": pytest.approx(30)})
