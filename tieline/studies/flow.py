"""`tieline.flow`: a power flow at a case's own dispatch."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tieline.agents.model.market_model import MarketModel
from tieline.cases.case import Case, in_service, numbers
from tieline.cases.schema import TABLES
from tieline.cases.source import read_case
from tieline.common.arrays import Floats
from tieline.common.errors import PowerFlowError
from tieline.grid.ac import AcFlow, Reactive
from tieline.grid.topology import Topology
from tieline.market.steps import Kind
from tieline.studies.clear import hour_point
from tieline.studies.hour_data import by_id
from tieline.world.system import System


@dataclass(frozen=True)
class PowerFlow:
    load_mw: float
    loss_mw: float  # in branches
    flows_mw: dict[str, float]  # by branch, at the from end
    voltages_pu: dict[str, float | None]  # by bus; None where the grid is dark
    interface_flows_mw: dict[str, float]


def flow(case: Any, *, ac: bool = False, reactive_limits: bool = False) -> PowerFlow:
    """The power flow of a case as its tables stand, without profiles.

    Generators run at their `p_mw` or, if none has one, in merit order. Each island's reference bus takes the
    imbalance. Raises `PowerFlowError` if the AC flow does not converge.
    """
    case = _without_profiles(read_case(case))
    settings = {"physics": "ac" if ac else "dc", "ac.reactive_limits": reactive_limits}
    point = hour_point(case, [], 0, settings)
    model = MarketModel(System(point.case, point.experiment, flow_only=True), point.rule(None), 0, point.hours)
    inputs, steps, network = model._bidding.collect(), model._system.steps, model._system.network
    assets, wanted_mw = steps.assets, steps.by_asset.total(inputs.truth.lower_mw)
    demand = np.isin(assets.kind, (Kind.LOAD, Kind.DEMAND_BID))

    output_mw = numbers(in_service(case.generators), "p_mw")
    if np.isnan(output_mw).all():
        asset_mw = steps.by_asset.total(inputs.pool.clear(inputs.truth, np.empty(0)).schedule_mw)
    else:
        asset_mw = np.zeros(len(assets.ids))
        asset_mw[assets.of(Kind.GENERATOR)] = np.nan_to_num(output_mw)
        links = in_service(case.links)
        asset_mw[assets.of(Kind.LINK)] = numbers(links, "p_mw") * numbers(links, "efficiency")
    terminal_mw = steps.terminals @ steps.split(np.where(demand, wanted_mw, asset_mw))

    topology, load_mw = inputs.pool.market.topology, float(-wanted_mw[demand & (assets.owner > 0)].sum())
    if inputs.reactive is None:
        loss_mw, flow_mw, voltage_pu = 0.0, topology.dc.flows(terminal_mw), np.ones(network.bus_count)
    else:
        solved = _solve_ac(case, topology, terminal_mw, inputs.reactive)
        loss_mw, voltage_pu = float(solved.end_mva.real.sum()), solved.voltage_pu
        flow_mw = solved.end_loading(mva=False)[: network.gate_count]
    on_branches, on_interfaces = np.split(flow_mw, [network.branch_count])
    by_bus, by_interface = by_id(network.bus_ids, voltage_pu), by_id(network.interfaces.ids, on_interfaces)
    return PowerFlow(load_mw, loss_mw, by_id(network.branch_ids, on_branches), by_bus, by_interface)


def _without_profiles(case: Case) -> Case:
    tables = {name: getattr(case, name) for name in TABLES}
    bare = {
        name: table.assign(**{c: "" for c in table.columns if c.endswith("profile")}) for name, table in tables.items()
    }
    return replace(case, **bare, profiles=case.profiles.iloc[:0, :0])


def _solve_ac(case: Case, topology: Topology, terminal_mw: Floats, reactive: Reactive) -> AcFlow:
    """From the case's own voltages if it has them, and then from the DC angles, which allow for phase shifts."""
    turn = np.exp(1j * np.radians(numbers(case.buses, "angle_deg")))
    given = (numbers(case.buses, "v_pu") * turn).astype(np.complex128)
    if (np.abs(given) > 0).all():
        with suppress(PowerFlowError):
            return topology.ac.solve(terminal_mw, reactive, given)
    return topology.ac.solve(terminal_mw, reactive, np.exp(1j * topology.dc.angles_rad(terminal_mw)))
