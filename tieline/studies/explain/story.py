"""An explained hour as text, in the order of its stages."""

import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from tieline.common.display import aligned, limit_name, plain
from tieline.common.errors import InputError, Problem, argument, suggest
from tieline.studies.hour_data import Data

_WIDTH, _MOST_ROWS, _MOST_DETAILS, _CENT = 100, 20, 12, 0.005
_ASSET = {"asset": "asset", "kind": "kind", "owner": "owner", "bus": "bus"}
_OFFER = _ASSET | {"price": "offer", "honest_price": "honest offer", "accepted_mw": "taken MW", "offered_mw": "of MW"}
_MOVE = _ASSET | {"from_mw": "from MW", "to_mw": "to MW", "paid": "paid for the move"}
_PAID_FOR = ("energy", "relief", "losses", "usage", "uplift", "contracts", "support", "rights", "pass_through")


def story(hour: Data, buses: Sequence[str] = ()) -> str:
    """The prices of these buses are taken apart; by default, those of the dearest and the cheapest."""
    if unknown := [bus for bus in buses if bus not in hour["prices"]]:
        fix = suggest(unknown[0], list(hour["prices"])[:2000])
        raise InputError(Problem(f"there is no bus '{unknown[0]}'", place=argument("bus"), fix=fix))
    parts = list(_opening(hour))
    if hour["status"] == "ok":
        sections = {
            "The pool": _pool(hour),
            "Overloads in the pool's schedule": _overloads(hour),
            f"The mechanism: {', then '.join(map(plain, hour['mechanism'])) or 'none'}": _mechanism(hour),
            **({} if hour["real_time"] is None else {"Real time: forecast, orders and outcome": _real_time(hour)}),
            "The last resort": _last_resort(hour),
            "Limits and prices": _prices(hour, buses),
            "Who paid whom": _payments(hour),
        }
        for number, (title, section) in enumerate(sections.items(), start=1):
            parts += [f"{number}. {title}", *(textwrap.indent(part, "   ") for part in section)]
    return "\n\n".join(parts)


def _opening(hour: Data) -> Iterator[str]:
    time, point = f" ({hour['time']})" if hour["time"] else "", f", point {hour['point']}" if hour["point"] else ""
    yield _prose(f"Hour {hour['hour']}{time} under '{hour['rule']}', replication {hour['replication']}{point}.")
    if hour["differs"]:
        yield _prose(
            "The replay differs from what was stored, so what follows is not exactly the stored hour. A result that "
            "has been corrected since, or another version of a solver, can cause that."
        )
        rows = [{"name": name} | values for name, values in hour["differs"].items()]
        yield _table(rows, {"name": "", "stored": "stored", "replayed": "replayed"}, decimals=6)
    if hour["status"] != "ok":
        yield _prose(f"It has no result: {hour['status']}, since {hour['remark']}.")
        return
    ideal = "" if hour["ideal_cost"] is None else f", against an ideal of {_number(hour['ideal_cost'])}"
    yield _prose(
        f"Demand was {_number(hour['demand_mwh'])} MWh, at a mean price of {_number(hour['mean_price'])}. The social "
        f"cost was {_number(hour['social_cost'])}{ideal}."
        + "".join(f" Out of service: {kind} {', '.join(ids)}." for kind, ids in hour["outages"].items() if ids)
    )


def _pool(hour: Data) -> Iterator[str]:
    known = [price for price in hour["pool_prices"].values() if price is not None]
    low, high = (_number(end(known, default=None)) for end in (min, max))
    price = f"a price of {low}" if low == high else f"prices from {low} to {high}"
    where = "" if low == high else " within each zone or island"
    yield _prose(f"Without regard to the lines{where}, it cleared at {price}.")
    if limiting := [one for one in hour["trade_limits"] if one["shadow_price"]]:
        yield "Trade between zones was limited by:"
        columns = {"name": "limit", "flow_mw": "flow MW", "limit_mw": "allowed MW", "shadow_price": "shadow price"}
        yield _table(_named(limiting), columns)
    if hour["marginal_offers"]:
        yield from _offers("These offers were marginal", hour["marginal_offers"])
    if hour["storage"]:
        yield "Storage bid its planned value of energy, unless its owner has a strategy:"
        bid = {"buys_below": "buys below", "sells_above": "sells above"}
        yield _table(hour["storage"], _ASSET | bid | {"output_mw": "gave MW", "stored_mwh": "MWh left"})


