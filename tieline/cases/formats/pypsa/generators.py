"""PyPSA's generators: their bounds, costs, commitment and ramps."""

from typing import Any

import numpy as np
import pandas as pd

from tieline.cases.formats.foreign import Report
from tieline.cases.formats.pypsa.series import Profiles, first, series
from tieline.cases.schema import DEFAULT_VOLL, UNLIMITED_MW
from tieline.common.arrays import Bools, Floats

_RENEWABLE_CARRIERS = r"wind|solar|\bpv\b|\bror\b|river|hydro(?!gen)|wave|tidal|renewable"
_RENEWABLE_COST = 5.0  # per MWh: above this, a unit of no known carrier is taken to burn fuel
_SLACK = 1e-9
_NO_SPILL = "To keep it from spilling, set spill_penalty as high as the value of lost load."


def generator_table(network: Any, profiles: Profiles, report: Report) -> pd.DataFrame:
    units = network.c.generators.static
    p_nom = (units["p_nom"] * _mw_per_unit(network)).replace(np.inf, UNLIMITED_MW)
    report.note("generator", units.index[np.isinf(units["p_nom"])], f"p_nom was read as {UNLIMITED_MW:,.0f} MW")
    p_set = series(network, "generators", "p_set") * _mw_per_unit(network)
    fixed: Bools = p_set.notna().any().to_numpy()
    cause = "p_set fixes the output, as it does in PyPSA's optimiser"
    report.note("generator", units.index[fixed], cause, "Clear p_set to let the market dispatch the unit.")
    available = series(network, "generators", "p_max_pu") * p_nom
    most, least = p_set.fillna(available), p_set.fillna(series(network, "generators", "p_min_pu") * p_nom)
    crossed = (least > most + _SLACK).any()
    report.refuse(
        "generator", units.index[(least > most + _SLACK).all() & units["active"]], "p_min_pu is above p_max_pu"
    )
    report.note("generator", units.index[crossed], "where p_min_pu is above p_max_pu, the unit may run at p_max_pu")
    p_min_mw, min_profile = profiles.split(least, "p_min", np.where(crossed, np.minimum(least, most).max(), 0))
    p_max_mw, profile = profiles.split(most, "p_max", np.maximum(p_nom.to_numpy(), p_min_mw))

    committable = units["committable"].to_numpy()
    absorbs = (most < 0).any().to_numpy()
    cause = "it is committable, but stays on, because its p_min_pu or p_max_pu goes below 0"
    report.note("generator", units.index[committable & (least < 0).any().to_numpy()], cause)
    cause = "it is committable, but stays on in every snapshot, because it has a p_set"
    report.note("generator", units.index[committable & fixed], cause, "Clear p_set to let it switch off.")
    cause = "it may stay on and spill its minimum output, where PyPSA has to stop it"
    report.note(
        "generator", units.index[committable & (least > 0).any().to_numpy() & units["active"]], cause, _NO_SPILL
    )
    costs = _costs(network, profiles, report)
    idles = committable & (p_min_mw == 0) & (costs["no_load_cost"] <= 0) & (costs["start_up_cost"] == 0)
    cause = "it is committable, but stays on, because it has no p_min_pu, stand_by_cost or start_up_cost"
    report.note("generator", units.index[idles], cause)
    v_pu = pd.Series(first(network, "buses", "v_mag_pu_set"), network.c.buses.static.index)
    table = {
        "bus": units["bus"],
        "p_max_mw": p_max_mw,
        "profile": profile,
        "p_min_mw": p_min_mw,
        "min_profile": min_profile,
        "must_run": fixed | absorbs | (~committable & (least > 0).any().to_numpy()),
        "renewable": _renewable(network, available, report),
        **costs,
        **_commitment(network, report),
        **_ramps(network, p_nom.to_numpy(), least, most, report),
        "p_mw": p_set.iloc[0].fillna(0),
        "q_mvar": first(network, "generators", "q_set") * _mw_per_unit(network),
        "v_setpoint_pu": units["bus"].map(v_pu),
        "in_service": units["active"],
    }
    return pd.DataFrame(table).rename_axis("generator")


