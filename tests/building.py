"""Small cases and short runs for tests."""

import numpy as np
import pandas as pd
from hypothesis import strategies as st

from tieline import build_case
from tieline.equilibrium.regret_matching import RegretMatchingModel
from tieline.equilibrium.replay import Replay
from tieline.experiments.reading.study import read_study
from tieline.results.fill_tables import result_tables
from tieline.world.benchmarks import benchmarks

seeds = st.integers(0, 2**32 - 1)


def case_of(**tables):
    """Each table is a list of dicts, or a dict of columns."""
    return build_case({name: pd.DataFrame(rows) for name, rows in tables.items()})


def two_bus_tables(limit_mw=60, load_mw=100):
    """Power costs 10 at bus a and 30 at bus b, where the load is."""
    return {
        "buses": {"bus": ["a", "b"]},
        "branches": [{"branch": "ab", "from_bus": "a", "to_bus": "b", "x": 0.1, "limit_mw": limit_mw}],
        "generators": [
            {"generator": "cheap", "bus": "a", "p_max_mw": 150, "cost": 10},
            {"generator": "dear", "bus": "b", "p_max_mw": 80, "cost": 30},
        ],
        "loads": [{"load": "town", "bus": "b", "p_mw": load_mw}],
    }


def two_bus(limit_mw=60, load_mw=100, **tables):
    return case_of(**two_bus_tables(limit_mw, load_mw) | tables)


def random_tables(seed, *, rough=True, resources=True):
    """A meshed grid that often congests, with tied costs and six hours of profiles.

    `rough` adds what AC flows and finite differences may not survive: islands, scarcity, must-run units, negative
    loads and costs, phase shifts and rigid ties. `resources` adds DRRs, a UPFC, a link and a contract.
    """
    rng = np.random.default_rng(seed)
    n = int(rng.integers(3, 9))
    ends = [(int(rng.integers(k)), k) for k in range(1, n)]
    ends += [tuple(rng.choice(n, 2, replace=False)) for _ in range(rng.integers(1, n))]
    m, units = len(ends), int(rng.integers(n, 2 * n + 1))

    def sometimes(count, share=0.15):
        return rough & (rng.random(count) < share) & (np.arange(count) > 0)

    x = rng.uniform(0.03, 0.15, m) * ~sometimes(m, 0.05)
    load_mw = rng.uniform(10, 50, n) * np.where(sometimes(n), -0.5, 1)
    p_max_mw = rng.uniform(0.5, 1.5, units)
    p_max_mw *= np.abs(load_mw).sum() * rng.uniform(0.8 if rough else 1.6, 2.5) / p_max_mw.sum()
    tables = {
        "buses": {"bus": range(n), "zone": [f"z{k % 2}" for k in range(n)], "shunt_mw": 2.0 * sometimes(n)},
        "branches": {
            "branch": range(m),
            "from_bus": [end[0] for end in ends],
            "to_bus": [end[1] for end in ends],
            "x": x,
            "r": x / 8,
            "tap": np.where(sometimes(m), 1.05, 1),
            "shift_deg": sometimes(m) * (x > 0) * rng.uniform(-3, 3, m),
            "limit_mw": np.where(rng.random(m) < 0.75, rng.uniform(10, 50, m), np.nan),
            "in_service": ~sometimes(m),
        },
        "generators": {
            "generator": [f"g{k}" for k in range(units)],
            "bus": rng.integers(n, size=units),
            "owner": [f"genco{k}" for k in rng.integers(3, size=units)],
            "p_max_mw": p_max_mw,
            "cost": rng.choice([0, 12, 20, 20, 35, 50, 80], units) - 15.0 * sometimes(units),
            "cost_quadratic": rng.choice([0, 0.05], units),
            "p_min_mw": p_max_mw * 0.4,
            "must_run": sometimes(units),
        },
        "loads": {
            "load": [f"d{k}" for k in range(n)],
            "bus": range(n),
            "owner": [f"disco{k % 2}" for k in range(n)],
            "p_mw": load_mw,
            "q_mvar": load_mw / 5,
            "voll": rng.choice([1000, 3000], n),
            "profile": "day",
        },
        "demand_bids": [{"demand_bid": "flex", "bus": n - 1, "owner": "disco0", "p_mw": 8, "value": 45}],
        "transfers": [{"from_zone": f"z{k}", "to_zone": f"z{1 - k}", "limit_mw": 20 + 10 * k} for k in (0, 1)],
        "profiles": {"day": rng.uniform(0.4, 1.1, 6)},
    }
    if resources:
        tables["drrs"] = {
            "drr": ["r0", "r1"],
            "bus": [0, n - 1],
            "p_mw": rng.uniform(2, 15, 2),
            "cost": [25, 40],
            "capacity_price": 1,
            "shortfall_penalty": 3,
        }
        tables["upfcs"] = [{"upfc": "u", "branch": 0, "p_max_mw": 10}]
        tables["links"] = [{"link": "dc", "from_bus": 0, "to_bus": n - 1, "limit_mw": 5}]
        tables["contracts"] = [{"contract": "c", "seller": "g0", "buyer": "d0", "p_mw": 9, "price": 28}]
    return tables


