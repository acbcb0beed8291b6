"""Running a stored hour again, from the last state that was kept before it."""

from functools import partial

import numpy as np

from tieline.common.arrays import Floats
from tieline.common.errors import InputError, Problem
from tieline.equilibrium.regret_matching import RegretMatchingModel
from tieline.experiments.reading.study import Point, read_study
from tieline.experiments.running.block import Task, single_threaded
from tieline.experiments.running.manifest import differences, manifest_of
from tieline.experiments.running.store import read_checkpoint, state_path, stem_of
from tieline.results.columns import BENCHMARKS
from tieline.results.folder import ResultFolder


def rerun(results: ResultFolder, task: Task, hour: int) -> RegretMatchingModel:
    """The model just after that hour. Blocks are built as the run built them, so solvers take the same paths."""
    point, stem = _unchanged_point(results, task.point), stem_of(task, results.rules)
    starts = range(point.hours.start, hour + 1, point.block_hours)
    first = max(start for start in starts if start == starts[0] or state_path(results.path, stem, start).exists())
    state = None if first == starts[0] else read_checkpoint(state_path(results.path, stem, first))[1]
    system, benchmarks = point.system(), partial(_stored_benchmarks, results, task)
    with single_threaded():
        for start in range(first, hour + 1, point.block_hours):
            block = range(start, min(start + point.block_hours, point.hours.stop))
            model = RegretMatchingModel(
                system, point.rule(task.rule), task.replication, block, point.hours, state,
                point=task.point, benchmarks=benchmarks,
            )  # fmt: skip
            for _ in range(start, min(block.stop, hour + 1)):
                model._step_in_run()
            state = model._checkpoints.state() if hour not in block else None
    return model


def _unchanged_point(results: ResultFolder, number: int) -> Point:
    fix = "An hour can be explained only from the inputs that it was run with. Put them back, or run it again."
    try:
        study = read_study(results.path / "experiment.toml")
    except InputError as error:
        raise InputError(
            *error.problems, Problem("its experiment cannot be read", str(results.path), fix=fix)
        ) from None
    stored, now = results.manifest, manifest_of(study)
    if changed := differences(stored, now | {"replications": stored["replications"]}):
        raise InputError(Problem(f"since it was run, {'; '.join(changed[:5])}", str(results.path), fix=fix))
    return study.points[number]


def _stored_benchmarks(results: ResultFolder, task: Task, hours: range) -> dict[str, Floats]:
    run = {"point": task.point, "rule": task.rule, "replication": task.replication}
    row = results.table("hours", BENCHMARKS, hour=hours.start, **run)
    return {name: row[name].to_numpy(np.float64) for name in BENCHMARKS}
