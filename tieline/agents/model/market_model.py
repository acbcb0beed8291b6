"""The Mesa model: one rule meeting one replication of the world, an hour a step. It says who acts when."""

from collections.abc import Callable, Mapping
from types import SimpleNamespace
from typing import Any

import numpy as np

from tieline.agents.iso import Iso
from tieline.agents.model.bidding import Bidding
from tieline.agents.model.checkpoints import Checkpoints
from tieline.agents.model.last_hour import LastHour
from tieline.agents.model.mesa_versions import MesaModel
from tieline.agents.model.recorder import Recorder
from tieline.agents.model.rule import Rule
from tieline.agents.strategies.strategy import News
from tieline.cases.case import Case
from tieline.common.arrays import Floats
from tieline.common.checkpoint import State
from tieline.common.errors import PowerFlowError, RunError, SolverError
from tieline.results.record import HourRecord
from tieline.world.draws import Draws
from tieline.world.streams import Streams
from tieline.world.system import System
from tieline.world.world import World
from tieline.world.zoning import Zoning


class MarketModel(MesaModel):
    """Runs `hours`, which are part of the whole run `run_hours`. `state` is from the model that ran those before.

    Its solvers start cold every `block_hours`, as those of a model that is built anew for each block do.
    """

    iso: Iso
    hour: int
    _bidding: Bidding
    _recorder: Recorder

    def step(self) -> None:
        """Run the next hour."""
        if self.hour >= self._draws.hours.stop:
            raise RunError(f"all {len(self.hours):,} hours have been run. Build the model with more `hours`.")
        with self._stopping_on_error():
            self._bidding.step_agents()
            self._run_hour()
        self.hour += 1
        if self.hour >= self._draws.hours.stop:
            self.running = False
        elif self._draws.begins_a_block(self.hour):
            self._restart_solvers()

    def _run_hour(self) -> None:
        iso, bidding, (period, at) = self.iso, self._bidding, self._draws.at(self.hour)
        revealed, delivery_share = None, period.drr_fraction[at]
        try:
            inputs = bidding.collect()  # GENCOs, DISCOs and aggregators
            if iso._day_ahead:  # the ISO plans, and then the storage operators bid
                iso._day_ahead.update(inputs, period.known, bidding.stored_mwh)
                inputs = bidding.with_storage(inputs, iso._day_ahead)
            if self._settles_twice:
                physical, orders, foreseen = iso._order(inputs, delivery_share)
                revealed, result = iso._meet_the_hour(orders, bidding.revealed(inputs), delivery_share, foreseen)
            else:
                physical, result = iso._clear(inputs, delivery_share)
        except (SolverError, PowerFlowError) as error:
            if iso._day_ahead:
                iso._day_ahead.skip(self.hour, period)
            self._last = LastHour(self, self._recorder.failed(self.hour, error))
        else:
            costs, commitment = iso._settle(physical, result, period.true_cost[at], revealed)
            record = self._recorder.solved(period, inputs, physical, result, costs, commitment, revealed)
            self._last = LastHour(self, record)
            bidding.learn(self._last)

    def __init__(
        self,
        system: System,
        rule: Rule,
        replication: int,
        hours: range,
        run_hours: range | None = None,
        state: State | None = None,
        *,
        point: int = 0,
        block_hours: int | None = None,
        benchmarks: Callable[[range], Mapping[str, Floats]] | None = None,
    ) -> None:
        self._streams = Streams(system.conditions.seed, replication)
        super().__init__(rng=int(self._streams.generator("mesa").integers(2**31)))
        self.hours, self.hour = run_hours or hours, hours.start
        self._system, self._rule, self._point, self._benchmarks = system, rule, point, benchmarks
        self._draws = Draws(World(system, self._streams), hours, self.hours, block_hours or len(hours))
        self._zoning = Zoning(system.case, system.bids, rule.market)
        self._settles_twice = rule.settles_twice(system.conditions.real_time)
        self._last = LastHour(self, HourRecord(hours.start - 1, "not_run"))
        self._bidding = Bidding(self)
        self._recorder = Recorder(system, rule.access(system.case), self._bidding.stores)
        self._searches = SimpleNamespace(totals=np.zeros(3))  # for better bids: the hours, gains and rewards so far
        self.iso = Iso(self)
        self._checkpoints = Checkpoints(self)  # before users' agents can put anything on the model
        self._bidding.create_agents()
        if state:
            self._checkpoints.restore(state)

    @property
    def case(self) -> Case:
        """The case, with the experiment's changes."""
        return self._system.case

    @property
    def last_hour(self) -> Mapping[str, Any]:
        """The last hour's row of the table `hours`. Before the first hour its `status` is `not_run`."""
        return dict(self._last.columns)

    def news(self) -> News:
        """What everyone knows before bidding for the next hour."""
        return self._bidding.news()

    @property
    def _record(self) -> HourRecord:
        return self._last.record

    def _step_in_run(self) -> None:
        self._step_as(self.hour - self.hours.start + 1)

    def _restart_solvers(self) -> None:
        self.iso._restart_solvers()

    def _close(self) -> None:
        """Free the solvers and arrays now. A model and its agents form cycles, which the collector is slow to find."""
        self.iso.__dict__.clear()
        self.__dict__.clear()
