"""One hour under `lmp`, for the intact grid and with each line out in turn."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tieline.common.errors import InputError, Problem
from tieline.experiments.reading.study import Point
from tieline.grid.security import bridges
from tieline.results.fill_tables import result_tables
from tieline.studies.clear import hour_point, one_hour_model
from tieline.world.conditions import Outage

_COLUMNS = (
    "status", "social_cost", "production_cost", "unserved_cost", "penalty_cost", "overload_mw", "shed_mwh",
    "loss_mwh", "voltage_violations", "mean_price", "remark",
)  # fmt: skip


def outage_study(
    case: Any, *, physics: str = "dc", hour: int = 0, set: Mapping[str, Any] | None = None
) -> pd.DataFrame:
    """Clear the hour as `clear` does, afresh for each outage. `set` takes an experiment's keys.

    Returns a row for the intact grid, whose `outage` is empty, then one for each branch in service. `splits` is true
    where the outage cuts an island in two; each part then clears alone. The other columns are those of `hours` with
    the same names, `min_price`, `max_price`, and `price_BUS` for each bus. A row that failed has null numbers.
    """
    point = hour_point(case, "lmp", hour, {"physics": physics, **(set or {})})
    if point.experiment.outages.random:
        fix = "List the assets that are already out in outages.scheduled."
        raise InputError(Problem("an outage study draws no outages", place="outages.random", fix=fix))
    network = one_hour_model(point, exact=True)._bidding.collect().pool.market.network
    splitting = np.isin(np.arange(network.branch_count), bridges(network))
    rows = [{"outage": "", "splits": False} | _cleared(point)]
    for line in np.flatnonzero(network.in_service):
        name = network.branch_ids[line]
        rows.append({"outage": name, "splits": bool(splitting[line])} | _cleared(_without(point, name)))
    return pd.DataFrame(rows)


def _without(point: Point, branch: str) -> Point:
    outages = point.experiment.outages
    scheduled = (*outages.scheduled, Outage(branch=branch, from_hour=point.hours.start, hours=1))
    outages = outages.model_copy(update={"scheduled": scheduled})
    return replace(point, experiment=point.experiment.model_copy(update={"outages": outages}))


def _cleared(point: Point) -> dict[str, Any]:
    model = one_hour_model(point, exact=True)
    model.step()
    tables = result_tables(model._system, model.iso._ledger, [model._record], ("prices",), {})
    price = pd.Series(tables["prices"]["price"][0], [f"price_{bus}" for bus in model._system.network.bus_ids])
    extremes = {"min_price": price.min(), "max_price": price.max()}
    return {name: tables["hours"][name][0] for name in _COLUMNS} | extremes | dict(price)
