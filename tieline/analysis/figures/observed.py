"""A run beside what was observed."""

import numpy as np
import pandas as pd
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from tieline.analysis.figures import style
from tieline.analysis.figures.data import SHARES
from tieline.analysis.statistics.observed import KINDS, NAIVE, Backtest, means_by
from tieline.common.errors import InputError, Problem, suggest

_MOST_HOURS_DRAWN, _MOST_SERIES = 750, 14
_SIMULATED, _NAIVE = "#0072B2", "#E69F00"


def against_observed(backtest: Backtest, *, series: str | None = None) -> Figure:
    """From `tieline.backtest`: one series over time and as a duration curve, by default the first; and all errors."""
    names, step = list(backtest.table.index), backtest.step
    if series is not None and series not in names:
        raise InputError(Problem(f"there is no series '{series}'", "series", fix=suggest(series, names)))
    at, scores = names.index(series or names[0]), backtest.table.head(_MOST_SERIES)
    unit = KINDS[backtest.by].unit if backtest.by in KINDS else f"By the {step}"
    # Totals differ in their units, so their errors are shown as shares.
    scale = 1.0 if backtest.by in KINDS else 100 / scores["observed_mean"].abs().replace(0, np.nan)
    figure = style.new_figure(6.4, f"Simulated under {style.label(backtest.rule)}, beside what was observed")
    over_time, spare, duration, errors = style.panels(figure, 2, 2)
    spare.remove()
    over_time.set_subplotspec(duration.get_gridspec()[0, :])  # type: ignore[index]
    daily, lines = step == "hour" and len(backtest.observed) > _MOST_HOURS_DRAWN, []
    for frame, colour in ((backtest.observed, style.INK), (backtest.simulated, _SIMULATED)):
        values = frame.iloc[:, at].dropna()
        lines += over_time.plot(means_by("day", values) if daily else values, color=colour, linewidth=1.1)
        if len(values):
            duration.plot(100 * SHARES[5:-5], np.quantile(values, 1 - SHARES[5:-5]), color=colour, linewidth=1.5)
    if isinstance(backtest.observed.index, pd.DatetimeIndex):
        over_time.xaxis.set_major_locator(locator := AutoDateLocator())  # type: ignore[no-untyped-call]
        over_time.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    name = style.label(names[at])
    style.describe(over_time, f"{name}: daily means" if daily else name, y=unit, grid="y")
    style.describe(duration, f"{name}: duration curve", f"Share of {step}s (%), without the outer 1%", unit, grid="y")
    row = np.arange(len(scores))
    errors.barh(row - 0.2, scale * scores["mean_error"], 0.4, color=_SIMULATED)
    naive = errors.barh(row + 0.2, scale * scores["naive_error"], 0.4, color=_NAIVE)
    style.name_rows(errors, list(scores.index))
    style.describe(
        errors,
        f"Mean absolute error by the {step}",
        unit if backtest.by in KINDS else "% of the observed mean",
        grid="x",
    )
    labels = ["Observed", "Simulated", NAIVE[step].capitalize()]
    figure.legend([*lines, naive[0]], labels, loc="outside lower center", ncols=3, frameon=False, fontsize=style.TEXT)
    return figure
