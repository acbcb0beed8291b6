"""A case with other zones, or other limits on the trade between them."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from tieline.cases.case import Case, flags, in_service, numbers
from tieline.cases.reading.cells import quoted
from tieline.common.arrays import Floats, sum_by
from tieline.common.errors import InputError, Problem, suggest

_MOST_NAMED = 5


def with_zones(case: Case, zones: Mapping[str, Sequence[str]], file: str = "", place: str = "zones") -> Case:
    """It keeps the transfers between zones that keep their names. A bus out of service needs no zone."""
    if problems := [Problem(cause, file, place, fix) for cause, fix in _zone_problems(case, zones)]:
        raise InputError(*problems)
    zone_of = {bus: zone for zone, buses in zones.items() for bus in buses}
    kept = case.transfers["from_zone"].isin(zones) & case.transfers["to_zone"].isin(zones)
    buses = case.buses.assign(zone=pd.Series(zone_of).reindex(case.buses.index, fill_value=""))
    return replace(case, buses=buses, transfers=case.transfers[kept])


def _zone_problems(case: Case, zones: Mapping[str, Sequence[str]]) -> Iterator[tuple[str, str]]:
    times = Counter(bus for buses in zones.values() for bus in set(buses))
    for bus in sorted(set(times) - set(case.buses.index))[:_MOST_NAMED]:
        yield f"there is no bus {quoted(bus)}", suggest(bus, case.buses.index[:2000])
    for bus in sorted(bus for bus, count in times.items() if count > 1)[:_MOST_NAMED]:
        names = " and ".join(quoted(zone) for zone, buses in zones.items() if bus in buses)
        yield f"bus {quoted(bus)} is in the zones {names}", "Keep it in one."
    if left := [bus for bus in in_service(case.buses).index if bus not in times]:
        more = f" and {len(left) - _MOST_NAMED:,} more" if len(left) > _MOST_NAMED else ""
        yield f"no zone has the bus {', '.join(map(quoted, left[:_MOST_NAMED]))}{more}", "Give every bus a zone."
    for zone, buses in zones.items():
        if not zone.strip() or not buses:
            yield f"the zone {quoted(zone)} has no {'bus' if zone.strip() else 'name'}", ""


def with_transfers(case: Case, rows: Sequence[Mapping[str, object]], file: str = "", place: str = "transfers") -> Case:
    """With these rows in place of its own."""
    table = pd.DataFrame(list(rows), columns=case.transfers.columns).astype({"limit_mw": np.float64})
    if problems := [Problem(cause, file, f"{place}.{row}", fix) for row, cause, fix in _transfer_problems(case, table)]:
        raise InputError(*problems)
    return replace(case, transfers=table)


def _transfer_problems(case: Case, table: pd.DataFrame) -> Iterator[tuple[int, str, str]]:
    zones, again = sorted(set(case.buses["zone"]) - {""}), table.duplicated(["from_zone", "to_zone"])
    for row, (source, sink, profile) in enumerate(table[["from_zone", "to_zone", "limit_profile"]].to_numpy()):
        for zone in (source, sink):
            if zone not in zones:
                yield row, f"there is no zone {quoted(zone)}", suggest(zone, zones)
        if source == sink:
            yield row, f"both ends are {quoted(sink)}", "Change one, or remove the row."
        if again.iloc[row]:
            yield row, "this direction already has a row", "Keep one."
        if profile and profile not in case.profiles:
            yield row, f"there is no profile {quoted(profile)}", suggest(profile, case.profiles.columns)
        elif profile and (case.profiles[profile] < 0).any():
            yield row, f"profile {quoted(profile)} goes below zero", "A limit must be zero or more in every hour."


def shift_keys(case: Case) -> Floats:
    """By bus: its `shift_key`, or else its capacity that is not renewable."""
    units = in_service(case.generators)
    firm_mw = np.maximum(numbers(units, "p_max_mw"), 0) * ~flags(units, "renewable")
    given = numbers(case.buses, "shift_key")
    return np.where(np.isnan(given), sum_by(case.bus_index(units["bus"]), firm_mw, len(case.buses)), given)


def shift_key_notes(case: Case) -> Iterator[Problem]:
    buses = in_service(case.buses.assign(key=shift_keys(case)))
    for zone, own in buses.groupby("zone"):
        by_capacity = own["shift_key"].isna() & (own["key"] > 0)
        if len(own) > 1 and not own["key"].any():
            cause = f"zone {quoted(zone)} has no shift key and only renewable capacity, so its buses count equally"
            yield Problem(cause, case.name, fix="To weigh them, give them a shift_key.")
        elif by_capacity.any() and (own["shift_key"] > 0).any():
            cause = f"in zone {quoted(zone)}, bus {quoted(own.index[by_capacity][0])} has no shift key and others have"
            yield Problem(f"{cause}, so its capacity in MW is its weight beside theirs", case.name, fix="Give it one.")
