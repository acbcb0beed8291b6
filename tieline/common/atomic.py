"""Writing a file whole or not at all."""

import os
import time
from pathlib import Path

from tieline.common.errors import InputError, Problem
from tieline.common.paths import user_path

_HELD_OPEN = (5, 32, 33)  # Windows' errors for access denied, a sharing violation and a lock violation
_PAUSE_SECONDS = 0.1


def write_atomically(path: Path, data: bytes, wait_seconds: float = 60) -> None:
    """Readers skip names that start with a dot, so they never see half a file."""
    path.parent.mkdir(exist_ok=True)
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        _replace(partial, path, wait_seconds)
    finally:
        partial.unlink(missing_ok=True)


def _replace(partial: Path, path: Path, wait_seconds: float) -> None:
    """Windows cannot replace a file while a virus scanner, a backup or a reader holds it open."""
    deadline = time.monotonic() + wait_seconds
    while True:
        try:
            partial.replace(path)
            return
        except PermissionError as error:
            if getattr(error, "winerror", None) not in _HELD_OPEN or time.monotonic() >= deadline:
                raise
        time.sleep(_PAUSE_SECONDS)


def write_for_user(path: Path, data: bytes) -> None:
    """To a path that a user chose, so a failure is bad input."""
    path = user_path(path)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, data, wait_seconds=2)  # no work is lost, and the user may have it open
    except OSError as error:
        raise InputError(Problem(f"cannot be written: {error.strerror}", str(path))) from None
