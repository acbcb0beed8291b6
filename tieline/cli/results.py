"""Commands on stored results."""

from pathlib import Path
from typing import Annotated

import typer

from tieline.cli.app import AsJson, RuleOption, app, pairs_of, print_json, print_notes, print_table

Folder = Annotated[Path, typer.Argument(metavar="DIR", help="A result folder.")]
Replication = Annotated[int, typer.Option(metavar="N", help="Which replication, counted from 0.")]
PointOption = Annotated[int, typer.Option(metavar="P", help="Which point of the sweep, from 0.")]


@app.command()
def compare(
    folder: Folder,
    as_json: AsJson = False,
    baseline: Annotated[str | None, typer.Option(metavar="RULE", help="Compare with this rule.")] = None,
    confidence: Annotated[float, typer.Option(help="The confidence level, for all pairs of rules together.")] = 0.95,
    export: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="Also write a .csv, .md, .tex or .xlsx file.")
    ] = None,
) -> None:
    """Compare the rules of stored results, with confidence intervals."""
    from rich.console import Console

    from tieline.analysis.compare import compare
    from tieline.analysis.pages.exports import write_comparison
    from tieline.analysis.pages.terminal import print_comparison

    comparison = compare(folder, baseline=baseline, confidence=confidence)
    for path in export or []:
        write_comparison(comparison, path)
    if as_json:
        print_json(comparison.to_dict())
    else:
        print_comparison(comparison, Console(), full=True)


@app.command()
def report(folder: Folder) -> None:
    """Write the report, its figures and the explorer in DIR."""
    from tieline.analysis.pages.report import write_report

    print(f"Report: {write_report(folder)}")


@app.command()
def explain(
    folder: Folder,
    hour: Annotated[int, typer.Option(metavar="H", help="The hour, as the results number it.")],
    rule: RuleOption = None,
    replication: Replication = 0,
    point: PointOption = 0,
    buses: Annotated[
        list[str] | None, typer.Option("--bus", metavar="BUS", help="Take this bus's price apart. May be repeated.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Run one stored hour again, and tell what happened in it."""
    from tieline.loading import load
    from tieline.studies.explain.story import story

    explained = load(folder).explain(hour, rule, replication, point)
    text = story(explained, buses or ())
    if not as_json:
        return print(text)
    if explained["differs"]:
        print_notes([f"the replay differs from what was stored, in {', '.join(list(explained['differs'])[:5])}"])
    return print_json(explained)


@app.command()
def explore(
    folder: Folder,
    replication: Replication = 0,
    point: Annotated[
        int | None, typer.Option(metavar="P", help="Which point of the sweep. [default: the last]")
    ] = None,
) -> None:
    """Write DIR/explore.html, an offline page for browsing the hours."""
    from tieline.analysis.pages.explorer import write_explorer

    print(f"Explorer: {write_explorer(folder, replication=replication, point=point)}")


@app.command()
def backtest(
    folder: Folder,
    observed: Annotated[
        Path,
        typer.Argument(
            metavar="FILE", help="Observed series: a column for each place, or a row for each place and time."
        ),
    ],
    by: Annotated[
        str | None,
        typer.Option(
            metavar="zone|bus|interface|branch|total",
            help="The kind of place, or totals such as relief_cost. [default: whichever the names fit]",
        ),
    ] = None,
    columns: Annotated[
        list[str] | None,
        typer.Option(
            "--column",
            metavar="ROLE=HEADER",
            help="Name the column for start, end, place, value or a total. May be repeated.",
        ),
    ] = None,
    where: Annotated[
        list[str] | None,
        typer.Option(metavar="HEADER=CELL", help="Read only the rows with this cell. May be repeated."),
    ] = None,
    place: Annotated[
        str | None, typer.Option(metavar="ID", help="The place that a lone series is of. [default: all zones]")
    ] = None,
    time_zone: Annotated[
        str | None, typer.Option(metavar="NAME", help="Whose days or months the totals are of. [default: the case's]")
    ] = None,
    rule: RuleOption = None,
    replication: Replication = 0,
    point: PointOption = 0,
    figure: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Where to save the figure. [default: DIR/figures/observed-BY.png]"),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Set a run's prices, flows or totals beside observed ones."""
    from tieline.analysis.figures import against_observed
    from tieline.analysis.figures.files import save_figure
    from tieline.analysis.statistics.observed import NAIVE
    from tieline.studies.backtesting.backtest import backtest

    found = backtest(
        folder,
        observed,
        by=by,
        rule=rule,
        replication=replication,
        point=point,
        columns=pairs_of(columns, "--column", "ROLE=HEADER"),
        where=pairs_of(where, "--where", "HEADER=CELL"),
        place=place,
        time_zone=time_zone,
    )
    print_notes(found.notes)
    save_figure(against_observed(found), figure := figure or folder / "figures" / f"observed-{found.by}.png")
    table = found.table.reset_index()
    if as_json:
        return print_json(table)
    header = ("observed", "simulated", "bias", "error", "naive error", "r hour", "naive r", "r day", "r month")
    scores = table.drop(columns=["observed_total", "simulated_total"], errors="ignore")
    print_table((found.by, f"{found.step}s", *header), scores.astype(object).to_numpy().tolist())
    if found.by == "total" and len(totals := table[["series", "observed_total", "simulated_total"]].dropna()):
        print()
        print_table((f"Over those {found.step}s", "observed", "simulated"), totals.astype(object).to_numpy().tolist())
    print(f"\nObserved and simulated are means by the {found.step}, and the error is the mean absolute error.")
    return print(f"r is the correlation. The naive forecast is {NAIVE[found.step]}.\nFigure: {figure}")
