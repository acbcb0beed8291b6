"""The step of a series, which may change or be irregular, and its means by the hour."""

import numpy as np
import pandas as pd

from tieline.cases.reading.stamps import HOUR, Seconds
from tieline.common.arrays import Floats


def usual_step(times: Seconds) -> int:
    steps = np.diff(times)
    values, counts = np.unique(steps[steps > 0], return_counts=True)
    return int(values[counts.argmax()]) if len(values) else HOUR


def local_steps(times: Seconds, default: int) -> Seconds:
    """The step in force between each time and the next. Times further apart have a gap between them.

    A step must fill an hour and come three times in a row, or a few missing rows would pass for a change of step. Less
    will do at either end of the series. Between two steps the shorter holds, and with none the `default`.
    """
    apart = np.diff(times)
    firsts = np.flatnonzero(np.diff(apart, prepend=apart[:1] - 1))
    step, count = apart[firsts], np.diff(firsts, append=len(apart))
    at_an_end = (firsts == 0) | (firsts + count == len(apart))
    is_clock_hour = (step == HOUR) & (times[firsts] % HOUR == 0)
    recurs = (count >= 3) | (at_an_end & ((count == 2) | is_clock_hour))
    fills_an_hour = (HOUR % np.maximum(step, 1) == 0) & ((count + 1) * step >= HOUR)
    known = pd.Series(np.where(recurs & fills_an_hour, step, np.nan))
    shorter = np.fmin(known.ffill().to_numpy(), known.bfill().to_numpy())
    return np.repeat(np.nan_to_num(shorter, nan=default).astype(np.int64), count)


def row_lengths(times: Seconds, default: int, *, ending: bool) -> Seconds:
    """A row lasts until the next time, or since the one before if times are `ending`, and a step at most."""
    if len(times) < 2:
        return np.full(len(times), default)
    steps = local_steps(times, default)
    between = np.minimum(np.diff(times), steps)
    return np.append(steps[0], between) if ending else np.append(between, steps[-1])


def hourly_means(values: Floats, starts: Seconds, lengths: Seconds, hours: int) -> Floats:
    """Each row counts by its length, of an hour at most. An hour that its values do not fill is NaN."""
    if len(values) and (lengths == lengths[0]).all() and np.array_equal(starts, np.arange(0, hours * HOUR, lengths[0])):
        return np.asarray(values.reshape(hours, -1).mean(axis=1))
    first = starts // HOUR
    within = np.minimum(lengths, (first + 1) * HOUR - starts)  # the rest of a row lies in the next hour
    hour, seconds, values = np.append(first, first + 1), np.append(within, lengths - within), np.tile(values, 2)
    counted = ~np.isnan(values) & (hour >= 0) & (hour < hours)
    hour, seconds, values = hour[counted], seconds[counted], values[counted]
    means = np.bincount(hour, values * (seconds / HOUR), hours)
    return np.where(np.bincount(hour, seconds, hours) == HOUR, means, np.nan)
