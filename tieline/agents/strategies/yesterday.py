"""Storage that ignores the ISO's plan, and expects each hour's price to be that of a day before."""

from dataclasses import replace

import numpy as np

from tieline.agents.strategies.strategy import Feedback, News, Portfolio, Strategy
from tieline.common.arrays import Floats, ratio
from tieline.common.errors import InputError, Problem
from tieline.common.options import Options
from tieline.market.bids import Bids

_DAY = 24
_LEVELS = 64  # equal slices of a store's capacity, each with its own value
# Per hour. Of two equal prices it sells at the first and buys at the last, and it never outbids firm demand.
_DISCOUNT = 0.999


class Yesterday(Strategy):
    """It bids what an hour's charging would add to its worth, and asks what an hour's discharging would give up.

    It takes a negative price for zero. Until it has seen a price, it only waits.
    """

    shared = True
    transient = ("_stores", "_fuller", "_emptier")

    def __init__(self, options: Options, portfolio: Portfolio) -> None:
        super().__init__(options, portfolio)
        if portfolio.stores is None:
            raise InputError(
                Problem(f"the strategy 'yesterday' is for storage, and {portfolio.agents[0]} is a {portfolio.kind}")
            )
        self._stores = stores = portfolio.stores
        if stores.long_term.any():
            name = portfolio.units[stores.long_term.argmax()]
            cause = f"the strategy 'yesterday' cannot plan for inflow or a final level, which the store {name} has"
            raise InputError(Problem(cause, fix="Name another strategy for its owner."))
        self.stored_mwh, self.price_is_new = stores.initial_mwh, False
        self.prices = np.full((_DAY, len(stores)), np.nan)  # oldest first
        self.last_bid_hour: int | None = None

        # For each slice, the one reached by an hour of full charging or discharging, as an index into `padded` below.
        up, down = (
            np.ceil(_LEVELS * np.minimum(ratio(mwh, stores.capacity_mwh), 1)).astype(np.intp)
            for mwh in (stores.charge_mw * stores.charge_efficiency, stores.discharge_mw / stores.discharge_efficiency)
        )
        level = np.arange(1, _LEVELS + 1)[:, None]
        self._fuller, self._emptier = (
            np.clip(level + moved, 0, _LEVELS + 1) * len(stores) + np.arange(len(stores)) for moved in (up, -down)
        )

    def bid(self, honest: Bids, news: News) -> Bids:
        self._note_price(news)
        stores, stored_mwh, seen = self._stores, self._stores.if_idle(self.stored_mwh), ~np.isnan(self.prices)
        ready, known = seen.any(axis=0), np.fmax(self.prices, 0)
        mean = ratio(known.sum(axis=0), seen.sum(axis=0))
        value = self._values(np.where(seen, known, mean)[1:], mean)
        charge_mw, discharge_mw = (mw * ready for mw in stores.room_mw(stored_mwh))
        bid = self._mean_value(value, stored_mwh, stored_mwh + charge_mw * stores.charge_efficiency)
        ask = self._mean_value(value, stored_mwh - discharge_mw / stores.discharge_efficiency, stored_mwh)
        price = np.column_stack(
            [bid * stores.charge_efficiency, stores.cost + ask / stores.discharge_efficiency]
        ).ravel()
        lower_mw, upper_mw = (mw * np.repeat(ready, 2) for mw in (honest.lower_mw, honest.upper_mw))
        return replace(honest, lower_mw=lower_mw, upper_mw=upper_mw, price=price, up_price=price, down_price=-price)

    def learn(self, feedback: Feedback) -> None:
        self.stored_mwh = self._stores.after(self._stores.if_idle(self.stored_mwh), feedback.output_mw)
        self.price_is_new = True

    def _note_price(self, news: News) -> None:
        """An hour that failed keeps the price that it had the day before, so the others stay in their places."""
        elapsed = 1 if self.last_bid_hour is None else news.hour - self.last_bid_hour
        prices = self.prices.copy()
        if self.price_is_new:
            prices[0] = news.price[self.portfolio.unit_bus]
        self.prices, self.price_is_new, self.last_bid_hour = np.roll(prices, -elapsed, axis=0), False, news.hour

    def _values(self, forecast: Floats, last_value: Floats) -> Floats:
        """Slices by stores: what one more MWh held at the end of this hour is worth, by backward induction.

        In each later hour it is sold, or saves buying one, or is kept; unless power or capacity is then the limit.
        """
        stores, padded = self._stores, np.zeros((_LEVELS + 2, len(last_value)))
        padded[0], value = np.inf, padded[1:-1]
        value[:], discount = last_value, _DISCOUNT * stores.retention
        for price in forecast[::-1]:
            bought, sold = price / stores.charge_efficiency, (price - stores.cost) * stores.discharge_efficiency
            kept_or_sold = np.maximum(value, np.minimum(sold, padded.take(self._emptier)))
            value[:] = discount * np.maximum(padded.take(self._fuller), np.minimum(bought, kept_or_sold))
        return value

    def _mean_value(self, value: Floats, from_mwh: Floats, to_mwh: Floats) -> Floats:
        first, last = (ratio(mwh, self._stores.capacity_mwh) * _LEVELS for mwh in (from_mwh, to_mwh))
        # With nothing to move, the price is that of the nearest slice, so that the two prices stay in order.
        first, last = np.minimum(first, _LEVELS - 1e-6), np.maximum(last, first) + 1e-6
        level = np.arange(_LEVELS)[:, None]
        weight = np.maximum(np.minimum(last, level + 1) - np.maximum(first, level), 0)
        return np.asarray((value * weight).sum(axis=0) / weight.sum(axis=0))
