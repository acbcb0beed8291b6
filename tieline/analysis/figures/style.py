"""What the figures share: each rule's look, users' names as labels, and axes."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator

from tieline.analysis.statistics.intervals import Estimate
from tieline.analysis.statistics.samples import Sample
from tieline.analysis.text import setting
from tieline.cases.reading.clock_changes import clock_times
from tieline.common.display import plain
from tieline.results.folder import ResultFolder

WIDTH, TEXT, SMALL = 8.0, 9, 8
INK, FAINT, BLANK = "#222222", "#E6E6E6", "#D0D0D0"

# Okabe and Ito's palette without its yellow, then five of Paul Tol's muted one. Dashes and markers differ too.
_OKABE_ITO = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#333333")
_COLOURS = (*_OKABE_ITO, "#882255", "#999933", "#332288", "#44AA99", "#999999")
# Only the first is solid, so a rule drawn over an equal one lets it show through.
_DASHES = ((5, 2), (1.2, 1.4), (6, 1.5, 1.2, 1.5), (2.5, 2.5), (9, 3), (4, 1.5, 1, 1.5, 1, 1.5))
_MARKERS = "osD^vPX"
_LONGEST_LABEL, _LEGEND_WIDTH = 26, 105  # in characters
_MOST_DATES = 5


def rule_colours(results: ResultFolder) -> dict[str, str]:
    """Each rule's colour in every figure, by its place in the experiment. They repeat after twelve."""
    return {rule: _COLOURS[place % len(_COLOURS)] for place, rule in enumerate(results.rules)}


def line(results: ResultFolder, rule: str) -> dict[str, Any]:
    place = results.rules.index(rule)
    dashes = (0, _DASHES[(place - 1) % len(_DASHES)]) if place else "-"
    return {"color": rule_colours(results)[rule], "linestyle": dashes, "linewidth": 1.5}


def marker(results: ResultFolder, rule: str) -> dict[str, Any]:
    return {"color": rule_colours(results)[rule], "marker": _MARKERS[results.rules.index(rule) % len(_MARKERS)]}


def label(name: object, longest: int = _LONGEST_LABEL) -> str:
    """Never mathtext. A long name keeps both ends, where names tend to differ."""
    text = plain(name)
    if len(text) > longest:
        text = f"{text[: longest // 2]}…{text[-(longest // 2 - 1) :]}"
    return text.replace("$", r"\$")


def new_figure(height: float, title: str, sample: Sample | None = None) -> Figure:
    figure = Figure(figsize=(WIDTH, height), layout=ConstrainedLayoutEngine(h_pad=0.06, w_pad=0.08), facecolor="white")
    if sample and sample.description["values"]:
        title += f"\n{label(setting(sample.description['values']), 80)}"
    figure.suptitle(title, size=11, weight="bold", color=INK)
    return figure


def panels(figure: Figure, rows: int = 1, columns: int = 1, **options: Any) -> list[Axes]:
    made: list[Axes] = list(figure.subplots(rows, columns, squeeze=False, **options).flat)
    for axes in made:
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=SMALL, length=3)
        axes.set_axisbelow(True)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(5 if columns < 3 else 3, steps=[1, 2, 2.5, 5, 10]))
            axis.set_major_formatter(FuncFormatter(_tick))
    return made


def describe(axes: Axes, title: str = "", x: str = "", y: str = "", grid: str = "") -> None:
    # A title at a given height spares Matplotlib a costly search for one.
    axes.set_title(title, size=TEXT, weight="bold", color=INK, y=1.0)
    axes.set_xlabel(x, size=TEXT)
    axes.set_ylabel(y, size=TEXT)
    if grid:
        (axes.xaxis if grid == "x" else axes.yaxis).grid(color=FAINT, linewidth=0.7)
        # Values that are equal but for solver dust would otherwise be spread over the whole axis.
        low, high = axes.get_xlim() if grid == "x" else axes.get_ylim()
        if high - low < 1e-6 * abs(high):
            (axes.set_xlim if grid == "x" else axes.set_ylim)(low - abs(low) / 100, high + abs(high) / 100)


