"""The Mesa model: one rule meeting one replication of the world, an hour a step."""

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import mesa
import numpy as np

from tieline.agents.desk import Desk, Holding, submit
from tieline.agents.participants import BIDDERS, Iso
from tieline.agents.rule import Choice, Rule
from tieline.agents.state import State, capture, restore
from tieline.agents.storage import Stores
from tieline.agents.strategy import News, Strategy
from tieline.agents.streams import Streams
from tieline.agents.system import System
from tieline.agents.voltage import VoltageControl
from tieline.agents.world import Span, World
from tieline.arrays import Bools, Floats, lock
from tieline.errors import PowerFlowError, SolverError
from tieline.market.clearing import Closed, Session
from tieline.market.settlement import Costs
from tieline.market.steps import Kind

if TYPE_CHECKING:
    from tieline.agents.day_ahead import DayAhead

_SPAN_HOURS = 336


@dataclass(frozen=True, eq=False)
class Report:
    """How one hour went. Only an hour whose status is `ok` has results."""

    hour: int
    status: str  # ok, solver_failed or power_flow_failed
    message: str = ""
    session: Session | None = None
    closed: Closed | None = None
    costs: Costs | None = None
    stored_mwh: Floats | None = None  # by store, at the end of the hour
    committed: Bools | None = None  # by generator


class Bulletin:
    """What the last solved hour made public."""

    def __init__(self, bus_count: int) -> None:
        self.congested = False
        self.price = self.relief_price = self.unknown = np.full(bus_count, np.nan)

    def post(self, closed: Closed) -> None:
        self.congested, self.price = closed.opening.flow.overloaded, closed.prices.price
        self.relief_price = self.unknown if closed.relief_price is None else closed.relief_price


