"""Ratings for a few lines, chosen so that some hours congest and none needs shedding."""

from dataclasses import replace

import numpy as np

from tieline.common.arrays import TOLERANCE_MW, Bools, Floats, even_sample
from tieline.experiments.reading.study import Point
from tieline.grid.security import bridges
from tieline.grid.topology import Topology
from tieline.market.bids import Bids
from tieline.market.least_cost.economic_dispatch import dispatch
from tieline.market.market import Market
from tieline.market.steps import Kind
from tieline.world.streams import Streams
from tieline.world.world import World

LEAST_SHARE, MOST_SHARE = 0.1, 0.6  # of the hours, congested
_AIM, _SHARES_OF_ONE_LINE = (0.2, 0.45), (0.3, 0.2, 0.12)
_SPARE = 0.95  # no load is shed even at this share of a new rating, which leaves room for noise in demand
_MOST_TRIED, _MOST_LINES, _BUSES_PER_LINE, _TESTED_HOURS = 60, 5, 60, 16


class Ratings:
    """The study's hours as the pool schedules them, and some hours from all of the profiles to test ratings on."""

    def __init__(self, point: Point) -> None:
        self._system = system = point.system()
        world, pool = World(system, Streams(0, 0)), system.pool()
        hours = [self._hour(world, hour) for hour in point.hours]
        self._bids, self._scales = zip(*hours, strict=True)
        self.schedule_mw = np.array([pool.clear(bids, np.empty(0)).schedule_mw for bids in self._bids])
        self.flow_mw = np.array([pool.market.flow(mw).gate_mw for mw in self.schedule_mw])
        limits = pool.market.topology.limits
        self.congested: Bools = np.array(
            [
                len((limits if scale is None else limits.scaled(scale)).broken(mw)[0]) > 0
                for scale, mw in zip(self._scales, self.flow_mw, strict=True)
            ]
        )
        every, loads = range(len(system.profiles)), system.steps.assets.of(Kind.LOAD)
        demand_mw = system.profiles[:, system.asset_table.lower_profile[loads]] @ -system.asset_table.lower_mw[loads]
        tested = {int(demand_mw.argmax()), int(demand_mw.argmin()), *even_sample(every, _TESTED_HOURS).tolist()}
        self._tested = [self._hour(world, hour) for hour in sorted(tested)]
        self.limit_mw = system.network.limit_mw.copy()

    def shed_mw(self) -> float:
        """The most that the ratings so far, or a lack of capacity, would shed in a tested hour."""
        return float(self._outcomes(self.limit_mw, self._tested)[1].max())

    def tighten(self) -> list[int]:
        """Rate the lines in loops whose flows swing most, and return them. Each must make its worst hour dearer."""
        network, size_mw = self._system.network, np.abs(self.flow_mw[:, : self._system.network.branch_count])
        possible = network.in_service & ~np.isin(np.arange(network.branch_count), bridges(network))
        possible &= (self._system.case.branches["limit_profile"] == "").to_numpy()
        swing_mw = (size_mw.max(axis=0) - np.quantile(size_mw, 1 - _SHARES_OF_ONE_LINE[0], axis=0)) * possible
        wanted, chosen = min(2 + network.bus_count // _BUSES_PER_LINE, _MOST_LINES), list[int]()
        for line in np.argsort(-swing_mw, kind="stable")[
            : min(_MOST_TRIED, np.count_nonzero(swing_mw > 0.01))
        ].tolist():
            for share in _SHARES_OF_ONE_LINE:
                rating_mw = float(f"{np.quantile(size_mw[:, line], 1 - share):.3g}")
                if self._suits(line, rating_mw, size_mw[:, line]):
                    self.limit_mw[line] = rating_mw
                    chosen.append(line)
                    self.congested = self.congested | (size_mw[:, line] > rating_mw)
                    break
            if len(chosen) >= wanted and self.congested.mean() >= _AIM[0]:
                break
        return chosen

    def _suits(self, line: int, rating_mw: float, size_mw: Floats) -> bool:
        # A flow that rests at the rating would congest, or not, by the least noise.
        surely, maybe = size_mw > 1.01 * rating_mw, size_mw > 0.99 * rating_mw
        if (
            not 0 < rating_mw < self.limit_mw[line]
            or (self.congested | maybe).mean() > _AIM[1]
            or surely.sum() < maybe.sum() / 2
        ):
            return False
        worst = [(self._bids[size_mw.argmax()], self._scales[size_mw.argmax()])]
        rated_mw, own = self.limit_mw.copy(), np.isfinite(self._system.network.limit_mw)
        rated_mw[line] = rating_mw
        (before, _), (after, _) = (self._outcomes(limit_mw, worst) for limit_mw in (self.limit_mw, rated_mw))
        if after[0] <= before[0] + 0.01:
            return False
        spare_mw = np.where(own & (rated_mw == self._system.network.limit_mw), rated_mw, _SPARE * rated_mw)
        as_given, tighter = (
            self._outcomes(mw, self._tested + worst)[1] for mw in (self._system.network.limit_mw, spare_mw)
        )
        return bool((tighter <= as_given + TOLERANCE_MW).all())

    def _outcomes(self, limit_mw: Floats, hours: list[tuple[Bids, Floats | None]]) -> Floats:
        """By hour, in two rows: the least cost, and the MW shed, spilled or overloaded, without DRRs and UPFCs."""
        system, steps, found = self._system, self._system.steps, []
        market = Market(system.resources, Topology(replace(system.network, limit_mw=limit_mw)), system.settings)
        for bids, scale in hours:
            rated, held = market if scale is None else market.rated(scale), steps.are(Kind.DRR, Kind.UPFC, Kind.STORAGE)
            best = dispatch(rated, bids.holding(held, steps.zeros), "rated", rated.flow(steps.zeros)).solution
            harm_mw = (
                (best.x - bids.lower_mw) @ steps.are(Kind.LOAD) - best.x @ steps.are(Kind.SPILL) + best.overload_mw
            )
            found.append((best.objective, harm_mw))
        return np.array(found).T

    def _hour(self, world: World, hour: int) -> tuple[Bids, Floats | None]:
        period, system = world.draw(range(hour, hour + 1)), self._system
        bids = system.bids(period.lower_mw[0], period.upper_mw[0], period.price[0])
        scale = None if period.rating_scale is None else period.rating_scale[0]
        return bids.holding(system.steps.are(Kind.STORAGE), system.steps.zeros), scale
