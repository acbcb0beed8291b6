"""Commands on experiments."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from tieline.cli.app import AsJson, Assignments, app, changes_of, print_json, print_notes, print_table
from tieline.common.errors import InputError, Problem, RunError

ExperimentArgument = Annotated[str, typer.Argument(metavar="EXPERIMENT", help="A built-in name or a TOML file.")]
Workers = Annotated[int | None, typer.Option(metavar="N", help="How many processes to run in. [default: one per core]")]


@app.command()
def run(
    experiment: ExperimentArgument,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="The result folder. [default: results/NAME]")] = None,
    assignments: Assignments = None,
    workers: Workers = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the results in DIR.")] = False,
) -> None:
    """Run an experiment, or resume it, and compare its rules."""
    from rich.console import Console

    from tieline.analysis.compare import compare
    from tieline.analysis.pages.report import write_report
    from tieline.analysis.pages.terminal import print_comparison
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
def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder to write in.")],
    case: Annotated[str | None, typer.Option(metavar="CASE", help="Start from this case.")] = None,
    experiment: Annotated[
        str | None, typer.Option(metavar="NAME", help="Copy this built-in experiment. [default: demo]")
    ] = None,
    equip: Annotated[
        bool, typer.Option("--equip", help="Invent what the case lacks for all six mechanisms to act.")
    ] = False,
) -> None:
    """Write a commented experiment file to start from."""
    from tieline.cli.starter import init, init_equipped

    if equip and (case is None or experiment is not None):
        raise InputError(Problem("--equip needs a --case, and takes no --experiment"))
    path, notes = init_equipped(folder, case) if equip and case else (init(folder, case, experiment), [])
    print_notes(notes)
    print(f"Wrote {path}. Next: tieline run {path}")


@app.command()
def site(
    experiment: ExperimentArgument,
    rule: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The rule to site under. [default: the first that would use the device]"),
    ] = None,
    devices: Annotated[
        list[str] | None,
        typer.Option(
            "--device", metavar="drr|upfc|storage|rating", help="The kind of device. May be repeated. [default: all]"
        ),
    ] = None,
    mw: Annotated[
        float | None,
        typer.Option("--mw", metavar="MW", help="The size of the device. [default: 2% of the peak demand]"),
    ] = None,
    drr_cost: Annotated[
        float | None, typer.Option(metavar="COST", help="The new DRR's cost per MWh. [default: as the case's DRRs]")
    ] = None,
    best: Annotated[int, typer.Option(metavar="N", help="How many places to simulate for each device.")] = 3,
    assignments: Assignments = None,
    workers: Workers = None,
    figure: Annotated[Path | None, typer.Option(metavar="FILE", help="Also draw it, as .png, .svg or .pdf.")] = None,
    as_json: AsJson = False,
) -> None:
    """Find where a DRR, a UPFC, a store or more rating would save most."""
    from tieline.analysis.figures import site_savings
    from tieline.analysis.figures.files import checked_path, save_figure
    from tieline.analysis.finding.tables import site_lines
    from tieline.studies.siting.site import site

    figure = checked_path(figure) if figure else None
    changes = changes_of(assignments)
    table = site(
        experiment, rule=rule, devices=devices or (), mw=mw, drr_cost=drr_cost, best=best, set=changes, workers=workers
    )
    print_notes(table.attrs["notes"])
    if as_json:
        print_json(table)
    else:
        print("\n".join(site_lines(table)))
    if figure:
        save_figure(site_savings(table), figure)


@app.command()
def zones(
    experiment: ExperimentArgument,
    count: Annotated[int, typer.Option(metavar="N", help="How many zones.")],
    best: Annotated[int, typer.Option(metavar="N", help="How many splits to simulate.")] = 4,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The result folder. [default: results/NAME-N-zones]")
    ] = None,
    assignments: Assignments = None,
    workers: Workers = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace other results in DIR.")] = False,
    as_json: AsJson = False,
) -> None:
    """Propose price zones, and run them beside one price and nodal pricing."""
    from tieline.analysis.figures import zone_maps
    from tieline.analysis.figures.files import save_figure
    from tieline.analysis.pages.zone_proposal import proposal_lines
    from tieline.loading import load
    from tieline.studies.zoning.propose import propose_zones

    changes = changes_of(assignments)
    table = propose_zones(experiment, count, out, best=best, set=changes, workers=workers, overwrite=overwrite)
    results = load(table.attrs["results"])
    save_figure(zone_maps(results), figure := results.path / "figures" / "zone_maps.png")
    print_notes(results.manifest["notes"])
    if as_json:
        return print_json(table)
    return print("\n".join([*proposal_lines(table), f"Map: {figure}", f"Results: {results.path}"]))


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
