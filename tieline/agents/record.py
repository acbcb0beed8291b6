"""How one hour went."""

from typing import NamedTuple

from tieline.arrays import Bools, Floats
from tieline.market.clearing import MarketResult
from tieline.market.inputs import MarketInputs
from tieline.market.planning.day_ahead import Closing
from tieline.market.settlement import Costs
from tieline.world.access import OwnBenchmarks


class HourRecord(NamedTuple):
    """Only an hour whose status is `ok` has results."""

    hour: int
    status: str  # ok, solver_failed, power_flow_failed or not_run
    message: str = ""
    inputs: MarketInputs | None = None
    result: MarketResult | None = None
    costs: Costs | None = None
    drr_fraction: Floats | None = None  # the DRRs' hidden states
    stored_mwh: Floats | None = None  # by store, at the end of the hour
    stored_energy_cost: float = 0.0
    commitment: Closing | None = None
    generators_out: Bools | None = None
    own_benchmarks: OwnBenchmarks = OwnBenchmarks()

    @property
    def committed(self) -> Bools | None:
        return None if self.commitment is None else self.commitment.on
