"""The least cost of a whole run, as a mixed-integer program in Pyomo that shares no code with the engine.

It has angles where the engine has shift factors, a second set of angles for each N-1 outage, and minimum times
written pair by pair.
"""

import math

import networkx as nx
import numpy as np
import pyomo.environ as pyo

VOLL, SPILL = 1000.0, 300.0


def random_system(seed, hours):
    """A ring of four buses with a chord, whose units are slow in every way. Returns its tables and its conditions."""
    rng = np.random.default_rng(seed)
    ends = [(0, 1), (1, 2), (2, 3), (3, 0), (0, 2)]
    n_minus_1 = bool(rng.random() < 0.3)
    branches = [
        {"branch": f"l{k}", "from_bus": a, "to_bus": b, "x": rng.uniform(0.05, 0.2)}
        | {"limit_mw": rng.uniform(30, 80) * (1.5 if n_minus_1 else 1)}
        for k, (a, b) in enumerate(ends)
    ]
    generators = [
        {"generator": f"g{k}", "bus": int(rng.integers(4)), "p_max_mw": (top := rng.uniform(50, 110))}
        | {
            "cost": rng.uniform(10, 60),
            "p_min_mw": top * rng.choice([0, 0.2, 0.45]),
            "ramp_mw": top * rng.choice([0.15, 0.4, 2]),
        }
        | {"no_load_cost": rng.choice([0, 100]), "start_up_cost": rng.choice([0, 200, 900])}
        | {"min_up_hours": int(rng.integers(1, 5)), "min_down_hours": int(rng.integers(1, 5))}
        for k in range(4)
    ]
    generators.append({"generator": "peaker", "bus": int(rng.integers(4)), "p_max_mw": 60, "cost": 150})
    generators.append(
        {
            "generator": "wind",
            "bus": int(rng.integers(4)),
            "p_max_mw": 70,
            "cost": rng.choice([0, -10]),
            "profile": "wind",
        }
    )
    storage = [
        {
            "storage": f"s{k}",
            "bus": int(rng.integers(4)),
            "p_mw": rng.uniform(10, 25),
            "energy_mwh": (size := rng.uniform(20, 80)),
        }
        | {"initial_mwh": size * rng.random(), "cost": rng.choice([0, 2])}
        | {"charge_efficiency": rng.choice([0.85, 1]), "discharge_efficiency": rng.choice([0.9, 1])}
        for k in range(rng.integers(1, 3))
    ]
    day = 0.7 + 0.25 * np.sin(np.arange(hours) * np.pi / 6 + rng.uniform(0, 6)) + rng.uniform(-0.15, 0.15, hours)
    tables = {
        "buses": {"bus": range(4)},
        "branches": branches,
        "generators": generators,
        "loads": [
            {"load": f"d{k}", "bus": k, "p_mw": rng.uniform(30, 70), "voll": VOLL, "profile": "day"} for k in range(4)
        ],
        "storage": storage,
        "profiles": {"day": day, "wind": rng.random(hours)},
    }
    outages = [
        {kind: name, "from_hour": int(rng.integers(1, hours)), "hours": int(rng.integers(1, 4))}
        for kind, name in (("generator", f"g{rng.integers(4)}"), ("branch", f"l{rng.integers(5)}"))
        if rng.random() < 0.6
    ]
    return tables, {"n_minus_1": n_minus_1, "outages": {"scheduled": outages}, "spill_penalty": SPILL}


