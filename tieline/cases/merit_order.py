"""What each unit and demand bid does in a case's tightest hour, on its exact curve and with no grid."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from tieline.cases.case import Case, flags, in_service, numbers
from tieline.common.arrays import Floats


@dataclass(frozen=True, eq=False)
class Peak:
    unit_mw: Floats  # of those in service
    bid_mw: Floats  # taken
    traded_mw: float  # or the highest firm demand, if that is more; with all charging
    turnover: float  # the costs and values of what is traded, each counted as positive


def peak_of(case: Case, voll: float) -> Peak:
    units, bids, loads, storage = (
        in_service(table) for table in (case.generators, case.demand_bids, case.loads, case.storage)
    )
    demand_mw = hourly_mw(case, loads, "p_mw")
    hour = int(shortfall_mw(case).argmax())

    def now(table: pd.DataFrame, column: str, profile: str) -> Floats:
        factors = case.profiles.iloc[hour].to_dict() if len(case.profiles) else {}
        return np.asarray(numbers(table, column) * [factors.get(name, 1.0) for name in table[profile].tolist()])

    least_mw, most_mw = now(units, "p_min_mw", "min_profile"), now(units, "p_max_mw", "profile")
    low_mw = np.append(
        np.where(flags(units, "must_run"), least_mw, least_mw.clip(max=0)), -now(bids, "p_mw", "profile")
    )
    high_mw = np.append(most_mw, np.zeros(len(bids)))
    slopes = _mean_slopes(case, units)
    linear = np.append(np.where(np.isnan(slopes), now(units, "cost", "cost_profile"), slopes), numbers(bids, "value"))
    quadratic = np.append(numbers(units, "cost_quadratic"), numbers(bids, "value_quadratic"))

    def offered_mw(price: float) -> Floats:
        wanted_mw = np.where(price > linear, np.inf, -np.inf)
        np.divide(price - linear, 2 * quadratic, out=wanted_mw, where=quadratic > 0)
        return np.clip(wanted_mw, low_mw, high_mw)

    below, above = -voll, voll
    for _ in range(60):
        price = (below + above) / 2
        below, above = (price, above) if offered_mw(price).sum() < demand_mw[hour] else (below, price)
    mw = offered_mw(below)
    tied_mw = offered_mw(above) - mw
    mw += tied_mw * np.clip((demand_mw[hour] - mw.sum()) / max(tied_mw.sum(), 1e-9), 0, 1)
    mw = mw.round(6)
    return Peak(
        unit_mw=mw[: len(units)],
        bid_mw=-mw[len(units) :],
        traded_mw=float(max(mw.clip(min=0).sum(), demand_mw.max()) + numbers(storage, "charge_mw").sum()),
        turnover=float(np.abs(mw * (linear + quadratic * mw)).sum()),
    )


def shortfall_mw(case: Case) -> Floats:
    """By hour: firm demand less generating capacity."""
    loads, units = in_service(case.loads), in_service(case.generators)
    return hourly_mw(case, loads, "p_mw") - hourly_mw(case, units, "p_max_mw")


def hourly_mw(case: Case, table: pd.DataFrame, column: str) -> Floats:
    """The sum of a column times its rows' profiles."""
    by_profile = table.groupby("profile")[column].sum()
    shapes = (mw * (numbers(case.profiles, str(name)) if name else 1.0) for name, mw in by_profile.items())
    return np.asarray(sum(shapes, np.zeros(max(len(case.profiles), 1))))


def _mean_slopes(case: Case, units: pd.DataFrame) -> Floats:
    """A piecewise curve has no quadratic term to cut, so one price is enough to place it among the others."""
    points = case.cost_curves.groupby("generator")[["p_mw", "total_cost"]]
    rise = (points.last() - points.first()).reindex(units.index)
    return numbers(rise, "total_cost") / numbers(rise, "p_mw")
