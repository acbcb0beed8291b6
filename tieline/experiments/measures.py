"""The numbers of the result tables, computed for many hours at once."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from tieline.agents.model import Report
from tieline.agents.roster import AGENT_KINDS, in_service
from tieline.agents.system import System
from tieline.arrays import Floats, ratio
from tieline.cases.case import flags
from tieline.market.settlement import Costs, Ledger, Trades, stack, stacked
from tieline.market.steps import ISO, Kind

Columns = dict[str, Any]
_VOLTAGE_TOLERANCE_PU = 1e-6


class Measures:
    """Of solved hours. Every array has a leading axis of them."""

    def __init__(self, system: System, ledger: Ledger, reports: Sequence[Report]) -> None:
        self._system, self._steps, self._ledger, self._reports = system, system.steps, ledger, reports
        self._closed = [report.closed for report in reports if report.closed]
        self._sessions = [report.session for report in reports if report.session]
        self._trades: Trades = stack([closed.trades for closed in self._closed])
        self._costs: Costs = stack([report.costs for report in reports])
        self._accounts = ledger.settle(self._trades, self._costs)
        self._kind = np.array([owner.kind for owner in system.owners])

    def hours(self) -> Columns:
        steps, trades, costs, accounts, closed = self._steps, self._trades, self._costs, self._accounts, self._closed
        final_mw, demand = trades.final_mw, steps.are(Kind.LOAD, Kind.DEMAND_BID)
        spent = accounts.true_cost(final_mw)
        production_cost = spent @ steps.are(Kind.GENERATOR, Kind.STORAGE) + costs.fixed.sum(axis=1)
        drr_cost = spent @ steps.are(Kind.DRR)
        unserved_cost = (spent - accounts.true_cost(costs.lower_mw)) @ demand
        penalty_cost = spent @ steps.are(Kind.SPILL) + self._system.settings.overload_penalty * np.asarray(
            trades.overload_mw
        )

        kind = steps.assets.kind
        moved_mw = steps.by_asset.total(trades.relieved_mw - trades.traded_mw)
        ordered_mw = steps.by_asset.total(final_mw - trades.balanced_mw)
        link = kind == Kind.LINK
        ordered = ordered_mw * ~link, -ordered_mw * ~link, np.abs(ordered_mw) * link
        renewable = np.isin(steps.asset, np.flatnonzero(flags(in_service(self._system.case.generators), "renewable")))
        sells = self._system.register.contracts.leg_sign > 0
        output_mw = steps.by_owner.total(np.maximum(final_mw, 0) * steps.are(Kind.GENERATOR))
        sold_mw = np.maximum(trades.traded_mw, 0) * steps.are(Kind.GENERATOR)
        margin = ((self._offer_price - costs.per_mwh) * sold_mw).sum(axis=1)
        others = steps.by_owner.group != ISO
        return {
            "congested": np.array([one.opening.flow.overloaded for one in closed]),
            "pool_price": self._mean_price(np.array([one.opening.pool.prices.price for one in closed])),
            "mean_price": self._mean_price(trades.price),
            "demand_mwh": self._bus_demand_mw.sum(axis=1),
            "social_cost": production_cost + drr_cost + unserved_cost + penalty_cost,
            "production_cost": production_cost,
            "drr_cost": drr_cost,
            "unserved_cost": unserved_cost,
            "penalty_cost": penalty_cost,
            "relief_cost": accounts.relief_cash @ others,
            "last_resort_cost": trades.emergency_cash @ others,
            "redispatch_mwh": np.maximum(moved_mw, 0) @ np.isin(kind, (Kind.GENERATOR, Kind.STORAGE, Kind.DEMAND_BID)),
            "last_resort_mwh": np.max([np.maximum(part, 0).sum(axis=1) for part in ordered], axis=0),
            "shed_mwh": (final_mw - costs.lower_mw) @ steps.are(Kind.LOAD),
            "spill_mwh": -final_mw @ steps.are(Kind.SPILL) + 0.0,
            "curtailed_mwh": (costs.upper_mw - final_mw) @ renewable,
            "overload_mw": trades.overload_mw,
            "loss_mwh": np.array([one.flow.loss_mw.sum() for one in closed]) if self._ac else np.zeros(len(closed)),
            "voltage_violations": self._voltage_violations(),
            "drr_called_mwh": trades.drr_called_mw.sum(axis=1),
            "drr_delivered_mwh": final_mw @ steps.are(Kind.DRR),
            "contract_mwh": trades.contract_mw @ sells,
            "contract_cut_mwh": (np.array([one.contract_mw for one in self._sessions]) - trades.contract_mw) @ sells,
            "consumer_payment": -accounts.cash @ (self._kind == "disco"),
            "congestion_rent": self._congestion_rent(),
            "usage_charges": trades.charges @ others,
            "uplift": costs.uplift.sum(axis=1),
            "iso_balance": accounts.cash[:, ISO],
            **{f"{name}_profit": accounts.profit @ (self._kind == name) for name in AGENT_KINDS[1:]},
            "markup": ratio(margin, (np.abs(costs.per_mwh) * sold_mw).sum(axis=1), np.nan),
            "hhi": 10_000 * ratio((output_mw**2).sum(axis=1), output_mw.sum(axis=1) ** 2, np.nan),
        }

    def prices(self) -> Columns:
        energy, loss = self._components
        price = self._trades.price
        return {"price": price, "energy": energy, "congestion": price - energy - loss, "loss": loss}

    def flows(self) -> Columns:
        flow_mw = np.array([one.flow.mw for one in self._closed])
        limit_mw = self._system.network.limit_mw
        loading_mw = np.array([one.flow.loading_mw for one in self._closed]) if self._ac else flow_mw
        return {
            "scheduled_mw": np.array([one.opening.flow.mw for one in self._closed]),
            "flow_mw": flow_mw,
            "limit_mw": np.broadcast_to(limit_mw, flow_mw.shape),
            "loading": np.abs(loading_mw) / limit_mw,
        }

    def accounts(self) -> Columns:
        steps, trades, accounts = self._steps, self._trades, self._accounts
        by_owner, others = steps.by_owner, steps.by_owner.group != ISO
        bid = ~steps.are(Kind.LOAD, Kind.SPILL) & others
        width_mw = (self._costs.upper_mw - self._costs.lower_mw) * bid
        moves_cost = accounts.true_cost(trades.final_mw - trades.balanced_mw + trades.relieved_mw) - accounts.true_cost(
            trades.traded_mw
        )
        capacity_mw = by_owner.total(width_mw)
        return {
            "cash": accounts.cash,
            "profit": accounts.profit,
            "energy_mwh": by_owner.total(trades.final_mw * ~steps.are(Kind.UPFC, Kind.LINK)),
            "relief_profit": by_owner.total((accounts.relief_cash - moves_cost) * (others & ~steps.are(Kind.SPILL))),
            "offer_price": ratio(by_owner.total(self._offer_price * width_mw), capacity_mw, np.nan),
            "honest_price": ratio(by_owner.total(self._honest_price * width_mw), capacity_mw, np.nan),
        }

    def dispatch(self) -> Columns:
        by_asset, assets = self._steps.by_asset, self._steps.assets
        output_mw = by_asset.total(self._trades.final_mw)
        stored_mwh, committed = np.full((2, *output_mw.shape), np.nan)
        if self._reports[0].stored_mwh is not None:
            stored_mwh[:, assets.of(Kind.STORAGE)] = [report.stored_mwh for report in self._reports]
        if self._reports[0].committed is not None:
            committed[:, assets.of(Kind.GENERATOR)] = [report.committed for report in self._reports]
        scheduled_mw = by_asset.total(np.array([one.opening.schedule_mw for one in self._closed]))
        return {"scheduled_mw": scheduled_mw, "output_mw": output_mw, "stored_mwh": stored_mwh, "committed": committed}

    @property
    def _ac(self) -> bool:
        return self._system.conditions.physics == "ac"

    @cached_property
    def _offer_price(self) -> Floats:
        return stacked([one.opening.bids.price for one in self._closed])

    @property
    def _honest_price(self) -> Floats:
        return stacked([one.truth.price for one in self._sessions])

    @cached_property
    def _components(self) -> tuple[Floats, Floats]:
        return np.array([one.prices.energy for one in self._closed]), np.array(
            [one.prices.loss for one in self._closed]
        )

    @cached_property
    def _bus_demand_mw(self) -> Floats:
        return self._by_bus(np.maximum(-self._costs.lower_mw, 0) * self._ledger.consuming)

    def _by_bus(self, mw: Floats) -> Floats:
        return np.asarray(self._steps.terminals @ mw.T)[: self._steps.bus_count].T

    def _mean_price(self, price: Floats) -> Floats:
        """Weighted by demand, and taken around one bus's price so that a uniform price stays exact."""
        weight = (self._bus_demand_mw + 1e-12) * ~np.isnan(price)
        around = price[np.arange(len(price)), weight.argmax(axis=1)]
        spread = np.where(weight > 0, price - around[:, None], 0.0)
        return np.asarray(around + ratio((spread * weight).sum(axis=1), weight.sum(axis=1)))

    def _congestion_rent(self) -> Floats:
        """What the differences in the congestion component earn on the schedule, and the links' income."""
        steps, trades = self._steps, self._trades
        price, congestion = trades.price, self.prices()["congestion"]
        links = steps.are(Kind.LINK)
        gap = price[:, steps.bus[links]] - price[:, steps.assets.sink_bus[steps.asset[links]]]
        on_lines = -np.nansum(congestion * self._by_bus(trades.traded_mw * ~steps.are(Kind.UPFC)), axis=1)
        return np.asarray(on_lines + np.nansum(gap * trades.traded_mw[:, links], axis=1))

    def _voltage_violations(self) -> Floats:
        if not self._ac:
            return np.full(len(self._closed), np.nan)
        network = self._system.network
        voltage_pu = np.array([one.flow.ac.voltage_pu for one in self._closed if one.flow.ac])
        beyond_pu = np.maximum(network.v_min_pu - voltage_pu, voltage_pu - network.v_max_pu)
        return np.asarray((beyond_pu > _VOLTAGE_TOLERANCE_PU).sum(axis=1), dtype=np.float64)
