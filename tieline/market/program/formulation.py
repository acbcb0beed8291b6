"""The network program, which the optimising mechanisms, the last resort and the ideal build on.

minimise    cost @ x + quadratic @ x**2 + penalty overload
subject to  lower <= x <= upper
            terminal = fixed + terminals @ x
            delivery @ injection = loss                               in each island
            -reverse_limit - overload <= flow(terminal) + offset <= limit + overload
            side_lower <= side @ x <= side_upper
"""

from dataclasses import dataclass
from typing import Protocol

from scipy import sparse

from tieline.common.arrays import Bools, Floats, Ints
from tieline.grid.network import Network
from tieline.grid.security import Limits


class FlowModel(Protocol):
    """Flows by flowgate, as an affine function of the power at the terminals: `DcGrid` or `LinearAc`."""

    network: Network
    delivery: Floats  # by bus: the share of an injection that reaches the reference

    def flows(self, terminal_mw: Floats) -> Floats: ...

    def weigh(self, weights: Floats) -> Floats: ...

    def __hash__(self) -> int: ...


@dataclass(frozen=True, eq=False)
class Layout:
    """The part of a program that stays the same from hour to hour."""

    terminals: sparse.csr_array  # terminals by columns
    rarely_used: Bools  # columns, such as shedding, that a solver may leave at their cheaper bound until they pay
    side: sparse.csr_array | None = None


@dataclass(frozen=True, eq=False)
class Terms:
    """The part that changes."""

    lower: Floats
    upper: Floats
    cost: Floats
    quadratic: Floats | None = None
    fixed_mw: Floats | float = 0.0  # by terminal
    loss_mw: Floats | float = 0.0  # by island
    flow_offset_mw: Floats | float = 0.0
    side_lower: Floats | float = 0.0
    side_upper: Floats | float = 0.0


@dataclass(frozen=True, eq=False)
class Solution:
    x: Floats
    objective: float
    terminal_mw: Floats
    flow_mw: Floats
    overload_mw: float  # summed over limits
    price: Floats  # by bus: the cost of one more MWh of demand
    balance_price: Floats  # by island: the price at its reference bus
    binding: Ints  # limits with a shadow price
    shadow_price: Floats  # of each: the saving from one more MW of rating, signed as the flow
    side_price: Floats  # the cost of raising each side row by one
    reduced_cost: Floats
    degenerate: bool  # other prices may be as valid


class Program(Protocol):
    layout: Layout
    model: FlowModel

    def solve(self, terms: Terms) -> Solution:
        """The optimum, or `SolverError`."""


class WarmProgram(Program, Protocol):
    limits: Limits  # between solves they may be swapped for the same ones at other ratings


class AtRatings:
    """A warm program that many hours share, at the ratings of one of them."""

    def __init__(self, program: WarmProgram, limits: Limits) -> None:
        self.layout, self.model, self._program, self._limits = program.layout, program.model, program, limits

    def solve(self, terms: Terms) -> Solution:
        self._program.limits = self._limits
        return self._program.solve(terms)


# A price too small to matter, which keeps a free device or transfer still unless it helps.
IDLE_PRICE = 1e-6
