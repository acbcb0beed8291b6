"""A search for a player's best bids beyond any menu: below cost, just under a rival, at the cap, and withheld.

It changes one field of the best action so far at a time. What a player sells falls as its price rises, and between two
prices at which it sells the same, its reward is a straight line. So only the stretches in which its volume changes are
split, first at its rivals' prices, and only while they could hold a better reward.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from tieline.agents.strategies.actions import Action
from tieline.agents.strategies.ownership import Ownership
from tieline.common.arrays import Bools, Floats
from tieline.equilibrium.earnings import Earnings, Replayed
from tieline.market.rules import MarketRules
from tieline.market.steps import Kind
from tieline.world.assets import highest_voll
from tieline.world.system import System

_MOST_SPLITS, _DIGITS = 16, 4  # along one field; and of a price
_MARKUPS = (-1.0, -0.25, 0.0, 0.25, 1.0, 3.0)
_WITHHELD, _NOMINATED, _CURTAIL_FACTORS = (0.0, 0.1, 0.3, 0.6, 0.9, 1.0), (0.0, 0.5, 1.0), (0.01, 0.25, 1.0, 4.0, 100.0)
_SAME_MW = 1e-4
_BEYOND_ANY_COST = 5  # times the dearest honest offer
_NO_PRICES = {"markup": 0.0, "price": math.nan, "least_price": math.nan, "most_price": math.nan}


class Found(NamedTuple):
    action: Action | None  # None: nothing beats its bids as they were
    gain: float  # per hour
    reward: float
    unbounded: bool  # no rival limits its price, so the cap or the value of lost load does


class PriceRange:
    """The prices that are worth trying in an hour or a day."""

    def __init__(self, system: System, rules: MarketRules, replay: Replayed) -> None:
        self._replay, suppliers = replay, system.steps.are(Kind.GENERATOR, Kind.STORAGE, Kind.DRR)
        costs = np.concatenate([one.truth.price[suppliers & (one.truth.upper_mw > 0)] for one in replay.submitted])
        self._scale = float(np.median(np.abs(costs[costs != 0]))) if costs.any() else 1.0
        floor, cap = rules.price_limits or (-math.inf, math.inf)
        self.top = min(cap, self.just(-1, highest_voll(system.case)))
        self.top_to_move_down = min(-floor, self.just(-1, highest_voll(system.case)))
        self.bottom = max(
            floor, self.just(-1, min(self.offered("price", np.ones(len(suppliers), dtype=np.bool_)), default=0.0))
        )
        self.floor = min(self.bottom, max(floor, self.just(1, -system.conditions.spill_penalty)))
        self.beyond_rivals = min(self.just(-1, self.top), _BEYOND_ANY_COST * max(costs.max(initial=0.0), self._scale))

    def offered(self, field: str, steps: Bools, *, honestly: bool = False) -> list[float]:
        bids = [one.truth if honestly else one.offers for one in self._replay.submitted]
        prices = [getattr(one, field)[steps & (one.upper_mw > one.lower_mw)] for one in bids]
        return list(np.unique(np.concatenate(prices)).tolist())

    def tick(self, price: float) -> float:
        return float(10.0 ** (math.floor(math.log10(max(abs(price), self._scale))) + 1 - _DIGITS))

    def just(self, side: int, price: float) -> float:
        """The nearest round price below, or with a side of 1 above."""
        tick = self.tick(price)
        return round(side * (math.floor(side * price / tick + 0.05) + 1) * tick, 12)


def best_bids(
    replay: Replayed, prices: PriceRange, ownership: Ownership, start: Action, least_gain: float
) -> Found | None:
    """Gains below `least_gain` are not looked for. None if the hour cannot be cleared again."""
    if (as_bid := replay.as_bid(ownership)) is None:
        return None
    search = _Search(replay, prices, ownership, as_bid, least_gain)
    search.run(start)
    gain = search.best.reward - as_bid.reward
    return Found(search.best_action, gain, as_bid.reward, search.best.highest_price() >= prices.beyond_rivals)


def best_bids_at_one_bus(
    replay: Replayed, prices: PriceRange, ownership: Ownership, parts: Mapping[str, Ownership], least_gain: float
) -> tuple[str, Found] | None:
    """With its other units bid as they were. `parts` are its units by bus."""
    whole = _ForTheOwner(replay, ownership)
    found = [
        (bus, best) for bus, part in parts.items() if (best := best_bids(whole, prices, part, Action(), least_gain))
    ]
    return max(found, key=lambda one: one[1].gain, default=None)


class _ForTheOwner:
    """A replay in which some units bid, and all of their owner's count."""

    def __init__(self, replay: Replayed, owner: Ownership) -> None:
        self._replay, self._owner, self.submitted, self.read = replay, owner, replay.submitted, replay.read

    def as_bid(self, ownership: Ownership) -> Earnings | None:
        return self._replay.as_bid(self._owner)

    def earnings(self, ownership: Ownership, actions: Floats) -> list[Earnings | None]:
        return [one and replace(one, ownership=self._owner) for one in self._replay.earnings(ownership, actions)]


