"""Small cases of the three rules, each with a right value that can be found by hand."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given

import tieline
from tests.building import Run, case_of, model_of, random_case, seeds, two_bus, two_bus_tables
from tieline.market.pool.offer_curves import in_merit_order

HYDRO = {"generator": "hydro", "bus": "a", "p_max_mw": 200, "cost": 10}
GAS = {"generator": "gas", "bus": "b", "p_max_mw": 100, "cost": 40}
RIVAL = GAS | {"generator": "rival", "cost": 45}
AS_BID = {"mechanism": "redispatch", "payment": "bid"}


def hour_of(case, rule, who=None, strategy=None, **settings):
    agents = {"named": {who: strategy if isinstance(strategy, dict) else {"strategy": strategy}}} if who else {}
    return Run(case, rule, **{"hours": 1, "agents": agents} | settings)


def slow_and_peak(peak_balancing_mw):
    """To reach the second hour's 30 MW, the cheap unit may give only 50 MW in the first."""
    slow = {"generator": "slow", "bus": "a", "p_max_mw": 100, "cost": 10, "ramp_mw": 20, "balancing_mw": 0}
    peak = {"generator": "peak", "bus": "b", "p_max_mw": 100, "cost": 100, "balancing_mw": peak_balancing_mw}
    return {
        "generators": [slow, peak],
        "loads": [{"load": "town", "bus": "b", "p_mw": 100, "profile": "day"}],
        "drrs": [{"drr": "mall", "bus": "b", "p_mw": 20, "cost": 40}],
        "profiles": {"day": [1, 0.3]},
    }


@pytest.mark.parametrize(("reliability", "shed_mwh"), [(1, 0), (0, 20)])
def test_with_a_plan_the_call_and_the_orders_do_not_depend_on_the_delivery(reliability, shed_mwh):
    settings = {"commitment": {"enabled": True, "reserve": 0}, "real_time": {"enabled": True}}
    run = Run(
        two_bus(500, **slow_and_peak(0)),
        {"mechanism": "lmp", "use_drrs": True},
        drr={"reliability": reliability},
        **settings,
    )
    assert (run.hours.drr_called_mwh[0], run.hours.shed_mwh[0]) == pytest.approx((20, shed_mwh))
    assert run.of_assets("output_mw").loc[0, ["slow", "peak"]].tolist() == pytest.approx([50, 30])


@pytest.mark.parametrize("real_time", [False, True])
def test_moves_after_the_delivery_may_leave_the_plan_to_spare_shedding(real_time):
    tables = slow_and_peak(0)
    tables["generators"][0]["balancing_mw"], tables["generators"][1]["p_max_mw"] = 100, 50
    tables["drrs"][0]["cost"] = 5
    tables["profiles"]["day"][1] = 0.3
    settings = {"commitment": {"enabled": True, "reserve": 0}, "real_time": {"enabled": real_time}}
    run = Run(two_bus(500, **tables), {"mechanism": "lmp", "use_drrs": True}, drr={"reliability": 0}, **settings)
    assert (run.hours.drr_called_mwh[0], run.hours.shed_mwh[0]) == pytest.approx((20, 0))
    assert run.of_assets("output_mw")["slow"][0] == pytest.approx(70 if real_time else 50)


@pytest.mark.parametrize("pricing", ["uniform", "pay-as-bid"])
@pytest.mark.parametrize(("markup", "relief_markup", "profit"), [(0, 0, 0), (100, 0.5, 200)])
def test_a_drr_that_is_called_before_nodal_pricing_gets_the_bid_that_chose_it(pricing, markup, relief_markup, profit):
    case = two_bus(
        90, generators=[HYDRO, GAS | {"cost": 100}], drrs=[{"drr": "mall", "bus": "b", "p_mw": 30, "cost": 40}]
    )
    strategy = {"strategy": "markup", "markup": markup, "relief_markup": relief_markup}
    run = hour_of(case, {"mechanism": ["drr", "lmp"], "pricing": pricing}, "mall", strategy, drr={"reliability": 1})
    assert (run.hours.drr_delivered_mwh[0], run.hours.aggregator_profit[0]) == pytest.approx((10, profit), abs=1e-3)


def test_a_committed_unit_is_made_whole_for_spill_that_relief_orders():
    held = HYDRO | {"p_min_mw": 90, "min_up_hours": 5, "initial_hours": 1}
    run = Run(two_bus(generators=[held, GAS]), "redispatch", hours=2, commitment={"enabled": True})
    assert run.hours.spill_mwh.tolist() == pytest.approx([30, 30])
    assert run.of_agents("profit")["hydro"].sum() == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("rule", [{"mechanism": "drr"}, {"mechanism": "lmp", "use_drrs": True}])
