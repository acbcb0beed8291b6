"""Islands that cannot cover their own losses under AC."""

from dataclasses import replace

import numpy as np

from tieline.common.errors import PowerFlowError
from tieline.market.pool.inputs import MarketInputs
from tieline.market.steps import Kind


def with_blackouts(inputs: MarketInputs) -> MarketInputs:
    """For an hour whose pool could not clear."""
    if (found := with_any_blackouts(inputs)) is inputs:
        raise PowerFlowError("a zone cannot cover its share of the losses")
    return found


def with_any_blackouts(inputs: MarketInputs) -> MarketInputs:
    """An island that cannot even cover its own losses goes dark. In one that only withholds, all must be offered."""
    market, offers, truth, reactive = inputs.pool.market, inputs.offers, inputs.truth, inputs.reactive
    assert reactive is not None
    steps, network = market.steps, market.network
    loss_mw = market.flow(inputs.pool.clear(offers, inputs.contract_mw).schedule_mw, reactive).loss_mw
    buses = np.arange(network.bus_count)
    effect = np.equal.outer(np.arange(network.island_count), network.island) @ steps.terminals[buses]
    effect *= ~steps.are(Kind.DRR, Kind.UPFC)
    withholds, dark = (
        np.maximum(effect * bids.lower_mw, effect * bids.upper_mw).sum(axis=1) < loss_mw for bids in (offers, truth)
    )
    if not withholds.any():
        return inputs
    in_full = np.abs(effect[withholds]).any(axis=0)
    offers = replace(
        offers,
        lower_mw=np.where(in_full, truth.lower_mw, offers.lower_mw),
        upper_mw=np.where(in_full, truth.upper_mw, offers.upper_mw),
    )
    stopped = np.abs(effect[dark]).any(axis=0) | dark[network.island[steps.bus]]
    rest_mw = np.where(steps.are(Kind.SPILL), truth.lower_mw, np.clip(0.0, truth.lower_mw, truth.upper_mw))
    return inputs._replace(
        offers=offers.holding(stopped, rest_mw),
        truth=truth.holding(stopped, rest_mw),
        reactive=replace(reactive, v_setpoint_pu=np.where(dark[network.island], np.nan, reactive.v_setpoint_pu)),
    )
