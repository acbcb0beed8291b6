"""From the world's hours and the agents' offers to the forecast that the operator plans on."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tieline.common.arrays import Bools, Floats, ratio
from tieline.market.bids import Bids
from tieline.market.fleet import Fleet
from tieline.market.period import Period
from tieline.market.planning.forecast import Forecast
from tieline.market.pool.caps import capped_price
from tieline.market.pool.inputs import MarketInputs
from tieline.market.pool.merit_order import Pool
from tieline.market.pool.offer_curves import ordered_price
from tieline.market.pool.pivotal import needed
from tieline.market.rules import MarketRules
from tieline.market.steps import Groups, Kind


def standing_offers(offers: Bids, truth: Bids) -> Floats:
    """Rows by step that the plan assumes for later hours: the share of each bound offered, markup and nomination."""
    shares = ratio(offers.lower_mw, truth.lower_mw, 1.0), ratio(offers.upper_mw, truth.upper_mw, 1.0)
    nomination = np.ones(len(offers.price)) if offers.nomination is None else offers.nomination
    return np.array([*shares, offers.price - truth.price, nomination])


@dataclass(frozen=True, eq=False)
class Forecaster:
    """The operator counts on storage, on UPFCs if the rule sets them, and never on DRRs."""

    fleet: Fleet
    rules: MarketRules
    nodal: bool
    sets_upfcs: bool
    expected: Callable[[range, Period], Period]
    pool_for: Callable[[tuple[int, ...]], Pool]

    def this_hour(self, inputs: MarketInputs, period: Period, loss_share: float) -> Forecast:
        """The hour as it has come, with the stores at their full power."""
        at, offers = inputs.hour - period.hours.start, inputs.offers
        storing = self.fleet.steps.are(Kind.STORAGE)
        offered = [
            np.where(storing, own[at], bid)[None]
            for own, bid in (
                (period.lower_mw, offers.lower_mw),
                (period.upper_mw, offers.upper_mw),
                (period.price, offers.price),
            )
        ]
        return self._forecast(period, slice(at, at + 1), offered, inputs.contract_mw[None], loss_share)

    def ahead(self, hours: range, now: Period, standing: Floats, loss_share: float) -> Forecast:
        period, (lower_share, upper_share, markup, nomination) = self.expected(hours, now), standing
        bounds_mw = period.lower_mw * lower_share, period.upper_mw * upper_share
        offered = [*(self.fleet.steps.refill(mw) for mw in bounds_mw), np.array(period.price) + markup]
        contracts = period.pool(0, self.pool_for).market.resources.contracts
        leg_mw = contracts.nominated(period.contract_mw, self.fleet.steps, nomination)
        return self._forecast(period, slice(0, len(hours)), offered, leg_mw, loss_share)

    def with_pivotal_cap(self, forecast: Forecast) -> Forecast:
        """A unit's start is for many hours, so an owner who is pivotal in one of them is capped in all."""
        steps, margin = self.fleet.steps, self.rules.pivotal_cap
        honest = forecast._replace(upper_mw=forecast.true_upper_mw, price=forecast.true_price)
        departs = (forecast.price > honest.price).any() or (forecast.upper_mw < honest.upper_mw).any()
        if margin is None or not self.fleet.committing or not departs:
            return forecast
        owners = self._pivotal_owners(forecast) | self._pivotal_owners(honest)
        return forecast._replace(
            upper_mw=np.where(owners[steps.by_owner.group], honest.upper_mw, forecast.upper_mw),
            price=capped_price(steps, forecast.price, honest.price, owners, margin),
        )

    def _pivotal_owners(self, forecast: Forecast) -> Bools:
        steps = self.fleet.steps
        found = np.zeros(steps.owner_count, dtype=np.bool_)
        for hour, pool in enumerate(forecast.pools):
            bids = self._bids(forecast, hour).holding(steps.are(Kind.STORAGE), steps.zeros)
            found |= needed(pool, bids, steps.by_owner)
        return found

    def _bids(self, forecast: Forecast, hour: int) -> Bids:
        price, everyone = forecast.price[hour], np.ones(len(self.fleet.steps), dtype=np.bool_)
        return Bids(
            lower_mw=forecast.lower_mw[hour],
            upper_mw=forecast.upper_mw[hour],
            price=price,
            up_price=price,
            down_price=-price,
            flexible=everyone,
            curtail_weight=price * np.nan,
        )

    def _forecast(
        self, period: Period, hours: slice, offered: list[Floats], leg_mw: Floats, loss_share: float
    ) -> Forecast:
        fleet, steps, (lower_mw, upper_mw, price) = self.fleet, self.fleet.steps, offered
        pools = [period.pool(at, self.pool_for) for at in range(hours.start, hours.stop)]
        counted_on = ~steps.are(Kind.DRR) if self.sets_upfcs else ~steps.are(Kind.DRR, Kind.UPFC)
        lower_mw = lower_mw * (1 + loss_share * (steps.are(Kind.LOAD) & (lower_mw < 0)))
        if price_limits := self.rules.price_limits:
            price = np.where(steps.are(Kind.GENERATOR) & (steps.end_mw > 0), np.clip(price, *price_limits), price)
        price = ordered_price(steps, price, (lower_mw != 0) | (upper_mw != 0))
        limits, contracts = fleet.limits(period, hours), pools[0].market.resources.contracts
        sellers = Groups(contracts.leg_asset, steps.by_asset.count)
        sold_mw = sellers.total(leg_mw * (contracts.leg_sign > 0) * (not self.nodal))[:, : len(fleet.units)]
        return Forecast(
            pools,
            *limits,
            lower_mw=lower_mw * counted_on,
            upper_mw=upper_mw * counted_on,
            price=price,
            true_upper_mw=np.where(steps.are(Kind.GENERATOR), period.upper_mw[hours], upper_mw * counted_on),
            true_price=np.array(period.price[hours]),
            sold_mw=np.minimum(sold_mw, limits.max_mw),
            inflow_mw=fleet.stores.inflow_in(period.hours[hours]),
        )
