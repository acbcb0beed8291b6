"""`tieline check`: everything that is wrong with a case or an experiment, and what is probably not meant."""

from pathlib import Path
from typing import Any

import numpy as np

from tieline.cases.source import read_case
from tieline.common.catalog import EXPERIMENTS
from tieline.common.errors import Problem
from tieline.common.recent import Recent
from tieline.equilibrium.regret_matching import RegretMatchingModel
from tieline.experiments.reading.advice import advice, has_limits
from tieline.experiments.reading.study import Point, read_study
from tieline.world.streams import Streams
from tieline.world.world import World

_PERIOD_HOURS = 24


def check(source: Any) -> list[Problem]:
    """The warnings about a case or an experiment. Raises one `InputError` with all the errors."""
    named = isinstance(source, str | Path) and (source in EXPERIMENTS or Path(source).suffix.lower() == ".toml")
    if named or type(source) is dict:
        study = read_study(source)
    else:
        study = read_study({"case": read_case(source), "rules": {"nodal": {"mechanism": "lmp"}}})
    found = advice(study)
    for point in study.points:
        system = point.system()
        for rule in point.rules.values():
            RegretMatchingModel(system, rule, 0, point.hours)  # mechanisms and strategies check their options
        if has_limits(point.case) and not _ever_congests(point):
            where = "".join(f", at {key} = {value}" for key, value in point.values.items())
            cause = f"truthful bids congest no line in any of the {len(point.hours):,} hours{where}"
            found.append(Problem(cause, point.case.name, fix="Try rating_scale below 1."))
    return found


def _ever_congests(point: Point) -> bool:
    """By DC flows of the single pool in the first replication."""
    system = point.system(dc=True)
    world, pools = World(system, Streams(point.experiment.seed, 0)), Recent(system.pool)
    for first in point.hours[::_PERIOD_HOURS]:
        period = world.draw(range(first, min(first + _PERIOD_HOURS, point.hours.stop)))
        for at in range(len(period.hours)):
            pool = period.pool(at, pools)
            bids = system.bids(period.lower_mw[at], period.upper_mw[at], period.price[at])
            if pool.market.flow(pool.clear(bids, np.empty(0)).schedule_mw).overloaded:
                return True
    return False
