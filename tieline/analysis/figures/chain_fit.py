"""The figure of a fitted delivery chain."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from tieline.cases.chain_fit import ChainFit

_OBSERVED, _FITTED = "#0072B2", "#E69F00"
_SHOWN = (-0.2, 1.6)  # shares beyond these are drawn at the edge
_LABELLED_STATES = 11  # more than these are too many to label one by one


def fit_figure(fit: ChainFit) -> Figure:
    """The history by time and by size of call, each state's share beside the chain's, and the hourly moves."""
    figure = Figure(figsize=(11, 7.5), layout="constrained")
    axes = figure.subplot_mosaic([["history", "sizes"], ["shares", "moves"]], height_ratios=[1, 1])
    _history(axes["history"], fit)
    _sizes(axes["sizes"], fit)
    _shares(axes["shares"], fit)
    _moves(axes["moves"], fit)
    return figure


def _history(axes: Axes, fit: ChainFit) -> None:
    times, fraction = fit.observed.index, fit.observed["fraction"].clip(*_SHOWN)
    _share_axis(axes, fraction)
    axes.plot(times, fraction, ".", color=_OBSERVED, markersize=4, alpha=0.6, rasterized=True)
    axes.set(title=f"Delivery in {len(times):,} hours with a call")
    if isinstance(times, pd.DatetimeIndex):
        locator = AutoDateLocator()  # type: ignore[no-untyped-call]
        axes.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    else:
        axes.set_xlabel("Hour")


def _sizes(axes: Axes, fit: ChainFit) -> None:
    called_mw, fraction, classes = fit.observed["called_mw"], fit.observed["fraction"].clip(*_SHOWN), fit.by_size
    _share_axis(axes, fraction)
    axes.plot(called_mw, fraction, ".", color=_OBSERVED, markersize=4, alpha=0.6, rasterized=True, label="Hour")
    middle_mw, delivered = (classes["from_mw"] + classes["to_mw"]) / 2, classes["delivered"].clip(*_SHOWN)
    reach_mw = middle_mw - classes["from_mw"]
    axes.errorbar(middle_mw, delivered, xerr=reach_mw, fmt="s", color="black", markersize=4, label="Class, by volume")
    mean = fit.chain.mean
    axes.axhline(mean, color=_FITTED, label=f"Chain, {mean:.0%}")
    axes.set(title="Delivery by the size of the call", xlabel="Call (MW)", xlim=(0, 1.05 * called_mw.max()))
    axes.legend(frameon=False, ncols=3, loc="upper center", fontsize="small")


def _share_axis(axes: Axes, fraction: "pd.Series[float]") -> None:
    axes.grid(axis="y", color="0.9")
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.set(ylabel="Delivered share of the call", ylim=(min(fraction.min(), 0) - 0.05, max(fraction.max(), 1) * 1.2))
    axes.spines[["top", "right"]].set_visible(False)


def _shares(axes: Axes, fit: ChainFit) -> None:
    states = np.arange(len(fit.chain.fractions))
    called_mwh = np.bincount(fit.observed["state"], fit.observed["called_mwh"], len(states))
    axes.bar(states - 0.27, fit.outage_table["probability"], 0.27, color="0.7", label="Hours called")
    axes.bar(states, called_mwh / called_mwh.sum(), 0.27, color=_OBSERVED, label="Energy called")
    axes.bar(states + 0.27, fit.chain.stationary, 0.27, color=_FITTED, label="Chain's long run")
    axes.set_xticks(*_ticks(fit))
    axes.set(title="Share of each state", xlabel="State (share delivered)", ylabel="Share")
    axes.margins(y=0.2)
    axes.legend(frameon=False, ncols=3, loc="upper center", fontsize="small")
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
