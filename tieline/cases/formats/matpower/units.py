"""`mpc.gen` and `mpc.gencost`, as generators, cost curves and demand bids."""

import numpy as np
import pandas as pd

from tieline.cases.formats.costs import Cost, bends_down, piecewise, polynomial
from tieline.cases.formats.foreign import NO_COSTS
from tieline.cases.formats.matpower.matrices import Matrix
from tieline.cases.schema import UNLIMITED_MW
from tieline.common.arrays import Bools, Floats
from tieline.common.errors import InputError, Problem


def unit_tables(
    bus: Matrix, gen: Matrix, gencost: Matrix, is_load: Bools, notes: list[Problem]
) -> dict[str, pd.DataFrame]:
    """`stand_ins` holds more generators, which only power flows see."""
    buses = gen.labels("GEN_BUS")
    on = (gen["GEN_STATUS"] > 0) & ~np.isin(gen["GEN_BUS"], bus["BUS_I"][bus["BUS_TYPE"] == 4])
    names = [f"G{row + 1}" for row in range(len(gen))]
    costs = _costs(gen, gencost, is_load, on, notes)
    p_min, p_max = (np.where(np.isinf(p), np.sign(p) * UNLIMITED_MW, p) for p in (gen["PMIN"], gen["PMAX"]))
    unlimited = np.isinf(gen["PMIN"]) | np.isinf(gen["PMAX"])
    notes += gen.note(unlimited, f"an infinite PMIN or PMAX was read as {UNLIMITED_MW:,.0f} MW")
    status = gen["GEN_STATUS"] > 0
    generators = gen.table(
        generator=names,
        bus=buses,
        p_max_mw=p_max,
        p_min_mw=p_min,
        p_mw=gen["PG"],
        q_mvar=gen["QG"],
        q_min_mvar=gen["QMIN"],
        q_max_mvar=gen["QMAX"],
        v_setpoint_pu=_set_points(gen, buses, on, notes),
        start_up_cost=gencost["STARTUP"][: len(gen)] if len(gencost) else 0.0,
        in_service=status,
        **pd.DataFrame([cost.columns() for cost in costs]).to_dict("list"),  # type: ignore[arg-type]
    )
    curves = [(row, point) for row in np.flatnonzero(~is_load) for point in costs[row].curve(names[row])]

    # A dispatchable load keeps the power factor that its limits give it.
    q_mvar = -np.where(gen["QMAX"] == 0, gen["QMIN"], np.where(gen["QMIN"] == 0, gen["QMAX"], 0.0))
    q_mvar[np.isinf(q_mvar)] = 0
    bids = []
    for row in np.flatnonzero(is_load):
        shared = {"bus": buses[row], "owner": names[row], "in_service": status[row]}
        for bid in costs[row].bids(names[row], -p_min[row]):
            share = bid["p_mw"] / -p_min[row] if p_min[row] else 1.0
            bids.append((row, bid | shared | {"q_mvar": q_mvar[row] * share}))
    constant = np.array([load and abs(cost.at(0)) > 1e-9 for load, cost in zip(is_load, costs, strict=True)], np.bool_)
    notes += gen.note(constant & on, "the cost of a dispatchable load at 0 MW is left out of total cost")

    # A power flow serves a demand bid in full and gives it no voltage control, so a unit of 0 MW makes up the rest.
    stand_ins = generators.assign(
        generator=[f"{name}.flow" for name in names], owner=names, p_mw=gen["PG"] - p_min, q_mvar=gen["QG"] + q_mvar,
        q_min_mvar=gen["QMIN"] + q_mvar, q_max_mvar=gen["QMAX"] + q_mvar, p_min_mw=0.0, p_max_mw=0.0,
        start_up_cost=0.0, **Cost().columns(),
    )  # fmt: skip
    holds = np.isin(gen["GEN_BUS"], np.setdiff1d(bus["BUS_I"][bus["BUS_TYPE"] != 1], gen["GEN_BUS"][on & ~is_load]))
    needed = is_load & on & (holds | (stand_ins[["p_mw", "q_mvar"]] != 0).any(axis=1).to_numpy())
    notes += gen.note(needed, "a dispatchable load is a demand bid, and a generator of 0 MW keeps its PG, QG and VG")
    return {
        "generators": generators[~is_load],
        "cost_curves": gencost.records(curves),
        "demand_bids": gen.records(bids),
        "stand_ins": stand_ins[needed],
    }


def _set_points(gen: Matrix, buses: list[str], on: Bools, notes: list[Problem]) -> Floats:
    """`runpf` assigns each running unit's VG to its bus in row order, so the last one holds."""
    held = {bus: v_pu for bus, v_pu, running in zip(buses, gen["VG"], on, strict=True) if running}
    v_pu = np.where(on, [held.get(bus, 0.0) for bus in buses], gen["VG"])
    notes += gen.note(v_pu != gen["VG"], "VG differs from that of the last unit at the bus, which is used")
    return v_pu


def _costs(gen: Matrix, gencost: Matrix, is_load: Bools, on: Bools, notes: list[Problem]) -> list[Cost]:
    count = len(gen)
    if not len(gencost):
        notes.append(Problem(NO_COSTS, gen.file, fix="Add mpc.gencost."))
        return [Cost()] * count
    if len(gencost) not in (count, 2 * count):
        cause = f"mpc.gencost has {len(gencost)} rows and mpc.gen has {count}"
        raise InputError(gencost.problem(0, cause, "Give one row of costs for each generator."))
    real = np.arange(len(gencost)) < count
    notes += gencost.note(~real, "costs of reactive power are left out")
    notes += gencost.note(real & (gencost["SHUTDOWN"] != 0), "shut-down costs are left out")
    model, ncost = gencost["MODEL"], gencost["NCOST"]
    gencost.refuse(real & (model != 1) & (model != 2), "MODEL is neither 1 (piecewise linear) nor 2 (polynomial)")
    gencost.refuse(real & ((ncost < 0) | (ncost % 1 != 0)), "NCOST is not a count")
    entries = gencost.values[:, 4:]
    used = np.where(model == 1, 2, 1) * ncost
    gencost.refuse(real & (used > entries.shape[1]), "the row has fewer entries than NCOST says")
    unusable = ~(np.abs(entries) < 1e100) & (np.arange(entries.shape[1]) < used[:, None])
    gencost.refuse(real & unusable.any(axis=1), "a cost is not a finite number")

    costs, problems, dropped = [], [], np.zeros(count, dtype=np.bool_)
    for row in range(count):
        numbers = entries[row, : int(used[row])]
        cost = piecewise(numbers.reshape(-1, 2)) if model[row] == 1 else polynomial(numbers.tolist())
        if isinstance(cost, Cost) and (is_load[row] or not on[row]) and bends_down(cost):
            cost = "is not convex"
        if isinstance(cost, str) and on[row]:
            fix = "Give a convex cost, quadratic or piecewise linear."
            problems.append(gencost.problem(row, f"the cost of generator 'G{row + 1}' {cost}", fix))
        dropped[row] = isinstance(cost, str)
        costs.append(Cost() if isinstance(cost, str) else cost)
    if problems:
        raise InputError(*problems)
    cause = "a unit out of service has a cost that cannot be used, and costs 0 instead"
    notes += gencost.note(dropped, cause, "Give it a cost before putting it in service.")
    return costs
