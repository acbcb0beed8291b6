"""Commands on single cases and their inputs."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from tieline.cli.app import (
    AsJson,
    Assignments,
    CaseArgument,
    app,
    changes_of,
    pairs_of,
    print_json,
    print_notes,
    print_table,
)
from tieline.common.errors import InputError, Problem, RunError

if TYPE_CHECKING:
    from tieline.cases.case import Case

Physics = Annotated[str, typer.Option(metavar="dc|ac")]
HourOption = Annotated[int, typer.Option(metavar="N", min=0, help="Which hour: a row of the case's profiles, from 0.")]


@app.command()
def flow(
    case: CaseArgument,
    ac: Annotated[bool, typer.Option("--ac", help="Solve the AC power flow.")] = False,
    reactive_limits: Annotated[
        bool, typer.Option("--reactive-limits", help="Enforce generators' reactive limits, under AC.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Solve a power flow at the case's own dispatch."""
    from tieline.cases.source import read_case
    from tieline.studies.flow import flow

    read = read_case(case)
    print_notes(read.notes)
    solved = flow(read, ac=ac, reactive_limits=reactive_limits)
    if as_json:
        return print_json(asdict(solved))
    branches = read.branches[["from_bus", "to_bus", "limit_mw", "limit_profile"]].itertuples()
    rows = [
        (name, one, other, solved.flows_mw[name], "hourly" if profile else limit if limit < float("inf") else None)
        for name, one, other, limit, profile in branches
    ]
    print_table(("branch", "from", "to", "flow MW", "limit MW"), rows)
    if solved.interface_flows_mw:
        print()
        print_table(("interface", "flow MW"), solved.interface_flows_mw.items())
    if ac:
        print()
        print_table(("bus", "voltage pu"), solved.voltages_pu.items(), decimals=4)
    return print(f"\nLoad {solved.load_mw:,.3f} MW, losses {solved.loss_mw:,.3f} MW")


@app.command()
def clear(
    case: CaseArgument,
    mechanism: Annotated[str, typer.Option(metavar="NAME")] = "lmp",
    physics: Physics = "dc",
    hour: HourOption = 0,
    assignments: Assignments = None,
    as_json: AsJson = False,
) -> None:
    """Clear one hour on exact cost curves. The mechanism's options can be given with --set."""
    from tieline.studies.clear import clear

    changes = changes_of(assignments)
    result = clear(_noted(case, changes), mechanism, physics=physics, hour=hour, set=changes)
    if as_json:
        print_json(result)
    elif result["status"] == "ok":
        parts = result["price_components"]
        prices = [(bus, price, *(part[bus] for part in parts.values())) for bus, price in result["prices"].items()]
        print_table(("bus", "price", *parts), prices)
        print()
        print_table(("generator", "output MW"), result["dispatch_mw"].items())
        print()
        flows = zip(*(result[key].values() for key in ("flows_mw", "limits_mw", "shadow_prices")), strict=True)
        rows = [(branch, *values) for branch, values in zip(result["flows_mw"], flows, strict=True)]
        print_table(("branch", "flow MW", "limit MW", "shadow price"), rows)
        print()
        if interfaces := result["interfaces"]:
            keys = ("flow_mw", "limit_mw", "reverse_limit_mw", "shadow_price")
            rows = [(name, *(one[key] for key in keys)) for name, one in interfaces.items()]
            print_table(("interface", "flow MW", "limit MW", "reverse limit MW", "shadow price"), rows)
            print()
        if after := [one for one in result["limits"] if one["outage"]]:
            rows = [
                (one["limit"], one["outage"], one["flow_mw"], one["limit_mw"], one["shadow_price"]) for one in after
            ]
            print_table(("branch", "without", "flow MW", "limit MW", "shadow price"), rows)
            print()
        print_table(
            ("measure", "value"), [entry for entry in result.items() if isinstance(entry[1], float | str) and entry[1]]
        )
        if result["details"]:
            print(f"\nWith --json there is also: {', '.join(result['details'])}.")
    if result["status"] != "ok":
        raise RunError(f"{result['status']}: {result['remark']}")


