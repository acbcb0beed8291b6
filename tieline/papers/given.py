"""An hour whose schedule is given by a paper, and not cleared by the pool."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tieline.cases.build import build_case
from tieline.common.arrays import Floats
from tieline.experiments.reading.study import read_study
from tieline.market.hour import Hour
from tieline.studies.clear import one_hour_model

_DATA = Path(__file__).parent / "data"


def table(paper: str, name: str) -> pd.DataFrame:
    return pd.read_csv(_DATA / paper / f"{name}.csv")


def grid_tables(
    branches: pd.DataFrame, reference: int, ratings_mw: Mapping[str, float] | None = None
) -> dict[str, pd.DataFrame]:
    """The buses and branches of a paper's table, with any `ratings_mw` in place of its own.

    Branches are named `from-to`, and a second circuit `from-to b`.
    """
    buses = np.unique(branches[["from_bus", "to_bus"]])
    names = branches["from_bus"].astype(str) + "-" + branches["to_bus"].astype(str)
    lines = branches.assign(branch=names.mask(names.duplicated(), names + " b"))
    lines = lines.assign(x=lines["x_pu"], limit_mw=lines["branch"].map(ratings_mw or {}).fillna(lines["rating_mw"]))
    return {
        "buses": pd.DataFrame({"bus": buses, "bus_type": np.where(buses == reference, "reference", "")}),
        "branches": lines.filter(["branch", "from_bus", "to_bus", "x", "tap", "limit_mw"]),
    }


def given_hour(tables: Mapping[str, pd.DataFrame], given: pd.DataFrame) -> Hour:
    """The first hour of a case whose costs are linear, with the schedule and the bids in `given`.

    It is indexed by asset id, with a column `schedule_mw` and any others named after fields of `Bids`. All are in
    terms of injection. What it leaves out stays as the pool and the case have it.
    """
    plan = read_study({"case": build_case(tables), "hours": 1, "rules": {"rule": {"mechanism": []}}})
    model = one_hour_model(plan.points[0], exact=False)
    hour = model.iso._clearing.schedule(model._bidding.collect())
    steps = hour.market.steps
    by_step = given.reindex(np.array(steps.assets.ids)[steps.asset])

    def filled(name: str, values: Floats) -> Any:
        return np.where(by_step[name].isna(), values, by_step[name]).astype(values.dtype)

    changes = {name: filled(name, getattr(hour.bids, name)) for name in given.columns if name != "schedule_mw"}
    return replace(hour, bids=replace(hour.bids, **changes)).at(filled("schedule_mw", hour.schedule_mw))
