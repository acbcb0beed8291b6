"""The shift factors that a plug-in gets, against the power flow of a changed schedule."""

import numpy as np
import pytest

import tieline
from tests.building import Run, case_of, random_tables


@pytest.mark.parametrize("seed", range(8))
def test_they_give_the_change_in_flow_for_any_step(seed):
    pairs = []

    class Probe(tieline.Mechanism):
        every_hour = True

        def clear(self, hour):
            lines = list(range(len(hour.flow.mw)))[::-1]
            changed = [hour.flow_of(hour.schedule_mw + mw).mw - hour.flow.mw for mw in np.eye(len(hour.schedule_mw))]
            pairs.append((hour.shift_factors(lines), np.array(changed).T[lines]))
            return tieline.Outcome(hour.schedule_mw)

    Run(case_of(**random_tables(seed)), {"mechanism": Probe}, ideal=False, hours=1)
    assert pairs[0][0] == pytest.approx(pairs[0][1], abs=1e-6)
