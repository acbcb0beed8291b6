"""What the rules cost, and whom."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from tieline.analysis.compare import baseline_at, checked_baseline
from tieline.analysis.figures import style
from tieline.analysis.figures.data import Bins, NothingToDraw, sample_at, trace_of
from tieline.analysis.statistics.ranks import ranking
from tieline.results.folder import ResultFolder


def cost_by_rule(
    results: ResultFolder, *, point: int = 0, baseline: str | None = None, confidence: float = 0.95
) -> Figure:
    """Each rule's social cost beside the ideal, and its paired difference from the baseline, with intervals."""
    sample = sample_at(results, point)
    baseline, rules = baseline_at(sample, checked_baseline(results, baseline, confidence)), list(ranking(sample))
    figure = style.new_figure(1.7 + 0.28 * len(rules), "Social cost by rule", sample)
    left, *right = style.panels(figure, 1, min(len(rules), 2), sharey=True)

    def told(margins: list[float]) -> str:
        return "no interval" if np.isnan(margins).all() else f"{100 * confidence:g}% intervals"

    levels = {rule: sample.level(rule, "social_cost", confidence) for rule in rules}
    style.intervals(left, results, levels)
    style.name_rows(left, rules)
    style.describe(left, "Level", f"Cost per hour ({told([one.margin for one in levels.values()])})", grid="x")
    if not np.isnan(ideal := sample.mean(rules[0], sample.benchmark)):
        left.axvline(ideal, color=style.INK, linewidth=0.9, linestyle="--")
        label = " Ideal" if sample.benchmark == "ideal_cost" else " With hindsight"
        left.annotate(label, (ideal, 1), xycoords=("data", "axes fraction"), va="top", size=style.SMALL)
        left.set_ylim(top=-0.85)
    for axes in right:
        differences = {rule: sample.difference(rule, baseline, "social_cost", confidence) for rule in rules}
        axes.axvline(0, color=style.INK, linewidth=0.9)
        style.intervals(axes, results, differences)
        axes.tick_params(axis="y", length=0)
        x = f"Per hour, paired ({told([one.margin for one in differences.values()])})"
        style.describe(axes, f"Difference from {style.label(baseline, 20)}", x, grid="x")
    return figure


def gap_split(results: ResultFolder, *, point: int = 0, confidence: float = 0.95) -> Figure:
    """Each rule's gap to the ideal, split into what the rule loses and the worth of resources that it may not use."""
    sample = sample_at(results, point)
    rules = list(ranking(sample))
    lost = {rule: sample.level(rule, "rule_gap", confidence) for rule in rules}
    lacking = np.array([sample.mean(rule, "resource_gap") for rule in rules])
    if np.isnan(lacking).any() or np.abs(lacking).max() <= sample.dust("gap"):
        raise NothingToDraw("no rule lacks a resource that the ideal uses")
    figure = style.new_figure(1.9 + 0.28 * len(rules), "The gap to the ideal: the rule, or its resources", sample)
    [axes] = style.panels(figure)
    style.intervals(axes, results, lost, bars=True)
    colours = [style.rule_colours(results)[rule] for rule in rules]
    axes.barh(range(len(rules)), lacking, 0.62, [max(one.mean, 0) for one in lost.values()], color=colours, alpha=0.25)
    style.name_rows(axes, rules)
    axes.set_xlim(left=min(axes.get_xlim()[0], 0))
    tested = any(one.margin > 0 for one in lost.values())
    style.describe(
        axes, x="Cost per hour" + f" ({100 * confidence:g}% intervals of the rule's loss)" * tested, grid="x"
    )
    parts = {"Lost by the rule": 1.0, "Resources that it may not use": 0.25}
    handles = [Patch(facecolor=style.INK, alpha=alpha, label=name) for name, alpha in parts.items()]
    figure.legend(handles=handles, loc="outside lower center", ncols=2, frameon=False, fontsize=style.TEXT)
    return figure


def cost_over_time(results: ResultFolder, *, point: int = 0, baseline: str | None = None) -> Figure:
    """The rolling mean of social cost, and its running total less the baseline's. Replications are averaged."""
    sample = sample_at(results, point)
    baseline = baseline_at(sample, checked_baseline(results, baseline))
    totals, bins = trace_of(results, sample).counted, Bins.over(sample.counted)
    window = 7 if bins.width > 1 else 24 if len(bins) >= 72 else 1
    figure = style.new_figure(5.2, "Social cost over time", sample)
    top, bottom = style.panels(figure, 2, sharex=True)
    several, replications = len(sample.rules) > 1, sum(map(bool, sample.solved_by_all.values()))
    for rule in sample.rules:
        cost = totals.of(rule, "social_cost")
        sums = pd.DataFrame({"cost": np.nan_to_num(cost.means) * cost.hours, "hours": cost.hours}).rolling(window).sum()
        rolling, look = (sums["cost"] / sums["hours"]).to_numpy(), style.line(results, rule)
        if window == 1:
            top.stairs(rolling, bins.edges, baseline=None, **look)
        else:
            top.plot(bins.edges[1:], rolling, **look)
        extra = cost.minus(totals.of(baseline, "social_cost")) if several else cost
        added = np.where(np.abs(extra.means) > sample.dust("social_cost"), extra.means * extra.hours, 0)
        bottom.plot(bins.edges, np.cumsum([0, *added]) / replications, **look)
    span = f"{window * bins.width // 24} days" if bins.width > 1 else "24 hours"
    style.describe(top, "Each hour" if window == 1 else f"Mean of the last {span}", y="Cost per hour", grid="y")
    title = f"Cumulative difference from {style.label(baseline)}" if several else "Cumulative"
    style.describe(bottom, title, style.time_label(sample), "Cost", grid="y")
    style.time_axis(bottom, sample.counted, sample)
    figure.align_ylabels()
    style.rule_legend(figure, results, sample.rules)
    return figure
