"""Every table and column of a case: its type, default and meaning."""

import math
from dataclasses import dataclass
from typing import Literal

DEFAULT_VOLL = 10_000.0
UNLIMITED_MW = 1e6  # stands for an infinite capacity, which a case cannot hold
EMPTY = math.nan


@dataclass(frozen=True)
class Column:
    """In a checked table, text is `str` ("" if empty), a number is `float64` (NaN if empty) and a flag is `bool`."""

    name: str
    kind: Literal["text", "number", "flag"]
    meaning: str
    default: str | float | bool | None = None  # None: every row must have a value
    least: float = -math.inf
    most: float = math.inf
    refers_to: str = ""  # the table whose ids it holds
    choices: tuple[str, ...] = ()


@dataclass(frozen=True)
class Table:
    name: str
    meaning: str
    columns: tuple[Column, ...]
    keyed: bool = True  # the first column is a unique id, and the index of the checked table
    required: bool = False


def _id(name: str) -> Column:
    return Column(name, "text", "Id")


def _bus(name: str = "bus", meaning: str = "The bus it connects to") -> Column:
    return Column(name, "text", meaning, refers_to="buses")


def _profile(name: str, meaning: str) -> Column:
    return Column(name, "text", meaning, "", refers_to="profiles")


_ACTUAL_PROFILE = _profile("actual_profile", "What really came. `profile` is then the forecast")
_OWNER = Column("owner", "text", "The agent that bids it. Empty: an agent named after it", "")
_IN_SERVICE = Column("in_service", "flag", "False leaves it out", True)
_INVENTED = Column("invented", "text", "What in the row is made up, such as `all` or `owner`; reports list it", "")
_OUTAGES = (
    Column("outage_rate", "number", "Long-run share of hours on forced outage", 0.0, 0, 0.99),
    Column("repair_hours", "number", "Mean length of a forced outage", 24.0, 1),
)
_RELIEF = (
    Column("flexible", "flag", "False keeps it out of relief; the last resort may still move it", True),
    Column("up_bid", "number", "What the ISO pays per MWh more injected. Empty: the marginal cost", EMPTY),
    Column("down_bid", "number", "What the ISO pays per MWh less injected. Empty: minus the marginal cost", EMPTY),
)
_CURTAIL_WEIGHT = Column("curtail_weight", "number", "Willingness to pay against a cut, per MW squared (`de`)", 0.1, 0)

