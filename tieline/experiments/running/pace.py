"""How much a run holds, and how long it will take."""

import time
from collections import Counter
from collections.abc import Callable, Mapping

from tieline.common.display import duration
from tieline.experiments.running.block import Block, Task

_SETTLING_SECONDS, _LONG_SECONDS = 1, 60
_Work = tuple[int, str | None]  # a point, and a rule or the ideal


class Pace:
    """It tells the size at once, and the time as soon as it has timed a block of every rule.

    A point that has not begun is taken to go as the last one did, so the time is told again if it has doubled.
    """

    def __init__(self, hours_left: Mapping[Task, int], processes: int, say: Callable[[str], None]) -> None:
        self._processes, self._say = processes, say
        self._left, self._done, self._seconds = Counter[_Work](), Counter[_Work](), dict[_Work, float]()
        for task, hours in hours_left.items():
            self._left[task.point, task.rule] += hours
        self._first: tuple[float, float] | None = None  # the clock and the CPU time when the first block came
        self._told_seconds, self._told_all = 0.0, False
        runs = [hours for task, hours in hours_left.items() if task.rule is not None and hours]
        if runs:
            say(f"Simulating {sum(runs):,} hours in {len(runs):,} run{'s' * (len(runs) > 1)}.")

    def record(self, block: Block, cpu_seconds: float) -> None:
        work = block.task.point, block.task.rule
        self._left[work] -= len(block.hours)
        self._done[work] += len(block.hours)
        self._seconds[work] = self._seconds.get(work, 0.0) + cpu_seconds
        rates = {work: seconds / self._done[work] for work, seconds in self._seconds.items()}
        by_rule, left = {rule: rate for (_, rule), rate in rates.items()}, +self._left
        seconds = sum(hours * rates.get(work, by_rule.get(work[1], 0)) for work, hours in left.items()) / self._cores()
        all_timed = all(rule in by_rule for _, rule in left)
        if left and ((all_timed and not self._told_all) or seconds > 2 * self._told_seconds + _LONG_SECONDS):
            self._told_seconds, self._told_all = seconds, all_timed
            self._say(f"It will take {'about' if all_timed else 'at least'} {duration(seconds)} more.")

    def _cores(self) -> float:
        """A busy machine gives less than a core to each process."""
        now, spent = time.monotonic(), sum(self._seconds.values())
        self._first = self._first or (now, spent)
        if (elapsed := now - self._first[0]) < _SETTLING_SECONDS:
            return self._processes
        return min(self._processes, max((spent - self._first[1]) / elapsed, self._processes / 4))
