"""Which capacities are so far above any use that equal offer steps would misprice what is really dispatched."""

import numpy as np
import pandas as pd

from tieline.cases.case import Case, flags, numbers
from tieline.cases.merit_order import peak_of
from tieline.cases.schema import UNLIMITED_MW
from tieline.common.arrays import Bools, Floats, sum_by
from tieline.common.errors import InputError, Problem

# A capacity is oversize beyond this many times what the whole other side of the market can take,
_TIMES_MARKET = 3.0
# or what its own bus can pass on, or the quantity at which it prices itself out.
_TIMES_OWN = 5.0
# One that runs at the peak, far below its size, is oversize beyond this many times all that is traded then.
_TIMES_TRADED = 2.0
_PLACEHOLDERS_MW = (9_999, 99_999, 999_999)
_COARSE_SHARE = 0.01  # of the peak's turnover


def offered_range_mw(case: Case, units: pd.DataFrame) -> tuple[Floats, Floats]:
    """The ends of each unit's steps."""
    p_min_mw = numbers(units, "p_min_mw")
    peak = _by_profile(units["profile"], case.profiles.max()).clip(min=1)
    trough = _by_profile(units["min_profile"], case.profiles.min()).clip(max=0)
    return np.where(p_min_mw * trough < 0, p_min_mw * trough, p_min_mw), numbers(units, "p_max_mw") * peak


def oversize_units(case: Case, units: pd.DataFrame, voll: float) -> Bools:
    """Which units need graded steps. Only quadratic curves are cut, so without one no unit does."""
    if not numbers(units, "cost_quadratic").any():
        return np.zeros(len(units), dtype=np.bool_)
    bottom_mw, top_mw = offered_range_mw(case, units)
    size_mw = np.maximum(top_mw, -bottom_mw)
    takers = [(case.loads, "p_mw", 1), (case.demand_bids, "p_mw", 1), (case.storage, "charge_mw", 1)]
    taken_mw = sum(_by_bus(case, *taker) for taker in (*takers, (case.generators, "p_min_mw", -1)))
    margin = voll - numbers(units, "cost")
    oversize = _oversize(case, units, size_mw, np.asarray(taken_mw), margin, numbers(units, "cost_quadratic"))
    peak = peak_of(case, voll)
    return oversize | _little_used(size_mw, peak.unit_mw, peak.traded_mw)


def oversize_bids(case: Case, bids: pd.DataFrame, voll: float) -> Bools:
    if not numbers(bids, "value_quadratic").any():
        return np.zeros(len(bids), dtype=np.bool_)
    givers = [(case.generators, "p_max_mw", 1), (case.storage, "p_mw", 1), (case.loads, "p_mw", -1)]
    given_mw = np.asarray(sum(_by_bus(case, *giver) for giver in givers))
    size_mw, value, fall = (numbers(bids, column) for column in ("p_mw", "value", "value_quadratic"))
    peak = peak_of(case, voll)
    little_used = _little_used(size_mw, peak.bid_mw, peak.traded_mw)
    return _oversize(case, bids, size_mw, given_mw, value, fall) | little_used


def ended_at_no_value(case: Case, bids: pd.DataFrame, oversize: Bools) -> pd.DataFrame:
    """The bids, with each oversize one cut where its value reaches 0. The rest would count as a gain when unserved."""
    if not oversize.any():
        return bids
    size_mw, value, fall = (numbers(bids, column) for column in ("p_mw", "value", "value_quadratic"))
    end_mw = np.divide(value, 2 * fall, out=np.full(len(bids), np.inf), where=oversize & (fall > 0))
    least, most = (_by_profile(bids["profile"], edge) for edge in (case.profiles.min(), case.profiles.max()))
    cut = size_mw * most > end_mw
    if len(unclear := bids.index[cut & ((value <= 0) | (size_mw * least < end_mw))]):
        cause = "it is far above its use and reaches demand of negative value, which would count as unserved"
        fix = "Lower it to what the bid can really take, and at most to value / (2 value_quadratic)."
        raise InputError(*(Problem(cause, case.name, f"demand bid {bid}, column p_mw", fix) for bid in unclear))
    return bids.assign(p_mw=np.where(cut, end_mw, size_mw), profile=bids["profile"].mask(cut, ""))


