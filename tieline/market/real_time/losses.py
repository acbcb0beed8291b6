"""Covering the change in losses that moves bring, under AC."""

import numpy as np

from tieline.common.arrays import TOLERANCE_MW, Floats
from tieline.market.bids import Bids
from tieline.market.hour import Hour
from tieline.market.pool.merit_order import merit_order
from tieline.market.steps import Kind

_ROUNDS = 40


def cover_losses(hour: Hour, truth: Bids, planned_loss_mw: Floats) -> Hour:
    """Buy or sell back, in order of true cost, the change in losses since the plan. Other imbalances are left."""
    if hour.flow.ac is None or hour.flow.balanced:
        return hour
    steps, island = hour.market.steps, hour.market.network.island
    if (np.abs(hour.flow.surplus_mw) > np.abs(hour.flow.loss_mw - planned_loss_mw) + TOLERANCE_MW).any():
        return hour
    start_mw, cost = hour.schedule_mw, truth.marginal_price(hour.schedule_mw)
    bought_mw = np.zeros(len(planned_loss_mw))
    for _ in range(_ROUNDS):
        if hour.flow.balanced:
            break
        # Each round starts afresh, so a round that goes too far is undone by the same units.
        mw, bought_mw = start_mw.copy(), bought_mw - hour.flow.surplus_mw
        for which_island in np.flatnonzero(np.abs(bought_mw) > TOLERANCE_MW):
            units = np.flatnonzero(steps.are(Kind.GENERATOR) & (island[steps.bus] == which_island))
            lower_mw, upper_mw = (truth.lower_mw, mw) if bought_mw[which_island] < 0 else (mw, truth.upper_mw)
            total_mw = mw[units].sum() + bought_mw[which_island]
            if not lower_mw[units].sum() <= total_mw <= upper_mw[units].sum():
                return hour
            offers = lower_mw[units], upper_mw[units], cost[units]
            mw[units] = merit_order(*offers, np.zeros(len(units), dtype=np.bool_), total_mw)[0]
        hour = hour.at(steps.refill(mw))
    return hour
