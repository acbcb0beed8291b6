"""What each stage of a solved hour did, as plain data."""

import numpy as np

from tieline.agents.model.market_model import MarketModel
from tieline.cases.case import in_service
from tieline.common.arrays import TOLERANCE_MW, Floats
from tieline.common.json_data import as_json
from tieline.market.steps import Kind
from tieline.studies.hour_data import Data, by_id

_SAME_PRICE = 1e-4


class Stages:
    def __init__(self, model: MarketModel) -> None:
        self._model, self._record, self._steps = model, model._record, model._system.steps
        assert self._record.result and self._record.inputs
        self._result, self._truth = self._record.result, self._record.inputs.truth
        self._scheduled, self._settlement = self._result.scheduled, self._result.settlement

    def data(self) -> Data:
        network, result, settlement = self._model._system.network, self._result, self._settlement
        pool = self._scheduled.pool
        moved = {
            "moves": (pool.schedule_mw, settlement.relieved_mw - settlement.imbalance_mw, settlement.relief_cash),
            "loss_moves": (settlement.relieved_mw, settlement.balanced_mw, settlement.loss_cash),
            "last_resort": (settlement.balanced_mw, settlement.final_mw, settlement.emergency_cash),
        }
        stages = {
            "outages": self._outages(),
            "pool_prices": by_id(network.bus_ids, pool.prices.price),
            "marginal_offers": self._marginal(pool.schedule_mw, pool.prices.price),
            **{name: self._moves(*one) for name, one in moved.items()},
            "drrs": self._drrs(),
            "storage": self._storage(),
            "nodal": result.nodal,
            "pricing": self._model._rule.market.pricing,
            "nodal_marginal_offers": self._marginal(settlement.traded_mw, settlement.price) if result.nodal else [],
            "relief_prices": None if result.relief_price is None else by_id(network.bus_ids, result.relief_price),
            "payments": self._payments(),
            "relief_stage": self._model._rule.market.relief_stage,
            "real_time": self._real_time(),
        }
        return dict(as_json(stages))

    def _asset(self, asset: int) -> Data:
        system, assets = self._model._system, self._steps.assets
        return {
            "asset": assets.ids[asset],
            "kind": Kind(assets.kind[asset]).name.lower(),
            "owner": system.owners[assets.owner[asset]].name,
            "bus": system.network.bus_ids[assets.bus[asset]],
        }

    def _outages(self) -> Data:
        whole, now, case = self._model._system.network, self._result.final_market.network, self._model.case
        return {
            "generators": list(in_service(case.generators).index[np.asarray(self._record.generators_out)]),
            "branches": list(case.branches.index[whole.in_service & ~now.in_service]),
        }

    def _marginal(self, mw: Floats, price: Floats) -> list[Data]:
        """The offers at their bus's price. Those that were accepted, unless none was."""
        steps, bids = self._steps, self._scheduled.bids
        trading = ~steps.are(Kind.UPFC, Kind.LINK) & (~steps.are(Kind.DRR) | (mw > TOLERANCE_MW))
        at_price = trading & (np.abs(bids.price - price[steps.bus]) < _SAME_PRICE) & (bids.upper_mw > bids.lower_mw)
        accepted = at_price & (mw > bids.lower_mw + TOLERANCE_MW)
        return [
            self._asset(steps.asset[k])
            | {"price": bids.price[k], "honest_price": self._truth.price[k], "accepted_mw": mw[k] - bids.lower_mw[k]}
            | {"offered_mw": bids.upper_mw[k] - bids.lower_mw[k]}
            for k in np.flatnonzero(accepted if accepted.any() else at_price)
        ]

    def _moves(self, before_mw: Floats, after_mw: Floats, paid: Floats) -> list[Data]:
        before_mw, after_mw, paid = map(self._steps.by_asset.total, (before_mw, after_mw, np.asarray(paid)))
        move_mw = after_mw - before_mw
        return [
            self._asset(k) | {"from_mw": before_mw[k], "to_mw": after_mw[k], "paid": paid[k]}
            for k in np.argsort(-move_mw, kind="stable")
            if abs(move_mw[k]) > TOLERANCE_MW
        ]

    def _real_time(self) -> list[Data] | None:
        """Each asset that was not as forecast or did not end at its order. None where real time has no price."""
        record, settlement, total = self._record, self._settlement, self._steps.by_asset.total
        if record.revealed is None:
            return None
        unknown = np.full(len(self._steps), np.nan)
        columns = {
            "forecast_mw": total(unknown if record.forecast_mw is None else record.forecast_mw),
            "actual_mw": total(unknown if record.actual_mw is None else record.actual_mw),
            "ordered_mw": total(settlement.ordered_mw),
            "output_mw": total(settlement.final_mw),
            "imbalance_mw": total(settlement.imbalance_mw),
            "imbalance_cash": total(settlement.imbalance_cash),
        }
        apart_mw = np.fmax(
            *(np.abs(columns[a] - columns[b]) for a, b in (("actual_mw", "forecast_mw"), ("output_mw", "ordered_mw")))
        )
        return [
            self._asset(k) | {name: values[k] for name, values in columns.items()}
            for k in np.flatnonzero(apart_mw > TOLERANCE_MW).tolist()
        ]

    def _drrs(self) -> list[Data]:
        steps, settlement = self._steps, self._settlement
        return [
            self._asset(steps.asset[k])
            | {"offered_mw": self._scheduled.bids.upper_mw[k], "called_mw": called_mw}
            | {"delivered_mw": settlement.final_mw[k], "paid": self._model._last.accounts.relief_cash[k]}
            for k, called_mw in zip(steps.drrs, settlement.drr_called_mw, strict=True)
            if called_mw
        ]

    def _storage(self) -> list[Data]:
        steps, stored_mwh = self._steps, self._record.stored_mwh
        output_mw, bids = steps.by_asset.total(self._settlement.final_mw), self._scheduled.bids
        charge = np.searchsorted(steps.asset, steps.assets.of(Kind.STORAGE))
        drawn_down = np.isin(charge + 2, steps.drawdowns[self._settlement.final_mw[steps.drawdowns] > 0])
        prices = np.column_stack([bids.price[charge], bids.price[charge + 1 + drawn_down]])
        return [
            self._asset(k) | {"buys_below": buy, "sells_above": sell, "output_mw": output_mw[k], "stored_mwh": left_mwh}
            for k, (buy, sell), left_mwh in zip(
                steps.assets.of(Kind.STORAGE), prices, () if stored_mwh is None else stored_mwh, strict=True
            )
        ]

    def _payments(self) -> list[Data]:
        accounts = self._model._last.accounts
        return [
            {"agent": owner.name, "kind": owner.kind}
            | {name: cash[k] for name, cash in accounts.payments.items()}
            | {"cash": accounts.cash[k], "profit": accounts.profit[k]}
            for k, owner in enumerate(self._model._system.owners)
        ]