def _mw_per_unit(network: Any) -> Floats:
    """A `sign` of 0.001 says that a generator's power is in kW, and its marginal cost per kWh."""
    units = network.c.generators.static
    return np.where(units["active"], units["sign"], 1.0)


def _marginal_cost(network: Any) -> pd.DataFrame:
    return series(network, "generators", "marginal_cost").div(_mw_per_unit(network))


def _renewable(network: Any, available_mw: pd.DataFrame, report: Report) -> Bools:
    """PyPSA has no such attribute, and a series of p_max_pu may as well be a thermal unit's derating."""
    units = network.c.generators.static
    varies = (available_mw != available_mw.iloc[0]).any() & (available_mw >= 0).all()
    named = units["carrier"].str.replace("_", " ").str.contains(_RENEWABLE_CARRIERS, case=False)
    emits = units["carrier"].map(network.c.carriers.static["co2_emissions"]) > 0
    cheap = (_marginal_cost(network) <= _RENEWABLE_COST).all()
    thermal = emits | units["committable"] | units["carrier"].str.contains("nuclear", case=False)
    renewable = varies & (named | (cheap & ~thermal))
    cause = "p_max_pu varies, but by its carrier and marginal_cost it is not renewable, so no curtailment is counted"
    report.note("generator", units.index[varies & ~renewable], cause, "If it is, give it a carrier such as wind.")
    return np.asarray(renewable, dtype=np.bool_)


def _costs(network: Any, profiles: Profiles, report: Report) -> dict[str, Any]:
    units, marginal = network.c.generators.static, _marginal_cost(network)
    cost, cost_profile = profiles.split(marginal, "cost")
    quadratic = first(network, "generators", "marginal_cost_quadratic") / _mw_per_unit(network) ** 2
    mixed = units.index[(quadratic != 0) & (np.array(cost_profile, dtype=object) != "")]
    report.refuse("generator", mixed, "a marginal_cost that varies in time cannot go with a marginal_cost_quadratic")
    cause = f"its marginal_cost reaches the value of lost load, {DEFAULT_VOLL:,.0f}, so load may be shed in its place"
    report.note("generator", units.index[(marginal >= DEFAULT_VOLL).any()], cause, "Set voll higher in the experiment.")
    return {
        "cost": cost,
        "cost_profile": cost_profile,
        "cost_quadratic": quadratic,
        "no_load_cost": first(network, "generators", "stand_by_cost") * units["committable"],
        "start_up_cost": first(network, "generators", "start_up_cost") * units["committable"],
    }


def _snapshot_hours(network: Any) -> float:
    return float(network.snapshot_weightings["objective"].mean())


def _was_off(units: pd.DataFrame) -> Bools:
    return np.asarray(units["committable"] & ((units["down_time_before"] > 0) | (units["up_time_before"] <= 0)))


def _commitment(network: Any, report: Report) -> dict[str, Any]:
    """PyPSA counts these times in snapshots."""
    units, hours = network.c.generators.static, _snapshot_hours(network)
    committable = units["committable"].to_numpy()
    report.note("generator", units.index[committable], "it switches off only when a run has unit commitment")
    if network.snapshot_weightings["objective"].nunique() > 1:
        timed = committable & (units[["min_up_time", "min_down_time"]] > 0).any(axis=1)
        cause = f"min_up_time and min_down_time count snapshots of unequal length, each taken as {hours:.3g} hours"
        report.note("generator", units.index[timed], cause)
    # With neither time given, it has been off for as long as matters.
    off_for = units["down_time_before"].where(units["down_time_before"] > 0, units["min_down_time"].clip(lower=1))
    before = np.where(_was_off(units), -off_for, units["up_time_before"])
    return {
        "min_up_hours": units["min_up_time"] * hours * committable,
        "min_down_hours": units["min_down_time"] * hours * committable,
        "initial_hours": np.where(committable, before * hours, np.nan),
    }


