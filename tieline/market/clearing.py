"""The ISO's hour, from the bids to what is owed: pool, detection, mechanisms, delivery and last resort."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from tieline.arrays import TOLERANCE_MW, Floats, lock
from tieline.errors import PowerFlowError
from tieline.grid.ac import AcFlow, Reactive
from tieline.market.last_resort import cover_losses, last_resort
from tieline.market.market import Flow
from tieline.market.mechanism import Hour, Mechanism, Outcome
from tieline.market.orders import Bids
from tieline.market.pool import Pool
from tieline.market.prices import Prices
from tieline.market.regulation import cap_owners, limit_bids, limit_relief, pay_as_bid, pivotal_owners
from tieline.market.relief import as_bid
from tieline.market.settlement import Trades
from tieline.market.steps import Kind
from tieline.options import Options

_LOSS_ROUNDS = 50


class MarketRules(Options):
    pool: Literal["single", "zonal"] = "single"
    """One pool price for each island, or one for each zone within the case's `transfers`."""
    pricing: Literal["uniform", "pay-as-bid"] = "uniform"
    """What sellers of energy get: their bus's price, or their own offer."""
    price_cap: float | None = None
    """Upper limit on suppliers' bids, and on the prices of energy and relief."""
    price_floor: float | None = None
    """Lower limit on the same."""
    pivotal_cap: float | None = Field(default=None, ge=0)
    """A supplier who is pivotal for a congested line may ask at most its cost plus this share of it."""
    pass_through: bool = False
    """Hand the ISO's surplus or deficit to demand each hour, by the MWh."""

    @model_validator(mode="after")
    def _floor_is_below_cap(self) -> Self:
        if self.price_limits and self.price_limits[0] > self.price_limits[1]:
            raise ValueError("price_floor is above price_cap")
        return self

    @property
    def price_limits(self) -> tuple[float, float] | None:
        floor, cap = self.price_floor, self.price_cap
        if floor is None and cap is None:
            return None
        return -math.inf if floor is None else floor, math.inf if cap is None else cap


@dataclass(frozen=True, eq=False)
class Session:
    """Everything that one hour's clearing starts from. Mechanisms see only part of it."""

    index: int
    pool: Pool
    offers: Bids
    truth: Bids  # what honest agents would have bid
    contract_mw: Floats
    reactive: Reactive | None
    drr_fraction: Floats  # the share of a call that each DRR will deliver
    random: Callable[[], np.random.Generator]


@dataclass(frozen=True, eq=False)
class Closed:
    opening: Hour  # after the pool and detection
    flow: Flow  # at the end
    prices: Prices
    relief_price: Floats | None
    trades: Trades
    mechanism_status: str
    details: Mapping[str, Any]


class Clearing:
    def __init__(self, rules: MarketRules, mechanisms: Sequence[Mechanism]) -> None:
        self.rules, self.mechanisms = rules, mechanisms
        self._price_limits = rules.price_limits
        self._last_ac: AcFlow | None = None

    def open(self, session: Session) -> Hour:
        """Clear the pool and find the overloads."""
        steps, bids = session.pool.market.steps, session.offers
        if self._price_limits:
            bids = limit_bids(steps, bids, *self._price_limits)
        hour = self._clear_pool(session, bids)
        if self.rules.pivotal_cap is not None and hour.flow.overloaded and session.offers is not session.truth:
            pivotal = pivotal_owners(hour)
            if pivotal.any():
                bids = cap_owners(steps, bids, session.truth, pivotal, self.rules.pivotal_cap)
                hour = self._clear_pool(session, bids)
        return hour

    def run(self, session: Session) -> Closed:
        """Raises `SolverError` or `PowerFlowError` if the hour has no result."""
        hour = opening = self.open(session)
        steps = hour.market.steps
        none = steps.zeros
        traded_mw, prices, paid, charged = hour.schedule_mw, hour.pool.prices, none, none
        relief_price, statuses, details = None, [], dict[str, Any]()
        for mechanism in self.mechanisms:
            if not (mechanism.every_hour or hour.flow.overloaded):
                continue
            before_mw, (hour, outcome) = hour.schedule_mw, _apply(mechanism, hour, session)
            if self._price_limits:
                outcome = limit_relief(steps, outcome, before_mw, *self._price_limits)
            if outcome.prices is not None:
                traded_mw, prices, paid, charged = hour.schedule_mw, outcome.prices, none, none
            if outcome.paid is not None:
                paid = paid + outcome.paid * ~steps.are(Kind.SPILL, Kind.UPFC, Kind.LINK)
            if outcome.charged is not None:
                charged = charged + outcome.charged
            if outcome.relief_price is not None:
                relief_price = outcome.relief_price
            statuses.append(outcome.status)
            details.update(outcome.details)

        relieved_mw, truth = hour.schedule_mw, _as_delivered(session.truth, hour)
        if hour.flow.ac is not None and not hour.flow.balanced:
            hour = cover_losses(hour, truth, opening.flow.loss_mw)
        balanced_mw = hour.schedule_mw
        if balanced_mw is not opening.schedule_mw and not _within(truth, balanced_mw):
            hour = hour.at(np.clip(balanced_mw, truth.lower_mw, truth.upper_mw))
        if hour.flow.overloaded or not hour.flow.balanced:
            hour = last_resort(hour, truth)

        if self._price_limits:
            limited = (np.clip(part, *self._price_limits) for part in (prices.price, prices.energy))
            prices = Prices(*limited, loss=prices.loss)  # type: ignore[misc]
        bus_price = np.where(np.isnan(prices.price), 0.0, prices.price)[steps.bus]
        uniform = self.rules.pricing == "uniform"
        premium = hour.market.settings.emergency_premium
        trades = Trades(
            traded_mw=traded_mw,
            relieved_mw=relieved_mw,
            balanced_mw=balanced_mw,
            final_mw=hour.schedule_mw,
            price=prices.price,
            energy_cash=bus_price * traded_mw if uniform else pay_as_bid(hour, traded_mw, bus_price),
            relief_cash=paid,
            loss_cash=none if balanced_mw is relieved_mw else _ordered(hour, truth, relieved_mw, balanced_mw, 0.0),
            emergency_cash=(
                none
                if hour.schedule_mw is balanced_mw
                else _ordered(hour, truth, balanced_mw, hour.schedule_mw, premium)
            ),
            charges=charged,
            drr_called_mw=none[: len(steps.drrs)] if hour.drr_called_mw is None else hour.drr_called_mw,
            contract_mw=hour.contract_mw,
            overload_mw=float(hour.flow.excess_mw.sum()) if hour.flow.overloaded else 0.0,
        )
        return Closed(opening, hour.flow, prices, relief_price, trades, "+".join(filter(None, statuses)), details)

    def _clear_pool(self, session: Session, bids: Bids) -> Hour:
        """Under AC the pool also buys the losses, which depend on what it buys."""
        market, loss_mw = session.pool.market, None
        for _ in range(_LOSS_ROUNDS):
            cleared = session.pool.clear(bids, session.contract_mw, loss_mw)
            flow = market.flow(cleared.schedule_mw, session.reactive, self._last_ac)
            self._last_ac, loss_mw = flow.ac, flow.loss_mw
            if flow.ac is None or flow.balanced:
                return Hour(
                    session.index, market, bids, session.contract_mw, cleared, cleared.schedule_mw, flow,
                    session.reactive, session.random,
                )  # fmt: skip
        raise PowerFlowError("the pool's losses did not settle")


