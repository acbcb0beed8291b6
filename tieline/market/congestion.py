"""Congestion management: the rule's mechanisms act in turn, and the DRRs that they call deliver."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from tieline.arrays import TOLERANCE_MW, Floats, altered, lock
from tieline.market.bids import Bids
from tieline.market.inputs import MarketInputs
from tieline.market.mechanism import Hour, Mechanism, Outcome
from tieline.market.program.prices import NONE_BINDS, Prices, ShadowPrices
from tieline.market.regulation import limit_relief
from tieline.market.steps import Kind

_SAME_SCHEDULE_MW = 1e-3


class Managed(NamedTuple):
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
    # The rest is for real time.
    caller: Mechanism | None = None  # of the DRRs
    priced: bool = False  # a mechanism has settled the whole schedule at its own prices
    hedge_mw: Floats | None = None  # the orders less the schedule

    def then(self, mechanism: Mechanism, hour: Hour, outcome: Outcome) -> "Managed":
        """After one more mechanism. One that gives prices settles the whole schedule anew."""
        steps, priced = hour.market.steps, outcome.prices is not None
        paid, charged = (steps.zeros, steps.zeros) if priced else (self.paid, self.charged)
        calls = hour.drr_called_mw is not None and self.caller is None
        hedge_mw = None if priced else self.hedge_mw
        if calls and outcome.ordered_mw is not None:
            hedge_mw = (outcome.ordered_mw - hour.schedule_mw) * ~steps.are(Kind.DRR)
        return Managed(
            hour=hour,
            traded_mw=hour.schedule_mw if priced else self.traded_mw,
            prices=outcome.prices or self.prices,
            paid=paid if outcome.paid is None else paid + outcome.paid * ~steps.are(Kind.SPILL, Kind.UPFC, Kind.LINK),
            charged=charged if outcome.charged is None else charged + outcome.charged,
            shadow_prices=outcome.shadow_prices,
            relief_price=self.relief_price if outcome.relief_price is None else outcome.relief_price,
            status="+".join(filter(None, (self.status, outcome.status))),
            details={**self.details, **outcome.details},
            caller=mechanism if calls else self.caller,
            priced=self.priced or priced,
            hedge_mw=hedge_mw,
        )


def manage_congestion(
    scheduled: Hour, inputs: MarketInputs, mechanisms: Sequence[Mechanism], price_limits: tuple[float, float] | None
) -> Managed:
    steps = scheduled.market.steps
    idle = NONE_BINDS if mechanisms and mechanisms[0].gives_shadow_prices else None
    managed = Managed(scheduled, scheduled.schedule_mw, scheduled.pool.prices, steps.zeros, steps.zeros, idle)
    for mechanism in mechanisms:
        if mechanism.every_hour or managed.hour.flow.overloaded:
            hour, outcome = _apply(mechanism, managed.hour, inputs)
            if price_limits:
                outcome = limit_relief(steps, outcome, managed.hour.schedule_mw, *price_limits)
            managed = managed.then(mechanism, hour, outcome)
    return managed


def as_delivered(truth: Bids, hour: Hour) -> Bids:
    """The truth, with each DRR limited to its promise or, once called, fixed at what it delivered."""
    steps = hour.market.steps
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
    """A cost-based mechanism gets audited costs, with any share of the relief bids' markups that the audit misses."""
    if not mechanism.cost_based:
        return hour
    audited = as_delivered(truth, hour).at_cost()
    if leak := getattr(mechanism.options, "audit_leak", 0):
        up_price = audited.up_price + leak * np.maximum(hour.bids.up_price - audited.up_price, 0)
        down_price = audited.down_price + leak * np.maximum(hour.bids.down_price - audited.down_price, 0)
        audited = replace(audited, up_price=up_price, down_price=down_price)
    return altered(hour, bids=audited)


def _apply(mechanism: Mechanism, hour: Hour, inputs: MarketInputs) -> tuple[Hour, Outcome]:
    """A mechanism that calls DRRs is asked again with them fixed."""
    steps = hour.market.steps
    outcome = _ask(mechanism, hour, inputs.truth)
    if len(steps.drrs) and hour.drr_called_mw is None and (outcome.schedule_mw[steps.drrs] > TOLERANCE_MW).any():
        hour = _call_drrs(mechanism, hour, outcome.schedule_mw[steps.drrs], inputs)
        first, outcome = outcome, _ask(mechanism, hour, inputs.truth)
        # A DRR that is held fixed cannot set the price, so where nothing else changed the first prices stand.
        priced = first.prices is not None or first.relief_price is not None
        if priced and np.allclose(first.schedule_mw, outcome.schedule_mw, rtol=0, atol=_SAME_SCHEDULE_MW):
            kept = ("prices", "relief_price", "paid", "shadow_prices")
            outcome = replace(outcome, **{name: getattr(first, name) for name in kept})

    if outcome.contract_mw is not None:
        hour = replace(hour, contract_mw=outcome.contract_mw)
    if outcome.schedule_mw is hour.schedule_mw and hour.drr_called_mw is None:
        return hour, outcome  # nothing moved, so the power flow stands
    schedule_mw = steps.refill(outcome.schedule_mw)
    schedule_mw[steps.drrs] = hour.bids.lower_mw[steps.drrs]  # what was delivered, whatever the mechanism says
    return hour.at(schedule_mw), outcome


def _ask(mechanism: Mechanism, hour: Hour, truth: Bids) -> Outcome:
    shown = shown_to(mechanism, hour, truth)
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
    return outcome


def _call_drrs(mechanism: Mechanism, hour: Hour, wanted_mw: Floats, inputs: MarketInputs) -> Hour:
    """In real time the rule's moves are ordered on the promise. Otherwise they can wait for the delivery."""
    called_mw = np.clip(wanted_mw, 0, hour.bids.upper_mw[hour.market.steps.drrs])
    called_mw[called_mw <= TOLERANCE_MW] = 0
    if hour.market.resources.balancing is not None:
        return delivering(hour, called_mw, called_mw)
    hour = delivering(hour, called_mw, inputs.deliver(called_mw))
    lock(hour, hour.bids)
    mechanism.on_delivery(hour)
    return hour