_TABLES = (
    Table("buses", "The nodes of the grid", required=True, columns=(
        _id("bus"),
        Column("zone", "text", "Bidding zone, for zonal pools", ""),
        Column("shift_key", "number", "Its weight in its zone's trade. Empty: its MW that are not renewable", EMPTY, 0),
        Column("bus_type", "text", "Role in a power flow. Empty: `pv` with a generator, else `pq`", "",
               choices=("reference", "pv", "pq")),
        Column("shunt_mw", "number", "Active power drawn by a shunt at 1 pu", 0.0),
        Column("shunt_mvar", "number", "Reactive power injected by a shunt at 1 pu", 0.0),
        Column("v_min_pu", "number", "Lowest acceptable voltage", 0.9, 0),
        Column("v_max_pu", "number", "Highest acceptable voltage", 1.1, 0),
        Column("v_pu", "number", "Voltage that an AC power flow starts from", EMPTY, 0),
        Column("angle_deg", "number", "Angle that an AC power flow starts from", EMPTY),
        Column("base_kv", "number", "Nominal voltage, kept for export", EMPTY, 0),
        Column("longitude", "number", "Position in figures, left to right", EMPTY),
        Column("latitude", "number", "Position in figures, bottom to top", EMPTY),
        Column("in_service", "flag", "False leaves out the bus and all that connects to it", True),
    )),
    Table("branches", "Lines and transformers", required=True, columns=(
        _id("branch"),
        _bus("from_bus", "The end where flow is measured, and the tap sits"),
        _bus("to_bus", "The other end"),
        Column("x", "number", "Reactance, per unit on 100 MVA. Zero is a rigid tie"),
        Column("limit_mw", "number", "Rating. Empty or zero: unlimited", math.inf, 0),
        Column("r", "number", "Resistance, per unit on 100 MVA", 0.0),
        Column("b", "number", "Total charging susceptance, per unit on 100 MVA", 0.0),
        Column("g", "number", "Total shunt conductance, per unit on 100 MVA. DC flows ignore it", 0.0),
        Column("tap", "number", "Off-nominal turns ratio. Zero means 1", 1.0, 0),
        Column("shift_deg", "number", "Phase shift; positive delays the to end", 0.0),
        Column("emergency_limit_mw", "number", "Rating after another line fails. Empty: `limit_mw`", EMPTY, 0),
        Column("circuits", "number", "How many equal circuits the row stands for. N-1 loses one at a time", 1.0, 1),
        _profile("limit_profile", "Multiplies both ratings each hour"),
        *_OUTAGES,
        _IN_SERVICE,
        _INVENTED,
    )),
    Table("generators", "Units, or single offer blocks", required=True, columns=(
        _id("generator"),
        _bus(),
        Column("p_max_mw", "number", "Capacity"),
        Column("cost", "number", "Cost per MWh. Empty only if the unit is in `cost_curves`", EMPTY),
        _OWNER,
        _profile("profile", "Multiplies `p_max_mw` each hour"),
        _ACTUAL_PROFILE,
        Column("cost_quadratic", "number", "Cost per hour per MW squared", 0.0, 0),
        Column("no_load_cost", "number", "Cost per hour of being on. A cost curve includes its own", 0.0),
        _profile("cost_profile", "Multiplies the marginal cost each hour"),
        Column("subsidy", "number", "Paid by the ISO on each MWh produced", 0.0, 0),
        Column("strike_price", "number", "Of a contract for difference with the ISO. Empty: it has none", EMPTY, 0),
        Column("p_min_mw", "number", "Minimum output when on. Negative: it can absorb power", 0.0),
        _profile("min_profile", "Multiplies `p_min_mw` each hour"),
        Column("must_run", "flag", "True keeps it at or above its minimum output", False),
        Column("renewable", "flag", "Unused output counts as curtailment. Empty: true if it has a profile", False),
        *_RELIEF,
        Column("start_up_cost", "number", "Cost of one start (commitment)", 0.0, 0),
        Column("min_up_hours", "number", "Shortest time on (commitment)", 0.0, 0),
        Column("min_down_hours", "number", "Shortest time off (commitment)", 0.0, 0),
        Column("start_hours", "number", "Notice that it needs to start or stop against the plan (commitment)", 0.0, 0),
        Column("ramp_mw", "number", "Largest change between hours (commitment). Empty: unlimited", math.inf, 0),
        Column("ramp_down_mw", "number", "Largest fall between hours (commitment). Empty: `ramp_mw`", EMPTY, 0),
        Column("start_ramp_mw", "number", "Top output in its first hour on (commitment). Empty: `ramp_mw`", EMPTY, 0),
        Column("stop_ramp_mw", "number", "Top output in its last hour (commitment). Empty: its ramp down", EMPTY, 0),
        Column("initial_hours", "number", "Hours on before the run; negative if off (commitment). Empty: free", EMPTY),
        Column("initial_mw", "number", "Output in the hour before the run (commitment). Empty: unknown", EMPTY),
        Column("balancing_mw", "number", "Largest late move, each way (real time). Empty: from its ramp", EMPTY, 0),
        Column("balancing_cost", "number", "Extra cost per MWh moved late. Empty: that of `[real_time]`", EMPTY, 0),
        Column("p_mw", "number", "Output in `tieline flow`. Empty for every unit: the merit order", EMPTY),
        Column("q_mvar", "number", "Reactive output at a `pq` bus", 0.0),
        Column("q_min_mvar", "number", "Least reactive output. Empty: unlimited", -math.inf),
        Column("q_max_mvar", "number", "Most reactive output. Empty: unlimited", math.inf),
        Column("v_setpoint_pu", "number", "The voltage it holds", 1.0, 0),
        *_OUTAGES,
        _IN_SERVICE,
        _INVENTED,
    )),
    Table("loads", "Firm demand", required=True, columns=(
        _id("load"),
        _bus(),
        Column("p_mw", "number", "Demand. Negative: a fixed injection"),
        _OWNER,
        Column("voll", "number", "Value of lost load, per MWh", DEFAULT_VOLL, 0),
        _profile("profile", "Multiplies `p_mw` and `q_mvar` each hour"),
        _ACTUAL_PROFILE,
        Column("q_mvar", "number", "Reactive demand", 0.0),
        _CURTAIL_WEIGHT,
        _IN_SERVICE,
        _INVENTED,
    )),
    Table("cost_curves", "Convex piecewise-linear costs, a row per point", keyed=False, columns=(
        Column("generator", "text", "The unit", refers_to="generators"),
        Column("p_mw", "number", "Output at the point. The end segments extend beyond the points"),
        Column("total_cost", "number", "Cost per hour at that output"),
    )),
    Table("demand_bids", "Price-responsive demand, on top of the loads", columns=(
        _id("demand_bid"),
        _bus(),
        Column("p_mw", "number", "The most it takes", least=0),
        Column("value", "number", "Willingness to pay per MWh"),
        _OWNER,
        _profile("profile", "Multiplies `p_mw` and `q_mvar` each hour"),
        Column("value_quadratic", "number", "Fall in the value per hour, per MW squared", 0.0, 0),
        Column("q_mvar", "number", "Reactive demand at `p_mw`", 0.0),
        *_RELIEF,
        _CURTAIL_WEIGHT,
        _IN_SERVICE,
    )),
    Table("drrs", "Demand-response resources", columns=(
        _id("drr"),
        _bus(meaning="The bus whose firm demand it reduces"),
        Column("p_mw", "number", "Enrolled reduction. It never exceeds the hour's demand at the bus", least=0),
        Column("cost", "number", "True cost per MWh delivered"),
        _OWNER,
        _profile("profile", "Multiplies `p_mw` each hour"),
        Column("capacity_price", "number", "Paid per MW called, delivered or not", 0.0, 0),
        Column("shortfall_penalty", "number", "Charged per MWh called and not delivered", 0.0, 0),
        Column("model", "text", "Delivery chain: `paper`, or a file from `tieline fit-drr`", "paper"),
        _INVENTED,
    )),
    Table("upfcs", "Unified power flow controllers", columns=(
        _id("upfc"),
        Column("branch", "text", "Its line: an id, or `from-to` if only one line joins the two", refers_to="branches"),
        Column("bus", "text", "The end it sits at. Empty: the from end", "", refers_to="buses"),
        Column("p_max_mw", "number", "Largest injection, series plus shunt. Empty: what the voltages allow", EMPTY, 0),
        Column("x_series", "number", "Series reactance, per unit on 100 MVA", 0.1, 0),
        Column("x_shunt", "number", "Shunt reactance, per unit on 100 MVA", 10.0, 1e-6),
        Column("v_series_max_pu", "number", "Largest series voltage", 0.2, 0),
        Column("v_shunt_max_pu", "number", "Largest shunt voltage", 1.0, 0),
        Column("shunt_limit_mw", "number", "Largest shunt injection", 4.0, 0),
        Column("series_in_network", "flag", "True adds `x_series` to the line's reactance", False),
        _INVENTED,
    )),
    Table("contracts", "Bilateral trades (one row) and multilateral ones (a row per party)", keyed=False, columns=(
        Column("contract", "text", "Id, shared by its rows. Its sales must equal its purchases"),
        Column("seller", "text", "A generator", "", refers_to="generators"),
        Column("buyer", "text", "A load", "", refers_to="loads"),
        Column("p_mw", "number", "The power that this row sells, buys, or both", least=0),
        Column("price", "number", "The contract's one price per MWh. Empty: the sellers' market price", EMPTY),
        _profile("profile", "Multiplies `p_mw` each hour, one for the contract"),
        Column("curtailment", "text", "How `de` cuts it, one for the contract. Empty: `point-to-point`", "",
               choices=("point-to-point", "group", "separate-sellers", "separate-buyers")),
        Column("firm", "flag", "True, on any of its rows: nominations do not reduce it", False),
        Column("curtail_weight", "number", "Willingness to pay against a cut. Empty: what its buyers bid", EMPTY, 0),
        _INVENTED,
    )),
    Table("storage", "Batteries, pumped hydro and reservoirs", columns=(
        _id("storage"),
        _bus(),
        Column("p_mw", "number", "Largest discharge", least=0),
        Column("energy_mwh", "number", "Energy it holds when full", least=0),
        _OWNER,
        Column("charge_mw", "number", "Largest charge. Empty: `p_mw`", EMPTY, 0),
        Column("charge_efficiency", "number", "MWh stored per MWh taken", 1.0, 0.01, 1),
        Column("discharge_efficiency", "number", "MWh delivered per MWh drawn down", 1.0, 0.01, 1),
        Column("initial_mwh", "number", "Energy at the start", 0.0, 0),
        Column("cost", "number", "Cost per MWh delivered", 0.0, 0),
        Column("inflow_mw", "number", "Energy that flows into the store each hour; it may be spilled", 0.0, 0),
        _profile("inflow_profile", "Multiplies `inflow_mw` each hour"),
        Column("standing_loss", "number", "Share of the stored energy that is lost each hour", 0.0, 0, 0.99),
        Column("final_mwh", "number", "Least energy at the end of the run. Empty: no such level", EMPTY, 0),
        Column("cyclic", "flag", "It ends the run with the energy that it starts with, which a plan chooses", False),
        _IN_SERVICE,
        _INVENTED,
    )),
    Table("links", "Controllable DC links", columns=(
        _id("link"),
        _bus("from_bus", "The sending end of a positive flow"),
        _bus("to_bus", "The other end"),
        Column("limit_mw", "number", "Largest flow, at the sending end", least=0),
        Column("reverse_limit_mw", "number", "Largest flow the other way. Empty: `limit_mw`", EMPTY, 0),
        Column("min_mw", "number", "Least flow. Above 0, it never runs the other way", 0.0, 0),
        Column("efficiency", "number", "MW delivered per MW sent. Below 1, `reverse_limit_mw` is 0", 1.0, 0.01, 1),
        Column("cost", "number", "Cost per MWh sent, in either direction", 0.0, 0),
        Column("p_mw", "number", "Flow in `tieline flow`", 0.0),
        _IN_SERVICE,
    )),
    Table("transfers", "What a zonal pool may trade, per direction; no row means no trade", keyed=False, columns=(
        Column("from_zone", "text", "The exporting zone"),
        Column("to_zone", "text", "The importing zone"),
        Column("limit_mw", "number", "Largest export", least=0),
        _profile("limit_profile", "Multiplies `limit_mw` each hour"),
    )),
    Table("rights", "Financial transmission rights", columns=(
        _id("right"),
        Column("owner", "text", "The agent that holds it"),
        _bus("from_bus", "The bus whose price its owner pays"),
        _bus("to_bus", "The bus whose price its owner is paid"),
        Column("p_mw", "number", "Multiplies the difference of the two prices", least=0),
        _INVENTED,
    )),
    Table("interfaces", "Limits on weighted sums of branch flows", columns=(
        _id("interface"),
        Column("limit_mw", "number", "The most that the sum may be. Empty: unlimited", math.inf, 0),
        Column("reverse_limit_mw", "number", "The most that it may be below zero. Empty: unlimited", math.inf, 0),
        _profile("limit_profile", "Multiplies `limit_mw` each hour"),
        _profile("reverse_limit_profile", "Multiplies `reverse_limit_mw` each hour"),
    )),
    Table("interface_branches", "The terms of those sums, a row per branch", keyed=False, columns=(
        Column("interface", "text", "The interface", refers_to="interfaces"),
        Column("branch", "text", "The branch's id", refers_to="branches"),
        Column("weight", "number", "Multiplies its flow: -1 if it is drawn against the interface", 1.0),
    )),
)  # fmt: skip

TABLES = {table.name: table for table in _TABLES}

# By table: the columns that take another's value where they are empty.
FILLED_FROM = {"storage": {"charge_mw": "p_mw"}, "links": {"reverse_limit_mw": "limit_mw"}}
