"""What `drr` expected of an hour before the delivery, for `tieline clear`."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from tieline.common.arrays import Floats
from tieline.market.hour import Hour
from tieline.market.least_cost.economic_dispatch import Dispatch
from tieline.market.least_cost.late_moves import move_late
from tieline.market.least_cost.relief import as_bid
from tieline.market.mechanisms.drr.call import Recourse, Risk
from tieline.market.mechanisms.drr.scenarios import Scenarios
from tieline.market.mechanisms.sequence import delivering
from tieline.market.steps import Kind


def drr_ids(hour: Hour) -> list[str]:
    assets = hour.market.steps.assets
    return [assets.ids[k] for k in assets.of(Kind.DRR)]


def plan_details(
    hour: Hour,
    recourse: Recourse,
    make: Callable[[], Scenarios],
    risk: Risk,
    call_mw: Floats,
    ordered_mw: Floats | None,
) -> dict[str, Any]:
    """`ordered_mw` is None without real time."""
    steps, scenarios, ids = hour.market.steps, make(), drr_ids(hour)
    delivered_mw, weight = scenarios.fractions * call_mw, scenarios.weight
    moved_mw, paid, overload_mw = np.zeros(len(steps)), np.zeros(len(steps)), np.zeros(len(weight))
    capacity_cost = float(hour.market.resources.drr_capacity_price @ call_mw)
    cost = np.full(len(weight), capacity_cost)
    balancing, late_cost = hour.market.resources.balancing, np.zeros(len(weight))
    for s, point in enumerate(delivered_mw):
        relief: Dispatch
        if ordered_mw is None or balancing is None:
            relief = recourse.relief(point)
        else:
            bids = recourse.within_settings(hour.bids)
            bids = delivering(replace(hour, bids=bids), call_mw, point).bids
            relief = move_late(hour, bids, recourse.idle.start_mw, ordered_mw, "drr details")
            late_cost[s] = balancing.cost[steps.asset] @ np.abs(relief.schedule_mw - ordered_mw)
        after_mw = relief.schedule_mw.copy()
        after_mw[steps.drrs] = point
        asked = as_bid(hour.bids, hour.schedule_mw, after_mw)
        moved_mw, paid = moved_mw + weight[s] * (after_mw - hour.schedule_mw), paid + weight[s] * asked
        overload_mw[s] = relief.solution.overload_mw
        cost[s] += asked.sum() + late_cost[s] + hour.market.settings.overload_penalty * overload_mw[s]

    def by_id(kind: Kind, values: Floats) -> dict[str, float]:
        return {steps.assets.ids[k]: float(values[k]) for k in steps.assets.of(kind) if abs(values[k]) > 1e-6}

    moved_mw = steps.by_asset.total(moved_mw)
    shed = by_id(Kind.LOAD, moved_mw)
    voll = by_id(Kind.LOAD, steps.by_asset.total(hour.bids.up_price))
    return {
        "called_mw": dict(zip(ids, call_mw.tolist(), strict=True)),
        "expected_cost": float(weight @ cost),
        "risk_adjusted_cost": float(risk.weigh(cost, weight) @ cost),
        "expected_cost_parts": {
            "capacity": capacity_cost,
            "delivery": float(paid @ steps.are(Kind.DRR)),
            "redispatch": float(paid @ ~steps.are(Kind.DRR, Kind.LOAD)),
            "shedding": float(paid @ steps.are(Kind.LOAD)),
            "overload": hour.market.settings.overload_penalty * float(weight @ overload_mw),
        }
        | ({} if balancing is None else {"balancing": float(weight @ late_cost)}),
        "expected_move_mw": by_id(Kind.GENERATOR, moved_mw),
        "expected_shed_mw": shed,
        "voll": {name: voll.get(name, 0.0) for name in shed},
        "mass_kept": scenarios.mass_kept,
        "scenarios": [
            {"weight": float(w), "delivered": dict(zip(ids, row.tolist(), strict=True)), "cost": float(c)}
            for w, row, c in zip(weight, scenarios.fractions, cost, strict=True)
        ],
    }
