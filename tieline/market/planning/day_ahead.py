"""The operator's rolling plan: make it each day, revise it when an hour is not as forecast, and keep it in reach."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from tieline.arrays import TOLERANCE_MW, Bools, Floats, ratio
from tieline.errors import SolverError
from tieline.market.bids import Bids
from tieline.market.clearing import MarketResult
from tieline.market.inputs import MarketInputs
from tieline.market.period import Period
from tieline.market.planning.dispatch import Plan
from tieline.market.planning.forecast import Forecaster, standing_offers
from tieline.market.planning.losses import loss_margin
from tieline.market.planning.outlook import Energy, Outlook
from tieline.market.planning.planner import WORTH_MENDING, Planner, Situation
from tieline.market.planning.units import Bounds, Status
from tieline.market.planning.uplift import MakeWhole
from tieline.market.steps import Kind

DAY = 24


class Horizon(NamedTuple):
    run_hours: range
    look_ahead_hours: int
    energy_value: Floats  # by store: of a MWh that is left when a plan ends and the run goes on


class Closing(NamedTuple):
    """What commitment adds to an hour's accounts. Arrays are by generator, unless they say otherwise."""

    on: Bools
    fixed_cost: Floats
    uplift: Floats
    uplift_share: Floats  # by asset
    eligible: Bools  # its losses in this hour are made good
    mean_margin: Floats  # over the day so far


