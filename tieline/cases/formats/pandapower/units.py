"""What injects and draws power in a pandapower net, with its costs."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from tieline.cases.formats.costs import Cost, piecewise, polynomial
from tieline.cases.formats.foreign import NO_COSTS, Report, link_rows
from tieline.cases.schema import UNLIMITED_MW

Row = dict[str, Any]
_UNPRICED = "it is not controllable, so its cost is left out"
_LINK_COLUMNS = ["link", "from_bus", "to_bus", "efficiency", "p_mw", "in_service"]


def unit_tables(net: Any, names: list[str], report: Report) -> dict[str, pd.DataFrame]:
    """`names` are the ids of the buses of pandapower's bus-branch model."""
    units = _Units(net, names, report)
    for kind in ("ext_grid", "gen", "sgen", "storage"):
        for row in units.elements(kind):
            units.add_generator(kind, row)
    for kind in ("load", "motor", "ward", "xward", "asymmetric_load", "asymmetric_sgen"):
        for row in units.elements(kind):
            units.add_load(kind, row)
    for row in units.elements("dcline"):
        units.add_link(row)
    return units.tables()


def _number(row: Row, column: str, otherwise: float) -> float:
    return otherwise if pd.isna(row.get(column)) else float(row[column])


def _outside_limits(row: Row) -> bool:
    return not _number(row, "min_p_mw", -np.inf) <= _number(row, "p_mw", 0) <= _number(row, "max_p_mw", np.inf)


def _costs(net: Any, report: Report) -> dict[str, Cost | str]:
    """By element id, as the cost of the power that it injects. A text says why a cost cannot be used."""
    if not len(net.poly_cost) and not len(net.pwl_cost):
        report.note("table", ["poly_cost", "pwl_cost"], NO_COSTS)
    costs: dict[str, Cost | str] = {}
    reactive = []
    for row in net.poly_cost.to_dict("records"):
        name, terms = (
            f"{row['et']}{int(row['element'])}",
            [row["cp2_eur_per_mw2"], row["cp1_eur_per_mw"], row["cp0_eur"]],
        )
        if row["et"] in ("load", "storage", "dcline"):
            # For these, pandapower's solver and its manual disagree on the sign of every term but the linear one.
            costs[name] = "is not linear" if terms[0] or terms[2] else Cost(linear=-terms[1])
        else:
            costs[name] = polynomial(terms)
    for row in net.pwl_cost.to_dict("records"):
        name = f"{row['et']}{int(row['element'])}"
        low, high, slope = np.array(row["points"], dtype=np.float64).T
        if row["power_type"] != "p":
            reactive.append(name)
        elif row["et"] in ("load", "storage", "dcline"):
            costs[name] = "is not linear" if len(set(slope)) > 1 else Cost(linear=-slope[0])
        elif (low[1:] != high[:-1]).any():
            costs[name] = "has segments that do not meet"
        else:
            totals = np.cumsum([low[0] * slope[0], *((high - low) * slope)])
            costs[name] = piecewise(np.column_stack([[low[0], *high], totals]))
    report.note("element", reactive, "a pwl_cost whose power_type is q is left out")
    if len(net.pwl_cost):
        cause = "cp0_eur counts, although pandapower's optimal power flow drops it once there is a pwl_cost"
        report.note("poly_cost", net.poly_cost.index[net.poly_cost["cp0_eur"] != 0], cause)
    return costs


