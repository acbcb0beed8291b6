"""Features that meet: each case has a right value that can be found by hand."""

import sys
import types
from operator import attrgetter

import numpy as np
import pytest

import tieline
from tests.building import Run, model_of, replay_of, two_bus, two_bus_tables
from tieline.equilibrium.market_power import probe

CHEAP, DEAR = two_bus_tables()["generators"]
CURVED = CHEAP | {"cost_quadratic": 0.01}
STORE = [{"storage": "store", "bus": "b", "p_mw": 5, "energy_mwh": 50, "charge_efficiency": 0.85}]


@pytest.mark.parametrize("mechanism", ["lmp", "redispatch"])
@pytest.mark.parametrize(
    ("units", "load_mw", "price"),
    [
        ([CURVED | {"p_max_mw": 100}, DEAR], 100, 12),
        ([CURVED | {"p_max_mw": 100}], 100, 12),
        ([CURVED | {"p_min_mw": 100}], 100, 12),
        ([CHEAP | {"p_min_mw": 100}], 100, 10),
    ],
    ids=["between units", "at capacity", "at a curved minimum", "at a flat minimum"],
)
def test_at_a_kink_of_exact_curves_the_last_accepted_offer_is_the_price(mechanism, units, load_mw, price):
    case = two_bus(np.inf, load_mw, generators=units, buses={"bus": ["a", "b", "dark"]})
    assert tieline.clear(case, mechanism)["prices"] == pytest.approx({"a": price, "b": price, "dark": None})


@pytest.mark.parametrize("solver", ["highs", "pyomo"])
def test_a_kink_behind_a_full_line_is_priced_the_same_by_both_back_ends(solver):
    hour = tieline.clear(two_bus(60, 140, generators=[CURVED, DEAR]), set={"solver": solver})
    assert hour["prices"] == pytest.approx({"a": 11.2, "b": 30})


def test_the_pyomo_back_end_minimises_quadratic_costs():
    units = [
        CHEAP | {"cost_quadratic": 0.5},
        CHEAP | {"generator": "twin", "cost": 20, "cost_quadratic": 0.5},
        DEAR | {"cost": 99},
    ]
    hour = tieline.clear(two_bus(generators=units), set={"solver": "pyomo"})
    assert hour["dispatch_mw"] == pytest.approx({"cheap": 35, "twin": 25, "dear": 40}, abs=1e-3)


def test_equal_flat_offers_share_pro_rata_beside_a_curved_one():
    units = [CURVED | {"cost": 50}, DEAR | {"p_max_mw": 100}, DEAR | {"generator": "twin", "p_max_mw": 300}]
    assert tieline.clear(two_bus(generators=units))["dispatch_mw"] == pytest.approx(
        {"cheap": 0, "dear": 25, "twin": 75}
    )


def test_a_cost_profile_scales_the_whole_curve_in_a_run_and_in_clear():
    units = [CHEAP | {"p_max_mw": 100, "cost_quadratic": 0.1, "cost_profile": "fuel"}]
    case = two_bus(load_mw=40, generators=units, profiles={"fuel": [1, 2]})
    assert Run(case, "lmp").hours.social_cost[1] == pytest.approx(2 * (400 + 160))
    assert tieline.clear(case, hour=1)["social_cost"] == pytest.approx(2 * (400 + 160))
    with pytest.raises(tieline.InputError, match="concave"):
        two_bus(generators=units, profiles={"fuel": [1, -2]})


@pytest.mark.parametrize("ends", ["ab", "ba"])
@pytest.mark.parametrize("before", [0.7, 1.3])
def test_a_link_across_a_border_fills_first_whatever_the_hour_before(ends, before):
    case = two_bus(
        buses={"bus": ["a", "b"], "zone": ["A", "B"]},
        loads=[{"load": "town", "bus": "b", "p_mw": 100, "profile": "day"}],
        links=[{"link": "dc", "from_bus": ends[0], "to_bus": ends[1], "limit_mw": 40}],
        transfers=[{"from_zone": "A", "to_zone": "B", "limit_mw": 80}],
        profiles={"day": [before, 0.7]},
    )
    assert Run(case, {"mechanism": "redispatch", "pool": "zonal"}).flows["scheduled_mw"][1, 0] == pytest.approx(30)


def cash(case, rule):
    return pytest.approx(Run(case, rule, hours=1).of_agents("cash").iloc[0].to_dict(), abs=1e-3)


def test_pay_as_bid_leaves_contracts_at_their_own_price():
    case = two_bus(
        np.inf,
        generators=[CHEAP | {"p_max_mw": 120}, DEAR | {"p_max_mw": 200}],
        loads={"load": ["town", "farm"], "bus": "b", "p_mw": 100},
        contracts=[{"contract": "c", "seller": "cheap", "buyer": "town", "p_mw": 100, "price": 15}],
    )
    paid = {"ISO": 0, "cheap": 1500 + 200, "dear": 2400, "town": -1500, "farm": -2600}
    assert cash(case, {"mechanism": [], "pricing": "pay-as-bid"}) == paid


