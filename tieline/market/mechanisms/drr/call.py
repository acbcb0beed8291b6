"""The first stage: how much to call from each DRR, before anyone knows what it will deliver.

    minimise    capacity_price @ call + risk_s[ recourse(fractions_s * call) ]
    subject to  0 <= call <= offered

The recourse is one convex function of the delivered MW, whatever the scenario. So each solve of the network program
gives a plane below it that serves every scenario, and the call is found by cutting planes (the L-shaped method).
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from tieline.common.arrays import TOLERANCE_MW, Floats, ratio, sum_by
from tieline.market.bids import Bids
from tieline.market.hour import Hour
from tieline.market.least_cost.relief import Relief
from tieline.market.mechanisms.drr.scenarios import Scenarios
from tieline.market.program.solvers import Highs

# The search ends when no call can be better by more than this share of the saving, or by this much money.
_GAP, _LEAST_SAVING = 1e-4, 1e-4
_MOST_ROUNDS = 2000


@dataclass(frozen=True)
class Risk:
    """(1 - weight) times the mean, plus weight times the mean of the dearest 1 - level of outcomes (CVaR)."""

    weight: float
    level: float

    def weigh(self, cost: Floats, probability: Floats) -> Floats:
        """The weights under which the mean of `cost` is its risk."""
        if not self.weight:
            return probability
        dearest = np.argsort(-cost, kind="stable")
        tail = np.empty(len(cost))
        tail[dearest] = np.diff(np.minimum(probability[dearest].cumsum() / (1 - self.level), 1), prepend=0)
        return (1 - self.weight) * probability + self.weight * tail


class Recourse:
    """The cost of relief and of the DRRs' energy once they have delivered. `idle` is the relief without them."""

    def __init__(self, hour: Hour, bids: Bids, idle: Relief) -> None:
        steps = hour.market.steps
        self.idle, self._bus, self.price = idle, steps.bus[steps.drrs], bids.up_price[steps.drrs]
        # Demand that a DRR has reduced cannot be shed as well. The loads of its bus share the reduction.
        demand_mw = steps.firm_demand_mw(bids.lower_mw)
        share = ratio(demand_mw, sum_by(steps.bus, demand_mw, steps.bus_count)[steps.bus])
        reduces = steps.bus[:, None] == self._bus
        self.loads = np.flatnonzero(reduces.any(axis=1) & (share > 0))
        self._down = self.loads + len(steps)
        self.reduces = reduces[self.loads] * share[self.loads, None]
        self._served_mw = -idle.start_mw[self.loads]

    def within_settings(self, bids: Bids) -> Bids:
        """The bids, with UPFCs held within what the relief without DRRs found that they can do."""
        up_mw, down_mw = self.idle.terms.upper.reshape(2, -1)
        return replace(bids, lower_mw=self.idle.start_mw - down_mw, upper_mw=self.idle.start_mw + up_mw)

    def relief(self, delivered_mw: Floats) -> Relief:
        """The moves of all but the DRRs."""
        if not delivered_mw.any():
            return self.idle
        terms = self.idle.terms
        lower, upper, fixed_mw = terms.lower.copy(), terms.upper.copy(), np.array(terms.fixed_mw)
        np.add.at(fixed_mw, self._bus, delivered_mw)
        left_mw = self._served_mw - self.reduces @ delivered_mw
        upper[self.loads] = np.minimum(upper[self.loads], np.maximum(left_mw, 0))
        lower[self._down] = np.maximum(-left_mw, 0)
        upper[self._down] = np.maximum(upper[self._down], lower[self._down])
        terms = replace(terms, lower=lower, upper=upper, fixed_mw=fixed_mw)
        return replace(self.idle, terms=terms, solution=self.idle.program.solve(terms))

    def plane(self, delivered_mw: Floats) -> tuple[float, Floats]:
        """The cost beyond that of no delivery, and its slope."""
        solution = self.relief(delivered_mw).solution
        left_mw = self._served_mw - self.reduces @ delivered_mw
        # What it would be worth to shed one more MW of a load that has none left.
        wanted = np.where(left_mw > 0, -solution.reduced_cost[self.loads], solution.reduced_cost[self._down])
        wanted = np.maximum(wanted, 0) * (left_mw <= self.idle.terms.upper[self.loads] + TOLERANCE_MW)
        slope = self.price - solution.price[self._bus] + wanted @ self.reduces
        return solution.objective - self.idle.solution.objective + float(self.price @ delivered_mw), slope


