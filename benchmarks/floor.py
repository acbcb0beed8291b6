"""The floor: one warm HiGHS model with line rows added when violated. No agents, and nothing stored but the cost."""

import time

import highspy
import numpy as np

from tieline.experiments.reading.study import read_study
from tieline.market.steps import Kind
from tieline.world.streams import Streams
from tieline.world.world import World


def floor(experiment):
    """CPU seconds and hourly costs. Reading the case, factorising it and laying out the hours are not timed."""
    point = read_study(experiment).points[0]
    system = point.system()
    steps, grid, network = system.steps, system.topology(()).dc, system.network
    span = World(system, Streams(1, 0)).draw(point.hours)
    units = steps.are(Kind.GENERATOR)
    lower_mw, upper_mw = np.ascontiguousarray(span.lower_mw[:, units]), np.ascontiguousarray(span.upper_mw[:, units])
    fixed_mw = np.ascontiguousarray((steps.terminals @ (span.lower_mw * steps.are(Kind.LOAD)).T).T)
    bus, columns = steps.bus[units], np.arange(units.sum(), dtype=np.int32)
    del span

    started = time.process_time()
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("presolve", "off")
    highs.addVars(len(columns), lower_mw[0], upper_mw[0])
    highs.changeColsCost(len(columns), columns, system.price[units])
    highs.addRow(0, 0, len(columns), columns, np.ones(len(columns)))
    watched, costs = np.empty(0, dtype=int), []
    for lower, upper, fixed in zip(lower_mw, upper_mw, fixed_mw, strict=True):
        highs.changeColsBounds(len(columns), columns, lower, upper)
        fixed_flow, demand = grid.flows(fixed), [-fixed.sum()]
        while True:
            limit, taken = network.limit_mw[watched], fixed_flow[watched]
            rows = np.arange(len(watched) + 1, dtype=np.int32)
            highs.changeRowsBounds(len(rows), rows, np.append(demand, -limit - taken), np.append(demand, limit - taken))
            highs.run()
            assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
            flow = grid.flows(fixed + np.bincount(bus, highs.getSolution().col_value, len(fixed)))
            broken = (np.abs(flow) > network.limit_mw + 1e-5).nonzero()[0]
            if not len(broken):
                break
            worst = broken[np.argsort(-np.abs(flow[broken]) / network.limit_mw[broken])[:25]]
            for factors in grid.shift_factors(worst)[:, bus]:
                highs.addRow(0, 0, len(columns), columns, factors)
            watched = np.append(watched, worst)
        costs.append(highs.getObjectiveValue())
    return time.process_time() - started, np.array(costs)