class DayAhead:
    """Each hour, `update` and `hold` are followed by `close` if the hour was solved, and by `miss` if not."""

    transient = ("fleet", "make_whole", "_forecaster", "_planner", "_horizon", "_now")

    def __init__(self, forecaster: Forecaster, planner: Planner, horizon: Horizon, initial: Status) -> None:
        self.fleet, self._forecaster, self._planner, self._horizon = forecaster.fleet, forecaster, planner, horizon
        self.make_whole = MakeWhole(self.fleet)
        self._now: Situation | None = None  # what the plan was made for, from this hour on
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
    def plan(self) -> Plan:
        """From this hour on."""
        return Plan(**self._plan)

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
        first = self._forecaster.this_hour(inputs, period, self._loss_share)
        first = self._forecaster.capped(first, self._forecaster.pivotal_owners(first))
        if (inputs.hour - self._horizon.run_hours.start) % DAY == 0:
            self._standing, self._failure, self._plan = standing_offers(inputs.offers, inputs.truth), "", {}
            self._planner.forget()
            try:
                self._plan_day(self._situation(inputs.hour, first, period, stored_mwh))
            except SolverError as error:
                self._failure = str(error)
        elif not self._failure and not self._as_planned(first, stored_mwh):
            self._revise(self._situation(inputs.hour, first, period, stored_mwh))
        if self._failure:
            raise SolverError(self._failure)

    def loss_margin(self, inputs: MarketInputs) -> Floats | float:
        """By store. Only nodal prices under AC have losses in them."""
        return loss_margin(self.fleet, self.plan, inputs) if self.nodal and inputs.reactive is not None else 0.0

    def hold(self, inputs: MarketInputs) -> tuple[MarketInputs, MarketInputs]:
        """The hour's inputs within reach of the plan; and within no more than what the units can physically do."""
        assert self._now is not None
        fleet, offers, truth = self.fleet, inputs.offers, inputs.truth
        if not fleet.committing:
            return self._with_stores_as_planned(inputs), inputs
        self._allow_for_storage_bids(offers, truth)
        plan, now = self.plan, self._now
        physical_mw = self._physical_mw()
        planned_mw = fleet.units.within_reach(plan.on, plan.output_mw, now.outlook.room, physical_mw)
        inputs = inputs._replace(
            uncommitted=offers.holding(fleet.steps.are(Kind.STORAGE), fleet.steps.zeros),
            binding_price=self.make_whole.binding_price(truth.price, now.before.locked_hours),
        )

        def within(bounds_mw: Bounds) -> MarketInputs:
            narrowed = fleet.narrowed(truth, bounds_mw)
            return inputs._replace(
                offers=narrowed if offers is truth else fleet.narrowed(offers, bounds_mw), truth=narrowed
            )

        return self._with_stores_as_planned(within(planned_mw)), within(physical_mw)

    def close(self, inputs: MarketInputs, result: MarketResult) -> Closing | None:
        """None without commitment."""
        assert self._now is not None
        fleet, units, before, final_mw = self.fleet, self.fleet.units, self._now.before, result.settlement.final_mw
        served_mw = np.maximum(-final_mw, 0) @ fleet.steps.are(Kind.LOAD)
        self._loss_share = float(ratio(result.flow.loss_mw.sum(), served_mw))
        if inputs.binding_price is None:
            self._advance(inputs.hour)
            return None

        on, true_price = self.plan.on[0], inputs.truth.price
        fixed = units.no_load_cost * on + units.start_up_cost * (on & ~before.on & before.known)
        contracts = result.scheduled.market.resources.contracts
        # In a pool, a seller schedules its contract at its own risk, whatever it nominates after the plan.
        selling = contracts.leg_asset[(contracts.leg_sign > 0) & (inputs.agreed_mw > 0) & (not self.nodal)]
        eligible = units.made_whole & ~np.isin(np.arange(len(units)), selling)
        margin = self.make_whole.margin(result, inputs.binding_price, true_price, fixed) * eligible
        self.make_whole.book(result, margin, true_price, before.locked_hours, self._physical_mw()[0])
        mean_margin = self.make_whole.mean_margin
        self._status = units.after(on, fleet.unit_mw(final_mw), before, self._now.outlook.room.at(0))._asdict()
        due, share = self.make_whole.pay(day_ends=self._advance(inputs.hour))
        return Closing(on, fixed, due, share, eligible, mean_margin)

    def miss(self, hour: int, period: Period) -> None:
        """Units keep to the plan, or stay as they are if there is none. Their outputs are unknown."""
        units, before, at = self.fleet.units, Status(**self._status), hour - period.hours.start
        room, unknown_mw = self.fleet.room(period, slice(at, at + 1)).at(0), np.full(len(units), np.nan)
        if self._plan:
            self._status = units.after(
                units.following(self.plan.on[0], before, room), unknown_mw, before, room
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
        self._plan = self.plan.since(1)._asdict() if self._plan else {}
        self._now = self._now and replace(self._now, outlook=self._now.outlook.since(1), before=Status(**self._status))
        return day_ends

    def _situation(self, hour: int, first: Outlook, period: Period, stored_mwh: Floats) -> Situation:
        (run_hours, look_ahead_hours, energy_value), stores = self._horizon, self.fleet.stores
        end = min(hour - (hour - run_hours.start) % DAY + DAY + look_ahead_hours, run_hours.stop)
        outlook = self._forecaster.ahead(range(hour, end), period, self._standing, self._loss_share)
        energy = Energy(stored_mwh, energy_value, stores.saleable_mwh(run_hours.stop - end))
        return Situation(outlook.starting_with(first), energy, Status(**self._status))

    def _plan_day(self, now: Situation) -> None:
        capped = self._capped(now)
        on, overruled = self._planner.commit(capped)
        self.make_whole.bind(capped.outlook.price - now.outlook.true_price)
        self._adopt(now, on, overruled)

    def _revise(self, now: Situation) -> None:
        """Dispatch the same units again, and commit others only to spare shedding, spill or overloads."""
        foreseen = self.plan.harm.sum()
        self._adopt(now, self.plan.on)
        if self.fleet.units.switchable.any() and self.plan.harm.sum() > foreseen + WORTH_MENDING:
            capped = self._capped(now)
            if mended := self._planner.mend(capped, self.plan):
                self.make_whole.bind(
                    np.where(capped.outlook.price < now.outlook.price, capped.outlook.price, np.inf)
                    - now.outlook.true_price
                )
                self._adopt(now, *mended)

    def _adopt(self, now: Situation, on: Bools, overruled: Bools | bool = False) -> None:
        plan, raised = self._planner.dispatch(now, on)
        self._now, self._plan = now, plan._asdict()
        if self.fleet.committing and (ordered := overruled | (raised & self.fleet.units.slow)).any():
            # The operator chose these by true cost, so that binds.
            self.make_whole.bind(np.where(ordered @ self.fleet.output > 0, 0.0, np.inf))

    def _capped(self, now: Situation) -> Situation:
        """A unit's start is for many hours, so an owner who is pivotal in one is capped in all."""
        forecaster = self._forecaster
        return replace(now, outlook=forecaster.capped(now.outlook, forecaster.pivotal_owners(now.outlook)))

    def _physical_mw(self) -> Bounds:
        assert self._now is not None
        return self.fleet.units.bounds_mw(self.plan.on[0], self._now.before, self._now.outlook.room.at(0))

    def _as_planned(self, first: Outlook, stored_mwh: Floats) -> bool:
        now, plan = self._now, self.plan
        if now is None or not now.outlook.starts_with(first):
            return False
        self._now = replace(now, energy=now.energy._replace(stored_mwh=stored_mwh))
        low_mw, high_mw = self._physical_mw()
        out_of_reach_mw = np.maximum(low_mw - plan.output_mw[0], plan.output_mw[0] - high_mw) * self.fleet.committing
        off_course = np.concatenate([out_of_reach_mw, np.abs(stored_mwh - plan.stored_mwh[0])]) > TOLERANCE_MW
        can = self.fleet.units.following(plan.on[0], now.before, now.outlook.room.at(0))
        return not off_course.any() and np.array_equal(can, plan.on[0])

    def _allow_for_storage_bids(self, offers: Bids, truth: Bids) -> None:
        """A store that does not bid honestly may leave the committed units short."""
        assert self._now is not None
        storing, outlook = self.fleet.steps.are(Kind.STORAGE), self._now.outlook
        departures = (offers.lower_mw - truth.lower_mw, offers.upper_mw - truth.upper_mw, offers.price - truth.price)
        if any(departure[storing].any() for departure in departures):
            lower_mw, upper_mw, price = outlook.lower_mw.copy(), outlook.upper_mw.copy(), outlook.price.copy()
            lower_mw[0, storing], upper_mw[0, storing] = offers.lower_mw[storing], offers.upper_mw[storing]
            price[0, storing] += departures[2][storing]
            self._revise(
                replace(self._now, outlook=outlook._replace(lower_mw=lower_mw, upper_mw=upper_mw, price=price))
            )

    def _with_stores_as_planned(self, inputs: MarketInputs) -> MarketInputs:
        """At its honest price a store is indifferent, so it is held to the plan. One that bids to trade more is not."""
        stores, plan, offers, truth = self.fleet.stores, self.plan, inputs.offers, inputs.truth
        if not len(stores):
            return inputs
        planned_mw, charge, discharge = plan.store_mw[0], stores.charge, stores.discharge
        # It would also leave the plan if its two prices cross, or if a cap lowers its offer.
        burns = plan.energy_value[0] * (stores.charge_efficiency - 1 / stores.discharge_efficiency) > stores.cost
        _, cap = self._forecaster.rules.price_limits or (-np.inf, np.inf)
        strict = plan.one_way[0] | burns | (truth.price[discharge] > cap)
        # In a pool it would trade against the grid hour after hour, only to be paid for undoing that.
        strict |= not self.nodal
        charges = (strict | (planned_mw < -TOLERANCE_MW)) & (offers.price[charge] <= truth.price[charge])
        discharges = (strict | (planned_mw > TOLERANCE_MW)) & (offers.price[discharge] >= truth.price[discharge])

        def held(bids: Bids) -> Bids:
            lower_mw, upper_mw = bids.lower_mw.copy(), bids.upper_mw.copy()
            lower_mw[charge] = np.maximum(lower_mw[charge], np.where(charges, np.minimum(planned_mw, 0), -np.inf))
            upper_mw[discharge] = np.minimum(
                upper_mw[discharge], np.where(discharges, np.maximum(planned_mw, 0), np.inf)
            )
            return replace(bids, lower_mw=lower_mw, upper_mw=upper_mw)

        narrowed = held(truth)
        return inputs._replace(offers=narrowed if offers is truth else held(offers), truth=narrowed)
