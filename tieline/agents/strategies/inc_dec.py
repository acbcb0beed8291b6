"""The inc-dec game (Hirth and Schlecht): bid in the pool for the relief market that follows it."""

from dataclasses import replace

import numpy as np
from pydantic import Field

from tieline.agents.strategies.strategy import News, Portfolio, Strategy
from tieline.common.errors import InputError, Problem, suggest
from tieline.common.options import Options as BaseOptions
from tieline.market.bids import Bids

_PRICE_TOLERANCE = 1e-3


class IncDec(Strategy):
    """Where relief will be priced below the pool, offer min(cost, that price): get in, and be bought back cheaply.

    Where it will be priced higher, offer max(cost, that price): stay out, and be called at it. Relief bids stay honest.
    """

    class Options(BaseOptions):
        relief_prices: dict[str, float] = Field(default_factory=dict)
        """The prices it expects, by bus. By default, they are the last hour's relief prices, if any were published."""

    options: Options
    shared = True
    transient = ("_bus", "_given")

    def __init__(self, options: Options, portfolio: Portfolio) -> None:
        super().__init__(options, portfolio)
        for bus in options.relief_prices.keys() - set(portfolio.bus_ids):
            raise InputError(
                Problem(f"the case has no bus '{bus}'", place="relief_prices", fix=suggest(bus, portfolio.bus_ids))
            )
        self._bus = portfolio.unit_bus[portfolio.step_unit]
        self._given = np.array([options.relief_prices.get(bus, np.nan) for bus in portfolio.bus_ids])

    def bid(self, honest: Bids, news: News) -> Bids:
        by_bus = self._given if self.options.relief_prices else news.relief_price
        if np.isnan(by_bus).all():
            return honest
        expected = by_bus[self._bus]
        pool = np.nan_to_num(news.price[self._bus], nan=float(np.nanmean(by_bus)))
        below = expected < pool - _PRICE_TOLERANCE
        # The game lifts the pool's price to the import side's, so equal prices count as higher if any bus is cheaper.
        above = ~below & (expected > np.nanmin(np.append(by_bus, news.price)) + _PRICE_TOLERANCE)
        price = np.where(
            below, np.minimum(honest.price, expected), np.where(above, np.maximum(honest.price, expected), honest.price)
        )
        return replace(honest, price=price)
