"""Which rows of a case's profiles an experiment runs."""

import pandas as pd

from tieline.cases.case import Case
from tieline.cases.reading.clock_changes import jumps_of
from tieline.cases.reading.stamps import HOUR
from tieline.common.errors import InputError, Problem
from tieline.experiments.reading.config import Experiment


def hours_of(experiment: Experiment, case: Case, file: str) -> range:
    first, known = experiment.start, len(case.profiles) if len(case.profiles.columns) else None
    if not isinstance(first, int):
        if case.start is None:
            raise InputError(Problem("the case's profiles have no timestamps", file, "start", "Give an hour, from 0."))
        moment = pd.Timestamp(first)
        if (moment.tz is None) != (case.start.tz is None):
            fix = "Add an offset, as in 2020-07-05T00:00:00Z." if moment.tz is None else "Leave out the offset."
            raise InputError(Problem("only one of it and the profiles' timestamps has a time zone", file, "start", fix))
        first, rest = divmod(_elapsed(round((moment - case.start).total_seconds()), case, file), HOUR)
        if first < 0 or rest:
            raise InputError(Problem(f"it is not a whole number of hours after {case.start}", file, "start"))
    hours = range(first, first + (experiment.hours or (max(known - first, 1) if known else 24)))
    if known and hours.stop > known and not experiment.repeat_profiles and list(case.profiles) != ["rts79"]:
        cause = f"the run needs {hours.stop:,} hours of profiles, and the case has {known:,}"
        raise InputError(Problem(cause, file, "hours", "Run fewer hours, or set repeat_profiles = true."))
    if experiment.warm_up_hours >= len(hours):
        raise InputError(Problem(f"it leaves none of the run's {len(hours)} hours", file, "warm_up_hours"))
    return hours


def _elapsed(on_the_clock: int, case: Case, file: str) -> int:
    """The seconds that pass from hour 0 until a local clock has moved on by so many."""
    jumps = jumps_of(case.notes)
    for after, jump in jumps:
        if min(after, after - jump) <= on_the_clock < max(after, after - jump):
            cause = f"the profiles' clock {'skips' if jump > 0 else 'repeats'} this hour"
            raise InputError(Problem(cause, file, "start", "Give another time, or the row's number from 0."))
    return on_the_clock - sum(jump for after, jump in jumps if on_the_clock >= after)
