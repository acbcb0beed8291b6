"""PyPSA's attributes by snapshot, and the hourly profiles made of them."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from tieline.common.arrays import Floats, Ints


def series(network: Any, kind: str, column: str) -> pd.DataFrame:
    """An attribute by snapshot and component, whether PyPSA holds it as static or as a time series."""
    component = network.c[kind]
    static = component.static[column].to_numpy(dtype=np.float64)
    values = np.tile(static, (len(network.snapshots), 1))
    if (dynamic := component.dynamic.get(column)) is not None and dynamic.size:
        dynamic = dynamic[dynamic.columns.intersection(component.static.index)].reindex(network.snapshots)
        values[:, component.static.index.get_indexer(dynamic.columns)] = dynamic.to_numpy(dtype=np.float64)
    return pd.DataFrame(values, columns=component.static.index)


def first(network: Any, kind: str, column: str) -> Floats:
    return series(network, kind, column).iloc[0].to_numpy(dtype=np.float64)


@dataclass
class Profiles:
    hours: Ints  # the snapshot of each hour
    columns: dict[str, Floats] = field(default_factory=dict)

    def split(self, values: pd.DataFrame, label: str, base: Floats | None = None) -> tuple[Floats, list[str]]:
        """A value and a profile for each column. One that never changes needs no profile."""
        table = values.to_numpy(dtype=np.float64)
        steady = (table == table[0]).all(axis=0)
        largest = np.take_along_axis(table, np.abs(table).argmax(axis=0)[None], axis=0)[0]
        size = np.where(steady, table[0], largest if base is None else np.where(base != 0, base, largest))
        names = ["" if same else f"{label} {name}" for name, same in zip(values.columns, steady, strict=True)]
        self.columns |= {names[k]: table[self.hours, k] / size[k] for k in np.flatnonzero(~steady)}
        return size, names
