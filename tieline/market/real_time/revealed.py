"""What real time reveals, and where it leaves the orders before anyone is told to move."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tieline.common.arrays import TOLERANCE_MW, Bools, Floats, altered, ratio
from tieline.market.bids import Bids
from tieline.market.hour import Hour
from tieline.market.pool.caps import cap_owners
from tieline.market.pool.inputs import MarketInputs
from tieline.market.pool.offer_curves import in_merit_order
from tieline.market.pool.pivotal import needed
from tieline.market.steps import Kind, Steps
from tieline.market.units import UnitLimits


class Revealed(NamedTuple):
    """Demand, renewables and outages as they are."""

    inputs: MarketInputs  # with the bids that were made, on what there really is
    surprised: Bools  # by step: its demand or availability is not as forecast
    differs: bool  # anything at all is not as it was when the orders were given
    # These are set only under commitment.
    on: Bools | None = None  # by generator
    limits: UnitLimits | None = None
    started_by_cost: Bools | None = None  # by step: no bid chose its unit's start


def rescaled(steps: Steps, offers: Bids, forecast: Bids, actual: Bids, surprised: Bools) -> Bids:
    """An agent offers the same share of what comes as it did of what was forecast."""

    def bound_mw(name: str) -> Floats:
        offered_mw, expected_mw, real_mw = (
            steps.by_asset.total(getattr(one, name)) for one in (offers, forecast, actual)
        )
        return np.where(surprised, steps.split(ratio(offered_mw, expected_mw, 1.0) * real_mw), getattr(offers, name))

    lower_mw, upper_mw = (
        np.clip(bound_mw(name), actual.lower_mw, actual.upper_mw) for name in ("lower_mw", "upper_mw")
    )
    return replace(offers, lower_mw=lower_mw, upper_mw=np.maximum(upper_mw, lower_mw))


def actual_hour(ordered: Hour, cleared: Bids, expected: MarketInputs, actual: MarketInputs) -> Hour:
    """The hour of the orders on the grid as it is, with the bids that the pool `cleared` on what there is."""
    steps, bids = ordered.market.steps, actual.truth
    if cleared is not expected.truth:
        # Whoever was made to offer all that it had still must.
        must = steps.by_asset.total(cleared.upper_mw - expected.offers.upper_mw)[steps.asset] > TOLERANCE_MW
        lower_mw, upper_mw = (
            np.where(must, getattr(actual.truth, name), getattr(actual.offers, name))
            for name in ("lower_mw", "upper_mw")
        )
        bids = in_merit_order(steps, replace(cleared, lower_mw=lower_mw, upper_mw=upper_mw))
    return altered(ordered, market=actual.pool.market, reactive=actual.reactive, bids=bids, drr_called_mw=None)


def with_true_prices(hour: Hour, truth: Bids, which: Bools) -> Hour:
    """What no bid chose is paid by true cost."""
    cost, as_relief = truth.at_cost(), hour._offer_as_relief
    prices = {
        name: np.where(which, getattr(cost, name), getattr(hour.bids, name))
        for name in ("price", "up_price", "down_price")
    }
    as_relief = None if as_relief is None else np.where(which, cost.price, as_relief)
    return altered(hour, bids=altered(hour.bids, **prices), _offer_as_relief=as_relief)


def with_pivotal_cap(hour: Hour, actual: MarketInputs, ordered_mw: Floats, margin: float) -> Hour:
    """An owner can become pivotal through what comes late, or because its rivals can no longer move."""
    steps, truth, balancing = hour.market.steps, actual.truth, hour.market.resources.balancing
    assert balancing is not None
    reach = balancing.narrowed(steps, truth, ordered_mw).holding(steps.are(Kind.STORAGE), steps.zeros)
    # The minimum of a unit that starts now must not hide the overload.
    lower_mw = np.where(steps.are(Kind.GENERATOR), np.minimum(reach.lower_mw, ordered_mw), reach.lower_mw)
    owners = needed(actual.pool, replace(reach, lower_mw=lower_mw), steps.by_owner)
    if not owners.any():
        return hour
    as_relief = hour.bids if hour._offer_as_relief is None else replace(hour.bids, price=hour._offer_as_relief)
    return altered(
        hour,
        bids=in_merit_order(steps, cap_owners(steps, hour.bids, truth, owners, margin)),
        _offer_as_relief=cap_owners(steps, as_relief.at_cost(), truth, owners, margin).up_price,
    )


def followed(mw: Floats, forecast: Bids, actual: Hour, surprised: Bools) -> Floats:
    """Loads take what they need, renewable units that were not curtailed give what they have, and failed units stop."""
    steps, balancing, bids = actual.market.steps, actual.market.resources.balancing, actual.bids
    assert balancing is not None
    in_full = steps.by_asset.total(forecast.upper_mw - mw) <= TOLERANCE_MW
    moved_mw = np.where(steps.are(Kind.LOAD), mw + np.minimum(bids.lower_mw - forecast.lower_mw, 0), mw)
    moved_mw = np.where((in_full & balancing.renewable)[steps.asset], bids.upper_mw, moved_mw)
    return np.where(surprised, np.minimum(np.maximum(moved_mw, bids.lower_mw), bids.upper_mw), mw)
