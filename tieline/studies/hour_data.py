"""A model's last hour as plain data, for `clear` and `explain`."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from tieline.agents.model.market_model import MarketModel
from tieline.common.arrays import Floats
from tieline.common.json_data import as_json
from tieline.market.pool.merit_order import bus_demand_mw
from tieline.market.program.prices import price_parts
from tieline.market.result import MarketResult
from tieline.market.steps import Kind
from tieline.results.fill_tables import Columns, result_tables
from tieline.results.limit_tables import LimitReporter

Data = dict[str, Any]


def hour_data(model: MarketModel, benchmarks: Mapping[str, Floats]) -> Data:
    """The columns of `hours`, with prices, outputs, flows, the limits that bind and the mechanisms' details."""
    system, network, result = model._system, model._system.network, model._record.result
    details = ("prices", "flows", "interfaces", "dispatch", "trade_limits")
    tables = result_tables(system, model.iso._ledger, [model._record], details, benchmarks)
    units = system.steps.assets.of(Kind.GENERATOR)
    running = by_id([system.asset_table.id[k] for k in units], tables["dispatch"]["output_mw"][0, units])
    by_bus = {name: by_id(network.bus_ids, values[0]) for name, values in tables["prices"].items()}
    flows = {name: by_id(network.branch_ids, values[0]) for name, values in tables["flows"].items()}
    row = {name: as_json(values[0]) for name, values in tables["hours"].items()}
    limits = limit_rows(result, row["relief_cost"]) if result else []
    return row | {
        "prices": by_bus.pop("price"),
        "real_time_prices": by_bus.pop("real_time_price"),
        "price_components": by_bus,
        "dispatch_mw": dict.fromkeys(model.case.generators.index, 0.0) | running,
        "flows_mw": flows["flow_mw"],
        "limits_mw": flows["limit_mw"],
        "shadow_prices": flows["shadow_price"],
        "interfaces": dict(
            zip(network.interfaces.ids, _rows({k: v[0] for k, v in tables["interfaces"].items()}), strict=True)
        ),
        "overloads": sorted((one for one in limits if one["overload_mw"]), key=lambda one: -one["overload_mw"]),
        "limits": sorted((one for one in limits if one["binds"]), key=lambda one: -(one["shadow_price"] or 0)),
        "trade_limits": _rows({k: v for k, v in tables.get("trade_limits", {}).items() if k != "hour"}),
        "details": as_json(result.details if result else {}),
    }


def limit_rows(result: MarketResult, relief_cost: float) -> list[Data]:
    """The hour's rows of the table `limits`, each with its `price_parts` by bus if it has any."""
    market, shadow = result.scheduled.market, result.shadow_prices
    _, limit, columns = LimitReporter([result]).limits(np.array([relief_cost]))
    parts: dict[int, Floats] = {}
    if shadow is not None and len(shadow.limit) and (result.nodal or result.relief_price is not None):
        by_limit = shadow.parts
        if by_limit is None:
            pulls = shadow.per_mw[:, None] * market.topology.limits.weights(shadow.limit)
            by_limit = price_parts(market.topology.dc, pulls, bus_demand_mw(market.steps, result.scheduled.bids))
        parts = dict(zip(shadow.limit.tolist(), by_limit, strict=True))
    return [
        row
        | {
            "outage": row["outage"] or None,
            "price_parts": by_id(market.network.bus_ids, parts[k]) if k in parts else None,
        }
        for k, row in zip(limit.tolist(), _rows(columns), strict=True)
    ]


def by_id(ids: Iterable[str], values: Floats) -> Data:
    return dict(zip(ids, as_json(values), strict=True))


def _rows(columns: Columns) -> list[Data]:
    return [dict(zip(columns, row, strict=True)) for row in zip(*map(as_json, columns.values()), strict=True)]
