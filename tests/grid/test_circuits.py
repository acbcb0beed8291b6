"""A branch of several circuits is as secure as the same circuits in rows of their own."""

import numpy as np
import pandas as pd
import pytest

from tests.building import Run, case_of, random_tables, two_bus
from tieline.common.errors import InputError
from tieline.experiments.check import check
from tieline.grid.dc import DcGrid
from tieline.grid.security import Limits


def double(x=0.1, circuits=2):
    return two_bus(
        branches=[{"branch": "ab", "from_bus": "a", "to_bus": "b", "x": x, "limit_mw": 90, "circuits": circuits}]
    )


@pytest.mark.parametrize("seed", range(4))
def test_the_excess_after_each_outage_is_that_of_separate_rows(seed):
    rng, tables = np.random.default_rng(seed), random_tables(seed, rough=False, resources=False)
    whole = pd.DataFrame(tables["branches"]).fillna(70)
    count = rng.integers(1, 4, len(whole))
    apart = whole.assign(x=whole["x"] * count, limit_mw=whole["limit_mw"] / count).loc[whole.index.repeat(count)]
    parent = apart.index.to_numpy()
    networks = [
        case_of(**tables | {"branches": rows}).network()
        for rows in (whole.assign(circuits=count), apart.assign(branch=range(len(apart))))
    ]
    injected_mw = rng.normal(0, 80, networks[0].bus_count)
    grids = [DcGrid(network) for network in networks]
    ours, theirs = (Limits.of(grid, n_minus_1=True) for grid in grids)
    flow_mw, apart_mw = (grid.flows(np.pad(injected_mw, (0, grid.network.branch_count))) for grid in grids)
    excess_mw = ours.excess_mw(flow_mw)
    expected = theirs.excess_mw(apart_mw).clip(0).reshape(-1, len(apart))[1:]
    assert ours.outages.tolist() == np.unique(parent[theirs.outages]).tolist()
    for lost, row in zip(parent[theirs.outages], expected, strict=True):
        after_mw = excess_mw.reshape(-1, len(whole))[1 + ours.outages.searchsorted(lost)]
        assert after_mw.clip(0) == pytest.approx(np.bincount(parent, row))
    every = np.arange(len(excess_mw))
    assert np.abs(ours.weights(every) @ flow_mw) - ours.bounds_mw(every)[1] == pytest.approx(excess_mw)
    by_end = ours.at_both_ends.excess_mw(np.tile(flow_mw, 2)).reshape(-1, 2, len(whole))
    assert by_end.min(axis=1).ravel() == pytest.approx(excess_mw)


@pytest.mark.parametrize(
    ("rule", "x", "settings"),
    [
        ("lmp", 0, {}),
        ("minimal-path", 0.1, {}),
        ("redispatch", 0.1, {"solver": "pyomo"}),
        ("lmp", 0.1, {"physics": "ac"}),
    ],
)
def test_a_double_circuit_carries_what_one_can(rule, x, settings):
    hour = Run(double(x), rule, hours=1, n_minus_1=True, **settings).hours.iloc[0]
    assert hour["social_cost"] == pytest.approx(45 * 10 + 55 * 30)


def test_an_outage_of_all_circuits_is_noted_and_part_of_one_is_refused():
    outages = {"scheduled": [{"branch": "ab", "from_hour": 0, "hours": 1}]}
    notes = check(
        {"case": double(), "hours": 1, "n_minus_1": True, "outages": outages, "rules": {"r": {"mechanism": "lmp"}}}
    )
    assert [note.cause.split(",")[0] for note in notes if "congest" not in note.cause] == [
        "an outage takes out every circuit of a branch"
    ]
    with pytest.raises(InputError, match="column circuits: it is not a whole number"):
        double(circuits=1.5)
