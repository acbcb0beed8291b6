"""What is public and fixed while the grid stays as it is: who trades where, the physics and the warm programs."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from tieline.common.arrays import TOLERANCE_MW, Complexes, Floats, Ints, altered, sum_by
from tieline.common.errors import PowerFlowError
from tieline.grid.ac import AcFlow, Reactive
from tieline.grid.topology import Topology
from tieline.market.program.formulation import AtRatings, Layout, Program, WarmProgram
from tieline.market.program.lazy import LazyProgram
from tieline.market.program.user_constraints import user_limits
from tieline.market.resources import Resources


@dataclass(frozen=True, eq=False)
class Settings:
    """The same under every rule of an experiment."""

    overload_penalty: float
    emergency_premium: float
    ratings: Literal["mw", "mva"] = "mw"
    pyomo_solver: str | None = None  # None: the warm HiGHS back end
    pyomo_constraints: Callable[[Any], None] | None = None

    @property
    def mva(self) -> bool:
        return self.ratings == "mva"


@dataclass(frozen=True, eq=False)
class Flow:
    """A schedule's power flow under the experiment's physics."""

    branch_count: int
    gate_mw: Floats  # by flowgate, at the from end
    gate_loading_mw: Floats  # what the rating bounds, signed: under AC the tighter end, in MW or MVA
    broken: Ints  # limits, numbered as in `Limits`
    excess_mw: Floats  # of each broken limit
    loss_mw: Floats  # by island
    surplus_mw: Floats  # by island: scheduled beyond demand and losses
    offset_mw: Floats | float = 0.0  # the loading less the DC flow, which lets a DC program plan from an AC flow
    ac: AcFlow | None = None
    breaks_user_limits: bool = False  # those of the user's Pyomo constraints

    @property
    def mw(self) -> Floats:
        return self.gate_mw[: self.branch_count]

    @property
    def loading_mw(self) -> Floats:
        return self.gate_loading_mw[: self.branch_count]

    @property
    def overloaded(self) -> bool:
        return len(self.broken) > 0 or self.breaks_user_limits

    @property
    def balanced(self) -> bool:
        return all(abs(mw) <= TOLERANCE_MW for mw in self.surplus_mw.tolist())


class Market:
    def __init__(self, resources: Resources, topology: Topology, settings: Settings) -> None:
        self.resources, self.topology, self.settings = resources, topology, settings
        self.steps, self.network = resources.steps, topology.network
        self._programs: dict[Hashable, WarmProgram] = {}
        self._no_loss_mw = np.zeros(self.network.island_count)
        constrain, network = settings.pyomo_constraints, self.network
        self.user_limits = None if constrain is None else user_limits(constrain, network.branch_ids, network.gate_count)

    def rated(self, scale: Floats) -> "Market":
        """With one hour's ratings. It shares the warm programs."""
        topology = self.topology.rated(scale)
        return altered(self, topology=topology, network=topology.network)

    def program(self, name: Hashable, layout: Callable[[], Layout], *, constrained: bool = True) -> Program:
        """The warm DC program kept under this name. `constrained` lets the user's own constraints apply to it."""
        key = name, constrained
        if key not in self._programs:
            settings = self.settings
            parts = layout(), self.topology.dc, self.topology.limits, settings.overload_penalty
            if settings.pyomo_solver is None:
                self._programs[key] = LazyProgram(*parts)
            else:
                from tieline.market.program.pyomo_model import PyomoProgram

                constrain = settings.pyomo_constraints if constrained else None
                self._programs[key] = PyomoProgram(*parts, settings.pyomo_solver, constrain)
        program = self._programs[key]
        return AtRatings(program, self.topology.limits) if self.topology.base else program

    def flow(self, mw: Floats, reactive: Reactive | None = None, near: AcFlow | None = None) -> Flow:
        """The flow of a schedule: AC if `reactive` is given, and then started from the flow `near`."""
        network, topology = self.network, self.topology
        terminal_mw = self.steps.at_terminals(mw)
        dc_mw = topology.dc.flows(terminal_mw)
        net_mw = sum_by(network.island, terminal_mw[: network.bus_count], network.island_count)
        if reactive is None:
            own = self.user_limits is not None and bool((self.user_limits.excess_mw(dc_mw) > TOLERANCE_MW).any())
            broken, excess_mw = topology.limits.broken(dc_mw)
            return Flow(
                branch_count=network.branch_count,
                gate_mw=dc_mw,
                gate_loading_mw=dc_mw,
                broken=broken,
                excess_mw=excess_mw,
                loss_mw=self._no_loss_mw,
                surplus_mw=net_mw,
                breaks_user_limits=own,
            )

        ac = self._solve_ac(terminal_mw, reactive, near)
        ends = ac.end_loading(self.settings.mva)
        at_from, at_to = ends.reshape(2, -1)
        loading_mw = topology.limits.tighter(at_from, at_to)
        by_end = topology.end_limits.excess_mw(ends).reshape(len(topology.limits.outages) + 1, 2, -1)
        excess_mw = by_end.max(axis=1).ravel()
        broken = np.flatnonzero(excess_mw > TOLERANCE_MW)
        from_mw = np.append(ac.end_mva.real[: network.branch_count], at_from[network.branch_count :])
        return Flow(
            branch_count=network.branch_count,
            gate_mw=from_mw,
            gate_loading_mw=loading_mw,
            broken=broken,
            excess_mw=excess_mw[broken],
            loss_mw=ac.loss_mw,
            surplus_mw=net_mw - ac.loss_mw,
            offset_mw=loading_mw - dc_mw,
            ac=ac,
        )

    def _solve_ac(self, terminal_mw: Floats, reactive: Reactive, near: AcFlow | None) -> AcFlow:
        grid = self.topology.ac
        if near is not None:
            try:
                return grid.solve(terminal_mw, reactive, near.voltage)
            except PowerFlowError:
                pass
        start: Complexes = np.exp(1j * self.topology.dc.angles_rad(terminal_mw))
        return grid.solve(terminal_mw, reactive, start)
