"""The two-stage program of real time, written with bus angles and apart from the engine."""

import itertools

import numpy as np
import pyomo.environ as pyo

from tieline.common.chain import Chain

VOLL, SPILL, OVERLOAD = 1000.0, 1000.0, 10_000.0


def random_system(seed):
    """The tables of one hour on a small meshed grid, and each DRR's law as (fraction, probability) pairs."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(3, 6))
    ends = [(k, (k + 1) % n) for k in range(n)] + [(0, 2)] * int(n > 3)
    count = 2 * n
    load_mw, p_max_mw = rng.uniform(20, 60, n), rng.uniform(30, 70, count)
    cost = rng.uniform(30, 150, count)
    p_max_mw[0], cost[0] = load_mw.sum(), 5
    laws = [list(zip(np.sort(rng.uniform(0, 1, 3)), rng.dirichlet([2, 2, 2]), strict=True)) for _ in range(2)]
    tables = {
        "buses": {"bus": range(n)},
        "branches": {
            "branch": range(len(ends)),
            "from_bus": [end[0] for end in ends],
            "to_bus": [end[1] for end in ends],
            "x": rng.uniform(0.05, 0.2, len(ends)),
            "limit_mw": rng.uniform(15, 50, len(ends)),
        },
        "generators": {
            "generator": [f"g{k}" for k in range(count)],
            "bus": np.arange(count) % n,
            "p_max_mw": p_max_mw,
            "cost": cost,
            "balancing_mw": rng.choice([0, 0, 1, 4, np.nan], count),
            "balancing_cost": rng.choice([0, 0, 5, 30], count),
        },
        "loads": {"load": [f"d{k}" for k in range(n)], "bus": range(n), "p_mw": load_mw, "voll": VOLL},
        "drrs": {
            "drr": ["r0", "r1"],
            "bus": [1, n - 1],
            "p_mw": rng.uniform(5, 20, 2),
            "cost": rng.uniform(6, 40, 2),
            "capacity_price": rng.choice([0, 3], 2),
            "model": ["m0", "m1"],
        },
    }
    return tables, laws


def chains_of(laws):
    return {f"m{k}": Chain(np.array(law)[:, 0], np.tile(np.array(law)[:, 1], (3, 1))) for k, law in enumerate(laws)}


def outcomes(laws):
    """Every joint delivery, with its probability."""
    return [([one[0] for one in joint], np.prod([one[1] for one in joint])) for joint in itertools.product(*laws)]


def least_risk(tables, scenarios, cvar_weight=0.0, cvar_level=0.9):
    """The least capacity payments plus the risk of the social cost."""
    units, loads, drrs, lines = (tables[name] for name in ("generators", "loads", "drrs", "branches"))
    m, each = pyo.ConcreteModel(), range(len(scenarios))
    gens, buses, branches = range(len(units["cost"])), loads["bus"], lines["branch"]
    m.call = pyo.Var(range(2), bounds=lambda _, d: (0, drrs["p_mw"][d]))
    m.order, m.threshold = pyo.Var(gens, bounds=lambda _, g: (0, units["p_max_mw"][g])), pyo.Var()
    m.output = pyo.Var(each, gens, bounds=lambda _, s, g: (0, units["p_max_mw"][g]))
    m.late, m.spill = (pyo.Var(each, gens, within=pyo.NonNegativeReals) for _ in range(2))
    m.shed, m.angle = pyo.Var(each, buses, within=pyo.NonNegativeReals), pyo.Var(each, buses)
    m.over, m.tail = pyo.Var(each, branches, within=pyo.NonNegativeReals), pyo.Var(each, within=pyo.NonNegativeReals)
    m.rows, risk = pyo.ConstraintList(), cvar_weight * m.threshold
    for s, (fractions, odds) in enumerate(scenarios):
        net = {bus: m.shed[s, bus] - loads["p_mw"][bus] for bus in buses}
        cost = VOLL * sum(m.shed[s, :]) + SPILL * sum(m.spill[s, :]) + OVERLOAD * sum(m.over[s, :])
        for d, fraction in enumerate(fractions):
            net[drrs["bus"][d]] += fraction * m.call[d]
            cost += drrs["cost"][d] * fraction * m.call[d]
        for bus in buses:
            m.rows.add(net[bus] <= 0)
        for g in gens:
            net[units["bus"][g]] += m.output[s, g] - m.spill[s, g]
            cost += units["cost"][g] * m.output[s, g] + units["balancing_cost"][g] * m.late[s, g]
            m.rows.add(m.spill[s, g] <= m.output[s, g])
            m.rows.add(m.late[s, g] >= m.output[s, g] - m.order[g])
            m.rows.add(m.late[s, g] >= m.order[g] - m.output[s, g])
            if not np.isnan(units["balancing_mw"][g]):
                m.rows.add(m.late[s, g] <= units["balancing_mw"][g])
        for b in branches:
            here, there = lines["from_bus"][b], lines["to_bus"][b]
            flow = (m.angle[s, here] - m.angle[s, there]) / lines["x"][b]
            net[here], net[there] = net[here] - flow, net[there] + flow
            m.rows.add(flow <= lines["limit_mw"][b] + m.over[s, b])
            m.rows.add(-flow <= lines["limit_mw"][b] + m.over[s, b])
        for bus in buses:
            m.rows.add(net[bus] == 0)
        m.rows.add(m.tail[s] >= cost - m.threshold)
        risk += odds * ((1 - cvar_weight) * cost + cvar_weight * m.tail[s] / (1 - cvar_level))
    m.objective = pyo.Objective(expr=risk + sum(drrs["capacity_price"][d] * m.call[d] for d in range(2)))
    pyo.SolverFactory("highs").solve(m)
    return pyo.value(m.objective)
