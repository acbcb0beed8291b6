"""Where blocks run: in this process, in local processes, or on a Dask cluster. Only this process writes results."""

import logging
import os
import signal
import sys
import threading
import time
import traceback
import warnings
from collections.abc import Mapping
from concurrent.futures import BrokenExecutor, Future, wait
from typing import Any

import cloudpickle

from tieline.common.errors import InputError, Problem, argument
from tieline.experiments.reading.study import Point
from tieline.experiments.running.block import Block, Done, run_block
from tieline.version import __version__

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")

# A block's answer is its results, the text of what went wrong, or None from a worker that lacks its point.
Answer = Done | str | None

_KEPT_POINTS = 4
_received: dict[str, Point] = {}  # in a worker, by key


class Workers:
    """Runs each block in this process, as it is submitted."""

    count = slots = 1  # of processes, and of the blocks that are handed out at a time
    death: type[BaseException] = BrokenExecutor  # what a block ends in if its worker dies

    def submit(self, point: Point, block: Block, *, with_point: bool) -> Future[Answer]:
        future: Future[Answer] = Future()
        future.set_result(_attempt(point, block))
        return future

    def retry(self, point: Point, block: Block) -> Future[Answer]:
        """Once more, for a block whose worker died. Nothing else is running."""
        return self.submit(point, block, with_point=True)

    def close(self) -> None:
        pass


class Processes(Workers):
    def __init__(self, count: int) -> None:
        self.count, self.slots = count, count + 1  # one block waits, so no worker idles while results are written
        self._executor = self._start()

    def submit(self, point: Point, block: Block, *, with_point: bool) -> Future[Answer]:
        arguments = _message(point, block, with_point)
        try:
            future: Future[Answer] = self._executor.submit(_attempt_packed, *arguments)
        except BrokenExecutor:
            self._executor = self._start()
            future = self._executor.submit(_attempt_packed, *arguments)
        return future

    def close(self) -> None:
        self._executor.shutdown(wait=True, kill_workers=True)

    def _start(self) -> Any:
        # Unlike the standard pool, loky needs no `if __name__ == "__main__"` in the user's script.
        from loky import ProcessPoolExecutor

        # Loky takes a block that needs more memory than a worker's first for a leak, and restarts the worker.
        variables = dict.fromkeys(_THREAD_VARIABLES, "1") | {"LOKY_MAX_MEMORY_LEAK_SIZE": "1e15"}
        return ProcessPoolExecutor(self.count, initializer=_follow, initargs=(os.getpid(),), env=variables)


class Cluster(Workers):
    def __init__(self, address: str) -> None:
        try:
            from distributed import Client, KilledWorker
        except ImportError:
            raise InputError(
                Problem("Dask is not installed", argument("scheduler"), fix="Install Tieline's `dask` extra.")
            ) from None
        try:
            self._client = Client(address, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                Problem(f"cannot reach a scheduler at {address}: {error}", argument("scheduler"))
            ) from None
        if problems := _other_pythons(self._client.get_versions()["workers"]):
            self._client.close()
            raise InputError(*problems)
        self.death = KilledWorker
        self._executor = self._client.get_executor(pure=False)
        # A lost scheduler is reported once, by the runner, and not by pages of tracebacks.
        self._log = logging.getLogger("distributed.client")
        self._level = self._log.level
        self._log.setLevel(logging.CRITICAL)

    @property
    def count(self) -> int:  # type: ignore[override]
        return max(len(self._client.nthreads()), 1)

    @property
    def slots(self) -> int:  # type: ignore[override]
        return 2 * self.count

    def submit(self, point: Point, block: Block, *, with_point: bool) -> Future[Answer]:
        return _send(self._executor, point, block, with_point)

    def retry(self, point: Point, block: Block) -> Future[Answer]:
        """On one worker only, since Dask would let a guilty block kill several more."""
        self._client.wait_for_workers(1)
        address = min(self._client.nthreads())
        future = _send(self._client.get_executor(pure=False, workers=[address]), point, block, with_point=True)
        while not wait([future], timeout=0.2).done:
            if address not in self._client.nthreads():
                future.cancel()
                future = Future()
                future.set_result("its worker died, and so did one that ran nothing else")
        return future

    def close(self) -> None:
        self._executor.shutdown(wait=False)
        self._client.close()
        self._log.setLevel(self._level)


def _send(executor: Any, point: Point, block: Block, with_point: bool) -> Future[Answer]:
    with warnings.catch_warnings():
        # Sending the case with a block is what lets workers come and go, and share no files.
        warnings.filterwarnings("ignore", "Sending large graph")
        future: Future[Answer] = executor.submit(_attempt_packed, *_message(point, block, with_point))
    return future


def _python() -> str:
    return f"{sys.version_info.major}.{sys.version_info.minor}"


def _versions() -> str:
    return f"{__version__} on Python {_python()}"


def _other_pythons(workers: Mapping[str, Any]) -> list[Problem]:
    """A plug-in travels as byte code, which can crash another version of Python."""
    pythons = {address: ".".join(one["host"]["python"].split(".")[:2]) for address, one in sorted(workers.items())}
    fix = f"Start it with Python {_python()}."
    return [
        Problem(
            f"the worker at {address} has Python {python}, and this run has {_python()}", argument("scheduler"), fix=fix
        )
        for address, python in pythons.items()
        if python != _python()
    ]


def _follow(parent: int) -> None:
    """The parent handles Ctrl-C, and a worker does not outlive it."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def _message(point: Point, block: Block, with_point: bool) -> tuple[str, str, bytes | None, Block]:
    """A point holds the whole case, so it is sent only to a worker that has asked for it."""
    return _versions(), point.key, cloudpickle.dumps(point) if with_point else None, block


def _attempt_packed(version: str, key: str, packed: bytes | None, block: Block) -> Answer:
    if version != _versions():  # it may have joined after the run began
        return f"a worker has Tieline {_versions()}, and this run needs {version}"
    point = _received.get(key)
    if point is None and packed is not None:
        for old in list(_received)[: 1 - _KEPT_POINTS]:
            _received.pop(old, None)
        point = _received[key] = cloudpickle.loads(packed)
    return None if point is None else _attempt(point, block)


def _attempt(point: Point, block: Block) -> Answer:
    try:
        return run_block(point, block)
    except InputError as error:
        return str(error)
    except Exception:  # one run's failure, often in a plug-in, must not sink the others
        return traceback.format_exc()