def test_a_drr_is_charged_what_its_shortfall_costs_the_iso_and_no_more(rule):
    case = two_bus(generators=[HYDRO, GAS], drrs=[{"drr": "mall", "bus": "b", "p_mw": 20, "cost": 30}])
    kept, broken = (
        hour_of(case, rule | {"charge_late_cost": True}, real_time={"enabled": True}, drr={"reliability": share}).hours
        for share in (1, 0.175)
    )
    short_mwh = 20 - broken.drr_delivered_mwh[0]
    # At the nodal price of 40 it loses as much pay as the gas costs.
    assert broken.late_charges[0] == pytest.approx(short_mwh * (40 - 30) * (rule["mechanism"] == "drr"), abs=1e-3)
    assert short_mwh > 10
    assert broken.iso_balance[0] == pytest.approx(kept.iso_balance[0])


class DearFirstStep(tieline.Strategy):
    def bid(self, honest, news):
        first = np.arange(len(honest.price)) == 0
        return replace(
            honest, price=np.where(first, 5000, honest.price), up_price=np.where(first, 5000, honest.up_price)
        )


@pytest.mark.parametrize(
    "rule",
    [
        AS_BID,
        {"mechanism": "redispatch", "audit_leak": 0.05},
        "drr",
        "upfc",
        "de",
        {"mechanism": "lmp", "pricing": "pay-as-bid"},
    ],
)
def test_a_falling_curve_is_not_chosen_on_one_step_and_paid_on_another(rule):
    curve = [{"generator": "gas", "p_mw": mw, "total_cost": cost} for mw, cost in ((0, 0), (50, 2000), (100, 4050))]
    case = two_bus(generators=[HYDRO, GAS | {"cost": None}, RIVAL], cost_curves=curve)
    run = hour_of(case, rule, "gas", DearFirstStep)
    assert run.of_assets("output_mw").loc[0, ["gas", "rival"]].tolist() == pytest.approx([0, 40], abs=0.01)
    assert run.of_agents("profit")["gas"][0] <= 200


@given(seeds)
def test_any_bids_become_curves_that_never_fall_and_ask_no_less(seed):
    model, rng = model_of(random_case(seed), "lmp"), np.random.default_rng(seed)
    steps, honest = model._system.steps, model._bidding.collect().truth
    drawn = dict(zip(("price", "up_price", "down_price"), rng.normal(0, 100, (3, len(steps))), strict=True))
    bids = replace(honest, lower_mw=-np.ones(len(steps)), **drawn)
    curves = in_merit_order(steps, bids)
    within_unit = np.diff(steps.asset) == 0
    for price in (curves.price, curves.up_price, -curves.down_price):
        assert (np.diff(price)[within_unit] >= 0).all()
    assert ((curves.price - bids.price) * np.where(steps.end_mw > 0, 1, -1) >= 0).all()
    assert (np.minimum(curves.up_price - bids.up_price, curves.down_price - bids.down_price) >= 0).all()
    assert in_merit_order(steps, honest) is honest


@pytest.mark.parametrize("search", ["evolution", "exact"])
def test_de_pays_the_energy_offers_that_it_chose_by(search):
    strategy = {"strategy": "markup", "markup": 0.1, "relief_markup": 100}
    run = hour_of(two_bus(generators=[HYDRO, GAS, RIVAL]), {"mechanism": "de", "search": search}, "gas", strategy)
    assert run.of_agents("profit")["gas"][0] == pytest.approx(40 * 4, rel=1e-3)


def test_minimal_path_pays_its_slack_the_energy_offer_that_chose_it():
    line = two_bus_tables()["branches"][0] | {"r": 0.05}
    slack = GAS | {"generator": "slack", "p_max_mw": 10, "cost": 11}
    case = two_bus(branches=[line], generators=[HYDRO | {"p_max_mw": 100}, slack, GAS])
    honest, marked_up = (
        hour_of(
            case, "minimal-path", "slack", {"strategy": "markup", "markup": 0, "relief_markup": markup}, physics="ac"
        )
        for markup in (0, 100)
    )
    assert marked_up.of_assets("output_mw")["slack"][0] < marked_up.of_assets("scheduled_mw")["slack"][0] - 1
    assert [run.of_agents("relief_profit")["slack"][0] for run in (honest, marked_up)] == pytest.approx(
        [0, 0], abs=1e-6
    )


@pytest.mark.parametrize("commitment", [False, True])
def test_output_that_must_run_is_not_paid_an_offer_that_chose_nothing(commitment):
    case = two_bus(500, generators=[HYDRO, GAS | {"p_min_mw": 30, "must_run": True}])
    rule, strategy = {"mechanism": "lmp", "pricing": "pay-as-bid"}, {"strategy": "markup", "markup": 100}
    assert hour_of(case, rule, "gas", strategy, commitment={"enabled": commitment}).of_agents("cash")["gas"][
        0
    ] == pytest.approx(30 * 40)


