"""Random cases whose hours are tied together."""

import numpy as np

from tests.building import random_tables


def coupled_tables(seed, **kinds):
    """`random_tables`, with a store and with everything that commitment reads."""
    tables, rng = random_tables(seed, **kinds), np.random.default_rng([seed, 1])
    units = tables["generators"]
    count = len(units["generator"])
    # Only the first four have a choice to make, which keeps the search short.
    slow = np.arange(count) < 4
    units |= {
        "p_min_mw": units["p_min_mw"] * (slow | units["must_run"]),
        "no_load_cost": rng.choice([-20, 0, 40, 150], count) * slow,
        "start_up_cost": rng.choice([0, 50, 400], count) * slow,
        "min_up_hours": rng.choice([0, 1.5, 3, 5], count),
        "min_down_hours": rng.choice([0, 2, 4], count),
        "ramp_mw": units["p_max_mw"] * rng.choice([0.15, 0.5, 2], count),
    }
    store = {"storage": "store", "bus": 1, "p_mw": 12, "energy_mwh": 25, "initial_mwh": 10, "cost": 1}
    return tables | {"storage": [store | {"charge_efficiency": 0.9, "discharge_efficiency": 0.8}]}
