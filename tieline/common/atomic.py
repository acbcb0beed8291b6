"""Writing a file whole or not at all."""

import os
from pathlib import Path

from tieline.common.errors import InputError, Problem


def write_atomically(path: Path, data: bytes) -> None:
    """Readers skip names that start with a dot, so they never see half a file."""
    path.parent.mkdir(exist_ok=True)
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_for_user(path: Path, data: bytes) -> None:
    """To a path that a user chose, so a failure is bad input."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, data)
    except OSError as error:
        raise InputError(Problem(f"cannot be written: {error.strerror}", str(path))) from None
