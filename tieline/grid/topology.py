"""One state of the grid, with everything that is computed once for it."""

from functools import cached_property

from tieline.common.arrays import Floats, altered
from tieline.common.display import limit_name
from tieline.grid.ac import AcGrid
from tieline.grid.dc import DcGrid
from tieline.grid.network import Network
from tieline.grid.security import Limits


class Topology:
    def __init__(self, network: Network, *, n_minus_1: bool = False) -> None:
        self.network = network
        self.dc = DcGrid(network)
        self.limits = Limits.of(self.dc, n_minus_1=n_minus_1)
        self.base: Topology | None = None  # what it is a copy of, if it has one hour's ratings

    def rated(self, scale: Floats) -> "Topology":
        """With one hour's ratings: see `Limits.scaled`. It shares the factorisations."""
        limits, count = self.limits.scaled(scale), self.network.branch_count
        rated = {"limit_mw": limits.limit_mw[:count], "emergency_limit_mw": limits.emergency_limit_mw[:count]}
        for ratings_mw in rated.values():
            ratings_mw.setflags(write=False)
        return altered(self, network=altered(self.network, **rated), limits=limits, base=self)

    @cached_property
    def ac(self) -> AcGrid:
        return self.base.ac if self.base else AcGrid(self.network)

    @property
    def end_limits(self) -> Limits:
        return self.limits.at_both_ends

    def name_of(self, limit: int) -> str:
        """As in `14-16`, `14-16 without 3-24` or `interface East`."""
        return limit_name(*self.parts_of_name(limit))

    def parts_of_name(self, limit: int) -> tuple[str, str, str]:
        """The flowgate's id, its kind, and the id of the branch that has failed or else an empty text."""
        network, (case, gate) = self.network, divmod(limit, self.network.gate_count)
        if gate >= network.branch_count:
            return network.interfaces.ids[gate - network.branch_count], "interface", ""
        return network.branch_ids[gate], "branch", network.branch_ids[self.limits.outages[case - 1]] if case else ""
