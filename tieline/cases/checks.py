"""What must hold between the columns and tables of a case, and the defaults that depend on other cells."""

from collections import defaultdict
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from tieline.cases.reading.cells import Texts, positions, quoted, repeats
from tieline.cases.reading.draft import Draft
from tieline.common.arrays import Bools, Floats, Ints
from tieline.common.errors import suggest

Drafts = Mapping[str, Draft]

_SMALLEST = 1e-12  # of a reactance or tap, which the flow model divides by
_CAPACITIES = ("generators", "demand_bids", "drrs", "contracts")


def apply_rules(drafts: Drafts, profiles: pd.DataFrame | None) -> None:
    """Refuse what is inconsistent, and fill in the rest. `profiles` is None if they could not be read."""
    for name, draft in drafts.items():
        if draft.size:
            _references(draft, drafts)
            _profiles(draft, profiles)
            _common_defaults(draft, drafts["buses"])
            if name in _RULES:
                _RULES[name](draft, drafts)


def _among(texts: Texts, known: Iterable[str]) -> Bools:
    return positions(texts, known) >= 0


def _refuse_unknown(draft: Draft, column: str, known: list[str], what: str) -> None:
    names = draft[column]
    draft.refuse(
        (names != "") & ~_among(names, known),
        column,
        lambda row: f"there is no {what} {quoted(names[row])}",
        lambda row: suggest(names[row][:100], known[:2000]) or f"Add the {what}.",
    )


def _references(draft: Draft, drafts: Drafts) -> None:
    for column in draft.table.columns:
        target = drafts.get(column.refers_to)
        if target and target.ids_known and (draft.table.name, column.name) != ("upfcs", "branch"):  # it may be from-to
            _refuse_unknown(draft, column.name, list(target.ids), target.table.columns[0].name)


def _profiles(draft: Draft, profiles: pd.DataFrame | None) -> None:
    for column in draft.table.columns:
        if column.refers_to != "profiles" or profiles is None or draft.empty[column.name].all():
            continue
        _match_case(draft[column.name], list(profiles.columns))
        _refuse_unknown(draft, column.name, list(profiles.columns), "profile")
        if column.name in ("profile", "actual_profile") and draft.table.name in _CAPACITIES:
            _refuse_negative_profiles(draft, column.name, profiles)
        if column.name.endswith("limit_profile"):
            _limit_profiles(draft, column.name, profiles)
        if column.name == "inflow_profile":
            _refuse_negative(draft, column.name, profiles, True, "Inflow must be zero or more in every hour.")
        if column.name == "cost_profile":
            negative = _among(draft["cost_profile"], profiles.columns[(profiles < 0).any()])
            curved = draft.empty["cost"] | (draft["cost_quadratic"] > 0)
            cause = "it goes below zero, which would make this unit's cost curve concave"
            draft.refuse(negative & curved, "cost_profile", cause, "Give each step of the curve a row of its own.")


def _match_case(names: Texts, headers: list[str]) -> None:
    """A profile's name is a header, and the case of headers does not matter unless it tells two apart."""
    spellings = defaultdict(list)
    for header in headers:
        spellings[header.lower()].append(header)
    names[:] = [spellings[name.lower()][0] if len(spellings[name.lower()]) == 1 else name for name in names]


def _refuse_negative_profiles(draft: Draft, column: str, profiles: pd.DataFrame) -> None:
    forced = draft.values.get("must_run", np.zeros(draft.size, dtype=np.bool_))  # such a unit can be made to absorb
    fix = "A profile that multiplies a capacity must be zero or more, unless a generator is must_run."
    _refuse_negative(draft, column, profiles, ~forced, fix)


