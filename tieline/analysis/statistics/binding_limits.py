"""Which limits matter most under each rule."""

from collections.abc import Sequence

import pandas as pd

from tieline.analysis.statistics.samples import Sample, runs_of
from tieline.results.folder import ResultFolder
from tieline.results.migration import first_format

_NAMES = ["point", "rule", "limit", "kind", "outage"]
_MEANS = ["shadow_price", "rent", "relief_cost"]
COLUMNS = [*_NAMES, "rank", "hours_bound", "hours_overloaded", *_MEANS]


def ranked_limits(results: ResultFolder, samples: Sequence[Sample]) -> pd.DataFrame:
    """By rent and relief together, then by hours bound. Money is a mean over all compared hours."""
    if first_format(results.manifest) == 1:  # its first hours have no such table, so every sum would be too low
        return pd.DataFrame(columns=COLUMNS)
    sums = []
    for run, part in runs_of(results, "limits", [*_NAMES[2:], "binds", "overload_mw", *_MEANS]):
        sample = samples[run.point]
        if len(part := part[sample.compared(run, part["hour"].to_numpy())]):
            counts = {
                "hours_bound": part["binds"].astype(int),
                "hours_overloaded": (part["overload_mw"] > 0).astype(int),
            }
            sums.append(part[_NAMES].assign(**counts).join(part[_MEANS] / sample.hours_compared))
        if len(sums) > 200:
            sums = [_summed(sums)]
    if not sums:
        return pd.DataFrame(columns=COLUMNS)
    table = _summed(sums)
    order = pd.DataFrame(
        {
            "point": table["point"],
            "rule": table["rule"].map(results.rules.index),
            "money": -(table["rent"] + table["relief_cost"]).round(6),
            "bound": -table["hours_bound"],
            "overloaded": -table["hours_overloaded"],
        }
    )
    table = table.loc[order.sort_values(list(order.columns)).index].reset_index(drop=True)
    return table.assign(rank=table.groupby(["point", "rule"]).cumcount() + 1)[COLUMNS]


def _summed(parts: list[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(parts).groupby(_NAMES).sum(min_count=1).reset_index()
