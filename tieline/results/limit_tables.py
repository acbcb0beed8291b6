"""The numbers of the tables `flows`, `interfaces` and `limits`, computed for many hours at once."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from tieline.common.arrays import TOLERANCE_MW, Bools, Floats, Ints, ratio, sum_by
from tieline.market.program.prices import NONE_BINDS
from tieline.market.result import MarketResult
from tieline.market.settlement.ledger import stacked

# Without shadow prices, a limit binds if this much more flow would break it.
_NEARLY, _NEARLY_MW = 1.001, 1e-3
# A smaller shadow price is that of the tie-breaks which keep free devices and equal offers still.
_LEAST_PRICE = 1e-4


class _Bounded(NamedTuple):
    """Some limits, each in one hour."""

    at: Ints  # the hour's place among the results
    gate: Ints
    outage: Ints  # a branch, or -1
    outage_factor: Floats
    emergency_mw: Floats  # its rating after that outage
    derating: Floats  # that as a share of the whole branch's: below 1 if one of its own circuits is out


class LimitReporter:
    """Computes the columns for the solved hours. The first axis of each array is the hour."""

    def __init__(self, results: Sequence[MarketResult]) -> None:
        self._results, self._network = results, results[0].scheduled.market.network
        self._limits = [one.scheduled.market.topology.limits for one in results]
        self._forward_mw = stacked([limits.limit_mw for limits in self._limits])
        self._reverse_mw = stacked([limits.reverse_limit_mw for limits in self._limits])
        self._scheduled_mw = np.array([one.scheduled.flow.gate_mw for one in results])
        self._flow_mw = np.array([one.flow.gate_mw for one in results])
        self._scheduled_loading_mw, self._loading_mw = self._scheduled_mw, self._flow_mw
        if results[0].flow.ac is not None:
            self._scheduled_loading_mw = np.array([one.scheduled.flow.gate_loading_mw for one in results])
            self._loading_mw = np.array([one.flow.gate_loading_mw for one in results])
        self._priced = np.array([one.shadow_prices is not None for one in results])

    def flows(self) -> dict[str, Any]:
        branches = slice(self._network.branch_count)
        return self._columns(branches, self._forward_mw[:, branches])

    def interfaces(self) -> dict[str, Any]:
        own = slice(self._network.branch_count, None)
        flow_mw, forward_mw, reverse_mw = (mw[:, own] for mw in (self._loading_mw, self._forward_mw, self._reverse_mw))
        limit_mw = np.where(_backward(flow_mw, forward_mw, reverse_mw), reverse_mw, forward_mw)
        return self._columns(own, limit_mw) | {"reverse_limit_mw": reverse_mw}

    def limits(self, relief_cost: Floats) -> tuple[Ints, Ints, dict[str, Any]]:
        """Rows for the limits that bind, and for each flowgate's worst overload: their hours, limits and columns."""
        (priced, per_mw), network = self._shadow_prices, self._network
        priced, per_mw = priced[_size(per_mw) > 0], per_mw[_size(per_mw) > 0]
        tight = np.append(priced, self._tight())
        keys = np.union1d(tight, self._worst_overloads())
        rows, shadow_price = self._bounded(keys), np.zeros(len(keys))
        shadow_price[keys.searchsorted(priced)] = per_mw
        scheduled_mw, flow_mw = (
            mw[rows.at, rows.gate] + rows.outage_factor * mw[rows.at, rows.outage]
            for mw in (self._scheduled_loading_mw, self._loading_mw)
        )
        binds = np.isin(keys, tight)
        ratings_mw = (mw[rows.at, rows.gate] for mw in (self._forward_mw, self._reverse_mw))
        backward = _backward(np.where(binds, flow_mw, scheduled_mw), *ratings_mw)
        backward = np.where(shadow_price != 0, shadow_price < 0, backward)
        limit_mw, shadow_price = self._rating_mw(rows, backward), np.abs(shadow_price)
        overload_mw = np.abs(scheduled_mw) - self._rating_mw(rows, scheduled_mw < 0)
        overload_mw = np.where(overload_mw > TOLERANCE_MW, overload_mw, 0.0)
        nodal = np.array([one.nodal for one in self._results])[rows.at]
        names = np.array([*network.branch_ids, *network.interfaces.ids, ""], dtype=object)
        return (
            rows.at,
            keys % self._most_limits,
            {
                "limit": names[rows.gate].tolist(),
                "kind": np.where(rows.gate < network.branch_count, "branch", "interface").tolist(),
                "outage": names[rows.outage].tolist(),
                "scheduled_mw": scheduled_mw,
                "flow_mw": flow_mw,
                "limit_mw": limit_mw,
                "overload_mw": overload_mw,
                "binds": binds,
                "shadow_price": np.where(self._priced[rows.at], shadow_price, np.nan),
                "rent": shadow_price * np.abs(flow_mw) * nodal,
                "relief_cost": relief_cost[rows.at] * self._blame(rows.at, shadow_price, overload_mw),
            },
        )

    def _columns(self, gates: slice, limit_mw: Floats) -> dict[str, Any]:
        size_mw = np.abs(self._loading_mw[:, gates])
        if (closed := limit_mw < TOLERANCE_MW).any():  # such a limit is full at no flow
            size_mw, limit_mw = np.where(closed, 1 + size_mw, size_mw), np.where(closed, 1.0, limit_mw)
        return {
            "scheduled_mw": self._scheduled_mw[:, gates],
            "flow_mw": self._flow_mw[:, gates],
            "limit_mw": self._forward_mw[:, gates],
            "loading": size_mw / limit_mw,
            "shadow_price": self._shadow_price_by_gate[:, gates],
        }

    @cached_property
    def _shadow_price_by_gate(self) -> Floats:
        keys, per_mw = self._shadow_prices
        rows, by_gate = self._bounded(keys), np.zeros(self._flow_mw.shape)
        np.add.at(by_gate, (rows.at, rows.gate), _size(per_mw) * rows.derating)
        by_gate[~self._priced] = np.nan
        return by_gate

    @cached_property
    def _shadow_prices(self) -> tuple[Ints, Floats]:
        given = [one.shadow_prices or NONE_BINDS for one in self._results]
        return self._keys([one.limit for one in given]), np.concatenate([one.per_mw for one in given])

    def _tight(self) -> Ints:
        def nearly_broken(at: int, one: MarketResult) -> Ints:
            if self._priced[at] or not one.scheduled.flow.overloaded:
                return NONE_BINDS.limit
            return np.flatnonzero(self._limits[at].excess_mw(_NEARLY * one.flow.gate_loading_mw) > -_NEARLY_MW)

        return self._keys([nearly_broken(*entry) for entry in enumerate(self._results)])

    def _worst_overloads(self) -> Ints:
        flows = [one.scheduled.flow for one in self._results]
        keys, excess_mw = self._keys([one.broken for one in flows]), np.concatenate([one.excess_mw for one in flows])
        keys, (gates, hours) = keys[np.argsort(-excess_mw, kind="stable")], self._flow_mw.shape[::-1]
        at, limit = np.divmod(keys, self._most_limits)
        return keys[np.unique(limit % max(gates, 1) * hours + at, return_index=True)[1]]

    @property
    def _most_limits(self) -> int:
        return max(self._network.gate_count * (self._network.branch_count + 1), 1)

    def _keys(self, limits: Sequence[Ints]) -> Ints:
        """One number for each hour and limit."""
        at = np.repeat(np.arange(len(limits)), [len(one) for one in limits])
        return np.asarray(at * self._most_limits + np.concatenate(limits))

    def _bounded(self, keys: Ints) -> _Bounded:
        at, limit = np.divmod(keys, self._most_limits)
        case, gate = np.divmod(limit, max(self._network.gate_count, 1))
        none = np.zeros(len(keys))
        rows = _Bounded(at, gate, np.full(len(keys), -1), none, none.copy(), none + 1)
        for hour in np.unique(at[case > 0]).tolist():
            limits, after = self._limits[hour], np.flatnonzero((at == hour) & (case > 0))
            rows.outage[after] = limits.outages[case[after] - 1]
            rows.outage_factor[after] = limits.outage_factors[case[after] - 1, gate[after]]
            rows.emergency_mw[after] = limits.bounds_mw(limit[after])[1]
            rows.derating[after] = ratio(rows.emergency_mw[after], limits.emergency_limit_mw[gate[after]], 1.0)
        return rows

    def _rating_mw(self, rows: _Bounded, backward: Bools) -> Floats:
        intact_mw = np.where(backward, self._reverse_mw[rows.at, rows.gate], self._forward_mw[rows.at, rows.gate])
        return np.where(rows.outage < 0, intact_mw, rows.emergency_mw)

    def _blame(self, at: Ints, shadow_price: Floats, overload_mw: Floats) -> Floats:
        """Each row's share of its hour's relief: by overload times shadow price, or else by overload alone."""
        hours = len(self._results)
        weight = np.where(sum_by(at, shadow_price * overload_mw, hours)[at] > 0, shadow_price, 1.0) * overload_mw
        return ratio(weight, sum_by(at, weight, hours)[at])


def _backward(flow_mw: Floats, forward_mw: Floats, reverse_mw: Floats) -> Bools:
    """Whether the reverse limit is the one that counts. Where nothing flows, the lower of the two does."""
    return np.where(np.abs(flow_mw) < _NEARLY_MW, reverse_mw < forward_mw, flow_mw < 0)


def _size(per_mw: Floats) -> Floats:
    return np.abs(per_mw) * (np.abs(per_mw) > _LEAST_PRICE)
