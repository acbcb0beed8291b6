"""The explorer's short lists for each hour: the pool's worst overloads, and the assets that moved most."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from tieline.analysis.statistics.samples import runs_of
from tieline.common.arrays import Floats, Ints
from tieline.common.display import limit_name
from tieline.results.folder import ResultFolder

ROWS = 5
_LEAST_MW = 0.005
_OF_LIMITS = ["scheduled_mw", "limit_mw", "flow_mw"]
_OF_ASSETS = ["forecast_mw", "actual_mw", "scheduled_mw", "ordered_mw", "output_mw"]


def largest_rows(
    results: ResultFolder, hours: Ints, names: dict[str, int], lines: Mapping[str, str], **run: object
) -> dict[str, Floats]:
    """Each list is hours by rows by columns. Its first column numbers a name, which is added to `names`.

    `lines` has each branch's name with its ends.
    """
    lists = {"overloads": np.full((len(hours), ROWS, 1 + len(_OF_LIMITS)), np.nan)}
    for _, part in runs_of(results, "limits", ["limit", "kind", "outage", "overload_mw", *_OF_LIMITS], **run):
        rows = _largest(part, part["overload_mw"], hours)
        labels = [
            limit_name(limit if kind == "interface" else lines.get(limit, limit), kind, lines.get(outage, outage))
            for limit, kind, outage in rows[["limit", "kind", "outage"]].itertuples(index=False)
        ]
        _fill(lists["overloads"], rows, hours, labels, names, _OF_LIMITS)
    for _, part in runs_of(results, "dispatch", ["asset", "kind", *_OF_ASSETS], **run):
        stages = part[["scheduled_mw", "ordered_mw", "output_mw"]]
        error_mw = (part["actual_mw"] - part["forecast_mw"]).abs()
        moved_mw = (stages.max(axis=1) - stages.min(axis=1)).clip(lower=error_mw)
        device = part["kind"].isin(["drr", "upfc"])
        for name, own in (("moves", ~device), ("devices", device)):
            table = lists.setdefault(name, np.full((len(hours), ROWS, 1 + len(_OF_ASSETS)), np.nan))
            rows = _largest(part, moved_mw * own, hours)
            _fill(table, rows, hours, list(rows["kind"].str.replace("_", " ") + " " + rows["asset"]), names, _OF_ASSETS)
    return lists


def _largest(part: pd.DataFrame, size_mw: "pd.Series[float]", hours: Ints) -> pd.DataFrame:
    rows = part.assign(size_mw=size_mw)[(size_mw > _LEAST_MW) & part["hour"].isin(hours)]
    return rows.sort_values("size_mw", ascending=False, kind="stable").groupby("hour").head(ROWS)


def _fill(
    table: Floats, rows: pd.DataFrame, hours: Ints, labels: list[str], names: dict[str, int], columns: list[str]
) -> None:
    numbers = [names.setdefault(label, len(names)) for label in labels]
    place = hours.searchsorted(rows["hour"]), rows.groupby("hour").cumcount()
    table[place] = np.column_stack([numbers, rows[columns].to_numpy(np.float64)])
