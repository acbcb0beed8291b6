"""Locational marginal prices: clear the bids on the network, and settle each bus at its own price.

    minimise    price @ mw
    subject to  each island balances, each step stays within its bid, and every flow within its limit

Contracts are financial here, so they do not shape the schedule.
"""

from tieline.market.dispatch import dispatch
from tieline.market.mechanism import Hour, Mechanism, Outcome
from tieline.market.pool import bus_demand_mw
from tieline.market.prices import Prices
from tieline.market.upfc_settings import within_range
from tieline.options import Options as BaseOptions


class Lmp(Mechanism):
    class Options(BaseOptions):
        use_drrs: bool = False
        """Let DRRs offer in the market, trusting their promise."""
        use_upfcs: bool = False
        """Set UPFCs too."""

    options: Options
    every_hour = True

    def clear(self, hour: Hour) -> Outcome:
        market = hour.market
        if self._pool_stands(hour):
            return Outcome(hour.schedule_mw, prices=hour.pool.prices)
        bids = hour.offered(drrs=self.options.use_drrs, upfcs=self.options.use_upfcs)
        solved = within_range(market, bids, lambda bids: dispatch(market, bids, "lmp", hour.flow))
        prices = Prices.split(market.network, solved.price, bus_demand_mw(market.steps, bids))
        return Outcome(solved.schedule_mw, prices=prices)

    def _pool_stands(self, hour: Hour) -> bool:
        """A merit order that fits the network is the optimum already."""
        return (
            hour.pool.unconstrained
            and hour.schedule_mw is hour.pool.schedule_mw
            and not hour.flow.overloaded
            and not self.options.use_drrs
            and hour.reactive is None
            and hour.market.settings.pyomo_constraints is None
        )
