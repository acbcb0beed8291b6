"""Congestion management: the rule's mechanisms act in turn, and stop where one of them calls DRRs."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from tieline.common.arrays import TOLERANCE_MW, Floats, altered, lock
from tieline.market.bids import Bids, down_price_taken
from tieline.market.hour import Hour
from tieline.market.mechanisms.ac_imbalance import with_imbalance_spread
from tieline.market.mechanisms.interface import Mechanism, Outcome
from tieline.market.pool.caps import SUPPLIERS
from tieline.market.program.prices import NONE_BINDS, Prices, ShadowPrices
from tieline.market.steps import Kind, Steps

_SAME_SCHEDULE_MW = 1e-3


class Call(NamedTuple):
    """What a mechanism asked of the DRRs."""

    place: int  # of that mechanism in the rule's list
    called_mw: Floats  # by DRR
    price: Floats  # by DRR: the bid that it was chosen by
    outcome: Outcome  # the answer that made the call


class MarketSchedule(NamedTuple):
    """Where the mechanisms left the hour, and what they say is owed. Money is by step."""

    hour: Hour
    traded_mw: Floats  # the schedule that is settled at `prices`
    prices: Prices
    paid: Floats
    charged: Floats
    shadow_prices: ShadowPrices | None  # of the last mechanism that acted
    relief_price: Floats | None = None
    status: str = ""
    details: Mapping[str, Any] = {}
    call: Call | None = None
    priced: bool = False  # a mechanism has settled the whole schedule at its own prices
    hedge_mw: Floats | None = None  # in real time: the orders less the schedule

    def then(self, hour: Hour, outcome: Outcome) -> "MarketSchedule":
        """After one more mechanism. One that gives prices settles the whole schedule anew."""
        steps, priced = hour.market.steps, outcome.prices is not None
        paid, charged = (steps.zeros, steps.zeros) if priced else (self.paid, self.charged)
        # In real time, a unit that has followed its order is not left with the cost of spilling it.
        unpaid = steps.are(Kind.UPFC, Kind.LINK, *(Kind.SPILL,) * (hour._ordered_mw is None))
        hedge_mw = None if priced else self.hedge_mw
        calls = hour.drr_called_mw is not None and self.hour.drr_called_mw is None
        if calls and outcome.ordered_mw is not None:
            hedge_mw = (outcome.ordered_mw - hour.schedule_mw) * ~steps.are(Kind.DRR)
        return MarketSchedule(
            hour=hour,
            traded_mw=hour.schedule_mw if priced else self.traded_mw,
            prices=outcome.prices or self.prices,
            paid=paid if outcome.paid is None else paid + outcome.paid * ~unpaid,
            charged=charged if outcome.charged is None else charged + outcome.charged,
            shadow_prices=outcome.shadow_prices,
            relief_price=self.relief_price if outcome.relief_price is None else outcome.relief_price,
            status="+".join(filter(None, (self.status, outcome.status))),
            details={**self.details, **outcome.details},
            call=self.call,
            priced=self.priced or priced,
            hedge_mw=hedge_mw,
        )


@dataclass(frozen=True, eq=False)
class CongestionManagement:
    mechanisms: Sequence[Mechanism]
    price_limits: tuple[float, float] | None

    def untouched(self, scheduled: Hour) -> MarketSchedule:
        zeros, mechanisms = scheduled.market.steps.zeros, self.mechanisms
        idle = NONE_BINDS if mechanisms and mechanisms[0].gives_shadow_prices else None
        hour = scheduled._priced(scheduled.pool.prices, self.price_limits)
        return MarketSchedule(hour, scheduled.schedule_mw, scheduled.pool.prices, zeros, zeros, idle)

    def from_first(self, schedule: MarketSchedule, truth: Bids) -> MarketSchedule:
        """To the end of the list, or to the mechanism that calls DRRs, which has then moved nothing yet."""
        return self._from(0, schedule, truth)

    def after_call(self, schedule: MarketSchedule, truth: Bids, fixed_mw: Floats) -> MarketSchedule:
        """The caller is asked again with the DRRs fixed at `fixed_mw`, and then the rest of the list acts."""
        call = schedule.call
        assert call is not None
        hour = delivering(with_imbalance_spread(schedule.hour), call.called_mw, fixed_mw)
        first, outcome = call.outcome, _ask(self.mechanisms[call.place], hour, truth)
        # A DRR that is held fixed cannot set the price, so where nothing else changed the first prices stand.
        priced = first.prices is not None or first.relief_price is not None
        if priced and np.allclose(first.schedule_mw, outcome.schedule_mw, rtol=0, atol=_SAME_SCHEDULE_MW):
            kept = ("prices", "relief_price", "paid", "shadow_prices")
            outcome = replace(outcome, **{name: getattr(first, name) for name in kept})
        return self._from(call.place + 1, self._applied(schedule, hour, outcome), truth)

    def _from(self, first: int, schedule: MarketSchedule, truth: Bids) -> MarketSchedule:
        for place, mechanism in enumerate(self.mechanisms[first:], start=first):
            hour = with_imbalance_spread(schedule.hour)
            if mechanism.every_hour or hour.flow.overloaded:
                outcome = _ask(mechanism, hour, truth)
                if schedule.call is None and (outcome.schedule_mw[hour.market.steps.drrs] > TOLERANCE_MW).any():
                    return schedule._replace(call=_call(place, shown_to(mechanism, hour, truth).bids, hour, outcome))
                schedule = self._applied(schedule, hour, outcome)
        return schedule

    def _applied(self, schedule: MarketSchedule, hour: Hour, outcome: Outcome) -> MarketSchedule:
        steps = hour.market.steps
        if self.price_limits:
            outcome = limit_relief(steps, outcome, hour.schedule_mw, *self.price_limits)
        if outcome.contract_mw is not None:
            hour = replace(hour, contract_mw=outcome.contract_mw)
        # If nothing moved, the power flow stands.
        if outcome.schedule_mw is not hour.schedule_mw or hour.drr_called_mw is not None:
            schedule_mw = steps.refill(outcome.schedule_mw)
            schedule_mw[steps.drrs] = hour.bids.lower_mw[steps.drrs]  # whatever the mechanism says
            hour = hour.at(schedule_mw)
        return schedule.then(hour._priced(outcome.prices, self.price_limits) if outcome.prices else hour, outcome)


def as_delivered(truth: Bids, hour: Hour) -> Bids:
    """What moves truly cost, with each DRR limited to its promise or, once called, fixed at what it delivered."""
    steps = hour.market.steps
    if hour._move_cost is not None:
        truth = hour._move_cost.added_to(truth)
    if hour.bids is truth or not len(steps.drrs):
        return truth
    if hour.drr_called_mw is None:
        return replace(truth, upper_mw=np.where(steps.are(Kind.DRR), hour.bids.upper_mw, truth.upper_mw))
    return truth.holding(steps.drrs, hour.bids.lower_mw).sparing(steps, hour.bids.lower_mw[steps.drrs])


def delivering(hour: Hour, called_mw: Floats, delivered_mw: Floats) -> Hour:
    """The hour with each DRR's bid fixed at this delivery."""
    steps = hour.market.steps
    fixed_mw = np.zeros(len(steps))
    fixed_mw[steps.drrs] = delivered_mw
    bids = hour.bids.holding(steps.drrs, fixed_mw).sparing(steps, delivered_mw)
    return replace(hour, bids=bids, drr_called_mw=called_mw)


