"""A fingerprint of what a case says, whatever file it came from."""

import hashlib
import json

import numpy as np
from numpy.typing import ArrayLike

from tieline.cases.case import Case
from tieline.cases.schema import TABLES


def case_digest(case: Case) -> str:
    """Columns and tables that hold only defaults are left out, so adding one to the schema changes no digest."""
    digest = hashlib.sha256()

    def add(label: str, values: ArrayLike) -> None:
        array = np.asarray(values)
        digest.update(label.encode())
        if array.dtype.kind in "fb":
            digest.update(np.nan_to_num(array.astype("<f8"), nan=-1e308).tobytes())
        else:
            digest.update(json.dumps(array.tolist()).encode())

    for name, table in TABLES.items():
        frame = getattr(case, name).reset_index(drop=not table.keyed)
        for column in table.columns:
            values = frame[column.name]
            if not (values.isna() | (values == column.default)).all():
                add(f"{name}.{column.name}", values)
    for profile in sorted(case.profiles.columns):
        add(f"profile {profile}", case.profiles[profile])
    for model, chain in sorted(case.chains.items()):
        add(f"chain {model}", np.vstack([chain.fractions, chain.transition]))
    return digest.hexdigest()
