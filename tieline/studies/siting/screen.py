"""What a device would save at every place at once, from the prices and sensitivities of one run.

Each hour is priced at true costs, with the DRRs as they delivered. A device is worth its MW at those prices, but it
can save no more on congestion than the hour's congestion cost. Prices fall as it acts, so this tends to overstate.
"""

import numpy as np

from tieline.agents.model.rule import Rule
from tieline.cases.schema import TABLES
from tieline.common.arrays import Floats, Ints, sum_by
from tieline.common.chain import PAPER_CHAIN
from tieline.common.errors import SolverError
from tieline.common.recent import Recent
from tieline.equilibrium.regret_matching import RegretMatchingModel
from tieline.experiments.reading.study import Point
from tieline.experiments.running.block import single_threaded
from tieline.grid.network import BASE_MVA
from tieline.market.least_cost.economic_dispatch import dispatch
from tieline.market.pool.merit_order import Pool
from tieline.market.steps import Kind
from tieline.results.record import HourRecord
from tieline.studies.siting.devices import STORE_EFFICIENCY, STORE_HOURS, Sizes, usual_chain


def screen(point: Point, rule: Rule, replication: int, sizes: Sizes) -> dict[str, Floats]:
    """By device, and then by bus or flowgate: the social cost saved per hour."""
    with single_threaded():
        model = RegretMatchingModel(point.system(), rule, replication, point.hours, block_hours=point.block_hours)
        totals = _Totals(model, sizes)
        for hour in point.hours:
            model._step_in_run()
            if model._record.result and hour >= point.hours.start + point.experiment.warm_up_hours:
                totals.add(model._record)
    return totals.means()


class _Totals:
    def __init__(self, model: RegretMatchingModel, sizes: Sizes) -> None:
        system, mechanisms = model._system, model.iso._clearing.mechanisms
        network, self._steps, self._sizes = system.network, system.steps, sizes
        self._nodal, self._sets_upfcs = (
            any(one.every_hour for one in mechanisms),
            any(one.sets_upfcs for one in mechanisms),
        )
        chain, reliability = (
            system.case.chains.get(usual_chain(system.case), PAPER_CHAIN),
            system.conditions.drr.reliability,
        )
        self._delivered = chain.mean if reliability is None else reliability
        upfc = {
            column.name: float(column.default or 0) for column in TABLES["upfcs"].columns if column.kind == "number"
        }
        reach_mw = (
            BASE_MVA * upfc["v_series_max_pu"] / np.maximum(np.abs(network.x_pu * network.tap + upfc["x_series"]), 1e-9)
        )
        self._upfc_mw = np.minimum(reach_mw, sizes.mw)
        self._single_pool = Recent[Pool, Pool](lambda pool: Pool(pool.market))
        self._hours, self._drr = 0, np.zeros(network.bus_count)
        self._upfc, self._rating = np.zeros(network.branch_count), np.zeros(network.gate_count)
        # By hours of energy in the store, and bus: the most that it could have earned so far.
        self._earned = np.full((STORE_HOURS + 1, network.bus_count), -np.inf)
        self._earned[0] = 0

    def add(self, record: HourRecord) -> None:
        try:
            price, pool_price, shadow_price, congestion_cost = self._prices(record)
        except SolverError:
            return
        assert record.inputs and record.result
        steps, mw, topology = self._steps, self._sizes.mw, record.inputs.pool.market.topology
        network, limit, per_mw = topology.network, *shadow_price
        self._hours += 1

        def at_bus(given_mw: Floats | float) -> Floats:
            return np.asarray(pool_price * given_mw + np.minimum((price - pool_price) * given_mw, congestion_cost))

        if self._nodal or record.result.scheduled.flow.overloaded:
            demand_mw = sum_by(steps.bus, steps.firm_demand_mw(record.inputs.truth.lower_mw), len(price))
            called_mw = np.minimum(demand_mw, mw)
            self._drr += np.maximum(
                at_bus(self._delivered * called_mw) - self._sizes.drr_cost * self._delivered * called_mw, 0
            )
        self._trade(at_bus(mw), at_bus(-mw) / STORE_EFFICIENCY)
        if len(limit):
            by_bus, by_bypass = np.split(topology.dc.weigh(per_mw @ topology.limits.weights(limit)), [len(price)])
            pushed = (by_bus[network.from_bus] - by_bus[network.to_bus] + by_bypass) * network.in_service
            self._upfc += np.minimum(np.abs(pushed) * self._upfc_mw, congestion_cost)
            self._rating += np.minimum(
                mw * sum_by(limit % network.gate_count, np.abs(per_mw), network.gate_count), congestion_cost
            )

    def means(self) -> dict[str, Floats]:
        totals = {"drr": self._drr, "upfc": self._upfc, "storage": self._earned.max(axis=0), "rating": self._rating}
        return {device: total / max(self._hours, 1) for device, total in totals.items()}

    def _prices(self, record: HourRecord) -> tuple[Floats, Floats, tuple[Ints, Floats], float]:
        """With the network and without it; the shadow prices; and what the network adds to the cost."""
        assert record.inputs and record.result
        steps, market, result = self._steps, record.inputs.pool.market, record.result
        held = steps.are(Kind.DRR) if self._sets_upfcs else steps.are(Kind.DRR, Kind.UPFC)
        final_mw = result.settlement.final_mw * steps.are(Kind.DRR)
        truth = record.inputs.truth.holding(held, final_mw)
        solved = dispatch(market, truth, "screen", result.flow)
        delivered_mw = sum_by(market.network.island[steps.bus], final_mw, market.network.island_count)
        pool = self._single_pool(record.inputs.pool.base).clear(truth, np.empty(0), result.flow.loss_mw - delivered_mw)
        congestion_cost = max(solved.solution.objective - float(truth.price @ (pool.schedule_mw + final_mw)), 0.0)
        price, (limit, per_mw, _) = solved.marginal
        return np.nan_to_num(price), np.nan_to_num(pool.prices.price), (limit, per_mw), congestion_cost

    def _trade(self, selling: Floats, buying: Floats) -> None:
        """One step of the best schedule for a store that waits, or fills or empties by an hour's worth."""
        before, after = self._earned, self._earned.copy()
        after[:-1] = np.maximum(after[:-1], before[1:] + selling)
        after[1:] = np.maximum(after[1:], before[:-1] + buying)
        self._earned = after
