"""The floor: one warm HiGHS model with limit rows added when violated. No agents, and nothing stored but the cost."""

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
    steps, grid, limits = system.steps, system.topology(()).dc, system.topology(()).limits
    period = World(system, Streams(1, 0)).draw(point.hours)
    units = steps.are(Kind.GENERATOR)
    lower_mw, upper_mw = (np.ascontiguousarray(mw[:, units]) for mw in (period.lower_mw, period.upper_mw))
    fixed_mw = np.ascontiguousarray((steps.terminals @ (period.lower_mw * steps.are(Kind.LOAD)).T).T)
    prices = [None if price is system.price else price[units] for price in period.price]
    rated = [limits] * len(prices) if period.rating_scale is None else list(map(limits.scaled, period.rating_scale))
    bus, columns = steps.bus[units], np.arange(units.sum(), dtype=np.int32)
    del period

    started = time.process_time()
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("presolve", "off")
    highs.addVars(len(columns), lower_mw[0], upper_mw[0])
    highs.changeColsCost(len(columns), columns, system.price[units])
    highs.addRow(0, 0, len(columns), columns, np.ones(len(columns)))
    watched, costs = np.empty(0, dtype=int), []
    for lower, upper, fixed, price, limits in zip(lower_mw, upper_mw, fixed_mw, prices, rated, strict=True):
        highs.changeColsBounds(len(columns), columns, lower, upper)
        if price is not None:
            highs.changeColsCost(len(columns), columns, price)
        fixed_flow, demand = grid.flows(fixed), [-fixed.sum()]
        while True:
            taken = fixed_flow[watched]
            least, most = -limits.reverse_limit_mw[watched] - taken, limits.limit_mw[watched] - taken
            rows = np.arange(len(watched) + 1, dtype=np.int32)
            highs.changeRowsBounds(len(rows), rows, np.append(demand, least), np.append(demand, most))
            highs.run()
            assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
            flow = grid.flows(fixed + np.bincount(bus, highs.getSolution().col_value, len(fixed)))
            broken = (limits.excess_mw(flow) > 1e-5).nonzero()[0]
            if not len(broken):
                break
            worst = broken[np.argsort(-np.abs(flow[broken]) / limits.size_mw(broken))[:25]]
            for factors in grid.shift_factors(worst)[:, bus]:
                highs.addRow(0, 0, len(columns), columns, factors)
            watched = np.append(watched, worst)
        costs.append(highs.getObjectiveValue())
    return time.process_time() - started, np.array(costs)
