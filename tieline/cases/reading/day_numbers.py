"""Hours and periods beside a date, in the ways of numbering them that cannot be read at face value."""

import numpy as np
import pandas as pd

from tieline.cases.reading.stamps import DAY, HOUR, Seconds
from tieline.common.arrays import Bools, Ints


def early_hour_25(days: Seconds, hours: Ints) -> Bools:
    """The rows of an hour 25 among the small hours. CAISO numbers the repeated hour so."""
    return np.append(False, (hours[1:] == 25) & (hours[:-1] <= 3) & (np.diff(days) == 0))


def last_of_longer_periods(days: Seconds, counts: Ints, periods: int) -> Bools:
    """The last row of each day that would be whole with fewer periods. The last day may just be cut short."""
    by_day = pd.Series(counts).groupby(days)
    number, highest = by_day.transform("nunique").to_numpy(), by_day.transform("max").to_numpy()
    is_whole = np.isin(number, [whole for whole in (24, 48, 96) if whole < periods]) & (highest <= number)
    return np.asarray(is_whole & (counts == highest) & (days < days.max()))


def midnights_that_close(days: Seconds, clocks: Seconds) -> Bools:
    """The rows of 00:00, if each stands beside the last hour of its own date, and so means 24:00."""
    beside = (np.diff(days) == 0) & (np.abs(np.diff(clocks)) >= DAY - HOUR)
    closing = (clocks == 0) & (np.append(beside, False) | np.append(False, beside))
    return np.asarray(closing & (closing == (clocks == 0)).all())
