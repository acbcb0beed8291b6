"""An hour's market, stage by stage: pool, detection, congestion management, real time and payments."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from tieline.arrays import Floats
from tieline.errors import PowerFlowError
from tieline.grid.ac import AcFlow
from tieline.market.bids import Bids
from tieline.market.congestion import manage_congestion
from tieline.market.inputs import MarketInputs
from tieline.market.market import Flow
from tieline.market.mechanism import Hour, Mechanism
from tieline.market.pivotal import pivotal_owners
from tieline.market.program.prices import Prices, ShadowPrices
from tieline.market.real_time import Ended, end_hour
from tieline.market.regulation import MarketRules, cap_owners, limit_bids, limit_prices, pay_as_bid
from tieline.market.settlement import Settlement

_LOSS_ROUNDS = 50


class MarketResult(NamedTuple):
    scheduled: Hour  # after the pool and detection
    flow: Flow  # at the end
    prices: Prices
    relief_price: Floats | None
    settlement: Settlement
    mechanism_status: str
    details: Mapping[str, Any]
    shadow_prices: ShadowPrices | None
    nodal: bool  # a mechanism settled the whole schedule at its own prices


class Clearing:
    def __init__(self, rules: MarketRules, mechanisms: Sequence[Mechanism]) -> None:
        self.rules, self.mechanisms = rules, mechanisms
        self._price_limits = rules.price_limits
        self._last_ac: AcFlow | None = None

    def run(self, inputs: MarketInputs) -> MarketResult:
        """Raises `SolverError` or `PowerFlowError` if the hour has no result."""
        scheduled = self.schedule(inputs)
        managed = manage_congestion(scheduled, inputs, self.mechanisms, self._price_limits)
        ended = end_hour(scheduled, managed, inputs)
        return self._price(inputs, scheduled, ended)

    def schedule(self, inputs: MarketInputs) -> Hour:
        """Clear the pool and detect the overloads, within the regulator's limits on offers."""
        steps, bids = inputs.pool.market.steps, inputs.offers
        if self._price_limits:
            bids = limit_bids(steps, bids, *self._price_limits)
        hour = self._clear_pool(inputs, bids)
        if self.rules.pivotal_cap is not None and inputs.offers is not inputs.truth:
            owners = pivotal_owners(hour, inputs)
            if owners.any():
                hour = self._clear_pool(inputs, cap_owners(steps, bids, inputs.truth, owners, self.rules.pivotal_cap))
        return hour

    def _clear_pool(self, inputs: MarketInputs, bids: Bids) -> Hour:
        """Under AC the pool also buys the losses, which depend on what it buys."""
        market, loss_mw = inputs.pool.market, None
        for _ in range(_LOSS_ROUNDS):
            cleared = inputs.pool.clear(bids, inputs.contract_mw, loss_mw)
            flow = market.flow(cleared.schedule_mw, inputs.reactive, self._last_ac)
            self._last_ac, loss_mw = flow.ac, flow.loss_mw
            if flow.ac is None or flow.balanced:
                return Hour(
                    inputs.hour, market, bids, inputs.contract_mw, cleared, cleared.schedule_mw, flow,
                    inputs.reactive, inputs.random,
                )  # fmt: skip
        raise PowerFlowError("the pool's losses did not settle")

    def _price(self, inputs: MarketInputs, scheduled: Hour, ended: Ended) -> MarketResult:
        """What is owed for each stage's schedule."""
        managed, balanced, secured, late_mw, late_cost = ended
        hour, traded_mw = secured.hour, managed.traded_mw
        steps = hour.market.steps
        prices = limit_prices(managed.prices, *self._price_limits) if self._price_limits else managed.prices
        bus_price = np.where(np.isnan(prices.price), 0.0, prices.price).take(steps.bus)
        uniform = self.rules.pricing == "uniform"
        settlement = Settlement(
            traded_mw=traded_mw,
            relieved_mw=managed.hour.schedule_mw,
            balanced_mw=balanced.hour.schedule_mw,
            final_mw=hour.schedule_mw,
            price=prices.price,
            energy_cash=bus_price * traded_mw
            if uniform
            else pay_as_bid(hour, traded_mw, bus_price, inputs.binding_price),
            relief_cash=managed.paid,
            loss_cash=balanced.paid,
            emergency_cash=secured.paid,
            charges=managed.charged,
            drr_called_mw=steps.zeros[: len(steps.drrs)] if hour.drr_called_mw is None else hour.drr_called_mw,
            contract_mw=hour.contract_mw,
            overload_mw=float(hour.flow.excess_mw.sum()) if hour.flow.overloaded else 0.0,
            late_mw=late_mw,
            late_cost=late_cost,
            late_charges=max(late_cost, 0.0) * self.rules.charge_late_cost,
        )
        return MarketResult(
            scheduled, hour.flow, prices, managed.relief_price, settlement, managed.status, managed.details,
            managed.shadow_prices, managed.priced,
        )  # fmt: skip
