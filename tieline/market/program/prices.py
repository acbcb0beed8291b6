"""Prices by bus: which of several valid ones is chosen, and how each splits into components."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from tieline.common.arrays import TOLERANCE_MW, Bools, Floats, Ints, ratio, sum_by
from tieline.grid.network import Network
from tieline.market.program.formulation import FlowModel, Layout, Program, Solution, Terms
from tieline.market.program.solvers import InfeasibleError

_NUDGE_MW = 1e-3
_TANGENT_REACH_MW = 1.0


@dataclass(frozen=True, eq=False)
class Prices:
    """The cost of one more MWh at each bus; NaN where nothing can trade. Congestion is the rest of the price."""

    price: Floats
    energy: Floats
    loss: Floats

    @classmethod
    def split(cls, network: Network, price: Floats, demand_mw: Floats, loss_term: Floats | None = None) -> "Prices":
        """Energy is the island's demand-weighted mean price, so no component depends on the reference bus."""

        def mean(values: Floats) -> Floats:
            # The tiny weight gives an island with no demand a plain mean.
            weight = (demand_mw + 1e-12) * ~np.isnan(price)
            total = sum_by(network.island, np.where(weight > 0, values, 0.0) * weight, network.island_count)
            return ratio(total, sum_by(network.island, weight, network.island_count), np.nan)[network.island]

        missing = 0 * price
        return cls(
            price, mean(price) + missing, missing if loss_term is None else loss_term - mean(loss_term) + missing
        )

    @property
    def congestion(self) -> Floats:
        return self.price - self.energy - self.loss


class ShadowPrices(NamedTuple):
    """Of the limits that bind."""

    limit: Ints  # numbered as in `Limits`
    per_mw: Floats  # the saving from one more MW of rating, signed as the flow
    parts: Floats | None = None  # limits by buses: each one's part in the price, where DC shift factors do not give it

    @classmethod
    def of(cls, solution: Solution) -> "ShadowPrices":
        return cls(solution.binding, solution.shadow_price)


NONE_BINDS = ShadowPrices(np.empty(0, dtype=np.intp), np.empty(0))


class Marginal(NamedTuple):
    """One consistent choice among the valid prices."""

    price: Floats  # by bus
    shadow_prices: ShadowPrices


def marginal_prices(program: Program, terms: Terms, solution: Solution) -> Marginal:
    """The prices of a solution. Where demand ends on a step, the last accepted offer sets them."""
    if terms.quadratic is not None:
        # An interior-point solver prices a kink midway. The tangent program has the same valid prices, and vertices.
        tangent = terms.cost + 2 * terms.quadratic * solution.x
        near = np.clip(solution.x + _TANGENT_REACH_MW * np.array([[-1], [1]]), terms.lower, terms.upper)
        terms = replace(terms, lower=near[0], upper=near[1], cost=tangent, quadratic=None)
        solution = program.solve(terms)
    if not solution.degenerate:
        return Marginal(solution.price, ShadowPrices.of(solution))

    network = program.model.network
    gives, takes = _island_effects(program.layout, program.model)
    room_down, room_up = solution.x - terms.lower, terms.upper - solution.x
    can_fall = gives @ room_down - takes @ room_up > _NUDGE_MW + TOLERANCE_MW
    can_rise = gives @ room_up - takes @ room_down > _NUDGE_MW + TOLERANCE_MW
    size_mw = np.maximum(_NUDGE_MW / np.bincount(network.island), 1e-6)

    def nudged(falls: Bools, rise: float = 1.0) -> Solution:
        """With a little less demand at every bus of the islands that fall, and a little more in the others."""
        nudge_mw = (np.where(falls, 1.0, -rise * can_rise) * size_mw)[network.island]
        fixed_mw = terms.fixed_mw + np.concatenate([nudge_mw, np.zeros(network.branch_count)])
        try:
            return program.solve(replace(terms, fixed_mw=fixed_mw))
        except InfeasibleError:  # an area with no demand may have nowhere to send less of it
            drawing = gives @ np.maximum(-solution.x, 0) > _NUDGE_MW
            # Those rise instead, by too little to undo the others' fall.
            return nudged(falls & drawing, 1 / (len(falls) + 1)) if (falls & ~drawing).any() else solution

    found = nudged(can_fall)
    # Spill that only the nudge brought about is no accepted offer, so there the next offer is the price.
    unused = program.layout.rarely_used & (np.where(terms.cost >= 0, room_down, room_up) <= TOLERANCE_MW)
    started_mw = np.abs(found.x - solution.x) * unused
    if (started_mw > _NUDGE_MW / 100).any():
        found = nudged(can_fall & ~(can_rise & ((gives - takes) @ started_mw > _NUDGE_MW / 100)))
    # Nor is an overload that only the nudge brought about, as behind a limit of zero.
    if solution.overload_mw <= 0 and found.overload_mw > size_mw.min() / 100:
        found = min(found, nudged(can_fall & ~can_rise), key=lambda one: one.overload_mw)
    return Marginal(np.where((can_fall | can_rise)[network.island], found.price, np.nan), ShadowPrices.of(found))


def price_parts(model: FlowModel, pulls: Floats, demand_mw: Floats) -> Floats:
    """Limits by buses: each one's part in the congestion component. `pulls` is its weights times its shadow price."""
    network = model.network
    parts = -model.weigh(pulls)[:, : network.bus_count]
    delivery = model.delivery / Prices.split(network, model.delivery, demand_mw).energy
    for part in parts:
        part -= Prices.split(network, part, demand_mw).energy * delivery
    return parts


@lru_cache(maxsize=4)
def _island_effects(layout: Layout, model: FlowModel) -> tuple[sparse.csr_array, sparse.csr_array]:
    """Islands by columns: what one MW adds to the island's balance, split into its positive and negative parts."""
    network = model.network
    where, shape = (network.island, np.arange(network.bus_count)), (network.island_count, layout.terminals.shape[0])
    effect = sparse.csr_array((model.delivery, where), shape=shape) @ layout.terminals
    return effect.maximum(0), effect.minimum(0)
