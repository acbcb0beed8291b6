"""How the plan reaches the hour's market: as bounds on the bids."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tieline.common.arrays import TOLERANCE_MW, Floats
from tieline.market.bids import Bids
from tieline.market.fleet import Fleet
from tieline.market.planning.dispatch import Plan
from tieline.market.pool.inputs import MarketInputs
from tieline.market.stores import Stores
from tieline.market.units import Bounds


def with_units_within(inputs: MarketInputs, fleet: Fleet, bounds_mw: Bounds) -> MarketInputs:
    return _narrowed(inputs, lambda bids: fleet.narrowed(bids, bounds_mw))


def with_stores_as_planned(
    inputs: MarketInputs, stores: Stores, plan: Plan, overflow_mw: Floats, price_cap: float | None, *, nodal: bool
) -> MarketInputs:
    """At its honest price a store is indifferent, so it trades no more than planned. One that bids keener may.

    Water that it cannot keep is always on offer.
    """
    if not len(stores):
        return inputs
    planned_mw, charge, discharge, last = plan.store_mw[0], stores.charge, stores.discharge, stores.last
    offer, honest = inputs.offers.price, inputs.truth.price
    # Its honest bids keep it from trading against the plan only at nodal prices, and if they are in order and uncapped.
    crossed = plan.energy_value[0] * (stores.charge_efficiency - 1 / stores.discharge_efficiency) > stores.cost
    capped = honest[last] > (np.inf if price_cap is None else price_cap)
    both_ways = plan.one_way[0] | crossed | capped | (not nodal)
    limits_charge = (both_ways | (planned_mw < -TOLERANCE_MW)) & (offer[charge] <= honest[charge])
    keener = (offer[discharge] < honest[discharge]) | (offer[last] < honest[last]) & (inputs.truth.upper_mw[last] > 0)
    limits_discharge = (both_ways | (planned_mw > TOLERANCE_MW)) & ~keener
    least_mw = np.where(limits_charge, np.minimum(planned_mw, 0), -np.inf)
    most_mw = np.where(limits_discharge, np.maximum(planned_mw, overflow_mw), np.inf)

    def limited(bids: Bids) -> Bids:
        lower_mw, upper_mw = bids.lower_mw.copy(), bids.upper_mw.copy()
        lower_mw[charge] = np.maximum(lower_mw[charge], least_mw)
        upper_mw[discharge] = np.minimum(upper_mw[discharge], most_mw)
        left_mw = (most_mw - upper_mw[discharge])[stores.has_drawdown]
        upper_mw[last[stores.has_drawdown]] = np.minimum(upper_mw[last[stores.has_drawdown]], left_mw)
        return replace(bids, lower_mw=lower_mw, upper_mw=upper_mw)

    return _narrowed(inputs, limited)


def _narrowed(inputs: MarketInputs, narrow: Callable[[Bids], Bids]) -> MarketInputs:
    """Honest offers stay the same object as the truth, which spares later stages work."""
    truth = narrow(inputs.truth)
    return inputs._replace(offers=truth if inputs.offers is inputs.truth else narrow(inputs.offers), truth=truth)
