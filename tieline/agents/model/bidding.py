"""A model's agents other than the ISO: gathering their bids, and telling them how they fared."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from tieline.agents.bidder import Bidder
from tieline.agents.model.agent_classes import BIDDERS
from tieline.agents.model.bidding_groups import CHOSEN, BiddingGroup, bidding_groups, submit
from tieline.agents.model.last_hour import LastHour
from tieline.agents.model.stored_energy import StoredEnergy
from tieline.agents.storage_operator import StorageOperator
from tieline.agents.strategies.strategy import News
from tieline.common.arrays import Floats, altered, lock
from tieline.common.errors import SolverError
from tieline.grid.ac import Reactive
from tieline.market.bids import Bids
from tieline.market.period import Period
from tieline.market.planning.day_ahead import DayAhead
from tieline.market.pool.inputs import MarketInputs
from tieline.market.real_time.revealed import Revealed, rescaled
from tieline.market.steps import Kind
from tieline.world.system import Owner
from tieline.world.voltage import VoltageControl

if TYPE_CHECKING:
    from tieline.agents.model.market_model import MarketModel


class Bidding:
    def __init__(self, model: "MarketModel") -> None:
        self._model, self._system = model, model._system
        system = self._system
        self._voltage = VoltageControl(system) if system.conditions.physics == "ac" else None
        self._unopened = {owner: account for account, owner in enumerate(system.owners)}
        self.stores = StoredEnergy(system, model.hours) if system.steps.are(Kind.STORAGE).any() else None
        self.bidders: dict[int, Bidder] = {}  # by account
        self.groups: list[BiddingGroup] = []
        self.subclassed: list[Bidder] = []
        self._learners: list[BiddingGroup] = []

    def create_agents(self) -> None:
        model, rule = self._model, self._model._rule
        for account, owner in enumerate(self._system.owners[1:], start=1):
            chosen = rule.classes.get(owner)
            self.bidders[account] = (chosen.kind if chosen else BIDDERS[owner.kind])(model, owner.name)
        self.groups = bidding_groups(self._system, rule, self.bidders, model._streams)
        self.subclassed = [group.actor for group in self.groups if isinstance(group.actor, Bidder)]
        self._learners = [group for group in self.groups if group.learns]

    def open_account(self, owner: Owner) -> int:
        if owner not in self._unopened:
            raise TypeError("the model makes one agent for each owner in the case. Name your class under `agents`.")
        return self._unopened.pop(owner)

    @property
    def stored_mwh(self) -> Floats:
        return self.stores.stored_mwh if self.stores else np.empty(0)

    def step_agents(self) -> None:
        for agent in self.subclassed:
            agent.step()

    def news(self) -> News:
        model, iso = self._model, self._model.iso
        period, at = model._draws.known_at(model.hour)
        lock(iso._published)
        planned_price = iso._day_ahead.published_price if iso._day_ahead else None
        return News(
            hour=model.hour,
            load_level=period.load_level[at],
            congested=iso._published.congested,
            price=iso._published.price,
            relief_price=iso._published.relief_price,
            planned_price=None if planned_price is None else planned_price.copy(),
            load_rank=model._draws.load_rank(period.load_level[at]),
            _overload_mw=partial(self.foreseen_overload_mw, period, at),
        )

    def foreseen_overload_mw(self, forecast: Period, at: int) -> float:
        """By DC flows, with storage idle and every unit free to run."""
        steps, pool = self._system.steps, forecast.pool(at, self._model.iso._pool)
        honest = self._system.bids(forecast.lower_mw[at], forecast.upper_mw[at], forecast.price[at])
        try:
            cleared = pool.clear(
                honest.holding(steps.are(Kind.STORAGE), steps.zeros), self._contracts(forecast, at, honest)[0]
            )
        except SolverError:
            return 0.0
        return float(pool.market.flow(cleared.schedule_mw).excess_mw.sum())

    def _contracts(self, period: Period, at: int, truth: Bids) -> tuple[Floats, tuple[Floats, Floats] | None]:
        """The legs within what their parties have and need; and as they were signed, with each asset's room."""
        steps, contract_mw = self._system.steps, period.contract_mw[at]
        if not len(contract_mw):
            return contract_mw, None
        room_mw = steps.by_asset.total(np.where(steps.are(Kind.LOAD), -truth.lower_mw, truth.upper_mw))
        unscaled_mw = contract_mw, np.maximum(room_mw, 0)
        return self._system.resources.contracts.within(*unscaled_mw), unscaled_mw

    def collect(self) -> MarketInputs:
        """Everyone's bids but the storage operators', who wait for the plan."""
        model, system = self._model, self._system
        period, at = model._draws.known_at(model.hour)
        honest = period.lower_mw[at], period.upper_mw[at], period.price[at]
        offers = truth = system.bids(*(self.stores.waiting(*honest) if self.stores else honest))
        if self.groups:
            offers = self._submitted(truth, truth, storage=False)
        contract_mw, unscaled_mw = self._contracts(period, at, truth)
        return MarketInputs(
            hour=model.hour,
            pool=period.pool(at, model.iso._pool),
            offers=offers,
            truth=truth,
            agreed_mw=contract_mw,
            reactive=self._reactive(period, at),
            random=partial(model._streams.generator, "mechanism", model.hour),
            unscaled_mw=unscaled_mw,
            true_cost=period.true_cost[at] if system.resources.support else None,
        )

    def with_storage(self, inputs: MarketInputs, day_ahead: DayAhead) -> MarketInputs:
        if self.stores is None:
            return inputs
        honest = self.stores.offer(inputs.hour, inputs.truth, day_ahead.plan, day_ahead.loss_margin(inputs))
        offers = truth = self._system.bids(*honest)
        if self.groups:
            storing = self._system.steps.are(Kind.STORAGE)
            own = {name: np.where(storing, getattr(truth, name), getattr(inputs.offers, name)) for name in CHOSEN}
            offers = self._submitted(truth, replace(inputs.offers, **own), storage=True)
        return inputs._replace(offers=offers, truth=truth)

    def revealed(self, submitted: MarketInputs) -> Revealed:
        """The bids that were made, on demand, renewables and outages as they came."""
        model, steps, forecast = self._model, self._system.steps, submitted.truth
        period, at = model._draws.at(model.hour)
        known, day_ahead = period.known, model.iso._day_ahead
        changed = (period.lower_mw[at] != known.lower_mw[at]) | (period.upper_mw[at] != known.upper_mw[at])
        surprised = (steps.by_asset.total(1.0 * changed) > 0)[steps.asset]
        offers = truth = altered(
            forecast,
            lower_mw=np.where(surprised, period.lower_mw[at], forecast.lower_mw),
            upper_mw=np.where(surprised, period.upper_mw[at], forecast.upper_mw),
        )
        if submitted.offers is not forecast:
            offers = rescaled(steps, submitted.offers, forecast, truth, surprised)
        pool, reactive = period.pool(at, model.iso._pool), self._reactive(period, at)
        failed = (period.generators_out[at] != known.generators_out[at]).any() or pool.base is not submitted.pool.base
        committing = day_ahead is not None and day_ahead.fleet.committing
        return Revealed(
            inputs=submitted._replace(pool=pool, offers=offers, truth=truth, reactive=reactive),
            surprised=surprised & ~steps.are(Kind.DRR),
            differs=bool(failed or changed.any()),
            limits=day_ahead.fleet.limits(period, slice(at, at + 1)).at(0) if day_ahead and committing else None,
        )

    def _reactive(self, period: Period, at: int) -> Reactive | None:
        return self._voltage.reactive(period.demand_scale[at], period.generators_out[at]) if self._voltage else None

    def learn(self, last: LastHour) -> None:
        if self._learners:
            output_mw = self._system.steps.by_asset.total(last.accounts.settlement.final_mw)
            for group in self._learners:
                group.learn(last.accounts, output_mw)

    def _submitted(self, truth: Bids, others: Bids, *, storage: bool) -> Bids:
        news = self.news()
        groups = (group for group in self.groups if isinstance(group.agents[0], StorageOperator) == storage)
        return submit(self._system.steps, truth, others, [group.bid(truth, news) for group in groups])