class _Search:
    def __init__(
        self, replay: Replayed, prices: PriceRange, ownership: Ownership, as_bid: Earnings, least_gain: float
    ) -> None:
        self._replay, self._prices, self._ownership, self._least_gain = replay, prices, ownership, least_gain
        self._own = np.isin(np.arange(len(replay.submitted[0].truth.price)), ownership.steps)
        self._tried: dict[bytes, Earnings | None] = {}
        self.best, self.best_action = as_bid, None
        self._start = Action()

    best_action: Action | None

    def run(self, start: Action) -> None:
        """Bidding into the pool to be bought back, or out of it to be called, may pay only with other relief bids."""
        self._start, prices = start, self._prices
        self._try([start, Action()])
        if len(self._replay.submitted[0].agreed_mw):
            self._try(self._base._replace(nomination=share) for share in _NOMINATED)
        if "curtail_weight" in self._replay.read:
            self._try(self._base._replace(curtail_factor=factor) for factor in _CURTAIL_FACTORS)
        if self._ownership.portfolio.firm.all() or not (costs := prices.offered("price", self._own, honestly=True)):
            return
        self._offers(costs)
        if "up_price" in self._replay.read:
            for offers in ({"most_price": prices.bottom}, {"least_price": prices.top}):
                self._relief_bids(Action(**offers))
            self._relief_bids(self._base)
        if self._base != start:  # one change may have made room for another
            self._offers(costs)

    @property
    def _base(self) -> Action:
        return self.best_action or self._start

    def _offers(self, costs: list[float]) -> None:
        prices, base = self._prices, self._base._replace(**_NO_PRICES)
        self._along_prices(base, "least_price", "price", prices.just(-1, costs[0]), prices.top)
        self._along_prices(base, "most_price", "price", prices.bottom, prices.just(1, costs[-1]))
        self._along_prices(base, "most_price", "price", prices.floor, prices.bottom)  # which may pay through its rights
        if len(costs) > 1:
            self._along_markups(base, "markup", costs)
        for offers in (self._base, base):
            self._along(offers, "withholding", _WITHHELD, _halfway(1e-3), self._margin_lost)

    def _relief_bids(self, base: Action) -> None:
        prices, base = self._prices, base._replace(relief_markup=0.0)
        for field, top in (("up_price", prices.top), ("down_price", prices.top_to_move_down)):
            costs = prices.offered(field, self._own, honestly=True)
            tried = self._along_prices(base, f"least_{field}", field, prices.just(-1, costs[0]), top)
            base = max(tried, key=lambda one: one[1].reward, default=(base,))[0]
        if len(costs) > 1:
            self._along_markups(
                base._replace(least_up_price=math.nan, least_down_price=math.nan), "relief_markup", costs
            )

    def _along_prices(
        self, base: Action, field: str, rivals: str, low: float, high: float
    ) -> list[tuple[Action, Earnings]]:
        prices = self._prices
        edges = sorted({prices.just(side, one) for one in prices.offered(rivals, ~self._own) for side in (-1, 1)})

        def between(one: float, other: float) -> float | None:
            inside = [edge for edge in edges if one < edge < other]
            return inside[len(inside) // 2] if inside else _halfway(prices.tick(other))(one, other)

        return self._along(base, field, (low, max(high, low)), between, lambda _, earnings: earnings.volumes_mw.sum())

    def _along_markups(self, base: Action, field: str, costs: list[float]) -> None:
        size = max(map(abs, costs))
        self._along(base, field, _MARKUPS, _halfway(1e-3), lambda _, earnings: size * earnings.volumes_mw.sum())

    def _margin_lost(self, withheld: float, earnings: Earnings) -> float:
        return abs(earnings.reward) / (1 - withheld) if withheld < 1 else 0.0

    def _along(
        self,
        base: Action,
        field: str,
        values: Iterable[float],
        between: Callable[[float, float], float | None],
        slope: Callable[[float, Earnings], float],
    ) -> list[tuple[Action, Earnings]]:
        """`slope` is the fastest that the reward can change with the field, near a value that was tried."""
        points: dict[float, Earnings] = {}
        for _ in range(_MOST_SPLITS + 1):
            values = list(values)
            found = self._try(base._replace(**{field: value}) for value in values)
            if not all(found) and points:
                break
            points |= {value: earnings for value, earnings in zip(values, found, strict=True) if earnings}
            # Another field may add to this one's best, so that counts even where it is not the best of all.
            enough = max((one.reward for one in points.values()), default=0.0) + self._least_gain
            hopes = [
                (max(below.reward, above.reward) + (high - low) * max(slope(low, below), slope(high, above)), middle)
                for (low, below), (high, above) in pairwise(sorted(points.items()))
                if np.abs(below.volumes_mw - above.volumes_mw).max() > _SAME_MW
                and (middle := between(low, high)) is not None
            ]
            if not hopes or max(hopes)[0] <= enough:
                break
            values = [max(hopes)[1]]
        return [(base._replace(**{field: value}), earnings) for value, earnings in points.items()]

    def _try(self, wanted: Iterable[Action]) -> list[Earnings | None]:
        actions = list(wanted)
        keys = [np.array(action).tobytes() for action in actions]
        if new := {key: action for key, action in zip(keys, actions, strict=True) if key not in self._tried}:
            found = self._replay.earnings(self._ownership, np.array(list(new.values())))
            for (key, action), earnings in zip(new.items(), found, strict=True):
                self._tried[key] = earnings
                if earnings and earnings.reward > self.best.reward + self._least_gain / 10:
                    self.best, self.best_action = earnings, action
        return [self._tried[key] for key in keys]


def _halfway(tick: float) -> Callable[[float, float], float | None]:
    def between(low: float, high: float) -> float | None:
        middle = round(round((low + high) / 2 / tick) * tick, 12)
        return middle if low < middle < high else None

    return between