def _limit_profiles(draft: Draft, column: str, profiles: pd.DataFrame) -> None:
    _refuse_negative(draft, column, profiles, True, "A limit must be zero or more in every hour.")
    limit = column.replace("profile", "mw")
    unlimited = np.isinf(draft[limit]) | ((draft[limit] == 0) & (draft.table.name == "branches"))
    if "emergency_limit_mw" in draft.values:
        unlimited &= ~(draft["emergency_limit_mw"] > 0)
    cause, fix = f"there is no {limit} for it to multiply", f"If the profile is in MW, give a {limit} of 1."
    draft.refuse(unlimited & ~draft.empty[column], column, cause, fix)


def _refuse_negative(draft: Draft, column: str, profiles: pd.DataFrame, where: Bools | bool, fix: str) -> None:
    names, negative = draft[column], profiles.to_numpy() < 0
    first_hour = {name: hours.argmax() for name, hours in zip(profiles.columns, negative.T, strict=True) if hours.any()}
    draft.refuse(
        _among(names, first_hour) & where,
        column,
        lambda row: f"profile {quoted(names[row])} is negative in hour {first_hour[names[row]]}",
        fix,
    )


def _common_defaults(draft: Draft, buses: Draft) -> None:
    if "owner" in draft.values:
        draft.fill("owner", draft.empty["owner"], draft.ids)
    if "in_service" in draft.values and len(dead := buses.ids[~buses["in_service"]]):
        for column in draft.table.columns:
            if column.refers_to == "buses":
                draft.fill("in_service", _among(draft[column.name], dead), False)


def _refuse_loops(draft: Draft, start: str, end: str) -> None:
    loop = (draft[start] == draft[end]) & (draft[end] != "")
    draft.refuse(loop, end, lambda row: f"both ends are {quoted(draft[end][row])}", "Change one, or remove the row.")


def _refuse_above(draft: Draft, low: str, high: str, where: Bools | bool = True) -> None:
    wrong = (draft[low] > draft[high]) & where
    draft.refuse(wrong, low, lambda row: f"{draft[low][row]:g} is above {high}, {draft[high][row]:g}", "Lower it.")


def _buses(buses: Draft, drafts: Drafts) -> None:
    buses.warn(
        buses["v_min_pu"] > buses["v_max_pu"], "v_min_pu", "it is above v_max_pu, so every voltage is a violation"
    )


def _branches(branches: Draft, drafts: Drafts) -> None:
    _refuse_loops(branches, "from_bus", "to_bus")
    unrated = branches["limit_mw"] == 0
    branches.warn(unrated, "limit_mw", "a limit of 0 was read as unlimited", "To open a line, set in_service to false.")
    branches.fill("limit_mw", unrated, np.inf)
    branches.fill("emergency_limit_mw", branches["emergency_limit_mw"] == 0, np.nan)
    branches.fill("tap", branches["tap"] == 0, 1.0)
    branches.refuse(branches["circuits"] % 1 > 0, "circuits", "it is not a whole number", "Round it.")
    for column in ("x", "tap"):
        tiny = (branches[column] != 0) & (np.abs(branches[column]) < _SMALLEST)
        branches.refuse(tiny, column, "it is too near zero to divide by", f"Write 0, or at least {_SMALLEST:g}.")


def _generators(units: Draft, drafts: Drafts) -> None:
    units.fill("renewable", units.empty["renewable"], units["profile"] != "")
    _refuse_above(units, "p_min_mw", "p_max_mw", units["in_service"])
    _commitment(units)
    _support(units)
    curved = _among(units.ids, drafts["cost_curves"].ids)
    if drafts["cost_curves"].ids_known:
        fix = "Give a cost per MWh, or points in cost_curves."
        units.refuse(units.empty["cost"] & ~curved, "cost", "the unit has no cost", fix)
    for column in ("cost", "cost_quadratic", "no_load_cost"):
        given = ~units.empty[column] if column == "cost" else np.abs(units[column]) > 0
        units.refuse(given & curved, column, "the unit also has a cost curve", "Leave this empty, or remove the curve.")


