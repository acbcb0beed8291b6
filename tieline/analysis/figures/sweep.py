"""The response to a swept key."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tieline.analysis.compare import checked_baseline
from tieline.analysis.figures import style
from tieline.analysis.figures.data import NothingToDraw
from tieline.analysis.statistics.intervals import Estimate
from tieline.analysis.statistics.measures import MEASURES
from tieline.analysis.statistics.samples import Sample, samples_of
from tieline.analysis.text import setting, value_text
from tieline.common.errors import InputError, Problem, suggest
from tieline.results.folder import ResultFolder

_MOST_PANELS, _MOST_LABELS = 4, 16
_SWEPT_MEASURES = [name for name, one in MEASURES.items() if one.paired and name != "disco_profit_change"] + ["gap"]


def sweep_response(
    results: ResultFolder,
    *,
    key: str | None = None,
    measure: str = "social_cost",
    baseline: str | None = None,
    confidence: float = 0.95,
) -> Figure:
    """A measure against a swept key, and below it the paired differences from the baseline, with intervals.

    `key` is by default the one with most values. Each setting of the other keys gets a column. If that makes more
    than four, or some point leaves the key unset, the points are shown in their order instead.
    """
    samples, baseline = samples_of(results), checked_baseline(results, baseline, confidence)
    keys = list(dict.fromkeys(name for sample in samples for name in sample.description["values"]))
    if len(samples) < 2 or not keys or not any(sample.rules for sample in samples):
        raise NothingToDraw("the results hold no sweep")
    for argument, given, known in (("key", key, keys), ("measure", measure, _SWEPT_MEASURES)):
        if given is not None and given not in known:
            raise InputError(Problem(f"'{given}' cannot be drawn", argument, fix=suggest(given, known)))
    key = key or max(keys, key=lambda name: len({value_text(one.description["values"].get(name)) for one in samples}))
    columns, x_label = _columns(samples, key)

    rules = [rule for rule in results.rules if any(rule in sample.rules for sample in samples)]
    name, unit, *_ = MEASURES[measure]
    figure = style.new_figure(5.8 if len(rules) > 1 else 3.6, f"{name} across the sweep")
    made = style.panels(figure, min(len(rules), 2), len(columns), sharex="col", sharey="row")
    for place, (title, points) in enumerate(columns.items()):
        top, *bottom = made[place :: len(columns)]
        x, joined = _x_axis([top, *bottom][-1], list(points.values()), len(columns))
        for number, rule in enumerate(rules):
            look = style.line(results, rule) | style.marker(results, rule) | ({} if joined else {"linestyle": ""})
            # Side by side, or equal rules would hide each other.
            shift = (number - (len(rules) - 1) / 2) * min(
                0.012 * np.ptp(x) if joined else 0.12, np.ptp(x) / len(x) / len(rules) or 1
            )
            _curve(top, x + shift, [one.level(rule, measure, confidence) for one in points], look)
            if bottom and rule != baseline:
                found = [one.difference(rule, baseline, measure, confidence) for one in points]
                _curve(bottom[0], x + shift, found, look)
        first = place == 0
        style.describe(top, title, y=f"{name} ({unit})" if first else "", grid="y")
        for axes in bottom:
            axes.axhline(0, **style.line(results, baseline) | {"linewidth": 1}, zorder=1)
            style.describe(axes, y=f"Difference from {style.label(baseline, 16)}" if first else "", grid="y")
        [top, *bottom][-1].set_xlabel(x_label, size=style.TEXT)
    figure.align_ylabels()
    style.rule_legend(figure, results, rules, markers=True)
    return figure


def _columns(samples: list[Sample], key: str) -> tuple[dict[str, dict[Sample, Any]], str]:
    """By the column's title, each of its points' place on the x axis; and that axis's label."""
    columns: dict[str, dict[Sample, Any]] = {}
    for sample in samples:
        others = dict(sample.description["values"])
        value = others.pop(key, None)
        columns.setdefault(setting(others) if others else "", {})[sample] = value
    if len(columns) <= _MOST_PANELS and all(key in sample.description["values"] for sample in samples):
        longest = 80 // len(columns)
        titles = ["\n".join(style.label(part, longest) for part in title.split(", ")) for title in columns]
        if len(set(titles)) == len(titles):
            return dict(zip(titles, columns.values(), strict=True)), style.label(key, longest)
    if len(samples) > _MOST_LABELS:
        return {"": {sample: sample.point for sample in samples}}, "Point"
    return {"": {sample: setting(sample.description["values"]) for sample in samples}}, ""


def _x_axis(axes: Axes, values: list[Any], columns: int) -> tuple[Any, bool]:
    """Where the points go, and whether a line between them means anything."""
    if all(type(value) in (int, float) and np.isfinite(value) for value in values):
        if len(values) <= 8 // columns + 1:
            axes.set_xticks(sorted(set(values)))
        return np.array(values, dtype=np.float64), True
    labels = [style.label(value_text(value), 44) for value in values]
    slanted: dict[str, Any] = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"}
    crowded = max(map(len, labels)) * len(labels) * columns > 90
    axes.set_xticks(range(len(values)), labels, **(slanted if crowded else {}))
    axes.set_xlim(-0.5, len(values) - 0.5)
    return np.arange(len(values), dtype=np.float64), False


def _curve(axes: Axes, x: Any, found: list[Estimate], look: dict[str, Any]) -> None:
    order = np.argsort(x)
    mean, margin = np.array([(one.mean, one.margin) for one in found])[order].T
    axes.plot(x[order], mean, markersize=4.5 if len(x) <= 30 else 2, **look)
    axes.vlines(x[order], mean - margin, mean + margin, color=look["color"], linewidth=1)
