"""The Mesa model: one rule meeting one replication of the world, an hour a step. It says who acts when."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from types import SimpleNamespace
from typing import Any

import mesa
import numpy as np

from tieline.agents.bidder import Bidder
from tieline.agents.bidding import CHOSEN, BiddingGroup, bidding_groups, submit
from tieline.agents.iso import Iso
from tieline.agents.kinds import BIDDERS
from tieline.agents.last_hour import LastHour
from tieline.agents.players import Player, players_of
from tieline.agents.record import HourRecord
from tieline.agents.replay import Replay
from tieline.agents.resource_use import ResourceUse
from tieline.agents.rule import Rule
from tieline.agents.storage_operator import StorageOperator, StoredEnergy
from tieline.agents.strategies.no_regret import NoRegret
from tieline.agents.strategies.strategy import News
from tieline.arrays import Floats, lock
from tieline.cases.case import Case
from tieline.checkpoint import State, capture, restore
from tieline.errors import PowerFlowError, RunError, SolverError
from tieline.market.bids import Bids
from tieline.market.clearing import MarketResult
from tieline.market.inputs import MarketInputs
from tieline.market.period import Period
from tieline.market.planning.dispatch import Plan
from tieline.market.steps import Kind
from tieline.world.streams import Streams
from tieline.world.system import Owner, System
from tieline.world.voltage import VoltageControl
from tieline.world.world import World

_PERIOD_HOURS = 336  # drawn at a time


class MarketModel(mesa.Model):  # type: ignore[misc]
    """Runs `hours`, which are part of the whole run `run_hours`. `state` is from the model that ran those before.

    Its solvers start cold every `block_hours`, as those of a model that is built anew for each block do.
    """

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
        self.streams = Streams(system.conditions.seed, replication)
        super().__init__(rng=int(self.streams.generator("mesa").integers(2**31)))
        self.system, self.rule, self.point, self.benchmarks = system, rule, point, benchmarks
        self.hours, self._own_hours, self.hour = run_hours or hours, hours, hours.start
        self._block_hours = block_hours or len(hours)
        self.world = World(system, self.streams)
        self._period: Period | None = None
        self._resources = ResourceUse(rule.access(system.case))
        self._voltage = VoltageControl(system) if system.conditions.physics == "ac" else None
        self.stores = StoredEnergy(system, self.hours) if system.steps.are(Kind.STORAGE).any() else None
        self.last = LastHour(self, HourRecord(hours.start - 1, "not_run"))

        self._agent_count, self._unopened = 0, {owner: account for account, owner in enumerate(system.owners)}
        self.iso = Iso(self)
        self._bidders: dict[int, Bidder] = {}  # by account
        self.groups: list[BiddingGroup] = []
        self._learners, self._subclassed = self.groups, list[Bidder]()
        self.matching: list[Player] = []  # the players that use `no-regret`
        self.gains: list[tuple[Floats, float]] = []  # their gains by action and rewards, in an hour of learning
        self.submitted: MarketInputs | None = None  # the last hour's, before any unit was held to its ramps
        self._load_levels: Floats | None = None
        # Whatever else turns up on the model or the ISO was put there by a user's agent.
        self._given = (*vars(self), "_given"), tuple(vars(self.iso))

        self._bidders = {account: self._bidder(owner) for account, owner in enumerate(system.owners) if account}
        self.groups = bidding_groups(system, rule, self._bidders, self.streams)
        self._learners = [group for group in self.groups if group.learns]
        self._subclassed = [group.actor for group in self.groups if isinstance(group.actor, Bidder)]
        self.matching = players_of(self, [group for group in self.groups if isinstance(group.strategy, NoRegret)])
        if state:
            self._restore(state)

    def step(self) -> None:
        """Run the next hour."""
        if self.hour >= self._own_hours.stop:
            raise RunError(f"all {len(self.hours):,} hours have been run. Build the model with more `hours`.")
        try:
            self._run_hour()
        except BaseException:
            self.running = False  # Mesa 3.5 calls no further step after an error, so a loop would never end
            raise

    def step_in_run(self) -> None:
        """`step` without Mesa's event loop and log, and with its clock counting from the start of the whole run."""
        self.steps = self.hour - self.hours.start + 1
        if hasattr(self, "time"):
            self.time = float(self.steps)
        type(self).step(self)

    def _run_hour(self) -> None:
        for agent in self._subclassed:
            agent.step()
        matching = [one.strategy for one in self.groups if isinstance(one.strategy, NoRegret) and one.strategy.learning]
        before, self.gains = self.iso.mechanism_states() if matching else [], []
        try:
            inputs = self.collect_bids()
            if self.iso.day_ahead:
                plan = self.iso.plan(inputs, self._now()[0], self.stores.stored_mwh if self.stores else np.empty(0))
                inputs = self._collect_storage_bids(inputs, plan)
            self.submitted = inputs
            period, at = self._now()
            inputs, result = self.iso.clear(inputs, period.drr_fraction[at])
        except (SolverError, PowerFlowError) as error:
            self._miss(error)
        else:
            self._settle(inputs, result)
            self._learn(result)
            if matching:
                self._match_regrets(matching, before)
        self._advance()

    def collect_bids(self) -> MarketInputs:
        """Everyone's but the storage operators', who wait for the plan."""
        system, steps = self.system, self.system.steps
        period, at = self._now()
        honest = period.lower_mw[at], period.upper_mw[at], period.price[at]
        offers = truth = system.bids(*(self.stores.offer(*honest, None) if self.stores else honest))
        if self.groups:
            offers = self._submitted(truth, truth, storage=False)
        contract_mw, unscaled_mw = period.contract_mw[at], None
        if len(contract_mw):
            room_mw = steps.by_asset.total(np.where(steps.are(Kind.LOAD), -truth.lower_mw, truth.upper_mw))
            unscaled_mw = contract_mw, np.maximum(room_mw, 0)
            contract_mw = system.resources.contracts.within(*unscaled_mw)
        voltage = self._voltage
        return MarketInputs(
            hour=self.hour,
            pool=period.pool(at, self.iso.pool),
            offers=offers,
            truth=truth,
            agreed_mw=contract_mw,
            reactive=voltage.reactive(period.demand_scale[at], period.generators_out[at]) if voltage else None,
            random=partial(self.streams.generator, "mechanism", self.hour),
            unscaled_mw=unscaled_mw,
        )

    def _collect_storage_bids(self, inputs: MarketInputs, plan: Plan) -> MarketInputs:
        if self.stores is None:
            return inputs
        waiting, storing = inputs.truth, self.system.steps.are(Kind.STORAGE)
        assert self.iso.day_ahead is not None
        margin = self.iso.day_ahead.loss_margin(inputs)
        honest = self.stores.offer(waiting.lower_mw, waiting.upper_mw, waiting.price, plan, margin)
        offers = truth = self.system.bids(*honest)
        if self.groups:
            own = {name: np.where(storing, getattr(truth, name), getattr(inputs.offers, name)) for name in CHOSEN}
            offers = self._submitted(truth, replace(inputs.offers, **own), storage=True)
        return inputs._replace(offers=offers, truth=truth)

    def _submitted(self, truth: Bids, others: Bids, *, storage: bool) -> Bids:
        news = self.news()
        groups = (group for group in self.groups if isinstance(group.agents[0], StorageOperator) == storage)
        return submit(self.system.steps, truth, others, [group.bid(truth, news) for group in groups])

    def news(self) -> News:
        """What everyone knows before bidding for the next hour."""
        period, at = self._now()
        published = self.iso.published
        lock(published)
        planned_price = self.iso.day_ahead.published_price if self.iso.day_ahead else None
        last = published.congested, published.price, published.relief_price
        planned_price = None if planned_price is None else planned_price.copy()
        return News(self.hour, period.load_level[at], *last, planned_price, self.load_rank(period.load_level[at]))

    @property
    def case(self) -> Case:
        """The case, with the experiment's changes."""
        return self.system.case

    @property
    def record(self) -> HourRecord:
        return self.last.record

    @property
    def last_hour(self) -> Mapping[str, Any]:
        """The last hour's row of the table `hours`. Before the first hour its `status` is `not_run`."""
        return dict(self.last.columns)

    def _settle(self, inputs: MarketInputs, result: MarketResult) -> None:
        period, at = self._now()
        costs, closing = self.iso.settle(inputs, result, period.true_cost[at])
        used = self.stores.record(self.hour, result.settlement.final_mw) if self.stores else 0.0
        stored_mwh, hidden = self.stores.stored_mwh if self.stores else None, period.drr_fraction[at]
        record = HourRecord(
            hour=self.hour,
            status="ok",
            inputs=inputs,
            result=result,
            costs=costs,
            drr_fraction=hidden,
            stored_mwh=stored_mwh,
            stored_energy_cost=used,
            commitment=closing,
            generators_out=period.generators_out[at],
            own_benchmarks=self._resources.own_benchmarks(result),
        )
        self.last = LastHour(self, record)

    def _learn(self, result: MarketResult) -> None:
        if self._learners:
            output_mw = self.system.steps.by_asset.total(result.settlement.final_mw)
            for group in self._learners:
                group.learn(self.last.accounts, output_mw)

    def _match_regrets(self, strategies: list[NoRegret], mechanism_states: list[State]) -> None:
        period, at = self._now()
        replay = Replay(self, mechanism_states, period.pool(at, self.iso.spare_pool))
        for strategy in strategies:
            gains = [player.gains(replay) for player in self.matching if player.learner is strategy]
            strategy.match(np.array([gain for gain, _ in gains]))
            self.gains += gains

    def load_rank(self, load_level: float) -> float:
        """The share of the run's hours that are forecast to have less demand, with half of those that have the same."""
        if self._load_levels is None:
            self._load_levels = self.world.load_levels(self.hours)
        return float(
            self._load_levels.searchsorted([load_level - 1e-9, load_level + 1e-9]).mean() / len(self._load_levels)
        )

    def _miss(self, error: SolverError | PowerFlowError) -> None:
        status = "solver_failed" if isinstance(error, SolverError) else "power_flow_failed"
        own = self._resources.own_benchmarks(None)
        self.last = LastHour(self, HourRecord(self.hour, status, str(error), own_benchmarks=own))
        self.iso.miss(self.hour, self._now()[0])

    def _advance(self) -> None:
        self.hour += 1
        if self.hour >= self._own_hours.stop:
            self.running = False
        elif (self.hour - self._own_hours.start) % self._block_hours == 0:
            self.iso.restart_solvers()

    def _now(self) -> tuple[Period, int]:
        """The period drawn so far, and this hour's index in it. It ends with the block, where a checkpoint is made."""
        if self._period is None or self.hour >= self._period.hours.stop:
            block_end = self.hour + self._block_hours - (self.hour - self._own_hours.start) % self._block_hours
            end = min(self.hour + _PERIOD_HOURS, block_end, self._own_hours.stop)
            self._period = self.world.draw(range(self.hour, max(end, self.hour + 1)))
        return self._period, self.hour - self._period.hours.start

    def _bidder(self, owner: Owner) -> Bidder:
        chosen = self.rule.classes.get(owner)
        return (chosen.kind if chosen else BIDDERS[owner.kind])(self, owner.name)

    def open_account(self, owner: Owner) -> int:
        if owner not in self._unopened:
            raise TypeError("the model makes one agent for each owner in the case. Name your class under `agents`.")
        return self._unopened.pop(owner)

    def register_agent(self, agent: Any) -> None:
        """Mesa 3.3 numbers agents in a table that keeps every model alive, and that a copy is not in."""
        super().register_agent(agent)
        getattr(mesa.Agent, "_ids", {}).pop(self, None)
        agent.unique_id = self._agent_count = self._agent_count + 1

    def state(self) -> State:
        """What the next model needs, once `hours` are run. Solver state is left out, so it can change no result."""
        state = {name: capture(holder) for name, holder in self._stateful().items()}
        if self._subclassed:
            state |= {f"agent {k}": own for k, agent in self._bidders.items() if (own := agent.checkpoint())}
            state |= {"model": capture(self, self._given[0]), "iso": capture(self.iso, self._given[1])}
            state["last hour"] = self.last.checkpoint()
            state["mesa"] = capture(SimpleNamespace(random=self.random.getstate(), rng=self.rng.bit_generator.state))
        return state

    def _restore(self, state: State) -> None:
        streams = SimpleNamespace()
        holders = self._stateful() | {f"agent {k}": agent for k, agent in self._bidders.items()}
        holders |= {"model": self, "iso": self.iso, "last hour": self.last, "mesa": streams}
        for name, kept in state.items():
            restore(holders[name], kept)
        if "mesa" in state:  # in place, since agents and every AgentSet may hold these generators
            self.random.setstate(streams.random)
            self.rng.bit_generator.state = streams.rng

    def _stateful(self) -> dict[str, object]:
        """By the names that checkpoints have for them."""
        iso = self.iso
        parts = {"world": self.world, "bulletin": iso.published, "stores": self.stores, "day ahead": iso.day_ahead}
        parts["resources"] = self._resources
        parts["make whole"] = iso.day_ahead and iso.day_ahead.make_whole
        parts |= {f"mechanism {k}": mechanism for k, mechanism in enumerate(iso.clearing.mechanisms)}
        parts |= {f"strategy {k}": group.strategy for k, group in enumerate(self.groups)}
        return {name: part for name, part in parts.items() if part is not None}

    def close(self) -> None:
        """Free the solvers and arrays now. A model and its agents form cycles, which the collector is slow to find."""
        self.iso.__dict__.clear()
        self.__dict__.clear()
