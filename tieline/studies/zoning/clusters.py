"""Connected groups of buses whose prices move together."""

import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from sklearn.cluster import AgglomerativeClustering, KMeans
from sklearn.exceptions import ConvergenceWarning

from tieline.common.arrays import Floats, Ints, sum_by

_SEEDS, _SPARE_CLUSTERS = 4, (0, 1, 3)


def splits(price: Floats, demand_mw: Floats, joined: sparse.csr_array, count: int) -> list[Ints]:
    """Each gives every bus a zone. Those with the least demand-weighted spread of prices within zones come first.

    `price` is buses by hours. `joined` says which buses are neighbours, and must leave none apart.
    """
    # A bus without demand counts a little, or nothing would hold it to a zone.
    weight = demand_mw + (demand_mw.mean() or 1.0) / 10
    found = {
        tuple(pd.factorize(_merged(_pieces(cluster, joined), price, weight, joined, count))[0].tolist())
        for spare in _SPARE_CLUSTERS
        for cluster in _clusterings(price, weight, joined, min(count + spare, len(price)))
    }
    zonings = [np.array(zone) for zone in sorted(found) if max(zone) + 1 == count]
    return sorted(zonings, key=lambda zone: round(_spread(zone, price, weight), 6))


def _clusterings(price: Floats, weight: Floats, joined: sparse.csr_array, count: int) -> Iterator[Ints]:
    """The hierarchical ones keep to the lines but take no weights. K-means takes weights but ignores the lines."""
    for linkage in ("ward", "average", "complete"):
        yield AgglomerativeClustering(count, connectivity=sparse.csr_matrix(joined), linkage=linkage).fit_predict(price)
    for seed in range(_SEEDS):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # there may be fewer prices than clusters
            cluster = KMeans(count, n_init=1, random_state=seed).fit_predict(price, sample_weight=weight)
        yield cluster


def _pieces(cluster: Ints, joined: sparse.csr_array) -> Ints:
    """Each connected part of a cluster becomes a zone."""
    one, other = joined.nonzero()
    inside = cluster[one] == cluster[other]
    graph = sparse.csr_array((np.ones(inside.sum()), (one[inside], other[inside])), shape=joined.shape)
    return connected_components(graph, directed=False)[1].astype(np.intp)


def _merged(zone: Ints, price: Floats, weight: Floats, joined: sparse.csr_array, count: int) -> Ints:
    """Join the two neighbouring zones that add least to the spread, until `count` are left."""
    ends = np.array(joined.nonzero())
    while zone.max() + 1 > count:
        total, mean = _means(zone, price, weight)
        one, other = np.unique(zone[ends][:, zone[ends[0]] < zone[ends[1]]], axis=1)
        added = ((mean[one] - mean[other]) ** 2).sum(axis=1) / (1 / total[one] + 1 / total[other])
        zone = pd.factorize(np.where(zone == other[added.argmin()], one[added.argmin()], zone))[0]
    return zone


def _means(zone: Ints, price: Floats, weight: Floats) -> tuple[Floats, Floats]:
    """By zone: its weight, and its mean price in each hour."""
    total = sum_by(zone, weight, zone.max() + 1)
    return total, np.asarray(sparse.csr_array((weight / total[zone], (zone, np.arange(len(zone))))) @ price)


def _spread(zone: Ints, price: Floats, weight: Floats) -> float:
    return float(weight @ ((price - _means(zone, price, weight)[1][zone]) ** 2).mean(axis=1) / weight.sum())