def cut_bids(case: Case, bids: pd.DataFrame, voll: float) -> list[Problem]:
    ended = ended_at_no_value(case, bids, oversize_bids(case, bids, voll))
    if not len(cut := ended["p_mw"][ended["p_mw"] != bids["p_mw"]]):
        return []
    cause = (
        f"the p_mw of {len(cut)} demand bid(s) is far above its use, so each ends where its value reaches 0, "
        f"even at a negative price: '{cut.index[0]}' at {cut.iloc[0]:,.1f} MW"
    )
    return [Problem(cause, case.name)]


def coarse_steps(case: Case, units: pd.DataFrame, bids: pd.DataFrame, count: int, voll: float) -> list[Problem]:
    """Names an equal step that is wider than its use at the peak, if such steps misprice that hour."""
    quadratic = np.append(numbers(units, "cost_quadratic"), numbers(bids, "value_quadratic"))
    if not quadratic.any():
        return []
    peak, (bottom_mw, top_mw) = peak_of(case, voll), offered_range_mw(case, units)
    used_mw = np.abs(np.append(peak.unit_mw, peak.bid_mw))
    step_mw = np.append(top_mw - bottom_mw, numbers(bids, "p_mw")) / count
    graded = np.append(oversize_units(case, units, voll), oversize_bids(case, bids, voll))
    excess = quadratic * used_mw * (step_mw - used_mw).clip(min=0) * ~graded
    if excess.sum() <= _COARSE_SHARE * peak.turnover:
        return []
    at, names = int(excess.argmax()), [*units.index, *bids.index]
    cause = (
        f"'{names[at]}' is offered in steps of {step_mw[at]:,.1f} MW and trades about {used_mw[at]:,.1f} MW "
        "at the peak, so costs and prices are off its quadratic curve"
    )
    return [Problem(cause, case.name, fix="Raise offer_steps, or lower a capacity that stands for no limit.")]


def _by_profile(names: "pd.Series[str]", values: "pd.Series[float]") -> Floats:
    """The value of each row's profile, or 1 where it has none."""
    return np.asarray(names.map(values).fillna(1.0), dtype=np.float64)


def _little_used(size_mw: Floats, used_mw: Floats, traded_mw: float) -> Bools:
    return np.asarray((used_mw != 0) & (size_mw > np.maximum(_TIMES_OWN * np.abs(used_mw), _TIMES_TRADED * traded_mw)))


def _oversize(
    case: Case, rows: pd.DataFrame, size_mw: Floats, other_side_mw: Floats, margin: Floats, quadratic: Floats
) -> Bools:
    """`other_side_mw` is by bus. `margin` is how far a price may move from its start before nobody trades at it."""
    passed_mw = other_side_mw.copy()
    for table, columns in ((case.branches, ["limit_mw"]), (case.links, ["limit_mw", "reverse_limit_mw"])):
        limit_mw = np.where(flags(table, "in_service"), table[columns].to_numpy(np.float64).max(axis=1), 0.0)
        if table is case.branches:
            limit_mw *= _by_profile(table["limit_profile"], case.profiles.max()).clip(min=1e-9)
        for end in ("from_bus", "to_bus"):
            passed_mw += sum_by(case.bus_index(table[end]), limit_mw, len(passed_mw))
    return np.asarray(
        (size_mw >= UNLIMITED_MW)
        | np.isin(np.floor(size_mw), _PLACEHOLDERS_MW)
        | (size_mw > _TIMES_MARKET * other_side_mw.sum())
        | (size_mw > _TIMES_OWN * passed_mw[case.bus_index(rows["bus"])])
        | ((margin > 0) & (2 * quadratic * size_mw > _TIMES_OWN * margin))
    )


def _by_bus(case: Case, table: pd.DataFrame, column: str, sign: float) -> Floats:
    """The most that these rows reach in the direction of `sign`. One with no limit says nothing about use."""
    mw = np.maximum(sign * numbers(table, column), 0) * flags(table, "in_service")
    mw[mw >= UNLIMITED_MW] = 0
    if profile := {"p_min_mw": "min_profile"}.get(column, "profile" if "profile" in table else ""):
        mw *= _by_profile(table[profile], case.profiles.abs().max())
    return sum_by(case.bus_index(table["bus"]), mw, len(case.buses))
