"""What some hours bring, as they really come or as they are forecast."""

from dataclasses import dataclass, replace

from tieline.arrays import Bools, Floats


@dataclass(frozen=True, eq=False)
class Period:
    """A run of hours. Every array has a leading axis of them."""

    hours: range
    lower_mw: Floats  # by step
    upper_mw: Floats
    price: list[Floats]  # by step; without cost profiles, the system's own array in every hour
    true_cost: Floats  # by step, per MWh: without tie-breaks, and with nothing for a load that injects
    load_level: Floats  # firm demand as a share of the case's own
    demand_scale: Floats  # by asset: what multiplies its `p_mw` and `q_mvar`
    generators_out: Bools
    branches_out: Bools
    contract_mw: Floats  # by leg, before its parties' limits
    drr_fraction: Floats

    def using(self, steps: Bools | bool) -> "Period":
        """With every other step held at zero."""
        return replace(self, lower_mw=self.lower_mw * steps, upper_mw=self.upper_mw * steps)

    def topology_key(self, at: int) -> tuple[int, ...]:
        """The branches that are out, as `System.pool` takes them."""
        return tuple(self.branches_out[at].nonzero()[0].tolist())
