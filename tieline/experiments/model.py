"""`tieline.Model`: one run of an experiment, to be stepped and inspected by hand."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from tieline.agents.model.collector import HourlyCollector
from tieline.common.arrays import Floats
from tieline.common.checkpoint import State
from tieline.common.errors import InputError, Problem, whole_number
from tieline.equilibrium.regret_matching import RegretMatchingModel
from tieline.experiments.reading.study import Point, Source, read_study
from tieline.experiments.running.forecast_cost import all_benchmarks
from tieline.world.access import Access
from tieline.world.system import System


class Model(RegretMatchingModel):
    """A Mesa model of one rule in one replication of an experiment. It gives the numbers that `tieline.run` stores.

    `step()` runs an hour, until `running` is false. `hour` is the next of its `hours`, `last_hour` is the last one's
    row of the table `hours`, and `agents` holds the `iso` and an agent for each owner in the `case`.

    After each hour its `datacollector` records that row and every agent's account. Set it to None to save the time.
    If you replace it with a collector of your own, call that one's `collect` yourself.

    Args:
        experiment: As for `tieline.run`.
        rule: A rule's name. By default, the experiment's first.
        replication: Which replication, counted from 0.
        point: Which point of the experiment's sweep, from 0.
        set: Values by dotted key, which replace the experiment's.
        rng: Mesa's name for the experiment's `seed`.
        **kwargs: More values for `set`, as Mesa's `batch_run` and sliders pass them: `rating_scale=0.8`. A Mesa
            `scenario` gives values too, which the other arguments replace.
    """

    def __init__(
        self,
        experiment: Source,
        rule: str | None = None,
        replication: int = 0,
        *,
        point: int = 0,
        set: Mapping[str, Any] | None = None,
        rng: int | None = None,
        **kwargs: Any,
    ) -> None:
        scenario = _values_of(kwargs.pop("scenario", None))
        changes = {**scenario, **(set or {}), **{key: value for key, value in kwargs.items() if value is not None}}
        if rng is not None and changes.setdefault("seed", rng) != rng:
            raise InputError(Problem("it is another name for `seed`, and the two differ", place="`rng`"))
        study = read_study(experiment, changes)
        point, replication = whole_number(point, "point", len(study.points)), whole_number(replication, "replication")
        chosen = study.points[point]
        system = chosen.system()
        super().__init__(
            system,
            chosen.rule(rule),
            replication,
            chosen.hours,
            point=point,
            block_hours=chosen.block_hours,
            benchmarks=_Benchmarks(chosen, system, replication, chosen.rule(rule).access(chosen.case))
            if chosen.experiment.ideal
            else None,
        )
        self.datacollector = self._own_collector = HourlyCollector()

    def __repr__(self) -> str:
        done = self.hour - self.hours.start
        return f"<{type(self).__name__} of {self.case.name}, rule {self._rule.name}: {done} of {len(self.hours)} hours>"

    def step(self) -> None:
        """Run the next hour."""
        super().step()
        if self.datacollector is self._own_collector:
            self._own_collector.collect(self)


def _values_of(scenario: Any) -> dict[str, Any]:
    """Mesa 3.5's SolaraViz passes an empty scenario to any model that takes keywords."""
    try:
        values = {} if scenario is None else dict(scenario)
    except (TypeError, ValueError):
        raise InputError(Problem(f"it must be a Mesa Scenario, not {scenario!r:.60}", place="`scenario`")) from None
    return {"seed" if key == "rng" else key: value for key, value in values.items() if value is not None}


class _Benchmarks:
    """The ideal and hindsight, worked out a block at a time as the hours are asked for, which is in order."""

    def __init__(self, point: Point, system: System, replication: int, access: Access) -> None:
        dc_system = system if point.experiment.physics == "dc" else point.system(dc=True)
        self._solve = partial(
            all_benchmarks,
            dc_system,
            replication,
            run_hours=point.hours,
            warm_up_hours=point.experiment.warm_up_hours,
            rules=[access],
        )
        self._left, self._block_hours, self._block = point.hours, point.block_hours, range(0)
        self._columns: dict[str, Floats] = {}
        self._state: State = {}

    def __call__(self, hours: range) -> dict[str, Floats]:
        while hours.start not in self._block:
            block = self._left[: self._block_hours]
            self._columns, self._state = self._solve(block, state=self._state)
            self._block, self._left = block, self._left[self._block_hours :]
        first = hours.start - self._block.start
        return {name: values[first : first + len(hours)] for name, values in self._columns.items()}
