"""A run beside what was observed."""

from dataclasses import dataclass, field
from typing import NamedTuple

import pandas as pd

_DAY, _MONTH_HOURS = 24, 730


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


@dataclass(frozen=True, eq=False)
class Backtest:
    """One run's prices or flows beside observed ones, over the solved hours after the warm-up that both have."""

    by: str
    rule: str
    table: pd.DataFrame = field(repr=False)
    """A row for each series: its means, bias, errors and correlations, and those of the same hour a day before."""
    simulated: pd.DataFrame = field(repr=False)
    """A row for each hour, by its time if the series have dates, and a column for each series."""
    observed: pd.DataFrame = field(repr=False)
    notes: list[str]


def means_by(period: str, series: "pd.Series[float]") -> "pd.Series[float]":
    """By `day` or `month`. Without dates, a month is a twelfth of a year."""
    if isinstance(series.index, pd.DatetimeIndex):
        return series.groupby(series.index.tz_localize(None).to_period(period[0].upper()).to_timestamp()).mean()
    width = _DAY if period == "day" else _MONTH_HOURS
    return series.groupby(series.index // width * width).mean()