@app.command()
def outages(
    case: CaseArgument,
    physics: Physics = "dc",
    hour: HourOption = 0,
    assignments: Assignments = None,
    as_json: AsJson = False,
) -> None:
    """Tabulate cost and nodal prices with each line out in turn."""
    from tieline.studies.outages import outage_study

    changes = changes_of(assignments)
    study = outage_study(_noted(case, changes), physics=physics, hour=hour, set=changes).reset_index()
    if as_json:
        return print(study.to_json(orient="records", indent=2, double_precision=15))
    return print_table(list(study.columns), study.astype(object).to_numpy().tolist())


@app.command()
def export(
    case: CaseArgument,
    target: Annotated[Path, typer.Argument(metavar="TARGET", help="A new folder, or a .m file.")],
    import_interfaces: Annotated[
        bool, typer.Option("--import-interfaces", help="Also read MATPOWER's mpc.if.")
    ] = False,
    import_real_time: Annotated[
        bool, typer.Option("--import-real-time", help="Also read RTS-GMLC's real-time series.")
    ] = False,
    import_ratings: Annotated[
        tuple[int, int] | None,
        typer.Option(metavar="NORMAL EMERGENCY", help="Which of a RAW file's sets of ratings to use. RATEA is 1."),
    ] = None,
) -> None:
    """Write a case as a folder of tables or as a MATPOWER file."""
    from tieline.cases.source import read_case, write_case

    read = read_case(
        case, import_interfaces=import_interfaces, import_real_time=import_real_time, import_ratings=import_ratings
    )
    print_notes((*read.notes, *write_case(read, target)))
    print(f"Wrote {target}")


@app.command("fit-drr")
def fit_drr(
    history: Annotated[
        Path, typer.Argument(metavar="FILE", help="A table with a time, a call and a delivery in each row.")
    ],
    states: Annotated[int, typer.Option(metavar="K", help="How many levels of delivery to fit.")] = 6,
    even_states: Annotated[
        bool, typer.Option("--even-states", help="Space the levels evenly, which does not keep the mean.")
    ] = False,
    columns: Annotated[
        list[str] | None,
        typer.Option(
            "--column",
            metavar="ROLE=HEADER",
            help="Name the column for called, delivered, start, end, duration or site. May be repeated.",
        ),
    ] = None,
    site: Annotated[str | None, typer.Option(metavar="NAME", help="Fit this site alone. [default: their sum]")] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Where to save the chain. [default: NAME-chain.toml]")
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace an existing chain file and its figure.")
    ] = False,
) -> None:
    """Fit a Markov chain of what a DRR delivers to its history of calls, and save it with a figure."""
    from tieline.analysis.figures.chain_fit import fit_figure
    from tieline.cases.chain_file import write_chain
    from tieline.cases.chain_fit import fit_history

    named = pairs_of(columns, "--column", "ROLE=HEADER")
    fit = fit_history(history, states, even_states=even_states, columns=named, site=site)
    print_notes(fit.notes)
    for title, table in (
        ("Transition rates, per call", fit.rates.rename(columns="{:.4f}".format)),
        ("Capacity outage probability table", fit.outage_table),
    ):
        print(title, table.to_string(float_format="{:.4f}".format), "", sep="\n")
    print("Delivery by the size of the call")
    print_table(("from MW", "to MW", "calls", "delivered"), fit.by_size.itertuples(index=False))
    print()
    print_table(("Mean share delivered", ""), fit.means.items(), decimals=4)
    print()
    model = out or Path(f"{history.stem}-chain.toml")
    figure = model.with_suffix(".png")
    for path in (model, figure):
        if path.exists() and (not overwrite or path.samefile(history)):
            raise InputError(Problem("it exists already", str(path), fix="Choose another --out, or use --overwrite."))
    model.unlink(missing_ok=True)
    write_chain(fit.chain, model)
    fit_figure(fit).savefig(figure, dpi=150)
    print(f"Wrote {model} and {figure}. Name the model in a DRR's `model` column, or as `model` under [drr].")


def _noted(source: str, changes: dict[str, Any]) -> "Case":
    """Read the case, and print what its reader left out."""
    from tieline.cases.source import read_case

    ratings = changes.pop("import_ratings", None)
    case = read_case(source, import_interfaces=changes.get("import_interfaces") is True, import_ratings=ratings)
    print_notes(case.notes)
    return case
