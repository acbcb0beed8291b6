"""`Results.explain`: a stored hour run again, and held against what was stored."""

import math
from typing import Any

import numpy as np
import pandas as pd

from tieline.cases.reading.clock_changes import clock_times, jumps_of
from tieline.common.errors import InputError, Problem, argument, whole_number
from tieline.common.json_data import as_json
from tieline.experiments.running.block import Task
from tieline.results.columns import HOURS
from tieline.results.folder import ResultFolder, checked_run
from tieline.studies.explain.rerun import rerun
from tieline.studies.explain.stages import Stages
from tieline.studies.explain.story import story
from tieline.studies.hour_data import Data, hour_data


class Explanation(dict[str, Any]):
    """Plain data, which prints as text."""

    def __str__(self) -> str:
        return story(self)


def explain(results: ResultFolder, hour: int, rule: str | None, replication: int, point: int) -> Explanation:
    rule, replication, point = checked_run(results, rule, replication, point)
    keys: Data = {"point": point, "rule": rule, "replication": replication, "hour": whole_number(hour, "hour")}
    stored = _stored_row(results, keys)
    model = rerun(results, Task(point, replication, rule), keys["hour"])
    assert model._benchmarks is not None
    data = keys | hour_data(model, model._benchmarks(range(hour, hour + 1)))
    start, jumps = model.case.start, jumps_of(model.case.notes)
    data["time"] = None if start is None else str(clock_times(start, np.array([hour]), jumps)[0])
    data["mechanism"] = results.manifest["points"][point]["rules"][rule]["mechanism"]
    data |= Stages(model).data() if model._record.result else {}
    return Explanation(data | {"differs": _differences(results, keys, stored, data)})


def _stored_row(results: ResultFolder, keys: Data) -> Data:
    rows = results.table("hours", **keys) if results.has("hours") else pd.DataFrame()
    if len(rows):
        return dict(as_json(rows.iloc[0].to_dict()))
    description = results.manifest["points"][keys["point"]]
    hours = range(description["first_hour"], description["first_hour"] + description["hours"])
    fix = "Finish the run first." if keys["hour"] in hours else f"The run has the hours {hours[0]} to {hours[-1]}."
    raise InputError(Problem(f"hour {keys['hour']} is not stored", str(results.path), argument("hour"), fix))


def _differences(results: ResultFolder, keys: Data, stored: Data, replayed: Data) -> Data:
    """By column, or by `price at BUS`: the stored value and the replay's. A column added since is passed over."""
    pairs = {name: (stored[name], replayed[name]) for name in HOURS if stored[name] is not None}
    if results.has("prices"):
        prices = results.table("prices", ["bus", "price"], **keys).itertuples(index=False)
        pairs |= {f"price at {bus}": (as_json(price), replayed["prices"][bus]) for bus, price in prices}
    return {name: {"stored": was, "replayed": now} for name, (was, now) in pairs.items() if not _same(was, now)}


def _same(one: Any, other: Any) -> bool:
    if isinstance(one, float) and isinstance(other, float):
        return math.isclose(one, other, rel_tol=1e-9, abs_tol=1e-6)
    return bool(one == other)
