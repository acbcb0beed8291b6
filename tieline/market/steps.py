"""Everything that injects power, as one vector of steps.

An asset's net injection is cut into steps, each with one price. Demand is a negative injection, so shedding it
is like generating, and the cost of any schedule is `price @ mw` plus a constant.
"""

from dataclasses import dataclass, fields
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from tieline.common.arrays import Bools, Floats, Ints, sum_by

ISO = 0  # its place among the owners


class Kind(IntEnum):
    """What an asset is."""

    GENERATOR = 0
    LOAD = 1
    DEMAND_BID = 2
    STORAGE = 3
    DRR = 4
    UPFC = 5  # injects at `bus`, withdraws at `sink_bus`, and takes as much off its own branch
    LINK = 6  # injects at `bus` and withdraws at `sink_bus`
    SPILL = 7  # throws away what its parent cannot help injecting


@dataclass(frozen=True, eq=False)
class Groups:
    """Members in groups, to be summed over the last axis."""

    group: Ints
    count: int

    @cached_property
    def one_each(self) -> bool:
        """Whether each group has exactly one member, in order. Assets do when every cost is linear."""
        return np.array_equal(self.group, np.arange(self.count))

    def total(self, values: Floats) -> Floats:
        if self.one_each:
            return values + 0.0  # a copy, as floats
        if values.ndim == 1:
            return sum_by(self.group, values, self.count)
        group = self.group + self.count * np.arange(len(values))[:, None]
        return sum_by(group.ravel(), values.ravel(), self.count * len(values)).reshape(len(values), self.count)


@dataclass(frozen=True, eq=False)
class Assets:
    ids: tuple[str, ...]  # unique within a kind
    kind: Ints
    owner: Ints
    bus: Ints
    sink_bus: Ints  # -1 unless it is a UPFC or a link
    sink_share: Floats  # MW withdrawn at `sink_bus` for each MW injected: above 1 on a link with losses
    branch: Ints  # -1 unless it is a UPFC
    branch_sign: Floats  # +1 for a UPFC at its branch's from end, and -1 at the to end
    parent: Ints  # -1 unless it is spill

    def of(self, kind: Kind) -> Ints:
        return np.flatnonzero(self.kind == kind)

    @property
    def consumers_loads(self) -> Ints:
        """Without the shunts, which are the ISO's loads under DC."""
        return np.flatnonzero((self.kind == Kind.LOAD) & (self.owner != ISO))


