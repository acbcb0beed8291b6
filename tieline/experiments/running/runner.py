"""Running an experiment: every point, replication and rule, a block at a time."""

import heapq
import itertools
import math
import os
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from contextlib import closing
from pathlib import Path

from tieline.common.errors import InputError, Problem, RunError, argument, spelled
from tieline.common.paths import user_path
from tieline.experiments.reading.study import Study
from tieline.experiments.running.block import Block, Task
from tieline.experiments.running.pace import Pace
from tieline.experiments.running.store import Store
from tieline.experiments.running.workers import Answer, Cluster, Processes, Workers
from tieline.results.folder import ResultFolder

Progress = Callable[[int, int], None]

# Starting processes takes a second or two, which less work than this does not repay.
_HOURS_WORTH_PROCESSES = 500


def execute(
    study: Study,
    out: str | Path | None,
    *,
    workers: int | None,
    scheduler: str | None,
    overwrite: bool,
    progress: Progress = lambda done, total: None,
    say: Callable[[str], None] = lambda text: None,
) -> ResultFolder:
    """Run what `out` does not hold yet. Failed runs are listed in the manifest."""
    if workers is not None and (workers < 1 or scheduler):
        raise InputError(Problem("give at least 1, or leave this out when you use a scheduler", argument("workers")))
    path = Path("results", study.name) if out is None else user_path(out)
    worlds = list(itertools.product(range(len(study.points)), range(study.experiment.replications)))
    ideals = [Task(*world, None) for world in worlds if study.points[world[0]].experiment.ideal]
    runs = [Task(*world, rule) for world in worlds for rule in study.rules]
    try:
        with Store(path, study).opened(overwrite=overwrite) as store:
            left = [len(store.hours_left(task)) for task in ideals + runs]
            with closing(_workers(workers, scheduler, left)) as pool:
                hours_left = dict(zip(ideals + runs, left, strict=True))
                queue = _Queue(study, store, pool, progress, hours_left, Pace(hours_left, pool.count, say))
                queue.run(ideals)
                queue.run([task for task in runs if Task(task.point, task.replication, None) not in queue.failures])
            store.finish([vars(task) | {"error": text} for task, text in queue.failures.items()])
    except OSError as error:
        raise RunError(
            f"cannot write to {path}: {error}. What is stored is kept; the same {_call()} resumes."
        ) from None
    except CancelledError:
        raise RunError(f"the scheduler was lost. What is stored is kept; the same {_call()} resumes.") from None
    return ResultFolder(path)


def failure_text(results: ResultFolder) -> str:
    failures = results.manifest["failures"]
    lines = [f"{len(failures)} run(s) failed. The others are stored in {results.path}."]
    for one in failures[:10]:
        what = "the ideal" if one["rule"] is None else f"rule '{one['rule']}'"
        lines.append(
            f"{what}, replication {one['replication']}, point {one['point']}: {one['error'].strip().splitlines()[-1]}"
        )
    if failures and failures[0]["error"].startswith("Traceback"):
        lines += ["The first one ended in:", *failures[0]["error"].splitlines()[-7:]]
    overwrite = spelled(python="overwrite=True", shell="--overwrite")
    return "\n".join([*lines, f"The same {_call()} tries them again; after a change to a plug-in, add {overwrite}."])


def _call() -> str:
    return spelled(python="call", shell="command")


def _workers(count: int | None, scheduler: str | None, hours_left: list[int]) -> Workers:
    if scheduler and any(hours_left):
        return Cluster(scheduler)
    if count is None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        count = cores if sum(hours_left) >= _HOURS_WORTH_PROCESSES else 1
    count = min(count, sum(map(bool, hours_left)))
    return Processes(count) if count > 1 else Workers()


class _Queue:
    """Keeps the workers busy, the run with the most work left first."""

    def __init__(
        self, study: Study, store: Store, workers: Workers, progress: Progress, left: dict[Task, int], pace: Pace
    ) -> None:
        self._study, self._store, self._workers, self._progress = study, store, workers, progress
        self._total = sum(len(study.points[task.point].hours) for task in left)
        self._done, self._pace = self._total - sum(left.values()), pace
        self.failures: dict[Task, str] = {}

    def run(self, tasks: list[Task]) -> None:
        waiting = [(task.point, -math.inf, number) for number, task in enumerate(tasks)]
        running: dict[Future[Answer], tuple[int, Block]] = {}
        self._progress(self._done, self._total)
        while waiting or running:
            while waiting and len(running) < self._workers.slots:
                *_, number = heapq.heappop(waiting)
                if block := self._store.next_block(tasks[number]):
                    running[self._submit(block, with_point=False)] = number, block
            finished = wait(running, return_when=FIRST_COMPLETED).done
            if any(isinstance(future.exception(), self._workers.death) for future in finished):
                finished = wait(running).done
            # All answers come first, so that nothing else is running while a block is tried alone.
            answers = {future: self._answer(future, running[future][1]) for future in finished}
            for future, answer in answers.items():
                number, block = running.pop(future)
                if answer is None:
                    running[self._submit(block, with_point=True)] = number, block
                    continue
                if isinstance(answer, str):
                    self.failures[block.task] = answer
                    continue
                self._store.save(block, answer)
                self._done += len(block.hours)
                self._pace.record(block, answer.cpu_seconds)
                self._progress(self._done, self._total)
                hours_left = self._study.points[block.task.point].hours.stop - block.hours.stop
                if hours_left:
                    heapq.heappush(waiting, (block.task.point, -answer.cpu_seconds * hours_left, number))

    def _submit(self, block: Block, *, with_point: bool) -> Future[Answer]:
        return self._workers.submit(self._study.points[block.task.point], block, with_point=with_point)

    def _answer(self, future: Future[Answer], block: Block) -> Answer:
        # A dead worker takes other blocks with it, so each is tried once more alone.
        if isinstance(future.exception(), self._workers.death):
            future = self._workers.retry(self._study.points[block.task.point], block)
        error = future.exception()
        return (
            future.result()
            if error is None
            else f"its worker died: {type(error).__name__}: {' '.join(str(error).split())}"
        )
