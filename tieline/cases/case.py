"""A case: checked tables of everything in a system."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from tieline.cases.reading.draft import empty_frame
from tieline.cases.schema import TABLES
from tieline.common import display
from tieline.common.arrays import Bools, Floats, Ints
from tieline.common.chain import Chain
from tieline.common.errors import Problem
from tieline.grid.interfaces import Interfaces
from tieline.grid.network import Network

_SIZES = {"generators": "p_max_mw"} | dict.fromkeys(("loads", "demand_bids", "drrs", "storage"), "p_mw")


@dataclass(frozen=True, eq=False, repr=False)
class Case:
    """Made by `build_case`. Each table has every column of the schema, with defaults filled in.

    Rows are sorted by id, so the order of an input file cannot change a result. Whatever connects to a bus that is
    out of service is itself marked out of service.
    """

    name: str
    buses: pd.DataFrame
    branches: pd.DataFrame
    generators: pd.DataFrame
    loads: pd.DataFrame
    cost_curves: pd.DataFrame
    demand_bids: pd.DataFrame
    drrs: pd.DataFrame
    upfcs: pd.DataFrame
    contracts: pd.DataFrame
    storage: pd.DataFrame
    links: pd.DataFrame
    transfers: pd.DataFrame
    profiles: pd.DataFrame  # a row per hour from 0, a column per profile
    start: pd.Timestamp | None = None  # of hour 0, if the profiles had timestamps
    chains: Mapping[str, Chain] = field(default_factory=dict)  # one for each value of drrs.model
    notes: tuple[Problem, ...] = ()  # what a reader left out or found suspect
    interfaces: pd.DataFrame = field(default_factory=empty_frame("interfaces").copy)
    interface_branches: pd.DataFrame = field(default_factory=empty_frame("interface_branches").copy)
    rights: pd.DataFrame = field(default_factory=empty_frame("rights").copy)

    def __repr__(self) -> str:
        return f"<Case {self.name}: {len(self.buses)} buses, {len(self.generators)} generators>"

    def _repr_html_(self) -> str:
        def described(name: str) -> list[str]:
            rows: pd.DataFrame = getattr(self, name)
            live = in_service(rows)
            size = _SIZES.get(name)
            owners = f"{live['owner'].nunique():,}" if "owner" in rows else ""
            return [name, f"{len(rows):,}", f"{len(live):,}", owners, f"{live[size].sum():,.0f}" if size else ""]

        rows = [described(name) for name in TABLES if len(getattr(self, name))]
        hours, series = self.profiles.shape
        return display.block(
            display.paragraph(f"Case {self.name}, with {series:,} profile(s) of {hours:,} hours."),
            display.table(("Table", "Rows", "In service", "Owners", "MW in service"), rows),
            *map(display.paragraph, self.notes),
        )

    @cached_property
    def _bus_place(self) -> dict[str, int]:
        return {bus: place for place, bus in enumerate(self.buses.index.tolist())}

    def bus_index(self, ids: "pd.Series[str]") -> Ints:
        return np.array([self._bus_place[bus] for bus in ids.tolist()], dtype=np.intp)

    def branch_id(self, name: str) -> str:
        """The id of a branch written `from-to`, or else the name itself. Raises `LookupError` if several fit."""
        ids, start, end = self.branches.index, self.branches["from_bus"], self.branches["to_bus"]
        joining = [] if name in ids else list(ids[(start + "-" + end == name) | (end + "-" + start == name)])
        if len(joining) > 1:
            raise LookupError(f"'{name}' could be any of the branches {', '.join(joining)}")
        return str(joining[0]) if joining else name

    def network(self) -> Network:
        buses, branches = self.buses, self.branches
        x_pu = numbers(branches, "x").copy()
        added = self.upfcs[flags(self.upfcs, "series_in_network")]
        np.add.at(x_pu, branches.index.get_indexer(pd.Index(added["branch"])), numbers(added, "x_series"))

        # A reference needs a generator, as in MATPOWER.
        powered = np.isin(
            np.arange(len(buses)), self.bus_index(self.generators["bus"])[flags(self.generators, "in_service")]
        )
        rank = buses["bus_type"].map({"reference": 3, "pv": 2, "": 2, "pq": 1}).to_numpy(dtype=np.intp)
        limit_mw, emergency_mw = numbers(branches, "limit_mw"), numbers(branches, "emergency_limit_mw")
        live = flags(buses, "in_service")
        return Network(
            bus_ids=tuple(buses.index.tolist()),
            reference_rank=rank + 3 * powered,
            shunt_mw=numbers(buses, "shunt_mw") * live,
            shunt_mvar=numbers(buses, "shunt_mvar") * live,
            v_min_pu=numbers(buses, "v_min_pu"),
            v_max_pu=numbers(buses, "v_max_pu"),
            branch_ids=tuple(branches.index.tolist()),
            from_bus=self.bus_index(branches["from_bus"]),
            to_bus=self.bus_index(branches["to_bus"]),
            r_pu=numbers(branches, "r"),
            x_pu=x_pu,
            b_pu=numbers(branches, "b"),
            g_pu=numbers(branches, "g"),
            tap=numbers(branches, "tap"),
            shift_rad=np.radians(numbers(branches, "shift_deg")),
            limit_mw=limit_mw,
            emergency_limit_mw=np.where(np.isnan(emergency_mw), limit_mw, emergency_mw),
            circuits=numbers(branches, "circuits"),
            in_service=flags(branches, "in_service"),
            interfaces=self._interfaces(),
        )

    def _interfaces(self) -> Interfaces:
        table, terms = self.interfaces, self.interface_branches
        if not len(table):
            return Interfaces()
        branches, member = np.unique(self.branches.index.get_indexer(pd.Index(terms["branch"])), return_inverse=True)
        weights = np.zeros((len(table), len(branches)))
        weights[table.index.get_indexer(pd.Index(terms["interface"])), member] = numbers(terms, "weight")
        limits_mw = numbers(table, "limit_mw"), numbers(table, "reverse_limit_mw")
        return Interfaces(tuple(table.index.tolist()), branches, weights, *limits_mw)


def numbers(table: pd.DataFrame, column: str) -> Floats:
    return table[column].to_numpy(dtype=np.float64)


def flags(table: pd.DataFrame, column: str) -> Bools:
    return table[column].to_numpy(dtype=np.bool_)


def in_service(table: pd.DataFrame) -> pd.DataFrame:
    return table[flags(table, "in_service")] if "in_service" in table else table