def with_random_interfaces(tables, seed):
    """Two interfaces of up to three branches, with limits that differ by direction and hour, and one hourly rating."""
    rng, count = np.random.default_rng(seed + 1), len(tables["branches"]["x"])
    terms = [
        {"interface": name, "branch": int(branch), "weight": rng.choice([-1, 1, 0.5])}
        for name in ("east", "west")
        for branch in rng.choice(count, rng.integers(1, 4), replace=False)
    ]
    interfaces = [
        {"interface": "east", "limit_mw": rng.uniform(5, 30), "limit_profile": "weather"},
        {"interface": "west", "limit_mw": rng.uniform(5, 30), "reverse_limit_mw": rng.choice([0, 8, 20])},
    ]
    rated = np.isfinite(tables["branches"]["limit_mw"])
    branches = tables["branches"] | {"limit_profile": np.where(rated & (rated.cumsum() == 1), "weather", "")}
    profiles = tables["profiles"] | {"weather": rng.uniform(0.5, 1.3, 6)}
    return tables | {"interfaces": interfaces, "interface_branches": terms, "branches": branches, "profiles": profiles}


def random_case(seed, **kinds):
    """Every third has interfaces."""
    tables = random_tables(seed, **kinds)
    return case_of(**with_random_interfaces(tables, seed) if seed % 3 == 0 else tables)


def point_of(case, rule, **settings):
    """`rule` is a mechanism's name, or a rule's table from an experiment file."""
    rule = rule if isinstance(rule, dict) else {"mechanism": rule}
    return read_study({"case": case, "rules": {"rule": rule}, **settings}).points[0]


def model_of(case, rule, **settings):
    point = point_of(case, rule, **settings)
    return RegretMatchingModel(point.system(), point.rules["rule"], 0, point.hours)


def opening_hour(case, rule=(), **settings):
    """The first `Hour`, as a mechanism would get it."""
    model = model_of(case, rule, **settings)
    return model.iso._clearing.schedule(model._bidding.collect())


def replay_of(model):
    """Of the hour just run, under a rule whose mechanisms keep no state."""
    return Replay(model, [], lambda pool: pool.afresh())


class Run:
    """A short run in memory. `hours` is a DataFrame; each detail table is a dict of arrays, hours by rows."""

    def __init__(self, case, rule, **settings):
        point = point_of(case, rule, **settings)
        self.system = point.system()
        self.model = RegretMatchingModel(self.system, point.rules["rule"], 0, point.hours)
        self.records = []
        while self.model.running:
            self.model.step()
            self.records.append(self.model._record)
        ideal = (
            benchmarks(point.system(dc=True), 0, point.hours, point.hours, 0, None)[0] if point.experiment.ideal else {}
        )
        tables = result_tables(
            self.model._system,
            self.model.iso._ledger,
            self.records,
            ("prices", "flows", "interfaces", "limits", "accounts", "dispatch"),
            ideal,
        )
        self.hours = pd.DataFrame(tables["hours"])
        self.prices, self.flows = tables["prices"], tables["flows"]
        self.interfaces, self.limits = tables["interfaces"], pd.DataFrame(tables.get("limits"))
        self.accounts, self.dispatch = tables["accounts"], tables["dispatch"]

    def of_agents(self, column):
        return pd.DataFrame(self.accounts[column], columns=[owner.name for owner in self.system.owners])

    def of_assets(self, column):
        return pd.DataFrame(self.dispatch[column], columns=self.system.asset_table.id)
