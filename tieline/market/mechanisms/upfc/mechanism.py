"""Relief with UPFCs, charged to the transactions that caused it (Saiqa and Khan, 2007).

    minimise    up_price @ up + down_price @ down                           UPFCs move for free
    subject to  the moves balance, stay within each bid, and bring every flow within its limit

With flow_lm the flow of transaction m on limit l, in the direction that binds, and rate_l its shadow price:

    share_lm = overload_l max(flow_lm, 0) / sum_m max(flow_lm, 0)
    charge_m = sum_l rate_l (flow_lm - share_lm)
"""

from dataclasses import fields
from functools import partial
from typing import Any, Literal

import numpy as np

from tieline.common.arrays import TOLERANCE_MW, Floats, ratio
from tieline.common.errors import SolverError
from tieline.common.options import Options as BaseOptions
from tieline.market.bids import Bids
from tieline.market.hour import Hour
from tieline.market.least_cost.relief import as_bid
from tieline.market.least_cost.upfc_settings import upfc_settings, within_range
from tieline.market.mechanisms.deferred import Deferred
from tieline.market.mechanisms.interface import Mechanism, Outcome
from tieline.market.mechanisms.upfc.auction import Auction, Rates, model_a, model_b
from tieline.market.mechanisms.upfc.transactions import Transactions
from tieline.market.program.prices import ShadowPrices
from tieline.market.steps import Kind


class Upfc(Mechanism):
    class Options(BaseOptions):
        variant: Literal["default", "paper"] = "default"
        """`paper` buys a part of the relief for each dominant transaction, and charges only those."""
        separate_markets: bool | None = None
        """Each contract's parties must balance their own moves. By default, only in the paper's variant."""
        allocation: Literal["usage", "cost"] = "usage"
        """Charge the usage rates on the transactions' flows, or share out exactly what the relief cost."""
        use_upfcs: bool = True
        """False leaves the UPFCs idle."""

    options: Options
    gives_shadow_prices = True
    never_uses = ("drrs",)

    @property
    def ignores(self) -> tuple[str, ...]:
        return ("price",)

    def clear(self, hour: Hour) -> Outcome:
        steps, bids = hour.market.steps, hour.offered(upfcs=self.options.use_upfcs)
        auction, statuses = self._auction(hour, bids)
        if auction.solution.overload_mw > TOLERANCE_MW:
            statuses.append("overload_left")
        paid = as_bid(bids, hour.schedule_mw, auction.schedule_mw)
        cost = float(paid @ (steps.of_participants & ~steps.are(Kind.SPILL)))
        rates = auction.rates()
        by_cost = self.options.allocation == "cost"
        charge = cost * _blame(hour, auction, rates) if by_cost else rates.per_mwh @ rates.charged_mw
        return Outcome(
            auction.schedule_mw,
            paid=paid,
            charged=auction.transactions.split(charge),
            status="+".join(statuses),
            details={"upfc": Deferred(partial(_details, hour, auction, cost, charge))},
            shadow_prices=ShadowPrices(rates.usage.limits, rates.usage.sign * np.maximum(rates.per_mwh, 0)),
        )

    def _auction(self, hour: Hour, bids: Bids) -> tuple[Auction, list[str]]:
        """The auction asked for or, if that has no solution, a looser one and a status that says so."""
        transactions, paper = Transactions(hour), self.options.variant == "paper"
        separate = paper if self.options.separate_markets is None else self.options.separate_markets
        separate, statuses = separate and bool(transactions.flowing.any()), list[str]()
        for wanted, model, status in ((paper, model_b, "model_b_unsolved"), (separate, model_a, "markets_joined")):
            if wanted:
                try:
                    return within_range(
                        hour.market, bids, partial(model, hour, transactions, separate=separate)
                    ), statuses
                except SolverError:
                    statuses.append(status)
        return within_range(hour.market, bids, partial(model_a, hour, transactions, separate=False)), statuses


def _blame(hour: Hour, auction: Auction, rates: Rates) -> Floats:
    """Each transaction's part of the overloads, weighed by their rates, or by the MW if none has a rate."""
    blame = np.maximum(rates.per_mwh, 0) @ rates.usage.share_mw
    if not blame.any():
        blame = auction.transactions.usage(hour.flow.broken).share_mw.sum(axis=0)
    return ratio(blame, blame.sum(keepdims=True))


def _details(hour: Hour, auction: Auction, cost: float, charge: Floats) -> dict[str, Any]:
    market, names = hour.market, auction.transactions.names
    assets = market.steps.assets
    rates = auction.rates(hour.flow.broken)
    usage, unique = rates.usage, auction.rate_is_unique(rates.usage)

    def by_transaction(values: Floats) -> dict[str, float]:
        return dict(zip(names, values.tolist(), strict=True))

    settings = upfc_settings(market, auction.schedule_mw)
    return {
        "auction_cost": cost,
        "charges": by_transaction(charge),
        "limits": {
            market.topology.name_of(limit): {
                "overload_mw": float(usage.overload_mw[k]),
                "rate": float(rates.per_mwh[k]),
                "rate_is_unique": bool(unique[k]),
                "flow_mw": by_transaction(usage.flow_mw[k]),
                "share_mw": by_transaction(usage.share_mw[k]),
                "charged_mw": by_transaction(rates.charged_mw[k]),
            }
            for k, limit in enumerate(usage.limits.tolist())
        },
        "upfcs": {
            assets.ids[asset]: {field.name: float(getattr(settings, field.name)[k]) for field in fields(settings)}
            for k, asset in enumerate(assets.of(Kind.UPFC))
        },
    }
