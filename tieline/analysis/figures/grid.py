"""The network, coloured by price and loading."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from tieline.analysis.figures import style
from tieline.analysis.figures.data import HeatMap, NothingToDraw, fields_of, rule_at, sample_at
from tieline.analysis.figures.maps import AT_LIMIT, price_scale
from tieline.analysis.figures.positions import drawing_of
from tieline.results.folder import ResultFolder

_NAMED_BUSES, _RASTER_BUSES = 60, 3000
_BINDING = "#3F76AD"  # orange is kept for overloads


def network(results: ResultFolder, *, rule: str | None = None, point: int = 0, replication: int = 0) -> Figure:
    """Buses by mean price and lines by mean loading, with the lines that reached their limit marked.

    A line in an interface shows the interface's loading, if that is higher than its own.
    """
    sample = sample_at(results, point)
    if not sample.description["counts"]["branches"]:
        raise NothingToDraw("the case has no lines")
    run: dict[str, Any] = {"point": point, "rule": rule_at(sample, rule), "replication": replication}

    def read(table: str, columns: list[str]) -> HeatMap:
        return fields_of(results, table, columns, lambda one: [one], hours=sample.counted, most_bins=1, **run)[0]

    price, loading = read("prices", ["bus", "price"]), read("flows", ["branch", "loading"])
    buses, place, _, ends, live, interfaces = drawing_of(results, sample)
    share, highest = np.nan_to_num(loading.overall), np.nan_to_num(loading.highest).max(axis=1)
    if interfaces:
        summed = read("interfaces", ["interface", "loading"])
        for lines_in, mean, peaks in zip(interfaces.values(), summed.overall, summed.highest, strict=True):
            share[lines_in], highest[lines_in] = np.fmax(share[lines_in], mean), np.fmax(highest[lines_in], peaks.max())
    ends, share, binding = ends[live], share[live], highest[live] >= AT_LIMIT
    named, (width, height) = len(buses) <= _NAMED_BUSES, np.ptp(place, axis=0)
    title = f"The network under {style.label(run['rule'])}, replication {replication}"
    figure = style.new_figure(
        float(np.clip(1.5 + 6.5 * height / max(width, 1e-9), 3.8, 6.4 if len(buses) > 9 else 4.2)), title, sample
    )
    (axes,) = style.panels(figure)
    axes.set_axis_off()
    raster, scale = len(buses) > _RASTER_BUSES, 1.0 if named else max(0.2, (_NAMED_BUSES / len(buses)) ** 0.35)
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
            f"At the limit in some hour: {binding.sum():,} of {len(ends):,} lines"
            + ", alone or in an interface" * bool(interfaces),
        )
        figure.legend([mark], [text], loc="outside lower center", frameon=False, fontsize=style.TEXT)
    return figure
