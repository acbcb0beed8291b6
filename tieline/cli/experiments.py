"""Commands on experiments and their results."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from tieline.cli.app import AsJson, Assignments, app, changes_of, print_json, print_notes, print_table
from tieline.errors import RunError

Folder = Annotated[Path, typer.Argument(metavar="DIR", help="A result folder.")]


@app.command()
def run(
    experiment: Annotated[str, typer.Argument(metavar="EXPERIMENT", help="A built-in name or a TOML file.")],
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="The result folder. [default: results/NAME]")] = None,
    assignments: Assignments = None,
    workers: Annotated[int | None, typer.Option(metavar="N", help="Local processes. [default: one per core]")] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the results in DIR.")] = False,
) -> None:
    """Run an experiment, or resume it, and compare its rules."""
    from rich.console import Console

    from tieline.analysis.compare import compare
    from tieline.analysis.exports import print_comparison
    from tieline.analysis.report import write_report
    from tieline.experiments.reading.advice import advice
    from tieline.experiments.reading.study import read_study
    from tieline.experiments.running.runner import execute, failure_text

    study = read_study(experiment, changes_of(assignments))
    print_notes(advice(study))
    try:
        with _progress_bar() as progress:
            results = execute(
                study, out, workers=workers, scheduler=scheduler, overwrite=overwrite, progress=progress, say=_say
            )
    except KeyboardInterrupt:
        print("Interrupted. What is stored is kept, and the same command resumes.", file=sys.stderr)
        raise typer.Exit(130) from None
    if not results.complete:
        raise RunError(failure_text(results))
    # Written first, so that closing a pipe early cannot lose it.
    page = write_report(results) if study.experiment.report else None
    print_comparison(compare(results), Console())
    print(f"Results: {results.path}")
    if page:
        print(f"Report: {page}")


@app.command()
def compare(
    folder: Folder,
    as_json: AsJson = False,
    baseline: Annotated[str | None, typer.Option(metavar="RULE", help="Compare with this rule.")] = None,
    confidence: Annotated[float, typer.Option(help="Of all the intervals together.")] = 0.95,
    export: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="Also write a .csv, .md or .tex file.")
    ] = None,
) -> None:
    """Compare the rules of stored results, with confidence intervals."""
    from rich.console import Console

    from tieline.analysis.compare import compare
    from tieline.analysis.exports import print_comparison, write_comparison

    comparison = compare(folder, baseline=baseline, confidence=confidence)
    for path in export or []:
        write_comparison(comparison, path)
    if as_json:
        print_json(comparison.to_dict())
    else:
        print_comparison(comparison, Console(), full=True)


@app.command()
def report(folder: Folder) -> None:
    """Write DIR/report.html and DIR/figures/."""
    from tieline.analysis.report import write_report

    print(f"Report: {write_report(folder)}")


@app.command()
def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write.")],
    case: Annotated[str | None, typer.Option(metavar="CASE", help="Start from this case.")] = None,
    experiment: Annotated[
        str | None, typer.Option(metavar="NAME", help="Copy this built-in one. [default: demo]")
    ] = None,
) -> None:
    """Write a commented experiment file to start from."""
    from tieline.experiments.starter import init

    path = init(folder, case, experiment)
    print(f"Wrote {path}. Next: tieline run {path}")


@app.command()
def check(source: Annotated[str, typer.Argument(metavar="CASE|EXPERIMENT")]) -> None:
    """List everything that is wrong with a case or an experiment, or probably not meant."""
    from tieline.experiments.check import check

    warnings = check(source)
    for warning in warnings:
        print(f"warning: {warning}")
    print(f"{source}: no errors, {len(warnings)} warning{'' if len(warnings) == 1 else 's'}.")


@app.command()
def reproduce(
    paper: Annotated[str | None, typer.Argument(metavar="[PAPER]", help="drr, upfc, de, minimal-path or lmp.")] = None,
    as_json: AsJson = False,
) -> None:
    """Compute the source papers' tables beside the printed values. Exits with 1 on a miss."""
    from tieline.papers.rows import reproduce

    rows = reproduce(paper)
    if as_json:
        keys = ("paper", "quantity", "printed", "computed", "status", "expected", "tolerance", "reason")
        print_json([{key: getattr(row, key) for key in keys} for row in rows])
    else:
        reasons = list(dict.fromkeys(row.reason for row in rows if row.reason))
        marks = {reason: f" [{number}]" for number, reason in enumerate(reasons, start=1)}
        table = [
            (row.paper, row.quantity, row.printed, row.computed, row.status + marks.get(row.reason, "")) for row in rows
        ]
        print_table(("paper", "quantity", "printed", "computed", "status"), table, decimals=4)
        print("", *(f"{mark.strip()} {reason}" for reason, mark in marks.items()), sep="\n")
    if misses := [row.quantity for row in rows if row.status == "MISS"]:
        raise RunError(f"missed: {'; '.join(misses)}")


def _say(text: str) -> None:
    print(text, file=sys.stderr)


@contextmanager
def _progress_bar() -> Iterator[Callable[[int, int], None]]:
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    console = Console(stderr=True)
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("Simulating hours", total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
