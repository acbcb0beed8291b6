"""One block of one run: the unit of work, and of checkpoints. It gives the same bytes wherever it runs."""

import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from threadpoolctl import ThreadpoolController

from tieline.agents.hindsight import ideal_costs
from tieline.agents.market_power import probe, sampled_hours
from tieline.agents.model import MarketModel, Report
from tieline.agents.state import State, capture
from tieline.agents.system import System
from tieline.arrays import Floats
from tieline.experiments.columns import DETAILS, HOURS
from tieline.experiments.measures import Columns, Measures
from tieline.experiments.plan import Point
from tieline.market.steps import Kind

# Threads of one process would share caches and the CPU clock, and gain nothing.
_ONE_AT_A_TIME = threading.Lock()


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
    ideal_cost: Floats | None


@dataclass(frozen=True, eq=False)
class Done:
    parts: dict[str, bytes]  # Parquet, by table
    state: State
    cpu_seconds: float


def run_block(point: Point, block: Block) -> Done:
    task = block.task
    with _ONE_AT_A_TIME, _threads().limit(limits=1):
        started = time.process_time()
        system = _system(point, task.rule is None and point.experiment.physics != "dc")
        if task.rule is None:
            costs, state = ideal_costs(system, task.replication, block.hours, block.state)
            return Done({"ideal": _parquet(pa.table({"ideal_cost": costs}))}, state, time.process_time() - started)

        model = MarketModel(system, point.rules[task.rule], task.replication, block.hours, point.hours, block.state)
        counted = point.hours[point.experiment.warm_up_hours :]
        sampled = sampled_hours(model.streams, counted, point.experiment.market_power_hours)
        reports, probes = [], {}
        for hour in block.hours:
            before = [capture(mechanism) for mechanism in model.iso.clearing.mechanisms] if hour in sampled else None
            model.step()
            reports.append(model.report)
            if before is not None and model.report.status == "ok":
                paused = time.process_time()
                probes[hour] = probe(model, before)
                started += time.process_time() - paused  # it is no part of the rule's run time

        tables = result_tables(model, reports, point.experiment.record, block.ideal_cost)
        parts = {
            name: _parquet(_table(task, block.hours, _labels(system, name), columns))
            for name, columns in tables.items()
        }
        if probes:
            gain, pivotal = (np.array(part)[:, 1:] for part in zip(*probes.values(), strict=True))
            labels = {name: values[1:] for name, values in _labels(system, "accounts").items()}
            parts["market_power"] = _parquet(_table(task, list(probes), labels, {"gain": gain, "pivotal": pivotal}))
        seconds = time.process_time() - started
        timing = {"hours": np.array([len(block.hours)]), "cpu_seconds": np.array([seconds])}
        parts["timings"] = _parquet(_table(task, block.hours[:1], {}, timing))
        return Done(parts, model.state(), seconds)


def result_tables(
    model: MarketModel, reports: Sequence[Report], details: Sequence[str], ideal_cost: Floats | None
) -> dict[str, Columns]:
    """The columns of `hours` and of these detail tables, each with a leading axis of hours."""
    solved = np.array([report.status == "ok" for report in reports])
    measures = None
    if solved.any():
        measures = Measures(model.system, model.iso.ledger, [report for report in reports if report.status == "ok"])

    def columns(name: str, wanted: Sequence[str]) -> Columns:
        found = getattr(measures, name)() if measures else {}
        if solved.all():
            return found
        shape = (len(reports), *(len(values) for values in list(_labels(model.system, name).values())[:1]))
        filled = {
            column: np.zeros(shape, dtype=bool) if column == "congested" else np.full(shape, np.nan)
            for column in wanted
        }
        for column, values in found.items():
            filled[column][solved] = values
        return filled

    hours = columns("hours", list(HOURS)) | {
        "status": [report.status for report in reports],
        "remark": [report.closed.mechanism_status if report.closed else report.message for report in reports],
        "ideal_cost": np.full(len(reports), np.nan) if ideal_cost is None else ideal_cost,
    }
    return {"hours": {name: hours[name] for name in HOURS}} | {
        name: columns(name, list(DETAILS[name][1])) for name in details
    }


@lru_cache(maxsize=2)
def _system(point: Point, dc: bool) -> System:
    return point.system(dc=dc)


@lru_cache(maxsize=1)
def _threads() -> Any:
    return ThreadpoolController()


def _labels(system: System, table: str) -> dict[str, Sequence[str]]:
    if table == "prices":
        return {"bus": system.network.bus_ids}
    if table == "flows":
        return {"branch": system.network.branch_ids}
    if table == "accounts":
        return {"agent": [owner.name for owner in system.owners], "kind": [owner.kind for owner in system.owners]}
    if table == "dispatch":
        return {"asset": system.roster.id, "kind": [Kind(kind).name.lower() for kind in system.roster.kind]}
    return {}


def _table(task: Task, hours: Sequence[int], labels: dict[str, Sequence[str]], columns: Columns) -> pa.Table:
    width = len(next(iter(labels.values()))) if labels else 1
    rows = len(hours) * width
    table = {
        "point": np.full(rows, task.point, dtype=np.int32),
        "rule": pa.DictionaryArray.from_arrays(np.zeros(rows, dtype=np.int32), [task.rule]),
        "replication": np.full(rows, task.replication, dtype=np.int32),
        "hour": np.repeat(np.array(hours, dtype=np.int32), width),
    }
    for name, values in labels.items():
        coded = pa.array(values, pa.string()).dictionary_encode()
        table[name] = pa.DictionaryArray.from_arrays(np.tile(coded.indices.to_numpy(), len(hours)), coded.dictionary)
    for name, values in columns.items():
        table[name] = pa.array(values if isinstance(values, list) else np.ravel(values), from_pandas=True)
    return pa.table(table)


def _parquet(table: pa.Table) -> bytes:
    sink = pa.BufferOutputStream()
    keys = [field.name for field in table.schema if not pa.types.is_floating(field.type)]
    # Without the Arrow schema, text columns read back as plain text.
    pq.write_table(table, sink, use_dictionary=keys, write_statistics=keys[:4], store_schema=False)
    return bytes(sink.getvalue().to_pybytes())
