"""How agents bid and learn, and what they could gain."""

import math
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from tieline.analysis.figures import style
from tieline.analysis.figures.data import Bins, NothingToDraw, fields_of, sample_at, trace_of
from tieline.analysis.figures.maps import draw_map
from tieline.analysis.statistics.convergence import learning_kinds
from tieline.analysis.statistics.ranks import ranking
from tieline.common.arrays import ratio
from tieline.results.folder import ResultFolder

_POINTS_ON_A_CURVE, _AGENTS = 120, 12
_CURVES = {
    "markup": ("Markup of accepted offers", "%", 100),
    "redispatch_mwh": ("Redispatch", "MWh per hour", 1),
    "genco_profit": ("GENCO profit", "Per hour", 1),
    "social_cost": ("Social cost", "Per hour", 1),
}


def learning_curves(results: ResultFolder, *, point: int = 0) -> Figure:
    """Markup, redispatch, GENCO profit and social cost from the first hour on. Replications are averaged."""
    sample = sample_at(results, point)
    if not any(learning_kinds(sample, rule) for rule in sample.rules):
        raise NothingToDraw("no agent learns")
    totals, fine = trace_of(results, sample).whole, Bins.over(sample.hours)
    bins = Bins.over(sample.hours, _POINTS_ON_A_CURVE)
    starts = np.arange(0, len(fine), math.ceil(bins.width / fine.width))
    edges = np.array([*fine.edges[starts], sample.hours.stop])
    figure = style.new_figure(5.4, "Learning curves", sample)
    made = style.panels(figure, 2, 2, sharex=True)
    for axes, (column, (title, unit, factor)) in zip(made, _CURVES.items(), strict=True):
        for rule in sample.rules:
            means, hours = totals.of(rule, column)
            curve = ratio(np.add.reduceat(np.nan_to_num(means) * hours, starts), np.add.reduceat(hours, starts), np.nan)
            axes.plot((edges[1:] + edges[:-1]) / 2, factor * curve.round(6), **style.line(results, rule))
        x = style.shade_warm_up(axes, sample)
        style.describe(axes, title, x if axes in made[2:] else "", unit, grid="y")
    style.time_axis(made[0], sample.hours, sample)
    style.rule_legend(figure, results, sample.rules)
    return figure


def bid_evolution(results: ResultFolder, *, point: int = 0, replication: int = 0) -> Figure:
    """How far agents' mean bids are from their honest ones over time, under each rule with learners.

    Of more than 12 agents, those shown are spread evenly from the highest late bidder to the lowest.
    """
    sample = sample_at(results, point)
    if not (rules := [rule for rule in sample.rules if learning_kinds(sample, rule)]):
        raise NothingToDraw("no agent learns")
    options: dict[str, Any] = {"hours": sample.hours, "most_bins": _POINTS_ON_A_CURVE, "point": point}
    columns = ["agent", "offer_price", "honest_price"]
    fields = [
        fields_of(
            results, "accounts", columns, lambda bid, true: [bid - true], rule=rule, replication=replication, **options
        )[0]
        for rule in rules
    ]
    strayed = np.nan_to_num([field.mean for field in fields])
    late = strayed[:, :, -math.ceil(strayed.shape[2] / 4) :].mean(axis=(0, 2))
    order = np.argsort(-late, kind="stable")
    order = order[np.abs(strayed).max(axis=(0, 2))[order] > 1e-9]
    if not len(order):
        raise NothingToDraw("every agent's prices were its honest ones")
    who = f"{_AGENTS} of {len(order):,} agents" if len(order) > _AGENTS else "Agent"
    order = order[np.linspace(0, len(order) - 1, min(len(order), _AGENTS)).round().astype(int)]
    reach = float(np.quantile(np.abs(strayed[np.abs(strayed) > 1e-9]), 0.98))
    across = min(len(rules), 3 if len(rules) != 4 else 2)
    down = math.ceil(len(rules) / across)
    title = f"Bids over time, replication {replication}"
    figure = style.new_figure(1.3 + down * (0.5 + 0.14 * max(len(order), 9)), title, sample)
    made = style.panels(figure, down, across, sharey=True)
    scale = {"cmap": colormaps["RdBu_r"].with_extremes(bad=style.BLANK), "norm": Normalize(-reach, reach)}
    for axes, rule, field in zip(made, rules, fields, strict=False):
        image = draw_map(axes, field.mean[order], field.bins, sample, **scale)
        style.name_rows(axes, [field.names[at] for at in order])
        style.describe(axes, style.label(rule, 22))
    for axes in made[len(rules) :]:
        axes.set_visible(False)
    made[0].set_ylabel(who, size=style.TEXT)
    figure.supxlabel(style.time_label(sample, fields[0].bins.told("mean")), size=style.TEXT)
    style.colour_bar(figure, image, made, "Bid less honest, per MWh", extend="both")
    return figure


def market_power(results: ResultFolder, *, point: int = 0) -> Figure:
    """Markup, GENCOs' profit from relief and, if hours were sampled for them, exploitability and pivotal suppliers."""
    sample = sample_at(results, point)
    rules = list(ranking(sample))
    measures = {
        ("Markup", "%"): [100 * round(sample.mean(rule, "markup"), 6) for rule in rules],
        ("Profit from relief", "Per hour"): [round(sample.mean(rule, "relief_profit"), 2) for rule in rules],
        ("Exploitability", "Per hour"): [round(sample.exploitability(rule), 2) for rule in rules],
        ("Pivotal supplier", "% of sampled hours"): [100 * sample.mean(rule, "pivotal_hours") for rule in rules],
    }
    measures = {key: values for key, values in measures.items() if np.nan_to_num(values).any()}
    if not measures:
        raise NothingToDraw("no measure of market power differs from zero")
    figure = style.new_figure(1.6 + 0.28 * len(rules), "Market power", sample)
    colours = [style.rule_colours(results)[rule] for rule in rules]
    for axes, (text, values) in zip(style.panels(figure, 1, len(measures), sharey=True), measures.items(), strict=True):
        axes.barh(range(len(rules)), values, 0.62, color=colours)
        axes.axvline(0, color=style.INK, linewidth=0.9)
        axes.spines["left"].set_visible(False)
        style.name_rows(axes, rules)
        style.describe(axes, *text, grid="x")
    return figure
