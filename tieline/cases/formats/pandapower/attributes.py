"""What becomes of every column that pandapower defines for the elements that are read."""

_ELEMENT = "bus in_service "
_UNIT = _ELEMENT + "p_mw scaling controllable min_p_mw max_p_mw "
_PHASES = _ELEMENT + "scaling p_a_mw p_b_mw p_c_mw q_a_mvar q_b_mvar q_c_mvar"
_TAP = "side neutral pos step_percent step_degree changer_type"
_TRANSFORMER = (
    " ".join(f"tap_{name}" for name in _TAP.split())
    + " hv_bus lv_bus vn_hv_kv vn_lv_kv pfe_kw i0_percent id_characteristic_table tap_dependency_table"
    + " max_loading_percent in_service "
)

# By this reader, or by pandapower as it works out the grid.
CARRIED = {
    "bus": "vn_kv zone geo min_vm_pu max_vm_pu in_service",
    "line": """from_bus to_bus length_km r_ohm_per_km x_ohm_per_km c_nf_per_km g_us_per_km max_i_ka df parallel
        max_loading_percent in_service""",
    "trafo": _TRANSFORMER + " ".join(f"tap2_{name}" for name in _TAP.split()) + """ sn_mva vk_percent vkr_percent
        shift_degree parallel df leakage_resistance_ratio_hv leakage_reactance_ratio_hv""",
    "trafo3w": _TRANSFORMER + """mv_bus vn_mv_kv sn_hv_mva sn_mv_mva sn_lv_mva vk_hv_percent vk_mv_percent vk_lv_percent
        vkr_hv_percent vkr_mv_percent vkr_lv_percent shift_mv_degree shift_lv_degree tap_at_star_point""",
    "impedance": "from_bus to_bus rft_pu xft_pu rtf_pu xtf_pu gf_pu bf_pu gt_pu bt_pu sn_mva in_service",
    "switch": "bus element et closed z_ohm",
    "shunt": _ELEMENT + "p_mw q_mvar vn_kv step id_characteristic_table step_dependency_table",
    "dcline": "from_bus to_bus p_mw loss_percent loss_mw vm_from_pu vm_to_pu max_p_mw in_service",
    "ward": _ELEMENT + "ps_mw qs_mvar pz_mw qz_mvar",
    "xward": _ELEMENT + "ps_mw qs_mvar pz_mw qz_mvar r_ohm x_ohm vm_pu",
    "ext_grid": _ELEMENT + "vm_pu min_p_mw max_p_mw min_q_mvar max_q_mvar",
    "gen": _UNIT + "vm_pu slack min_q_mvar max_q_mvar",
    "sgen": _UNIT + "q_mvar",
    "load": _UNIT + "q_mvar",
    "storage": _UNIT + "q_mvar",
    "motor": _ELEMENT + "pn_mech_mw loading_percent cos_phi efficiency_percent scaling",
    "asymmetric_load": _PHASES,
    "asymmetric_sgen": _PHASES,
    "poly_cost": "element et cp0_eur cp1_eur_per_mw cp2_eur_per_mw2",
    "pwl_cost": "element et power_type points",
}  # fmt: skip

# Labels, and data for short circuits, unbalanced flows, controllers and options that are off by default.
_LABELS = "name type std_type "
_CURVE = "id_q_capability_characteristic curve_style "
_RATED_PHASES = "sn_mva sn_a_mva sn_b_mva sn_c_mva "
HARMLESS = {
    kind: _LABELS + names
    for kind, names in (dict.fromkeys(CARRIED, "") | {
        "line": """geo r0_ohm_per_km x0_ohm_per_km c0_nf_per_km g0_us_per_km endtemp_degree alpha
            temperature_degree_celsius wind_speed_m_per_s wind_angle_degree conductor_outer_diameter_m
            air_temperature_degree_celsius reference_temperature_degree_celsius solar_radiation_w_per_sq_m
            solar_absorptivity emissivity r_theta_kelvin_per_mw mc_joule_per_m_k""",
        "trafo": """tap_min tap_max tap2_min tap2_max vk0_percent vkr0_percent mag0_percent mag0_rx si0_hv_partial
            vector_group oltc power_station_unit xn_ohm pt_percent""",
        "trafo3w": "tap_min tap_max vector_group vkr0_x vk0_x",
        "impedance": "rft0_pu xft0_pu rtf0_pu xtf0_pu gf0_pu bf0_pu gt0_pu bt0_pu",
        "switch": "in_ka",
        "shunt": "max_step",
        "xward": "slack_weight",
        "ext_grid": "slack_weight s_sc_max_mva s_sc_min_mva rx_max rx_min r0x0_max x0x_max",
        "gen": _CURVE + "sn_mva slack_weight vn_kv xdss_pu rdss_ohm cos_phi power_station_trafo pg_percent",
        "sgen": _CURVE + "sn_mva current_source k rx generator_type lrc_pu max_ik_ka kappa",
        "load": "sn_mva zone",
        "storage": "sn_mva",
        "motor": "cos_phi_n efficiency_n_percent lrc_pu vn_kv rx",
        "asymmetric_load": _RATED_PHASES,
        "asymmetric_sgen": _RATED_PHASES + "current_source",
    }).items()
}  # fmt: skip

# Noted where they are set and not 0, with what happens instead.
_FIXED_Q = ("min_q_mvar max_q_mvar", "reactive power stays at q_mvar")
_FLAT_Q = ("reactive_capability_curve", "reactive limits do not follow the output")
NOTED: dict[str, tuple[tuple[str, str], ...]] = {
    "line": (("tdpf", "resistance does not follow the temperature"),),
    "dcline": (
        ("min_p_mw", "it may rest, as in pandapower's optimal power flow"),
        ("min_q_from_mvar max_q_from_mvar min_q_to_mvar max_q_to_mvar", "each end holds its voltage"),
    ),
    "ext_grid": (("va_degree", "angles count from the reference bus"), ("controllable", "it holds vm_pu")),
    "gen": (("min_vm_pu max_vm_pu", "it holds vm_pu"), _FLAT_Q),
    "sgen": (_FIXED_Q, _FLAT_Q),
    "load": (
        _FIXED_Q,
        (
            "const_z_p_percent const_i_p_percent const_z_q_percent const_i_q_percent const_z_percent const_i_percent",
            "loads draw constant power, whatever the voltage",
        ),
    ),
    "storage": (_FIXED_Q, ("soc_percent min_e_mwh max_e_mwh", "it is a generator, with no limit on its energy")),
    "poly_cost": (
        ("cq0_eur cq1_eur_per_mvar cq2_eur_per_mvar2", "reactive power costs nothing"),
        ("redispatch_up_eur_per_mw redispatch_down_eur_per_mw", "relief is bid at the marginal cost"),
    ),
}


def classed(kind: str) -> list[str]:
    return " ".join([CARRIED[kind], HARMLESS[kind], *(columns for columns, _ in NOTED.get(kind, ()))]).split()
