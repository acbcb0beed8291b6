"""`tieline.run`: read an experiment, run it, and write its report."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tieline.common.errors import RunError
from tieline.experiments.reading.study import Source, read_study
from tieline.experiments.running.runner import execute, failure_text
from tieline.loading import Results


def run(
    experiment: Source,
    out: str | Path | None = None,
    *,
    set: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
) -> Results:
    """Run an experiment, or finish an interrupted run of it.

    Args:
        experiment: A built-in name, a TOML file, or its contents as a dict. In a dict, `case` may be a `Case`.
        out: The result folder. By default, `results/` and the experiment's name.
        set: Values by dotted key, which replace the experiment's.
        workers: Local processes. By default, one for each core if the run is long enough to repay them.
        scheduler: The address of a Dask scheduler, to run there instead.
        overwrite: Replace the results that `out` holds.

    Raises:
        InputError: Before anything is run or written.
        RunError: If some runs failed, after the others are finished and stored.
    """
    study = read_study(experiment, set)
    results = execute(study, out, workers=workers, scheduler=scheduler, overwrite=overwrite)
    if not results.complete:
        raise RunError(failure_text(results))
    if study.experiment.report:
        from tieline.analysis.pages.report import write_report  # Matplotlib is slow to import

        write_report(results)
    return Results(results.path)
