"""The operator's rolling plan: make it each day, revise it when an hour is not as forecast, and keep it in reach."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from tieline.common.arrays import TOLERANCE_MW, Bools, Floats, ratio
from tieline.common.errors import SolverError
from tieline.market.bids import Bids
from tieline.market.period import Period
from tieline.market.planning.bounds import with_stores_as_planned, with_units_within
from tieline.market.planning.dispatch import Plan
from tieline.market.planning.energy_value import EnergyValue
from tieline.market.planning.forecast import Energy, Forecast
from tieline.market.planning.forecaster import Forecaster, standing_offers
from tieline.market.planning.loss_margin import loss_margin
from tieline.market.planning.planner import DAY, LEAST_SAVING, PlanInputs, Planner
from tieline.market.planning.quick_units import Switching
from tieline.market.planning.switching import cost_of_being_on, free_to_switch
from tieline.market.pool.inputs import MarketInputs
from tieline.market.program.mip import MipSolver
from tieline.market.real_time.revealed import Revealed
from tieline.market.result import MarketResult
from tieline.market.settlement.make_whole import MakeWhole
from tieline.market.steps import Kind
from tieline.market.units import Bounds, Status, UnitLimits

# The fields of a `Plan`, as checkpoints name them.
_PLAN_KEYS = tuple("harm" if name == "penalty_cost" else name for name in Plan._fields)


class Horizon(NamedTuple):
    run_hours: range
    look_ahead_hours: int
    energy_value: EnergyValue  # of what is left in store when a plan ends


class CommitmentCosts(NamedTuple):
    """What commitment adds to an hour's accounts. Arrays are by generator, unless they say otherwise."""

    on: Bools
    fixed_cost: Floats
    uplift: Floats
    uplift_share: Floats  # by asset
    eligible: Bools  # its losses in this hour are made good
    mean_margin: Floats  # over the day so far


