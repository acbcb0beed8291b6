"""The conditions that every rule of an experiment meets alike."""

from typing import Literal, Self

from pydantic import Field, model_validator

from tieline.common.options import Id, Options


class Ac(Options):
    ratings: Literal["mw", "mva"] = "mw"
    """Whether a branch's rating bounds its active power or its apparent power, at both ends."""
    reactive_limits: bool = False
    """A generator that reaches its reactive limit stops holding its voltage."""


class Uncertainty(Options):
    load_sd: float = Field(default=0.0, ge=0, le=1)
    """The standard deviation of each load around its profile, as a share of the profile."""
    renewable_sd: float = Field(default=0.0, ge=0, le=1)
    """The standard deviation of each renewable unit's availability, as a share of it. It stays within capacity."""
    renewable_capacity_sd: float = Field(default=0.0, ge=0, le=1)
    """The same as a share of its capacity, so that the error does not vanish with the forecast. The two add up."""
    autocorrelation: float = Field(default=0.9, ge=0, lt=1)
    """The correlation of a load's or a unit's error from one hour to the next."""
    correlation: float = Field(default=0.5, ge=0, le=1)
    """The correlation between the errors of any two loads, and of any two renewable units."""


class DrrSettings(Options):
    enrolment: float = Field(default=1.0, ge=0, le=1e6)
    """Multiplies every DRR's `p_mw`."""
    reliability: float | None = Field(default=None, ge=0, le=1)
    """The mean share of a call that is delivered. Each chain's levels are moved towards 1 or 0 to give this mean."""
    correlation: float = Field(default=0.0, ge=0, le=1)
    """The correlation between the DRRs' random draws. At 1, DRRs with the same chain always deliver alike."""
    model: str | None = None
    """The delivery chain of every DRR: `paper`, or a file from `tieline fit-drr`."""
    shortfall_penalty: float | None = Field(default=None, ge=0)
    """Replaces every DRR's penalty per MWh that is called and not delivered."""


class Outage(Options):
    generator: Id | None = None
    """The id of the unit that is out. Give either this or `branch`."""
    branch: Id | None = None
    """The branch that is out, by its id or as `from-to`."""
    from_hour: int = Field(ge=0)
    """The first hour in which it is out."""
    hours: int = Field(ge=1)
    """For how many hours it is out."""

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
    """Outages at set times."""

    @model_validator(mode="after")
    def _rates_are_used(self) -> Self:
        if not self.random and (self.generator_rate or self.branch_rate):
            raise ValueError("an outage rate has no effect without random = true")
        return self


class Commitment(Options):
    enabled: bool = False
    """Commit units a day ahead. Minimum outputs, ramps, and start-up and no-load costs then apply."""
    look_ahead_hours: int = Field(default=12, ge=0, le=168)
    """How many hours beyond the day each plan covers. It also applies to storage without commitment."""
    reserve: float = Field(default=0.03, ge=0, le=1)
    """Spinning reserve, as a share of the forecast demand."""
    mip_gap: float = Field(default=0.005, ge=0, le=1)
    """The search for a commitment stops once it is proved to be within this share of the least cost."""


class RealTimeSettings(Options):
    enabled: bool = False
    """Give the units their orders before all is known. Only their balancing ranges can then cover what comes late."""
    uncertain: tuple[Literal["drrs", "demand", "renewables", "outages"], ...] = ("drrs",)
    """What is revealed only after the orders."""
    notice_minutes: float = Field(default=10.0, ge=0, le=1440)
    """How long units have to follow what is revealed. A unit without `balancing_mw` can move as far as it ramps."""
    balancing_cost: float = Field(default=0.0, ge=0, le=1e9)
    """The extra true cost of each MWh moved late, for a unit that has none of its own."""

    @model_validator(mode="after")
    def _comes_late_only_in_real_time(self) -> Self:
        if self.clears_on_forecasts and not self.enabled:
            raise ValueError("uncertain has no effect without enabled = true")
        return self

    @property
    def clears_on_forecasts(self) -> bool:
        return bool(set(self.uncertain) - {"drrs"})


class Conditions(Options):
    seed: int = Field(default=1, ge=0)
    """The seed of all random draws. The same seed gives the same results."""
    physics: Literal["dc", "ac"] = "dc"
    """Which power flow finds the overloads and the losses, and checks the final schedule."""
    n_minus_1: bool = False
    """Flows must also stay within emergency ratings after any one line fails."""
    offer_steps: int = Field(default=5, ge=1, le=100)
    """How many steps a quadratic cost curve is cut into. A unit that is far larger than its use gets more."""
    overload_penalty: float | None = Field(default=None, gt=0, le=1e9)
    """The social cost per MW of overload that is left. By default, ten times the highest value of lost load."""
    spill_penalty: float = Field(default=1000.0, ge=0, le=1e9)
    """The social cost per MWh of output that can be neither used nor turned down."""
    emergency_premium: float = Field(default=50.0, ge=0, le=1e9)
    """What a unit is paid on top of its true cost for each MWh that the last resort moves it, up or down."""
    solver: Literal["highs", "pyomo"] = "highs"
    """How the DC programs are solved: by HiGHS directly, or through Pyomo, which is far slower."""
    pyomo_solver: str = "highs"
    """The solver for commitment, and for the DC programs if they go through Pyomo."""
    pyomo_constraints: str | None = None
    """A function, written `module:function`, that adds your own constraints to a Pyomo model of the grid."""
    ac: Ac = Ac()
    uncertainty: Uncertainty = Uncertainty()
    drr: DrrSettings = DrrSettings()
    outages: Outages = Outages()
    commitment: Commitment = Commitment()
    real_time: RealTimeSettings = RealTimeSettings()

    @model_validator(mode="after")
    def _constraints_have_a_model(self) -> Self:
        if self.pyomo_constraints and (self.solver != "pyomo" or self.physics != "dc"):
            raise ValueError('pyomo_constraints needs solver = "pyomo" and physics = "dc"')
        return self
