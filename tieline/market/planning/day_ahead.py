"""The operator's day under unit commitment: plan it, hold each hour's bids to the plan, and make units whole."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tieline.arrays import Bools, Floats, ratio
from tieline.errors import SolverError
from tieline.market.bids import Bids
from tieline.market.clearing import MarketResult
from tieline.market.period import Period
from tieline.market.planning.commitment import Outlook, commit
from tieline.market.planning.outlook import Planner
from tieline.market.planning.units import Room, Status
from tieline.market.steps import Kind

_DAY = 24
# Changes to a plan cost little beside the plan itself, so a looser gap on them loses little.
_MENDING_GAP = 0.05


class DayAhead:
    """Each hour, `commit` is followed by `close` if the hour was solved, and by `miss` if not."""

    transient = ("_forecast", "_planner", "_units", "_run_hours", "_nodal", "_open")

    def __init__(
        self, planner: Planner, forecast: Callable[[range, Period], Period], run_hours: range, *, nodal: bool
    ) -> None:
        self._planner, self._forecast, self._run_hours, self._nodal = planner, forecast, run_hours, nodal
        self._units = planner.units
        self._open: tuple[Bools, Room, Floats] | None = None  # the hour being cleared: on, room and true prices

        self._status: dict[str, np.ndarray] = {}  # the fields of a `Status`, once an hour has run
        self._planned_from = run_hours.start
        self._on = np.empty((0, len(self._units)), dtype=np.bool_)  # hours by units
        self._ceiling_mw = np.empty(self._on.shape)
        self._failure = ""  # why today has no plan
        self._loss_share = 0.0  # of demand, in the last solved hour
        self._margin = np.zeros(len(self._units))  # earned today beyond offered costs
        self._owed = np.zeros(len(self._units))

    def commit(self, hour: int, period: Period, offers: Bids, truth: Bids) -> tuple[Bids, Bids]:
        """The hour's offers and truth, narrowed to what the committed units can do."""
        if (hour - self._run_hours.start) % _DAY == 0:
            self._failure = ""
            try:
                self._plan_day(hour, period, offers, truth)
            except SolverError as error:
                self._failure = str(error)
        if self._failure:
            raise SolverError(self._failure)

        planner, now = self._planner, hour - period.hours.start
        room = planner.room(period).at(now)
        on, bounds_mw = self._as_planned(hour, room)
        seen = planner.with_losses(truth, self._loss_share)
        pool, widest_mw = planner.pool(period, now), self._widest_mw(room)
        # A zone's border can leave it short where the lines would not.
        zoned = not self._nodal and pool.trades[0].shape[0] > pool.market.network.island_count
        for on_network in (False, True) if zoned else (True,):
            if planner.switching_helps(pool, seen, bounds_mw, widest_mw, on_network=on_network):
                ahead = self._forecast(range(hour, self._planned_from + len(self._on)), period)
                outlook = planner.mending(ahead, self._loss_share, (room, seen))
                self._mend(hour, replace(outlook, on_network=on_network))
                on, bounds_mw = self._as_planned(hour, room)

        self._open = on, room, truth.price
        narrowed = planner.narrowed(truth, bounds_mw)
        return narrowed if offers is truth else planner.narrowed(offers, bounds_mw), narrowed

    def close(self, hour: int, result: MarketResult) -> tuple[Bools, Floats, Floats]:
        """Which generators were on; and by asset, the hour's fixed costs and the make-whole payments now due."""
        assert self._open is not None
        (on, _, true_price), units, steps, settlement = (
            self._open,
            self._units,
            self._planner.resources.steps,
            result.settlement,
        )
        before = self._before()
        started = np.zeros_like(on) if before is None else on & ~before.on
        fixed = units.no_load_cost * on + units.start_up_cost * started

        by_unit = self._planner.by_unit
        market = by_unit(settlement.energy_cash - result.scheduled.bids.price * settlement.traded_mw)
        moves_cash = settlement.relief_cash + settlement.loss_cash + settlement.emergency_cash
        moves = by_unit(moves_cash - true_price * (settlement.final_mw - settlement.traded_mw))
        self_scheduled = (self._planner.sold_mw(result.scheduled.contract_mw) > 0) & (not self._nodal)
        # A loss on relief comes of the unit's own bid, so it is not made good.
        self._margin = self._margin + (market - fixed + np.maximum(moves, 0)) * ~self_scheduled

        served_mw = np.maximum(-settlement.final_mw, 0) @ steps.are(Kind.LOAD)
        self._loss_share = float(ratio(result.flow.loss_mw.sum(), served_mw))
        self._end(hour, steps.by_asset.total(settlement.final_mw)[: len(units)])
        uplift, self._owed = self._owed, np.zeros(len(units))
        others = (0, steps.by_asset.count - len(units))
        return on, np.pad(fixed, others), np.pad(uplift, others)

    def miss(self, hour: int) -> None:
        """Units keep to the plan, or stay as they are if there is none. Their outputs are unknown."""
        self._end(hour, np.full(len(self._units), np.nan))

    def _end(self, hour: int, output_mw: Floats) -> None:
        before = self._before()
        if self._open is not None:
            self._status = vars(self._units.after(self._open[0], output_mw, before, self._open[1]))
        elif before is not None:
            self._status = vars(Status(before.on, np.maximum(before.locked_hours - 1, 0), output_mw))
        self._open = None
        if (hour + 1 - self._run_hours.start) % _DAY == 0 or hour + 1 == self._run_hours.stop:
            self._owed = self._owed + np.maximum(-self._margin, 0) * self._units.made_whole
            self._margin = np.zeros(len(self._units))

    def _before(self) -> Status | None:
        return Status(**self._status) if self._status else None

    def _plan_day(self, hour: int, period: Period, offers: Bids, truth: Bids) -> None:
        planner, settings, before = self._planner, self._planner.settings, self._before()
        end = min(hour + _DAY + settings.look_ahead_hours, self._run_hours.stop)
        ahead = self._forecast(range(hour, end), period)
        outlook = planner.market(ahead, self._loss_share, offers, truth, before, nodal=self._nodal)
        plan = commit(self._units, outlook, before, settings.solver, settings.mip_gap)
        self._adopt(hour, plan.on, planner.room(ahead))
        if not self._nodal:
            outlook = planner.mending(ahead, self._loss_share)
            if planner.needs_mending(outlook, self._on, self._ceiling_mw):
                self._mend(hour, outlook)

    def _mend(self, hour: int, outlook: Outlook) -> None:
        """Change the rest of the plan as little as it takes to serve the demand."""
        settings = self._planner.settings
        gap, keep = max(settings.mip_gap, _MENDING_GAP), self._on[hour - self._planned_from :]
        plan = commit(self._units, outlook, self._before(), settings.solver, gap, keep)
        self._adopt(hour, plan.on, outlook.room)

    def _adopt(self, hour: int, on: Bools, room: Room) -> None:
        self._planned_from, self._on, self._ceiling_mw = hour, on, self._units.ceilings_mw(on, room)

    def _as_planned(self, hour: int, room: Room) -> tuple[Bools, tuple[Floats, Floats]]:
        at, before = hour - self._planned_from, self._before()
        on = self._units.following(self._on[at], before, room)
        return on, self._units.bounds_mw(on, before, room, self._ceiling_mw[at])

    def _widest_mw(self, room: Room) -> tuple[Floats, Floats]:
        """From the least that any choice of units must give in this hour, to the most that any could."""
        units, before = self._units, self._before()
        fewest, most = (units.following(np.full(len(units), wanted), before, room) for wanted in (False, True))
        no_ceiling = np.full(len(units), np.inf)
        return units.bounds_mw(fewest, before, room, no_ceiling)[0], units.bounds_mw(most, before, room, no_ceiling)[1]