def _overloads(hour: Data) -> Iterator[str]:
    columns = {"name": "limit", "scheduled_mw": "flow MW", "limit_mw": "limit MW", "overload_mw": "over by MW"}
    if hour["overloads"]:
        yield _table(_named(hour["overloads"]), columns)
    else:
        yield "It broke one of the experiment's own constraints." if hour["congested"] else "There were none."


def _mechanism(hour: Data) -> Iterator[str]:
    if not (moves := [one for one in hour["moves"] if _moved_mw(one) > _CENT]):
        yield "It moved nothing."
    else:
        yield "It cleared the offers again on the network:" if hour["nodal"] else "It made these moves:"
        paid = not hour["nodal"] or any(abs(one["paid"]) > _CENT for one in moves)  # at nodal prices, only late moves
        yield _table(moves, {key: name for key, name in _MOVE.items() if key != "paid" or paid}, by=_moved_mw)
    if hour["drrs"]:
        called, delivered = _number(hour["drr_called_mwh"]), _number(hour["drr_delivered_mwh"])
        yield f"It called {called} MW of demand response, and got {delivered}:"
        calls = {
            "offered_mw": "offered MW",
            "called_mw": "called MW",
            "delivered_mw": "delivered MW",
            "paid": "net pay",
        }
        yield _table(hour["drrs"], {"asset": "DRR", "owner": "owner", "bus": "bus"} | calls)
        energy = " What it delivered was also paid the price at its bus." * hour["nodal"]
        yield _prose(f"A DRR's net pay includes its capacity payment, less any penalty and charge.{energy}")
    if hour["late_mwh"] > _CENT:
        yield f"Units moved {_number(hour['late_mwh'])} MW late, at an extra cost of {_number(hour['balancing_cost'])}."
    if hour["remark"]:
        yield _prose(f"Its status was: {hour['remark']}.")
    if details := list(_flat(hour["details"], 1)):
        yield "\n".join(["Its own details:", *details])


def _real_time(hour: Data) -> Iterator[str]:
    if hour["relief_stage"] == "real-time":
        yield "The pool's schedule was the order, and the mechanism's moves above were made now."
    else:
        yield "The mechanism's moves above include those that real time added."
    if hour["real_time"]:
        columns = {"asset": "asset", "forecast_mw": "forecast MW", "actual_mw": "came MW", "ordered_mw": "ordered MW"}
        columns |= {"output_mw": "ended MW", "imbalance_mw": "imbalance MW", "imbalance_cash": "paid for that"}
        yield _table(hour["real_time"], columns, by=lambda one: abs(one["output_mw"] - one["ordered_mw"]))
    else:
        yield "All came as forecast, and everyone kept to the orders."
    known = [price for price in hour["real_time_prices"].values() if price is not None]
    low, high = (_number(end(known, default=None)) for end in (min, max))
    yield f"The real-time price was {low}." if low == high else f"Real-time prices ran from {low} to {high}."


def _last_resort(hour: Data) -> Iterator[str]:
    if hour["loss_moves"]:
        yield "First, the change in losses was covered:"
        yield _table(hour["loss_moves"], _MOVE, by=_moved_mw)
    yield _table(hour["last_resort"], _MOVE, by=_moved_mw) if hour["last_resort"] else "It had nothing to correct."
    outcomes = {
        "shed_mwh": "MWh of load was shed",
        "spill_mwh": "MWh was spilled",
        "overload_mw": "MW of overload was left",
    }
    if done := [f"{_number(hour[name])} {what}" for name, what in outcomes.items() if hour[name] > _CENT]:
        yield _prose(f"Over the whole hour, {', and '.join(done)}.")


def _prices(hour: Data, buses: Sequence[str]) -> Iterator[str]:
    columns = {"name": "limit", "flow_mw": "flow MW", "limit_mw": "limit MW", "shadow_price": "shadow price"}
    columns |= {"rent": "rent"} if hour["nodal"] else {"relief_cost": "relief caused"}
    yield _table(_named(hour["limits"]), columns) if hour["limits"] else "No limit was binding."
    if hour["nodal"]:
        yield _taken_apart(hour, hour["prices"], buses)
        if hour["limits"] and hour["nodal_marginal_offers"]:
            yield from _offers("These offers set the prices", hour["nodal_marginal_offers"])
    else:
        capped = hour["prices"] != hour["pool_prices"]
        held = f" The cap or floor on prices held its mean to {_number(hour['mean_price'])}." * capped
        yield _prose(f"The price of energy was the pool's, in which no line has a part.{held}")
        if hour["relief_prices"]:
            yield "Moves were paid at these relief prices:"
            yield _taken_apart(hour, hour["relief_prices"], buses)
    if hour["pricing"] != "uniform":
        yield "Under pay-as-bid, each seller got its own offer in place of that price."


