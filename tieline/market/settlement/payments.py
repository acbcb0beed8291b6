"""What is owed for an hour, gathered from the payments of each stage."""

import numpy as np

from tieline.common.arrays import Floats, altered
from tieline.market.pool.inputs import MarketInputs
from tieline.market.program.prices import Prices
from tieline.market.real_time.dispatch import RealTimeDispatch
from tieline.market.result import Settlement
from tieline.market.rules import MarketRules
from tieline.market.settlement.deviations import second_settlement
from tieline.market.settlement.energy_payments import pay_as_bid
from tieline.market.settlement.make_whole import with_drrs_made_whole
from tieline.market.settlement.real_time_payments import last_resort_cash, loss_cash, with_late_moves
from tieline.market.steps import Kind


def settlement_of(
    inputs: MarketInputs, dispatch: RealTimeDispatch, prices: Prices, real_time_price: Floats | None, rules: MarketRules
) -> Settlement:
    schedule, final, steps = dispatch.schedule, dispatch.final, dispatch.final.market.steps
    bus_price = np.where(np.isnan(prices.price), 0.0, prices.price).take(steps.bus)
    relieved_mw = (
        schedule.hour.schedule_mw if dispatch.late_bids is None and not rules.relieves_late else dispatch.moved_mw
    )
    held_mw, cleared = dispatch.ordered_mw, final
    if dispatch.deviations is None or real_time_price is None:
        (traded_mw, relief_cash), imbalance_mw, imbalance_cash = with_late_moves(dispatch), steps.zeros, steps.zeros
    else:
        late_price = np.where(np.isnan(real_time_price[steps.bus]), bus_price, real_time_price[steps.bus])
        traded_mw, relief_cash, imbalance_mw, imbalance_cash = second_settlement(dispatch, late_price, rules)
        held_mw, cleared = dispatch.deviations.held_mw, altered(final, bids=dispatch.deviations.before.hour.bids)
    if rules.price_cap is not None:  # load that the pool shed and relief serves pays no more than the cap
        served_mw = np.maximum(traded_mw + imbalance_mw - relieved_mw, 0) * steps.are(Kind.LOAD)
        relief_cash = np.where(served_mw > 0, np.maximum(relief_cash, -rules.price_cap * served_mw), relief_cash)
    if rules.pricing == "uniform":
        energy_cash = bus_price * traded_mw
    else:
        energy_cash = pay_as_bid(cleared, traded_mw, bus_price, _binding_price(inputs, dispatch), inputs.contract_mw)
    late_mw = steps.zeros
    if final.schedule_mw is not held_mw:
        late_mw = np.abs(final.schedule_mw - held_mw) * steps.are(Kind.GENERATOR, Kind.STORAGE)
    return Settlement(
        traded_mw=traded_mw,
        ordered_mw=dispatch.ordered_mw,
        relieved_mw=relieved_mw,
        balanced_mw=dispatch.balanced_mw,
        final_mw=final.schedule_mw,
        price=prices.price,
        energy_cash=energy_cash,
        relief_cash=with_drrs_made_whole(dispatch, relief_cash, energy_cash, imbalance_mw),
        loss_cash=loss_cash(dispatch),
        emergency_cash=last_resort_cash(dispatch, rules),
        charges=schedule.charged,
        drr_called_mw=steps.zeros[: len(steps.drrs)] if schedule.call is None else schedule.call.called_mw,
        contract_mw=final.contract_mw,
        overload_mw=float(final.flow.excess_mw.sum()) if final.flow.overloaded else 0.0,
        late_mw=late_mw,
        late_cost=0.0,
        late_charges=0.0,
        imbalance_mw=imbalance_mw,
        imbalance_cash=imbalance_cash,
    )


def _binding_price(inputs: MarketInputs, dispatch: RealTimeDispatch) -> Floats:
    """By step: the price that chose the output which is forced on the market. Where none did, its true cost."""
    price = (inputs.truth.price if inputs.binding_price is None else inputs.binding_price).copy()
    if call := dispatch.schedule.call:
        price[inputs.pool.market.steps.drrs] = call.price
    return price
