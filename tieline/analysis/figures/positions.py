"""Where buses and lines go in a picture of the grid."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import shortest_path

from tieline.analysis.statistics.samples import Sample
from tieline.common.arrays import Bools, Floats, Ints
from tieline.results.folder import ResultFolder

_PIVOTS, _SWEEPS = 60, 60
_DRAWINGS: WeakKeyDictionary[Sample, "Drawing"] = WeakKeyDictionary()


class Drawing(NamedTuple):
    """In the order of the tables `prices`, `flows` and `interfaces`."""

    buses: list[str]
    place: Floats  # by bus: x and y
    branches: list[str]
    ends: Ints  # by branch: its two buses
    live: Bools
    interfaces: dict[str, Ints]  # the branches of each


def drawing_of(results: ResultFolder, sample: Sample) -> Drawing:
    """Unless every bus has coordinates, buses are placed by how many lines lie between them."""
    if sample not in _DRAWINGS:
        buses = results.table("buses", point=sample.point).set_index("bus")
        branches = results.table("branches", point=sample.point).set_index("branch")
        ends = np.column_stack([buses.index.get_indexer(pd.Index(branches[end])) for end in ("from_bus", "to_bus")])
        live, place = branches["in_service"].to_numpy(bool), buses[["longitude", "latitude"]].to_numpy(np.float64)
        if np.isnan(place).any() or not np.ptp(place, axis=0).any():
            place = layout(ends[live], len(buses)) if len(buses) > 1 else np.zeros((1, 2))
        interfaces = {}
        if sample.description["counts"].get("interfaces"):
            for name, terms in results.table("interface_branches", point=sample.point).groupby("interface", sort=False):
                interfaces[str(name)] = branches.index.get_indexer(pd.Index(terms["branch"][terms["weight"] != 0]))
        _DRAWINGS[sample] = Drawing(list(buses.index), place, list(branches.index), ends, live, interfaces)
    return _DRAWINGS[sample]


def layout(ends: Ints, count: int) -> Floats:
    """Places whose distances follow the graph's: pivot MDS (Brandes and Pich), then stress majorisation.

    Only distances to a few pivot buses and to neighbours are used, so time and memory are linear in the buses.
    """
    graph = coo_array((np.ones(len(ends)), (ends[:, 0], ends[:, 1])), shape=(count, count)).tocsr()
    pivots, rows, nearest = [], [], np.full(count, np.inf)
    for _ in range(min(count, _PIVOTS)):
        pivots.append(int(nearest.argmax()))
        rows.append(shortest_path(graph, directed=False, unweighted=True, indices=pivots[-1]))
        nearest = np.minimum(nearest, rows[-1])
    hops = np.array(rows).T
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1  # islands lie just beyond the farthest bus
    centred = hops**2 - (hops**2).mean(axis=0)
    centred -= centred.mean(axis=1, keepdims=True)
    vectors, values, _ = np.linalg.svd(centred, full_matrices=False)
    start = (vectors[:, :2] * np.sqrt(values[:2])) @ np.array([1, 1j])
    # Places are complex numbers. The small spiral parts buses that the pivots cannot tell apart.
    place = start * hops.max() / max(np.ptp(start.real), 1e-9) + 0.01 * np.exp(2.4j * np.arange(count))

    bus = np.concatenate([np.repeat(np.arange(count), len(pivots)), ends.ravel()])
    other = np.concatenate([np.tile(pivots, count), ends[:, ::-1].ravel()])
    length = np.concatenate([hops.ravel(), np.ones(ends.size)])
    weight = (bus != other) / np.maximum(length, 1) ** 2
    weight[: hops.size] *= np.sqrt(count / len(pivots))  # a pivot stands for the buses around it
    for _ in range(_SWEEPS):
        apart = place[bus] - place[other]
        pull = weight * (length / np.maximum(np.abs(apart), 1e-9) - 1) * apart
        step = np.bincount(bus, pull.real, count) + 1j * np.bincount(bus, pull.imag, count)
        place = place + 0.5 * step / np.maximum(np.bincount(bus, weight, count), 1e-9)
    return np.column_stack([place.real, place.imag])
