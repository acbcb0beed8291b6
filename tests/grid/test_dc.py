import numpy as np
import pytest
from hypothesis import given

import tieline
from tests.building import case_of, random_case, seeds
from tieline.grid import dc
from tieline.grid.dc import DcGrid


def ring(*branches, buses=("1", "2", "3")):
    """90 MW go from bus 1 to bus 3."""
    return case_of(
        buses={"bus": buses},
        branches=[
            {"branch": f"b{k}", "from_bus": ends[0], "to_bus": ends[1], **more}
            for k, (ends, more) in enumerate(branches)
        ],
        generators=[{"generator": "g", "bus": buses[0], "p_max_mw": 100, "cost": 1}],
        loads=[{"load": "d", "bus": buses[2], "p_mw": 90}],
    )


def flows(*branches, **more):
    return list(tieline.flow(ring(*branches, **more)).flows_mw.values())


LONG_WAY = (("12", {"x": 0.1}), ("23", {"x": 0.1}))


def test_flow_divides_inversely_to_reactance():
    assert flows(*LONG_WAY, ("13", {"x": 0.1})) == pytest.approx([30, 30, 60])


def test_pitfall_6_susceptance_is_one_over_x_times_tap_whatever_the_resistance():
    assert flows(*LONG_WAY, ("13", {"x": 0.1, "tap": 2, "r": 0.5})) == pytest.approx([45, 45, 45])


def test_pitfall_3_a_phase_shift_drives_a_loop_flow():
    loop_mw = 100 * np.radians(3) / 0.3
    assert flows(*LONG_WAY, ("13", {"x": 0.1, "shift_deg": 3})) == pytest.approx(
        [30 + loop_mw, 30 + loop_mw, 60 - loop_mw]
    )


def test_pitfall_3_clearing_sees_the_same_shift():
    case = ring(*LONG_WAY, ("13", {"x": 0.1, "shift_deg": 3, "limit_mw": 50}))
    assert not tieline.clear(case)["congested"]
    case = ring(*LONG_WAY, ("13", {"x": 0.1, "shift_deg": -3, "limit_mw": 70}))
    assert tieline.clear(case)["shed_mwh"] == pytest.approx((60 + 100 * np.radians(3) / 0.3 - 70) * 3 / 2)


def test_pitfall_5_zero_reactance_is_a_rigid_tie():
    assert flows(("12", {"x": 0}), ("23", {"x": 0.1}), ("13", {"x": 0.1})) == pytest.approx([45, 45, 45])
    assert flows(("12", {"x": 0}), ("12", {"x": 0}), ("23", {"x": 0})) == pytest.approx([45, 45, 90])


def test_pitfall_5_negative_reactance_keeps_its_sign():
    assert flows(*LONG_WAY, ("13", {"x": -0.05})) == pytest.approx([-30, -30, 120])


def test_reactances_that_cancel_are_refused():
    with pytest.raises(tieline.InputError, match="cancel"):
        flows(*LONG_WAY, ("13", {"x": -0.2}))


def test_pitfall_8_parallel_lines_each_carry_their_share():
    assert flows(("13", {"x": 0.1}), ("31", {"x": 0.2})) == pytest.approx([60, -30])


def test_pitfall_7_a_line_out_of_service_carries_nothing():
    assert flows(*LONG_WAY, ("13", {"x": 0.1, "in_service": False})) == pytest.approx([90, 90, 0])


def test_pitfall_2_bus_ids_are_only_labels():
    ids = ("9001", "7", "north")
    lines = [((ids[a], ids[b]), {"x": 0.1}) for a, b in ((0, 1), (1, 2), (0, 2))]
    assert flows(*lines, buses=ids) == pytest.approx([30, 30, 60])


@pytest.mark.parametrize("dense_entries", [0, 10**6])
@given(seed=seeds)
def test_flows_obey_both_of_kirchhoffs_laws_and_match_their_sensitivities(seed, dense_entries):
    network, rng = random_case(seed).network(), np.random.default_rng(seed)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(dc, "_DENSE_ENTRIES", dense_entries)
        grid = DcGrid(network)
    terminal_mw = np.concatenate([rng.normal(0, 50, network.bus_count), np.zeros(network.branch_count)])
    terminal_mw[network.reference] -= np.bincount(network.island, terminal_mw[: network.bus_count])

    flow_mw, angle = grid.flows(terminal_mw), grid.angles_rad(terminal_mw)

    assert network.incidence.T @ flow_mw[: network.branch_count] == pytest.approx(
        terminal_mw[: network.bus_count], abs=1e-6
    )
    across = (network.incidence @ angle - network.shift_rad) * network.in_service
    assert flow_mw[: network.branch_count] * network.x_pu * network.tap / 100 == pytest.approx(across, abs=1e-9)
    change_mw, weights = rng.normal(size=len(terminal_mw)), rng.normal(size=network.gate_count)
    assert grid.weigh(weights) @ change_mw == pytest.approx(
        weights @ (grid.flows(terminal_mw + change_mw) - flow_mw), abs=1e-6
    )
