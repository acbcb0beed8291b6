"""Cuello-Reyna and Cedeño-Maldonado: curtailment on 6 and 14 buses, through the `de` mechanism."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any, Literal

import numpy as np

from tieline.market.hour import Hour
from tieline.market.mechanisms.de.mechanism import De
from tieline.market.mechanisms.de.problem import Curtailment
from tieline.market.mechanisms.interface import Outcome
from tieline.papers.de_cases import CASES, at, fourteen_bus, six_bus, transactions
from tieline.papers.rows import Row

_row = partial(Row, "de")

# Optima from IPOPT, with power flows checked against PYPOWER: on the printed impedances, then on the standard ones.
_OPTIMUM_6 = 31_231.44
_OPTIMA_14 = {
    "A": (2668.97, 2662.20), "B": (3680.81, 3667.60), "C": (2302.25, 2296.96),
    "D": (1133.88, 1133.04), "E": (1803.53, 1800.08),
}  # fmt: skip
_OPTIMAL_POINTS = {"D": (157.700, 87.495, 166.613, 8.275, 27.300), "E": (157.700, 83.394, 162.292, 12.754, 27.285)}
_PRINTED_POINT_COSTS = {"D": 2053.77, "E": 2602.11}
_PRINTED_LOSSES_MW = {"A": 28.03, "B": 27.77, "C": 27.87, "D": 27.82, "E": 27.77}

_TABLE_VII = {"1-4": (158.91, -152.84), "2-3": (177.77, -170.27), "2-5": (164.08, -158.86)}
_TABLE_XI = {"1-5": (114.28, 104.92), "2-4": (113.72, 104.13), "2-5": (112.52, 103.20), "6-11": (62.21, 57.99)}
# Tables VIII and IX. The paper compares its own answer (DE) with another method's (MO).
_DECIDED = ("pool gen 2", "pool load 3", "pool load 5", "bilateral gen 1", "multilateral gen 1", "multilateral gen 2")
_DE_POINT = dict(zip(_DECIDED, (125.57, 83.51, 65.81, 78.06, 50.17, 99.90), strict=True))
_MO_POINT = dict(zip(_DECIDED, (129.50, 80.58, 66.70, 77.50, 50.06, 100.00), strict=True))


def rows() -> list[Row]:
    return [*_six_bus_rows(), *_initial_14_bus_rows(), *(row for case in CASES for row in _case_rows(case))]


def _six_bus_rows() -> Iterator[Row]:
    hour = six_bus()
    as_printed = at(hour, {"pool gen 2": 80})
    for line, printed in _TABLE_VII.items():
        name, why = f"6 buses, Table VII: MW on {line}", "pool seller 2 starts at 180 MW, not the printed 80"
        for end, shown, computed in zip(("from", "to"), printed, _ends(hour, line), strict=True):
            yield _row(f"{name}, {end} end", shown, computed.real, "fitted", 0.01, reason=why)
        computed = _ends(as_printed, line)[0].real
        why = "the printed schedule does not give the printed flows"
        yield _row(f"{name}, seller 2 at 80 MW", printed[0], computed, "not reproduced", reason=why)

    why = "no charging or reactive load; the multilateral weights act on the buyers"
    exact = _cleared(hour, "exact")
    for name, printed_mw in _DE_POINT.items():
        yield _row(f"6 buses, optimum: MW of {name}", printed_mw, _mw(hour, exact, name), "inferred", 0.15, reason=why)
    yield from _objective_rows("6 buses", hour, exact, _OPTIMUM_6, 0.05)

    de, mo = (_six_bus_at(hour, point) for point in (_DE_POINT, _MO_POINT))
    yield _row("6 buses, printed DE point: slack MW", 37.20, _mw(de, de, "pool gen 1"), "inferred", 0.01, reason=why)
    for line, limit_mw in (("1-4", 120), ("2-3", 140), ("2-5", 130)):
        computed = _ends(de, line)[0].real
        yield _row(f"6 buses, printed DE point: MW on {line}", None, computed, "reference", 0.01, limit_mw, "its limit")
    why = "no formula gives Table X, though the printed dispatch is optimal for this one"
    # Priced as printed, slack included. MO's bilateral buyer, who holds the weight, has 77.55 MW to its seller's 77.50.
    priced = (
        ("DE", at(de, {"pool gen 1": 37.20}), 43_509.13, 31_234.48),
        ("MO", at(mo, {"pool gen 1": 33.59, "bilateral gen 1": 77.55}), 55_215.81, 33_217.34),
    )
    for name, point, printed_cost, expected in priced:
        cost = _objective(hour, point)
        yield _row(f"6 buses, Table X: {name} objective", printed_cost, cost, "not reproduced", 0.05, expected, why)
    why = "the MO point does not balance, and it overloads line 2-5, whose limit is 130 MW"
    yield _row("6 buses, MO point: slack MW", 33.59, _mw(mo, mo, "pool gen 1"), "erratum", 0.01, 30.82, why)
    yield _row("6 buses, MO point: MW on 2-5", None, _ends(mo, "2-5")[0].real, "reference", 0.01, 130.97, why)


def _initial_14_bus_rows() -> Iterator[Row]:
    hour, why = fourteen_bus("A"), "19 MVAr at bus 9 is a constant injection"
    for line, printed in _TABLE_XI.items():
        for end, shown, computed in zip(("from", "to"), printed, _ends(hour, line), strict=True):
            yield _row(
                f"14 buses, Table XI: MVA on {line}, {end} end", shown, abs(computed), "inferred", 0.04, None, why
            )
    why = "a misprint: the same power flow gives Table XI"
    yield _row(
        "14 buses: losses before curtailment, MW", 35.05, float(hour.flow.loss_mw[0]), "erratum", 0.01, 31.052, why
    )


def _case_rows(case: str) -> Iterator[Row]:
    hour, name = fourteen_bus(case), f"14 buses, case {case}"
    printed_mw = transactions()[f"printed_{case}"].to_dict()
    printed, exact = at(hour, printed_mw), _cleared(hour, "exact")
    why = "reactive load stays when active load is cut"
    loss_mw = float(printed.flow.loss_mw[0])
    yield _row(f"{name}, printed point: losses, MW", _PRINTED_LOSSES_MW[case], loss_mw, "inferred", 0.02, None, why)
    for line, limit in (("1-5", 110), ("6-11", 55)):
        mva = abs(_ends(printed, line)[0])
        yield _row(f"{name}, printed point: MVA on {line}", None, mva, "reference", 0.03, limit, "its limit")

    if case in _OPTIMAL_POINTS:
        why = "the printed point is feasible but not optimal, for no known reason"
        for asset, mw in zip(("gen 2", "gen 6", "load 5", "load 10", "load 13"), _OPTIMAL_POINTS[case], strict=True):
            computed = _mw(hour, exact, asset)
            yield _row(f"{name}, optimum: MW of {asset}", printed_mw[asset], computed, "not reproduced", 0.02, mw, why)
        cost, expected = _objective(hour, printed), _PRINTED_POINT_COSTS[case]
        yield _row(f"{name}, printed point: objective", None, cost, "reference", 0.02, expected, why)
    else:
        why = "no seller exceeds its desired output" + "; group 2 keeps the weight 5" * (case == "C")
        for asset in ("gen 2", "gen 6", "gen 1"):
            computed = _mw(hour, exact, asset)
            yield _row(f"{name}, optimum: MW of {asset}", printed_mw[asset], computed, "inferred", 0.1, reason=why)

    optimum, on_standard = _OPTIMA_14[case]
    yield from _objective_rows(name, hour, exact, optimum, 0.02)
    cost = _found(_cleared(fourteen_bus(case, ieee=True), "exact"))
    yield _row(f"{name}: objective, exact, standard impedances", None, cost, "reference", 0.02, on_standard, "IPOPT's")


def _objective_rows(name: str, hour: Hour, exact: Outcome, optimum: float, tolerance: float) -> Iterator[Row]:
    evolved, why = _found(_cleared(hour, "evolution")), "within 0.1% of IPOPT's optimum"
    yield _row(f"{name}: objective, by DE", None, evolved, "reference", 0.001 * optimum, optimum, why)
    yield _row(f"{name}: objective, exact", None, _found(exact), "reference", tolerance, optimum, "IPOPT's")


def _cleared(hour: Hour, search: Literal["evolution", "exact"]) -> Outcome:
    return De(De.Options(variant="paper", search=search)).clear(hour)


def _found(outcome: Outcome) -> Any:
    """The objective, which counts only at a feasible point."""
    return outcome.details["de"]["objective"] if outcome.status == "solved" else outcome.status


def _mw(hour: Hour, scheduled: Hour | Outcome, asset: str) -> float:
    steps = hour.market.steps
    return float(abs(steps.by_asset.total(scheduled.schedule_mw)[steps.assets.ids.index(asset)]))


def _ends(hour: Hour, line: str) -> list[complex]:
    assert hour.flow.ac is not None
    return [complex(mva) for mva in hour.flow.ac.end_mva.reshape(2, -1)[:, hour.market.network.branch_ids.index(line)]]


def _six_bus_at(hour: Hour, point: Mapping[str, float]) -> Hour:
    """The buyers follow the sellers, and the slack covers the rest."""
    sold_mw = point["multilateral gen 1"] + point["multilateral gen 2"]
    buyers = {f"multilateral load {bus}": share * sold_mw for bus, share in ((3, 0.25), (4, 0.5), (6, 0.25))}
    moved = at(hour, {**point, **buyers, "bilateral load 3": point["bilateral gen 1"]})
    return at(moved, {"pool gen 1": -float(moved.flow.surplus_mw[0])})


def _objective(desired: Hour, moved: Hour) -> float:
    """The mechanism's objective at another schedule. Each contract's cuts are read off the legs that it alone has."""
    problem, steps = Curtailment(desired, paper=True, shedding=False), desired.market.steps
    contracts, move_mw = desired.market.resources.contracts, moved.schedule_mw - desired.schedule_mw
    alone = np.bincount(contracts.leg_asset)[contracts.leg_asset] == 1
    sellers = alone & (contracts.leg_sign > 0)
    read = sellers | (alone & (contracts.by_contract.total(1.0 * sellers) == 0)[contracts.leg_contract])
    lost_mw = -contracts.leg_sign * steps.by_asset.total(move_mw)[contracts.leg_asset]
    x = problem.point(move_mw)
    x[problem.moves :] = np.linalg.solve(problem.cuts.per_leg[read], lost_mw[read])
    return problem.scheduled_cost() + float(problem.cost(x))
