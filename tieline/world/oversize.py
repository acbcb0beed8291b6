"""Which capacities are so far above any use that equal offer steps would misprice what is really dispatched."""

import numpy as np
import pandas as pd

from tieline.arrays import Bools, Floats, sum_by
from tieline.cases.case import Case, flags, numbers
from tieline.cases.schema import UNLIMITED_MW

# A capacity is oversize beyond this many times what the whole other side of the market can take,
_TIMES_MARKET = 3.0
# or what its own bus can pass on, or the quantity at which it prices itself out.
_TIMES_OWN = 5.0


def oversize_units(case: Case, units: pd.DataFrame, size_mw: Floats, voll: float) -> Bools:
    takers = [(case.loads, "p_mw", 1), (case.demand_bids, "p_mw", 1), (case.storage, "charge_mw", 1)]
    taken_mw = sum(_by_bus(case, *taker) for taker in (*takers, (case.generators, "p_min_mw", -1)))
    margin = voll - numbers(units, "cost")
    return _oversize(case, units, size_mw, np.asarray(taken_mw), margin, numbers(units, "cost_quadratic"))


def oversize_bids(case: Case, bids: pd.DataFrame) -> Bools:
    givers = [(case.generators, "p_max_mw", 1), (case.storage, "p_mw", 1), (case.loads, "p_mw", -1)]
    given_mw = np.asarray(sum(_by_bus(case, *giver) for giver in givers))
    size_mw, value, fall = (numbers(bids, column) for column in ("p_mw", "value", "value_quadratic"))
    return _oversize(case, bids, size_mw, given_mw, value, fall)


def _oversize(
    case: Case, rows: pd.DataFrame, size_mw: Floats, other_side_mw: Floats, margin: Floats, quadratic: Floats
) -> Bools:
    """`other_side_mw` is by bus. `margin` is how far a price may move from its start before nobody trades at it."""
    passed_mw = other_side_mw.copy()
    for table, columns in ((case.branches, ["limit_mw"]), (case.links, ["limit_mw", "reverse_limit_mw"])):
        limit_mw = np.where(flags(table, "in_service"), table[columns].to_numpy(np.float64).max(axis=1), 0.0)
        for end in ("from_bus", "to_bus"):
            passed_mw += sum_by(case.bus_index(table[end]), limit_mw, len(passed_mw))
    return np.asarray(
        (size_mw >= UNLIMITED_MW)
        | (size_mw > _TIMES_MARKET * other_side_mw.sum())
        | (size_mw > _TIMES_OWN * passed_mw[case.bus_index(rows["bus"])])
        | ((margin > 0) & (2 * quadratic * size_mw > _TIMES_OWN * margin))
    )


def _by_bus(case: Case, table: pd.DataFrame, column: str, sign: float) -> Floats:
    """The most that these rows reach in the direction of `sign`. One with no limit says nothing about use."""
    mw = np.maximum(sign * numbers(table, column), 0) * flags(table, "in_service")
    mw[mw >= UNLIMITED_MW] = 0
    if profile := {"p_min_mw": "min_profile"}.get(column, "profile" if "profile" in table else ""):
        mw *= table[profile].map(case.profiles.abs().max()).fillna(1.0).to_numpy(np.float64)
    return sum_by(case.bus_index(table["bus"]), mw, len(case.buses))
