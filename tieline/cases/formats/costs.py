"""Polynomial and piecewise-linear costs as MATPOWER and pandapower state them, turned into costs and demand bids."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tieline.cases.checks import rounding_of
from tieline.common.arrays import Floats


@dataclass(frozen=True)
class Cost:
    """Cost per hour of an injection in MW: a polynomial, or else the line through `points` of (MW, total cost)."""

    constant: float = 0.0
    linear: float = 0.0
    quadratic: float = 0.0
    points: Floats | None = None

    def columns(self) -> dict[str, float]:
        """Its part of a row of `generators`."""
        if self.points is not None:
            return {"cost": np.nan, "cost_quadratic": 0.0, "no_load_cost": 0.0}
        return {"cost": self.linear, "cost_quadratic": self.quadratic, "no_load_cost": self.constant}

    def curve(self, generator: str) -> list[dict[str, Any]]:
        """Its rows of `cost_curves`."""
        points = [] if self.points is None else self.points.tolist()
        return [{"generator": generator, "p_mw": p_mw, "total_cost": total} for p_mw, total in points]

    def at(self, p_mw: float) -> float:
        if self.points is None:
            return self.constant + self.linear * p_mw + self.quadratic * p_mw**2
        return float(np.max(self.points[:-1, 1] + slopes(self.points) * (p_mw - self.points[:-1, 0])))

    def bids(self, name: str, most_mw: float) -> list[dict[str, Any]]:
        """Rows of `demand_bids` for an injection from `-most_mw` to 0, whose value is the cost that it takes off."""
        if self.points is None:
            return [{"demand_bid": name, "p_mw": most_mw, "value": self.linear, "value_quadratic": self.quadratic}]
        edges = np.clip([-np.inf, *self.points[1:-1, 0], np.inf], -most_mw, 0)
        steps = [step for step in zip(np.diff(edges), slopes(self.points), strict=True) if step[0] > 0][::-1]
        return [
            {"demand_bid": f"{name}.{number}" if len(steps) > 1 else name, "p_mw": p_mw, "value": value}
            for number, (p_mw, value) in enumerate(steps, 1)
        ]


def slopes(points: Floats) -> Floats:
    return np.diff(points[:, 1]) / np.diff(points[:, 0])


def polynomial(coefficients: list[float]) -> Cost | str:
    """The cost with these coefficients, highest power first, or what is wrong with it."""
    *higher, quadratic, linear, constant = [0.0, 0.0, 0.0, *coefficients]
    if any(higher):
        return "has a cubic or higher term"
    return "is concave: its quadratic term is negative" if quadratic < 0 else Cost(constant, linear, quadratic)


def piecewise(points: Floats) -> Cost | str:
    """The cost through these points, or what is wrong with it. `build_case` judges whether it is convex."""
    if len(points) < 2 or (np.diff(points[:, 0]) <= 0).any():
        return "needs two or more points, with rising MW"
    return Cost(points=points)


def bends_down(cost: Cost) -> bool:
    """Whether the slope falls by more than rounding explains."""
    if cost.points is None:
        return False
    slope = slopes(cost.points)
    shortfall = (np.maximum.accumulate(slope) - slope) @ np.diff(cost.points[:, 0])
    return bool(shortfall > rounding_of(cost.points[:, 1]))
