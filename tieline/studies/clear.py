"""`tieline.clear`: one hour of the market on exact cost curves."""

from collections.abc import Mapping
from typing import Any

from tieline.agents.model.market_model import MarketModel
from tieline.common.arrays import Floats
from tieline.common.errors import InputError, Problem
from tieline.experiments.reading.config import Experiment
from tieline.experiments.reading.settings import split_key
from tieline.experiments.reading.study import Point, read_study
from tieline.studies.hour_data import hour_data
from tieline.world.benchmarks import benchmarks


def clear(
    case: Any, mechanism: Any = "lmp", *, physics: str = "dc", hour: int = 0, set: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """Clear one hour with truthful bids, exact cost curves, minimum outputs and no-load costs, as an OPF does.

    Returns the columns of `hours`, with `prices` by bus, `dispatch_mw` by generator, `flows_mw`, `limits_mw` and
    `shadow_prices` by branch, the `limits` that bind and the mechanism's `details`. A missing number is None. `set`
    takes an experiment's keys and a rule's.
    """
    point = hour_point(case, mechanism, hour, {"physics": physics, **(set or {})})
    model = one_hour_model(point, exact=True)
    model.step()
    ideal: dict[str, Floats] = {}
    if point.experiment.ideal:
        system, access = point.system(dc=True, exact=True), model._rule.access(point.case)
        ideal, _ = benchmarks(system, 0, point.hours, point.hours, 0, None, [access])
    rule = "+".join(point.experiment.rules["rule"].mechanism)
    return {"rule": rule, "replication": 0, "hour": point.hours.start, **hour_data(model, ideal)}


def one_hour_model(point: Point, *, exact: bool) -> MarketModel:
    """A model of the point's first hour under its first rule."""
    return MarketModel(point.system(exact=exact), point.rule(None), 0, point.hours[:1])


def hour_point(case: Any, mechanism: Any, hour: int, settings: Mapping[str, Any]) -> Point:
    changes = {
        key if split_key(key)[0] in Experiment.model_fields else f"rules.rule.{key}": value
        for key, value in settings.items()
    }
    experiment = {"case": case, "start": hour, "hours": 1, "rules": {"rule": {"mechanism": mechanism}}}
    point = read_study(experiment, changes).points[0]
    if point.experiment.commitment.enabled or point.values:
        raise InputError(
            Problem("commitment and sweeps cannot be used when a single hour is cleared", fix="Run an experiment.")
        )
    return point