class DayAhead:
    """Each hour, `update` and `bounded` are followed by `close` if the hour was solved, and by `skip` if not."""

    transient = ("fleet", "make_whole", "_forecaster", "_planner", "_horizon", "_now")

    def __init__(self, forecaster: Forecaster, planner: Planner, horizon: Horizon, initial: Status) -> None:
        self.fleet, self._forecaster, self._planner, self._horizon = forecaster.fleet, forecaster, planner, horizon
        self.make_whole = MakeWhole(self.fleet)
        self._now: PlanInputs | None = None  # what the plan was made for, from this hour on
        # Checkpoints hold plain data, so these two are kept as the fields of a `Status` and of a `Plan`.
        self._status: dict[str, Any] = initial._asdict()
        self._plan: dict[str, Any] = {}
        self._standing = np.empty((4, 0))  # today's offers
        self._failure = ""  # why today has no plan
        self._loss_share = 0.0  # of demand, in the last solved hour

    @property
    def nodal(self) -> bool:
        return self._forecaster.nodal

    @property
    def solver(self) -> MipSolver:
        return self._planner.solver

    @property
    def plan(self) -> Plan:
        """From this hour on."""
        return Plan._make(self._plan[key] for key in _PLAN_KEYS)

    @property
    def published_price(self) -> Floats | None:
        """Hours by buses, from this hour on; None while there is no plan."""
        return self._plan["price"] if self._plan else None

    def forget(self) -> None:
        """Drop all that a checkpoint does not hold."""
        self._now = None
        self._planner.forget()

    def update(self, inputs: MarketInputs, period: Period, stored_mwh: Floats) -> None:
        """Bring the plan up to date with this hour's demand, outages and offers. The stores bid afterwards."""
        this_hour = self._forecaster.this_hour(inputs, period, self._loss_share)
        this_hour = self._forecaster.with_pivotal_cap(this_hour)
        if (inputs.hour - self._horizon.run_hours.start) % DAY == 0:
            self._standing = standing_offers(inputs.offers, inputs.truth)
            self._plan_day(self._inputs(inputs.hour, this_hour, period, stored_mwh))
        elif self._failure:
            raise SolverError(self._failure)
        elif self._now is not None and self._still_fits(self._now, this_hour, stored_mwh):
            self._now = replace(self._now, energy=self._now.energy._replace(stored_mwh=stored_mwh))
        else:
            self._revise(self._inputs(inputs.hour, this_hour, period, stored_mwh))

    def loss_margin(self, inputs: MarketInputs) -> Floats | float:
        """By store. Only nodal prices under AC have losses in them."""
        return loss_margin(self.fleet, self.plan, inputs) if self.nodal and inputs.reactive is not None else 0.0

    def bounded(self, inputs: MarketInputs) -> tuple[MarketInputs, MarketInputs]:
        """The hour's inputs within reach of the plan; and within no more than what the units can physically do.

        The plan is first revised if the stores' bids depart from it.
        """
        assert self._now is not None
        fleet, price_cap = self.fleet, self._forecaster.rules.price_cap
        planned = physical = inputs
        if fleet.committing:
            self._allow_for_storage_bids(inputs.offers, inputs.truth)
            inputs = inputs._replace(
                uncommitted=inputs.offers.holding(fleet.steps.are(Kind.STORAGE), fleet.steps.zeros),
                uncommitted_truth=inputs.truth.holding(fleet.steps.are(Kind.STORAGE), fleet.steps.zeros),
                binding_price=self.make_whole.binding_price(inputs.truth.price, self._now.before.locked_hours),
            )
            physical_mw = self._physical_mw()
            planned_mw = fleet.units.within_reach(
                self.plan.on, self.plan.output_mw, self._now.forecast.limits, physical_mw
            )
            planned, physical = (
                with_units_within(inputs, fleet, planned_mw),
                with_units_within(inputs, fleet, physical_mw),
            )
        # Under AC the hour's prices are not the plan's, so they cannot be left to keep a store to it.
        by_price = self.nodal and inputs.reactive is None
        stores, stored_mwh = fleet.stores, self._now.energy.stored_mwh
        assert stored_mwh is not None
        overflow_mw = stores.overflow_mw(stores.if_idle(stored_mwh, stores.inflow_in(inputs.hour)))
        return with_stores_as_planned(planned, stores, self.plan, overflow_mw, price_cap, nodal=by_price), physical

    def switching(self, limits: UnitLimits) -> Switching:
        """For real time, with the units' limits as they came."""
        assert self._now is not None
        fleet, plan, before = self.fleet, self.plan, self._now.before
        on_cost = cost_of_being_on(fleet, plan, before, self._now.forecast)
        return Switching(plan.on[0] & limits.available, free_to_switch(fleet, plan, before, limits), on_cost)

    def bounded_late(self, actual: MarketInputs, on: Bools, limits: UnitLimits) -> tuple[MarketInputs, MarketInputs]:
        """As `bounded`, for the generators in real time."""
        assert self._now is not None
        fleet, plan = self.fleet, self.plan
        physical_mw = fleet.units.bounds_mw(on, self._now.before, limits)
        as_planned = np.vstack([on & plan.on[0], plan.on[1:]])
        planned_mw = fleet.units.within_reach(as_planned, plan.output_mw, self._now.forecast.limits, physical_mw)
        return with_units_within(actual, fleet, planned_mw), with_units_within(actual, fleet, physical_mw)

    def close(self, inputs: MarketInputs, result: MarketResult, revealed: Revealed | None) -> CommitmentCosts | None:
        """None without commitment."""
        assert self._now is not None
        fleet, units, before, final_mw = self.fleet, self.fleet.units, self._now.before, result.settlement.final_mw
        served_mw = np.maximum(-final_mw, 0) @ fleet.steps.are(Kind.LOAD)
        self._loss_share = float(ratio(result.flow.loss_mw.sum(), served_mw))
        if inputs.binding_price is None:
            self._advance(inputs.hour)
            return None

        on, limits, true_price = self.plan.on[0], self._now.forecast.limits.at(0), inputs.truth.price
        if revealed is not None and revealed.on is not None and revealed.limits is not None:
            # No energy offer chose a unit that real time started, so in the hours that it must stay on its cost binds.
            self.make_whole.bind(np.where((revealed.on & ~on) @ fleet.output > 0, 0.0, np.inf)[None])
            on, limits = revealed.on, revealed.limits
        fixed = units.no_load_cost * on + units.start_up_cost * (on & ~before.on & before.known)
        contracts = result.scheduled.market.resources.contracts
        # In a pool, a seller schedules its contract at its own risk, whatever it nominates after the plan.
        selling = contracts.leg_asset[(contracts.leg_sign > 0) & (inputs.agreed_mw > 0) & (not self.nodal)]
        eligible = units.made_whole & ~np.isin(np.arange(len(units)), selling)
        margin = self.make_whole.margin(result, inputs.binding_price, true_price, fixed) * eligible
        self.make_whole.book(result, margin, true_price, before.locked_hours, self._physical_mw()[0])
        mean_margin = self.make_whole.mean_margin
        self._status = units.after(on, fleet.unit_mw(final_mw), before, limits)._asdict()
        due, share = self.make_whole.pay(day_ends=self._advance(inputs.hour))
        return CommitmentCosts(
            on=on, fixed_cost=fixed, uplift=due, uplift_share=share, eligible=eligible, mean_margin=mean_margin
        )

    def skip(self, hour: int, period: Period) -> None:
        """Units keep to the plan, or stay as they are if there is none. Their outputs are unknown."""
        units, before, at = self.fleet.units, Status(**self._status), hour - period.hours.start
        limits, unknown_mw = self.fleet.limits(period, slice(at, at + 1)).at(0), np.full(len(units), np.nan)
        if self._plan:
            self._status = units.after(
                units.following(self.plan.on[0], before, limits), unknown_mw, before, limits
            )._asdict()
        else:
            self._status |= {"locked_hours": np.maximum(before.locked_hours - 1, 0), "output_mw": unknown_mw}
        self._now = None
        self._advance(hour)

    def _advance(self, hour: int) -> bool:
        """Move on to the next hour, and say whether a day has ended."""
        run_hours = self._horizon.run_hours
        day_ends = (hour + 1 - run_hours.start) % DAY == 0 or hour + 1 == run_hours.stop
        self.make_whole.advance(day_ends=day_ends)
        self._plan = _stored(self.plan.since(1)) if self._plan else {}
        self._now = self._now and replace(
            self._now, forecast=self._now.forecast.since(1), before=Status(**self._status)
        )
        return day_ends

    def _inputs(self, hour: int, this_hour: Forecast, period: Period, stored_mwh: Floats) -> PlanInputs:
        run_hours, look_ahead_hours, energy_value = self._horizon
        end = min(hour - (hour - run_hours.start) % DAY + DAY + look_ahead_hours, run_hours.stop)
        forecast = self._forecaster.ahead(range(hour, end), period, self._standing, self._loss_share)
        energy = Energy(stored_mwh, energy_value.for_plan(end))
        return PlanInputs(forecast.starting_with(this_hour), energy, Status(**self._status))

    def _plan_day(self, now: PlanInputs) -> None:
        """If this fails, so do the day's other hours."""
        self._failure, self._plan = "", {}
        self._planner.forget()
        try:
            capped = self._capped(now)
            on, started_by_cost = self._planner.commit(capped)
            self.make_whole.bind(capped.forecast.price - now.forecast.true_price)
            self._dispatch(now, on, started_by_cost)
            self._start_withheld_units(now)
        except SolverError as error:
            self._failure = str(error)
            raise

    def _revise(self, now: PlanInputs) -> None:
        """Dispatch the same units again, and commit others only to spare new shedding, spill or overloads."""
        foreseen = self.plan.penalty_cost.sum()
        self._dispatch(now, self.plan.on)
        if not self.fleet.units.switchable.any() or self.plan.penalty_cost.sum() <= foreseen + LEAST_SAVING:
            return
        capped = self._capped(now)
        recommitted = self._planner.recommit(capped, self.plan)
        if recommitted is not None:
            lowered = capped.forecast.price < now.forecast.price
            self.make_whole.bind(np.where(lowered, capped.forecast.price, np.inf) - now.forecast.true_price)
            self._dispatch(now, *recommitted)
        self._start_withheld_units(now)

    def _start_withheld_units(self, now: PlanInputs) -> None:
        """The last resort can order only units that are on, so those that it would need are started, offered or not."""
        forecast = now.forecast
        offered_mw = np.where(forecast.price > forecast.true_price, 0.0, forecast.upper_mw)  # a price can withhold too
        withheld = self.fleet.unit_mw(forecast.true_upper_mw - offered_mw) > TOLERANCE_MW
        if self.plan.penalty_cost.sum() <= LEAST_SAVING or not (withheld & ~self.plan.on & forecast.available).any():
            return
        unwithheld = replace(
            now, forecast=forecast._replace(upper_mw=forecast.true_upper_mw, price=forecast.true_price)
        )
        recommitted = self._planner.recommit(unwithheld, self._planner.dispatch(unwithheld, self.plan.on)[0])
        if recommitted is not None:
            started = recommitted[0] & ~self.plan.on
            self._dispatch(now, self.plan.on | started, started)

    def _dispatch(self, now: PlanInputs, on: Bools, started_by_cost: Bools | bool = False) -> None:
        """Make the plan with these units on. What the operator of a pool chooses by true cost is made whole at that."""
        plan, raised_by_cost = self._planner.dispatch(now, on)
        self._now, self._plan = now, _stored(plan)
        by_cost = started_by_cost | (raised_by_cost & self.fleet.units.ramp_limited)
        if self.fleet.committing and by_cost.any():
            self.make_whole.bind(np.where(by_cost @ self.fleet.output > 0, 0.0, np.inf))

    def _capped(self, now: PlanInputs) -> PlanInputs:
        return replace(now, forecast=self._forecaster.with_pivotal_cap(now.forecast))

    def _physical_mw(self) -> Bounds:
        assert self._now is not None
        return self.fleet.units.bounds_mw(self.plan.on[0], self._now.before, self._now.forecast.limits.at(0))

    def _still_fits(self, now: PlanInputs, this_hour: Forecast, stored_mwh: Floats) -> bool:
        """Whether the hour is as it was forecast, and the stores and units are where the plan expected them."""
        plan, units = self.plan, self.fleet.units
        if not now.forecast.starts_with(this_hour):
            return False
        if (np.abs(stored_mwh - plan.stored_mwh[0]) > TOLERANCE_MW).any():
            return False
        low_mw, high_mw = self._physical_mw()
        out_of_reach_mw = np.maximum(low_mw - plan.output_mw[0], plan.output_mw[0] - high_mw)
        if self.fleet.committing and (out_of_reach_mw > TOLERANCE_MW).any():
            return False
        return np.array_equal(units.following(plan.on[0], now.before, now.forecast.limits.at(0)), plan.on[0])

    def _allow_for_storage_bids(self, offers: Bids, truth: Bids) -> None:
        """A store that does not bid honestly may leave the committed units short."""
        assert self._now is not None
        storing, forecast = self.fleet.steps.are(Kind.STORAGE), self._now.forecast
        departures = (offers.lower_mw - truth.lower_mw, offers.upper_mw - truth.upper_mw, offers.price - truth.price)
        if any(departure[storing].any() for departure in departures):
            lower_mw, upper_mw, price = forecast.lower_mw.copy(), forecast.upper_mw.copy(), forecast.price.copy()
            lower_mw[0, storing], upper_mw[0, storing] = offers.lower_mw[storing], offers.upper_mw[storing]
            price[0, storing] += departures[2][storing]
            self._revise(
                replace(self._now, forecast=forecast._replace(lower_mw=lower_mw, upper_mw=upper_mw, price=price))
            )


def _stored(plan: Plan) -> dict[str, Any]:
    return dict(zip(_PLAN_KEYS, plan, strict=True))
