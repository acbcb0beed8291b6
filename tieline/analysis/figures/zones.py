"""Each rule's price zones on the map."""

import math

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from tieline.analysis.figures import style
from tieline.analysis.figures.data import NothingToDraw, sample_at
from tieline.analysis.figures.positions import Drawing, drawing_of
from tieline.analysis.statistics.samples import Sample
from tieline.common.arrays import Ints
from tieline.results.folder import ResultFolder

_MOST_PANELS, _NAMED_BUSES, _NAMED_ZONES = 6, 60, 8


def zone_maps(results: ResultFolder, *, point: int = 0) -> Figure:
    """A panel for each rule with a zonal or flow-based pool. Lines that cross a border are drawn dark."""
    sample = sample_at(results, point)
    if not (rules := sample.description.get("zonal", [])[:_MOST_PANELS]):
        raise NothingToDraw("no rule has price zones")
    drawing, columns = drawing_of(results, sample), min(len(rules), 2)
    rows = math.ceil(len(rules) / columns)
    figure = style.new_figure(0.5 + 4.0 * rows, "Price zones", sample)
    panels = style.panels(figure, rows, columns)
    for axes in panels:
        axes.set_axis_off()
    for axes, rule in zip(panels, rules, strict=False):
        zone, names = pd.factorize(zones_of(results, sample, rule), sort=True)
        palette = colormaps["Set2" if len(names) <= _NAMED_ZONES else "tab20"]
        draw_grid(axes, drawing, zone)
        for number, name in enumerate(names):
            (x, y), colour = drawing.place[zone == number].T, palette(number % palette.N)
            axes.scatter(x, y, bus_size(drawing), color=colour, linewidths=0, label=f" {style.label(name)}")
        if len(names) <= _NAMED_ZONES:
            axes.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=3, frameon=False, fontsize=style.SMALL)
        style.describe(axes, style.label(rule))
    return figure


def zones_of(results: ResultFolder, sample: Sample, rule: str | None) -> "pd.Series[str]":
    """By bus: its zone under this rule or in the case, which is null if it has none."""
    zone = results.table("buses", point=sample.point).set_index("bus")["zone"]
    if rule is not None and (own := sample.description["rules"][rule].get("zones")):
        zone = pd.Series({bus: name for name, buses in own.items() for bus in buses}).reindex(zone.index)
    return zone.mask(zone == "")


def bus_size(drawing: Drawing) -> float:
    return 170 if len(drawing.buses) <= _NAMED_BUSES else max(3.0, 400 / math.sqrt(len(drawing.buses)))


def draw_grid(axes: Axes, drawing: Drawing, zone: Ints) -> None:
    """The lines, and the names of the buses if they are few."""
    ends, few = drawing.ends[drawing.live], len(drawing.buses) <= _NAMED_BUSES
    crosses = zone[ends[:, 0]] != zone[ends[:, 1]]
    colours, widths = (
        np.where(crosses, style.INK, style.BLANK).tolist(),
        np.where(crosses, 1.4, 0.8) * (1 if few else 0.6),
    )
    axes.add_collection(LineCollection(list(drawing.place[ends]), colors=colours, linewidths=widths, zorder=0))
    for name, place in zip(drawing.buses, drawing.place, strict=True) if few else ():
        inside = len(name) <= 3
        where = {"ha": "center" if inside else "left", "va": "center", "textcoords": "offset points"}
        axes.annotate(style.label(name, 14), tuple(place), (0, -0.5) if inside else (7, 7), size=7, **where)  # type: ignore[arg-type]
    axes.margins(0.08)
    axes.set_aspect("equal", adjustable="datalim")
