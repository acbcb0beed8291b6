"""The Parquet files of the result tables."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from tieline.results.columns import KEYS
from tieline.results.fill_tables import Columns, Labels

# Compressing these would take long and save little.
_VARIED = {"price", "congestion", "scheduled_mw", "flow_mw", "loading", "cash", "profit", "energy_mwh"}


class Part:
    """One Parquet file of one table, filled some hours at a time."""

    def __init__(self, point: int, rule: str, replication: int, labels: Labels) -> None:
        self._point, self._rule, self._replication = point, rule, replication
        self._labels = {name: pa.array(values, pa.string()).dictionary_encode() for name, values in labels.items()}
        self._width = len(next(iter(labels.values()))) if labels else 1
        self._sink = pa.BufferOutputStream()
        self._writer: Any = None

    def add(self, hours: Sequence[int], columns: Columns) -> None:
        rows = len(hours) * self._width
        arrays = {
            "point": np.full(rows, self._point, dtype=np.int32),
            "rule": pa.DictionaryArray.from_arrays(np.zeros(rows, dtype=np.int32), [self._rule], safe=False),
            "replication": np.full(rows, self._replication, dtype=np.int32),
            "hour": np.repeat(np.array(hours, dtype=np.int32), self._width),
        }
        for name, coded in self._labels.items():
            indices = np.tile(coded.indices.to_numpy(), len(hours))
            arrays[name] = pa.DictionaryArray.from_arrays(indices, coded.dictionary, safe=False)
        arrays |= {name: _nullable(values) for name, values in columns.items()}
        table = pa.table(arrays)
        schema = pa.schema(field.with_nullable(field.name in columns) for field in table.schema)
        self._writer = self._writer or pq.ParquetWriter(
            self._sink,
            schema,
            use_dictionary=["rule", "status", "remark", "limit", "kind", "outage", "action", *self._labels],
            compression={name: "none" if name in _VARIED else "snappy" for name in (*KEYS, *self._labels, *columns)},
            write_statistics=False,
            write_batch_size=16_384,
            store_schema=False,  # so that text reads back as plain text
        )
        self._writer.write_table(pa.Table.from_arrays(table.columns, schema=schema))

    def finish(self) -> Any:
        """An Arrow buffer, since a copy as bytes shows in large runs. It is empty if nothing was added."""
        if self._writer:
            self._writer.close()
        return self._sink.getvalue()


def _nullable(values: Any) -> Any:
    if isinstance(values, list):
        return pa.array(values, pa.string())
    flat = np.ravel(values)
    return pa.array(flat, from_pandas=flat.dtype.kind == "f" and bool(np.isnan(flat).any()))
