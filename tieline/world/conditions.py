"""The conditions that every rule of an experiment meets alike."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from tieline.options import Options

# TOML users write `branch = 7` as readily as `branch = "7"`.
Id = Annotated[str, BeforeValidator(lambda value: str(value) if type(value) is int else value)]


class Ac(Options):
    ratings: Literal["mw", "mva"] = "mw"
    """What a branch's rating bounds, at both ends."""
    reactive_limits: bool = False
    """A generator at its reactive limit lets its voltage go."""


class Uncertainty(Options):
    load_sd: float = Field(default=0.0, ge=0, le=1)
    """Standard deviation of each load around its profile, as a share of it."""
    renewable_sd: float = Field(default=0.0, ge=0, le=1)
    """The same for each renewable unit's availability, which never exceeds its capacity."""
    autocorrelation: float = Field(default=0.9, ge=0, lt=1)
    """Of those errors, from one hour to the next."""
    correlation: float = Field(default=0.5, ge=0, le=1)
    """Of those errors, between any two loads and between any two renewable units."""


class Drr(Options):
    enrolment: float = Field(default=1.0, ge=0, le=1e6)
    """Multiplies every DRR's `p_mw`."""
    reliability: float | None = Field(default=None, ge=0, le=1)
    """Mean share of a call that is delivered. Each chain's levels are drawn towards 1 or 0 to give it."""
    correlation: float = Field(default=0.0, ge=0, le=1)
    """Of the draws that move the DRRs' chains. At 1, DRRs with one chain move as one."""
    model: str | None = None
    """The chain of every DRR: `paper`, or a file from `tieline fit-drr`."""
    shortfall_penalty: float | None = Field(default=None, ge=0)
    """Replaces every DRR's own."""


class Outage(Options):
    generator: Id | None = None
    """The unit that is out."""
    branch: Id | None = None
    """Or the branch: its id, or `from-to`."""
    from_hour: int = Field(ge=0)
    """Its first hour out."""
    hours: int = Field(ge=1)
    """For how long."""

    @model_validator(mode="after")
    def _names_one(self) -> Self:
        if (self.generator is None) == (self.branch is None):
            raise ValueError("an outage names either a generator or a branch")
        return self


class Outages(Options):
    random: bool = False
    """Draw forced outages from each asset's `outage_rate` and `repair_hours`."""
    generator_rate: float | None = Field(default=None, ge=0, le=0.99)
    """Replaces every generator's `outage_rate`."""
    branch_rate: float | None = Field(default=None, ge=0, le=0.99)
    """Replaces every branch's `outage_rate`."""
    scheduled: tuple[Outage, ...] = ()
    """Planned outages."""

    @model_validator(mode="after")
    def _rates_are_used(self) -> Self:
        if not self.random and (self.generator_rate or self.branch_rate):
            raise ValueError("an outage rate has no effect without random = true")
        return self


class Commitment(Options):
    enabled: bool = False
    """Commit units a day ahead. Minimum outputs, ramps, and start-up and no-load costs then apply."""
    look_ahead_hours: int = Field(default=12, ge=0, le=168)
    """Planned beyond the day, and planned again the next day. It also applies to storage without commitment."""
    reserve: float = Field(default=0.03, ge=0, le=1)
    """Spinning reserve, as a share of the forecast demand."""
    mip_gap: float = Field(default=0.005, ge=0, le=1)
    """The relative gap at which the search stops."""


class RealTime(Options):
    enabled: bool = False
    """Moves are ordered with the DRR call. Only the units' balancing ranges can then cover a shortfall."""
    notice_minutes: float = Field(default=10.0, ge=0, le=1440)
    """The time that units have to follow the delivery. A unit without `balancing_mw` can move by its ramp over it."""
    balancing_cost: float = Field(default=0.0, ge=0, le=1e9)
    """The extra true cost of each MWh moved late, for a unit that has none of its own."""


class Conditions(Options):
    seed: int = Field(default=1, ge=0)
    """Keys every random stream."""
    physics: Literal["dc", "ac"] = "dc"
    """The power flow of detection, losses and the last resort."""
    n_minus_1: bool = False
    """Flows must also stay within emergency ratings after any one line fails."""
    offer_steps: int = Field(default=5, ge=1, le=100)
    """Steps that a quadratic cost curve is cut into. A capacity far above its use gets more."""
    overload_penalty: float | None = Field(default=None, gt=0, le=1e9)
    """Social cost per MW of overload left. Unset: ten times the highest value of lost load."""
    spill_penalty: float = Field(default=1000.0, ge=0, le=1e9)
    """Social cost per MWh of output that can be neither used nor turned down."""
    emergency_premium: float = Field(default=50.0, ge=0, le=1e9)
    """Paid on top of true cost for each MWh that the last resort moves a unit, either way."""
    solver: Literal["highs", "pyomo"] = "highs"
    """The back end of the DC network program."""
    pyomo_solver: str = "highs"
    """The solver that Pyomo drives, for that back end and for commitment."""
    pyomo_constraints: str | None = None
    """`module:function`, called with a Pyomo model to add constraints, which bind every stage."""
    ac: Ac = Ac()
    uncertainty: Uncertainty = Uncertainty()
    drr: Drr = Drr()
    outages: Outages = Outages()
    commitment: Commitment = Commitment()
    real_time: RealTime = RealTime()

    @model_validator(mode="after")
    def _constraints_have_a_model(self) -> Self:
        if self.pyomo_constraints and (self.solver != "pyomo" or self.physics != "dc"):
            raise ValueError('pyomo_constraints needs solver = "pyomo" and physics = "dc"')
        return self