def _support(units: Draft) -> None:
    subsidised, striking = units["subsidy"] > 0, ~units.empty["strike_price"]
    units.refuse(subsidised & striking, "strike_price", "the unit also has a subsidy", "Keep one.")
    for column, given in (("subsidy", subsidised), ("strike_price", striking)):
        cause = "support is for output, and this unit can absorb power"
        units.refuse(given & (units["p_min_mw"] < 0), column, cause, "Give what it absorbs a row of its own.")
    cause = "a contract for difference needs costs in steps"
    units.refuse(striking & (units["cost_quadratic"] > 0), "strike_price", cause, "Give the unit a cost curve.")
    cause = "it is below the unit's cost, and what costs more than the strike price is outside the contract"
    units.warn((units["strike_price"] < units["cost"]) & (units["cost_profile"] == ""), "strike_price", cause)


def _commitment(units: Draft) -> None:
    hours, output_mw = units["initial_hours"], units["initial_mw"]
    fix = "Write the hours on, or minus the hours off, or leave it empty."
    units.refuse(hours == 0, "initial_hours", "0 is neither on nor off", fix)
    cause = "the unit has an output, but initial_hours says that it was off"
    units.refuse((hours < 0) & (np.abs(output_mw) > 0), "initial_mw", cause, "Change one of the two.")
    steady = (units["profile"] == "") & (units["min_profile"] == "") & units["in_service"]
    outside = (output_mw > np.maximum(units["p_max_mw"], 0)) | (output_mw < np.minimum(units["p_min_mw"], 0))
    units.warn(outside & steady, "initial_mw", "it is beyond what the unit can give or take")
    for column in ("start_ramp_mw", "stop_ramp_mw"):
        low = (units[column] < units["p_min_mw"]) & steady
        units.warn(low, column, "it is below p_min_mw, which is used in its place")


def _groups(draft: Draft) -> list[Ints]:
    """The rows of each id."""
    rows = defaultdict(list)
    for row, name in enumerate(draft.ids):
        rows[name].append(row)
    return [np.array(group, dtype=np.intp) for name, group in rows.items() if name]


def _cost_curves(points: Draft, drafts: Drafts) -> None:
    p_mw, cost = points["p_mw"], points["total_cost"]
    copy = repeats(zip(points.ids, p_mw, cost, strict=True))
    lonely, upright = np.zeros((2, points.size), dtype=np.bool_)
    bulge = np.zeros(points.size)
    for group in _groups(points):
        if np.isnan(p_mw[group] + cost[group]).any():
            continue
        rows = group[~copy[group]]
        rows = rows[np.argsort(p_mw[rows], kind="stable")]
        lonely[rows] = len(rows) < 2
        upright[rows[1:]] = np.diff(p_mw[rows]) < _SMALLEST
        if len(rows) > 2 and not upright[rows].any():
            excess = _above_hull(p_mw[rows], cost[rows])
            if excess.max() > rounding_of(cost[rows]):
                bulge[rows[excess.argmax()]] = excess.max()
    points.refuse(lonely, "", "its cost curve has only one point", "Give at least two.")
    points.refuse(upright, "p_mw", lambda row: f"its curve has two costs at {p_mw[row]:g} MW", "Keep one.")
    points.refuse(
        bulge > 0,
        "total_cost",
        lambda row: f"its cost curve is not convex: the cost at {p_mw[row]:g} MW is {bulge[row]:.4g} too high",
        "Each point is an output and the total cost per hour there, and the slope must never fall.",
    )
    points.keep(~copy)


def rounding_of(total_cost: Floats) -> float:
    """How far a cost point may lie above a convex curve: a small share of the curve's range, and a cent."""
    return float(1e-4 * np.ptp(total_cost) + 0.01)


def _above_hull(x: Floats, y: Floats) -> Floats:
    """How far each point lies above the highest convex curve that none lies below."""
    hull: list[int] = []
    for new in range(len(x)):
        while len(hull) > 1:
            first, last = hull[-2:]
            if (y[last] - y[first]) * (x[new] - x[first]) <= (y[new] - y[first]) * (x[last] - x[first]):
                break
            hull.pop()
        hull.append(new)
    return np.asarray(y - np.interp(x, x[hull], y[hull]))


