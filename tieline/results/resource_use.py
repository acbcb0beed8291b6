"""Which resources a rule has used so far, which decides the benchmarks that its hours are held against."""

from collections.abc import Callable

import numpy as np

from tieline.common.arrays import TOLERANCE_MW
from tieline.market.result import MarketResult
from tieline.market.steps import Kind
from tieline.world.access import UNCONGESTED_DRRS, Access, OwnBenchmarks


class ResourceUse:
    transient = ("_access", "_own")

    def __init__(self, access: Access) -> None:
        self._access = access
        self._own: dict[tuple[object, ...], OwnBenchmarks] = {}
        self.used: list[str] = []

    def note(self, result: MarketResult, congests_honestly: Callable[[], bool]) -> None:
        settlement, access, used = result.settlement, self._access, set(self.used)
        if (access.undeclared or access.drrs_for_relief_only) and settlement.drr_called_mw.sum() > TOLERANCE_MW:
            used.add("drrs")
            if access.drrs_for_relief_only and UNCONGESTED_DRRS not in used and not congests_honestly():
                used.add(UNCONGESTED_DRRS)
        steps = result.scheduled.market.steps
        if "upfcs" in access.undeclared and np.abs(settlement.final_mw) @ steps.are(Kind.UPFC) > TOLERANCE_MW:
            used.add("upfcs")
        self.used = sorted(used)

    def own_benchmarks(self, *, congested: bool) -> OwnBenchmarks:
        key = congested, *self.used
        if key not in self._own:
            self._own[key] = self._access.own(self.used, congested=congested)
        return self._own[key]
