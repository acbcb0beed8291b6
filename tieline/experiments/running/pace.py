"""How much a run holds, and how long it will take."""

import time
from collections import Counter
from collections.abc import Callable, Mapping

from tieline.experiments.running.block import Block, Task

_PATIENCE_SECONDS, _SETTLING_SECONDS, _LONG_SECONDS = 10, 1, 60


class Pace:
    """It tells the size at once, and the time as soon as it has timed a block of every rule."""

    def __init__(self, hours_left: Mapping[Task, int], processes: int, say: Callable[[str], None]) -> None:
        self._processes, self._say, self._started = processes, say, time.monotonic()
        self._left, self._done, self._seconds = Counter[str | None](), Counter[str | None](), dict[str | None, float]()
        for task, hours in hours_left.items():
            self._left[task.rule] += hours
        self._first: tuple[float, float] | None = None  # the clock and the CPU time when the first block came
        self._told = self._told_at_least = False
        runs = [hours for task, hours in hours_left.items() if task.rule is not None and hours]
        if runs:
            say(f"Simulating {sum(runs):,} hours in {len(runs):,} run{'s' * (len(runs) > 1)}.")

    def record(self, block: Block, cpu_seconds: float) -> None:
        rule = block.task.rule
        self._left[rule] -= len(block.hours)
        self._done[rule] += len(block.hours)
        self._seconds[rule] = self._seconds.get(rule, 0.0) + cpu_seconds
        now, spent = time.monotonic(), sum(self._seconds.values())
        self._first = self._first or (now, spent)
        if self._told or not +self._left:
            return
        # A busy machine gives less than a core to each process.
        elapsed, cores = now - self._first[0], float(self._processes)
        if elapsed > _SETTLING_SECONDS:
            cores = min(cores, max((spent - self._first[1]) / elapsed, cores / 4))
        seconds = sum(self._left[rule] * own / self._done[rule] for rule, own in self._seconds.items()) / cores
        if set(+self._left) <= set(self._done):
            self._told = True
            self._say(f"It will take about {duration(seconds)} more.")
        elif not self._told_at_least and now - self._started > _PATIENCE_SECONDS and seconds > _LONG_SECONDS:
            self._told_at_least = True
            self._say(f"It will take at least {duration(seconds)} more; not every rule is timed yet.")


def duration(seconds: float) -> str:
    for size, unit in ((86_400, "days"), (3_600, "hours"), (60, "minutes")):
        if seconds >= 1.5 * size:
            return f"{seconds / size:.0f} {unit}"
    return f"{max(seconds, 2):.0f} seconds"
