"""Counter-trading: the cheapest moves that relieve every overload.

minimise    up_price @ up + down_price @ down
subject to  the moves balance in each island, stay within each bid, and bring every flow within its limit
"""

from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from tieline.common.arrays import Floats
from tieline.common.options import Options as BaseOptions
from tieline.market.hour import Hour
from tieline.market.least_cost.relief import as_bid, relieve
from tieline.market.least_cost.upfc_settings import within_range
from tieline.market.mechanisms.interface import Mechanism, Outcome
from tieline.market.steps import Kind


class Redispatch(Mechanism):
    class Options(BaseOptions):
        payment: Literal["cost", "bid", "marginal"] = "cost"
        """Whether moves are paid their audited cost, their relief bids, or the relief price of their bus."""
        audit_leak: float = Field(default=0.0, ge=0, le=1)
        """Under `cost`, the share of a relief bid's markup that gets through the audit."""
        use_drrs: bool = False
        """Call DRRs too, trusting their promise."""
        use_upfcs: bool = False
        """Let the rule set the UPFCs too."""

        @model_validator(mode="after")
        def _only_an_audit_leaks(self) -> Self:
            if self.audit_leak and self.payment != "cost":
                raise ValueError('audit_leak needs payment = "cost"')
            return self

    options: Options
    gives_shadow_prices = True
    _balances = _least_cost = True

    @property
    def cost_based(self) -> bool:
        return self.options.payment == "cost"

    @property
    def ignores(self) -> tuple[str, ...]:
        return ("price", "curtail_weight") + ("up_price", "down_price") * (
            self.cost_based and not self.options.audit_leak
        )

    def clear(self, hour: Hour) -> Outcome:
        bids = hour.offered(drrs=self.options.use_drrs, upfcs=self.options.use_upfcs)
        relief = within_range(hour.market, bids, lambda bids: relieve(hour, bids, "redispatch"))
        if self.options.payment == "marginal":
            price, shadow_prices = relief.marginal
            paid = np.nan_to_num(price)[hour.market.steps.bus] * (relief.schedule_mw - hour.schedule_mw)
            return Outcome(relief.schedule_mw, paid=paid, relief_price=price, shadow_prices=shadow_prices)
        paid = as_bid(bids, hour.schedule_mw, relief.schedule_mw)
        paid = _audited(hour, relief.schedule_mw, paid) if self.cost_based else paid
        return Outcome(relief.schedule_mw, paid=paid, shadow_prices=relief.shadow_prices)


def _audited(hour: Hour, after_mw: Floats, paid: Floats) -> Floats:
    """A store that is moved back gets at most the pool's price, or it would trade only to be paid for undoing that."""
    steps, before_mw = hour.market.steps, hour.schedule_mw
    if not (storing := steps.are(Kind.STORAGE)).any():
        return paid
    undone = np.nan_to_num(hour.pool.prices.price)[steps.bus] * (after_mw - before_mw)
    return np.where(storing & (np.abs(after_mw) < np.abs(before_mw)), np.minimum(paid, undone), paid)
