from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pypower.api import runpf

import tieline
from tests.building import opening_hour, two_bus
from tests.pypower_case import QUIET, pypower_case
from tests.support import SHARED, matpower_file, needs_shared
from tieline.papers.lmp import six_bus

RESULTS = SHARED / "reference" / "matpower-results.csv"
SOLVED = list(pd.read_csv(RESULTS).dropna(subset="ac_loss_mw").itertuples()) if RESULTS.exists() else []


@needs_shared
@pytest.mark.parametrize("row", SOLVED, ids=lambda row: row.case)
def test_flows_match_matpower(row):
    flow = tieline.flow(matpower_file(row.case), ac=True)
    assert flow.loss_mw == pytest.approx(row.ac_loss_mw, rel=1e-4)
    assert min(filter(None, flow.voltages_pu.values())) == pytest.approx(row.ac_min_vm, rel=1e-4)


@pytest.mark.parametrize(("name", "share"), [("case14", 0.5), ("case118", 0.8), ("case300", 0.9)])
def test_reactive_limits_match_pypower(name, share):
    """PYPOWER solves the flow in which the units that we hold at a limit are fixed there."""
    case = tieline.read_case(matpower_file(name))
    case = replace(case, generators=case.generators.assign(q_max_mvar=share * case.generators.q_max_mvar))
    flow, ppc = tieline.flow(case, ac=True, reactive_limits=True), pypower_case(case)
    voltage_pu, gen = np.array(list(flow.voltages_pu.values())), ppc["gen"]
    at = gen[:, 0].astype(int) - 1
    # A unit whose voltage has fallen must be at its top limit, and the reverse.
    low, high = voltage_pu[at] < gen[:, 5] - 1e-9, voltage_pu[at] > gen[:, 5] + 1e-9
    assert low.any()
    gen[low, 2], gen[high, 2] = gen[low, 3], gen[high, 4]
    ppc["bus"][at[low | high], 1] = 1

    solved, converged = runpf(ppc, QUIET)

    assert converged
    assert voltage_pu == pytest.approx(solved["bus"][:, 7], abs=1e-7)
    assert list(flow.flows_mw.values()) == pytest.approx(solved["branch"][:, 13], abs=1e-4)
    within = solved["gen"][ppc["bus"][at, 1] == 2]
    assert ((within[:, 2] <= within[:, 3] + 1e-5) & (within[:, 2] >= within[:, 4] - 1e-5)).all()


def test_a_flow_with_no_solution_says_so():
    # A line of 0.1 pu between two buses held at 1 pu carries at most 1,000 MW.
    units = {"generator": ["g", "h"], "bus": ["a", "b"], "p_max_mw": 2000, "cost": 1, "p_mw": [1100, 0]}
    with pytest.raises(tieline.PowerFlowError, match="did not converge"):
        tieline.flow(two_bus(load_mw=1100, generators=units), ac=True)


def test_a_reference_bus_whose_unit_is_out_gives_no_reactive_power():
    outages = {"scheduled": [{"generator": 1, "from_hour": 0, "hours": 1}]}
    one, other = (opening_hour(six_bus(reference=bus), physics="ac", outages=outages).flow.ac for bus in (1, 2))
    assert one.grid.power_pu(one.voltage)[0] == pytest.approx(0, abs=1e-6)
    assert one.voltage_pu == pytest.approx(other.voltage_pu, abs=1e-6)


def sending_mvar(sent_pu, held_pu):
    """What a bus injects into a line of 0.1 pu that carries no active power."""
    return 100 * sent_pu * (sent_pu - held_pu) / 0.1


@pytest.mark.parametrize("q_mvar", [-90, 0, 110])
@pytest.mark.parametrize("setpoint_pu", [0.2, 1.0, 1.3])
def test_a_unit_with_equal_reactive_limits_gives_just_that(q_mvar, setpoint_pu):
    units = {"generator": ["g", "h"], "bus": ["a", "b"], "p_max_mw": 1, "cost": 1, "p_mw": 0}
    units |= {"q_min_mvar": [None, q_mvar], "q_max_mvar": [None, q_mvar], "v_setpoint_pu": [1, setpoint_pu]}
    voltage_pu = tieline.flow(two_bus(load_mw=0, generators=units), ac=True, reactive_limits=True).voltages_pu["b"]
    assert sending_mvar(voltage_pu, 1) == pytest.approx(q_mvar, abs=1e-6)
    assert voltage_pu > 0.5  # the other root is a collapsed voltage


@pytest.mark.parametrize(("bus_type", "q_mvar"), [("pv", 10), ("reference", 110)])
def test_a_second_reference_bus_has_no_reactive_limit(bus_type, q_mvar):
    units = {"generator": ["g", "h"], "bus": ["a", "b"], "p_max_mw": 1, "cost": 1, "p_mw": 0}
    units |= {"q_max_mvar": 10, "v_setpoint_pu": [1, 1.1]}
    case = two_bus(load_mw=0, generators=units, buses={"bus": ["a", "b"], "bus_type": ["reference", bus_type]})
    voltage_pu = tieline.flow(case, ac=True, reactive_limits=True).voltages_pu["b"]
    assert sending_mvar(voltage_pu, 1) == pytest.approx(q_mvar)
