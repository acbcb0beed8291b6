"""The numbers of the result tables, computed for many hours at once."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from tieline.cases.case import flags, in_service
from tieline.common.arrays import Floats, Ints, ratio
from tieline.market.pool.zones import Zones
from tieline.market.result import Settlement
from tieline.market.settlement.ledger import Costs, Ledger, stack, stacked
from tieline.market.steps import ISO, Groups, Kind
from tieline.results.columns import BENCHMARKS, DETAILS, HOURS
from tieline.results.limit_tables import LimitReporter
from tieline.results.record import HourRecord
from tieline.world.assets import AGENT_KINDS
from tieline.world.benchmarks import with_own
from tieline.world.system import System

Columns = dict[str, Any]
Labels = dict[str, Sequence[str]]
_VOLTAGE_TOLERANCE_PU = 1e-6
_LEAST_SHORTFALL = 0.01
_SPARSE = ("limits", "trade_limits")
ZonesByTable = Mapping[str, Zones]  # for `zones` and `zone_accounts`


def result_tables(
    system: System,
    ledger: Ledger,
    records: Sequence[HourRecord],
    details: Sequence[str],
    benchmarks: Mapping[str, Floats],
    zones: ZonesByTable | None = None,
) -> dict[str, Columns]:
    """The columns of `hours` and of these detail tables, each with a leading axis of hours.

    Tables of limits have rows only where something happens, so they come with their own column `hour`.
    """
    solved = np.array([record.status == "ok" for record in records])
    reporters, zones = None, zones or {}
    if solved.any():
        reporters = _SolvedHours(system, zones, ledger, [record for record in records if record.status == "ok"])

    def columns(name: str, wanted: Sequence[str]) -> Columns:
        found = getattr(reporters, name)() if reporters else {}
        if solved.all():
            return found if name == "hours" else {column: found[column] for column in wanted}
        shape = (len(records), *[len(values) for values in row_labels(system, name, zones).values()][:1])
        filled = {column: np.full(shape, False if column == "congested" else np.nan) for column in wanted}
        for column, values in found.items():
            filled[column][solved] = values
        return filled

    benchmarks = with_own(benchmarks, [record.own_benchmarks for record in records])
    hours = columns("hours", list(HOURS)) | {
        "status": [record.status for record in records],
        "remark": [record.result.mechanism_status if record.result else record.message for record in records],
        **{name: benchmarks.get(name, np.full(len(records), np.nan)) for name in BENCHMARKS},
    }
    tables = {name: columns(name, list(DETAILS[name][1])) for name in details if name not in _SPARSE}
    if reporters:
        tables |= {name: getattr(reporters, name)() for name in details if name in _SPARSE}
    return {"hours": {name: hours[name] for name in HOURS}} | tables


def recorded_tables(system: System, record: Sequence[str], zones: ZonesByTable, *, zonal: bool) -> tuple[str, ...]:
    """Those that an experiment asks for, and the small ones that go with them."""
    beside = {
        "prices": ("zones",) * bool(zones["zones"].ids) + ("trade_limits",) * zonal,
        "accounts": ("zone_accounts",) * bool(zones["zone_accounts"].ids),
        "flows": ("limits", *("interfaces",) * bool(system.network.interfaces.ids)),
    }
    return tuple(name for asked in record for name in (asked, *beside.get(asked, ())))


def row_labels(system: System, table: str, zones: ZonesByTable | None = None) -> Labels:
    """What names the rows of a table within one hour."""
    if table == "prices":
        return {"bus": system.network.bus_ids}
    if table == "flows":
        return {"branch": system.network.branch_ids}
    if table == "interfaces":
        return {"interface": system.network.interfaces.ids}
    if zones and table in zones:
        return {"zone": zones[table].ids}
    if table in ("accounts", "market_power"):
        owners = system.owners[table == "market_power" :]
        return {"agent": [owner.name for owner in owners], "kind": [owner.kind for owner in owners]}
    if table == "dispatch":
        return {"asset": system.asset_table.id, "kind": [Kind(kind).name.lower() for kind in system.asset_table.kind]}
    return {}


def _by_zone(zones: Zones, zone: Ints, values: Floats) -> Floats:
    """Hours by zones. What is in none is left out."""
    count = len(zones.ids)
    return Groups(np.where(zone < 0, count, zone), count + 1).total(values)[:, :count]


class _SolvedHours:
    """Computes the columns for the solved hours. The first axis of each array is the hour."""

    def __init__(self, system: System, zones: ZonesByTable, ledger: Ledger, records: Sequence[HourRecord]) -> None:
        self._zones = zones
        self._system, self._steps, self._ledger, self._records = system, system.steps, ledger, records
        self._results = [record.result for record in records if record.result]
        self._inputs = [record.inputs for record in records if record.inputs]
        self._settlement: Settlement = stack([result.settlement for result in self._results])
        self._costs: Costs = stack([record.costs for record in records])
        self._accounts = ledger.settle(self._settlement, self._costs)
        self._kind = np.array([owner.kind for owner in system.owners])

    def hours(self) -> Columns:
        steps, settlement, costs, accounts, results = (
            self._steps,
            self._settlement,
            self._costs,
            self._accounts,
            self._results,
        )
        final_mw, demand = settlement.final_mw, steps.are(Kind.LOAD, Kind.DEMAND_BID)
        spent = accounts.true_cost(final_mw)
        balancing_cost = np.broadcast_to(accounts.balancing_cost, spent.shape).sum(axis=1)
        running_cost = spent @ steps.are(Kind.GENERATOR, Kind.STORAGE, Kind.LINK)
        production_cost = running_cost + costs.fixed.sum(axis=1) + balancing_cost
        drr_cost = spent @ steps.are(Kind.DRR)
        unserved_cost = (spent - accounts.true_cost(costs.lower_mw)) @ demand
        penalty_cost = spent @ steps.are(Kind.SPILL) + self._system.settings.overload_penalty * np.asarray(
            settlement.overload_mw
        )

        kind = steps.assets.kind
        moved_mw = steps.by_asset.total(settlement.relieved_mw - settlement.traded_mw - settlement.imbalance_mw)
        ordered_mw = steps.by_asset.total(final_mw - settlement.balanced_mw)
        link = kind == Kind.LINK
        ordered = ordered_mw * ~link, -ordered_mw * ~link, np.abs(ordered_mw) * link
        renewable = np.isin(steps.asset, np.flatnonzero(flags(in_service(self._system.case.generators), "renewable")))
        turned_down_mw = (np.minimum(self._pool_mw, costs.upper_mw) - final_mw) * renewable
        sells = self._system.resources.contracts.leg_sign > 0
        output_mw = steps.by_owner.total(np.maximum(final_mw, 0) * steps.are(Kind.GENERATOR))
        sold_mw = np.maximum(settlement.traded_mw, 0) * steps.are(Kind.GENERATOR)
        margin = ((self._offer_price - self._honest_price) * sold_mw).sum(axis=1)
        others = steps.of_participants
        return {
            "congested": np.array([one.scheduled.flow.overloaded for one in results]),
            "pool_price": self._mean_price(np.array([one.scheduled.pool.prices.price for one in results])),
            "mean_price": self._mean_price(settlement.price),
            "demand_mwh": self._bus_demand_mw.sum(axis=1),
            "social_cost": production_cost + drr_cost + unserved_cost + penalty_cost,
            "production_cost": production_cost,
            "drr_cost": drr_cost,
            "unserved_cost": unserved_cost,
            "penalty_cost": penalty_cost,
            "stored_energy_cost": np.array([record.stored_energy_cost for record in self._records]),
            "final_shortfall_mwh": np.array([record.final_shortfall_mwh for record in self._records]),
            "final_shortfall_cost": np.array([record.final_shortfall_cost for record in self._records]),
            "relief_cost": accounts.relief_cash @ others,
            "last_resort_cost": settlement.emergency_cash @ others,
            "redispatch_mwh": np.maximum(moved_mw, 0) @ np.isin(kind, (Kind.GENERATOR, Kind.STORAGE, Kind.DEMAND_BID)),
            "last_resort_mwh": np.max([np.maximum(part, 0).sum(axis=1) for part in ordered], axis=0),
            "shed_mwh": (final_mw - costs.lower_mw) @ steps.are(Kind.LOAD),
            "pool_shed_mwh": (self._pool_mw - self._offered_lower_mw) @ steps.are(Kind.LOAD),
            "spill_mwh": -final_mw @ steps.are(Kind.SPILL) + 0.0,
            "curtailed_mwh": (costs.upper_mw - final_mw) @ renewable,
            "relief_curtailed_mwh": np.maximum(steps.by_asset.total(turned_down_mw), 0).sum(axis=1),
            "overload_mw": settlement.overload_mw,
            "loss_mwh": np.array([one.flow.loss_mw.sum() for one in results]) if self._ac else np.zeros(len(results)),
            "voltage_violations": self._voltage_violations(),
            "drr_called_mwh": settlement.drr_called_mw.sum(axis=1),
            "drr_delivered_mwh": final_mw @ steps.are(Kind.DRR),
            "contract_mwh": settlement.contract_mw @ sells,
            "contract_cut_mwh": (np.array([one.contract_mw for one in self._inputs]) - settlement.contract_mw) @ sells,
            **self._bill(),
            "usage_charges": settlement.charges @ others,
            **{f"{name}_profit": accounts.profit @ (self._kind == name) for name in AGENT_KINDS[1:]},
            "late_mwh": settlement.late_mw.sum(axis=1),
            "balancing_cost": balancing_cost,
            "late_cost": settlement.late_cost,
            "late_charges": settlement.late_charges,
            "upfc_mwh": np.abs(final_mw[:, steps.are(Kind.UPFC)]).sum(axis=1),
            "discharged_mwh": np.maximum(final_mw[:, steps.are(Kind.STORAGE)], 0).sum(axis=1),
            "charged_mwh": np.maximum(-final_mw[:, steps.are(Kind.STORAGE)], 0).sum(axis=1),
            "forecast_error_mwh": self._forecast_error_mw(),
            "imbalance_mwh": np.abs(steps.by_asset.total(settlement.imbalance_mw)).sum(axis=1),
            "imbalance_charges": 0.0 - settlement.imbalance_cash @ others,
            "markup": ratio(margin, (np.abs(costs.per_mwh) * sold_mw).sum(axis=1), np.nan),
            "hhi": 10_000 * ratio((output_mw**2).sum(axis=1), output_mw.sum(axis=1) ** 2, np.nan),
        }

    def _bill(self) -> Columns:
        """The bill is what everyone but the DISCOs and the ISO is paid, since the ISO's balance reaches consumers."""
        steps, accounts, discos = self._steps, self._accounts, self._kind == "disco"
        payment, balance, rent = -accounts.cash @ discos, accounts.profit[:, ISO], self._congestion_rent()
        to_others = steps.of_participants & ~discos[steps.by_owner.group]
        parts = {
            "bill_rent": accounts.rights_cash @ ~discos - rent,
            "bill_relief": (accounts.relief_cash - self._settlement.charges) @ to_others,
            "uplift": self._costs.uplift.sum(axis=1),
            "support": accounts.support_cash.sum(axis=1) if self._system.resources.support else np.zeros(len(rent)),
        }
        return parts | {
            "bill_energy": payment - balance - sum(parts.values()),
            "consumer_payment": payment,
            "iso_balance": balance,
            "congestion_rent": rent,
            "rights_paid": accounts.rights_cash.sum(axis=1),
            "rights_shortfall": self._rights_shortfall(rent),
        }

    def _rights_shortfall(self, rent: Floats) -> Floats:
        """Rights are paid on whole prices, so they are set against all that those leave the ISO."""
        if self._system.resources.rights is None:
            return np.zeros(len(rent))
        steps, traded_mw = self._steps, self._settlement.traded_mw
        income = rent
        if self._ac:  # with the loss surplus
            income = -np.nansum(self._settlement.price[:, steps.bus] * traded_mw * ~steps.are(Kind.UPFC, Kind.LINK), 1)
        income = income - self._accounts.true_cost(traded_mw) @ steps.are(Kind.LINK)
        short = self._accounts.rights_cash.sum(axis=1) - np.maximum(income, 0)
        return np.where(short < _LEAST_SHORTFALL, 0.0, short)

    def prices(self) -> Columns:
        energy, loss = self._components
        price = self._settlement.price
        late = self._stacked_or_null([one.real_time_price for one in self._results], price.shape[1])
        parts = {"energy": energy, "congestion": price - energy - loss, "loss": loss}
        return {"price": price, **parts, "real_time_price": late}

    def zones(self) -> Columns:
        return self._prices_and_demand(self._zones["zones"])

    def zone_accounts(self) -> Columns:
        zones, steps = self._zones["zone_accounts"], self._steps
        kind, profit = self._kind[steps.assets.owner], self._accounts.asset_profit_with_rights
        asset_zone = zones.bus_zone[steps.assets.bus]
        suppliers = _by_zone(zones, asset_zone, profit * ~np.isin(kind, ("disco", "iso")))
        if (rights := self._system.resources.rights) is not None:
            # An owner of rights alone has no bus, so each right counts where it starts.
            of_traders = rights.payout(self._settlement.price) * ~np.isin(rights.owner, steps.assets.owner)
            suppliers = suppliers + _by_zone(zones, zones.bus_zone[rights.from_bus], of_traders)
        return {
            "consumer_profit": _by_zone(zones, asset_zone, profit * (kind == "disco")),
            "supplier_profit": suppliers,
            "served_mwh": _by_zone(zones, zones.bus_zone[steps.bus], self._served_mw),
            "price": self._prices_and_demand(zones)["price"],
        }

    def _prices_and_demand(self, zones: Zones) -> Columns:
        price = self._settlement.price
        # A load of negative size is a tie or a plant, and no consumer even in an hour when it draws power.
        consumers = self._steps.consuming & (self._system.asset_table.lower_mw < 0)[self._steps.asset]
        demand_mw = self._by_bus(np.maximum(-self._costs.lower_mw, 0) * consumers)
        weight = (demand_mw + 1e-12) * ~np.isnan(price)
        paid, weight, demand_mw = (
            _by_zone(zones, zones.bus_zone, one) for one in (np.nan_to_num(price) * weight, weight, demand_mw)
        )
        return {"price": ratio(paid, weight, np.nan), "demand_mwh": demand_mw}

    def flows(self) -> Columns:
        return self._limit_reporter.flows()

    def interfaces(self) -> Columns:
        return self._limit_reporter.interfaces()

    def limits(self) -> Columns:
        at, _, columns = self._limit_reporter.limits(self._accounts.relief_cash @ self._steps.of_participants)
        return {"hour": np.array([record.hour for record in self._records])[at]} | columns

    def trade_limits(self) -> Columns:
        hours, names, trades = [], [], []
        for record, inputs, result in zip(self._records, self._inputs, self._results, strict=True):
            if (trade := result.scheduled.pool.trade) is not None:
                hours += [record.hour] * len(trade.limit)
                names += inputs.pool.limit_names(trade.limit)
                trades.append(trade[1:])
        labels, numbers = DETAILS["trade_limits"]
        return (
            {"hour": np.array(hours, dtype=np.intp)}
            | {label: [name[at] for name in names] for at, label in enumerate(labels)}
            | dict(zip(numbers, np.hstack([np.empty((len(numbers), 0)), *trades]), strict=True))
        )

    def accounts(self) -> Columns:
        steps, settlement, accounts = self._steps, self._settlement, self._accounts
        by_owner, others = steps.by_owner, steps.of_participants
        bid = ~steps.are(Kind.LOAD, Kind.SPILL) & others
        width_mw = (self._costs.upper_mw - self._costs.lower_mw) * bid
        before_mw = settlement.traded_mw + settlement.imbalance_mw
        after_mw = settlement.final_mw - settlement.balanced_mw + settlement.relieved_mw
        moves_cost = accounts.true_cost(after_mw) - accounts.true_cost(before_mw) + accounts.balancing_cost
        if self._system.resources.support:
            moves_cost -= accounts.support_per_mwh * (after_mw - before_mw)
        capacity_mw = by_owner.total(width_mw)
        return {
            "cash": accounts.cash,
            "profit": accounts.profit,
            "energy_mwh": accounts.energy_mwh,
            "relief_profit": by_owner.total((accounts.relief_cash - moves_cost) * (others & ~steps.are(Kind.SPILL))),
            "offer_price": ratio(by_owner.total(self._offer_price * width_mw), capacity_mw, np.nan),
            "honest_price": ratio(by_owner.total(self._honest_price * width_mw), capacity_mw, np.nan),
            "served_mwh": by_owner.total(self._served_mw),
        }

    def dispatch(self) -> Columns:
        by_asset, assets = self._steps.by_asset, self._steps.assets
        output_mw = by_asset.total(self._settlement.final_mw)
        stored_mwh, spilled_mwh, committed = np.full((3, *output_mw.shape), np.nan)
        if self._records[0].stored_mwh is not None:
            stored_mwh[:, assets.of(Kind.STORAGE)] = [record.stored_mwh for record in self._records]
            spilled_mwh[:, assets.of(Kind.STORAGE)] = [record.spilled_inflow_mwh for record in self._records]
        if self._records[0].committed is not None:
            committed[:, assets.of(Kind.GENERATOR)] = [record.committed for record in self._records]
        scheduled_mw = by_asset.total(self._pool_mw)
        late = {
            "forecast_mw": [record.forecast_mw for record in self._records],
            "actual_mw": [record.actual_mw for record in self._records],
            "ordered_mw": [
                one.settlement.ordered_mw if self._system.resources.balancing else None for one in self._results
            ],
        }
        columns = {
            "scheduled_mw": scheduled_mw,
            "output_mw": output_mw,
            "stored_mwh": stored_mwh,
            "spilled_inflow_mwh": spilled_mwh,
            "committed": committed,
        }
        return columns | {
            name: np.full(output_mw.shape, np.nan) if mw[0] is None else by_asset.total(np.array(mw))
            for name, mw in late.items()
        }

    def _forecast_error_mw(self) -> Floats:
        if self._records[0].forecast_mw is None:
            return np.zeros(len(self._records))
        forecast_mw, actual_mw = np.array([[one.forecast_mw, one.actual_mw] for one in self._records]).swapaxes(0, 1)
        return np.asarray((actual_mw - forecast_mw) @ self._steps.are(Kind.GENERATOR, Kind.LOAD))

    @staticmethod
    def _stacked_or_null(rows: list[Floats | None], width: int) -> Floats:
        return np.broadcast_to(np.nan, (len(rows), width)) if rows[0] is None else np.array(rows)

    @cached_property
    def _limit_reporter(self) -> LimitReporter:
        return LimitReporter(self._results)

    @property
    def _ac(self) -> bool:
        return self._system.conditions.physics == "ac"

    @property
    def _served_mw(self) -> Floats:
        return np.maximum(-self._settlement.final_mw, 0) * self._steps.consuming

    @cached_property
    def _pool_mw(self) -> Floats:
        return np.array([one.scheduled.schedule_mw for one in self._results])

    @property
    def _offered_lower_mw(self) -> Floats:
        return np.array([one.scheduled.bids.lower_mw for one in self._results])

    @cached_property
    def _offer_price(self) -> Floats:
        return stacked([one.scheduled.bids.price for one in self._results])

    @cached_property
    def _honest_price(self) -> Floats:
        return stacked([one.truth.price for one in self._inputs])

    @cached_property
    def _components(self) -> tuple[Floats, Floats]:
        return np.array([one.prices.energy for one in self._results]), np.array(
            [one.prices.loss for one in self._results]
        )

    @cached_property
    def _bus_demand_mw(self) -> Floats:
        return self._by_bus(np.maximum(-self._costs.lower_mw, 0) * self._steps.consuming)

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
        steps, settlement = self._steps, self._settlement
        price, congestion = settlement.price, self.prices()["congestion"]
        links = steps.are(Kind.LINK)
        sink, share = steps.assets.sink_bus[steps.asset[links]], steps.assets.sink_share[steps.asset[links]]
        gap = price[:, steps.bus[links]] - price[:, sink] * share
        on_lines = -np.nansum(congestion * self._by_bus(settlement.traded_mw * ~steps.are(Kind.UPFC)), axis=1)
        return np.asarray(on_lines + np.nansum(gap * settlement.traded_mw[:, links], axis=1))

    def _voltage_violations(self) -> Floats:
        if not self._ac:
            return np.full(len(self._results), np.nan)
        network = self._system.network
        voltage_pu = np.array([one.flow.ac.voltage_pu for one in self._results if one.flow.ac])
        beyond_pu = np.maximum(network.v_min_pu - voltage_pu, voltage_pu - network.v_max_pu)
        return np.asarray((beyond_pu > _VOLTAGE_TOLERANCE_PU).sum(axis=1), dtype=np.float64)
