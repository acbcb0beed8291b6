"""Saiqa and Khan (2007), through the `upfc` mechanism."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from tieline.market.hour import Hour
from tieline.market.mechanisms.upfc.mechanism import Upfc
from tieline.papers.given import given_hour, grid_tables, table
from tieline.papers.rows import Row, Standing

_row = partial(Row, "upfc")
_LINES = ("8-9", "15-16", "17-18")
_MOVED = ("G9", "G21", "G22", "G23", "D7", "D13")
_DOMINANT = {"T1": "pool", "T3": "contract T3", "T4": "contract T4"}
_LIMITS = "given UPFC limits read back from Table 6, with its last two rows exchanged"
_POOL = "T1 is the schedule less the contracts, since its printed fractions are too coarse"


@dataclass(frozen=True)
class _Printed:
    """Tables 2 and 3, or 4 and 5. Rates are per MWh; the paper's are per 100 MW."""

    moves_mw: tuple[float, ...]
    cost: float
    rates: tuple[float, ...]
    charges: tuple[float, ...]
    collected: float


_WITHOUT = _Printed(
    (57.151, 124.22, -136.97, -24.306, 37.056, -57.151), 5529.52, (52.019, 22.383, 13.939),
    (15333, -2253.6, 1651.1), 14731
)  # fmt: skip
_WITH = _Printed(
    (48.141, 83.133, -84.667, -35.522, 37.056, -48.141), 4461.65, (52.019, 22.806, 13.474),
    (15286, -2246, 1668), 14708
)  # fmt: skip
_OVERLOADS_MW = (48.43, 93.92, 91.92)
_SHARES_MW = {"T1": (45.90, 69.04, 87.09), "T3": (0.0, 8.04, 1.72), "T4": (2.52, 16.84, 3.11)}
_ALLOCATED_MW = {"T1": (126.42, 209.52, 291.79), "T3": (-55.37, 24.41, 5.77), "T4": (6.95, 51.11, 10.42)}
# Table 6 with its last two rows exchanged: injection, series voltage, series angle and shunt angle.
_SETTINGS = {
    "U1": (-66.63, 0.2, 4.4644, -0.6401),
    "U2": (-77.06, 0.2, 4.46, -0.4907),
    "U3": (61.5, 0.2, 0.6753, 0.8031),
}


def paper_hour(*, ratings_mw: Mapping[str, float] | None = None) -> Hour:
    """The paper's case. T1 is the pool, and only the willing participants move, loads among them."""
    people, trades, devices = (table("upfc", name) for name in ("participants", "transactions", "devices"))
    rounding = {"id": "rounding", "kind": "gen", "bus": 1, "p0_mw": 0.0, "pmin_mw": 0.0, "pmax_mw": 1.0, "willing": 0}
    people = pd.concat([people, pd.DataFrame([rounding])]).set_index("id")
    sells, unit = trades["side"] == "sell", people["kind"] == "gen"
    mw = trades["mw"].where(sells, -trades["mw"]).groupby(trades["id"]).sum().reindex(people.index, fill_value=0.0)

    tables = grid_tables(table("upfc", "branches"), 1, ratings_mw)
    tables["generators"] = people[["bus"]].assign(generator=people.index, p_max_mw=people["pmax_mw"], cost=0.0)[unit]
    tables["loads"] = people[["bus"]].assign(load=people.index, p_mw=-mw)[~unit]
    legs = {"contract": trades["transaction"], "seller": trades["id"].where(sells), "buyer": trades["id"].mask(sells)}
    tables["contracts"] = pd.DataFrame(legs | {"p_mw": trades["mw"]})[trades["transaction"] != "T1"]
    tables["upfcs"] = pd.DataFrame(
        {
            "upfc": devices["device"],
            "branch": devices["from_bus"].astype(str) + "-" + devices["to_bus"].astype(str),
            "p_max_mw": devices["p_series_limit_mw"] + devices["shunt_rating_mw"],
            "x_series": devices["x_series_pu"],
            "x_shunt": devices["x_shunt_pu"],
            "v_series_max_pu": devices["u_max_pu"],
            "v_shunt_max_pu": devices["e_max_pu"],
            "shunt_limit_mw": devices["shunt_rating_mw"],
        }
    )
    # The printed schedule is out of balance, so it gives only the room to move. A load that grows injects less.
    more_mw, less_mw = people["pmax_mw"] - people["p0_mw"], people["p0_mw"] - people["pmin_mw"]
    given = {
        "schedule_mw": mw,
        "lower_mw": mw - less_mw.where(unit, more_mw).clip(lower=0),
        "upper_mw": mw + more_mw.where(unit, less_mw).clip(lower=0),
        "up_price": people["inc_bid"].where(unit, people["dec_bid"]),
        "down_price": people["dec_bid"].where(unit, people["inc_bid"]),
        "flexible": people["willing"],
    }
    return given_hour({name: rows.reset_index(drop=True) for name, rows in tables.items()}, pd.DataFrame(given))


