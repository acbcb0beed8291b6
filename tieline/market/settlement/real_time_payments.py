"""What late moves, the change in losses and the last resort are paid, and what a shortfall costs."""

from dataclasses import replace

import numpy as np

from tieline.common.arrays import Floats, ratio
from tieline.market.bids import Bids
from tieline.market.hour import Hour
from tieline.market.least_cost.relief import as_bid
from tieline.market.pool.caps import cap_owners, limit_bids
from tieline.market.real_time.dispatch import RealTimeDispatch
from tieline.market.result import Settlement
from tieline.market.rules import MarketRules
from tieline.market.steps import Kind, Steps


def with_late_moves(dispatch: RealTimeDispatch) -> tuple[Floats, Floats]:
    """The traded schedule and the relief cash. Late moves are paid as bid, and a DRR for what it delivered."""
    schedule, bids, steps = dispatch.schedule, dispatch.late_bids, dispatch.final.market.steps
    if bids is None:
        return schedule.traded_mw, schedule.paid
    before_mw, after_mw = dispatch.covered_mw, dispatch.moved_mw
    delivered = np.where(steps.are(Kind.DRR), ratio(after_mw, before_mw, 1.0), 1.0)
    asked = as_bid(bids, schedule.traded_mw, after_mw) - as_bid(bids, schedule.traded_mw, before_mw)
    paid = schedule.paid * delivered + asked * ~steps.are(Kind.DRR, Kind.UPFC, Kind.LINK)
    return schedule.traded_mw * delivered, paid


def loss_cash(dispatch: RealTimeDispatch) -> Floats:
    """The generators that cover a change in losses are paid their true cost."""
    cash = dispatch.final.market.steps.zeros
    moves = (dispatch.moved_mw, dispatch.balanced_mw), (dispatch.schedule.hour.schedule_mw, dispatch.covered_mw)
    for before_mw, after_mw in moves:
        if after_mw is not before_mw:
            cash = cash + as_bid(dispatch.truth.at_cost(), before_mw, after_mw)
    return cash


def last_resort_cash(dispatch: RealTimeDispatch, rules: MarketRules) -> Floats:
    market, before_mw, after_mw = dispatch.final.market, dispatch.balanced_mw, dispatch.final.schedule_mw
    steps, truth = market.steps, dispatch.truth
    if after_mw is before_mw:
        return steps.zeros
    # In real time, a unit that has followed its order is not left with the cost of spilling it.
    unpaid = steps.are(Kind.UPFC, Kind.LINK) | (steps.are(Kind.SPILL) & (market.resources.balancing is None))
    cash = (
        as_bid(_emergency_bids(steps, truth, market.settings.emergency_premium, rules), before_mw, after_mw) * ~unpaid
    )
    if rules.price_cap is not None:
        # A load that is served again pays its value, but no more than the cap for energy that it had not bought.
        unbought_mw = np.maximum(np.minimum(dispatch.schedule.traded_mw, before_mw) - after_mw, 0)
        cash += unbought_mw * np.maximum(truth.price - rules.price_cap, 0) * steps.are(Kind.LOAD)
    return np.asarray(cash)


def _emergency_bids(steps: Steps, truth: Bids, premium: float, rules: MarketRules) -> Bids:
    """What the last resort pays: true cost, and as much of the premium as the rule's caps would let a bidder ask.

    It moves only units that nothing on offer could replace, so all of them count as pivotal.
    """
    cost, extra = truth.at_cost(), premium * steps.are(Kind.GENERATOR, Kind.STORAGE, Kind.DEMAND_BID)
    asked = replace(cost, up_price=cost.up_price + extra, down_price=cost.down_price + extra)
    if rules.pivotal_cap is not None:
        asked = cap_owners(steps, asked, cost, np.ones(steps.owner_count, dtype=np.bool_), rules.pivotal_cap)
    if rules.price_limits:
        asked = limit_bids(steps, asked, *rules.price_limits)
    return replace(
        cost,
        up_price=np.clip(asked.up_price, cost.up_price, cost.up_price + extra),
        down_price=np.clip(asked.down_price, cost.down_price, cost.down_price + extra),
    )


def with_cost_of_shortfall(settlement: Settlement, promised: Settlement, hour: Hour, rules: MarketRules) -> Settlement:
    """`promised` is the same hour with full delivery. The DRRs are not charged again for the pay that they lost."""
    steps, balancing = hour.market.steps, hour.market.resources.balancing
    assert balancing is not None
    drrs = steps.are(Kind.DRR)

    def for_moves(one: Settlement) -> Floats:
        cash = one.relief_cash + one.loss_cash + one.emergency_cash + one.imbalance_cash
        return cash + balancing.cost[steps.asset] * one.late_mw

    added = for_moves(settlement) - for_moves(promised)
    late_cost, lost_pay = float(added @ ~drrs), float((promised.energy_cash - settlement.energy_cash - added) @ drrs)
    late_charges = max(late_cost - max(lost_pay, 0.0), 0.0) * rules.charge_late_cost
    return settlement._replace(late_cost=late_cost, late_charges=late_charges)
