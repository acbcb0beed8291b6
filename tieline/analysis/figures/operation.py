"""Prices and demand response, rule by rule."""

import numpy as np
from matplotlib.figure import Figure

from tieline.analysis.figures import style
from tieline.analysis.figures.data import SHARES, NothingToDraw, sample_at, trace_of
from tieline.analysis.text import listed
from tieline.results.folder import ResultFolder

_SPIKE = 20  # times the usual price; beyond it, a linear axis would flatten the rest of the curve


def price_duration(results: ResultFolder, *, point: int = 0) -> Figure:
    """The demand-weighted price, from the dearest hour to the cheapest. The replications' curves are averaged."""
    sample = sample_at(results, point)
    if not (curves := trace_of(results, sample).durations):
        raise NothingToDraw("no hour has a price")
    figure = style.new_figure(3.8, "Price duration curves", sample)
    (axes,) = style.panels(figure)
    for rule, curve in curves.items():
        axes.plot(100 * SHARES, curve, **style.line(results, rule))
    sizes = np.abs(list(curves.values()))
    usual, y = max(float(np.quantile(sizes, 0.75)), 1.0), "Mean price per MWh"
    if sizes.max() > _SPIKE * usual:
        formatter, linear = axes.yaxis.get_major_formatter(), 10 ** np.ceil(np.log10(usual))
        axes.set_yscale("symlog", linthresh=linear)
        axes.yaxis.set_major_formatter(formatter)
        y += f" (logarithmic beyond {linear:,.0f})"
    alike = max(([rule for rule in curves if np.allclose(curves[rule], one)] for one in curves.values()), key=len)
    if len(alike) > 1:
        text = f"On one curve: {listed([style.label(rule, 16) for rule in alike], most=6)}"
        axes.text(0.99, 0.98, text, transform=axes.transAxes, ha="right", va="top", size=style.SMALL)
        axes.margins(y=0.1)
    axes.set_xlim(-0.5, 100.5)
    style.describe(axes, x="Hours with this price or a higher one (%)", y=y, grid="y")
    style.rule_legend(figure, results, list(curves))
    return figure


def drr_delivery(results: ResultFolder, *, point: int = 0) -> Figure:
    """Demand response called against delivered: on average, and in up to about 1,000 hours of each rule."""
    sample = sample_at(results, point)
    if not (calls := trace_of(results, sample).calls):
        raise NothingToDraw("no rule called on demand response")
    figure = style.new_figure(max(3.4, 1.7 + 0.28 * len(calls)), "Demand response: called and delivered", sample)
    left, right = style.panels(figure, 1, 2)
    for row, (rule, hours) in enumerate(calls.items()):
        called, delivered = (sample.mean(rule, f"drr_{name}_mwh") for name in ("called", "delivered"))
        look = style.marker(results, rule)
        left.barh(row, called, 0.55, color="white", edgecolor=look["color"])
        left.barh(row, delivered, 0.55, color=look["color"])
        left.text(max(called, delivered), row, f" {delivered / called:.0%}", va="center", size=style.SMALL)
        right.plot(*hours.T, linestyle="", markersize=3, alpha=0.45, markeredgewidth=0, **look)
    style.name_rows(left, list(calls))
    spare = max(3 - len(calls), 0) / 2
    left.set_ylim(len(calls) - 0.5 + spare, -0.5 - spare)
    left.margins(x=0.14)
    style.describe(left, "Delivered (filled) of called", "MWh per hour", grid="x")
    right.axline((0, 0), slope=1, color=style.INK, linewidth=0.8, linestyle="--")
    style.describe(right, "Hours with a call (dashed: in full)", "Called (MWh)", "Delivered (MWh)", grid="y")
    return figure
