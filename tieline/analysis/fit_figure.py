"""The figure of a fitted delivery chain."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from tieline.cases.chain_fit import ChainFit

_OBSERVED, _FITTED = "#0072B2", "#E69F00"
_LABELLED_STATES = 11  # more than these are too many to label one by one


def fit_figure(fit: ChainFit) -> Figure:
    """The history, the share of each state beside the chain's long run, and the hourly transition matrix."""
    figure = Figure(figsize=(10, 7), layout="constrained")
    axes = figure.subplot_mosaic([["history", "history"], ["shares", "moves"]], height_ratios=[2, 3])
    _history(axes["history"], fit)
    _shares(axes["shares"], fit)
    _moves(axes["moves"], fit)
    return figure


def _history(axes: Axes, fit: ChainFit) -> None:
    times, fraction = fit.observed.index, fit.observed["fraction"].clip(-0.2, 1.2)
    if len(fit.chain.fractions) <= _LABELLED_STATES:
        axes.set_yticks(fit.chain.fractions)
    axes.grid(axis="y", color="0.9")
    axes.plot(times, fraction, ".", color=_OBSERVED, markersize=3, alpha=0.6, rasterized=True)
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.set(title=f"Delivery in {len(times):,} hours with a call", ylabel="Delivered share of the call")
    if isinstance(times, pd.DatetimeIndex):
        locator = AutoDateLocator()  # type: ignore[no-untyped-call]
        axes.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    else:
        axes.set_xlabel("Hour")
    axes.spines[["top", "right"]].set_visible(False)


def _shares(axes: Axes, fit: ChainFit) -> None:
    states = np.arange(len(fit.chain.fractions))
    axes.bar(states - 0.2, fit.outage_table["probability"], 0.4, color=_OBSERVED, label="Observed calls")
    axes.bar(states + 0.2, fit.chain.stationary, 0.4, color=_FITTED, label="Long run of the chain")
    axes.set_xticks(*_ticks(fit))
    axes.set(title="Time in each state", xlabel="State (share delivered)", ylabel="Probability")
    axes.margins(y=0.2)
    axes.legend(frameon=False, ncols=2, loc="upper center")
    axes.spines[["top", "right"]].set_visible(False)


def _moves(axes: Axes, fit: ChainFit) -> None:
    seen = fit.outage_table["calls"].to_numpy() > 0
    transition = np.where(seen[:, None], fit.chain.transition, np.nan)
    image = axes.imshow(transition, cmap="Blues", vmin=0, vmax=1, aspect="auto")
    axes.set_xticks(*_ticks(fit))
    axes.set_yticks(*_ticks(fit))
    axes.set(title="Probability of each move in one hour", xlabel="To state", ylabel="From state")
    if len(seen) > _LABELLED_STATES:
        axes.figure.colorbar(image, ax=axes)
        return
    for (row, column), probability in np.ndenumerate(transition):
        text = f"{probability:.2f}" if seen[row] else "-"
        axes.text(column, row, text, ha="center", va="center", size=8, color="white" if probability > 0.6 else "black")


def _ticks(fit: ChainFit) -> tuple[list[int], list[str]]:
    fractions = fit.chain.fractions
    count = len(fractions) if len(fractions) <= 8 else 6
    states = np.linspace(0, len(fractions) - 1, count).round().astype(int).tolist()
    return states, [f"{fractions[state]:.0%}" for state in states]
