"""The relief auction, with its usage rates: one program for all (model A), or a part for each transaction (B)."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from tieline.common.arrays import Bools, Floats, Ints, sum_by
from tieline.market.bids import Bids
from tieline.market.hour import Hour
from tieline.market.least_cost.relief import Relief, relief_layout, relief_terms
from tieline.market.market import Market
from tieline.market.mechanisms.upfc.transactions import Transactions, Usage, market_of_steps, market_rows
from tieline.market.program.formulation import Layout, Terms
from tieline.market.program.solvers import InfeasibleError
from tieline.market.program.ties import share_ties
from tieline.market.steps import Kind

_NUDGE_MW = 1e-3


@dataclass(frozen=True, eq=False)
class Rates:
    usage: Usage
    per_mwh: Floats  # by limit: the saving from one more MW of rating
    charged_mw: Floats  # limits by transactions: the flow that each pays the rate on


@dataclass(frozen=True, eq=False)
class Auction(Relief):
    """Model A: least-cost relief, with the rates as its shadow prices."""

    transactions: Transactions

    def rates(self, also: Ints | None = None) -> Rates:
        """Of the limits that bind, and of those in `also`."""
        usage, shadow_price = self._binding(also)
        return Rates(usage, shadow_price, usage.flow_mw - usage.share_mw)

    def rate_is_unique(self, usage: Usage) -> Bools:
        """By limit: whether a little more flow on its flowgate costs what a little less saves."""
        network, unique = self.market.network, np.ones(len(usage.limits), dtype=np.bool_)
        for k, gate in enumerate(usage.limits % network.gate_count):
            more_mw = _NUDGE_MW * (np.arange(network.gate_count) == gate)
            try:
                costs = np.array([self.program.solve(self._loaded(way * more_mw)).objective for way in (1, -1)])
            except InfeasibleError:
                unique[k] = False
            else:
                right, left = (costs - self.solution.objective) / [_NUDGE_MW, -_NUDGE_MW]
                unique[k] = np.isclose(right, left, rtol=1e-3, atol=1e-2)
        return unique

    def _loaded(self, more_mw: Floats) -> Terms:
        return replace(self.terms, flow_offset_mw=self.terms.flow_offset_mw + more_mw)

    def _binding(self, also: Ints | None) -> tuple[Usage, Floats]:
        binding, shadow_price = self.solution.binding, self.solution.shadow_price
        if also is None:
            return self.transactions.usage(binding, np.sign(shadow_price)), np.abs(shadow_price)
        limits = np.union1d(binding, also)
        sign, price, at = self.transactions.usage(limits).sign, np.zeros(len(limits)), limits.searchsorted(binding)
        sign[at], price[at] = np.sign(shadow_price), np.abs(shadow_price)
        return self.transactions.usage(limits, sign), price


@dataclass(frozen=True, eq=False)
class SeparatedAuction(Auction):
    """Model A with each market balancing its own moves."""

    market_of_step: Ints

    @cached_property
    def schedule_mw(self) -> Floats:
        """Equal bids share only at one bus and in one market."""
        steps = self.market.steps
        place = np.where(steps.are(Kind.UPFC, Kind.LINK), -1, steps.bus + (self.market_of_step + 1) * steps.bus_count)
        return self._schedule_mw(share_ties(self.program, self.terms, self.solution, place))


@dataclass(frozen=True, eq=False)
class AuctionInParts(Auction):
    """Model B. The first side rows are, for each part and then each overload, that the part removes its share."""

    overloads: Usage
    parts: Ints  # the transactions that are dominant on some overload

    @cached_property
    def schedule_mw(self) -> Floats:
        return self._schedule_mw(self.solution.x.reshape(len(self.parts), -1).sum(axis=0))

    def rates(self, also: Ints | None = None) -> Rates:
        overloads, parts = self.overloads, self.parts
        usage, rate = self._binding(overloads.limits)
        at = usage.limits.searchsorted(overloads.limits)
        # An overloaded line is pinned at its rating, in the direction of its scheduled flow.
        rate[at] *= usage.sign[at] * overloads.sign
        usage.sign[at] = overloads.sign
        usage = self.transactions.usage(usage.limits, usage.sign)
        share_price = self.solution.side_price[: len(parts) * len(at)].reshape(len(parts), -1).T
        rate[at] += (overloads.dominance[:, parts] * share_price).sum(axis=1)

        up_mw, down_mw = self.solution.x.reshape(len(parts), 2, -1).transpose(1, 2, 0)
        charged_mw = np.zeros_like(usage.flow_mw)
        charged_mw[:, parts] = usage.flow_mw[:, parts] + usage.factors @ (
            self.market.steps.terminals @ (up_mw - down_mw)
        )
        return Rates(usage, rate, charged_mw)

    def _loaded(self, more_mw: Floats) -> Terms:
        overloads, terms = self.overloads, super()._loaded(more_mw)
        added_mw = overloads.sign * (self.market.topology.limits.weights(overloads.limits) @ more_mw)
        shares_mw = (overloads.dominance[:, self.parts].T * added_mw).ravel()
        shares_mw = np.pad(shares_mw, (0, len(self.solution.side_price) - len(shares_mw)))
        return replace(terms, side_lower=terms.side_lower + shares_mw, side_upper=terms.side_upper + shares_mw)


def model_a(hour: Hour, transactions: Transactions, bids: Bids, *, separate: bool) -> Auction:
    market = hour.market
    terms, start_mw = relief_terms(hour, bids)
    if not separate:
        program = market.program("upfc", lambda: relief_layout(market.steps))
        return Auction(market, program, terms, program.solve(terms), start_mw, transactions)
    of_step, free_mw = market_of_steps(hour), _imbalance_allowed_mw(transactions)
    program = market.program("upfc, separated", lambda: relief_layout(market.steps, market_rows(of_step, len(free_mw))))
    terms = replace(terms, side_lower=-free_mw, side_upper=free_mw)
    return SeparatedAuction(market, program, terms, program.solve(terms), start_mw, transactions, of_step)


def model_b(hour: Hour, transactions: Transactions, bids: Bids, *, separate: bool) -> Auction:
    """The parts are priced apart, and only their sum balances. Raises `InfeasibleError` if the shares conflict."""
    market, steps = hour.market, hour.market.steps
    overloads = transactions.usage(hour.flow.broken)
    parts = np.flatnonzero(overloads.dominance.any(axis=0))
    if not len(parts):
        raise InfeasibleError("no transaction is dominant on an overload")
    one, (terms, start_mw) = relief_layout(steps), relief_terms(hour, bids)

    def summed(rows: sparse.csr_array) -> sparse.csr_array:
        return sparse.hstack([rows] * len(parts), format="csr")

    relieved = sparse.csr_array(np.where(np.abs(overloads.factors) > 1e-11, -overloads.factors, 0.0)) @ one.terminals
    # The parts' sum stays within each step. A device has one range, which parts may pull on in opposite directions.
    every = np.arange(len(steps))
    bounded = np.where(steps.are(Kind.UPFC, Kind.LINK), steps.asset.searchsorted(steps.asset), every)
    each = sparse.csr_array((np.ones(len(steps)), (bounded, every)), shape=(len(steps), len(steps)))
    share_mw, (up_mw, down_mw) = overloads.share_mw[:, parts].T.ravel(), terms.upper.reshape(2, -1)
    rows = [
        sparse.block_diag([relieved] * len(parts), format="csr"),
        summed(sparse.hstack([each, -each], format="csr")),
    ]
    lower, upper = [share_mw, -sum_by(bounded, down_mw, len(steps))], [share_mw, sum_by(bounded, up_mw, len(steps))]
    if separate:
        free_mw = _imbalance_allowed_mw(transactions)
        rows.append(summed(market_rows(market_of_steps(hour), len(free_mw))))
        lower, upper = [*lower, -free_mw], [*upper, free_mw]

    layout = Layout(
        summed(one.terminals), np.zeros(len(parts) * len(terms.cost), np.bool_), sparse.vstack(rows).tocsr()
    )
    terms = replace(
        terms,
        lower=np.tile(terms.lower, len(parts)),
        upper=np.tile(terms.upper, len(parts)),
        cost=np.tile(terms.cost, len(parts)),
        quadratic=None if terms.quadratic is None else np.tile(terms.quadratic, len(parts)),
        side_lower=np.concatenate(lower),
        side_upper=np.concatenate(upper),
    )
    # The layout follows this hour's overloads, so the market is not asked to keep it.
    program = Market(market.resources, market.topology, market.settings).program("upfc", lambda: layout)
    return AuctionInParts(market, program, terms, program.solve(terms), start_mw, transactions, overloads, parts)


def _imbalance_allowed_mw(transactions: Transactions) -> Floats:
    """The parties of a contract that moves no power this hour are in the pool's market."""
    return np.where(transactions.flowing, 0.0, np.inf)
