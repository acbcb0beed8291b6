"""Making the record of an hour, as it ends."""

import numpy as np

from tieline.agents.model.stored_energy import StoredEnergy
from tieline.common.arrays import Floats
from tieline.common.errors import PowerFlowError, SolverError
from tieline.market.period import Period
from tieline.market.planning.day_ahead import CommitmentCosts
from tieline.market.pool.inputs import MarketInputs
from tieline.market.real_time.revealed import Revealed
from tieline.market.result import MarketResult
from tieline.market.settlement.ledger import Costs
from tieline.market.steps import Kind, Steps
from tieline.results.record import HourRecord
from tieline.results.resource_use import ResourceUse
from tieline.world.access import Access
from tieline.world.hindsight import congests_honestly
from tieline.world.planning import couples_hours
from tieline.world.system import System


class Recorder:
    def __init__(self, system: System, access: Access, stores: StoredEnergy | None) -> None:
        self.resources, self._system, self._stores = ResourceUse(access), system, stores
        self._has_hindsight = couples_hours(system)

    def solved(
        self,
        period: Period,
        submitted: MarketInputs,
        physical: MarketInputs,
        result: MarketResult,
        costs: Costs,
        commitment: CommitmentCosts | None,
        revealed: Revealed | None,
    ) -> HourRecord:
        """This also moves the stores' energy on by the hour."""
        hour, stores = submitted.hour, self._stores
        at = hour - period.hours.start
        stored_energy_cost = stores.record(hour, result.settlement.final_mw) if stores else 0.0
        short_mwh, short_cost = stores.final_shortfall(hour) if stores else (0.0, 0.0)
        self.resources.note(
            result,
            lambda: (
                not self._has_hindsight
                or congests_honestly(self._system, period, at, (revealed.inputs if revealed else submitted).pool)
            ),
        )
        called = revealed is not None and bool(result.settlement.drr_called_mw.any())  # on an overload that came late
        return HourRecord(
            hour=hour,
            status="ok",
            submitted=submitted,
            inputs=physical,
            revealed=revealed,
            forecast_mw=None if period.forecast is None else _wanted_mw(self._system.steps, period.forecast, at),
            actual_mw=None if period.forecast is None else _wanted_mw(self._system.steps, period, at),
            result=result,
            costs=costs,
            drr_fraction=period.drr_fraction[at],
            stored_mwh=stores.stored_mwh if stores else None,
            spilled_inflow_mwh=stores.spilled_mwh if stores else None,
            stored_energy_cost=stored_energy_cost,
            final_shortfall_mwh=short_mwh,
            final_shortfall_cost=short_cost,
            commitment=commitment,
            generators_out=period.generators_out[at],
            own_benchmarks=self.resources.own_benchmarks(congested=result.scheduled.flow.overloaded or called),
        )

    def failed(self, hour: int, error: SolverError | PowerFlowError) -> HourRecord:
        if self._stores:  # inflow and standing losses go on
            self._stores.record(hour, self._system.steps.zeros)
        status = "solver_failed" if isinstance(error, SolverError) else "power_flow_failed"
        return HourRecord(hour, status, str(error), own_benchmarks=self.resources.own_benchmarks(congested=False))


def _wanted_mw(steps: Steps, period: Period, at: int) -> Floats:
    """By step: what a load wants, or what a generator has."""
    return np.asarray(np.where(steps.are(Kind.LOAD), period.lower_mw[at], period.upper_mw[at]))
