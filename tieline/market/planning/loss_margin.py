"""How far marginal losses can take a store's nodal price from the plan's, which has none."""

import numpy as np

from tieline.common.arrays import Floats
from tieline.common.errors import PowerFlowError
from tieline.grid.ac_linear import LinearAc
from tieline.market.fleet import Fleet
from tieline.market.planning.dispatch import Plan
from tieline.market.pool.inputs import MarketInputs
from tieline.market.steps import Kind


def loss_margin(fleet: Fleet, plan: Plan, inputs: MarketInputs) -> Floats | float:
    """By store, as a share of the price, whichever bus of its island sets it. Taken at the planned dispatch."""
    market, steps, stores = inputs.pool.market, fleet.steps, fleet.stores
    planned_mw = fleet.step_mw(plan.output_mw[0]) + inputs.truth.lower_mw * steps.are(Kind.LOAD)
    planned_mw[stores.discharge] = plan.store_mw[0]
    try:
        ac = market.flow(planned_mw, inputs.reactive).ac
    except PowerFlowError:
        return 0.0
    assert ac is not None
    delivery, island = LinearAc(ac, mva=False).delivery, market.network.island
    store_bus, other_bus = steps.bus[stores.discharge, None], np.unique(steps.bus)
    apart = np.abs(delivery[store_bus] / delivery[other_bus] - 1) * (island[store_bus] == island[other_bus])
    return np.asarray(apart.max(axis=1, initial=0.0))