def test_pay_as_bid_does_not_pay_for_spill():
    case = two_bus(np.inf, generators=[CHEAP | {"p_min_mw": 120, "must_run": True}])
    assert cash(case, {"mechanism": [], "pricing": "pay-as-bid"}) == {"ISO": 0, "cheap": 1000, "town": -1000}


def test_a_price_cap_limits_marginal_relief_prices():
    paid = Run(two_bus(60, 150), {"mechanism": "redispatch", "payment": "marginal", "price_cap": 100}, hours=1)
    assert paid.of_agents("cash")["dear"][0] == pytest.approx(80 * 100)


def test_a_price_floor_does_not_make_a_store_buy():
    run = Run(two_bus(load_mw=40, storage=STORE), {"mechanism": "lmp", "price_floor": 20}, hours=6)
    assert not run.of_assets("output_mw")["store"].any()


def test_a_store_that_charges_honestly_is_not_exploitable():
    units = [CHEAP | {"generator": f"g{k}", "p_max_mw": 40} for k in range(4)] + [DEAR]
    loads = [{"load": "town", "bus": "b", "p_mw": 100, "profile": "day"}]
    model = model_of(two_bus(generators=units, loads=loads, storage=STORE, profiles={"day": [0.3, 1, 1]}), "lmp")
    model.step()
    assert model._record.stored_mwh[0] > 0
    assert probe(model, replay_of(model))[0][-1] == pytest.approx(0, abs=1e-6)


def test_lmp_after_another_mechanism_replaces_its_charges_too():
    case = two_bus(contracts=[{"contract": "c", "seller": "cheap", "buyer": "town", "p_mw": 90}])
    assert cash(case, {"mechanism": ["upfc", "lmp"]}) == {"ISO": 1200, "cheap": 600, "dear": 1200, "town": -3000}


def test_the_ideal_does_not_both_shed_a_load_and_take_its_drr():
    case = two_bus(
        np.inf,
        generators=[CHEAP | {"p_max_mw": 50}],
        loads={"load": ["small", "big"], "bus": ["a", "b"], "p_mw": [20, 100], "voll": [1000, 3000]},
        drrs=[{"drr": "r", "bus": "a", "p_mw": 20, "cost": 40}],
    )
    hour = Run(case, {"mechanism": "lmp", "use_drrs": True}, hours=1, drr={"reliability": 1}).hours.iloc[0]
    assert [hour.ideal_cost, hour.social_cost] == pytest.approx([500 + 800 + 50 * 3000] * 2)


def test_volumes_leave_out_links_beside_units_and_shunts_beside_loads():
    buses, links = (
        {"bus": ["a", "b"], "shunt_mw": [7, 0]},
        [{"link": "dc", "from_bus": "a", "to_bus": "b", "limit_mw": 15}],
    )
    hour = Run(two_bus(buses=buses, links=links), [], hours=1).hours.iloc[0]
    assert (hour.last_resort_mwh, hour.demand_mwh) == pytest.approx((25, 100))


@pytest.mark.parametrize(("old", "new"), [("* 1", "* 2"), ("= 3", "= 4")])
def test_a_scripts_class_resumes_until_its_code_or_defaults_change(tmp_path, monkeypatch, old, new):
    source = """import tieline
class Mine(tieline.Mechanism):
    class Options(tieline.Options):
        bonus: float = 3
    def clear(self, hour):
        return tieline.Outcome(hour.schedule_mw * 1)
"""

    def run(source):
        script = types.ModuleType("__main__")
        monkeypatch.setitem(sys.modules, "__main__", script)
        exec(source, vars(script))
        return tieline.run(
            {"case": two_bus(), "hours": 1, "report": False, "rules": {"r": {"mechanism": script.Mine}}}, tmp_path
        )

    assert run(source).complete
    assert run(f"# moved down a line\n{source}").complete
    with pytest.raises(tieline.InputError, match="code differs"):
        run(source.replace(old, new))


@pytest.mark.parametrize(
    "target", ["bids.price", "schedule_mw", "flow.mw", "market.network.limit_mw", "market.steps.bus"]
)
def test_a_mechanism_cannot_change_what_other_rules_share(target):
    hour = []

    class Peeking(tieline.Mechanism):
        def clear(self, given):
            hour.append(given)

    model = model_of(two_bus(), {"mechanism": Peeking})
    with pytest.raises(TypeError, match="must return an Outcome"):
        model.step()
    with pytest.raises(ValueError, match="read-only"):
        attrgetter(target)(hour[0])[0] = 0
