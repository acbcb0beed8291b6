from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings

from tests.building import case_of, opening_hour, random_tables, seeds
from tieline.grid.ac_linear import LinearAc
from tieline.papers.lmp import six_bus


def two_islands(seed):
    """A random grid with taps, shifts and shunts, beside a live island and a dark bus."""
    tables, rng = random_tables(seed, rough=False), np.random.default_rng(seed)
    lines, buses = tables["branches"], tables["buses"]
    lines |= {
        "tap": rng.uniform(0.97, 1.03, len(lines["x"])),
        "shift_deg": rng.uniform(-2, 2, len(lines["x"])),
        "b": 0.02,
    }
    buses["shunt_mw"] = rng.uniform(0, 2, len(buses["bus"]))
    more = {
        "buses": [{"bus": name, "zone": "z0"} for name in "pqz"],
        "branches": [{"branch": "pq", "from_bus": "p", "to_bus": "q", "x": 0.1, "r": 0.03}],
        "generators": [{"generator": "far", "bus": "p", "p_max_mw": 90, "cost": 5}],
        "loads": [{"load": "far", "bus": "q", "p_mw": 40, "q_mvar": 10}],
    }
    return opening_hour(case_of(**tables), physics="ac", add=more)


def check_by_differences(hour, mva):
    flow, network = hour.flow.ac, hour.market.network
    model, nudge_mw = LinearAc(flow, mva=mva), 1e-3 * np.eye(len(flow.terminal_mw))
    nudge_mw[np.flatnonzero(~flow.lit)] = 0
    up, down = (
        [flow.grid.solve(flow.terminal_mw + way * row, hour.reactive, flow.voltage) for row in nudge_mw]
        for way in (1, -1)
    )
    pairs = list(zip(up, down, strict=True))
    slopes = np.array([one.end_loading(mva) - other.end_loading(mva) for one, other in pairs]) / 2e-3
    losses = np.array([one.loss_mw.sum() - other.loss_mw.sum() for one, other in pairs]) / 2e-3

    # A loading in MVA has a corner where the active flow turns.
    smooth = np.abs(flow.end_loading(False)) > (0.5 if mva else -1)
    assert model.weigh(np.eye(len(smooth))).T[:, smooth] == pytest.approx(slopes[:, smooth], abs=1e-4)
    change = (model.flows(flow.terminal_mw + nudge_mw) - flow.end_loading(mva)) / 1e-3
    assert change[:, smooth] == pytest.approx(slopes[:, smooth], abs=1e-4)
    assert model.loss_factor == pytest.approx(losses[: network.bus_count], abs=1e-4)
    assert np.bincount(network.island, model.delivery * flow.injection_mw) == pytest.approx(model.loss_offset_mw)
    for row, solved in zip(nudge_mw, up, strict=True):
        assert model.extrapolate(row).voltage == pytest.approx(solved.voltage, abs=1e-8)


@pytest.mark.parametrize("mva", [False, True])
@given(seeds)
@settings(max_examples=4)
def test_sensitivities_match_finite_differences_at_buses_and_bypasses_on_every_island(mva, seed):
    hour = two_islands(seed)
    assert hour.market.network.island_count == 3
    terminal_mw = hour.flow.ac.terminal_mw.copy()
    terminal_mw[hour.market.network.bus_count] = 3.0  # a UPFC takes this off the first line
    ac = hour.flow.ac.grid.solve(terminal_mw, hour.reactive, hour.flow.ac.voltage)
    check_by_differences(replace(hour, flow=replace(hour.flow, ac=ac)), mva)


def test_sensitivities_use_the_bus_types_of_the_solved_flow():
    hour = opening_hour(six_bus(q_max_mvar=[100, 20, 100]), physics="ac", ac={"reactive_limits": True})
    assert hour.flow.ac.voltage_pu[1] < 1.04  # unit 2 has let go of 1.05
    check_by_differences(hour, mva=True)
