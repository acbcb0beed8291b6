"""Least-cost late moves: the program that covers what was not as the orders expected.

    minimise    relief bids for the whole move, from `start_mw`  +  balancing cost @ |final - ordered|
    subject to  each unit stays within its balancing range, islands balance, and every flow is within its limit

A move that undoes an early one only takes back its payment, so nobody earns by going up and then down.
"""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from tieline.common.arrays import Floats
from tieline.market.bids import Bids, down_price_taken
from tieline.market.hour import Hour
from tieline.market.least_cost.economic_dispatch import Dispatch
from tieline.market.program.formulation import IDLE_PRICE, Layout, Terms
from tieline.market.program.prices import Marginal, marginal_prices
from tieline.market.steps import Kind, Steps

# Each step has four moves: back up to where it started, up beyond that, back down, and down beyond that.
DIRECTION = np.array([1.0, 1.0, -1.0, -1.0])


class Moves(NamedTuple):
    """The four moves by step."""

    room_mw: Floats
    price: Floats

    @classmethod
    def of(cls, bids: Bids, start_mw: Floats, from_mw: Floats) -> "Moves":
        """From `from_mw`, within the bids, for steps whose payment counts from `start_mw`."""
        above_mw = np.minimum(np.maximum(start_mw, from_mw), bids.upper_mw)
        below_mw = np.minimum(np.maximum(start_mw, bids.lower_mw), from_mw)
        begins_mw = np.array([from_mw, above_mw, from_mw, below_mw])
        ends_mw = np.array([above_mw, bids.upper_mw, below_mw, bids.lower_mw])
        down_price = down_price_taken(bids)
        price = np.array([-down_price, bids.up_price, -bids.up_price, down_price])
        if bids.relief_quadratic is not None:
            price += 2 * bids.relief_quadratic * begins_mw * DIRECTION[:, None]
        return cls(np.abs(ends_mw - begins_mw) * bids.flexible, price)


@dataclass(frozen=True, eq=False)
class LateMoves(Dispatch):
    from_mw: Floats
    tie_break: Floats

    def _schedule_mw(self, x: Floats) -> Floats:
        return self.market.steps.refill(self.from_mw + DIRECTION @ x.reshape(len(DIRECTION), -1))

    @cached_property
    def marginal(self) -> Marginal:
        """Solved again without the tie-break, which would show in every price."""
        terms = replace(self.terms, cost=self.terms.cost - self.tie_break)
        return marginal_prices(self.program, terms, self.program.solve(terms))


class LateProblem(NamedTuple):
    """The moves that are open from the orders, with their whole cost. Arrays of moves are as in `Moves`."""

    from_mw: Floats
    room_mw: Floats
    cost: Floats
    tie_break: Floats  # by step: counted on top, so that nothing moves without need
    quadratic: Floats | None

    @classmethod
    def of(cls, hour: Hour, bids: Bids, start_mw: Floats, ordered_mw: Floats, penalty: Floats | float) -> "LateProblem":
        """`bids` have each DRR fixed at what it delivered. Every move is counted `penalty` dearer than it is."""
        steps, balancing = hour.market.steps, hour.market.resources.balancing
        assert balancing is not None
        bids = balancing.narrowed(steps, bids, ordered_mw)
        from_mw = np.minimum(np.maximum(ordered_mw, bids.lower_mw), bids.upper_mw)
        moves = Moves.of(bids, start_mw, from_mw)
        tie_break = steps.zeros + IDLE_PRICE + penalty
        return cls(from_mw, moves.room_mw, moves.price + balancing.cost[steps.asset], tie_break, bids.relief_quadratic)

    def solve(self, hour: Hour, name: Hashable) -> LateMoves:
        """Losses, and AC's departure from DC, are those of `hour`."""
        market = hour.market
        terms = Terms(
            lower=np.zeros(self.room_mw.size),
            upper=self.room_mw.ravel(),
            cost=(self.cost + self.tie_break).ravel(),
            quadratic=None if self.quadratic is None else np.tile(self.quadratic, len(DIRECTION)),
            fixed_mw=market.steps.at_terminals(self.from_mw),
            loss_mw=hour.flow.loss_mw,
            flow_offset_mw=hour.flow.offset_mw,
        )
        program = market.program(name, lambda: _layout(market.steps))
        return LateMoves(
            market, program, terms, program.solve(terms), self.from_mw, np.tile(self.tie_break, len(DIRECTION))
        )


def move_late(
    hour: Hour, bids: Bids, start_mw: Floats, ordered_mw: Floats, name: Hashable, move_penalty: float = 0.0
) -> LateMoves:
    return LateProblem.of(hour, bids, start_mw, ordered_mw, move_penalty).solve(hour, name)


def _layout(steps: Steps) -> Layout:
    terminals = sparse.hstack([sign * steps.terminals for sign in DIRECTION], format="csr")
    return Layout(terminals, np.tile(steps.are(Kind.LOAD, Kind.SPILL), len(DIRECTION)))
