"""Least-cost moves from a schedule: the program with an up and a down column per step."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from tieline.common.arrays import Floats
from tieline.market.bids import Bids, down_price_taken
from tieline.market.hour import Hour
from tieline.market.least_cost.economic_dispatch import Dispatch
from tieline.market.program.formulation import IDLE_PRICE, Layout, Terms
from tieline.market.program.prices import Marginal, marginal_prices
from tieline.market.steps import Kind, Steps


@dataclass(frozen=True, eq=False)
class Relief(Dispatch):
    start_mw: Floats

    def _schedule_mw(self, x: Floats) -> Floats:
        up_mw, down_mw = x.reshape(2, -1)
        return self.market.steps.refill(self.start_mw + up_mw - down_mw)

    @cached_property
    def marginal(self) -> Marginal:
        """Solved again without the tie-break, which would show in every price."""
        terms = replace(self.terms, cost=self.terms.cost - np.repeat([IDLE_PRICE, 0.0], len(self.start_mw)))
        return marginal_prices(self.program, terms, self.program.solve(terms))


def relief_layout(steps: Steps, side: sparse.csr_array | None = None) -> Layout:
    rare = steps.are(Kind.LOAD, Kind.SPILL)
    return Layout(sparse.hstack([steps.terminals, -steps.terminals], format="csr"), np.tile(rare, 2), side)


def relief_terms(hour: Hour, bids: Bids) -> tuple[Terms, Floats]:
    """The terms, and the schedule that the moves start from: the hour's, brought within the bids' bounds."""
    start_mw = np.minimum(np.maximum(hour.schedule_mw, bids.lower_mw), bids.upper_mw)
    room_mw = np.concatenate([(bids.upper_mw - start_mw) * bids.flexible, (start_mw - bids.lower_mw) * bids.flexible])
    # Of two equal costs, the smaller move wins.
    up_price, down_price = bids.up_price + IDLE_PRICE, down_price_taken(bids)
    quadratic = bids.relief_quadratic
    if quadratic is not None:
        up_price, down_price = up_price + 2 * quadratic * start_mw, down_price - 2 * quadratic * start_mw
    terms = Terms(
        lower=np.zeros(len(room_mw)),
        upper=room_mw,
        cost=np.concatenate([up_price, down_price]),
        quadratic=None if quadratic is None else np.tile(quadratic, 2),
        fixed_mw=hour.market.steps.at_terminals(start_mw),
        loss_mw=hour.flow.loss_mw,
        flow_offset_mw=hour.flow.offset_mw,
    )
    return terms, start_mw


def relieve(hour: Hour, bids: Bids, name: Hashable = "relief", *, constrained: bool = True) -> Relief:
    """The cheapest moves, by these relief bids, that bring the DC flows within their limits.

    The answer has `schedule_mw`, `shadow_prices` and, by bus, `price`. Calls with one `name` share a warm solver.
    Without `constrained`, the experiment's Pyomo constraints are left out.
    """
    program = hour.market.program(name, lambda: relief_layout(hour.market.steps), constrained=constrained)
    terms, start_mw = relief_terms(hour, bids)
    return Relief(hour.market, program, terms, program.solve(terms), start_mw)


def as_bid(bids: Bids, before_mw: Floats, after_mw: Floats) -> Floats:
    """What each step asks for its move."""
    move_mw = after_mw - before_mw
    paid = np.where(move_mw > 0, bids.up_price, -down_price_taken(bids)) * move_mw
    return paid if bids.relief_quadratic is None else paid + bids.relief_quadratic * (after_mw**2 - before_mw**2)
