"""What came of an hour."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from tieline.common.arrays import Floats
from tieline.market.hour import Hour
from tieline.market.market import Flow, Market
from tieline.market.pool.inputs import MarketInputs
from tieline.market.program.prices import Prices, ShadowPrices
from tieline.market.real_time.revealed import Revealed
from tieline.market.support import MoveCost


class Settlement(NamedTuple):
    """What was scheduled and is owed. Money is by step, from the ISO to the owner, unless a comment says otherwise."""

    traded_mw: Floats  # the schedule that is settled at bus prices
    ordered_mw: Floats  # where the orders left it, before real time
    relieved_mw: Floats  # after the mechanisms
    balanced_mw: Floats  # after the change in losses is covered
    final_mw: Floats  # after the last resort
    price: Floats  # by bus
    energy_cash: Floats
    relief_cash: Floats
    loss_cash: Floats
    emergency_cash: Floats
    charges: Floats  # from the owner to the ISO
    drr_called_mw: Floats  # by DRR
    contract_mw: Floats  # by leg, after any cuts
    overload_mw: float | Floats
    late_mw: Floats  # how far each step ended from its order, in real time
    late_cost: float | Floats  # what the DRRs' shortfall added to the ISO's payments to others
    late_charges: float | Floats  # the part of that which they pay
    imbalance_mw: Floats  # the deviations that nobody ordered, which are part of `relieved_mw`
    imbalance_cash: Floats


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
    final_market: Market  # on the grid as it was at the end
    inputs: MarketInputs  # within the bounds that the orders were given in
    revealed: Revealed | None  # and those that real time had
    real_time_price: Floats | None = None  # by bus
    move_cost: MoveCost | None = None
