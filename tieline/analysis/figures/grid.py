"""The network, coloured by price and loading."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from scipy.sparse import coo_array
from scipy.sparse.csgraph import shortest_path

from tieline.analysis.figures import style
from tieline.analysis.figures.data import Field, NothingToDraw, fields_of, rule_at, sample_at
from tieline.analysis.figures.maps import AT_LIMIT, price_scale
from tieline.arrays import Floats, Ints
from tieline.experiments.storing.results import Results

_NAMED_BUSES, _RASTER_BUSES, _PIVOTS, _SWEEPS = 60, 3000, 60, 60
_BINDING = "#D55E00"


def network(results: Results, *, rule: str | None = None, point: int = 0, replication: int = 0) -> Figure:
    """Buses by mean price and lines by mean loading, with the lines that reached their limit marked.

    Unless every bus has coordinates, buses are placed by how many lines lie between them.
    """
    sample = sample_at(results, point)
    if not sample.description["counts"]["branches"]:
        raise NothingToDraw("the case has no lines")
    run: dict[str, Any] = {"point": point, "rule": rule_at(sample, rule), "replication": replication}

    def read(table: str, columns: list[str]) -> Field:
        return fields_of(results, table, columns, lambda one: [one], hours=sample.counted, most_bins=1, **run)[0]

    price, loading = read("prices", ["bus", "price"]), read("flows", ["branch", "loading"])
    buses = results.table("buses", point=point).set_index("bus").loc[price.names]
    branches = results.table("branches", point=point).set_index("branch").loc[loading.names]
    live = branches["in_service"].to_numpy(bool)
    ends = np.column_stack([buses.index.get_indexer(pd.Index(branches[end])) for end in ("from_bus", "to_bus")])[live]
    place = buses[["longitude", "latitude"]].to_numpy(np.float64)
    if np.isnan(place).any() or not np.ptp(place, axis=0).any():
        place = layout(ends, len(buses))

    named, (width, height) = len(buses) <= _NAMED_BUSES, np.ptp(place, axis=0)
    title = f"The network under {style.label(run['rule'])}, replication {replication}"
    figure = style.new_figure(
        float(np.clip(1.5 + 6.5 * height / max(width, 1e-9), 3.8, 6.4 if len(buses) > 9 else 4.2)), title, sample
    )
    (axes,) = style.panels(figure)
    axes.set_axis_off()
    raster, scale = len(buses) > _RASTER_BUSES, 1.0 if named else max(0.2, (_NAMED_BUSES / len(buses)) ** 0.35)
    share, binding = loading.overall[live], np.nan_to_num(loading.highest[live]).max(axis=1) >= AT_LIMIT
    greys = ListedColormap(colormaps["Greys"](np.linspace(0.25, 1, 64)))
    halo = LineCollection(list(place[ends[binding]]), colors=_BINDING, linewidths=3 + 4 * scale, capstyle="round")
    lines = LineCollection(list(place[ends]), array=100 * share, cmap=greys, norm=Normalize(0, 100))
    lines.set(linewidth=scale * (1 + 2 * np.nan_to_num(share).clip(0, 1)), rasterized=raster)
    halo.set_zorder(1.5 if named else 4)
    axes.add_collection(halo)
    axes.add_collection(lines)

    norm, extend = price_scale(price.overall)
    colours = colormaps["viridis"].with_extremes(bad=style.BLANK)
    size = 230 if named else 90 * scale**2
    dots = axes.scatter(
        place[:, 0],
        place[:, 1],
        size,
        price.overall,
        cmap=colours,
        norm=norm,
        zorder=3,
        linewidths=0,
        plotnonfinite=True,
    )
    dots.set_rasterized(raster)
    for name, (x, y), shade in zip(price.names, place, norm(price.overall), strict=True) if named else ():
        inside = len(name) <= 3
        axes.annotate(
            style.label(name, 14),
            (x, y),
            (0, -0.5) if inside else (8, 8),
            textcoords="offset points",
            ha="center" if inside else "left",
            va="center",
            size=7 if inside else style.SMALL,
            color="white" if inside and shade < 0.6 else style.INK,
        )
    axes.margins(0.06)
    axes.set_aspect("equal", adjustable="datalim")
    style.colour_bar(figure, lines, axes, "Lines: mean loading (%)", shrink=0.8)
    style.colour_bar(figure, dots, axes, "Buses: mean price per MWh", extend=extend, shrink=0.8)
    if binding.any():
        mark, text = (
            Line2D([], [], color=_BINDING, linewidth=5),
            f"At the limit in some hour: {binding.sum():,} of {len(ends):,} lines",
        )
        figure.legend([mark], [text], loc="outside lower center", frameon=False, fontsize=style.TEXT)
    return figure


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