def shown_to(mechanism: Mechanism, hour: Hour, truth: Bids) -> Hour:
    """The hour with the relief bids that this mechanism goes by, so that it chooses and pays moves by the same ones.

    They are the agents' own, their energy offers, or audited costs with any share of a markup that the audit misses.
    """
    if not mechanism.cost_based:
        if "up_price" in mechanism.ignores:
            price = hour.bids.price if hour._offer_as_relief is None else hour._offer_as_relief
            hour = altered(hour, bids=altered(hour.bids, price=price).at_cost())
            if hour._move_cost is not None:
                return altered(hour, bids=hour._move_cost.added_within_caps(hour.bids).at_cost())
        return with_move_cost(hour)
    audited = as_delivered(truth, hour).at_cost()
    if leak := getattr(mechanism.options, "audit_leak", 0):
        asked = with_move_cost(hour).bids
        up_price = audited.up_price + leak * np.maximum(asked.up_price - audited.up_price, 0)
        down_price = audited.down_price + leak * np.maximum(asked.down_price - audited.down_price, 0)
        audited = replace(audited, up_price=up_price, down_price=down_price)
    return altered(hour, bids=audited)


def with_move_cost(hour: Hour) -> Hour:
    """The hour with the agents' own bids, and what contracts for difference add to them."""
    return hour if hour._move_cost is None else altered(hour, bids=hour._move_cost.added_within_caps(hour.bids))


