"""Array types, and the tolerances on power."""

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]
Complexes = NDArray[np.complex128]

_Holder = TypeVar("_Holder")

# Less than this is not accepted, not marginal and not overloaded.
TOLERANCE_MW = 1e-5
# Searches work this much finer, so that the sum of their errors stays within the tolerance.
ROUND_OFF_MW = TOLERANCE_MW / 100


def sum_by(group: Ints, values: Floats, count: int) -> Floats:
    """The sum of `values` within each of `count` groups."""
    return np.bincount(group, values, count).astype(np.float64, copy=False)


def ratio(top: Floats, bottom: Floats, otherwise: float = 0.0) -> Floats:
    """`top / bottom`, with `otherwise` where `bottom` is zero."""
    quotient = np.full(np.shape(top), otherwise)
    np.divide(top, bottom, out=quotient, where=bottom != 0)
    return quotient


def lock(*holders: object) -> None:
    """Make the arrays among these objects' attributes read-only, before a plug-in sees them."""
    for holder in holders:
        for value in vars(holder).values():
            if type(value) is np.ndarray:
                value.setflags(write=False)


def altered(holder: _Holder, **changes: object) -> _Holder:
    """A shallow copy with these attributes. It keeps what was cached, so that must not depend on them."""
    copy = object.__new__(type(holder))
    vars(copy).update(vars(holder), **changes)
    return copy


def even_sample(hours: range, most: int) -> Ints:
    """All these hours, or `most` of them. Steps of the golden ratio spread those over the hours of the day too."""
    spread = np.arange(most) * (np.sqrt(5) - 1) / 2 % 1 * len(hours)
    return hours.start + (np.arange(len(hours)) if len(hours) <= most else spread.astype(np.intp))