def rows() -> list[Row]:
    hour = paper_hour()
    without, with_upfcs = _clear(hour, variant="paper", use_upfcs=False), _clear(hour, variant="paper")
    overloaded = ", ".join(hour.market.network.branch_ids[k] for k in hour.flow.broken)
    return [
        _row("overloaded lines", "7-8, 15-16, 17-18", overloaded, "erratum", expected=", ".join(_LINES),
             reason="the line printed as 7-8 has the rating and the flow of 8-9"),
        *_shares(without["limits"]),
        *_relief("no UPFCs", without, _WITHOUT, "reproduced", ""),
        *_relief("UPFCs", with_upfcs, _WITH, "inferred", _LIMITS),
        *_settings(with_upfcs["upfcs"]),
        *_model_a(hour),
    ]  # fmt: skip


def _clear(hour: Hour, **options: Any) -> dict[str, Any]:
    outcome, steps = Upfc(Upfc.Options(**options)).clear(hour), hour.market.steps
    moves_mw = steps.by_asset.total(outcome.schedule_mw - hour.schedule_mw)
    return {**outcome.details["upfc"], "moves_mw": dict(zip(steps.assets.ids, moves_mw.tolist(), strict=True))}


def _shares(limits: Mapping[str, Any]) -> Iterator[Row]:
    for k, line in enumerate(_LINES):
        found = limits[line]
        yield _row(f"overload of {line}, MW", _OVERLOADS_MW[k], found["overload_mw"], "reproduced", 0.02, reason=_POOL)
        for name, key in _DOMINANT.items():
            yield _row(
                f"share of {name} on {line}, MW", _SHARES_MW[name][k], found["share_mw"][key], "reproduced", 0.02
            )
            allocated = _ALLOCATED_MW[name][k], found["charged_mw"][key]
            yield _row(f"allocated flow of {name} on {line}, MW", *allocated, "reproduced", 0.02)


def _relief(case: str, found: Mapping[str, Any], printed: _Printed, standing: Standing, reason: str) -> Iterator[Row]:
    for name, move_mw in zip(_MOVED, printed.moves_mw, strict=True):
        yield _row(f"{case}: move of {name}, MW", move_mw, found["moves_mw"][name], standing, 0.05, reason=reason)
    yield _row(f"{case}: relief cost", printed.cost, found["auction_cost"], standing, 0.5, reason=reason)
    reason = "; ".join(filter(None, (reason, "each part is priced apart: the reading that gives the printed rates")))
    for line, rate in zip(_LINES, printed.rates, strict=True):
        yield _row(
            f"{case}: usage rate of {line}", rate, found["limits"][line]["rate"], "inferred", 0.002, reason=reason
        )
    for (name, key), charge in zip(_DOMINANT.items(), printed.charges, strict=True):
        yield _row(f"{case}: charge to {name}", charge, found["charges"][key], "inferred", 1.0, reason=reason)
    yield _row(
        f"{case}: charges collected", printed.collected, sum(found["charges"].values()), "inferred", 1.0, reason=reason
    )


def _settings(found: Mapping[str, Any]) -> Iterator[Row]:
    reason = "the printed voltages and angles do not give the printed injections"
    for name, (injection_mw, *printed) in _SETTINGS.items():
        limit = "the printed injection is taken as the limit, so this shows only its sign and that the limit binds"
        yield _row(f"injection of {name}, MW", injection_mw, found[name]["injection_mw"], "fitted", 0.1, reason=limit)
        for key, value in zip(("v_series_pu", "series_angle_rad", "shunt_angle_rad"), printed, strict=True):
            yield _row(f"{key} of {name}", value, found[name][key], "not reproduced", reason=reason)


def _model_a(hour: Hour) -> Iterator[Row]:
    """One program for all transactions. The paper does not print it."""
    for case, use_upfcs, cost in (("no UPFCs", False, 5529.79), ("UPFCs", True, 4461.91)):
        found = _clear(hour, separate_markets=True, use_upfcs=use_upfcs)
        yield _row(f"model A, {case}: relief cost", None, found["auction_cost"], "reference", 0.01, cost)
        for line, rate in zip(_LINES, (52.0185, 21.4971, 14.7789), strict=True):
            computed, reason = found["limits"][line]["rate"], "the UPFCs change no rate when relief is priced as one"
            yield _row(f"model A, {case}: usage rate of {line}", None, computed, "reference", 1e-3, rate, reason)
    joined = _clear(hour, use_upfcs=False)["auction_cost"]
    yield _row("model A, no UPFCs, one market: relief cost", None, joined, "reference", 0.01, 4775.16)
    charges = _clear(hour, separate_markets=True, use_upfcs=False, allocation="cost")["charges"]
    for (name, key), charge in zip(_DOMINANT.items(), (4837.97, 186.00, 505.82), strict=True):
        yield _row(f"model A, no UPFCs: cost allocated to {name}", None, charges[key], "reference", 0.02, charge)
