"""The two systems of Cuello-Reyna and Cedeño-Maldonado, each as an hour at its desired schedule."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from tieline.cases.build import build_case
from tieline.experiments.reading.study import read_study
from tieline.market.hour import Hour
from tieline.papers.given import table
from tieline.studies.clear import one_hour_model

# By case: how group 1 is cut and its weights at buses 2 and 6; then group 2's weight, or those of its three contracts.
CASES: dict[str, tuple[str, tuple[int, int], tuple[int, ...]]] = {
    "A": ("group", (5, 5), (5,)),
    "B": ("group", (5, 5), (15,)),
    "C": ("separate-sellers", (15, 5), (5,)),
    "D": ("group", (5, 5), (5, 5, 5)),
    "E": ("group", (5, 5), (5, 15, 5)),
}
_SLACK_MW = 200.0  # the paper gives the 14-bus slack no limit; it covers about 30 MW of losses


def six_bus() -> Hour:
    """Assets are named like `pool gen 2`. That seller starts at the whole pool demand, which is fitted."""
    rows = table("de", "bus6_transactions")
    rows.index = rows["market"] + " " + rows["side"] + " " + rows["bus"].astype(str)
    sells, pool = rows["side"] == "gen", rows["market"] == "pool"
    units, bids, loads, legs = rows[sells], rows[~sells & pool], rows[~sells & ~pool], rows[~pool]
    tables = {
        "generators": {
            "generator": units.index, "bus": units["bus"], "p_max_mw": units["max"],
            "cost": units["b"].fillna(0), "cost_quadratic": units["a"].fillna(0),
        },
        "demand_bids": {
            "demand_bid": bids.index, "bus": bids["bus"], "p_mw": bids["max"], "value": bids["b"],
            "curtail_weight": bids["w"],
        },
        "loads": {"load": loads.index, "bus": loads["bus"], "p_mw": loads["preferred"], "curtail_weight": loads["w"]},
        "contracts": _legs(legs, legs["preferred"]) | {
            "contract": legs["market"],
            "curtailment": np.where(legs["market"] == "bilateral", "point-to-point", "separate-buyers"),
        },
    }  # fmt: skip
    desired_mw = rows["preferred"].to_dict() | {"pool gen 1": 0.0, "pool gen 2": bids["preferred"].sum()}
    return at(_opened("bus6", table("de", "bus6_branches"), tables, "mw"), desired_mw)


def fourteen_bus(case: str, *, ieee: bool = False) -> Hour:
    """Assets are named like `gen 2`. `ieee` takes the standard impedances, which have one more decimal."""
    rows, buses, branches = transactions(), table("de", "bus14_buses").set_index("bus"), table("de", "bus14_branches")
    units, loads = rows[rows["side"] == "gen"], rows[rows["side"] == "load"]
    kind, (weight_2, weight_6), weights = CASES[case]
    legs = pd.DataFrame(_legs(rows, rows["desired"]) | {"contract": rows["group"].astype(str)})
    legs["curtailment"] = np.where(rows["group"] == 1, kind, "group")
    legs["curtail_weight"] = pd.Series({"gen 2": weight_2, "gen 6": weight_6, "gen 1": weights[0]})
    if len(weights) > 1:
        legs = legs.drop("gen 1")
        buyers = legs.index[legs["contract"] == "2"]
        legs.loc[buyers, ["seller", "curtailment"]] = ["gen 1", "point-to-point"]
        legs.loc[buyers, "contract"], legs.loc[buyers, "curtail_weight"] = buyers, np.array(weights)
    tables = {
        "generators": {
            "generator": [*units.index, "gen 3", "gen 8"], "bus": [*units["bus"], 3, 8],
            "p_max_mw": [*units["desired"], _SLACK_MW, 0], "cost": 0,
        },
        "loads": {
            "load": loads.index, "bus": loads["bus"], "p_mw": loads["desired"],
            "q_mvar": (buses["qd"] - buses["q_injected"]).reindex(loads["bus"]).to_numpy(),
        },
        "contracts": legs,
    }  # fmt: skip
    if ieee:
        branches = branches.assign(r=branches["r_ieee"], x=branches["x_ieee"])
    return at(_opened("bus14", branches, tables, "mva"), {str(name): mw for name, mw in rows["desired"].items()})


def transactions() -> pd.DataFrame:
    rows = table("de", "bus14_transactions")
    return rows.set_index(rows["side"] + " " + rows["bus"].astype(str))


def at(hour: Hour, mw: Mapping[Any, float]) -> Hour:
    """The hour with these assets generating or taking so much. The reference bus takes the imbalance."""
    steps = hour.market.steps
    asset_mw = steps.by_asset.total(hour.schedule_mw)
    for name, value in mw.items():
        asset_mw[steps.assets.ids.index(name)] = value if "gen" in name else -value
    return hour.at(steps.split(asset_mw))


def _legs(rows: pd.DataFrame, mw: "pd.Series[float]") -> dict[str, Any]:
    sells = rows["side"] == "gen"
    return {"seller": np.where(sells, rows.index, ""), "buyer": np.where(sells, "", rows.index), "p_mw": mw}


def _opened(system: str, branches: pd.DataFrame, tables: Mapping[str, Any], ratings: str) -> Hour:
    buses = table("de", f"{system}_buses").rename(columns={"vmin": "v_min_pu", "vmax": "v_max_pu"})
    buses["bus_type"] = buses["type"].replace("slack", "reference")
    branches = branches.rename(columns={"from": "from_bus", "to": "to_bus", "limit": "limit_mw"})
    branches["branch"] = branches["from_bus"].astype(str) + "-" + branches["to_bus"].astype(str)
    frames = {name: pd.DataFrame(columns).reset_index(drop=True) for name, columns in tables.items()}
    frames["generators"]["v_setpoint_pu"] = frames["generators"]["bus"].map(buses.set_index("bus")["v_min_pu"])
    frames["buses"] = buses[["bus", "bus_type", "v_min_pu", "v_max_pu"]]
    frames["branches"] = branches.drop(columns=["r_ieee", "x_ieee"], errors="ignore")
    experiment = {"case": build_case(frames), "hours": 1, "physics": "ac", "rules": {"rule": {"mechanism": []}}}
    point = read_study(experiment, {"ac.ratings": ratings, "ac.reactive_limits": False}).points[0]
    model = one_hour_model(point, exact=True)
    return model.iso._clearing.schedule(model._bidding.collect())
