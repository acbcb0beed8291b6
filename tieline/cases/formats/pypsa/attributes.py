"""What becomes of every input attribute that PyPSA defines for the components that are read."""

from math import inf

from tieline.cases.reading.cells import LARGEST

_CONNECTED = "name bus active "
_BRANCH = "name bus0 bus1 active type x r g b s_nom s_max_pu num_parallel "

CARRIED = {
    "buses": "name v_nom x y carrier v_mag_pu_set v_mag_pu_min v_mag_pu_max",
    "generators": _CONNECTED + """control carrier p_nom p_min_pu p_max_pu p_set q_set p_init marginal_cost
        marginal_cost_quadratic committable start_up_cost stand_by_cost min_up_time min_down_time up_time_before
        down_time_before ramp_limit_up ramp_limit_down ramp_limit_start_up ramp_limit_shut_down sign""",
    "loads": _CONNECTED + "p_set q_set",
    "lines": _BRANCH + "length",
    "transformers": _BRANCH + "model tap_ratio tap_side tap_position phase_shift",
    "shunt_impedances": _CONNECTED + "g b",
    "links": "name bus0 bus1 active p_nom p_min_pu p_max_pu p_set efficiency marginal_cost",
    "storage_units": _CONNECTED + """p_nom p_min_pu p_max_pu max_hours efficiency_store efficiency_dispatch
        state_of_charge_initial marginal_cost inflow standing_loss cyclic_state_of_charge state_of_charge_set""",
    "stores": _CONNECTED + "e_nom e_max_pu e_initial e_cyclic e_set standing_loss",
}  # fmt: skip

# These serve extension, maintenance, investment periods and the commitment of links, all of which are refused.
_INVESTMENT = "capital_cost overnight_cost discount_rate fom_cost build_year lifetime "
_EXTENSION = "p_nom_min p_nom_max p_nom_set "
_MAINTENANCE = "maintenance_duration maintenance_pu maintenance_events "
_LINK_COMMITMENT = (
    "start_up_cost shut_down_cost stand_by_cost min_up_time min_down_time up_time_before down_time_before "
)
_BRANCH_PLANNING = _INVESTMENT + "s_nom_mod s_nom_min s_nom_max s_nom_set "

HARMLESS = {
    "buses": "type unit location",
    "generators": _INVESTMENT + _EXTENSION + _MAINTENANCE + "type efficiency weight",
    "loads": "type carrier",
    "lines": _BRANCH_PLANNING + "carrier terrain_factor",
    "transformers": _BRANCH_PLANNING,
    "shunt_impedances": "",
    "links": _INVESTMENT + _EXTENSION + _MAINTENANCE + _LINK_COMMITMENT
        + "type carrier p_nom_mod length terrain_factor cyclic_delay",
    "storage_units": _INVESTMENT + _EXTENSION + """type carrier control p_nom_mod
        state_of_charge_initial_per_period cyclic_state_of_charge_per_period""",
    "stores": _INVESTMENT + """type carrier e_nom_mod e_nom_min e_nom_max e_nom_set e_initial_per_period
        e_cyclic_per_period""",
}  # fmt: skip

# Noted or refused wherever they differ from PyPSA's default.
NOTED = {
    "generators": "shut_down_cost p_nom_mod",
    "lines": "v_ang_min v_ang_max",
    "transformers": "v_ang_min v_ang_max",
    "links": "p_init ramp_limit_start_up ramp_limit_shut_down",
    "storage_units": "spill_cost p_set q_set p_dispatch_set p_store_set",
    "stores": "p_set q_set",
}
REFUSED = {
    "generators": "p_nom_extendable e_sum_min e_sum_max maintainable",
    "loads": "sign",
    "lines": "s_nom_extendable",
    "transformers": "s_nom_extendable phase_shift_min phase_shift_max",
    "shunt_impedances": "sign",
    "links": """p_nom_extendable marginal_cost_quadratic committable maintainable delay ramp_limit_up
        ramp_limit_down""",
    "storage_units": "p_nom_extendable sign marginal_cost_quadratic marginal_cost_storage",
    "stores": "e_nom_extendable sign e_min_pu marginal_cost marginal_cost_quadratic marginal_cost_storage",
}

# Carried attributes that a case holds one value of. Those that only steer a power flow take the first snapshot's.
STEADY = {
    "generators": "marginal_cost_quadratic stand_by_cost start_up_cost ramp_limit_up ramp_limit_down",
    "transformers": "phase_shift",
    "links": "p_max_pu p_min_pu efficiency marginal_cost",
    "storage_units": "p_max_pu p_min_pu efficiency_store efficiency_dispatch marginal_cost standing_loss",
    "stores": "e_max_pu standing_loss",
}
FIRST_SNAPSHOT = {"generators": "q_set", "buses": "v_mag_pu_set"}

# The values that a case can hold, checked here so that a message names the attribute and not the case's column.
RANGES: dict[str, dict[str, tuple[float, float]]] = {
    "generators": dict.fromkeys(
        ("p_nom", "ramp_limit_up", "ramp_limit_down", "ramp_limit_start_up", "ramp_limit_shut_down"), (0, inf)
    )
    | dict.fromkeys(("marginal_cost_quadratic", "start_up_cost", "min_up_time", "min_down_time"), (0, LARGEST))
    | dict.fromkeys(("marginal_cost", "stand_by_cost", "p_min_pu", "p_max_pu"), (-LARGEST, LARGEST))
    | {"sign": (1e-9, LARGEST)},
    "loads": {"p_set": (-LARGEST, LARGEST)},
    "lines": {"s_nom": (0, inf), "s_max_pu": (0, inf)},
    "transformers": {"s_nom": (0, inf), "s_max_pu": (0, inf)},
    "links": {"p_nom": (0, inf), "efficiency": (0.01, 1), "marginal_cost": (0, LARGEST)},
    "storage_units": dict.fromkeys(
        ("p_nom", "p_max_pu", "max_hours", "marginal_cost", "state_of_charge_initial"), (0, LARGEST)
    )
    | {"p_min_pu": (-LARGEST, 0), "efficiency_store": (0.01, 1), "efficiency_dispatch": (0.01, 1)}
    | {"inflow": (0, LARGEST), "state_of_charge_set": (0, LARGEST), "standing_loss": (0, 0.99)},
    "stores": dict.fromkeys(("e_max_pu", "e_initial", "e_set"), (0, LARGEST))
    | {"e_nom": (0, inf), "standing_loss": (0, 0.99)},
}


def classed(kind: str) -> list[str]:
    return [name for group in (CARRIED, HARMLESS, NOTED, REFUSED) for name in group.get(kind, "").split()]