def optimum(tables, conditions, *, commitment=True):
    """The least social cost, and the MWh that it sheds and spills."""
    hours, m = range(len(tables["profiles"]["day"])), pyo.ConcreteModel()
    m.x, m.rows = pyo.VarList(), pyo.ConstraintList()
    costs, shed, spilled, injected = [], [], [], [[0] * 4 for _ in hours]

    def column(lower=0, upper=None, whole=False):
        one = m.x.add()
        one.domain, one.bounds = pyo.Integers if whole else pyo.Reals, (lower, upper)
        return one

    def out(name, t):
        return any(
            name in one.values() and 0 <= t - one["from_hour"] < one["hours"]
            for one in conditions["outages"]["scheduled"]
        )

    for unit in tables["generators"]:
        shape = tables["profiles"].get(unit.get("profile"), np.ones(len(hours)))
        able = [not out(unit["generator"], t) for t in hours]
        p = [column(0, float(unit["p_max_mw"] * shape[t] * able[t])) for t in hours]
        for t in hours:
            injected[t][unit["bus"]] += p[t]
            costs.append(float(unit["cost"]) * p[t])
        if not commitment or "ramp_mw" not in unit:
            continue
        least, top, ramp = (float(unit[name]) for name in ("p_min_mw", "p_max_mw", "ramp_mw"))
        switched, edge = bool(least or unit["no_load_cost"] or unit["start_up_cost"]), max(least, ramp)
        on = [column(int(able[t] and not switched), int(able[t]), whole=True) for t in hours]
        for t in hours:
            spilled.append(column())
            injected[t][unit["bus"]] -= spilled[-1]
            costs.append(float(unit["no_load_cost"]) * on[t])
            for row in (p[t] >= least * on[t], p[t] <= top * on[t], spilled[-1] <= p[t]):
                m.rows.add(row)
            if t == 0:
                continue
            costs.append(float(unit["start_up_cost"]) * (started := column()))
            m.rows.add(started >= on[t] - on[t - 1])
            m.rows.add(p[t] - p[t - 1] <= ramp * on[t - 1] + edge * (1 - on[t - 1]))
            if able[t]:
                m.rows.add(p[t - 1] - p[t] <= ramp * on[t] + edge * (1 - on[t]))
            for later in hours[t + 1 :] if switched else ():
                if later - t < unit["min_up_hours"] and all(able[t : later + 1]):
                    m.rows.add(on[later] >= on[t] - on[t - 1])
                if later - t < unit["min_down_hours"]:
                    m.rows.add(1 - on[later] >= on[t - 1] - on[t])

    for store in tables["storage"]:
        energy, power = float(store["initial_mwh"]), float(store["p_mw"])
        for t in hours:
            taken, given, charging, left = column(), column(), column(0, 1, True), column(0, float(store["energy_mwh"]))
            m.rows.add(taken <= power * charging)
            m.rows.add(given <= power * (1 - charging))
            m.rows.add(
                left
                == energy + float(store["charge_efficiency"]) * taken - given / float(store["discharge_efficiency"])
            )
            energy = left
            injected[t][store["bus"]] += given - taken
            costs.append(float(store["cost"]) * given)

    for t in hours:
        for load in tables["loads"]:
            demand = float(load["p_mw"] * tables["profiles"]["day"][t])
            shed.append(column(0, demand))
            injected[t][load["bus"]] += shed[-1] - demand
        live = [line for line in tables["branches"] if not out(line["branch"], t)]
        grids = [live] + [[line for line in live if line is not lost] for lost in live if conditions["n_minus_1"]]
        for lines in grids:
            graph = nx.Graph([(line["from_bus"], line["to_bus"]) for line in lines])
            if len(graph) < 4 or not nx.is_connected(graph):
                continue  # the loss of a bridge is no N-1 outage
            angle, leaving = [column(None) for _ in range(4)], [0] * 4
            for line in lines:
                flow = column(-float(line["limit_mw"]), float(line["limit_mw"]))
                m.rows.add(float(line["x"]) * flow == angle[line["from_bus"]] - angle[line["to_bus"]])
                leaving[line["from_bus"]] += flow
                leaving[line["to_bus"]] -= flow
            for bus in range(4):
                m.rows.add(leaving[bus] == injected[t][bus])

    m.cost = pyo.Objective(expr=pyo.quicksum(costs) + VOLL * sum(shed) + SPILL * sum(spilled))
    pyo.SolverFactory("highs").solve(m, options={"mip_rel_gap": 1e-6})
    return pyo.value(m.cost), *(math.fsum(map(pyo.value, part)) for part in (shed, spilled))
