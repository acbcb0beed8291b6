"""A case as PYPOWER takes it, for independent AC answers."""

import numpy as np
from pypower.api import ppoption

QUIET = ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=1e-11)


def pypower_case(case):
    """One island, with at most one generator a bus. Generator voltages are pinned and the others are free."""
    network, units, lines = case.network(), case.generators, case.branches
    at = case.bus_index(units.bus)
    bus = np.zeros((network.bus_count, 13))
    bus[:, [1, 6, 7, 9, 10, 11, 12]] = 1, 1, 1, 230, 1, 2, 0.1
    bus[:, 0], bus[:, 4], bus[:, 5] = np.arange(len(bus)) + 1, network.shunt_mw, network.shunt_mvar
    bus[at, 1], bus[network.reference, 1] = 2, 3
    for column in (7, 11, 12):
        bus[at, column] = units.v_setpoint_pu
    np.add.at(bus[:, 2:4], case.bus_index(case.loads.bus), case.loads[["p_mw", "q_mvar"]].to_numpy())

    gen = np.zeros((len(units), 21))
    gen[:, 0], gen[:, 1], gen[:, 6], gen[:, 7] = at + 1, units.p_mw.fillna(0), 100, 1
    gen[:, [3, 4, 5, 8, 9]] = units[["q_max_mvar", "q_min_mvar", "v_setpoint_pu", "p_max_mw", "p_min_mw"]]
    branch = np.zeros((len(lines), 13))
    branch[:, 0], branch[:, 1], branch[:, 10:] = network.from_bus + 1, network.to_bus + 1, (1, -360, 360)
    branch[:, [2, 3, 4, 5, 8, 9]] = lines[["r", "x", "b", "limit_mw", "tap", "shift_deg"]].clip(upper=9999)
    cost = np.column_stack([np.tile([2, 0, 0, 3], (len(units), 1)), units[["cost_quadratic", "cost", "no_load_cost"]]])
    return {"version": "2", "baseMVA": 100.0, "bus": bus, "gen": gen, "branch": branch, "gencost": cost}
