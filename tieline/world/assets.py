"""A case's assets and owners in one list, in the market's terms."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd

from tieline.cases.case import Case, flags, in_service, numbers
from tieline.cases.schema import DEFAULT_VOLL
from tieline.common.arrays import Bools, Floats, Ints
from tieline.grid.network import Network
from tieline.grid.upfc import Upfcs
from tieline.market.program.formulation import IDLE_PRICE
from tieline.market.resources import Balancing
from tieline.market.steps import Kind
from tieline.world.conditions import Conditions, RealTimeSettings
from tieline.world.cost_steps import Curve, piecewise, polynomial
from tieline.world.oversize import ended_at_no_value, offered_range_mw, oversize_bids, oversize_units

AGENT_KINDS = ("iso", "genco", "disco", "aggregator", "storage")


@dataclass(frozen=True, eq=False)
class AssetTable:
    """One entry per asset in service. Each hour its injection may lie between the two bounds times their profiles."""

    id: list[str]
    kind: Ints
    owner: list[str]
    owner_kind: list[str]
    curve: list[Curve]
    bus: Ints
    sink_bus: Ints
    sink_share: Floats
    branch: Ints
    branch_sign: Floats
    parent: Ints
    lower_mw: Floats
    upper_mw: Floats
    lower_profile: Ints  # a column of the case's profiles; -1 for none
    upper_profile: Ints
    actual_profile: Ints
    cost_profile: Ints
    flexible: Bools
    up_bid: Floats
    down_bid: Floats
    curtail_weight: Floats


def upfcs_of(case: Case, network: Network) -> Upfcs:
    table = case.upfcs
    line_pu = (network.x_pu * network.tap)[case.branches.index.get_indexer(pd.Index(table["branch"]))]
    return Upfcs(
        x_total_pu=line_pu + numbers(table, "x_series") * ~flags(table, "series_in_network"),
        x_shunt_pu=numbers(table, "x_shunt"),
        v_series_max_pu=numbers(table, "v_series_max_pu"),
        v_shunt_max_pu=numbers(table, "v_shunt_max_pu"),
        shunt_rating_mw=numbers(table, "shunt_limit_mw"),
    )


def balancing_of(case: Case, kind: Ints, real_time: RealTimeSettings) -> Balancing:
    """Demand bids cannot move late. Storage, links, UPFCs and shedding can, without limit or cost.

    So can renewable units whose output comes late, unless their own cells say otherwise.
    """
    units, generators = in_service(case.generators), kind == Kind.GENERATOR
    given_mw, cost = numbers(units, "balancing_mw"), numbers(units, "balancing_cost")
    ranges_mw, costs = np.tile(np.where(kind == Kind.DEMAND_BID, 0.0, np.inf), (2, 1)), np.zeros(len(kind))
    following = flags(units, "renewable") & ("renewables" in real_time.uncertain)
    for range_mw, ramp_mw in zip(ranges_mw, np.where(following, np.inf, ramps_mw(units)), strict=True):
        np.multiply(ramp_mw, real_time.notice_minutes / 60, out=ramp_mw, where=np.isfinite(ramp_mw))
        range_mw[generators] = np.where(np.isnan(given_mw), ramp_mw, given_mw)
    costs[generators] = np.where(np.isnan(cost), real_time.balancing_cost * ~following, cost)
    renewable = np.isin(np.arange(len(kind)), np.flatnonzero(flags(units, "renewable")))
    return Balancing(ranges_mw[0], ranges_mw[1], costs, renewable, drrs_come_late="drrs" in real_time.uncertain)


def ramps_mw(units: pd.DataFrame) -> Floats:
    """Up and down, per hour."""
    up_mw, down_mw = numbers(units, "ramp_mw"), numbers(units, "ramp_down_mw")
    return np.array([up_mw, np.where(np.isnan(down_mw), up_mw, down_mw)])


def asset_table_of(case: Case, network: Network, conditions: Conditions, *, exact: bool) -> AssetTable:
    """With `exact`, curves stay whole and every minimum output holds, as in an optimal power flow."""
    count = None if exact else conditions.offer_steps
    parts = [
        _generators(case, count, keep_minimum=exact),
        *_demand(case, count),
        *_storage_and_drrs(case, conditions),
        *_devices(case, network),
    ]
    if conditions.physics == "dc":
        parts.append(_shunts(case, network))
    real = _joined(parts)

    # Whatever may be unable to stop injecting can spill.
    negative = np.append((case.profiles.to_numpy(dtype=np.float64) < 0).any(axis=0), False)
    reversible = (real.kind == Kind.LOAD) | ((real.kind == Kind.GENERATOR) & (real.lower_mw < 0))
    forced = (real.lower_mw > 0) | (reversible & negative[real.lower_profile])
    slow = conditions.commitment.enabled or conditions.real_time.enabled
    parent = np.flatnonzero(forced | ((real.kind == Kind.GENERATOR) & slow))
    spill = _part(
        case,
        pd.DataFrame(index=[f"{Kind(real.kind[k]).name.lower()} {real.id[k]}" for k in parent]),
        Kind.SPILL,
        [Curve.flat(-conditions.spill_penalty)] * len(parent),
        owner=[real.owner[k] for k in parent],
        owner_kind=[real.owner_kind[k] for k in parent],
        bus=real.bus[parent],
        parent=parent,
        flexible=real.flexible[parent] | (not slow),  # else relief would spill what could be turned down
    )
    return _joined([real, spill])


def _generators(case: Case, count: int | None, *, keep_minimum: bool) -> AssetTable:
    table = in_service(case.generators)
    p_min_mw, p_max_mw = numbers(table, "p_min_mw"), numbers(table, "p_max_mw")
    bottom_mw, top_mw = offered_range_mw(case, table)
    graded = oversize_units(case, table, highest_voll(case))
    points = {
        unit: (numbers(rows, "p_mw"), numbers(rows, "total_cost"))
        for unit, rows in case.cost_curves.groupby("generator")
    }
    costs = (numbers(table, name) for name in ("cost", "cost_quadratic", "no_load_cost"))
    terms = zip(*costs, bottom_mw, top_mw, [count] * len(table), graded, strict=True)
    curves = [
        piecewise(*points[unit]) if unit in points else polynomial(*own)
        for unit, own in zip(table.index, terms, strict=True)
    ]
    bound = flags(table, "must_run") | keep_minimum
    return _part(
        case,
        table,
        Kind.GENERATOR,
        curves,
        owner_kind="genco",
        lower_mw=np.where(bound, p_min_mw, np.minimum(p_min_mw, 0)),
        upper_mw=np.where(bound, p_max_mw, np.maximum(p_max_mw, 0)),
        lower_profile=profile_columns(case, table["min_profile"]),
        cost_profile=profile_columns(case, table["cost_profile"]),
    )


def _demand(case: Case, count: int | None) -> list[AssetTable]:
    loads, bids = in_service(case.loads), in_service(case.demand_bids)
    oversize = oversize_bids(case, bids, highest_voll(case))
    bids = ended_at_no_value(case, bids, oversize)
    columns = (numbers(bids, name) for name in ("value", "value_quadratic", "p_mw"))
    terms = zip(*columns, oversize, strict=True)
    curves = [polynomial(value, fall, 0, -p_mw, 0, count, graded) for value, fall, p_mw, graded in terms]
    kinds = (
        (loads, Kind.LOAD, [Curve.flat(voll) for voll in numbers(loads, "voll")]),
        (bids, Kind.DEMAND_BID, curves),
    )
    return [
        _part(
            case,
            table,
            kind,
            curves,
            owner_kind="disco",
            lower_mw=-numbers(table, "p_mw"),
            lower_profile=profile_columns(case, table["profile"]),
        )
        for table, kind, curves in kinds
    ]


def _storage_and_drrs(case: Case, conditions: Conditions) -> list[AssetTable]:
    storage, drrs = in_service(case.storage), case.drrs
    terms = zip(*(numbers(storage, name) for name in ("cost", "p_mw", "inflow_mw")), strict=True)
    curves = [
        Curve(np.array([0, p_mw]), np.array([0, cost, cost])) if p_mw and inflow_mw else Curve.two_way(0, cost)
        for cost, p_mw, inflow_mw in terms
    ]
    return [
        _part(
            case,
            storage,
            Kind.STORAGE,
            curves,
            owner_kind="storage",
            lower_mw=-numbers(storage, "charge_mw"),
            upper_mw=numbers(storage, "p_mw"),
        ),
        _part(
            case,
            drrs,
            Kind.DRR,
            [Curve.flat(cost) for cost in numbers(drrs, "cost")],
            owner_kind="aggregator",
            upper_mw=numbers(drrs, "p_mw") * conditions.drr.enrolment,
        ),
    ]


def _devices(case: Case, network: Network) -> list[AssetTable]:
    upfcs, links = case.upfcs, in_service(case.links)
    branch = case.branches.index.get_indexer(pd.Index(upfcs["branch"]))
    at_from_end = case.bus_index(upfcs["bus"]) == network.from_bus[branch]
    limit_mw = np.fmin(numbers(upfcs, "p_max_mw"), upfcs_of(case, network).series_limit_mw)
    efficiency = numbers(links, "efficiency")  # a link's steps are the MW that it delivers
    link_price = np.maximum(numbers(links, "cost") / efficiency, IDLE_PRICE)
    idle = Curve.two_way(-IDLE_PRICE, IDLE_PRICE)
    return [
        _part(
            case,
            upfcs,
            Kind.UPFC,
            [idle] * len(upfcs),
            sink_bus=np.where(at_from_end, network.to_bus[branch], network.from_bus[branch]),
            branch=branch,
            branch_sign=np.where(at_from_end, 1.0, -1.0),
            lower_mw=-limit_mw,
            upper_mw=limit_mw,
        ),
        _part(
            case,
            links,
            Kind.LINK,
            [Curve.two_way(-price, price) for price in link_price],
            bus=case.bus_index(links["to_bus"]),
            sink_bus=case.bus_index(links["from_bus"]),
            sink_share=1 / efficiency,
            lower_mw=numbers(links, "min_mw") * efficiency - numbers(links, "reverse_limit_mw"),
            upper_mw=numbers(links, "limit_mw") * efficiency,
        ),
    ]


def _shunts(case: Case, network: Network) -> AssetTable:
    """Under DC a shunt is a load, which the ISO buys for."""
    bus = np.flatnonzero(network.shunt_mw)
    table = pd.DataFrame(index=[f"shunt at {network.bus_ids[k]}" for k in bus])
    return _part(
        case, table, Kind.LOAD, [Curve.flat(highest_voll(case))] * len(bus), bus=bus, lower_mw=-network.shunt_mw[bus]
    )


def highest_voll(case: Case) -> float:
    return float(numbers(case.loads, "voll").max(initial=0.0)) or DEFAULT_VOLL


def profile_columns(case: Case, names: "pd.Series[str]") -> Ints:
    position = {name: column for column, name in enumerate(case.profiles.columns)}
    return np.array([position.get(name, -1) for name in names.tolist()], dtype=np.intp)


def _part(case: Case, table: pd.DataFrame, kind: Kind, curves: list[Curve], **given: Any) -> AssetTable:
    """The table's rows as assets. What is not given comes from its column of that name, or else from a default."""
    defaults: dict[str, Any] = {
        "owner": "ISO", "owner_kind": "iso", "sink_bus": -1, "sink_share": 1.0, "branch": -1, "branch_sign": 0.0,
        "parent": -1, "lower_mw": 0.0, "upper_mw": 0.0, "lower_profile": -1, "upper_profile": -1, "cost_profile": -1,
        "actual_profile": -1, "flexible": True, "up_bid": np.nan, "down_bid": np.nan, "curtail_weight": np.nan,
    }  # fmt: skip
    columns = defaults | {
        name: table[name].to_numpy()
        for name in ("owner", "flexible", "up_bid", "down_bid", "curtail_weight")
        if name in table
    }
    if "bus" in table:
        columns["bus"] = case.bus_index(table["bus"])
    if "profile" in table:
        columns["upper_profile"] = profile_columns(case, table["profile"])
    if "actual_profile" in table:
        columns["actual_profile"] = profile_columns(case, table["actual_profile"])
    entries: dict[str, Any] = {name: np.broadcast_to(value, len(table)) for name, value in (columns | given).items()}
    return AssetTable(id=table.index.tolist(), kind=np.full(len(table), int(kind)), curve=curves, **entries)


def _joined(parts: list[AssetTable]) -> AssetTable:
    columns: dict[str, Any] = {}
    for field in fields(AssetTable):
        pieces = [getattr(part, field.name) for part in parts]
        if field.name in ("id", "owner", "owner_kind"):
            columns[field.name] = [str(entry) for piece in pieces for entry in piece]
        elif field.name == "curve":
            columns[field.name] = [entry for piece in pieces for entry in piece]
        else:
            columns[field.name] = np.concatenate(pieces)
    return AssetTable(**columns)
