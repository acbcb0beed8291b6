"""Which suppliers the grid cannot do without."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from tieline.common.arrays import TOLERANCE_MW, Bools
from tieline.market.bids import Bids
from tieline.market.hour import Hour, PoolResult
from tieline.market.pool.inputs import MarketInputs
from tieline.market.pool.merit_order import Pool
from tieline.market.program.solvers import InfeasibleError
from tieline.market.steps import Groups, Kind

_LEAST_SHED_MW = 1e-3


def pivotal(hour: Hour, parties: Groups) -> Bools:
    """The parties, owners or single units, without whom an overloaded line cannot be relieved while demand is served.

    Each broken limit is taken alone, with DC shift factors: the other suppliers' offers fill the demand in the
    order that loads the line least.
    """
    market, bids, steps = hour.market, hour.bids, hour.market.steps
    weights = market.topology.limits.weights(hour.flow.broken)
    along = np.sign(weights @ hour.flow.gate_loading_mw)
    effects = (steps.terminals.T @ market.topology.dc.weigh(weights * along[:, None]).T).T
    island = market.network.island[steps.bus]
    generating = steps.are(Kind.GENERATOR)
    suppliers = np.unique(parties.group[generating])
    found = np.zeros(parties.count, dtype=np.bool_)
    for limit, effect, excess_mw in zip(hour.flow.broken, effects, hour.flow.excess_mw, strict=True):
        # The first entry has every supplier, and each later one lacks a party.
        change_mw = np.zeros(len(suppliers) + 1)
        for here in market.network.flow_by_island(limit % market.network.gate_count, hour.flow.mw):
            which = np.flatnonzero((island == here) & steps.are(Kind.GENERATOR, Kind.STORAGE, Kind.DEMAND_BID))
            which = which[np.argsort(effect[which], kind="stable")]
            mw, lower_mw = hour.schedule_mw[which], bids.lower_mw[which]
            absent = generating[which] & (parties.group[which] == np.append(-1, suppliers)[:, None])
            width_mw = np.where(absent, 0.0, bids.upper_mw[which] - lower_mw)
            needed_mw = (mw - lower_mw).sum()
            used_mw = np.clip(needed_mw - (width_mw.cumsum(axis=1) - width_mw), 0, width_mw)
            change_mw += (lower_mw + used_mw - mw) @ effect[which]
            found[suppliers] |= used_mw[1:].sum(axis=1) < needed_mw - TOLERANCE_MW
        left_mw = np.maximum(excess_mw + change_mw, 0)
        found[suppliers] |= left_mw[1:] > left_mw[0] + TOLERANCE_MW
    return found


def needed(pool: Pool, uncommitted: Bids, parties: Groups) -> Bools:
    """Those who are pivotal before any unit is committed, when no minimum output can hide an overload yet."""
    cleared, none = pool.clear(uncommitted, np.empty(0)), np.empty(0)
    flow = pool.market.flow(cleared.schedule_mw)
    found = short_without(pool, uncommitted, cleared, parties)
    if not len(flow.broken):
        return found
    hour = Hour(
        index=0,
        market=pool.market,
        bids=uncommitted,
        contract_mw=none,
        pool=cleared,
        schedule_mw=cleared.schedule_mw,
        flow=flow,
        reactive=None,
        random=np.random.default_rng,
    )
    return found | pivotal(hour, parties)


def short_without(pool: Pool, bids: Bids, cleared: PoolResult, parties: Groups) -> Bools:
    """Where a limit on trade binds: the parties without whose generators the pool would leave more demand unserved."""
    steps, found = pool.market.steps, np.zeros(parties.count, dtype=np.bool_)
    if cleared.trade is None or not cleared.trade.shadow_price.any():
        return found
    generating, loads = steps.are(Kind.GENERATOR), steps.are(Kind.LOAD)
    for party in np.unique(parties.group[generating & (cleared.schedule_mw > TOLERANCE_MW)]):
        without = replace(bids, upper_mw=np.where(generating & (parties.group == party), bids.lower_mw, bids.upper_mw))
        with suppress(InfeasibleError):
            found[party] = (pool.clear(without, np.empty(0)).schedule_mw - cleared.schedule_mw) @ loads > _LEAST_SHED_MW
    return found


def pivotal_owners(scheduled: Hour, inputs: MarketInputs) -> Bools:
    """By what is offered, or by honest bids: an owner does not stop being needed through the way in which it bids."""
    steps, truth = scheduled.market.steps, inputs.truth
    owners = steps.by_owner
    found = needed(inputs.pool, inputs.uncommitted_truth or truth, owners)
    if inputs.offers is not truth:
        found |= short_without(inputs.pool, scheduled.bids, scheduled.pool, owners)
    if len(scheduled.flow.broken):
        found |= pivotal(scheduled, owners)
        if (scheduled.bids.upper_mw < truth.upper_mw).any():
            found |= pivotal(replace(scheduled, bids=truth), owners)
    return found if inputs.uncommitted is None else found | needed(inputs.pool, inputs.uncommitted, owners)
