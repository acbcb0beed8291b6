"""The steps of the minimal-path technique: raise one unit and lower another until the lines hold."""

import math
from dataclasses import dataclass
from hashlib import blake2b
from typing import Literal

import numpy as np

from tieline.common.arrays import ROUND_OFF_MW, TOLERANCE_MW, Bools, Floats, Ints
from tieline.market.bids import down_price_taken
from tieline.market.hour import Hour
from tieline.market.least_cost.relief import as_bid
from tieline.market.mechanisms.minimal_path.classes import IDLE_MW, upstream
from tieline.market.steps import Kind

Status = Literal["solved", "stalled", "cycling", "capped"]

_LEAST_RELIEF = 0.01  # MW off the line per MW moved
_AC_ROUNDS = 40


@dataclass(frozen=True)
class Search:
    paper: bool
    by_relief: bool
    step_mw: float
    max_steps: int


class Walk:
    """One hour's search. The units' offer blocks are taken in order of bus, which breaks ties."""

    def __init__(self, hour: Hour, search: Search) -> None:
        self.hour, self.search, self.steps_taken = hour, search, 0
        steps, bids, topology = hour.market.steps, hour.bids, hour.market.topology
        self._network, self._dc = topology.dc.network, topology.dc
        self._limits = limits = topology.limits if hour.flow.ac is None else topology.end_limits
        self._lower_mw, self._upper_mw = limits.bounds_mw(np.arange(limits.count))

        blocks = np.flatnonzero(steps.are(Kind.GENERATOR, Kind.STORAGE) & bids.flexible)
        self._blocks = blocks = blocks[np.argsort(steps.bus[blocks], kind="stable")]
        self._unit, self._bus = steps.asset[blocks], steps.bus[blocks]
        self._island = self._network.island[self._bus]
        self._least_mw = steps.by_asset.total(bids.lower_mw)[self._unit]
        self._most_mw = steps.by_asset.total(bids.upper_mw)[self._unit]
        self._start_mw, self._end_mw = (edge_mw[blocks] for edge_mw in steps.edges_mw(bids.upper_mw))
        self._up_price = bids.up_price[blocks]
        self._down_price = down_price_taken(bids)[blocks]

        self._output_mw = steps.by_asset.total(hour.schedule_mw)
        self._moved_mw = np.zeros(len(self._output_mw))  # by the steps alone, without what the slack adds
        self._scheduled_mw, self._slack_mw = hour.schedule_mw, np.zeros(len(self._output_mw))
        self._seen = {self._fingerprint()}
        self._shift_factors: dict[int, Floats] = {}  # of the limits worked on so far
        self._wary = False  # after a cycle: no pair may load one of them that is full

    @property
    def schedule_mw(self) -> Floats:
        return self.hour.market.steps.split_within(self._output_mw, self.hour.bids.upper_mw)

    @property
    def paid(self) -> Floats:
        """By step. The slack is chosen by its energy offer, and so is paid that."""
        bids, steps = self.hour.bids, self.hour.market.steps
        moved_mw = steps.split_within(self._output_mw - self._slack_mw, bids.upper_mw)
        return as_bid(bids, self._scheduled_mw, moved_mw) + as_bid(bids.at_cost(), moved_mw, self.schedule_mw)

    def run(self) -> Status:
        if self.hour.flow.ac is None:
            return self._descend(self.hour.flow.gate_mw) or "capped"

        # The paper solves the power flow after every step; the default after every plan that ends all overloads.
        for _ in range(self.search.max_steps + 1 if self.search.paper else _AC_ROUNDS):
            ac = self.hour.flow.ac
            assert ac is not None
            status = self._descend(ac.end_loading(self.hour.market.settings.mva))
            self._cover_losses()
            if not self.hour.flow.overloaded:
                return "solved"
            if status not in (None, "solved"):
                return status
        return "capped"

    def _descend(self, flow_mw: Floats) -> Status | None:
        """Step from these flows by DC shift factors. None: it is time for an AC power flow."""
        paper, bounded_mw = self.search.paper, self._limits.bounded_mw(flow_mw)
        hopeless: list[int] = []
        limit, repeated, least_mw, best_mw = -1, False, math.inf, self._output_mw
        while True:
            excess_mw = self._excess_mw(bounded_mw)
            if (total_mw := excess_mw[excess_mw > TOLERANCE_MW].sum()) < least_mw - ROUND_OFF_MW:
                least_mw, best_mw = total_mw, self._output_mw.copy()
            excess_mw[hopeless] = 0
            if paper or limit < 0 or excess_mw[limit] <= TOLERANCE_MW:
                limit = int(excess_mw.argmax())
            status: Status
            if excess_mw[limit] <= TOLERANCE_MW or (paper and hopeless):
                status = "solved" if not total_mw else "cycling" if self._wary else "stalled"
            elif repeated:
                status = "cycling"
            elif self.steps_taken >= self.search.max_steps:
                status = "capped"
            elif (change_mw := self._move(limit, bounded_mw)) is None:
                hopeless.append(limit)
                continue
            else:
                bounded_mw = bounded_mw + change_mw
                dispatch = self._fingerprint()
                repeated = dispatch in self._seen
                if repeated and not (paper or self._wary):
                    self._wary, self._seen, repeated = True, set(), False
                self._seen.add(dispatch)
                if paper and self.hour.flow.ac is not None and not repeated:
                    return None
                continue
            if not paper:
                self._output_mw = best_mw
            return status

    def _move(self, limit: int, bounded_mw: Floats) -> Floats | None:
        """Take every step that one pair would take in a row. Returns the change in the flows, or None for no pair."""
        search, network = self.search, self._network
        gate, excess_mw = limit % network.gate_count, self._excess_mw(bounded_mw)
        case = slice(first := limit - limit % len(self._limits.limit_mw), first + len(self._limits.limit_mw))
        flow_mw = self._by_gate(bounded_mw[case])
        if gate >= network.branch_count:  # losses can give an interface's two sides opposite signs
            flow_mw = np.where(np.arange(len(flow_mw)) == gate, bounded_mw[limit], flow_mw)
        feeding = None if search.by_relief else upstream(network, flow_mw, gate)
        loads_line = self._loading(limit, bounded_mw)
        full = [k for k in self._shift_factors if self._wary and excess_mw[k] > -TOLERANCE_MW]
        spared = [self._loading(k, bounded_mw) for k in full]
        up_mw, down_mw = self._block_room_mw()
        islands = network.flow_by_island(gate, flow_mw)
        pairs = (self._pair(up_mw, down_mw, island, feeding, loads_line, spared) for island in islands)
        if (pair := next(filter(None, pairs), None)) is None:
            return None

        up, down = pair
        shift_mw = np.zeros((2, network.bus_count + network.branch_count))
        shift_mw[0, self._bus[up]], shift_mw[0, self._bus[down]] = 1.0, -1.0
        shifted_mw, still_mw = self._dc.flows(shift_mw)
        per_mw = self._limits.bounded_mw(
            np.tile(shifted_mw - still_mw, len(self._limits.limit_mw) // network.gate_count)
        )
        relief, room_mw = loads_line[down] - loads_line[up], min(up_mw[up], down_mw[down])
        cure_mw = excess_mw[limit] / relief if relief > 0 else math.inf

        # The default keeps a pair while its prices hold. The paper chooses afresh at every step, with the same
        # result until a flow that the classes rest on turns or another line is worse.
        stands_mw = math.inf
        if self.hour.bids.relief_quadratic is not None or (search.paper and self.hour.flow.ac is not None):
            stands_mw = 0.0
        elif search.paper:
            turn_mw = math.inf if feeding is None else self._until_a_turn_mw(flow_mw, per_mw[case], feeding)
            overtaken_mw = self._until_overtaken_mw(limit, bounded_mw, per_mw, relief)
            stands_mw = min(turn_mw, overtaken_mw, room_mw - search.step_mw, cure_mw - TOLERANCE_MW)
        count = min(max(stands_mw, 0) / search.step_mw + 1, search.max_steps - self.steps_taken)
        amount_mw = int(count) * search.step_mw if search.paper else min(int(count) * search.step_mw, room_mw, cure_mw)

        self.steps_taken += max(math.ceil(amount_mw / search.step_mw - 1e-9), 1)
        for mw in (self._output_mw, self._moved_mw):
            mw[self._unit[up]] += amount_mw
            mw[self._unit[down]] -= amount_mw
        return np.asarray(amount_mw * per_mw)

    def _pair(
        self,
        up_mw: Floats,
        down_mw: Floats,
        island: int,
        feeding: Bools | None,
        loads_line: Floats,
        spared: list[Floats],
    ) -> tuple[int, int] | None:
        """The block to raise and the block to lower."""
        output_mw, here = self._output_mw[self._unit], self._island == island
        rising, falling = here & (up_mw > 0), here & (down_mw > 0)
        if self.search.paper:
            rising &= self._most_mw - output_mw >= self.search.step_mw - ROUND_OFF_MW
            falling &= output_mw - self._least_mw >= self.search.step_mw - ROUND_OFF_MW
        if feeding is not None:
            critical = feeding[self._bus]
            rising, falling = rising & ~critical, falling & critical
        ups: Ints = rising.nonzero()[0]
        downs: Ints = falling.nonzero()[0]
        if not (len(ups) and len(downs)):
            return None

        up_price, down_price, quadratic = self._up_price, self._down_price, self.hour.bids.relief_quadratic
        if quadratic is not None:
            slope = 2 * quadratic[self._blocks] * output_mw
            up_price, down_price = up_price + slope, down_price - slope
        cost = up_price[ups, None] + down_price[downs]
        if self.search.by_relief or not self.search.paper:
            relief = loads_line[downs] - loads_line[ups, None]
            if self.search.by_relief:
                # Among pairs that cost nothing, the strongest wins.
                cost = np.maximum(cost, 1e-9) / np.maximum(relief, _LEAST_RELIEF)
            cost[relief < _LEAST_RELIEF] = np.inf
        for loads_other in spared:
            cost[loads_other[ups, None] > loads_other[downs] + 1e-9] = np.inf
        up, down = divmod(int(cost.argmin()), len(downs))
        return (int(ups[up]), int(downs[down])) if cost[up, down] < np.inf else None

    def _block_room_mw(self) -> tuple[Floats, Floats]:
        """How far each block can rise and fall. Only the block that a unit stands in has room."""
        output_mw = self._output_mw[self._unit]
        up_mw = np.minimum(self._end_mw, self._most_mw) - output_mw
        down_mw = output_mw - np.maximum(self._start_mw, self._least_mw)
        return (
            np.where((output_mw >= self._start_mw - ROUND_OFF_MW) & (up_mw > ROUND_OFF_MW), up_mw, 0.0),
            np.where((output_mw <= self._end_mw + ROUND_OFF_MW) & (down_mw > ROUND_OFF_MW), down_mw, 0.0),
        )

    def _until_a_turn_mw(self, flow_mw: Floats, per_mw: Floats, feeding: Bools) -> float:
        network = self._network
        flow_mw, per_mw = flow_mw[: network.branch_count], self._by_gate(per_mw)[: network.branch_count]
        turning = (feeding[network.from_bus] | feeding[network.to_bus]) & (np.abs(per_mw) > 1e-10)
        turning &= (flow_mw * per_mw < 0) | (np.abs(flow_mw) < IDLE_MW)
        return float(((np.abs(flow_mw[turning]) - IDLE_MW) / np.abs(per_mw[turning])).min(initial=np.inf))

    def _until_overtaken_mw(self, limit: int, bounded_mw: Floats, per_mw: Floats, relief: float) -> float:
        """How far the pair can move while this limit stays the most broken."""
        both_ways = np.array([[1.0], [-1.0]])
        excess_mw = both_ways * (bounded_mw - np.array([self._upper_mw, self._lower_mw]))
        lead_mw = excess_mw[:, limit].max() - excess_mw
        closing = both_ways * per_mw + relief
        return float((lead_mw[closing > 1e-10] / closing[closing > 1e-10]).min(initial=np.inf)) - ROUND_OFF_MW

    def _cover_losses(self) -> None:
        """The slack is the unit whose offer is nearest the pool price. At the end of its range, the next takes over."""
        hour = self.hour
        distance = np.abs(hour.bids.price[self._blocks] - np.nan_to_num(hour.pool.prices.price[self._bus]))
        for _ in range(_AC_ROUNDS):
            self.hour = self.hour.at(self.schedule_mw)
            surplus_mw, before_mw = self.hour.flow.surplus_mw, self._output_mw.copy()
            for island in np.flatnonzero(np.abs(surplus_mw) > TOLERANCE_MW):
                way, left_mw = -np.sign(surplus_mw[island]), abs(surplus_mw[island])
                while left_mw > 0:
                    room_mw = self._block_room_mw()[int(way < 0)] * (self._island == island)
                    if not room_mw.any():
                        break
                    slack = np.where(room_mw > 0, distance, np.inf).argmin()
                    self._output_mw[self._unit[slack]] += way * min(left_mw, room_mw[slack])
                    left_mw -= room_mw[slack]
            self._slack_mw += self._output_mw - before_mw
            if (self._output_mw == before_mw).all():
                return

    def _excess_mw(self, bounded_mw: Floats) -> Floats:
        return np.maximum(bounded_mw - self._upper_mw, self._lower_mw - bounded_mw)

    def _fingerprint(self) -> bytes:
        return blake2b((self._moved_mw.round(7) + 0.0).tobytes(), digest_size=16).digest()

    def _by_gate(self, flow_mw: Floats) -> Floats:
        """Under AC, the mean of a flowgate's two ends."""
        count = self._network.gate_count
        return flow_mw if len(flow_mw) == count else (flow_mw[:count] + flow_mw[count:]) / 2

    def _loading(self, limit: int, bounded_mw: Floats) -> Floats:
        """By block: what one more MW adds to the size of the flow that this limit bounds."""
        if limit not in self._shift_factors:
            weights = self._limits.weights(np.array([limit])).reshape(-1, self._network.gate_count).sum(axis=0)
            self._shift_factors[limit] = self._dc.weigh(weights)[self._bus]
        return math.copysign(1.0, bounded_mw[limit]) * self._shift_factors[limit]