def _offers(title: str, offers: list[Data]) -> Iterator[str]:
    demand = any(one["kind"] in ("load", "demand_bid") for one in offers)
    yield title + ". For demand, 'taken MW' is what was not served" * demand + ":"
    yield _table(offers, _OFFER)


def _taken_apart(hour: Data, prices: Data, buses: Sequence[str]) -> str:
    known = {bus: price for bus, price in prices.items() if price is not None}
    buses = list(dict.fromkeys(buses or [end(known, key=known.__getitem__) for end in (max, min) if known]))
    parts = (
        {"energy": hour["price_components"]["energy"], "losses": hour["price_components"]["loss"]}
        if hour["nodal"]
        else {}
    )
    rows = [(name, by_bus) for name, by_bus in parts.items() if name == "energy" or any(by_bus.values())]
    rows += [(limit["name"], limit["price_parts"]) for limit in _named(hour["limits"]) if limit["price_parts"]]
    rest = {bus: known[bus] - sum(by_bus[bus] or 0 for _, by_bus in rows) if bus in known else None for bus in buses}
    if not hour["nodal"]:
        rows.insert(0, ("energy", rest))
    elif any(abs(one or 0) > _CENT for one in rest.values()):
        rows.append(("caps and own constraints", rest))
    body = [[name, *(by_bus[bus] for bus in buses)] for name, by_bus in (*rows, ("price", prices))]
    return aligned(["part", *(f"bus {bus}" for bus in buses)], body)


def _payments(hour: Data) -> Iterator[str]:
    yield "Money received is positive, and each column sums to zero."
    used = [name for name in _PAID_FOR if any(abs(one[name]) > _CENT for one in hour["payments"])]
    columns = {name: name.replace("_", "-") for name in ("agent", "kind", *used)} | {"cash": "total"}
    active = [one for one in hour["payments"] if one["kind"] == "iso" or any(abs(one[name]) > _CENT for name in used)]
    yield _table(active, columns, by=lambda one: float("inf") if one["kind"] == "iso" else abs(one["cash"]))


def _moved_mw(move: Data) -> float:
    return float(abs(move["to_mw"] - move["from_mw"]))


def _named(limits: list[Data]) -> list[Data]:
    return [one | {"name": limit_name(one["limit"], one["kind"], one["outage"])} for one in limits]


def _table(rows: list[Data], columns: Mapping[str, str], *, by: Any = None, decimals: int = 2) -> str:
    """A long table keeps its first rows, or its largest `by` some measure."""
    kept = sorted(sorted(range(len(rows)), key=lambda k: -by(rows[k]) if by else k)[:_MOST_ROWS])
    text = aligned(list(columns.values()), [[rows[k][key] for key in columns] for k in kept], decimals)
    return text if len(kept) == len(rows) else f"{text}\n{_more(len(rows) - len(kept))}"


def _more(count: int) -> str:
    return f"... and {count:,} more, which the JSON has."


def _flat(details: Mapping[str, Any], depth: int) -> Iterator[str]:
    """An indented outline. A long table is only counted."""
    indent = "  " * depth
    for key, value in details.items():
        entries = list(value.values()) if isinstance(value, Mapping) else value if isinstance(value, list) else [value]
        nested = any(isinstance(one, Mapping | list) for one in entries)
        if len(entries) > _MOST_DETAILS * (1 if nested else 3) or (nested and isinstance(value, list)):
            yield f"{indent}{plain(key)}: {len(entries):,} entries, which the JSON has"
        elif nested:
            yield from (f"{indent}{plain(key)}:", *_flat(value, depth + 1))
        elif entries:
            names = [f"{plain(name)} " for name in value] if isinstance(value, Mapping) else [""] * len(entries)
            text = ", ".join(name + _number(one) for name, one in zip(names, entries, strict=True))
            yield _prose(f"{plain(key)}: {text}", indent)


def _number(value: object) -> str:
    return f"{round(value, 2) + 0.0:,.2f}" if isinstance(value, float) else "-" if value is None else plain(value)


def _prose(text: str, indent: str = "") -> str:
    return textwrap.fill(
        plain(text),
        _WIDTH,
        initial_indent=indent,
        subsequent_indent=indent and f"{indent}  ",
        break_on_hyphens=False,
        break_long_words=False,
    )
