import numpy as np
import pytest

from tests.building import Run, point_of, two_bus
from tests.cases.tables import refusal
from tieline.experiments.reading.advice import advice
from tieline.experiments.reading.study import read_study
from tieline.world.cost_steps import polynomial


def quadratic_case(capacity_mw, load_mw=120, **tables):
    """Marginal costs meet at 40 MW, which costs 1,200; the rest costs 50 a MWh."""
    units = [
        {"generator": "curved", "bus": "a", "p_max_mw": capacity_mw, "cost": 10, "cost_quadratic": 0.5},
        {"generator": "flat", "bus": "b", "p_max_mw": load_mw, "cost": 50},
    ]
    return two_bus(100, load_mw, generators=units, **tables)


@pytest.mark.parametrize(("capacity_mw", "load_mw"), [(400, 120), (9_999, 120), (9_999, 20_000), (1e12, 120)])
def test_a_capacity_far_above_its_use_costs_what_its_curve_says(capacity_mw, load_mw):
    cost = Run(quadratic_case(capacity_mw, load_mw), "lmp", hours=1).hours["social_cost"].sum()
    assert cost - 50 * (load_mw - 40) == pytest.approx(1_200, rel=0.01)


def test_a_huge_demand_bid_takes_what_its_curve_says():
    bid = {"demand_bid": "flex", "bus": "a", "p_mw": 1e6, "value": 50, "value_quadratic": 1}
    taken_mw = -Run(two_bus(demand_bids=[bid]), "lmp", hours=1).of_assets("output_mw").loc[0, "flex"]
    assert taken_mw == pytest.approx(20, rel=0.1)  # half a step


def test_a_sensible_capacity_keeps_its_equal_steps():
    assert point_of(quadratic_case(200), "lmp").system().asset_table.curve[0].breaks_mw.tolist() == [40, 80, 120, 160]


def test_graded_steps_are_narrow_for_their_output_on_both_sides_of_zero():
    ends_mw = np.array([-1e6, *polynomial(0, 1, 0, -1e6, 1e6, 5, graded=True).breaks_mw, 1e6])
    nearer_mw = np.minimum(np.abs(ends_mw[:-1]), np.abs(ends_mw[1:]))
    assert (np.diff(ends_mw) <= np.maximum(nearer_mw / 5, 0.1) * (1 + 1e-12)).all()


def market(load_mw, *units, **tables):
    """Each unit is its minimum, maximum, cost and quadratic cost."""
    names = ("p_min_mw", "p_max_mw", "cost", "cost_quadratic")
    rows = [{"generator": f"g{k}", "bus": "a", **dict(zip(names, unit, strict=True))} for k, unit in enumerate(units)]
    return two_bus(np.inf, load_mw, generators=rows, **tables)


def told(case, **settings):
    return "\n".join(map(str, advice(read_study({"case": case, "rules": {"r": {"mechanism": "lmp"}}, **settings}))))


def bid_of(p_mw, **more):
    return [{"demand_bid": "flex", "bus": "b", "p_mw": p_mw, "value": 50, "value_quadratic": 0.1, **more}]


@pytest.mark.parametrize("huge_mw", [9_000, 9_999])
@pytest.mark.parametrize("kind", ["slack", "many", "two-way", "own minimum"])
def test_a_capacity_is_judged_by_its_dispatch(kind, huge_mw):
    case, cost = {
        "slack": (market(4_100, (0, huge_mw, 10, 0.1), (0, 4_000, 5, 0)), 22_000),
        "many": (market(4_400, *[(0, huge_mw, 10, 0.1)] * 4, (0, 4_000, 5, 0)), 28_000),
        "two-way": (market(100, (-huge_mw, huge_mw, 10, 0.1), (-huge_mw, huge_mw, 50, 0.1)), 1_500),
        "own minimum": (market(100, (-huge_mw, huge_mw, 30, 0.1), (0, 200, 10, 0)), 0),
    }[kind]
    assert Run(case, "lmp", hours=1).hours["social_cost"].sum() == pytest.approx(cost, abs=40)
    assert "offer_steps" not in told(case)


@pytest.mark.parametrize("huge_mw", [5_000, 9_999])
def test_two_placeholders_trade_with_each_other(huge_mw):
    run = Run(market(0, (0, huge_mw, 10, 0.1), demand_bids=bid_of(huge_mw)), "lmp", hours=1)
    assert run.of_assets("output_mw").loc[0, "g0"] == pytest.approx(100, rel=0.1)


@pytest.mark.parametrize(("load_mw", "dear_mw"), [(90, 250), (105, 150)])
def test_a_dear_unit_that_is_seldom_used_keeps_its_equal_steps(load_mw, dear_mw):
    case = market(load_mw, (0, dear_mw, 80, 0.1), (0, 100, 10, 0))
    assert len(point_of(case, "lmp").system().asset_table.curve[0].price) == 5


def test_steps_that_stay_coarse_are_named():
    case = market(4_100, (0, 6_000, 10, 0.1), (0, 4_000, 5, 0))
    assert "'g0' is offered in steps of 1,200.0 MW and trades about 100.0 MW" in told(case)
    assert "offer_steps" not in told(case, offer_steps=60)


def test_an_unlimited_bid_ends_where_its_value_does():
    case = market(100, (0, 500, 10, 0), demand_bids=bid_of(1e6))
    # 300 MW at 10, and the 50 MW of the bid that are worth between 10 and 0.
    assert Run(case, "lmp", hours=1).hours["social_cost"].sum() == pytest.approx(3_250, rel=0.01)
    assert "'flex' at 250.0 MW" in told(case)


def test_an_unlimited_bid_with_no_value_to_end_at_is_refused():
    case = market(100, (0, 500, 10, 0), demand_bids=bid_of(1e6, value=-5))
    assert "demand bid flex, column p_mw" in refusal(told, case)
