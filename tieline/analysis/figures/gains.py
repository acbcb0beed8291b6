"""Who gains and who loses."""

import numpy as np
import pandas as pd
from matplotlib.colors import CenteredNorm, LinearSegmentedColormap
from matplotlib.figure import Figure

from tieline.analysis.compare import baseline_at, checked_baseline
from tieline.analysis.figures import style
from tieline.analysis.figures.data import NothingToDraw, rule_at, sample_at
from tieline.analysis.figures.positions import drawing_of
from tieline.analysis.figures.zones import bus_size, draw_grid, zones_of
from tieline.analysis.finding.winners import most_changed
from tieline.analysis.statistics.gains import KINDS, gains_at
from tieline.analysis.statistics.measures import BILL
from tieline.analysis.statistics.ranks import ranking
from tieline.analysis.statistics.samples import Sample
from tieline.results.folder import ResultFolder

_AGENTS = 16
_BILL_COLOURS = "#9DB7CE", "#44AA99", "#CC79A7", "#999933", "#332288"
_GAIN_COLOURS = LinearSegmentedColormap.from_list("gains", ["#E0776B", "#FFFFFF", "#5B9BC8"])


def bill_by_rule(results: ResultFolder, *, point: int = 0) -> Figure:
    """The consumers' bill under each rule, in its parts."""
    sample = sample_at(results, point)
    rules = list(ranking(sample))
    parts = np.array([[sample.mean(rule, measure) for rule in rules] for measure in BILL])
    if np.isnan(parts).any() or not parts.any():
        raise NothingToDraw("these results do not split the bill")
    figure = style.new_figure(1.9 + 0.3 * len(rules), "The consumers' bill", sample)
    (axes,) = style.panels(figure)
    above, below = np.zeros((2, len(rules)))
    for name, part, colour in zip(BILL.values(), parts, _BILL_COLOURS, strict=True):
        if np.abs(part).max() > sample.dust("gap"):
            axes.barh(
                range(len(rules)), part, 0.62, np.where(part < 0, below, above), color=colour, label=name.capitalize()
            )
            above, below = above + part.clip(min=0), below + part.clip(max=0)
    axes.plot(parts.sum(axis=0), range(len(rules)), "D", color=style.INK, markersize=5, label="In all")
    axes.axvline(0, color=style.INK, linewidth=0.9)
    axes.use_sticky_edges = False
    style.name_rows(axes, rules)
    style.describe(axes, x="Per hour. Rent is handed back, so it counts below zero", grid="x")
    figure.legend(loc="outside lower center", ncols=6, frameon=False, fontsize=style.TEXT)
    return figure


def gains_and_losses(
    results: ResultFolder, *, point: int = 0, baseline: str | None = None, confidence: float = 0.95
) -> Figure:
    """Each kind of agent's profit less the same under the baseline. Consumers have the ISO's balance."""
    sample = sample_at(results, point)
    baseline = baseline_at(sample, checked_baseline(results, baseline, confidence))
    rules = [rule for rule in ranking(sample) if rule != baseline]
    changes = {
        party: {rule: sample.difference(rule, baseline, measure, confidence) for rule in rules}
        for party, (measure, _) in KINDS.items()
    }
    changes = {party: found for party, found in changes.items() if any(one.mean for one in found.values())}
    if not changes:
        raise NothingToDraw("nobody gains or loses against the baseline")
    title = f"Who gains and who loses, against {style.label(baseline)}"
    figure = style.new_figure(1.7 + 0.28 * len(rules), title, sample)
    made = style.panels(figure, 1, len(changes), sharey=True)
    for axes, (party, found) in zip(made, changes.items(), strict=True):
        style.intervals(axes, results, found, bars=True)
        axes.axvline(0, color=style.INK, linewidth=0.9)
        axes.spines["left"].set_visible(False)
        axes.use_sticky_edges = False
        style.name_rows(axes, rules)
        style.describe(axes, party, grid="x")
    tested = any(one.margin > 0 for found in changes.values() for one in found.values())
    figure.supxlabel(
        "Gain per hour, each on its own scale" + (f" ({100 * confidence:g}% intervals)" if tested else ""),
        size=style.TEXT,
    )
    return figure


