"""One block of one run: the unit of work, and of checkpoints. It gives the same bytes wherever it runs."""

import gc
import io
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from threadpoolctl import ThreadpoolController

from tieline.common.arrays import Floats
from tieline.common.checkpoint import State
from tieline.common.thresholds import OBJECTS_PER_COLLECTION
from tieline.equilibrium.regret_matching import RegretMatchingModel
from tieline.experiments.reading.study import Point
from tieline.experiments.running.forecast_cost import all_benchmarks
from tieline.experiments.running.sampled_hours import SampledHours
from tieline.market.pool.zones import Zones
from tieline.results.fill_tables import recorded_tables, result_tables, row_labels
from tieline.results.parquet import Part
from tieline.world.system import System
from tieline.world.zoning import Zoning

# Threads of one process would share caches and the CPU clock, and gain nothing.
_ONE_AT_A_TIME = threading.Lock()
# Hours are settled and recorded in batches whose arrays fit the processor's cache. Two settlements
# keep about three times as many arrays.
_BATCH_VALUES = 250_000


@dataclass(frozen=True)
class Task:
    point: int
    replication: int
    rule: str | None  # None: the ideal


@dataclass(frozen=True, eq=False)
class Block:
    task: Task
    hours: range
    state: State | None  # from the block before
    benchmarks: dict[str, Floats]  # with every resource, and with those of each rule

    def benchmarks_of(self, hours: range) -> dict[str, Floats]:
        first = hours.start - self.hours.start
        return {name: values[first : first + len(hours)] for name, values in self.benchmarks.items()}


@dataclass(frozen=True, eq=False)
class Done:
    parts: dict[str, bytes]  # Parquet, by table
    state: State
    cpu_seconds: float


@contextmanager
def single_threaded() -> Iterator[None]:
    """Sums then come out the same on any machine's number of cores."""
    with _ONE_AT_A_TIME, _threads().limit(limits=1):
        yield


@contextmanager
def _seldom_collecting() -> Iterator[None]:
    """A batch's records would set off Python's search for cycles again and again, and they hold none."""
    usual = gc.get_threshold()
    gc.set_threshold(usual[0] and max(usual[0], OBJECTS_PER_COLLECTION), *usual[1:])
    try:
        yield
    finally:
        gc.set_threshold(*usual)


def run_block(point: Point, block: Block) -> Done:
    with single_threaded(), _seldom_collecting():
        started = time.process_time()
        if block.task.rule is not None:
            return _run_rule(point, block, block.task.rule, started)
        system = _system(point, point.experiment.physics != "dc")
        warm_up_hours = point.experiment.warm_up_hours
        rules = [rule.access(point.case) for rule in point.rules.values()]
        columns, state = all_benchmarks(
            system, block.task.replication, block.hours, point.hours, warm_up_hours, block.state, rules
        )
        sink = io.BytesIO()
        pq.write_table(pa.table(columns), sink)
        return Done({"ideal": sink.getvalue()}, state, time.process_time() - started)


def _run_rule(point: Point, block: Block, rule: str, started: float) -> Done:
    system, task, experiment = _system(point, False), block.task, point.experiment
    model = RegretMatchingModel(
        system, point.rules[rule], task.replication, block.hours, point.hours, block.state,
        point=task.point, benchmarks=block.benchmarks_of,
    )  # fmt: skip
    sampled = SampledHours(model, experiment)
    zones = {"zones": model._zoning.zones, "zone_accounts": _common_zones(point, system)}
    details = recorded_tables(system, experiment.record, zones, zonal=model._rule.market.pool != "single")
    names = ("hours", *details, "timings")
    parts = {
        name: Part(task.point, rule, task.replication, row_labels(system, name, zones)) for name in names
    } | sampled.parts

    per_hour = (len(system.steps) + system.network.branch_count) * (3 if model._settles_twice else 1)
    batch = max(1, _BATCH_VALUES // per_hour)
    for first in range(0, len(block.hours), batch):
        hours, records = block.hours[first : first + batch], []
        for _ in hours:
            sampled.step()
            records.append(model._record)
        tables = result_tables(system, model.iso._ledger, records, details, block.benchmarks_of(hours), zones)
        for name, columns in tables.items():
            parts[name].add(columns.pop("hour", hours), columns)

    seconds = time.process_time() - started - sampled.seconds
    parts["timings"].add(block.hours[:1], {"hours": np.array([len(block.hours)]), "cpu_seconds": np.array([seconds])})
    state = model._checkpoints.state()
    model._close()
    return Done(
        {name: data for name, part in parts.items() if (data := part.finish())}, state, seconds + sampled.seconds
    )


def _common_zones(point: Point, system: System) -> Zones:
    """Accounts are kept in the same zones under every rule: those of the first rule with zones, or else the case's."""
    zonal = [rule.market for rule in point.rules.values() if rule.market.pool != "single"]
    return (Zoning(point.case, system.bids, zonal[0]) if zonal else system.zoning).zones


@lru_cache(maxsize=2)
def _system(point: Point, dc: bool) -> System:
    return point.system(dc=dc)


@lru_cache(maxsize=1)
def _threads() -> Any:
    return ThreadpoolController()
