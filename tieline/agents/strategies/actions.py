"""The ways in which a bid departs from the truth. An action is one number for each."""

import numpy as np

from tieline.agents.strategies.strategy import Portfolio
from tieline.arrays import Floats
from tieline.market.bids import Bids


def act(
    honest: Bids,
    portfolio: Portfolio,
    markup: Floats | float = 0.0,
    price: Floats | float = np.nan,
    withholding: Floats | float = 0.0,
    relief_markup: Floats | float = 0.0,
    curtail_factor: Floats | float = 1.0,
) -> Bids:
    """Each argument is one number, or one per step.

    Args:
        markup: A seller asks this share of its cost more, and a buyer bids this share of its value less.
        price: Unless NaN, the price of every step, in place of the markup.
        withholding: The share of capacity, promise or demand bid that is kept out.
        relief_markup: The share more that is asked for relief, both ways.
        curtail_factor: Multiplies the willingness to pay against curtailment.
    """
    marked_up = honest.price + np.where(portfolio.buying, -markup, markup) * np.abs(honest.price)
    return Bids(
        lower_mw=honest.lower_mw - withholding * np.minimum(honest.lower_mw, 0),
        upper_mw=honest.upper_mw - withholding * np.maximum(honest.upper_mw, 0),
        price=np.where(np.isnan(price), marked_up, price),
        up_price=honest.up_price + relief_markup * np.abs(honest.up_price),
        down_price=honest.down_price + relief_markup * np.abs(honest.down_price),
        flexible=honest.flexible,
        curtail_weight=honest.curtail_weight * curtail_factor,
    )
