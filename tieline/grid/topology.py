"""One state of the grid, with everything that is computed once for it."""

from functools import cached_property

from tieline.grid.ac import AcGrid
from tieline.grid.dc import DcGrid
from tieline.grid.network import Network
from tieline.grid.security import Limits


class Topology:
    def __init__(self, network: Network, *, n_minus_1: bool = False) -> None:
        self.network = network
        self.dc = DcGrid(network)
        self.limits = Limits.of(self.dc, n_minus_1=n_minus_1)

    @cached_property
    def ac(self) -> AcGrid:
        return AcGrid(self.network)

    @cached_property
    def end_limits(self) -> Limits:
        return self.limits.at_both_ends()