@dataclass(frozen=True, eq=False)
class Steps:
    """Step k covers the injections from `start_mw[k]` to `end_mw[k]` of its asset. An asset's steps ascend."""

    assets: Assets
    asset: Ints
    start_mw: Floats
    end_mw: Floats
    bus_count: int
    branch_count: int
    owner_count: int

    def __len__(self) -> int:
        return len(self.asset)

    def __getstate__(self) -> dict[str, Any]:
        """A copy makes its cached arrays again, so that they are read-only there too."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @cached_property
    def bus(self) -> Ints:
        return self.assets.bus[self.asset]

    @cached_property
    def zeros(self) -> Floats:
        """Shared, and so read-only."""
        return np.broadcast_to(0.0, len(self))

    @cached_property
    def by_asset(self) -> Groups:
        return Groups(self.asset, len(self.assets.ids))

    @cached_property
    def by_bearer(self) -> Groups:
        """By asset, with spill counted to what is spilled."""
        parent = self.assets.parent[self.asset]
        return Groups(np.where(parent >= 0, parent, self.asset), len(self.assets.ids))

    @cached_property
    def by_owner(self) -> Groups:
        return Groups(self.assets.owner[self.asset], self.owner_count)

    @cached_property
    def _masks(self) -> dict[tuple[Kind, ...], Bools]:
        return {}

    def are(self, *kinds: Kind) -> Bools:
        """Which steps belong to assets of these kinds."""
        if kinds not in self._masks:
            self._masks[kinds] = _read_only(np.isin(self.assets.kind[self.asset], kinds))
        return self._masks[kinds]

    @cached_property
    def of_participants(self) -> Bools:
        """Which steps are not the ISO's own."""
        return _read_only(self.by_owner.group != ISO)

    @cached_property
    def consuming(self) -> Bools:
        """Which steps are consumers' demand. A shunt is the ISO's load, and so is not."""
        return _read_only(self.are(Kind.LOAD, Kind.DEMAND_BID) & self.of_participants)

    @cached_property
    def following(self) -> Ints:
        """The steps that follow another of the same asset."""
        return np.flatnonzero(np.diff(self.asset) == 0) + 1

    @cached_property
    def drrs(self) -> Ints:
        """The step of each DRR; each has one."""
        return np.flatnonzero(self.are(Kind.DRR))

    @cached_property
    def drawdowns(self) -> Ints:
        """The third step of each store with inflow. It begins where that hour's bid for the second ends."""
        return np.flatnonzero(self.are(Kind.STORAGE) & (self.start_mw > 0))

    @cached_property
    def terminals(self) -> sparse.csr_array:
        """Terminals (buses, then branches) by steps: where each MW of a step enters the grid."""
        sink, branch = self.assets.sink_bus[self.asset], self.assets.branch[self.asset]
        sinking, bypassing = np.flatnonzero(sink >= 0), np.flatnonzero(branch >= 0)
        rows = np.concatenate([self.bus, sink[sinking], self.bus_count + branch[bypassing]])
        columns = np.concatenate([np.arange(len(self)), sinking, bypassing])
        drawn = self.assets.sink_share[self.asset[sinking]]
        signs = np.concatenate([np.ones(len(self)), -drawn, self.assets.branch_sign[self.asset[bypassing]]])
        return sparse.csr_array((signs, (rows, columns)), shape=(self.bus_count + self.branch_count, len(self)))

    def at_terminals(self, mw: Floats) -> Floats:
        """`terminals @ mw`, without SciPy's overhead, which shows in every hour."""
        rows, columns, signs = self._terminal_entries
        if len(rows) == len(mw):  # no link or UPFC, so each step enters at its bus alone
            return sum_by(self.bus, mw, self.bus_count + self.branch_count)
        return sum_by(rows, mw.take(columns) * signs, self.bus_count + self.branch_count)

    @cached_property
    def _terminal_entries(self) -> tuple[Ints, Ints, Floats]:
        entries = self.terminals.tocoo()
        return entries.row.astype(np.intp), entries.col.astype(np.intp), entries.data

    @cached_property
    def _at_zero_mw(self) -> Floats:
        return np.asarray(np.clip(0.0, self.start_mw, self.end_mw))

    def firm_demand_mw(self, lower_mw: Floats) -> Floats:
        """By step, from the lower bounds. A load that injects has none."""
        return np.asarray(np.maximum(-lower_mw, 0) * self.are(Kind.LOAD))

    def split(self, asset_mw: Floats) -> Floats:
        """Each asset's injection, filled into its steps in order."""
        if self.by_asset.one_each:
            return asset_mw + 0.0  # a copy, as floats
        return np.minimum(np.maximum(asset_mw.take(self.asset, axis=-1), self.start_mw), self.end_mw) - self._at_zero_mw

    def edges_mw(self, upper_mw: Floats) -> tuple[Floats, Floats]:
        """Where each step starts and ends, in an hour with these upper bounds."""
        start_mw, end_mw = self.start_mw.copy(), self.end_mw.copy()
        start_mw[self.drawdowns] = end_mw[self.drawdowns - 1] = upper_mw[self.drawdowns - 1]
        return start_mw, end_mw

    def split_within(self, asset_mw: Floats, upper_mw: Floats) -> Floats:
        """As `split`, in an hour with these upper bounds."""
        mw, before = self.split(asset_mw), self.drawdowns - 1
        beyond_mw = np.maximum(mw[..., before] - upper_mw[before], 0)
        mw[..., before] -= beyond_mw
        mw[..., self.drawdowns] += beyond_mw
        return mw

    def refill(self, mw: Floats) -> Floats:
        """The same injections with steps filled in order, as a unit really runs. A drawdown keeps what it has."""
        if not len(self.drawdowns):
            return self.split(mw if self.by_asset.one_each else self.by_asset.total(mw))
        kept_mw = np.zeros(mw.shape)
        kept_mw[..., self.drawdowns] = mw[..., self.drawdowns]
        return self.split(self.by_asset.total(mw - kept_mw)) + kept_mw


def _read_only(mask: Bools) -> Bools:
    """Every run of the process shares a cached mask, and plug-ins can reach it."""
    mask.setflags(write=False)
    return mask