def _apply(mechanism: Mechanism, hour: Hour, session: Session) -> tuple[Hour, Outcome]:
    steps = hour.market.steps

    def ask(hour: Hour) -> Outcome:
        audited = replace(hour, bids=_at_cost(_as_delivered(session.truth, hour))) if mechanism.cost_based else hour
        lock(audited, audited.bids, hour.flow, hour.pool.prices)
        outcome = mechanism.clear(audited)
        if not isinstance(outcome, Outcome):
            raise TypeError(f"{type(mechanism).__name__}.clear must return an Outcome, not {type(outcome).__name__}")
        for name in ("schedule_mw", "paid", "charged"):
            values = getattr(outcome, name)
            if values is not None and (np.shape(values) != (len(steps),) or not math.isfinite(values.sum())):
                raise ValueError(f"{type(mechanism).__name__} must give one finite number per step as `{name}`")
        return outcome

    outcome = ask(hour)
    if len(steps.drrs) and hour.drr_called_mw is None and (outcome.schedule_mw[steps.drrs] > TOLERANCE_MW).any():
        called_mw = np.clip(outcome.schedule_mw[steps.drrs], 0, hour.bids.upper_mw[steps.drrs])
        called_mw[called_mw <= TOLERANCE_MW] = 0
        delivered_mw = np.zeros(len(steps))
        delivered_mw[steps.drrs] = called_mw * session.drr_fraction
        bids = hour.bids.holding(steps.drrs, delivered_mw).sparing(steps, delivered_mw[steps.drrs])
        hour = replace(hour, bids=bids, drr_called_mw=called_mw)
        outcome = ask(hour)

    if outcome.contract_mw is not None:
        hour = replace(hour, contract_mw=outcome.contract_mw)
    if outcome.schedule_mw is hour.schedule_mw and hour.drr_called_mw is None:
        return hour, outcome
    schedule_mw = steps.refill(outcome.schedule_mw)
    schedule_mw[steps.drrs] = hour.bids.lower_mw[steps.drrs]  # what was delivered, whatever the mechanism says
    return hour.at(schedule_mw), outcome


def _as_delivered(truth: Bids, hour: Hour) -> Bids:
    """The truth, with each DRR limited to its promise or, once called, fixed at what it delivered."""
    steps = hour.market.steps
    if hour.bids is truth or not len(steps.drrs):
        return truth
    if hour.drr_called_mw is None:
        return replace(truth, upper_mw=np.where(steps.are(Kind.DRR), hour.bids.upper_mw, truth.upper_mw))
    return truth.holding(steps.drrs, hour.bids.lower_mw).sparing(steps, hour.bids.lower_mw[steps.drrs])


def _at_cost(truth: Bids) -> Bids:
    return replace(truth, up_price=truth.price, down_price=-truth.price, relief_quadratic=truth.quadratic)


def _within(bids: Bids, mw: Floats) -> bool:
    return bool(np.maximum(bids.lower_mw - mw, mw - bids.upper_mw).max() <= TOLERANCE_MW)


def _ordered(hour: Hour, truth: Bids, before_mw: Floats, after_mw: Floats, premium: float) -> Floats:
    """A move that the ISO orders is paid its true cost and a premium. A shed load gets its value."""
    steps = hour.market.steps
    paid = as_bid(_at_cost(truth), before_mw, after_mw) * ~steps.are(Kind.SPILL, Kind.UPFC, Kind.LINK)
    return paid + premium * np.abs(after_mw - before_mw) * steps.are(Kind.GENERATOR, Kind.STORAGE, Kind.DEMAND_BID)
