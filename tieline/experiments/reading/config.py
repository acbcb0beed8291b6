"""Every key of an experiment file."""

from datetime import date, datetime, timedelta, timezone
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, ConfigDict, Field, model_validator

from tieline.cases.reading.cells import quoted
from tieline.cases.reading.stamps import EPOCH, ISO_FIX, read_stamp
from tieline.common.options import Id, Options
from tieline.common.thresholds import MAX_HOURS, MAX_REPLICATIONS
from tieline.market.rules import MarketRules
from tieline.world.conditions import Conditions

Detail = Literal["prices", "flows", "accounts", "dispatch"]


def _dated_as_in_files(start: object) -> object:
    """Pydantic reads ISO dates alone, and would take 20240131 for seconds since 1970."""
    if not isinstance(start, str | int):
        return start
    stamp = read_stamp(str(start))
    if stamp is None:
        if isinstance(start, str) and not start.strip().lstrip("+-").replace(".", "", 1).isdigit():
            raise ValueError(f"{quoted(start)} is not a row number, a date or a time. {ISO_FIX}")
        return start
    midnight, *other = {day for day in (stamp.day_first, stamp.month_first) if day is not None}
    if other:
        raise ValueError(f"{quoted(start)} is ambiguous: the day may come before or after the month. {ISO_FIX}")
    zone = None if stamp.offset is None else timezone(timedelta(seconds=stamp.offset))
    return (EPOCH + timedelta(seconds=midnight + (stamp.clock or 0))).replace(tzinfo=zone)


class AgentEntry(Options):
    """The options of the strategy and of the class go beside their names."""

    model_config = ConfigDict(extra="allow")

    strategy: str = "truthful"
    """A built-in name, an installed plug-in or `module:Class`."""
    class_: str | None = Field(default=None, alias="class")
    """Your subclass of the agent's own class, as `module:Class`."""


class Agents(Options):
    genco: AgentEntry | None = None
    """How every GENCO bids."""
    disco: AgentEntry | None = None
    """How every DISCO bids."""
    aggregator: AgentEntry | None = None
    """How every DRR aggregator bids."""
    storage: AgentEntry | None = None
    """How every owner of storage bids."""
    named: dict[str, AgentEntry] = Field(default_factory=dict)
    """How single agents bid, by name."""


class RuleEntry(MarketRules):
    """The mechanism's options go beside its name. In a list, each mechanism takes the options it knows."""

    model_config = ConfigDict(extra="allow")

    mechanism: Annotated[tuple[str, ...], BeforeValidator(lambda one: one if isinstance(one, list | tuple) else [one])]
    """A built-in name, an installed plug-in or `module:Class`. Those in a list are applied in turn."""
    agents: Agents = Agents()
    """Strategies for this rule alone, which override the experiment's."""


class Experiment(Conditions):
    case: str
    """A built-in name, or a path from the experiment file's folder."""
    rules: dict[str, RuleEntry] = Field(min_length=1)
    """The rules to compare, by name."""
    hours: int | None = Field(default=None, ge=1, le=MAX_HOURS)
    """How many hours to run. By default it runs to the end of the profiles, or for 24 hours without any."""
    start: Annotated[
        Annotated[int, Field(ge=0, le=MAX_HOURS)] | datetime | date, BeforeValidator(_dated_as_in_files)
    ] = 0
    """Where the run starts: a row of the profiles, or a date or time if they have timestamps."""
    repeat_profiles: bool = False
    """Start the profiles again when they end. `rts79` always repeats."""
    replications: int = Field(default=1, ge=1, le=MAX_REPLICATIONS)
    """How many times each rule is run, with other random draws. Raising it later runs only the new ones."""
    warm_up_hours: int = Field(default=0, ge=0)
    """How many hours at the start are left out of the statistics. They are still run and stored."""
    ideal: bool = True
    """Also compute the least possible cost of each hour, `ideal_cost`."""
    baseline: str | None = None
    """The rule that the others are compared with. By default it is the first."""
    load_profile: str | None = None
    """A shape for all loads: `rts79` or a file. A series that goes above 5 is read as MW, and divided by its peak."""
    load_profile_column: str | None = None
    """Which column of that file to use, if it has several."""
    rating_scale: float = Field(default=1.0, gt=0, le=1e6)
    """Multiplies every branch rating and interface limit."""
    voll: float | None = Field(default=None, gt=0, le=1e8)
    """Replaces every load's value of lost load."""
    zones: dict[Id, tuple[Id, ...]] | None = None
    """Zone names, each with a list of its buses. They replace the case's zones and transfers."""
    add: dict[str, list[dict[str, Any]]] = Field(default_factory=dict)
    """Rows to add to the case's tables, as in `[[add.drrs]]`."""
    change: dict[str, dict[Id, dict[Id, Any]]] = Field(default_factory=dict)
    """New values for rows of the case's tables, as in `change.generators.G1.cost = 12`."""
    import_interfaces: bool = False
    """Also read a MATPOWER file's interface limits, `mpc.if`."""
    import_real_time: bool = False
    """Also read RTS-GMLC's real-time series, as each unit's `actual_profile`."""
    import_ratings: tuple[int, int] | None = None
    """Which of a RAW file's sets of ratings are the limit, and the limit after an outage. RATEA is 1."""
    agents: Agents = Agents()
    """The agents' strategies. By default, everyone bids truthfully."""
    market_power_hours: int = Field(default=0, ge=0)
    """How many hours to sample for exploitability and pivotal suppliers."""
    regret_hours: int | None = Field(default=None, ge=0)
    """How many hours to sample for `regret`. By default it is up to 240 if agents learn, and otherwise none."""
    record: tuple[Detail, ...] = ("prices", "flows", "accounts")
    """The detail tables to store. The table `hours` is always stored."""
    report: bool = True
    """Write the report at the end."""
    label: str | None = None
    """A name for a point of a sweep, which tables and figures show in place of its values."""
    sweep: dict[str, Any] | list[dict[str, Any]] = Field(default_factory=dict)
    """A table of keys and lists of values, for every combination; or a list of tables, for one point each."""

    @model_validator(mode="after")
    def _column_has_a_file(self) -> Self:
        if self.load_profile_column and not self.load_profile:
            raise ValueError("load_profile_column has no effect without load_profile")
        return self