def _drrs(drrs: Draft, drafts: Drafts) -> None:
    if drafts["loads"].ids_known:
        buses = drrs["bus"]
        idle = _among(buses, drafts["buses"].ids) & ~_among(buses, drafts["loads"]["bus"])
        fix = "Move it to a bus with a load."
        drrs.refuse(idle, "bus", lambda row: f"bus {quoted(buses[row])} has no load to reduce", fix)


def _upfcs(upfcs: Draft, drafts: Drafts) -> None:
    branches = drafts["branches"]
    if not branches.ids_known:
        return
    # Each spelling of a line, with the end that it names first. An id goes before a pair of buses.
    spellings: dict[str, list[tuple[int, str]]] = defaultdict(list)
    for row, (start, end) in enumerate(zip(branches["from_bus"], branches["to_bus"], strict=True)):
        spellings[f"{start}-{end}"].append((row, start))
        spellings[f"{end}-{start}"].append((row, end))
    spellings.update({name: [(row, branches["from_bus"][row])] for row, name in enumerate(branches.ids)})
    typed = upfcs["branch"]
    matches = [spellings.get(name, []) for name in typed]
    count = np.array([len(match) for match in matches])
    _refuse_unknown(upfcs, "branch", list(spellings), "branch")
    upfcs.refuse(
        count > 1,
        "branch",
        lambda row: f"{quoted(typed[row])} is ambiguous: {count[row]} lines join those buses",
        lambda row: f"Name one by its id: {', '.join(branches.ids[line] for line, _ in matches[row][:12])}.",
    )
    found = count == 1
    if not found.any():
        return
    line = np.array([match[0][0] if len(match) == 1 else -1 for match in matches])
    upfcs.fill("branch", found, branches.ids[line])
    upfcs.fill("bus", found & upfcs.empty["bus"], np.array([match[0][1] if match else "" for match in matches], object))
    bus, start, end = upfcs["bus"], branches["from_bus"][line], branches["to_bus"][line]
    upfcs.refuse(
        found & _among(bus, drafts["buses"].ids) & (bus != start) & (bus != end),
        "bus",
        lambda row: f"bus {quoted(bus[row])} is not an end of branch {quoted(typed[row])}",
        lambda row: f"Choose {quoted(start[row])} or {quoted(end[row])}.",
    )
    for wrong, cause in (
        (repeats(line), "its line already has a UPFC"),
        (branches["x"][line] == 0, "its line has no reactance"),
        (~branches["in_service"][line], "its line is out of service"),
    ):
        upfcs.refuse(found & wrong, "branch", cause, "Move it to another line, or remove it.")


def _contracts(contracts: Draft, drafts: Drafts) -> None:
    sells, buys = contracts["seller"] != "", contracts["buyer"] != ""
    contracts.refuse(~sells & ~buys, "seller", "the row has neither a seller nor a buyer", "Name one, or both.")
    for column, parties in (("seller", drafts["generators"]), ("buyer", drafts["loads"])):
        off = _among(contracts[column], parties.ids[~parties["in_service"]]) & (contracts[column] != "")
        contracts.refuse(off, column, f"the {column} is out of service", "Put it in service, or remove the contract.")
    groups = _groups(contracts)
    sold_mw, bought_mw = np.zeros((2, contracts.size))
    for rows in groups:
        sold_mw[rows[0]], bought_mw[rows[0]] = (contracts["p_mw"][rows] @ side[rows] for side in (sells, buys))
    contracts.refuse(
        np.abs(sold_mw - bought_mw) > 1e-7 + 1e-12 * sold_mw,
        "p_mw",
        lambda row: f"it sells {sold_mw[row]:.12g} MW and buys {bought_mw[row]:.12g} MW",
        "Sales must equal purchases.",
    )
    for column in ("price", "profile", "curtailment"):
        values, differs = contracts[column], np.zeros(contracts.size, dtype=np.bool_)
        has_value = values != "" if values.dtype == object else ~np.isnan(values)
        for rows in groups:
            if len(given := rows[has_value[rows]]):
                differs[given] = values[given] != values[given[0]]
                values[rows] = values[given[0]]
        contracts.refuse(differs, column, "it differs from an earlier row of the contract", "Give it once.")
    contracts.fill("curtailment", contracts["curtailment"] == "", "point-to-point")