def time_axis(axes: Axes, hours: range, sample: Sample) -> None:
    """Of hours, with their dates if the case has them."""
    axes.set_xlim(hours.start, hours.stop)
    day = [step for step in (1, 2, 6, 12, 24, 48, 168) if len(hours) <= 7 * step]
    ticks = np.arange(-(-hours.start // day[0]) * day[0], hours.stop + 1, day[0]) if day else None
    if not (hour_0 := sample.description["hour_0"]):
        if ticks is not None:
            axes.set_xticks(ticks)
        return
    every = np.arange(hours.start, hours.stop + 1)
    times = clock_times(pd.Timestamp(hour_0), every, sample.description.get("clock_jumps", ()))
    if len(hours) <= 48:
        marked, form = times.hour % max(day[0], 1) == 0, "%H:%M\n%d %b"
    elif len(hours) <= 24 * 70:
        marked, form = times.hour == 0, "%d %b\n%Y"
    else:
        marked, form = (times.hour == 0) & (times.day == 1), "%b\n%Y"
    at = np.flatnonzero(marked)[:: max(math.ceil(marked.sum() / _MOST_DATES), 1)]
    axes.set_xticks(every[at], list(times[at].strftime(form)))


def time_label(sample: Sample, remark: str = "") -> str:
    hour_0 = sample.description["hour_0"]
    name = "Hour" if not hour_0 else "Date in UTC" if pd.Timestamp(hour_0).tz else "Date"
    return f"{name} ({remark})" if remark else name


def shade_warm_up(axes: Axes, sample: Sample) -> str:
    """Returns the label for the axis of time."""
    if sample.counted == sample.hours:
        return time_label(sample)
    axes.axvspan(sample.hours.start, sample.counted.start, color="#F0F0F0", zorder=0)
    return time_label(sample, "shaded: warm-up")


def name_rows(axes: Axes, names: Sequence[object]) -> None:
    axes.set_yticks(range(len(names)), [label(name) for name in names])
    axes.set_ylim(len(names) - 0.5, -0.5)
    axes.tick_params(axis="y", length=0)


def intervals(axes: Axes, results: ResultFolder, found: dict[str, Estimate], *, bars: bool = False) -> None:
    """A row for each rule."""
    for row, (rule, one) in enumerate(found.items()):
        look = marker(results, rule)
        if bars:
            axes.barh(row, one.mean, 0.62, color=look["color"])
        else:
            axes.plot(one.mean, row, markersize=6, zorder=3, **look)
    rows, ends = np.arange(len(found)), np.array([(one.low, one.high) for one in found.values()])
    colours = INK if bars else [rule_colours(results)[rule] for rule in found]
    axes.hlines(rows, ends[:, 0], ends[:, 1], colors=colours, linewidth=1.1 if bars else 2)


def rule_legend(figure: Figure, results: ResultFolder, rules: Sequence[str], *, markers: bool = False) -> None:
    handles = [Line2D([], [], **line(results, rule) | (marker(results, rule) if markers else {})) for rule in rules]
    widths = [len(label(rule)) + 8 for rule in rules]
    rows = 1 if sum(widths) <= _LEGEND_WIDTH else math.ceil(len(rules) / (_LEGEND_WIDTH // max(widths)))
    columns = math.ceil(len(rules) / rows)
    legend = figure.legend(
        handles, ["rule"] * len(rules), loc="outside lower center", ncols=columns, frameon=False, fontsize=TEXT
    )
    # Set afterwards, since a legend drops labels that start with an underscore.
    for text, rule in zip(legend.get_texts(), rules, strict=True):
        text.set_text(label(rule))


def colour_bar(figure: Figure, colours: ScalarMappable, axes: Any, text: str, **options: Any) -> Colorbar:
    bar = figure.colorbar(colours, ax=axes, aspect=30, pad=0.02, format=FuncFormatter(_tick), **options)
    bar.set_label(text, size=TEXT)
    bar.ax.tick_params(labelsize=SMALL)
    bar.outline.set_visible(False)
    return bar


def _tick(value: float, _: int | None = None) -> str:
    size, suffix = next(((size, suffix) for size, suffix in ((1e9, "bn"), (1e6, "M")) if abs(value) >= size), (1, ""))
    return f"{round(value / size, 9) + 0.0:,.8g}{suffix}".replace("-", "\N{MINUS SIGN}")
