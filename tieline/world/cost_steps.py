"""Cost curves, cut into the steps that agents offer."""

from dataclasses import dataclass

import numpy as np

from tieline.common.arrays import Floats

_FIRST_STEP_MW = 0.1  # of graded steps


@dataclass(frozen=True, eq=False)
class Curve:
    """The steps of one asset. The first and last reach as far as its injection may go."""

    breaks_mw: Floats  # between steps
    price: Floats
    quadratic: float = 0.0
    at_zero: float = 0.0  # cost per hour of being on, at no output

    @classmethod
    def flat(cls, price: float) -> "Curve":
        return cls(np.empty(0), np.array([price]))

    @classmethod
    def two_way(cls, below: float, above: float) -> "Curve":
        """One price for drawing power and one for injecting it."""
        return cls(np.zeros(1), np.array([below, above]))


def polynomial(
    linear: float,
    quadratic: float,
    at_zero: float,
    low_mw: float,
    high_mw: float,
    count: int | None,
    graded: bool = False,
) -> Curve:
    """`count` equal steps from `low_mw` to `high_mw`, exact at their ends. With no count, the curve itself.

    `graded` steps widen as they leave 0 MW: none is wider than the output at which it begins, divided by `count`.
    """
    if count is None or quadratic == 0:
        return Curve(np.empty(0), np.array([linear]), quadratic, at_zero)
    cuts_mw = _graded(low_mw, high_mw, count) if graded else np.linspace(low_mw, high_mw, count + 1)
    ends_mw = np.unique([0.0, *cuts_mw])
    if len(ends_mw) == 1:
        ends_mw = np.zeros(2)
    return Curve(ends_mw[1:-1], linear + quadratic * (ends_mw[:-1] + ends_mw[1:]), at_zero=at_zero)


def _graded(low_mw: float, high_mw: float, count: int) -> Floats:
    growth, reach_mw = 1 + 1 / count, max(-low_mw, high_mw, _FIRST_STEP_MW)
    sizes_mw = _FIRST_STEP_MW * growth ** np.arange(np.log(reach_mw / _FIRST_STEP_MW) / np.log(growth))
    return np.asarray(np.clip([low_mw, high_mw, *-sizes_mw, *sizes_mw], low_mw, high_mw))


def piecewise(p_mw: Floats, total_cost: Floats) -> Curve:
    # A checked curve is convex up to rounding, and its offers must not fall even by that.
    slope = np.maximum.accumulate(np.diff(total_cost) / np.diff(p_mw))
    holding_zero = int(np.clip(np.searchsorted(p_mw, 0.0) - 1, 0, len(slope) - 1))
    at_zero = total_cost[holding_zero] - slope[holding_zero] * p_mw[holding_zero]
    return Curve(p_mw[1:-1], slope, at_zero=float(at_zero))
