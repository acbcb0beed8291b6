"""Least-cost dispatch on the network: the program with one column per step."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tieline.common.arrays import Floats
from tieline.market.bids import Bids
from tieline.market.market import Flow, Market
from tieline.market.program.formulation import Layout, Program, Solution, Terms
from tieline.market.program.prices import Marginal, ShadowPrices, marginal_prices
from tieline.market.program.ties import share_ties
from tieline.market.steps import Kind, Steps


@dataclass(frozen=True, eq=False)
class Dispatch:
    """A program's answer. Its columns are the steps, or the steps' up moves and then their down moves."""

    market: Market
    program: Program
    terms: Terms
    solution: Solution

    @cached_property
    def schedule_mw(self) -> Floats:
        """With ties shared."""
        return self.with_ties_shared()

    def with_ties_shared(self, *, nearest: bool = False) -> Floats:
        """See `share_ties`."""
        market, steps = self.market, self.market.steps
        bus = np.where(steps.are(Kind.UPFC, Kind.LINK), -1, steps.bus)
        plain = self.program.model is market.topology.dc and market.settings.pyomo_constraints is None
        limits = market.topology.limits if plain else None
        return self._schedule_mw(share_ties(self.program, self.terms, self.solution, bus, limits, nearest=nearest))

    def _schedule_mw(self, x: Floats) -> Floats:
        return x

    @cached_property
    def marginal(self) -> Marginal:
        return marginal_prices(self.program, self.terms, self.solution)

    @property
    def price(self) -> Floats:
        return self.marginal.price

    @property
    def shadow_prices(self) -> ShadowPrices:
        """The solver's own, which cost no further solve. Those that go with `price` are in `marginal`."""
        return ShadowPrices.of(self.solution)


def dispatch_layout(steps: Steps) -> Layout:
    return Layout(steps.terminals, steps.are(Kind.LOAD, Kind.SPILL))


def dispatch(market: Market, bids: Bids, name: Hashable, near: Flow) -> Dispatch:
    """The least-cost schedule of these bids, by DC flows from the flow `near` and with its losses."""
    program = market.program(name, lambda: dispatch_layout(market.steps))
    terms = Terms(
        bids.lower_mw, bids.upper_mw, bids.price, bids.quadratic, loss_mw=near.loss_mw, flow_offset_mw=near.offset_mw
    )
    return Dispatch(market, program, terms, program.solve(terms))
