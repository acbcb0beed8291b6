"""The load year of the IEEE Reliability Test System (1979): 52 weeks from a Monday, in percent of each peak."""

import numpy as np

from tieline.common.arrays import Floats

# fmt: off
_WEEK = (
    86.2, 90, 87.8, 83.4, 88, 84.1, 83.2, 80.6, 74, 73.7, 71.5, 72.7, 70.4, 75, 72.1, 80, 75.4,
    83.7, 87, 88, 85.6, 81.1, 90, 88.7, 89.6, 86.1, 75.5, 81.6, 80.1, 88, 72.2, 77.6, 80, 72.9,
    72.6, 70.5, 78, 69.5, 72.4, 72.4, 74.3, 74.4, 80, 88.1, 88.5, 90.9, 94, 89, 94.2, 97, 100, 95.2,
)
_DAY = (93, 100, 98, 96, 94, 77, 75)
_HOUR = {
    ("winter", "weekday"): (
        67, 63, 60, 59, 59, 60, 74, 86, 95, 96, 96, 95, 95, 95, 93, 94, 99, 100, 100, 96, 91, 83,
        73, 63,
    ),
    ("winter", "weekend"): (
        78, 72, 68, 66, 64, 65, 66, 70, 80, 88, 90, 91, 90, 88, 87, 87, 91, 100, 99, 97, 94, 92, 87,
        81,
    ),
    ("summer", "weekday"): (
        64, 60, 58, 56, 56, 58, 64, 76, 87, 95, 99, 100, 99, 100, 100, 97, 96, 96, 93, 92, 92, 93,
        87, 72,
    ),
    ("summer", "weekend"): (
        74, 70, 66, 65, 64, 62, 62, 66, 81, 86, 91, 93, 93, 92, 91, 91, 92, 94, 95, 95, 100, 93, 88,
        80,
    ),
    ("shoulder", "weekday"): (
        63, 62, 60, 58, 59, 65, 72, 85, 95, 99, 100, 99, 93, 92, 90, 88, 90, 92, 96, 98, 96, 90, 80,
        70,
    ),
    ("shoulder", "weekend"): (
        75, 73, 69, 66, 65, 65, 68, 74, 83, 89, 92, 94, 91, 90, 90, 86, 85, 88, 92, 100, 97, 95, 90,
        85,
    ),
}
# fmt: on


def rts79_profile() -> Floats:
    """8,736 hourly shares of the year's peak."""
    days = []
    for week, week_percent in enumerate(_WEEK, start=1):
        season = "winter" if week <= 8 or week >= 44 else "summer" if 18 <= week <= 30 else "shoulder"
        for day, day_percent in enumerate(_DAY, start=1):
            days.append(week_percent * day_percent * np.array(_HOUR[season, "weekend" if day >= 6 else "weekday"]))
    return np.asarray(np.concatenate(days) / 100**3)
