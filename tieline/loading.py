"""`tieline.load`, and the `Results` that it and `tieline.run` return."""

from pathlib import Path
from typing import Any

from tieline.results.folder import ResultFolder


class Results(ResultFolder):
    """Each table is read whole when it is first asked for. `table` and `parts` read less."""

    def explain(self, hour: int, rule: str | None = None, replication: int = 0, point: int = 0) -> dict[str, Any]:
        """Run one stored hour again, and tell what happened in it. Print the answer to read it as text.

        The case must be where it was, and unchanged. Like a run, this loads the plug-ins that the experiment names.

        Args:
            hour: As in the table `hours`.
            rule: By default, the experiment's first.
            replication: Which replication, counted from 0.
            point: Which point of the sweep, from 0.

        Returns:
            The columns of `hours`, `prices` by bus, the `limits` that bind, and what each stage of the hour did.
            `differs` has the stored values that the replay did not give again.
        """
        from tieline.studies.explain.explanation import explain  # it loads the whole simulator

        return explain(self, hour, rule, replication, point)


def load(path: str | Path) -> Results:
    """Open the results that a run stored in this folder."""
    return Results(path)