def _call(place: int, shown: Bids, hour: Hour, outcome: Outcome) -> Call:
    drrs = hour.market.steps.drrs
    called_mw = np.clip(outcome.schedule_mw[drrs], 0, hour.bids.upper_mw[drrs])
    called_mw[called_mw <= TOLERANCE_MW] = 0
    return Call(place, called_mw, (shown.up_price if outcome.prices is None else shown.price)[drrs], outcome)


def _ask(mechanism: Mechanism, hour: Hour, truth: Bids) -> Outcome:
    if mechanism.every_hour and hour._ordered_mw is None and hour._move_cost is not None:
        hour = altered(hour, _move_cost=None)  # it will set the prices anew, so it clears the offers as they were made
    shown = shown_to(mechanism, hour, truth)
    if hour._ordered_mw is not None and mechanism._weighs_late_cost:
        (up_cost, down_cost), bids = _late_costs(hour), shown.bids
        shown = altered(
            shown, bids=altered(bids, up_price=bids.up_price + up_cost, down_price=down_price_taken(bids) + down_cost)
        )
    lock(shown, shown.bids, hour.flow, hour.pool.prices)
    outcome = mechanism.clear(shown)
    if not isinstance(outcome, Outcome):
        raise TypeError(f"{type(mechanism).__name__}.clear must return an Outcome, not {type(outcome).__name__}")
    for name in ("schedule_mw", "paid", "charged", "ordered_mw"):
        values = getattr(outcome, name)
        if values is not None and (np.shape(values) != (len(hour.market.steps),) or not math.isfinite(values.sum())):
            raise ValueError(f"{type(mechanism).__name__} must give one finite number per step as `{name}`")
    if not isinstance(outcome.shadow_prices, ShadowPrices | None):
        raise TypeError(f"{type(mechanism).__name__} must take `shadow_prices` from the answer of `relieve`")
    return outcome if hour._ordered_mw is None else _as_late_relief(mechanism, hour, outcome)


def _late_costs(hour: Hour) -> tuple[Floats, Floats]:
    """By step: the balancing cost of a move up, and down. A move back towards the orders saves it."""
    assert hour._ordered_mw is not None
    away_mw, cost = hour.schedule_mw - hour._ordered_mw, hour._late_cost
    return np.where(away_mw < -TOLERANCE_MW, -cost, cost), np.where(away_mw > TOLERANCE_MW, -cost, cost)


def _as_late_relief(mechanism: Mechanism, hour: Hour, outcome: Outcome) -> Outcome:
    """The pool is settled already, so prices are for the moves alone. The ledger pays the balancing cost apart."""
    move_mw = outcome.schedule_mw - hour.schedule_mw
    if outcome.prices is not None:
        price = outcome.prices.price
        outcome = replace(
            outcome, prices=None, relief_price=price, paid=np.nan_to_num(price)[hour.market.steps.bus] * move_mw
        )
    if outcome.paid is None or not mechanism._weighs_late_cost:
        return outcome
    up_cost, down_cost = _late_costs(hour)
    return replace(outcome, paid=outcome.paid - np.where(move_mw > 0, up_cost, -down_cost) * move_mw)


def limit_relief(steps: Steps, outcome: Outcome, before_mw: Floats, floor: float, cap: float) -> Outcome:
    """Suppliers that move at a published price get that price within the limits."""
    if outcome.relief_price is None or outcome.paid is None:
        return outcome
    price = np.clip(outcome.relief_price, floor, cap)
    change = np.nan_to_num(price - outcome.relief_price)[steps.bus] * steps.are(*SUPPLIERS)
    return replace(outcome, paid=outcome.paid + change * (outcome.schedule_mw - before_mw), relief_price=price)
