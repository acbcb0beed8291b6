"""What the manual says that assets can do and what they cost, worked out from a mix's rows."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np


@dataclass(frozen=True)
class Unit:
    """A generator, with its empty cells filled in."""

    name: str
    row: dict
    steps: list  # (from MW, to MW, cost per MWh)
    no_load_cost: float
    start_up_cost: float
    least_mw: float  # while it is on
    switchable: bool
    up_mw: float
    down_mw: float
    first_hour_mw: float
    last_hour_mw: float

    def running_cost(self, output_mw):
        return sum(cost * (min(max(output_mw, low), high) - low) for low, high, cost in self.steps)


def units_of(mix):
    return [_unit(mix, row) for row in mix.rows("generators")]


def _unit(mix, row):
    points = [point for point in mix.rows("cost_curves") if point["generator"] == row["generator"]]
    steps, no_load_cost = _curve_steps(row, points) if points else _equal_steps(row, mix.settings.get("offer_steps", 5))
    p_min_mw, start_up_cost, must_run = row.get("p_min_mw", 0), row.get("start_up_cost", 0), row.get("must_run", False)
    up_mw = row.get("ramp_mw", row["p_max_mw"])
    down_mw = row.get("ramp_down_mw", up_mw)
    return Unit(
        name=row["generator"],
        row=row,
        steps=steps,
        no_load_cost=no_load_cost if mix.commits else 0,
        start_up_cost=start_up_cost if mix.commits else 0,
        least_mw=p_min_mw if mix.commits or must_run else 0,
        switchable=mix.commits and not must_run and max(p_min_mw, no_load_cost, start_up_cost) > 0,
        up_mw=up_mw,
        down_mw=down_mw,
        first_hour_mw=max(row.get("start_ramp_mw", up_mw), p_min_mw),
        last_hour_mw=max(row.get("stop_ramp_mw", down_mw), p_min_mw),
    )


def _equal_steps(row, count):
    """Chords of the quadratic: one up to the minimum output, and `count` equal ones from there."""
    ends_mw = np.unique([0, *np.linspace(row.get("p_min_mw", 0), row["p_max_mw"], count + 1)])
    costs = row["cost"] * ends_mw + row.get("cost_quadratic", 0) * ends_mw**2
    slopes = np.diff(costs) / np.diff(ends_mw)
    return list(zip(ends_mw[:-1], ends_mw[1:], slopes, strict=True)), row.get("no_load_cost", 0)


def _curve_steps(row, points):
    """The first segment reaches down to no output, and the last up to the capacity."""
    slopes = [(b["total_cost"] - a["total_cost"]) / (b["p_mw"] - a["p_mw"]) for a, b in pairwise(points)]
    ends_mw = np.minimum([0, *(point["p_mw"] for point in points[1:-1]), np.inf], row["p_max_mw"])
    no_load_cost = points[0]["total_cost"] - slopes[0] * points[0]["p_mw"]
    return list(zip(ends_mw[:-1], ends_mw[1:], slopes, strict=True)), no_load_cost


def spill_of(unit_name):
    """The name of a unit's spill in the table `dispatch`."""
    return f"generator {unit_name}"


def shunt_loads(mix):
    """Under DC a shunt is a load, and as valuable as any."""
    voll = max(load["voll"] for load in mix.rows("loads"))
    buses = [bus for bus in mix.rows("buses") if "shunt_mw" in bus and not mix.ac]
    return [
        {"load": f"shunt at {bus['bus']}", "bus": bus["bus"], "p_mw": bus["shunt_mw"], "voll": voll} for bus in buses
    ]


def demands(mix, draw):
    """The MW that each load and demand bid wants, and its value per MWh."""
    wanted = {load["load"]: (draw.demand_mw[load["load"]], load["voll"]) for load in mix.rows("loads")}
    wanted |= {bid["demand_bid"]: (draw.demand_mw[bid["demand_bid"]], bid["value"]) for bid in mix.rows("demand_bids")}
    return wanted | {load["load"]: (load["p_mw"], load["voll"]) for load in shunt_loads(mix)}


def inflow_mw(mix, store, hour):
    return store.get("inflow_mw", 0) * mix.factor(store, "inflow_profile", hour)


def shortfall_price(mix):
    """Per MWh that a store lacks of its final level."""
    return 0.1 * min(load["voll"] for load in mix.rows("loads"))


def link_cost(link, delivered_mw):
    return link.get("cost", 0) * abs(delivered_mw) / link["efficiency"]


def ranges_mw(mix, draw):
    """The least and most injection of the assets that no other hour bears on."""
    ranges = {name: (-wanted_mw, 0) for name, (wanted_mw, _) in demands(mix, draw).items()}
    ranges |= {name: (0, most_mw) for name, most_mw in draw.deliverable_mw.items()}
    for link in mix.rows("links"):
        ranges[link["link"]] = -link["reverse_limit_mw"], link["limit_mw"] * link["efficiency"]
    for upfc in mix.rows("upfcs"):
        most_mw = 0 if upfc["branch"] in draw.branches_out else upfc["p_max_mw"]
        ranges[upfc["upfc"]] = -most_mw, most_mw
    return ranges


def drrs_with_their_loads(mix):
    """The names of both, at each bus with a DRR. Together they cannot inject, since a DRR only reduces demand."""
    loads = mix.rows("loads") + shunt_loads(mix)
    for bus in sorted({drr["bus"] for drr in mix.rows("drrs")}):
        drrs = [drr["drr"] for drr in mix.rows("drrs") if drr["bus"] == bus]
        yield drrs + [load["load"] for load in loads if load["bus"] == bus]
