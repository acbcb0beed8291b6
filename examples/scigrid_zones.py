"""SciGRID Germany under one price, two zones and nodal pricing: python examples/scigrid_zones.py scigrid-de.nc

The network is PyPSA's example. As in its redispatch example, lines may carry 70% of their rating, three of them are
reinforced, and the zones meet at 51 degrees north.
"""

import sys

import tieline

case = tieline.read_case(sys.argv[1])
north = case.buses.latitude > 51
zones = {"north": list(case.buses.index[north]), "south": list(case.buses.index[~north])}
# Of each line's rating, 20% is always open to trade between the zones.
zonal = {"mechanism": "redispatch", "zones": zones, "minimum_margin": 0.2}
ratings = {line: {"limit_mw": 0.7 * mw} for line, mw in case.branches.limit_mw.items() if "transformer" not in line}

experiment = {
    "case": case,
    "change": {"branches": ratings | {line: {"limit_mw": 0.7 * 1715} for line in ("316", "527", "602")}},
    "rules": {
        "one-price": {"mechanism": "redispatch"},
        "transfers": zonal | {"pool": "zonal", "transfers": "derived"},
        "flow-based": zonal | {"pool": "flow-based"},
        "nodal": {"mechanism": "lmp"},
    },
}
summary = tieline.compare(tieline.run(experiment, "results/scigrid-zones")).summary.set_index("rule")
print(summary[["social_cost", "relief_cost", "congestion_rent", "consumer_cost", "redispatch_mwh"]].round().to_string())
