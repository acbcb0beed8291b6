"""Dalabeih, Dahbour, Al Mabrouk and Al Qadi (2019): Minimal Path Technique for Congestion Management."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import pandas as pd

from tieline.cases.build import build_case
from tieline.cases.case import Case
from tieline.papers.given import table
from tieline.papers.rows import Row
from tieline.studies.clear import clear

_row = partial(Row, "minimal-path")

# The paper's lines are overloaded at any dispatch. With this one limit, and no other, its walk-through comes out.
FITTED_LIMIT_MW = {"4-6": 6.0}
_PER_END = "The printed B is taken as the charging at each end, and unit 13 as the slack."
_FOUR_STEPS = "Follows from the printed 4 MW shift, which needs a fitted limit of 6 MW on 4-6 and no other limit."
# Of units 1, 2, 13, 22, 23 and 27, in Table 6.
_REVENUE = {
    "bid_revenue": (0, 108, 202.4827, 120, 150, 140),
    "actual_revenue": (0, 288, 202.4827, 320, 240, 280),
    "additional_profit": (0, 180, 0, 200, 90, 140),
}


def nine_bus() -> Case:
    """The tree of Table 1. The paper gives no numbers: these make power flow as it says, and overload 5-4."""
    lines = ["1-4", "2-5", "3-6", "5-4", "4-7", "8-5", "6-8", "6-9"]
    ends = {"from_bus": [line[0] for line in lines], "to_bus": [line[2] for line in lines]}
    tables: dict[str, dict[str, Any]] = {
        "buses": {"bus": range(1, 10)},
        "branches": {"branch": lines, **ends, "x": 0.1, "limit_mw": [10 * (line == "5-4") for line in lines]},
        "generators": {"generator": [1, 2, 3], "bus": [1, 2, 3], "p_max_mw": [20, 10, 45], "cost": [3, 2, 1]},
        "loads": {"load": range(4, 10), "bus": range(4, 10), "p_mw": 10},
    }
    return build_case({name: pd.DataFrame(columns) for name, columns in tables.items()}, name="nine-bus tree")


def thirty_bus(limit_mw: Mapping[str, float] | None = None) -> Case:
    """With the printed limits, which no dispatch can meet, or with only these."""
    tables = {name: table("minimal_path", name) for name in ("branches", "generators", "loads")}
    if limit_mw is not None:
        tables["branches"]["limit_mw"] = tables["branches"]["branch"].map(dict(limit_mw))
    buses = pd.DataFrame({"bus": range(1, 31), "bus_type": ["reference" if bus == 13 else "" for bus in range(1, 31)]})
    return build_case(tables | {"buses": buses}, name="30-bus")


def rows() -> list[Row]:
    return [*_nine_bus_rows(), *_walk_through_rows(), *_printed_limit_rows()]


def _clear(case: Case, physics: str = "ac", **options: Any) -> dict[str, Any]:
    settings = {f"rules.rule.{name}": value for name, value in {"variant": "paper", **options}.items()}
    # A penalty this low keeps the last resort from spending time on overloads that only the paper's rows concern.
    return clear(case, "minimal-path", physics=physics, set=settings | {"ideal": False, "overload_penalty": 1e-3})


def _nine_bus_rows() -> list[Row]:
    details = _clear(nine_bus(), "dc", max_paths=100)["details"]
    classes = "; ".join(f"{name} {', '.join(units)}" for name, units in details["classes"]["5-4"].items())
    reason = "The direction of the flow from 6 through 8 to 5 is not printed."
    return [
        _row("9 buses: minimal paths", 18, len(details["paths"]["buses"]), "reproduced"),
        _row("9 buses: classes", "increasing 1; critical 2, 3", classes, "inferred", reason=reason),
    ]


def _walk_through_rows() -> list[Row]:
    details = _clear(thirty_bus(FITTED_LIMIT_MW), max_paths=20_000)["details"]
    before, after = (pd.DataFrame(details[name]).T for name in ("revenue_before", "revenue"))
    full = ", ".join(f"{before['output_mw'][unit]:.0f}" for unit in ("2", "22", "27", "23", "1"))
    return [
        _row("Table 5: units 2, 22, 27, 23, 1 (MW)", "40, 40, 35, 30, 0", full, "reproduced"),
        _row("Table 5: unit 13 (MW)", 21.3799, before["output_mw"]["13"], "inferred", 1e-4, reason=_PER_END),
        _row("Cost before relief", 701.0392, before["bid_revenue"].sum(), "inferred", 1e-3, reason=_PER_END),
        _row("Steps, 4-6 limited to 6 MW", 4, details["steps"], "fitted", reason="5.65 to 6.09 MW all give 4."),
        _row("Table 6: unit 13 (MW)", 25.3103, after["output_mw"]["13"], "inferred", 1e-4, reason=_FOUR_STEPS),
        _row("Cost after relief", 720.4824, after["bid_revenue"].sum(), "inferred", 1e-3, reason=_FOUR_STEPS),
        _row("Congestion cost", 19.4432, details["congestion_cost"], "inferred", 1e-3, reason=_FOUR_STEPS),
        *(
            _row(f"Table 6: total {name.replace('_', ' ')}", round(sum(printed), 4), after[name].sum(), "inferred",
                 1e-3, reason=_FOUR_STEPS)
            for name, printed in _REVENUE.items()
        ),
        _row("30 buses: minimal paths", 18, len(details["paths"]["buses"]), "erratum", expected=9900,
             reason="18 is the count for 9 buses."),
    ]  # fmt: skip


def _printed_limit_rows() -> list[Row]:
    alone, printed = _clear(thirty_bus({"4-6": 9.0})), _clear(thirty_bus())
    optimum = clear(thirty_bus(FITTED_LIMIT_MW), "lmp", physics="ac", set={"ideal": False})
    return [
        _row("Flow on 4-6 before relief (MW)", "above 9", alone["flows_mw"]["4-6"], "not reproduced", 1e-3, 7.463,
             "The printed dispatch leaves 4-6 within its printed limit, so the paper's congestion does not exist."),
        _row("Steps, 4-6 limited to 9 MW", 4, alone["details"].get("steps", 0), "not reproduced", expected=0,
             reason="There is nothing to relieve."),
        _row("Printed limits: overloaded lines", "4-6", ", ".join(printed["details"]["classes"]), "not reproduced",
             expected="21-22, 27-28", reason="Their limits of 4 MW are probably misprints."),
        _row("Printed limits: how the search ends", "solved", printed["remark"], "not reproduced", expected="cycling",
             reason="An AC optimal power flow finds no dispatch within all the printed limits either."),
        _row("Least congestion cost, 4-6 limited to 6 MW", None, optimum["production_cost"] - alone["production_cost"],
             "reference", 0.01, 15.566, "The optimum, for comparison with the technique's 19.44."),
    ]  # fmt: skip