def gains_by_agent(
    results: ResultFolder,
    *,
    rule: str | None = None,
    point: int = 0,
    baseline: str | None = None,
    confidence: float = 0.95,
) -> Figure:
    """The 16 largest gains and losses against the baseline. By default, under the rule that moves most money."""
    sample, gains, title = _gains(results, "agent", rule, point, baseline, confidence)
    gains = gains[gains["kind"] != "iso"].head(_AGENTS).sort_values("gain", ascending=False)
    figure = style.new_figure(1.8 + 0.24 * len(gains), f"The largest gains and losses: {title}", sample)
    (axes,) = style.panels(figure)
    row, passed_on = np.arange(len(gains)), (gains["gain"] != gains["own_gain"]).to_numpy()
    axes.barh(row, gains["gain"], 0.62, color=style.rule_colours(results)[gains["rule"].iloc[0]], label="Gain")
    axes.hlines(row, gains["low"], gains["high"], color=style.INK, linewidth=1.1)
    if passed_on.any():
        label = "Before the ISO's balance is passed on"
        axes.plot(gains["own_gain"][passed_on], row[passed_on], "o", color=style.INK, fillstyle="none", label=label)
        figure.legend(loc="outside lower center", ncols=2, frameon=False, fontsize=style.TEXT)
    axes.axvline(0, color=style.INK, linewidth=0.9)
    style.name_rows(axes, list(gains["name"] + " (" + gains["kind"] + ")"))
    style.describe(
        axes, x="Per hour" + f" ({100 * confidence:g}% intervals)" * bool(gains["low"].notna().any()), grid="x"
    )
    return figure


def gain_map(results: ResultFolder, *, rule: str | None = None, point: int = 0, baseline: str | None = None) -> Figure:
    """Each zone's consumers and suppliers, coloured by their gain on the baseline."""
    sample, gains, title = _gains(results, "zone", rule, point, baseline, 0.95)
    drawing, zone = drawing_of(results, sample), zones_of(results, sample, [*sample.description["zonal"], None][0])
    figure = style.new_figure(5.0, f"Gains by zone: {title}", sample)
    panels, norm = style.panels(figure, 1, 2), CenteredNorm(halfrange=gains["gain"].abs().max() or 1.0)
    for axes, kind in zip(panels, ("consumers", "suppliers"), strict=True):
        gain, (x, y) = zone.map(gains[gains["kind"] == kind].set_index("name")["gain"]), drawing.place.T
        draw_grid(axes, drawing, pd.factorize(zone)[0])
        dots = axes.scatter(
            x, y, bus_size(drawing), gain, cmap=_GAIN_COLOURS, norm=norm, edgecolors="0.6", linewidths=0.4
        )
        axes.set_axis_off()
        style.describe(axes, kind.capitalize())
    style.colour_bar(figure, dots, panels, "The whole zone's gain per hour", shrink=0.8)
    return figure


def _gains(
    results: ResultFolder, by: str, rule: str | None, point: int, baseline: str | None, confidence: float
) -> tuple[Sample, pd.DataFrame, str]:
    sample = sample_at(results, point)
    baseline = baseline_at(sample, checked_baseline(results, baseline, confidence))
    gains = gains_at(results, sample, baseline, confidence)
    rule = most_changed(gains) if rule is None else rule_at(sample, rule)
    gains = gains[(gains["rule"] == rule) & (gains["by"] == by)]
    if not gains["gain"].any():
        raise NothingToDraw(f"no {by} is recorded to gain or lose against the baseline")
    gains = gains if by == "zone" else gains[(gains["gain"] != 0) | (gains["own_gain"] != 0)]
    return sample, gains, f"{style.label(rule)} against {style.label(baseline)}"
