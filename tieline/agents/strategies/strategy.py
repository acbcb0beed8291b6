"""The plug-in interface for bidding: a strategy turns honest bids into the ones that its agent submits."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from tieline.common.arrays import Bools, Floats, Ints
from tieline.common.options import Options as BaseOptions
from tieline.market.bids import Bids
from tieline.market.stores import Stores
from tieline.world.streams import Streams


class Promises(NamedTuple):
    """What an aggregator knows of its DRRs."""

    mean_delivery: Floats  # the long-run share of a call
    capacity_price: Floats
    shortfall_penalty: Floats


@dataclass(frozen=True, eq=False)
class Portfolio:
    """The units that a strategy bids. Its bids have one entry per step, and each unit has one step or more."""

    kind: str  # genco, disco, aggregator or storage
    agents: tuple[str, ...]  # one, unless the strategy is `shared`
    units: tuple[str, ...]
    unit_agent: Ints
    unit_bus: Ints
    step_unit: Ints
    buying: Bools  # by step: it draws power
    firm: Bools  # by step: a load, whose demand and value cannot be changed
    bus_ids: tuple[str, ...]
    streams: Streams
    stores: Stores | None = None  # for the built-in strategies, if the units are stores
    promises: Promises | None = None  # if they are DRRs

    def random(self) -> np.random.Generator:
        """A generator keyed by seed, replication and agent. Keep it in an attribute."""
        return self.streams.generator("strategy", (self.kind, *self.agents))


@dataclass(frozen=True, eq=False)
class News:
    """What everyone knows before bidding. Prices are by bus, from the last solved hour; NaN before there is one."""

    hour: int
    load_level: float  # this hour's firm demand, as a share of the sum of the loads' `p_mw`
    congested: bool  # in the last hour
    price: Floats
    relief_price: Floats  # NaN unless the last hour's relief was paid at published prices
    planned_price: Floats | None = None  # hours by buses, from this hour on: those of the ISO's plan, if it has one
    load_rank: float = 0.5  # the share of the run's hours forecast to have a lower `load_level`; ties count half
    _overload_mw: Callable[[], float] = field(default=float, repr=False)

    @cached_property
    def overload_mw(self) -> float:
        """The overload that the pool would cause with honest bids on this hour's forecast, summed over the limits."""
        return self._overload_mw()


@dataclass(frozen=True, eq=False)
class Feedback:
    """An agent's own results for the hour, by unit."""

    profit: Floats  # for demand: minus what it paid and the value of what it went without
    output_mw: Floats
    shortfall_mw: Floats | None = None  # for aggregators: called and not delivered
    late_charges: Floats | None = None  # and what that was charged, beyond the penalty


class Strategy(ABC):
    """Subclass it, with a nested `Options` model if it has options. State is kept as for a `Mechanism`."""

    Options: ClassVar[type[BaseOptions]] = BaseOptions
    transient: ClassVar[tuple[str, ...]] = ()
    shared: ClassVar[bool] = False  # True: one instance bids for all who chose it, as arrays, and keeps them apart

    def __init__(self, options: Any, portfolio: Portfolio) -> None:
        self.options, self.portfolio = options, portfolio

    @abstractmethod
    def bid(self, honest: Bids, news: News) -> Bids:
        """The bids to submit, usually `dataclasses.replace(honest, ...)`. Bounds may only be narrowed."""

    def learn(self, feedback: Feedback) -> None:  # noqa: B027
        """Called after each solved hour."""
