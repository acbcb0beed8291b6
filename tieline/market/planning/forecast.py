"""From the world's hours and the agents' offers to the outlook that the operator plans on."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tieline.arrays import Bools, Floats, ratio
from tieline.market.bids import Bids
from tieline.market.curves import ordered_price
from tieline.market.inputs import MarketInputs
from tieline.market.period import Period
from tieline.market.pivotal import needed
from tieline.market.planning.outlook import Fleet, Outlook
from tieline.market.pool import Pool
from tieline.market.regulation import MarketRules, capped_price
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
    forecast: Callable[[range, Period], Period]
    pool_for: Callable[[tuple[int, ...]], Pool]

    def this_hour(self, inputs: MarketInputs, period: Period, loss_share: float) -> Outlook:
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
        return self._outlook(period, slice(at, at + 1), offered, inputs.contract_mw[None], loss_share)

    def ahead(self, hours: range, now: Period, standing: Floats, loss_share: float) -> Outlook:
        period, (lower_share, upper_share, markup, nomination) = self.forecast(hours, now), standing
        bounds_mw = period.lower_mw * lower_share, period.upper_mw * upper_share
        offered = [*(self.fleet.steps.refill(mw) for mw in bounds_mw), np.array(period.price) + markup]
        contracts = period.pool(0, self.pool_for).market.resources.contracts
        leg_mw = contracts.nominated(period.contract_mw, self.fleet.steps, nomination)
        return self._outlook(period, slice(0, len(hours)), offered, leg_mw, loss_share)

    def capped(self, outlook: Outlook, owners: Bools) -> Outlook:
        """With these owners' generators held to the rule's cap on pivotal suppliers."""
        margin = self.rules.pivotal_cap or 0
        return outlook._replace(price=capped_price(self.fleet.steps, outlook.price, outlook.true_price, owners, margin))

    def pivotal_owners(self, outlook: Outlook) -> Bools:
        """Who is pivotal in some hour of the outlook. That matters only under the cap, and if someone marks up."""
        steps = self.fleet.steps
        found = np.zeros(steps.owner_count, dtype=np.bool_)
        if self.rules.pivotal_cap is not None and self.fleet.committing and (outlook.price > outlook.true_price).any():
            for hour, pool in enumerate(outlook.pools):
                bids = self._bids(outlook, hour).holding(steps.are(Kind.STORAGE), steps.zeros)
                found |= needed(pool, bids, steps.by_owner)
        return found

    def _bids(self, outlook: Outlook, hour: int) -> Bids:
        price, everyone = outlook.price[hour], np.ones(len(self.fleet.steps), dtype=np.bool_)
        return Bids(outlook.lower_mw[hour], outlook.upper_mw[hour], price, price, -price, everyone, price * np.nan)

    def _outlook(
        self, period: Period, hours: slice, offered: list[Floats], leg_mw: Floats, loss_share: float
    ) -> Outlook:
        fleet, steps, (lower_mw, upper_mw, price) = self.fleet, self.fleet.steps, offered
        pools = [period.pool(at, self.pool_for) for at in range(hours.start, hours.stop)]
        counted_on = ~steps.are(Kind.DRR) if self.sets_upfcs else ~steps.are(Kind.DRR, Kind.UPFC)
        lower_mw = lower_mw * (1 + loss_share * (steps.are(Kind.LOAD) & (lower_mw < 0)))
        if limits := self.rules.price_limits:
            price = np.where(steps.are(Kind.GENERATOR) & (steps.end_mw > 0), np.clip(price, *limits), price)
        price = ordered_price(steps, price, (lower_mw != 0) | (upper_mw != 0))
        room, contracts = fleet.room(period, hours), pools[0].market.resources.contracts
        sellers = Groups(contracts.leg_asset, steps.by_asset.count)
        sold_mw = sellers.total(leg_mw * (contracts.leg_sign > 0) * (not self.nodal))[:, : len(fleet.units)]
        return Outlook(
            pools,
            *room,
            lower_mw=lower_mw * counted_on,
            upper_mw=upper_mw * counted_on,
            price=price,
            true_price=np.array(period.price[hours]),
            sold_mw=np.minimum(sold_mw, room.max_mw),
        )
