"""PyPSA's storage units and stores, which both become rows of the table `storage`."""

from typing import Any

import numpy as np
import pandas as pd

from tieline.cases.formats.foreign import Report
from tieline.cases.formats.pypsa.series import Profiles, first, series
from tieline.cases.schema import UNLIMITED_MW
from tieline.common.arrays import Floats
from tieline.common.thresholds import LONG_STORE_HOURS

# PyPSA's names for the first level, the level that is set, and the switch that makes it cyclic.
_LEVELS = {
    "storage_units": ("state_of_charge_initial", "state_of_charge_set", "cyclic_state_of_charge"),
    "stores": ("e_initial", "e_set", "e_cyclic"),
}
_UNLIMITED_MWH = 1000 * UNLIMITED_MW


def storage_table(network: Any, profiles: Profiles, report: Report) -> pd.DataFrame:
    units, stores = _storage_units(network, profiles, report), _stores(network, report)
    if len(shared := units.index.intersection(stores.index)):
        report.note("store", shared, "a storage unit has the same name, so each store's id begins 'store '")
        stores = stores.rename(index=lambda name: f"store {name}")
    return pd.concat([table for table in (units, stores) if len(table)] or [units]).rename_axis("storage")


def _storage_units(network: Any, profiles: Profiles, report: Report) -> pd.DataFrame:
    units = network.c.storage_units.static
    inflow_mw, inflow_profile = profiles.split(series(network, "storage_units", "inflow"), "inflow")
    table = {
        "p_mw": units["p_nom"] * first(network, "storage_units", "p_max_pu"),
        "charge_mw": -units["p_nom"] * first(network, "storage_units", "p_min_pu"),
        "charge_efficiency": first(network, "storage_units", "efficiency_store"),
        "discharge_efficiency": first(network, "storage_units", "efficiency_dispatch"),
        "cost": first(network, "storage_units", "marginal_cost"),
        "inflow_mw": inflow_mw,
        "inflow_profile": inflow_profile,
    }
    energy_mwh = (units["p_nom"] * units["max_hours"]).to_numpy()
    rows = pd.DataFrame(table | _common_columns(network, "storage_units", energy_mwh, report))
    return _planned_over_the_run(rows, rows["energy_mwh"] > LONG_STORE_HOURS * rows["p_mw"])


def _stores(network: Any, report: Report) -> pd.DataFrame:
    """A store has no limit on its power, and none can move more than all its energy in an hour."""
    stores = network.c.stores.static
    report.note("store", stores.index[np.isinf(stores["e_nom"])], f"e_nom was read as {_UNLIMITED_MWH:,.0f} MWh")
    energy_mwh = stores["e_nom"].replace(np.inf, _UNLIMITED_MWH).to_numpy() * first(network, "stores", "e_max_pu")
    table = pd.DataFrame(
        {"p_mw": energy_mwh.clip(max=UNLIMITED_MW)} | _common_columns(network, "stores", energy_mwh, report)
    )
    return _planned_over_the_run(table, True)


def _planned_over_the_run(table: pd.DataFrame, which: "pd.Series[bool] | bool") -> pd.DataFrame:
    """A final level, even of 0, has the whole run planned, which a store of many days needs."""
    return table.assign(final_mwh=table["final_mwh"].mask(table["final_mwh"].isna() & ~table["cyclic"] & which, 0.0))


def _has_slow_units(network: Any) -> bool:
    ramps = (first(network, "generators", f"ramp_limit_{way}") for way in ("up", "down"))
    return bool(network.c.generators.static["committable"].any()) or any(np.isfinite(one).any() for one in ramps)


def _common_columns(network: Any, kind: str, energy_mwh: Floats, report: Report) -> dict[str, Any]:
    static, weights, (initial, fixed, cycles) = network.c[kind].static, network.snapshot_weightings, _LEVELS[kind]
    label = kind.removesuffix("s").replace("_", " ")
    names, active, cyclic = static.index, static["active"].to_numpy(), static[cycles].to_numpy()
    loss, set_mwh = first(network, kind, "standing_loss"), series(network, kind, fixed).to_numpy()
    final_mwh, has_final = set_mwh[-1], ~np.isnan(set_mwh[-1])
    # PyPSA takes no standing loss from the initial energy in the first snapshot, and a case does.
    given_mwh = static[initial].to_numpy()
    initial_mwh = np.where(cyclic, np.nan_to_num(final_mwh), given_mwh / (1 - loss))

    report.refuse(label, names[~cyclic & (given_mwh > energy_mwh)], f"{initial} is above the energy that it can hold")
    report.refuse(label, names[final_mwh > energy_mwh], f"{fixed} is above the energy that it can hold")
    differences = {
        "its energy is planned a day at a time, where PyPSA foresees every snapshot": True,
        "the snapshot weighting 'stores' is left out, and 'objective' gives the hours": (
            (weights["stores"] != weights["objective"]).any()
        ),
        "standing_loss is taken each hour, where PyPSA takes it once in a snapshot": (
            (loss > 0) & (weights["objective"] > 1).any()
        ),
        f"standing_loss is taken from {initial} in the first hour, where PyPSA takes none": initial_mwh > energy_mwh,
        f"{fixed} is left out in every snapshot but the last": ~np.isnan(set_mwh[:-1]).all(axis=0),
        "its first level is chosen without commitment and ramps, where PyPSA counts them": (
            cyclic & ~has_final & _has_slow_units(network)
        ),
        "it may end above its final level, and below it where a MWh is worth over a tenth of the value of lost load": (
            cyclic | has_final
        ),
    }
    for cause, which in differences.items():
        report.note(label, names[active & which], cause)
    return {
        "bus": static["bus"],
        "energy_mwh": energy_mwh,
        "initial_mwh": np.minimum(initial_mwh, energy_mwh),
        "standing_loss": loss,
        "final_mwh": final_mwh,
        "cyclic": cyclic & ~has_final,
        "in_service": static["active"],
    }
