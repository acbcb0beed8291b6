"""Kamal dass, Kanakaraj and Prabavathi (2014): locational marginal prices with AC loss factors, on six buses.

The paper's tables come from a commercial optimal power flow, on data that it does not print in full.
"""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from tieline.cases.build import build_case
from tieline.cases.case import Case
from tieline.common.arrays import Floats
from tieline.papers.given import table
from tieline.papers.rows import Row
from tieline.studies.clear import clear
from tieline.studies.outages import outage_study

_row = partial(Row, "lmp")

# Table III implies the penalty. Reactive limits are inferred from Tables II and III.
FITTED_SETTINGS = {"ac.ratings": "mva", "ac.reactive_limits": True, "overload_penalty": 1000.0, "ideal": False}
_FITTED = "Unit 1's cap, two bids, the one line limit and the overload penalty were fitted to Tables II and III."
_HELD_OUT = "On the case fitted to Tables II and III; this figure played no part in the fit."
_UNKNOWN = "These outages probably meet ratings or solver settings that are not printed."
_UNEXPLAINED_COST = 299.0  # fitted: the printed totals exceed bids and penalty by about this much
_HELD_OUT_OUTAGES = ("1-2", "4-5", "2-3", "5-6")


def six_bus(limit_mw: dict[str, float] | None = None, reference: int = 1, **generators: Any) -> Case:
    """The standard system. `limit_mw` replaces all its limits, and any other keyword a column of its generators."""
    branches = table("lmp", "branches")
    if limit_mw is not None:
        branches["limit_mw"] = branches["branch"].map(limit_mw)
    buses = range(1, 7)
    tables = {
        "buses": pd.DataFrame({"bus": buses, "bus_type": ["reference" if bus == reference else "" for bus in buses]}),
        "branches": branches,
        "generators": table("lmp", "generators").assign(**generators),
        "loads": pd.DataFrame({"load": [4, 5, 6], "bus": [4, 5, 6], "p_mw": 70, "q_mvar": 70}),
    }
    return build_case(tables, name="six-bus")


def reconstructed() -> Case:
    """The bids of units 2 and 3 are read from Table II. Unit 1's is its standard curve's slope from 50 to 100 MW."""
    bids = {"cost": [12.4685, 11.37, 12.31], "cost_quadratic": 0.0, "no_load_cost": 0.0}
    return six_bus({"2-4": 60.0}, 1, p_max_mw=[100, 150, 180], v_setpoint_pu=1.0, **bids)


def rows() -> list[Row]:
    return [*_table_rows("Table II", "none", 0.05), *_table_rows("Table III", "1-4", 0.01), *_outage_rows(), *_misses()]


def _clear(case: Case, outage: str, **settings: Any) -> dict[str, Any]:
    scheduled = [] if outage == "none" else [{"branch": outage, "from_hour": 0, "hours": 1}]
    return clear(case, "lmp", physics="ac", set=FITTED_SETTINGS | {"outages.scheduled": scheduled} | settings)


def _printed(outage: str) -> pd.DataFrame:
    return table("lmp", "printed_prices").query("outage == @outage")


def _by_bus(values: dict[str, float]) -> Floats:
    return np.array(list(values.values()))


def _table_rows(table: str, outage: str, tolerance: float) -> list[Row]:
    cleared, printed = _clear(reconstructed(), outage), _printed(outage)
    price = _by_bus(cleared["prices"])
    # The paper's split: energy is the price at bus 1, and congestion is what is left.
    loss = -price[0] * _by_bus(cleared["details"]["loss_factors"]) + 0.0
    columns = {"lmp": price, "congestion": price - price[0] - loss, "loss": loss}
    return [
        _row(f"{table}: {name} at bus {bus}", target, value, "fitted", tolerance, reason=_FITTED)
        for name, values in columns.items()
        for bus, target, value in zip(printed["bus"], printed[name].tolist(), values.tolist(), strict=True)
        if name == "lmp" or bus != 1
    ]


def _outage_rows() -> list[Row]:
    study = outage_study(reconstructed(), physics="ac", set=FITTED_SETTINGS).set_index("outage")
    mean_price = study.filter(regex="^price_").mean(axis=1)
    found = []
    for outage, cost, mean in table("lmp", "printed_outages").itertuples(index=False):
        price_row = partial(_row, f"Table IV: mean price, {outage} out", mean, float(mean_price[outage]))
        total = float(study["social_cost"][outage]) + _UNEXPLAINED_COST
        cost_row = partial(_row, f"Table IV: cost, {outage} out", cost, total)
        constant = f"Bids and overload penalty, plus a fitted constant of {_UNEXPLAINED_COST:.0f}."
        if outage in _HELD_OUT_OUTAGES:
            found += [price_row("inferred", 0.02, reason=_HELD_OUT), cost_row("fitted", 1, reason=constant)]
        elif outage == "1-4":
            found += [price_row("fitted", 0.01, reason=_FITTED), cost_row("fitted", 3, reason=constant)]
        else:
            found += [price_row("not reproduced", reason=_UNKNOWN), cost_row("not reproduced", reason=_UNKNOWN)]
    return found


def _misses() -> list[Row]:
    """The price at bus 4, where the congestion shows most, from what the paper does describe."""
    standard = _clear(six_bus(), "none", **{"ac.reactive_limits": False})["prices"]["4"]
    iterated = _clear(reconstructed(), "none", **{"rules.rule.variant": "paper"})["prices"]["4"]
    printed = float(_printed("none")["lmp"].iloc[3])
    return [
        _row("Table II: lmp at bus 4, standard data", printed, standard, "not reproduced", 0.002, 15.674,
             "The standard costs and ratings cannot be those that the paper used."),
        _row("Table II: lmp at bus 4, printed iteration", printed, iterated, "not reproduced", 0.002, 11.948,
             "Its DC rows see no congestion: 2-4 is full in MVA, with only 37 MW on it."),
    ]  # fmt: skip