def test_a_unit_that_begins_the_run_held_on_is_made_whole_at_its_cost():
    case = two_bus(500, generators=[HYDRO, GAS | {"p_min_mw": 30, "min_up_hours": 4, "initial_hours": 1}])
    run = hour_of(case, "lmp", "gas", {"strategy": "markup", "markup": 100}, hours=3, commitment={"enabled": True})
    assert run.hours.uplift.sum() == pytest.approx(3 * 30 * (40 - 10))


@pytest.mark.parametrize(("withholding", "credit"), [(0, 20 * 35 / 2), (1, 0)])
def test_only_a_seller_that_produces_is_credited_for_a_counterflow(withholding, credit):
    case = case_of(
        **two_bus_tables(60, 120)
        | {
            "generators": [HYDRO, GAS | {"p_max_mw": 20}, RIVAL],
            "loads": [{"load": "town", "bus": "b", "p_mw": 120}, {"load": "mine", "bus": "a", "p_mw": 20}],
            "contracts": [{"contract": "c", "seller": "gas", "buyer": "mine", "p_mw": 20}],
        }
    )
    run = hour_of(case, "upfc", "gas", {"strategy": "markup", "markup": 0, "withholding": withholding})
    [gas] = [agent for agent in run.model.agents if agent.name == "gas"]
    assert gas.payments["usage"] == pytest.approx(credit, abs=1e-3)


class Inflexible(tieline.Strategy):
    def bid(self, honest, news):
        return replace(honest, flexible=honest.flexible & False)


WITHHOLDS = {"strategy": "markup", "markup": 0, "withholding": 1}


@pytest.mark.parametrize("rule", [AS_BID, {"mechanism": "minimal-path"}])
@pytest.mark.parametrize(("who", "strategy"), [("hydro", Inflexible), ("gas", Inflexible), ("gas", WITHHOLDS)])
@pytest.mark.parametrize(("caps", "most"), [({"price_cap": 45, "price_floor": 0}, 1800), ({"pivotal_cap": 0.1}, 1400)])
def test_the_last_resort_is_no_way_round_a_cap(rule, who, strategy, caps, most):
    hour = hour_of(two_bus(generators=[HYDRO, GAS]), rule | caps, who, strategy).hours.iloc[0]
    assert 1200 - 1e-6 <= hour.relief_cost <= most + 1e-6
    assert (hour.social_cost, hour.shed_mwh) == pytest.approx((2200, 0))


def test_a_store_is_not_paid_above_the_cap_to_stop_charging():
    class Blocks(tieline.Strategy):
        def bid(self, honest, news):
            return replace(honest, price=np.full(2, 500.0), up_price=np.full(2, 500.0))

    case = two_bus(100, generators=[HYDRO], storage=[{"storage": "s", "bus": "b", "p_mw": 20, "energy_mwh": 100}])
    run = hour_of(case, AS_BID | {"price_cap": 45}, "s", Blocks)
    assert run.of_agents("cash")["s"][0] == pytest.approx(20 * (45 - 10))


def test_a_pivotal_supplier_cannot_withhold_its_way_to_a_scarcity_price():
    run = hour_of(
        two_bus(generators=[HYDRO, GAS]),
        {"mechanism": "lmp", "pivotal_cap": 0.1},
        "gas",
        WITHHOLDS | {"withholding": 0.7},
    )
    assert run.prices["price"][0].tolist() == pytest.approx([10, 40])


@pytest.mark.parametrize("physics", ["dc", "ac"])
@pytest.mark.parametrize("rule", ["lmp", AS_BID, "drr", "upfc", "de", "minimal-path"])
@pytest.mark.parametrize(
    "strategy", [Inflexible, WITHHOLDS, {"strategy": "markup", "markup": 1000, "relief_markup": 1000}]
)
def test_no_rule_sheds_what_the_last_resort_would_serve(strategy, rule, physics):
    hour = hour_of(two_bus(generators=[HYDRO, GAS]), rule, "gas", strategy, physics=physics).hours.iloc[0]
    assert (hour.social_cost, hour.shed_mwh) == pytest.approx((2200, 0), rel=1e-3, abs=1e-4)


def test_nor_does_a_zone_that_its_transfer_limit_leaves_short():
    zoned = {
        "buses": {"bus": ["a", "b"], "zone": ["n", "s"]},
        "transfers": [{"from_zone": "n", "to_zone": "s", "limit_mw": 70}],
    }
    run = hour_of(
        two_bus(500, generators=[HYDRO], **zoned), {"mechanism": "redispatch", "pool": "zonal", "price_cap": 100}
    )
    assert (run.hours.shed_mwh[0], run.hours.last_resort_mwh[0]) == pytest.approx((0, 30))
    assert run.hours.consumer_payment[0] == pytest.approx(100 * 100)


def test_load_that_is_worth_less_than_serving_it_stays_shed():
    case = two_bus(generators=[HYDRO, GAS], loads=[{"load": "town", "bus": "b", "p_mw": 100, "voll": 35}])
    assert hour_of(case, "redispatch").hours.shed_mwh[0] == pytest.approx(40)
