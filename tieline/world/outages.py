"""Which generators and branches are out each hour."""

import numpy as np
import pandas as pd

from tieline.cases.case import numbers
from tieline.common.arrays import Bools, Floats
from tieline.world.streams import Streams


def outage_odds(table: pd.DataFrame, rate: float | None) -> tuple[Floats, Floats, Floats]:
    """By row: the share of hours out, and the chances of failing and of being repaired within an hour."""
    share = numbers(table, "outage_rate") if rate is None else np.full(len(table), rate)
    # Failing within the hour cannot be more than certain, so a high rate lengthens the repair.
    repair = np.minimum(1 / numbers(table, "repair_hours"), (1 - share) / np.maximum(share, 1e-12))
    return share, repair * share / (1 - share), repair


def forced_outages(
    streams: Streams, purpose: str, table: pd.DataFrame, rate: float | None, hours: range, last: Bools | None
) -> Bools:
    """Hours by rows. Each row fails and is repaired by a two-state chain, which starts from its long-run law."""
    share, failure, repair = outage_odds(table, rate)
    out = np.empty((len(hours), len(table)), dtype=np.bool_)
    for row, draws in zip(out, streams.uniforms(purpose, list(table.index), hours), strict=True):
        row[:] = draws < (share if last is None else np.where(last, 1 - repair, failure))
        last = row
    return out


def scheduled_outages(spans: list[tuple[int, int, int]], count: int, hours: range) -> Bools:
    """Hours by rows, from (row, first hour, hours out)."""
    out = np.zeros((len(hours), count), dtype=np.bool_)
    for row, first, length in spans:
        out[max(first - hours.start, 0) : max(first + length - hours.start, 0), row] = True
    return out
