"""Buses and lines against time, for one run."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from tieline.analysis.figures import style
from tieline.analysis.figures.data import Bins, NothingToDraw, fields_of, rule_at, sample_at
from tieline.analysis.statistics.samples import Sample
from tieline.common.arrays import TOLERANCE_MW, Floats
from tieline.results.folder import ResultFolder

_NAMED_BUSES, _LINES = 40, 20
AT_LIMIT, OVER_LIMIT = 0.999, 1.001


def price_map(results: ResultFolder, *, rule: str | None = None, point: int = 0, replication: int = 0) -> Figure:
    """The price at each bus in each hour, dearest bus first. By default, under the rule with most congestion rent."""
    sample = sample_at(results, point)
    run: dict[str, Any] = {"point": point, "rule": rule_at(sample, rule), "replication": replication}
    (price,) = fields_of(results, "prices", ["bus", "price"], lambda price: [price], hours=sample.counted, **run)
    order = np.argsort(-price.overall.round(6), kind="stable")
    named = len(order) <= _NAMED_BUSES
    height = 1.7 + 0.13 * max(len(order), 6) if named else 5.2
    figure = style.new_figure(height, f"Prices under {style.label(run['rule'])}, replication {replication}", sample)
    (axes,) = style.panels(figure)
    values = price.mean[order]
    norm, extend = price_scale(values)
    image = draw_map(
        axes, values, price.bins, sample, cmap=colormaps["viridis"].with_extremes(bad=style.BLANK), norm=norm
    )
    if named:
        style.name_rows(axes, [price.names[at] for at in order])
    style.describe(
        axes,
        x=style.time_label(sample, price.bins.told("mean")),
        y="Bus" if named else f"{len(order):,} buses, dearest first",
    )
    style.colour_bar(figure, image, axes, "Price per MWh", extend=extend)
    return figure


def congestion_map(results: ResultFolder, *, rule: str | None = None, point: int = 0, replication: int = 0) -> Figure:
    """The 20 most loaded lines and interfaces in each hour: in the pool's schedule, and after relief."""
    sample = sample_at(results, point)
    run: dict[str, Any] = {"point": point, "rule": rule_at(sample, rule), "replication": replication}

    def loadings(scheduled_mw: Floats, limit_mw: Floats, loading: Floats) -> list[Floats]:
        unrated = np.isinf(limit_mw)
        scheduled = (np.abs(scheduled_mw) + TOLERANCE_MW) / (limit_mw + TOLERANCE_MW)
        return [np.where(unrated, np.nan, one) for one in (scheduled, loading)]

    def of_interfaces(scheduled_mw: Floats, limit_mw: Floats, loading: Floats, reverse_mw: Floats) -> list[Floats]:
        limited = np.isfinite(np.minimum(limit_mw, reverse_mw))
        way_mw = np.where(scheduled_mw < 0, reverse_mw, limit_mw)
        return loadings(scheduled_mw, np.where(limited, way_mw.clip(max=1e300), np.inf), loading)

    columns = ["branch", "scheduled_mw", "limit_mw", "loading"]
    if not sample.description["counts"]["branches"]:
        raise NothingToDraw("the case has no lines")
    fields = fields_of(results, "flows", columns, loadings, hours=sample.counted, may_be_empty=True, **run)
    if sample.description["counts"].get("interfaces"):
        columns = ["interface", *columns[1:], "reverse_limit_mw"]
        bins = len(fields[0].bins)
        more = fields_of(
            results,
            "interfaces",
            columns,
            of_interfaces,
            hours=sample.counted,
            most_bins=bins,
            may_be_empty=True,
            **run,
        )
        fields = [one.followed_by(other) for one, other in zip(fields, more, strict=True)]
    if not fields[0].count.any():
        raise NothingToDraw("no line has a limit")
    highest = np.nan_to_num(np.fmax(*(field.highest for field in fields)))
    order = np.lexsort((-highest.max(axis=1), -(highest >= AT_LIMIT).sum(axis=1)))
    order = order[fields[0].count.sum(axis=1)[order] > 0][:_LINES]

    title = f"Line loading under {style.label(run['rule'])}, replication {replication}"
    figure = style.new_figure(1.9 + 0.14 * max(len(order), 6), title, sample)
    made = style.panels(figure, 1, 2, sharey=True)
    shades = ["#F4F4F4", "#D5E3EF", "#A3C4DF", "#5B9BC8", "#17477A", "#F0A35E", "#C4400C"]
    bounds = [0, 50, 70, 90, 100 * AT_LIMIT, 100 * OVER_LIMIT, 120]
    scale = {"cmap": ListedColormap(shades).with_extremes(bad=style.BLANK), "norm": BoundaryNorm([*bounds, 1e12], 7)}
    for axes, field, name in zip(made, fields, ("In the pool's schedule", "At the end of the hour"), strict=True):
        image = draw_map(axes, 100 * field.highest[order], field.bins, sample, **scale)
        style.name_rows(axes, [field.names[at] for at in order])
        style.describe(axes, name, style.time_label(sample, field.bins.told("peak")))
    made[0].set_ylabel(
        f"The {len(order)} most loaded of {len(highest):,}" if len(order) < len(highest) else "Line",
        size=style.TEXT,
    )
    bar = style.colour_bar(figure, image, made, "Loading (%)")
    middles = np.convolve([*bounds, 1e12], [0.5, 0.5], "valid")
    bar.set_ticks(
        list(middles),
        labels=["under 50", "50 to 70", "70 to 90", "90 to 100", "at the limit", "100 to 120", "over 120"],
    )
    bar.ax.tick_params(which="both", length=0)
    return figure


def draw_map(axes: Axes, values: Floats, bins: Bins, sample: Sample, **scale: Any) -> AxesImage:
    extent = (bins.hours.start, bins.hours.start + len(bins) * bins.width, len(values) - 0.5, -0.5)
    image = axes.imshow(values, aspect="auto", interpolation="nearest", extent=extent, **scale)
    style.time_axis(axes, bins.hours, sample)
    return image


def price_scale(prices: Floats) -> tuple[Normalize, str]:
    """Colours for all but the outer hundredths, so that a spike does not wash out the rest; and which ends are cut."""
    known = prices[~np.isnan(prices)]
    low, high = np.quantile(known, 0.01, method="lower"), np.quantile(known, 0.99, method="higher")
    if high - low < 0.01:
        low, high = known.min() - 0.5, known.max() + 0.5
    ends = (bool(known.min() < low - 0.01), bool(known.max() > high + 0.01))
    return Normalize(low, high), {(True, True): "both", (True, False): "min", (False, True): "max"}.get(ends, "neither")
