"""The second settlement: what is paid for departing from the schedule, by order or of one's own accord."""

from typing import NamedTuple

import numpy as np

from tieline.common.arrays import Floats, ratio
from tieline.market.real_time.dispatch import RealTimeDispatch
from tieline.market.rules import MarketRules
from tieline.market.steps import Kind


class SecondSettlement(NamedTuple):
    """By step."""

    traded_mw: Floats
    relief_cash: Floats
    imbalance_mw: Floats
    imbalance_cash: Floats


def second_settlement(dispatch: RealTimeDispatch, price: Floats, rules: MarketRules) -> SecondSettlement:
    """An imbalance settles at `price`, which is by step. An ordered move does so too under marginal pricing."""
    deviations, steps = dispatch.deviations, dispatch.final.market.steps
    balancing = dispatch.final.market.resources.balancing
    assert deviations is not None and balancing is not None
    before, scheduled_mw = deviations.before, deviations.scheduled_mw
    own_mw, ordered_mw = deviations.followed_mw - scheduled_mw, steps.zeros
    if dispatch.late_bids is not None or rules.relieves_late:
        ordered_mw = dispatch.moved_mw - deviations.followed_mw
    # More wind that is then curtailed, or more demand that is then shed, was never traded, so neither is paid.
    more = np.abs(deviations.followed_mw) > np.abs(scheduled_mw)
    unmet_mw = np.minimum(np.maximum(-ordered_mw, np.minimum(own_mw, 0)), np.maximum(own_mw, 0)) * more
    share = ratio(ordered_mw + unmet_mw, ordered_mw, 1.0)
    late_cash = deviations.paid * share
    if rules.late_pricing == "marginal":
        # The price covers the balancing cost, which the ledger pays apart. No move gets less than it was chosen by.
        balancing_cost = balancing.cost[steps.asset] * np.abs(dispatch.moved_mw - deviations.held_mw)
        at_price = (price * ordered_mw - balancing_cost) * ~steps.are(Kind.UPFC, Kind.LINK)
        late_cash = np.maximum(at_price, deviations.asked) * share
    imbalance_mw, kept = own_mw - unmet_mw, np.ones(len(steps))
    if before.call is not None:
        drrs = steps.are(Kind.DRR)
        late_cash = late_cash * ~drrs
        if rules.late_pricing == "marginal":
            imbalance_mw = imbalance_mw + ordered_mw * drrs
        else:  # a DRR is paid for what it delivered
            kept = np.where(drrs, ratio(dispatch.moved_mw, scheduled_mw, 1.0), 1.0)
    return SecondSettlement(before.traded_mw * kept, before.paid * kept + late_cash, imbalance_mw, price * imbalance_mw)
