"""All that these tests take from inside Tieline: the world's draws, an hour's stages, and the length of a block."""

from dataclasses import dataclass, replace
from unittest import mock

import numpy as np
import pandas as pd

import tieline
from tieline.experiments.reading.study import Point
from tieline.market.steps import Kind


@dataclass(frozen=True)
class Draw:
    """What chance decided for one hour."""

    demand_mw: dict  # by load and demand bid
    available_mw: dict  # by generator
    deliverable_mw: dict  # by DRR, if it is called in full
    units_out: frozenset
    branches_out: frozenset


def draws_of(experiment):
    """A `Draw` for each hour."""
    model = tieline.Model(experiment | {"ideal": False})
    period, steps, case = model._draws.world.draw(model.hours), model._system.steps, model.case
    draws = {}
    for k, hour in enumerate(model.hours):
        lower_mw = dict(zip(steps.assets.ids, steps.by_asset.total(period.lower_mw[k]), strict=True))
        upper_mw = dict(zip(steps.assets.ids, steps.by_asset.total(period.upper_mw[k]), strict=True))
        shares = zip(case.drrs.index, period.drr_fraction[k], strict=True)
        draws[hour] = Draw(
            demand_mw={name: -lower_mw[name] for name in [*case.loads.index, *case.demand_bids.index]},
            available_mw={name: upper_mw[name] for name in case.generators.index},
            deliverable_mw={name: upper_mw[name] * share for name, share in shares},
            units_out=frozenset(case.generators.index[period.generators_out[k]]),
            branches_out=frozenset(case.branches.index[period.branches_out[k]]),
        )
    return draws


def initial_levels(mix):
    """By store. A cyclic one's is the coarse plan's choice."""
    levels = {store["storage"]: store["initial_mwh"] for store in mix.rows("storage")}
    if cyclic := [store["storage"] for store in mix.rows("storage") if store.get("cyclic")]:
        stores = tieline.Model(mix.experiment() | {"ideal": False})._bidding.stores
        levels |= {name: stores.stored_mwh[stores.ids.index(name)] for name in cyclic}
    return levels


def stages_of(model):
    """By asset: its MW after each stage of the last hour, what each stage paid it, and its true cost of the moves."""
    steps, record = model._system.steps, model._record
    settlement, true_cost = record.result.settlement, record.costs.per_mwh - model._last.accounts.support_per_mwh
    true_cost = np.where(steps.are(Kind.STORAGE), record.inputs.truth.price, true_cost)  # with its energy's worth
    by_step = {
        name: value for name, value in settlement._asdict().items() if name.endswith(("_mw", "_cash", "charges"))
    }
    by_step = {name: value for name, value in by_step.items() if getattr(value, "shape", ()) == (len(steps),)}
    by_step["scheduled_mw"] = record.result.scheduled.schedule_mw
    by_step["last_resort_true_cost"] = true_cost * (settlement.final_mw - settlement.balanced_mw)
    stages = pd.DataFrame({name: steps.by_asset.total(value) for name, value in by_step.items()}, steps.assets.ids)
    called_mw = pd.Series(settlement.drr_called_mw, model.case.drrs.index)
    return stages.assign(uplift=record.costs.uplift, fixed_cost=record.costs.fixed, called_mw=called_mw).fillna(0.0)


def change_what_comes_late(model):
    """In the next hour, the DRRs deliver otherwise than they were drawn to, and what is uncertain comes as forecast."""
    period, at = model._draws.at(model.hour)
    shares = period.drr_fraction.copy()
    if "drrs" in model._system.conditions.real_time.uncertain:
        shares[at] = shares[at] < 0.5
    model._draws.period = replace(period.known, drr_fraction=shares, forecast=period.forecast)


def daily_checkpoints():
    """A context in which every run is saved and resumed each day. Without commitment that would take up to 28."""
    return mock.patch.object(Point, "block_hours", 24)
