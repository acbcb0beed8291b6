"""Hourly profiles."""

import numpy as np
import pandas as pd

from tieline.cases.cells import natural_key, text_of
from tieline.errors import InputError, Problem


def hourly_profiles(
    frame: pd.DataFrame | None, file: str, notes: list[Problem]
) -> tuple[pd.DataFrame, pd.Timestamp | None]:
    frame = pd.DataFrame() if frame is None else frame.rename(columns=text_of)
    start = frame.index[0] if isinstance(frame.index, pd.DatetimeIndex) and len(frame) else None
    names = sorted(set(frame.columns) - {"hour"}, key=natural_key)
    values = frame[names].to_numpy(dtype=np.float64)
    if not np.isfinite(values).all():
        raise InputError(Problem("a value is missing", file))
    return pd.DataFrame(values, pd.RangeIndex(len(frame), name="hour"), names), start
