"""A rule's zones, and the small grid of them that its pool trades on."""

from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from tieline.common.arrays import Floats, Ints, altered
from tieline.grid.network import Network
from tieline.grid.security import Limits


class TransferLimit(NamedTuple):
    source: int  # a zone
    sink: int
    limit_mw: float
    profile: int  # the column of the profile that multiplies it: -1 for none


@dataclass(frozen=True, eq=False)
class Zones:
    ids: tuple[str, ...]
    bus_zone: Ints  # -1: in none
    transfers: tuple[TransferLimit, ...] = ()


class AreaGrid:
    """A grid of one bus for each area. Its flows are `ptdf @ net_position_mw`."""

    def __init__(self, island: Ints, ptdf: Floats) -> None:
        none = np.empty(0, dtype=np.intp)
        empty = dict.fromkeys((field.name for field in fields(Network) if field.name != "interfaces"), none)
        self.network = altered(Network(**empty), bus_ids=("",) * len(island), island=island)  # type: ignore[arg-type]
        self.delivery, self._ptdf = np.ones(len(island)), ptdf

    def flows(self, terminal_mw: Floats) -> Floats:
        return terminal_mw @ self._ptdf.T

    def weigh(self, weights: Floats) -> Floats:
        return weights @ self._ptdf


def limits_of(forward_mw: Floats, reverse_mw: Floats) -> Limits:
    """On the flows of an `AreaGrid`, in which any outage is counted already."""
    return Limits(forward_mw, reverse_mw, forward_mw, np.empty(0, dtype=np.intp), np.empty((0, 0)))
