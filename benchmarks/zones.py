"""How near `tieline zones` comes to the best split of rts24 in two: python benchmarks/zones.py

Every cut of up to five lines that leaves two connected zones is run on the same two days as the proposal.
"""

import tempfile
from functools import reduce
from itertools import combinations
from operator import xor

import networkx as nx

import tieline

MOST_LINES = 5
SAMPLES = {"winter peak": 8424, "summer": 4200}


def splits(case):
    """A set of lines is a cut if it meets every loop an even number of times."""
    lines = list(zip(case.branches.from_bus, case.branches.to_bus, strict=True))
    graph = nx.Graph(lines)
    loops = [set(map(frozenset, zip(loop, loop[1:] + loop[:1], strict=True))) for loop in nx.cycle_basis(graph)]
    in_loops = {edge: sum(1 << k for k, loop in enumerate(loops) if set(edge) in loop) for edge in graph.edges}
    for size in range(1, MOST_LINES + 1):
        for cut in combinations(graph.edges, size):
            if not reduce(xor, map(in_loops.get, cut)):
                parts = list(nx.connected_components(nx.restricted_view(graph, [], cut)))
                if len(parts) == 2 and sum((a in parts[0]) != (b in parts[0]) for a, b in lines) <= MOST_LINES:
                    yield {"one": sorted(parts[0]), "other": sorted(parts[1])}


def compared(title, start):
    experiment = {"case": "rts24", "start": start, "hours": 48, "ideal": False, "record": [], "report": False}
    with tempfile.TemporaryDirectory() as proposed, tempfile.TemporaryDirectory() as out:
        table = tieline.propose_zones(experiment, 2, proposed)
        design = {key: value for key, value in table.options[1].items() if key != "zones"}
        rules = {f"cut {k}": design | {"zones": zones} for k, zones in enumerate(splits(tieline.read_case("rts24")))}
        relief = tieline.run(experiment | {"rules": rules}, out).hours.groupby("rule").relief_cost.mean()
    one_price, ours = table.relief_cost[:2]
    print(
        f"{title}: one price needs {one_price:,.1f} of relief per hour, and the proposal {ours:,.1f}. The best of",
        f"{len(relief)} cuts needs {relief.min():,.1f}, and {(relief < ours - 0.01).sum()} of them beat the proposal.",
    )


if __name__ == "__main__":
    for sample in SAMPLES.items():
        compared(*sample)
