"""The last hour, as the model and its agents show it. Nothing is worked out until someone asks."""

from collections import defaultdict
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from tieline.common.arrays import Floats
from tieline.common.checkpoint import State, capture
from tieline.market.settlement.ledger import Accounts
from tieline.market.steps import Kind
from tieline.results.fill_tables import result_tables
from tieline.results.record import HourRecord

if TYPE_CHECKING:
    from tieline.agents.model.market_model import MarketModel


class LastHour:
    transient = ("_model", "record", "accounts")

    def __init__(self, model: "MarketModel", record: HourRecord) -> None:
        self._model, self.record = model, record

    @cached_property
    def accounts(self) -> Accounts:
        assert self.record.result and self.record.costs
        return self._model.iso._ledger.settle(self.record.result.settlement, self.record.costs)

    @cached_property
    def columns(self) -> dict[str, Any]:
        """Its row of the table `hours`."""
        model, record = self._model, self.record
        hour = range(record.hour, record.hour + 1)
        benchmarks = model._benchmarks(hour) if model._benchmarks and record.status != "not_run" else {}
        tables = result_tables(model._system, model.iso._ledger, [record], (), benchmarks)
        keys = {"point": model._point, "rule": model._rule.name, "replication": model._streams.replication}
        return keys | {"hour": record.hour} | {name: np.asarray(one[0]).item() for name, one in tables["hours"].items()}

    @cached_property
    def figures(self) -> dict[str, Floats]:
        """Arrays by owner, step, asset, bus or branch. All are NaN unless the hour was solved."""
        system, record = self._model._system, self.record
        steps, network, assets = system.steps, system.network, system.steps.assets
        if not (record.inputs and record.result):
            return defaultdict(np.full(len(steps) + steps.owner_count, np.nan).copy) | {
                "bus_price": np.full(network.bus_count, np.nan),
                "flow_mw": np.full(network.branch_count, np.nan),
            }

        def of_kind(kind: Kind, values: Any) -> Floats:
            by_asset = np.full(len(assets.ids), np.nan)
            by_asset[assets.of(kind)] = np.nan if values is None else values
            return by_asset

        accounts, settlement = self.accounts, record.result.settlement
        offers, truth = record.result.scheduled.bids, record.inputs.truth
        return {
            "cash": accounts.cash,
            "profit": accounts.profit,
            "energy_mwh": accounts.energy_mwh,
            **{f"paid for {name}": cash for name, cash in accounts.payments.items()},
            "lower_mw": offers.lower_mw,
            "upper_mw": offers.upper_mw,
            "price": offers.price,
            "honest_price": truth.price,
            "final_mw": settlement.final_mw,
            "output_mw": steps.by_asset.total(settlement.final_mw),
            "offered_mw": steps.by_asset.total(offers.upper_mw),
            "shed_mw": steps.by_asset.total(settlement.final_mw - accounts.costs.lower_mw),
            "committed": of_kind(Kind.GENERATOR, record.committed),
            "called_mw": of_kind(Kind.DRR, settlement.drr_called_mw),
            "delivery_share": of_kind(Kind.DRR, record.drr_fraction),
            "bus_price": settlement.price,
            "flow_mw": record.result.flow.mw,
        }

    def checkpoint(self) -> State:
        """Users' agents may read all this when they next bid, which may be in another process."""
        _ = self.columns, self.figures
        return capture(self, () if self.record.result else ("figures",))
