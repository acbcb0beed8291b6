"""Bids of any shape, turned into curves that the market can clear and pay consistently.

A unit fills its steps in order, and a program takes the cheapest first. The two agree only if a curve never falls.
So no step asks less than one that the unit must pass on the way to it. Nobody then trades at a worse price than it bid.
"""

from dataclasses import replace

import numpy as np

from tieline.common.arrays import Bools, Floats, Ints
from tieline.market.bids import Bids
from tieline.market.steps import Steps


def in_merit_order(steps: Steps, bids: Bids) -> Bids:
    """The same bids if they are in order already."""
    if steps.by_asset.one_each:
        return bids
    later = steps.following
    price = ordered_price(steps, bids.price, (bids.lower_mw != 0) | (bids.upper_mw != 0))
    up_price, down_price = _at_least(bids.up_price, later, later - 1), _at_least(bids.down_price, later - 1, later)
    if price is bids.price and up_price is bids.up_price and down_price is bids.down_price:
        return bids
    return replace(bids, price=price, up_price=up_price, down_price=down_price)


def ordered_price(steps: Steps, price: Floats, offered: Bools) -> Floats:
    """Outwards from zero output, asks are raised and bids to buy are lowered. It may have a leading axis of hours."""
    later = steps.following
    if (price[..., later] >= price[..., later - 1]).all():
        return price
    after_a_sale = steps.start_mw[later] > 0
    selling, buying = later[after_a_sale], later[~after_a_sale] - 1
    # A store that has nothing to sell need not bid less than it asks.
    return -_at_least(-_at_least(price, selling, selling - 1), buying, buying + 1, where=offered[..., buying + 1])


def _at_least(price: Floats, which: Ints, neighbour: Ints, where: Bools | bool = True) -> Floats:
    """With each of these steps raised to the price of its neighbour."""
    while (below := (price[..., which] < price[..., neighbour]) & where).any():
        price = price.copy()
        price[..., which] = np.where(below, price[..., neighbour], price[..., which])
    return price
