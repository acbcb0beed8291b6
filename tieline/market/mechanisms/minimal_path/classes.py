"""The graph side of the minimal-path technique: which buses feed a line, and the paths themselves."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from tieline.common.arrays import Bools, Floats, Ints
from tieline.grid.network import Network

IDLE_MW = 1e-6  # a smaller flow has no direction
# A search can wander among buses without load for ever, so its length is capped too.
_HOPS_PER_PATH = 100

Path = tuple[tuple[int, ...], tuple[int, ...]]  # its buses, and the branches between them


def upstream(network: Network, flow_mw: Floats, gate: int) -> Bools:
    """The buses from which power reaches a sending end of this flowgate, following the flow at every hop.

    An interface's sending ends are those of its branches whose flow adds to its own.
    """
    flows, neighbours = flow_mw.tolist(), _neighbours(network)
    lines, weights = network.branches_of(gate)
    lines = lines[weights * flow_mw[lines] * flows[gate] > 0]
    pending = np.where(flow_mw[lines] > 0, network.from_bus[lines], network.to_bus[lines]).tolist()
    reached = np.zeros(network.bus_count, dtype=np.bool_)
    reached[pending] = True
    for bus in pending:
        for other, line, inward in neighbours[bus]:
            if inward * flows[line] >= IDLE_MW and not reached[other]:
                reached[other] = True
                pending.append(other)
    return reached


def minimal_paths(network: Network, sources: Ints, is_load: Bools, most: int) -> tuple[list[Path], bool]:
    """Up to `most` loop-free paths from these buses to a bus with load, and whether that is all of them."""
    paths: list[Path] = []
    for hops, (buses, branches) in enumerate(_loop_free(network, sources)):
        if hops > _HOPS_PER_PATH * most or (is_load[buses[-1]] and len(paths) == most):
            return paths, False
        if is_load[buses[-1]]:
            paths.append((buses, branches))
    return paths, True


def _loop_free(network: Network, sources: Ints) -> Iterator[Path]:
    neighbours = _neighbours(network)
    pending: list[Path] = [((bus,), ()) for bus in reversed(sources.tolist())]
    while pending:
        buses, branches = pending.pop()
        if branches:
            yield buses, branches
        onward = reversed(neighbours[buses[-1]])
        pending += [((*buses, other), (*branches, line)) for other, line, _ in onward if other not in buses]


@lru_cache(maxsize=8)
def _neighbours(network: Network) -> list[list[tuple[int, int, int]]]:
    """By bus: the far bus, the branch, and the sign of a flow that comes in by it. Parallel lines stay apart."""
    neighbours: list[list[tuple[int, int, int]]] = [[] for _ in range(network.bus_count)]
    for line in np.flatnonzero(network.in_service).tolist():
        start, end = int(network.from_bus[line]), int(network.to_bus[line])
        neighbours[start].append((end, line, -1))
        neighbours[end].append((start, line, 1))
    return neighbours
