"""One day's commitment of RTS-GMLC on its network, against PyPSA with the same solver, problem and gap.

Usage: python benchmarks/commitment.py RTS_DATA_FOLDER [DATE ...]

Both start with every unit on and free to stop, hold no reserve and leave the store idle. Times are CPU seconds, to
build and to solve. It exits with 1 if the two costs are further apart than the gap allows.
"""

import logging
import sys
import time
import warnings
from datetime import date

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from tieline.experiments.reading.study import read_study
from tieline.market.planning.commitment import CommitmentProgram
from tieline.market.planning.energy_value import ValueCurve
from tieline.market.planning.forecast import Energy, Forecast
from tieline.market.program.mip import MipSolver
from tieline.market.steps import Kind
from tieline.market.units import Status
from tieline.world.planning import fleet_of
from tieline.world.streams import Streams
from tieline.world.world import World

GAP = 0.005


def with_tieline(point):
    system = point.system()
    fleet, day = fleet_of(system), World(system, Streams(1, 0)).draw(point.hours)
    yes, stores = np.ones(len(fleet.units), dtype=bool), fleet.stores
    all_on = Status(yes, np.zeros(len(yes), dtype=np.intp), np.full(len(yes), np.nan), yes)
    room, price, trading = fleet.limits(day), np.array(day.price), ~system.steps.are(Kind.STORAGE)
    bounds_mw = day.lower_mw * trading, day.upper_mw * trading
    inflow_mw = stores.inflow_in(range(24))
    outlook = Forecast([system.pool()] * 24, *room, *bounds_mw, price, bounds_mw[1], price, 0 * room.max_mw, inflow_mw)
    energy = Energy(stores.initial_mwh, ValueCurve(0 * stores.cost, stores.capacity_mwh, 0 * stores.cost))
    program = CommitmentProgram(fleet, outlook, energy, all_on, 0.0, by_area=False, on_network=True)
    program.solve(MipSolver("highs", GAP))
    return program.dispatch.lp.objective


def with_pypsa(point):
    case, net = point.case, pypsa.Network()
    net.set_snapshots(range(24))
    profiles = case.profiles.iloc[point.hours.start : point.hours.stop].reset_index(drop=True).assign(**{"": 1.0})

    def hourly(names):
        return profiles[list(names)].set_axis(names.index, axis=1)

    lines, links, loads, units = case.branches, case.links, case.loads, case.generators.query("p_max_mw > 0")
    thermal = units[units.index.isin(case.cost_curves["generator"])]
    others, load_mw = units.drop(thermal.index), hourly(loads.profile) * loads.p_mw
    net.add("Bus", case.buses.index)
    net.add("Line", lines.index, bus0=lines.from_bus, bus1=lines.to_bus, x=lines.x * lines.tap, s_nom=lines.limit_mw)
    net.add("Link", links.index, bus0=links.from_bus, bus1=links.to_bus, p_nom=links.limit_mw, p_min_pu=-1)
    net.add("Load", loads.index, bus=loads.bus, p_set=load_mw)
    shedding = {"p_nom": loads.p_mw, "p_max_pu": hourly(loads.profile), "marginal_cost": loads.voll}
    net.add("Generator", loads.index, bus=loads.bus, **shedding)
    net.add(
        "Generator",
        others.index,
        bus=others.bus,
        p_nom=others.p_max_mw,
        marginal_cost=others.cost,
        p_max_pu=hourly(others.profile),
        p_min_pu=hourly(others.min_profile) * others.p_min_mw / others.p_max_mw,
    )
    ramp, least = (thermal.ramp_mw / thermal.p_max_mw).clip(upper=1), thermal.p_min_mw / thermal.p_max_mw
    net.add(
        "Generator",
        thermal.index,
        bus=thermal.bus,
        p_nom=thermal.p_max_mw,
        committable=True,
        p_min_pu=least,
        start_up_cost=thermal.start_up_cost,
        min_up_time=np.ceil(thermal.min_up_hours).astype(int),
        min_down_time=np.ceil(thermal.min_down_hours).astype(int),
        up_time_before=1000,
        ramp_limit_up=ramp,
        ramp_limit_down=ramp,
        ramp_limit_start_up=np.maximum(ramp, least),
        ramp_limit_shut_down=np.maximum(ramp, least),
    )

    # Each unit's cost lies above every segment of its curve.
    model, names = net.optimize.create_model(), pd.Index(thermal.index, name="name")
    output, on = (model[f"Generator-{name}"].sel(name=names) for name in ("p", "status"))
    points = case.cost_curves.groupby("generator")
    p_mw, total = (np.array([points.get_group(name)[column] for name in names]) for column in ("p_mw", "total_cost"))
    slope = np.diff(total) / np.diff(p_mw)
    slope, at_zero = (
        xr.DataArray(values, coords={"name": names, "segment": range(slope.shape[1])})
        for values in (slope, (total[:, :-1] - slope * p_mw[:, :-1]).round(6))
    )
    cost = model.add_variables(coords=output.coords, name="cost")
    model.add_constraints(cost - slope * output - at_zero * on >= 0)
    model.objective = model.objective.expression + cost.sum()
    net.optimize.solve_model(solver_options={"threads": 1, "mip_rel_gap": GAP, "output_flag": False}, io_api="direct")
    return model.objective.value


def timed(solve, point):
    started = time.process_time()
    return solve(point), time.process_time() - started


def main(folder, *days):
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore", FutureWarning)
    agree = True
    for day in days or ("2020-07-05", "2020-07-15"):
        experiment = {"case": folder, "start": date.fromisoformat(day), "hours": 24}
        experiment |= {"commitment": {"enabled": True, "reserve": 0}, "rules": {"nodal": {"mechanism": "lmp"}}}
        point = read_study(experiment).points[0]
        (ours, our_seconds), (theirs, their_seconds) = timed(with_tieline, point), timed(with_pypsa, point)
        agree &= abs(ours - theirs) <= GAP * max(ours, theirs)
        print(f"{day}: cost {ours:,.0f} against PyPSA's {theirs:,.0f} ({ours / theirs - 1:+.3%}; gap {GAP:.1%})")
        print(f"  {our_seconds:.1f} s against {their_seconds:.1f} s: ratio {our_seconds / their_seconds:.2f}")
    return 0 if agree else 1


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]) if len(sys.argv) > 1 else __doc__)