def _storage(storage: Draft, drafts: Drafts) -> None:
    storage.fill("charge_mw", storage.empty["charge_mw"], storage["p_mw"])
    _refuse_above(storage, "initial_mwh", "energy_mwh")
    _refuse_above(storage, "final_mwh", "energy_mwh")
    unscaled = (storage["inflow_profile"] != "") & storage.empty["inflow_mw"]
    fix = "If the profile is in MW, give an inflow_mw of 1."
    storage.refuse(unscaled, "inflow_profile", "there is no inflow_mw for it to multiply", fix)
    fixed = (storage["initial_mwh"] > 0) | ~storage.empty["final_mwh"]
    fix = "Leave initial_mwh and final_mwh empty, or give both and leave cyclic empty."
    storage.refuse(
        storage["cyclic"] & fixed, "cyclic", "a plan chooses the first and last level of a cyclic store", fix
    )


def _links(links: Draft, drafts: Drafts) -> None:
    forced = links["min_mw"] > 0
    links.fill("reverse_limit_mw", links.empty["reverse_limit_mw"], np.where(forced, 0.0, links["limit_mw"]))
    _refuse_above(links, "min_mw", "limit_mw")
    two_way, lossy = links["reverse_limit_mw"] > 0, links["efficiency"] < 1
    links.refuse(two_way & forced, "reverse_limit_mw", "a link with a min_mw cannot run the other way", "Write 0.")
    fix = "Write 0, and give the other direction a row of its own."
    links.refuse(two_way & lossy & ~forced, "reverse_limit_mw", "a link with losses runs one way", fix)
    links.refuse(lossy & (links["p_mw"] < 0), "p_mw", "a link with losses runs one way", fix)
    _refuse_loops(links, "from_bus", "to_bus")


def _transfers(transfers: Draft, drafts: Drafts) -> None:
    for column in ("from_zone", "to_zone"):
        _refuse_unknown(transfers, column, sorted(set(drafts["buses"]["zone"]) - {""}), "zone")
    _refuse_loops(transfers, "from_zone", "to_zone")
    again = repeats(zip(transfers["from_zone"], transfers["to_zone"], strict=True))
    transfers.refuse(again, "to_zone", "this direction already has a row", "Keep one.")


def _interfaces(interfaces: Draft, drafts: Drafts) -> None:
    terms = drafts["interface_branches"]
    if terms.ids_known:
        empty = ~_among(interfaces.ids, terms.ids[terms["weight"] != 0]) & (interfaces.ids != "")
        interfaces.refuse(
            empty, "", "it has no branch", "Give it rows in interface_branches, with weights other than 0."
        )


def _interface_branches(terms: Draft, drafts: Drafts) -> None:
    again = repeats(zip(terms.ids, terms["branch"], strict=True)) & (terms["branch"] != "")
    terms.refuse(again, "branch", "the interface has this branch already", "Keep one row.")


_RULES = {
    "buses": _buses,
    "branches": _branches,
    "generators": _generators,
    "cost_curves": _cost_curves,
    "drrs": _drrs,
    "upfcs": _upfcs,
    "contracts": _contracts,
    "storage": _storage,
    "links": _links,
    "transfers": _transfers,
    "rights": lambda rights, _: _refuse_loops(rights, "from_bus", "to_bus"),
    "interfaces": _interfaces,
    "interface_branches": _interface_branches,
}
