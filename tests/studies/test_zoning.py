"""`tieline zones`."""

import tomllib
from itertools import pairwise

import networkx as nx
import numpy as np
import pytest

import tieline
from tests.building import case_of, random_case, two_bus
from tests.commands import tieline_here

QUICK = {"ideal": False, "report": False}


def regions_in_a_row(seed, count):
    """Meshed regions with ample lines. Two weak lines join each to the next, which has dearer power."""
    rng = np.random.default_rng(seed)
    names = iter(f'bus "{k}"' for k in rng.permutation(50))
    regions = [[next(names) for _ in range(rng.integers(3, 7))] for _ in range(count)]
    ends = [(own[k], own[k - 1], None) for own in regions for k in range(len(own))]
    ends += [(a, b, 15) for one, other in pairwise(regions) for a, b in zip(one[:2], other, strict=False)]
    place = [(k, bus) for k, own in enumerate(regions) for bus in own]
    case = case_of(
        buses={"bus": [bus for _, bus in place]},
        branches=[
            {"branch": k, "from_bus": a, "to_bus": b, "x": 0.2 if mw else rng.uniform(0.005, 0.01), "limit_mw": mw}
            for k, (a, b, mw) in enumerate(ends)
        ],
        generators=[
            {"generator": bus, "bus": bus, "p_max_mw": 90, "cost": 10 + 25 * k + rng.random()} for k, bus in place
        ],
        loads=[{"load": bus, "bus": bus, "p_mw": rng.uniform(20, 40), "profile": "day"} for _, bus in place],
        profiles={"day": rng.uniform(0.7, 1, 4)},
    )
    return case, {frozenset(own) for own in regions}


@pytest.mark.parametrize(("seed", "count"), [(0, 2), (1, 2), (2, 3), (3, 4)])
def test_it_cuts_at_known_bottlenecks(seed, count, tmp_path):
    case, regions = regions_in_a_row(seed, count)
    table = tieline.propose_zones({"case": case, **QUICK}, count, tmp_path, best=2, workers=1)
    assert set(map(frozenset, table.options[1]["zones"].values())) == regions
    assert table.relief_cost[1] < table.relief_cost[0] / 10


@pytest.mark.parametrize("seed", [1, 2, 5])
def test_zones_are_connected_and_need_no_more_relief_than_one_price(seed, tmp_path):
    case = random_case(seed, rough=False, resources=False)
    table = tieline.propose_zones({"case": case, "rating_scale": 0.6, **QUICK}, 3, tmp_path, workers=1)
    graph = nx.Graph(zip(case.branches.from_bus, case.branches.to_bus, strict=True))
    for options in table.options[1:-1]:
        assert [nx.is_connected(graph.subgraph(buses)) for buses in options["zones"].values()] == [True] * 3
    assert table.relief_cost.between(-1e-3, table.relief_cost[0] + 1e-3).all()


def test_the_command_prints_rules_that_run_and_draws_the_map(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    case, regions = regions_in_a_row(0, 2)
    tieline.write_case(case, "grid")
    (tmp_path / "e.toml").write_text('case = "grid"\nbaseline = "mine"\n[rules.mine]\nmechanism = "lmp"\n')
    ran = tieline_here("zones", "e.toml", "--count", "2", "--workers", "1")
    rules = tomllib.loads(ran.out[ran.out.index("[rules.") : ran.out.index("Map:")])["rules"]
    assert set(map(frozenset, rules["split-1"]["zones"].values())) == regions
    assert tieline.run({"case": "grid", "rules": rules, **QUICK}, "again", workers=1).rules == list(rules)
    assert (tmp_path / "results/e-2-zones/figures/zone_maps.png").is_file()


@pytest.mark.parametrize(
    ("limit_mw", "count", "message"), [(500, 2, "suggest no zones"), (60, 3, "from 2 to the 2 buses")]
)
def test_it_says_why_it_cannot(limit_mw, count, message, tmp_path):
    with pytest.raises(tieline.InputError, match=message):
        tieline.propose_zones({"case": two_bus(limit_mw), **QUICK}, count, tmp_path, workers=1)


def test_it_cuts_at_a_full_link_between_islands(tmp_path):
    case = case_of(
        buses={"bus": list("abcd")},
        branches={"branch": ["ab", "cd"], "from_bus": ["a", "c"], "to_bus": ["b", "d"], "x": 0.1},
        links=[{"link": "cable", "from_bus": "b", "to_bus": "c", "limit_mw": 50}],
        generators={"generator": ["cheap", "dear"], "bus": ["a", "d"], "p_max_mw": 400, "cost": [10, 50]},
        loads={"load": ["west", "east"], "bus": ["b", "c"], "p_mw": [50, 200]},
    )
    table = tieline.propose_zones({"case": case, "hours": 1, **QUICK}, 2, tmp_path, workers=1)
    assert list(table.options[1]["zones"].values()) == [["a", "b"], ["c", "d"]]
