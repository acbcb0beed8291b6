"""A run beside what was observed."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

_DAY, _MONTH_HOURS, _FEWEST_TO_CORRELATE = 24, 730, 3


class Observable(NamedTuple):
    table: str
    column: str
    unit: str


KINDS = {
    "zone": Observable("zones", "price", "Price per MWh"),
    "bus": Observable("prices", "price", "Price per MWh"),
    "interface": Observable("interfaces", "flow_mw", "Flow in MW"),
    "branch": Observable("flows", "flow_mw", "Flow in MW"),
}
NAIVE = {"hour": "the same hour a day before", "day": "the day before", "month": "the month before"}


@dataclass(frozen=True, eq=False)
class Backtest:
    """One run's prices, flows or totals beside observed ones, in the solved hours after the warm-up that both have."""

    by: str
    rule: str
    table: pd.DataFrame = field(repr=False)
    """A row for each series: its means, bias, errors and correlations, and those of the same hour a day before."""
    simulated: pd.DataFrame = field(repr=False)
    """A row for each `step`, by its time if the series have dates, and a column for each series."""
    observed: pd.DataFrame = field(repr=False)
    notes: list[str]
    step: str = "hour"
    """`hour`, or for totals also `day` or `month`. Means and errors are those of one step."""


def means_by(period: str, series: "pd.Series[float]") -> "pd.Series[float]":
    """By `day` or `month`. Without dates, a month is a twelfth of a year."""
    if isinstance(series.index, pd.DatetimeIndex):
        return series.groupby(series.index.tz_localize(None).to_period(period[0].upper()).to_timestamp()).mean()
    width = _DAY if period == "day" else _MONTH_HOURS
    return series.groupby(series.index // width * width).mean()


def scores(simulated: "pd.Series[float]", observed: "pd.Series[float]", naive: "pd.Series[float]") -> dict[str, float]:
    known = (simulated.notna() & observed.notna()).to_numpy()
    simulated, observed, naive = simulated[known], observed[known], naive[known]
    error, naive_error = (observed.rsub(one.to_numpy()) for one in (simulated, naive))
    return {
        "hours": len(observed),
        "observed_mean": observed.mean(),
        "simulated_mean": simulated.mean(),
        "bias": error.mean(),
        "mean_error": error.abs().mean(),
        "naive_error": naive_error.abs().mean(),
        "hourly_correlation": _correlation(simulated, observed),
        "naive_correlation": _correlation(naive, observed),
        "daily_correlation": _correlation(means_by("day", simulated), means_by("day", observed)),
        "monthly_correlation": _correlation(means_by("month", simulated), means_by("month", observed)),
    }


def _correlation(one: "pd.Series[float]", other: "pd.Series[float]") -> float:
    """Unknown for a series that hardly moves."""
    both = np.array([one, other], dtype=np.float64)
    both = both[:, ~np.isnan(both).any(axis=0)]
    if both.shape[1] < _FEWEST_TO_CORRELATE or np.ptp(both, axis=1).min() < 1e-6:
        return math.nan
    return float(np.asarray(np.corrcoef(both))[0, 1])