class MarketModel(mesa.Model):  # type: ignore[misc]
    """Runs `hours`, which are part of the whole run `run_hours`. `state` is from the model that ran those before."""

    def __init__(
        self,
        system: System,
        rule: Rule,
        replication: int,
        hours: range,
        run_hours: range | None = None,
        state: State | None = None,
    ) -> None:
        super().__init__(rng=system.conditions.seed)
        self.system, self.rule, self.hours, self.hour = system, rule, hours, hours.start
        self.streams = Streams(system.conditions.seed, replication)
        self.world = World(system, self.streams)
        self.iso = Iso(self, system, rule)
        self.desks = self._create_bidders()
        # Mesa 3.3 numbers agents in a table that would keep every model alive.
        getattr(mesa.Agent, "_ids", {}).pop(self, None)
        self.bulletin = Bulletin(system.network.bus_count)
        self.stores = Stores(system) if system.steps.are(Kind.STORAGE).any() else None
        self.day_ahead: DayAhead | None = None
        if system.conditions.commitment.enabled:
            from tieline.agents import day_ahead

            nodal = any(mechanism.every_hour for mechanism in self.iso.clearing.mechanisms)
            self.day_ahead = day_ahead.DayAhead(system, self.world, self.iso.pool, run_hours or hours, nodal=nodal)
        for name, kept in (state or {}).items():
            restore(self._stateful()[name], kept)

        self._voltage = VoltageControl(system) if system.conditions.physics == "ac" else None
        self._learners = [desk for desk in self.desks if desk.learns]
        self._nothing = np.zeros(len(system.roster.id))
        self._fixed_cost = system.no_load_cost if system.exact else self._nothing
        self._span: Span | None = None
        self.report = Report(hours.start, "not_run")

    def state(self) -> State:
        """What the next model needs, once `hours` are run. Solver state is left out, so it can change no result."""
        return {name: capture(holder) for name, holder in self._stateful().items()}

    def close(self) -> None:
        """Free the solvers and arrays now. A model and its agents form cycles, which the collector is slow to find."""
        self.iso.__dict__.clear()
        self.__dict__.clear()

    def step(self) -> None:
        try:
            session = self.collect_bids()
            self.report = self._close(session, self.iso.clearing.run(session))
        except (SolverError, PowerFlowError) as error:
            status = "solver_failed" if isinstance(error, SolverError) else "power_flow_failed"
            self.report = Report(self.hour, status, str(error))
            if self.day_ahead:
                self.day_ahead.miss(self.hour)
        self.hour += 1
        self.running = self.hour < self.hours.stop

    def news(self) -> News:
        span, at = self._now()
        bulletin = self.bulletin
        lock(bulletin)
        return News(self.hour, span.load_level[at], bulletin.congested, bulletin.price, bulletin.relief_price)

    def collect_bids(self) -> Session:
        system, steps = self.system, self.system.steps
        span, at = self._now()
        honest = span.lower_mw[at], span.upper_mw[at], span.price[at]
        offers = truth = system.bids(*(self.stores.offer(*honest) if self.stores else honest))
        if self.desks:
            news = self.news()
            offers = submit(steps, truth, truth, [desk.bid(truth, news) for desk in self.desks])
        contract_mw = span.contract_mw[at]
        if len(contract_mw):
            room_mw = steps.by_asset.total(np.where(steps.are(Kind.LOAD), -truth.lower_mw, truth.upper_mw))
            contract_mw = system.register.contracts.within(contract_mw, np.maximum(room_mw, 0))
        if self.day_ahead:
            offers, truth = self.day_ahead.commit(self.hour, span, offers, truth)
        return Session(
            index=self.hour,
            pool=self.iso.pool(span.topology_key(at)),
            offers=offers,
            truth=truth,
            contract_mw=contract_mw,
            reactive=self._voltage.reactive(span.demand_scale[at], span.generators_out[at]) if self._voltage else None,
            drr_fraction=span.drr_fraction[at],
            random=partial(self.streams.generator, "mechanism", self.hour),
        )

    def _close(self, session: Session, closed: Closed) -> Report:
        span, at = self._now()
        truth, final_mw = session.truth, closed.trades.final_mw
        costs = Costs(truth.lower_mw, truth.upper_mw, span.true_cost[at], self._fixed_cost, self._nothing)
        committed = None
        if self.day_ahead:
            committed, fixed, uplift = self.day_ahead.close(self.hour, closed)
            costs = replace(costs, fixed=fixed, uplift=uplift)
        if self.stores:
            self.stores.record(final_mw, closed.prices.price)
        self.bulletin.post(closed)
        if self._learners:
            accounts = self.iso.ledger.settle(closed.trades, costs)
            reward, output_mw = accounts.asset_reward, self.system.steps.by_asset.total(final_mw)
            for desk in self._learners:
                desk.learn(reward, output_mw)
        return Report(
            self.hour, "ok", "", session, closed, costs, self.stores.stored_mwh if self.stores else None, committed
        )

    def _now(self) -> tuple[Span, int]:
        if self._span is None or self.hour >= self._span.hours.stop:
            self._span = self.world.draw(range(self.hour, min(self.hour + _SPAN_HOURS, self.hours.stop)))
        return self._span, self.hour - self._span.hours.start

    def _create_bidders(self) -> list[Desk]:
        bidders, groups = {}, dict[tuple[Choice[Strategy], str, int], list[int]]()
        for account, owner in enumerate(self.system.owners[1:], start=1):
            bidders[account] = BIDDERS[owner.kind](self, owner.name, account)
            if choice := self.rule.strategies.get(owner):
                groups.setdefault((choice, owner.kind, 0 if choice.kind.shared else account), []).append(account)
        desks = []
        for (choice, *_), accounts in groups.items():
            holding = Holding.of(self.system, accounts, self.streams)
            desks.append(Desk(choice.kind(choice.options, holding.portfolio), holding))
            for account in accounts:
                bidders[account].desk = desks[-1]
        return desks

    def _stateful(self) -> dict[str, object]:
        parts = {"world": self.world, "bulletin": self.bulletin, "stores": self.stores, "day ahead": self.day_ahead}
        return (
            {name: part for name, part in parts.items() if part is not None}
            | {f"mechanism {k}": mechanism for k, mechanism in enumerate(self.iso.clearing.mechanisms)}
            | {f"strategy {k}": desk.strategy for k, desk in enumerate(self.desks)}
        )
