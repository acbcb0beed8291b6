"""What is owed for each stage's schedule."""

import numpy as np

from tieline.arrays import Floats, ratio, sum_by
from tieline.market.inputs import MarketInputs
from tieline.market.mechanism import Hour
from tieline.market.program.prices import Prices
from tieline.market.real_time import Ended
from tieline.market.regulation import MarketRules, supplying
from tieline.market.settlement import Settlement
from tieline.market.steps import Kind


def settlement_of(inputs: MarketInputs, ended: Ended, prices: Prices, rules: MarketRules) -> Settlement:
    managed, balanced, secured, ordered_mw, late_mw = ended
    hour, steps = secured.hour, secured.hour.market.steps
    bus_price = np.where(np.isnan(prices.price), 0.0, prices.price).take(steps.bus)
    if rules.pricing == "uniform":
        energy_cash = bus_price * managed.traded_mw
    else:
        energy_cash = _pay_as_bid(hour, managed.traded_mw, bus_price, _binding_price(inputs, ended))
    emergency_cash = secured.paid
    if rules.price_cap is not None:
        emergency_cash = emergency_cash + _refund_above_cap(ended, inputs.truth.price, rules.price_cap)
    return Settlement(
        traded_mw=managed.traded_mw,
        ordered_mw=ordered_mw,
        relieved_mw=managed.hour.schedule_mw,
        balanced_mw=balanced.hour.schedule_mw,
        final_mw=hour.schedule_mw,
        price=prices.price,
        energy_cash=energy_cash,
        relief_cash=_with_drrs_made_whole(ended, energy_cash),
        loss_cash=balanced.paid,
        emergency_cash=emergency_cash,
        charges=managed.charged,
        drr_called_mw=steps.zeros[: len(steps.drrs)] if managed.call is None else managed.call.called_mw,
        contract_mw=hour.contract_mw,
        overload_mw=float(hour.flow.excess_mw.sum()) if hour.flow.overloaded else 0.0,
        late_mw=late_mw,
        late_cost=0.0,
        late_charges=0.0,
    )


def with_cost_of_shortfall(settlement: Settlement, promised: Settlement, hour: Hour, rules: MarketRules) -> Settlement:
    """`promised` is the same hour with full delivery. The DRRs are not charged again for the pay that they lost."""
    steps, balancing = hour.market.steps, hour.market.resources.balancing
    assert balancing is not None
    drrs = steps.are(Kind.DRR)

    def for_moves(one: Settlement) -> Floats:
        return one.relief_cash + one.loss_cash + one.emergency_cash + balancing.cost[steps.asset] * one.late_mw

    added = for_moves(settlement) - for_moves(promised)
    late_cost, lost_pay = float(added @ ~drrs), float((promised.energy_cash - settlement.energy_cash - added) @ drrs)
    late_charges = max(late_cost - max(lost_pay, 0.0), 0.0) * rules.charge_late_cost
    return settlement._replace(late_cost=late_cost, late_charges=late_charges)


def _with_drrs_made_whole(ended: Ended, energy_cash: Floats) -> Floats:
    """Relief cash. A DRR cannot leave its call when the price turns out lower, so it gets at least its bid."""
    managed, drrs = ended.managed, ended.managed.hour.market.steps.drrs
    if managed.call is None or not (managed.priced or managed.relief_price is not None):
        return managed.paid
    cash = managed.paid.copy()
    cash[drrs] = np.maximum(cash[drrs], managed.call.price * ended.secured.hour.schedule_mw[drrs] - energy_cash[drrs])
    return cash


def _refund_above_cap(ended: Ended, value: Floats, cap: float) -> Floats:
    """The last resort bills a load that it serves at its value. Energy that was not bought before is capped."""
    steps = ended.secured.hour.market.steps
    unbought_mw = np.minimum(ended.managed.traded_mw, ended.balanced.hour.schedule_mw) - ended.secured.hour.schedule_mw
    return np.asarray(np.maximum(unbought_mw, 0) * np.maximum(value - cap, 0) * steps.are(Kind.LOAD))


def _binding_price(inputs: MarketInputs, ended: Ended) -> Floats:
    """By step: the price that chose the output which is forced on the market. Where none did, its true cost."""
    price = (inputs.truth.price if inputs.binding_price is None else inputs.binding_price).copy()
    if call := ended.managed.call:
        price[inputs.pool.market.steps.drrs] = call.price
    return price


def _pay_as_bid(hour: Hour, mw: Floats, bus_price: Floats, binding_price: Floats) -> Floats:
    """Cash by step. Sellers get their offers, and what that saves goes back to demand by the MWh.

    MW under contract stay at `bus_price`, which is by step, since the contract settles against it. Output that is
    forced on the market gets no more than `binding_price`, or `bus_price` if that is higher.
    """
    steps, bids, contracts = hour.market.steps, hour.bids, hour.market.resources.contracts
    contracted_mw = steps.split(
        sum_by(contracts.leg_asset, hour.contract_mw * contracts.leg_sign, steps.by_asset.count)
    )
    sold_mw = np.maximum(mw - contracted_mw, 0) * supplying(steps)
    offer = bids.price if bids.quadratic is None else bids.price + bids.quadratic * (2 * mw - sold_mw)
    forced_mw = np.clip(bids.lower_mw - contracted_mw, 0, sold_mw)
    saving = (bus_price - offer) * sold_mw + np.maximum(
        bids.price - np.maximum(binding_price, bus_price), 0
    ) * forced_mw

    # What is spilled is paid back at what it was sold for.
    spill = steps.are(Kind.SPILL)
    parent = steps.assets.parent[steps.asset[spill]]
    saving[spill] = ratio(steps.by_asset.total(saving), steps.by_asset.total(mw))[parent] * mw[spill]
    bought_mw = np.maximum(contracted_mw - mw, 0) * steps.are(Kind.LOAD, Kind.DEMAND_BID)
    refund = saving.sum() * bought_mw / bought_mw.sum() if bought_mw.any() else 0.0
    return np.asarray(bus_price * mw - saving + refund)
