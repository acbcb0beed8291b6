import numpy as np
import pytest

from tests.building import Run, point_of, two_bus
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
