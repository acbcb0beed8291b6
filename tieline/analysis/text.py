"""Numbers and users' names as text, the same in every output."""

import json
import math
from collections.abc import Mapping, Sequence
from typing import Any

from tieline.common.display import plain

MISSING = "-"


def number(value: float, *, signed: bool = False) -> str:
    """Whole units from 100 up, and three significant digits below."""
    if math.isnan(value):
        return MISSING
    if value == 0:
        return "0"
    sign = "+" if signed else ""
    if abs(value) < 0.001:
        return f"{value:{sign}.1e}"
    decimals = 0 if abs(value) >= 100 else 2 - math.floor(math.log10(abs(float(f"{value:.3g}"))))
    return f"{value:{sign},.{decimals}f}"


def percent(share: float, *, signed: bool = False) -> str:
    return MISSING if math.isnan(share) else f"{number(100 * share, signed=signed)}%"


def listed(words: Sequence[str], most: int = 12) -> str:
    if len(words) > most:
        words = [*words[: most - 1], f"{len(words) - most + 1} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def names(rules: Sequence[str]) -> str:
    return listed([f"'{plain(rule)}'" for rule in rules])


def value_text(value: Any) -> str:
    return plain(value if isinstance(value, str) else json.dumps(value, ensure_ascii=False))


def setting(values: Mapping[str, Any]) -> str:
    """A sweep point, as in `drr.enrolment = 2, physics = ac`."""
    return ", ".join(f"{plain(key)} = {value_text(value)}" for key, value in values.items()) or "no change"
