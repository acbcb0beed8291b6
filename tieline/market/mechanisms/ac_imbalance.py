"""The AC flow that a mechanism sees when the one before it has changed the losses."""

from dataclasses import replace

import numpy as np

from tieline.common.arrays import altered, ratio, sum_by
from tieline.market.hour import Hour

_ROUNDS = 30


def with_imbalance_spread(hour: Hour) -> Hour:
    """The hour with the flow that it would have if demand took up its imbalance pro rata, and not the reference bus.

    A mechanism's moves change the losses. What the next one sees must not depend on which bus is the reference.
    """
    flow = hour.flow
    if flow.ac is None or flow.balanced:
        return hour
    steps, network = hour.market.steps, hour.market.network
    island, served_mw = network.island[steps.bus], np.maximum(-hour.schedule_mw, 0) * steps.consuming
    share, trial_mw = ratio(served_mw, sum_by(island, served_mw, network.island_count)[island]), hour.schedule_mw
    for _ in range(_ROUNDS):
        change_mw = share * flow.surplus_mw[island]
        if np.abs(change_mw).max() < 1e-7:
            break
        trial_mw = trial_mw - change_mw
        flow = hour.flow_of(trial_mw)
    surplus_mw = hour.flow.surplus_mw + hour.flow.loss_mw - flow.loss_mw
    return altered(hour, flow=replace(flow, surplus_mw=surplus_mw))
