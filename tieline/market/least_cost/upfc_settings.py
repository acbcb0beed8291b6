"""Keeping UPFCs within what their converters can do, and reading their settings off a schedule."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from tieline.common.arrays import TOLERANCE_MW, Floats
from tieline.common.errors import SolverError
from tieline.grid.upfc import UpfcSettings, largest_injection_mw, settings
from tieline.market.bids import Bids
from tieline.market.least_cost.economic_dispatch import Dispatch
from tieline.market.market import Market
from tieline.market.steps import Kind

_Dispatch = TypeVar("_Dispatch", bound=Dispatch)
_ROUNDS = 10


def within_range(market: Market, bids: Bids, solve: Callable[[Bids], _Dispatch]) -> _Dispatch:
    """Solve, and tighten any UPFC that the resulting angles would take out of range."""
    steps = market.steps
    devices = steps.assets.of(Kind.UPFC) if len(market.resources.upfcs.x_total_pu) else None
    for attempt in range(_ROUNDS):
        solved = solve(bids)
        if devices is None:
            return solved
        injection_mw = steps.by_asset.total(solved.schedule_mw)[devices]
        # No angle takes this much or less out of range.
        if (np.abs(injection_mw) <= market.resources.upfcs.shunt_limit_mw).all():
            return solved
        near_rad, far_rad = _angles_rad(market, solved.schedule_mw)
        most_mw = largest_injection_mw(market.resources.upfcs, near_rad - far_rad)
        if (np.abs(injection_mw) <= most_mw + TOLERANCE_MW).all():
            return solved
        # The angles move with the injection, so each round leaves a wider margin.
        limit_mw = np.full(steps.by_asset.count, np.inf)
        limit_mw[devices] = np.where(np.abs(injection_mw) > most_mw, most_mw * (1 - 1e-3 * 2**attempt), np.inf)
        limit_mw = limit_mw[steps.asset]
        bids = replace(
            bids,
            lower_mw=np.clip(bids.lower_mw, -limit_mw, limit_mw),
            upper_mw=np.clip(bids.upper_mw, -limit_mw, limit_mw),
        )
    raise SolverError("the UPFC settings did not settle within their range")


def upfc_settings(market: Market, schedule_mw: Floats) -> UpfcSettings:
    steps = market.steps
    injection_mw = steps.by_asset.total(schedule_mw)[steps.assets.of(Kind.UPFC)]
    return settings(market.resources.upfcs, injection_mw, *_angles_rad(market, schedule_mw))


def _angles_rad(market: Market, schedule_mw: Floats) -> tuple[Floats, Floats]:
    assets = market.steps.assets
    devices = assets.of(Kind.UPFC)
    angle_rad = market.topology.dc.angles_rad(market.steps.terminals @ schedule_mw)
    # The far end is seen through the line's own phase shifter.
    shift_rad = assets.branch_sign[devices] * market.network.shift_rad[assets.branch[devices]]
    return angle_rad[assets.bus[devices]], angle_rad[assets.sink_bus[devices]] + shift_rad