class _Planes:
    """The recourse from below: the highest of the planes found so far."""

    def __init__(self, recourse: Recourse, count: int) -> None:
        self._recourse = recourse
        self.height, self.slope = np.zeros(1), recourse.plane(np.zeros(count))[1][None]
        self._exact = {np.zeros(count).tobytes()}

    def at(self, delivered_mw: Floats) -> tuple[Floats, Floats]:
        """The cost and its slope in each scenario."""
        costs = delivered_mw @ self.slope.T + self.height
        return costs.max(axis=1), self.slope[costs.argmax(axis=1)]

    def sharpen(self, delivered_mw: Floats) -> bool:
        """Solve these scenarios, and say whether all were. It stops once the planes have doubled in number."""
        enough = 2 * len(self.height)
        for point in delivered_mw[np.argsort(-delivered_mw.sum(axis=1), kind="stable")]:
            if point.tobytes() in self._exact:
                continue
            if len(self.height) >= enough:
                return False
            self._exact.add(point.tobytes())
            cost, slope = self._recourse.plane(point)
            if cost > (self.height + self.slope @ point).max() + _LEAST_SAVING / 10:
                self.height, self.slope = np.append(self.height, cost - slope @ point), np.vstack([self.slope, slope])
        return True


class _Master:
    """The call that is cheapest by the cuts so far. Its columns are the calls, then their cost."""

    def __init__(self, offered_mw: Floats) -> None:
        self._offered_mw, self._floors = offered_mw, list[float]()
        self._solver: Highs | None = None
        self._waiting: list[Floats] = []

    def cut(self, call_mw: Floats, cost: float, slope: Floats) -> tuple[Floats, float]:
        """Add a cut, and return the best call with a lower bound on the cost of any."""
        self._floors.append(cost - float(slope @ call_mw))
        self._waiting.append(np.append(-slope, 1.0))
        if len(self._floors) == 1:
            call_mw = self._offered_mw * (slope < 0)
            return call_mw, self._floors[0] + float(slope @ call_mw)
        self._solver = self._solver or Highs()
        self._solver.add_rows(sparse.csr_array(np.array(self._waiting)))
        self._waiting.clear()
        none, floors = np.zeros(len(slope)), np.array(self._floors)
        columns = np.append(none, -np.inf), np.append(self._offered_mw, np.inf)
        found = self._solver.solve(columns, (floors, floors + np.inf), np.append(none, 1.0), None)[0]
        return np.where(found[:-1] > TOLERANCE_MW, np.minimum(found[:-1], self._offered_mw), 0.0), float(found[-1])


def best_call(
    recourse: Recourse, scenarios: Scenarios, offered_mw: Floats, capacity_price: Floats, risk: Risk
) -> tuple[Floats, bool]:
    """The call, and whether it is proved to be the best."""
    planes, master, fractions = _Planes(recourse, len(offered_mw)), _Master(offered_mw), scenarios.fractions

    def estimate(call_mw: Floats) -> tuple[float, Floats]:
        costs, slopes = planes.at(fractions * call_mw)
        weight = risk.weigh(costs, scenarios.weight)
        return float(capacity_price @ call_mw + weight @ costs), capacity_price + weight @ (slopes * fractions)

    best_mw, best_cost = np.zeros(len(offered_mw)), 0.0
    # No risk is below the mean, so the first cut may take the mean.
    call_mw, bound = master.cut(best_mw, 0.0, capacity_price + planes.slope[0] * (scenarios.weight @ fractions))
    for _ in range(_MOST_ROUNDS):
        gap = _LEAST_SAVING + _GAP * abs(bound)
        if best_cost <= bound + gap:
            return best_mw, True
        cost, slope = estimate(call_mw)
        if cost <= bound + gap / 2:
            # The planes have no better call to offer, so see whether they are right about this one.
            exact = planes.sharpen(fractions * call_mw)
            cost, slope = estimate(call_mw)
            if exact and cost < best_cost:
                best_mw, best_cost = call_mw, cost
        if cost > bound + gap / 2:
            call_mw, bound = master.cut(call_mw, cost, slope)
    return best_mw, False
