"""What a path that a user typed means."""

import os
from pathlib import Path


def user_path(path: str | Path) -> Path:
    """A leading `~` is the home folder, as in a shell."""
    return Path(os.path.expanduser(path))  # noqa: PTH111, since Path's method raises for a name such as ~old
