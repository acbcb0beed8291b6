from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings

from tests.building import opening_hour, random_case, seeds, two_bus
from tieline.grid import ac_batch
from tieline.grid.ac_batch import BatchAc


@pytest.mark.parametrize("dense_buses", [0, 150])
@pytest.mark.parametrize("mva", [False, True])
@given(seeds)
@settings(max_examples=5)
def test_each_member_matches_a_full_newton_solve(mva, dense_buses, seed):
    hour = opening_hour(random_case(seed, rough=False), physics="ac")
    near = hour.flow.ac
    unlimited = np.full(len(near.voltage), np.inf)
    reactive = replace(hour.reactive, q_min_mvar=-unlimited, q_max_mvar=unlimited)
    terminal_mw = near.terminal_mw + np.random.default_rng(seed).uniform(-10, 10, (4, len(near.terminal_mw)))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(ac_batch, "_DENSE_BUSES", dense_buses)
        flows = BatchAc(near, mva=mva).solve(terminal_mw)

    assert flows.solved.all()
    for member, mw in enumerate(terminal_mw):
        one = near.grid.solve(mw, reactive, near.voltage)
        assert flows.voltage_pu[member] == pytest.approx(one.voltage_pu, abs=1e-7)
        assert flows.loading[member] == pytest.approx(one.end_loading(mva), abs=1e-5)
        assert flows.loss_mw[member] == pytest.approx(one.loss_mw, abs=1e-5)


def test_a_member_with_no_solution_is_marked_and_spoils_no_other():
    near = opening_hour(two_bus(), physics="ac").flow.ac
    flows = BatchAc(near, mva=False).solve(np.array([[50.0, -50, 0], [5000, -5000, 0]]))  # the line peaks at 1000 MW
    assert list(flows.solved) == [True, False]
    assert flows.loading[0] == pytest.approx([50, 50], abs=1e-5)
    assert np.isfinite(flows.loading).all()
