"""How one hour went."""

from typing import NamedTuple

from tieline.common.arrays import Bools, Floats
from tieline.market.planning.day_ahead import CommitmentCosts
from tieline.market.pool.inputs import MarketInputs
from tieline.market.real_time.revealed import Revealed
from tieline.market.result import MarketResult
from tieline.market.settlement.ledger import Costs
from tieline.world.access import OwnBenchmarks


class HourRecord(NamedTuple):
    """Only an hour whose status is `ok` has results."""

    hour: int
    status: str  # ok, solver_failed, power_flow_failed or not_run
    message: str = ""
    submitted: MarketInputs | None = None  # as the agents bid
    inputs: MarketInputs | None = None  # with each unit within its ramps
    revealed: Revealed | None = None  # where real time has a price
    forecast_mw: Floats | None = None  # by step, where the market clears on forecasts: demand or availability
    actual_mw: Floats | None = None
    result: MarketResult | None = None
    costs: Costs | None = None
    drr_fraction: Floats | None = None  # the DRRs' hidden states
    stored_mwh: Floats | None = None  # by store, at the end of the hour
    spilled_inflow_mwh: Floats | None = None  # by store
    stored_energy_cost: float = 0.0
    final_shortfall_mwh: float = 0.0
    final_shortfall_cost: float = 0.0
    commitment: CommitmentCosts | None = None
    generators_out: Bools | None = None
    own_benchmarks: OwnBenchmarks = OwnBenchmarks()

    @property
    def committed(self) -> Bools | None:
        return None if self.commitment is None else self.commitment.on
