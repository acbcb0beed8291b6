"""Results as plain data."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd


def as_json(value: Any) -> Any:
    """As JSON would hold it: a number that is missing or infinite is None, and a table is a list of rows."""
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    if isinstance(value, Mapping):
        return {str(key): as_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_json(item) for item in value]
    if isinstance(value, pd.DataFrame):
        return as_json(value.to_dict("records"))
    if value is pd.NA:
        return None
    return (value + 0.0 if math.isfinite(value) else None) if isinstance(value, float) else value
