"""What the operator plans from: a forecast in the terms of the commitment program."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from tieline.arrays import TOLERANCE_MW, Bools, Floats, ratio
from tieline.market.bids import Bids
from tieline.market.dispatch import dispatch_layout
from tieline.market.market import Resources
from tieline.market.period import Period
from tieline.market.planning.commitment import Outlook
from tieline.market.planning.units import Room, Status, Units
from tieline.market.pool import Pool
from tieline.market.program.formulation import Terms
from tieline.market.steps import Groups, Kind

Bounds = tuple[Floats, Floats]  # each generator's least and most MW

# Saving less money than this is not worth a new plan.
_WORTH_MENDING = 1.0


@dataclass(frozen=True)
class PlanSettings:
    look_ahead_hours: int
    reserve: float  # as a share of each island's firm demand
    mip_gap: float
    solver: str
    shortfall_price: float  # per MW of reserve or contract not met
    spill_price: float


class Planner:
    def __init__(
        self,
        resources: Resources,
        units: Units,
        settings: PlanSettings,
        honest_bids: Callable[[Floats, Floats, Floats], Bids],
        pool_for: Callable[[tuple[int, ...]], Pool],
    ) -> None:
        self.resources, self.units, self.settings = resources, units, settings
        self._steps, self._count, self._honest_bids, self._pool_for = resources.steps, len(units), honest_bids, pool_for
        self._bearer = self._steps.by_bearer.group
        self._outlets = self._steps.are(Kind.SPILL) & (self._bearer < len(units))

    def by_unit(self, values: Floats) -> Floats:
        """From steps to generators, each with its spill."""
        return self._steps.by_bearer.total(values)[: self._count]

    def sold_mw(self, leg_mw: Floats) -> Floats:
        contracts = self.resources.contracts
        by_asset = Groups(contracts.leg_asset, self._steps.by_asset.count)
        return by_asset.total(leg_mw * (contracts.leg_sign > 0))[..., : self._count]

    def pool(self, period: Period, at: int) -> Pool:
        return self._pool_for(period.topology_key(at))

    def room(self, period: Period) -> Room:
        lower_mw, max_mw = self._unit_mw(period.lower_mw), self._unit_mw(period.upper_mw)
        own_mw = np.maximum(self.units.p_min_mw * period.demand_scale[:, : self._count], 0)
        min_mw = np.where(self.units.switchable, own_mw, lower_mw)
        return Room(~period.generators_out & (min_mw <= max_mw + TOLERANCE_MW), np.minimum(min_mw, max_mw), max_mw)

    def narrowed(self, bids: Bids, bounds_mw: Bounds) -> Bids:
        """These bids with the generators inside the bounds, and free to spill what they must give."""
        steps = self._steps
        low_mw, high_mw = (np.pad(mw, (0, steps.by_asset.count - self._count)) for mw in bounds_mw)
        within = steps.split(low_mw), steps.split(high_mw)
        lower_mw, upper_mw = (
            np.where(steps.are(Kind.GENERATOR), np.clip(mw, *within), mw) for mw in (bids.lower_mw, bids.upper_mw)
        )
        lower_mw[self._outlets] = -np.maximum(low_mw[self._bearer[self._outlets]], 0)
        return replace(bids, lower_mw=lower_mw, upper_mw=upper_mw)

    def with_losses(self, truth: Bids, loss_share: float) -> Bids:
        """What the operator counts on in the hour itself: no DRR and no UPFC, and demand with its losses."""
        held = truth.holding(self._steps.are(Kind.DRR, Kind.UPFC), np.zeros(len(self._steps)))
        return replace(held, lower_mw=self._grossed_up(held.lower_mw, loss_share))

    def market(
        self, ahead: Period, loss_share: float, offers: Bids, truth: Bids, before: Status | None, *, nodal: bool
    ) -> Outlook:
        """The forecast, with the markups and the shares withheld in this hour's offers kept throughout."""
        outlook = self.mending(ahead, loss_share)
        lower_mw = outlook.lower_mw * ratio(offers.lower_mw, truth.lower_mw, 1.0)
        upper_mw = outlook.upper_mw * ratio(offers.upper_mw, truth.upper_mw, 1.0)
        room = outlook.room
        offered_mw = self._unit_mw(ahead.upper_mw * ratio(offers.upper_mw, truth.upper_mw, 1.0))
        # A unit that is on gives its minimum whatever it offers; one that is off is not started on less.
        willing = (offered_mw >= room.min_mw - TOLERANCE_MW) | ~self.units.switchable
        able = room.able & (willing if before is None else willing | before.on)
        return replace(
            outlook,
            on_network=nodal,
            room=Room(able, room.min_mw, np.maximum(offered_mw, room.min_mw)),
            lower_mw=lower_mw,
            upper_mw=upper_mw,
            price=outlook.price + offers.price - truth.price,
            sold_mw=outlook.sold_mw if nodal else self.sold_mw(ahead.contract_mw),
            reserve=self.settings.reserve,
        )

    def mending(self, ahead: Period, loss_share: float, now: tuple[Room, Bids] | None = None) -> Outlook:
        """The forecast on the network, with true costs and capacities. Its first hour is `now`, if that is known."""
        room = self.room(ahead)
        counted_on = ~self._steps.are(Kind.STORAGE, Kind.DRR, Kind.UPFC)
        lower_mw, upper_mw = self._grossed_up(ahead.lower_mw, loss_share) * counted_on, ahead.upper_mw * counted_on
        if now is not None:
            room.able[0], room.min_mw[0], room.max_mw[0] = now[0].able, now[0].min_mw, now[0].max_mw
            lower_mw[0], upper_mw[0] = now[1].lower_mw, now[1].upper_mw
        return Outlook(
            pools=[self.pool(ahead, at) for at in range(len(ahead.hours))],
            on_network=True,
            room=room,
            lower_mw=lower_mw * ~self._outlets,
            upper_mw=upper_mw,
            price=np.array(ahead.price),
            sold_mw=np.zeros(room.max_mw.shape),
            reserve=0.0,
            shortfall_price=self.settings.shortfall_price,
            spill_price=self.settings.spill_price,
        )

    def needs_mending(self, outlook: Outlook, on: Bools, ceiling_mw: Floats) -> bool:
        """Whether other units would help in some hour of a plan, each hour taken alone."""
        units = self.units
        for at, pool in enumerate(outlook.pools):
            room = outlook.room.at(at)
            bids = self._honest_bids(outlook.lower_mw[at], outlook.upper_mw[at], outlook.price[at])
            widest_mw = room.min_mw * (room.able & ~units.switchable), room.max_mw * room.able
            if self.switching_helps(pool, bids, units.bounds_mw(on[at], None, room, ceiling_mw[at]), widest_mw):
                return True
        return False

    def switching_helps(
        self, pool: Pool, bids: Bids, planned_mw: Bounds, widest_mw: Bounds, *, on_network: bool = True
    ) -> bool:
        """Whether the wider bounds would spare shedding, spill or overload that the planned ones cannot avoid."""
        steps = self._steps
        harm = bids.price * steps.are(Kind.LOAD, Kind.SPILL)

        def least_harm(bounds_mw: Bounds) -> float:
            within = self.narrowed(bids, bounds_mw)
            if not on_network:
                return float(harm @ pool.afresh().clear(replace(within, price=harm), np.empty(0)).schedule_mw)
            program = pool.market.program("commitment", lambda: dispatch_layout(steps), constrained=False)
            return program.solve(Terms(within.lower_mw, within.upper_mw, harm)).objective

        return least_harm(planned_mw) - least_harm(widest_mw) > _WORTH_MENDING

    def _unit_mw(self, step_mw: Floats) -> Floats:
        return self._steps.by_asset.total(step_mw)[..., : self._count]

    def _grossed_up(self, lower_mw: Floats, loss_share: float) -> Floats:
        return lower_mw * (1 + loss_share * (self._steps.are(Kind.LOAD) & (lower_mw < 0)))
