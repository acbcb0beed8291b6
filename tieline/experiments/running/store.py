"""A result folder while it is being written: its lock, its parts and its checkpoints."""

import io
import json
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import tomli_w
from filelock import FileLock, Timeout

from tieline.cases.formats.folder import write_folder
from tieline.common.arrays import Floats
from tieline.common.atomic import write_atomically
from tieline.common.checkpoint import State
from tieline.common.errors import InputError, Problem, argument, spelled
from tieline.experiments.reading.study import Study
from tieline.experiments.running.block import Block, Done, Task
from tieline.experiments.running.manifest import differences, manifest_of, resolved_settings
from tieline.results.folder import FORMAT, TABLES, read_manifest
from tieline.results.migration import current_state, resumed_manifest

_OURS = (*TABLES, "checkpoints", "states", "figures", "report.html", "explore.html", "experiment.toml")
_GRID = {
    "interface_branches": ["interface", "branch", "weight"],
    "buses": ["zone", "longitude", "latitude"],
    "branches": ["from_bus", "to_bus", "limit_mw", "in_service"],
}


class Store:
    """A block's parts are written first and its checkpoint last. A block that is run again writes the same parts."""

    def __init__(self, path: Path, study: Study) -> None:
        self.path, self._study = path, study
        self._manifest = manifest_of(study)

    @contextmanager
    def opened(self, *, overwrite: bool) -> Iterator["Store"]:
        in_use = any(self.path.glob("[!.]*")) if self.path.is_dir() else self.path.exists()
        if in_use and not (self.path / "manifest.json").is_file():
            raise InputError(Problem("it holds something other than results", str(self.path), fix=f"{_elsewhere()}."))
        try:
            self.path.mkdir(parents=True, exist_ok=True)
        except (NotADirectoryError, FileExistsError, PermissionError) as error:
            raise InputError(
                Problem(f"it cannot be made: {error.strerror}", str(self.path), fix=f"{_elsewhere()}.")
            ) from None
        lock = FileLock(self.path / ".lock", timeout=0)
        try:
            lock.acquire()
        except Timeout:
            raise InputError(Problem("another run is writing here", str(self.path), fix=f"{_elsewhere()}.")) from None
        try:
            self._prepare(overwrite)
            yield self
        finally:
            lock.release()

    def hours_left(self, task: Task) -> range:
        return self._resume(task)[0]

    def next_block(self, task: Task) -> Block | None:
        """From the task's checkpoint; None if it is finished."""
        point, (left, state) = self._study.points[task.point], self._resume(task)
        if not left:
            return None
        hours = left[: point.block_hours]
        return Block(
            task, hours, state, self._ideal(task, hours) if task.rule is not None and point.experiment.ideal else {}
        )

    def save(self, block: Block, done: Done) -> None:
        for table, data in done.parts.items():
            write_atomically(self._part(table, block.task, block.hours), data)
        saved = json.dumps({"format": FORMAT, "next_hour": block.hours.stop, "state": done.state}).encode()
        if block.task.rule is not None and block.hours.stop < self._study.points[block.task.point].hours.stop:
            write_atomically(state_path(self.path, self._stem(block.task), block.hours.stop), saved)
        write_atomically(self._checkpoint(block.task), saved)

    def finish(self, failures: list[dict[str, Any]]) -> None:
        self._write_manifest(self._manifest | {"complete": not failures, "failures": failures})

    def _resume(self, task: Task) -> tuple[range, State | None]:
        hours, path = self._study.points[task.point].hours, self._checkpoint(task)
        if not path.exists():
            return hours, None
        next_hour, state = read_checkpoint(path)
        return range(next_hour, hours.stop), state

    def _prepare(self, overwrite: bool) -> None:
        if (self.path / "manifest.json").exists():
            stored = read_manifest(self.path)
            if overwrite:
                self._clear(stored)
            elif changed := differences(stored, self._manifest):
                flag = spelled(python="overwrite=True", shell="--overwrite")
                cause = f"it holds the results of another experiment: {'; '.join(changed[:5])}"
                raise InputError(Problem(cause, str(self.path), fix=f"{_elsewhere()}, or replace them with {flag}."))
            else:
                begun = any(self.path.glob("checkpoints/*.json"))
                self._manifest = resumed_manifest(stored, self._manifest, begun=begun)
        self._write_manifest(self._manifest)
        study = self._study
        write_atomically(self.path / "experiment.toml", tomli_w.dumps(resolved_settings(study)).encode())
        for source in study.plugins.local_files:
            write_atomically(self.path / source.name, source.read_bytes())
        if study.given_case and not (self.path / "case").exists():
            shutil.rmtree(self.path / ".case", ignore_errors=True)
            write_folder(study.given_case, self.path / ".case")
            (self.path / ".case").rename(self.path / "case")
        for number, point in enumerate(study.points):
            for table, columns in _GRID.items():
                frame: pd.DataFrame = getattr(point.case, table)[columns].reset_index(
                    drop=table == "interface_branches"
                )
                if table == "interface_branches" and not len(frame):
                    continue
                frame.insert(0, "point", np.int32(number))
                write_atomically(self.path / table / f"p{number:05}.parquet", frame.to_parquet(index=False))

    def _clear(self, stored: dict[str, Any]) -> None:
        # Until all is gone, the manifest matches no experiment; so an interrupted clearing cannot be resumed into.
        self._write_manifest(stored | {"complete": False, "identity": {}})
        for name in (*_OURS, *(["case"] if self._study.given_case else [])):
            if (self.path / name).is_dir():
                shutil.rmtree(self.path / name)
            else:
                (self.path / name).unlink(missing_ok=True)

    def _ideal(self, task: Task, hours: range) -> dict[str, Floats]:
        data = self._part("ideal", Task(task.point, task.replication, None), hours).read_bytes()
        table = pq.ParquetFile(io.BytesIO(data)).read(use_threads=False)
        return {name: table[name].to_numpy() for name in table.column_names}

    def _stem(self, task: Task) -> str:
        return stem_of(task, self._study.rules)

    def _part(self, table: str, task: Task, hours: range) -> Path:
        return (
            self.path / ("checkpoints" if table == "ideal" else table) / f"{self._stem(task)}-h{hours.start:07}.parquet"
        )

    def _checkpoint(self, task: Task) -> Path:
        return self.path / "checkpoints" / f"{self._stem(task)}.json"

    def _write_manifest(self, manifest: dict[str, Any]) -> None:
        write_atomically(self.path / "manifest.json", json.dumps(manifest, indent=2, default=str).encode())


def stem_of(task: Task, rules: list[str]) -> str:
    """How the names of a run's files begin. Rules go by number, since a name is the user's text."""
    rule = "ideal" if task.rule is None else f"rule{rules.index(task.rule):04}"
    return f"p{task.point:05}-{rule}-r{task.replication:05}"


def state_path(folder: Path, stem: str, hour: int) -> Path:
    """Of the checkpoint that a block began from, which is kept so that its hours can be replayed."""
    return folder / "states" / f"{stem}-h{hour:07}.json"


def read_checkpoint(path: Path) -> tuple[int, State]:
    """The next hour, and the state before it."""
    try:
        saved = json.loads(path.read_bytes())
        return int(saved["next_hour"]), current_state(saved)
    except (ValueError, KeyError, TypeError):
        fix = "Delete it, and its hours are run again."
        raise InputError(Problem("this checkpoint is damaged", str(path), fix=fix)) from None


def _elsewhere() -> str:
    return f"Choose another {argument('out')}"
