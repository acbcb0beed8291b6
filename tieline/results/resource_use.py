"""Which resources a rule has used so far, which decides the benchmarks that its hours are held against."""

import numpy as np

from tieline.common.arrays import TOLERANCE_MW
from tieline.market.result import MarketResult
from tieline.market.steps import Kind
from tieline.world.access import Access, OwnBenchmarks


class ResourceUse:
    transient = ("_access", "_own")

    def __init__(self, access: Access) -> None:
        self._access = access
        self._own = [access.own((), congested=congested) for congested in (False, True)]
        self.used: list[str] = []

    def own_benchmarks(self, result: MarketResult | None) -> OwnBenchmarks:
        """Of the next hour of the run, which failed if it has no result."""
        congested = result is not None and result.scheduled.flow.overloaded
        if not self._access.undeclared:
            return self._own[congested]
        if result is not None:
            settlement, upfcs = result.settlement, result.scheduled.market.steps.are(Kind.UPFC)
            use_mw = {"drrs": settlement.drr_called_mw.sum(), "upfcs": np.abs(settlement.final_mw) @ upfcs}
            self.used = [name for name, mw in use_mw.items() if mw > TOLERANCE_MW or name in self.used]
        return self._access.own(self.used, congested=congested)