def _ramps(network: Any, p_nom: Floats, least: pd.DataFrame, most: pd.DataFrame, report: Report) -> dict[str, Floats]:
    units, hours = network.c.generators.static, _snapshot_hours(network)
    committable = units["committable"].to_numpy()
    up, down, start, stop = (
        first(network, "generators", f"ramp_limit_{name}") for name in ("up", "down", "start_up", "shut_down")
    )
    rises, falls = ~(np.isnan(up) & np.isnan(start)), ~(np.isnan(down) & np.isnan(stop))
    limited = rises | falls
    report.note("generator", units.index[limited], "its ramps are limited only when a run has unit commitment")
    cause = "it may spill what its ramps keep it from turning down, where PyPSA cannot"
    report.note("generator", units.index[limited & ~committable], cause, _NO_SPILL)
    if hours > 1:
        cause = (
            f"ramp_limit_up and ramp_limit_down are spread over a snapshot's {hours:.3g} hours, where PyPSA moves "
            "in one step, and ramp_limit_start_up and ramp_limit_shut_down hold for one hour, so costs differ"
        )
        report.note("generator", units.index[limited], cause, "Resample the network to hours to compare the two.")

    # Of a pair of limits, PyPSA takes a missing one as p_nom. With neither, the whole range stands for no limit.
    range_mw = (most.max().clip(lower=0) - least.min().clip(upper=0)).to_numpy()
    up_mw, down_mw, start_mw, stop_mw = (
        np.where(given, np.nan_to_num(share, nan=1.0, posinf=UNLIMITED_MW) * p_nom, np.inf)
        for given, share in ((rises, up), (falls, down), (rises, start), (falls, stop))
    )
    for name, ramp, edge_mw, ramp_mw, given, event in (
        ("start_up", "up", start_mw, up_mw, rises, "stop"),
        ("shut_down", "down", stop_mw, down_mw, falls, "start"),
    ):
        low = committable & (edge_mw < least.max().to_numpy() - _SLACK)
        report.note("generator", units.index[low], f"ramp_limit_{name} is below p_min_pu, which is used in its place")
        floor_mw = np.subtract(edge_mw, ramp_mw, where=given, out=np.zeros(len(units)))
        cause = (
            f"PyPSA also keeps its output at a {event} above ramp_limit_{name} (1 if unset) less ramp_limit_{ramp}, "
            "which is left out"
        )
        report.note("generator", units.index[committable & (floor_mw > least.min().clip(lower=0) + _SLACK)], cause)
    moves_mw = np.diff([least.to_numpy(), most.to_numpy()], axis=1)
    outruns = ((moves_mw > up_mw + _SLACK) | (-moves_mw > down_mw + _SLACK)).any(axis=(0, 1))
    cause = (
        "p_max_pu, p_min_pu or p_set moves faster than ramp_limit_up or ramp_limit_down. PyPSA holds the ramp "
        "there, and a case lets it give way to the bound, so costs can differ"
    )
    report.note("generator", units.index[outruns], cause)
    ramp_mw, fall_mw = up_mw / hours, down_mw / hours
    return {
        "ramp_mw": ramp_mw,
        "ramp_down_mw": np.where(fall_mw == ramp_mw, np.nan, np.minimum(fall_mw, range_mw)),
        "start_ramp_mw": np.where(committable & limited, np.clip(start_mw, least.min().clip(0), range_mw), np.nan),
        "stop_ramp_mw": np.where(committable & limited, np.clip(stop_mw, least.min().clip(0), range_mw), np.nan),
        "initial_mw": np.where(
            limited, np.where(_was_off(units), 0.0, units["p_init"] * _mw_per_unit(network)), np.nan
        ),
    }