class _Units:
    def __init__(self, net: Any, names: list[str], report: Report) -> None:
        self.net, self.names, self.report = net, names, report
        self.costs = _costs(net, report)
        self.rows: dict[str, list[Row]] = {
            name: [] for name in ("generators", "cost_curves", "loads", "demand_bids", "links")
        }
        self.remarks: dict[str, list[str]] = {}  # by cause, so that each makes one note
        self.held_pu: dict[str, float] = {}
        self.unlimited: list[str] = []
        self.link_bounds_mw: list[tuple[float, float]] = []

    def bus(self, index: int) -> str:
        return self.names[int(self.net._pd2ppc_lookups["bus"][int(index)])]

    def elements(self, kind: str) -> Iterator[Row]:
        for index, row in self.net[kind].to_dict("index").items():
            yield row | {"id": f"{kind}{index}", "index": index, "in_service": bool(row["in_service"])}

    def remark(self, row: Row, cause: str) -> None:
        if row["in_service"]:
            self.remarks.setdefault(cause, []).append(row["id"])

    def cost(self, row: Row) -> Cost:
        cost = self.costs.get(row["id"], Cost())
        if isinstance(cost, Cost):
            return cost
        tell = self.report.refuse if row["in_service"] else self.report.note
        tell("element", [row["id"]], f"its cost {cost}, so it cannot be carried over")
        return Cost()

    def limits(self, row: Row) -> tuple[float, float]:
        low, high = _number(row, "min_p_mw", -np.inf), _number(row, "max_p_mw", np.inf)
        if low > high and row["in_service"]:
            self.report.refuse("element", [row["id"]], "min_p_mw is above max_p_mw")
        if low < -UNLIMITED_MW or high > UNLIMITED_MW:
            self.unlimited.append(row["id"])
        return max(low, -UNLIMITED_MW), min(high, UNLIMITED_MW)

    def add_generator(self, kind: str, row: Row) -> None:
        """Storage is a generator too: in pandapower it has one moment, and so no use for its energy."""
        sign = -1 if kind == "storage" else 1
        p_mw, q_mvar = (sign * _number(row, column, 0) * _number(row, "scaling", 1) for column in ("p_mw", "q_mvar"))
        free = kind == "ext_grid" or bool(_number(row, "controllable", kind == "gen"))
        low, high = (sign * p for p in self.limits(row)[::sign]) if free else (p_mw, p_mw)
        cost = self.cost(row) if free or kind == "gen" else Cost()
        if not free and kind == "gen" and p_mw != _number(row, "p_mw", 0):
            self.remark(row, "scaling applies to its fixed output, although pandapower's optimal power flow omits it")
        if not free and kind == "sgen" and _outside_limits(row):
            self.remark(row, "it stays at p_mw, although pandapower's optimal power flow moves that within its limits")
        if not free and kind != "gen" and row["id"] in self.costs:
            self.remark(row, _UNPRICED)
        unit = {"generator": row["id"], "bus": self.bus(row["bus"]), "in_service": row["in_service"]}
        unit |= {"p_min_mw": low, "p_max_mw": high, "must_run": not free, "p_mw": p_mw, "q_mvar": q_mvar}
        if kind in ("ext_grid", "gen"):
            unit |= {"q_min_mvar": row.get("min_q_mvar"), "q_max_mvar": row.get("max_q_mvar")}
            if row["in_service"]:
                self.held_pu[unit["bus"]] = row["vm_pu"]
        else:
            unit |= {"q_min_mvar": q_mvar, "q_max_mvar": q_mvar}
        self.rows["generators"].append(unit | cost.columns())
        self.rows["cost_curves"] += cost.curve(row["id"])

    def add_load(self, kind: str, row: Row) -> None:
        p_mw, q_mvar = _demand(kind, row)
        shared = {"bus": self.bus(row["bus"]), "in_service": row["in_service"]}
        if kind.startswith("asymmetric") and p_mw:
            self.remark(row, "its phases are summed, as in pandapower's power flow; its optimal power flow omits it")
        if kind == "load" and _number(row, "controllable", False):
            if pd.isna(row.get("min_p_mw")):
                self.remark(row, "a missing min_p_mw was read as 0, so it never injects")
            least_mw, most_mw = self.limits(row | {"min_p_mw": _number(row, "min_p_mw", 0)})
            self.rows["demand_bids"] += [bid | shared for bid in self.cost(row).bids(row["id"], most_mw - least_mw)]
            if p_mw != most_mw:  # a power flow serves the bid in full, and this takes it back to p_mw
                self.add_stand_in(f"{row['id']}.flow", shared["bus"], row["in_service"], p_mw=most_mw - p_mw)
            p_mw = least_mw
        elif row["id"] in self.costs:
            self.remark(row, _UNPRICED)
        self.rows["loads"].append({"load": row["id"], "p_mw": p_mw, "q_mvar": q_mvar} | shared)
        if kind == "xward":
            inner = self.net._pd2ppc_lookups["aux"]["xward"][self.net.xward.index.get_loc(row["index"])]
            self.add_stand_in(row["id"], self.bus(inner), row["in_service"], v_pu=row["vm_pu"])

    def add_stand_in(self, name: str, bus: str, in_service: bool, p_mw: float = 0.0, v_pu: float = 0.0) -> None:
        """A generator of 0 MW, which only power flows see."""
        unit = {"generator": name, "bus": bus, "p_max_mw": 0.0, "p_mw": p_mw, "cost": 0.0, "in_service": in_service}
        self.rows["generators"].append(unit)
        if in_service and v_pu:
            self.held_pu.setdefault(bus, v_pu)

    def add_link(self, row: Row) -> None:
        """It sends from the end that p_mw says. Its fixed loss is a load at the other end, which it must cover."""
        efficiency, loss_mw = 1 - _number(row, "loss_percent", 0) / 100, _number(row, "loss_mw", 0)
        most_mw = min(_number(row, "max_p_mw", np.inf), UNLIMITED_MW)
        faults = {
            "its cost cannot be carried over": self.cost(row) != Cost(),
            "loss_percent is not from 0 to 99": not 0.01 <= efficiency <= 1,
            "max_p_mw does not cover loss_mw": most_mw * efficiency < max(loss_mw, 0),
        }
        for cause in (cause for cause, wrong in faults.items() if wrong):
            self.report.refuse("dcline", [row["index"]] * row["in_service"], cause)
            efficiency, loss_mw, most_mw = 1.0, 0.0, max(most_mw, 0)
        ends, forward = [self.bus(row[f"{end}_bus"]) for end in ("from", "to")], row["p_mw"] >= 0
        notes = {
            "it carries power one way: forward, unless p_mw is negative": True,
            "at a p_mw of 0 it runs forward, where pandapower's optimal power flow runs it backwards": row["p_mw"] == 0,
            "loss_percent is a share of what it sends, as in pandapower's power flow; its optimiser differs": (
                efficiency < 1
            ),
        }
        for cause in (cause for cause, holds in notes.items() if holds):
            self.remark(row, cause)
        least_mw = max(loss_mw, 0) / efficiency
        bounds_mw = (least_mw, most_mw) if forward else (-most_mw, -least_mw)
        self.rows["links"].append(
            dict(zip(_LINK_COLUMNS, [row["id"], *ends, efficiency, row["p_mw"], row["in_service"]], strict=True))
        )
        self.link_bounds_mw.append(bounds_mw)
        if loss_mw:
            loss = {"load": f"{row['id']}.loss", "bus": ends[int(forward)], "p_mw": loss_mw}
            self.rows["loads"].append(loss | {"in_service": row["in_service"]})
        for end, bus in zip(("from", "to"), ends, strict=True):
            self.add_stand_in(f"{row['id']}.{end}", bus, row["in_service"], v_pu=row[f"vm_{end}_pu"])

    def tables(self) -> dict[str, pd.DataFrame]:
        for cause, ids in self.remarks.items():
            self.report.note("element", ids, cause)
        cause = f"a missing limit on its power was read as {UNLIMITED_MW:,.0f} MW"
        self.report.note("element", self.unlimited, cause, "Set min_p_mw and max_p_mw.")
        for unit in self.rows["generators"]:
            unit["v_setpoint_pu"] = self.held_pu.get(unit["bus"], 1.0)
        tables = {name: pd.DataFrame(rows) for name, rows in self.rows.items()}
        links = pd.DataFrame(self.rows["links"], columns=_LINK_COLUMNS)
        links = links.astype({"efficiency": float, "p_mw": float, "in_service": bool})
        return tables | {"links": link_rows(links, *np.reshape(self.link_bounds_mw, (-1, 2)).T)}


def _demand(kind: str, row: Row) -> tuple[float, float]:
    scaling = _number(row, "scaling", 1)
    if kind == "load":
        return row["p_mw"] * scaling, row["q_mvar"] * scaling
    if kind == "motor":
        p_mw = row["pn_mech_mw"] * row["loading_percent"] / row["efficiency_percent"] * scaling
        return p_mw, abs(p_mw) * np.tan(np.arccos(row["cos_phi"]))
    if kind.endswith("ward"):  # its constant-impedance part is already among the bus's shunts
        return row["ps_mw"], row["qs_mvar"]
    scaling *= -1 if kind == "asymmetric_sgen" else 1
    return sum(row[f"p_{k}_mw"] for k in "abc") * scaling, sum(row[f"q_{k}_mvar"] for k in "abc") * scaling
