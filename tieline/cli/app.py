"""What the commands share: the application, common arguments and printing."""

import json
import sys
from collections.abc import Iterable, Sequence
from typing import Annotated, Any

import typer

from tieline.common import catalog, display
from tieline.common.errors import InputError, Problem
from tieline.version import __version__

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)

CaseArgument = Annotated[
    str, typer.Argument(metavar="CASE", help="A built-in name, a case file or a folder of tables.")
]
RuleOption = Annotated[str | None, typer.Option(metavar="NAME", help="Which rule. [default: the first]")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Assignments = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Set an experiment key. May be repeated.")
]


def _version(wanted: bool) -> None:
    if wanted:
        print(f"tieline {__version__}")
        raise typer.Exit


@app.callback()
def _main(
    version: Annotated[bool, typer.Option("--version", callback=_version, help="Print the version.")] = False,
) -> None:
    """Compare rules for congestion in electricity markets. Start with: tieline run demo-real-time"""


@app.command("list")
def list_names() -> None:
    """List the built-in cases, experiments, mechanisms and strategies, and installed plug-ins."""
    from importlib.metadata import entry_points

    groups = {
        "cases": catalog.CASES,
        "experiments": catalog.EXPERIMENTS,
        "mechanisms": catalog.MECHANISMS,
        "strategies": catalog.STRATEGIES,
        "load profiles": catalog.LOAD_PROFILES,
    }
    for title, entries in groups.items():
        summaries = {point.name: f"Plug-in: {point.value}" for point in entry_points(group=f"tieline.{title}")}
        print(title.capitalize())
        for name, summary in ({name: entry.summary for name, entry in entries.items()} | summaries).items():
            print(f"  {name:<16}{summary}")


def changes_of(assignments: list[str] | None) -> dict[str, Any]:
    from tieline.experiments.reading.settings import parse_assignment

    return dict(map(parse_assignment, assignments or []))


def pairs_of(texts: list[str] | None, flag: str, form: str) -> dict[str, str]:
    """The values of a repeated flag whose `form` is such as ROLE=HEADER."""
    pairs = {key.strip(): value.strip() for key, _, value in (text.partition("=") for text in texts or [])}
    if "" in pairs.values() or len(pairs) < len(texts or []):
        raise InputError(Problem(f"give each {form.partition('=')[0].lower()} once, as {form}", flag))
    return pairs


def print_json(value: object) -> None:
    from tieline.common.json_data import as_json

    print(json.dumps(as_json(value), indent=2, allow_nan=False))


def print_notes(notes: Iterable[object], label: str = "note") -> None:
    for note in notes:
        print(f"{label}: {note}", file=sys.stderr)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]], decimals: int = 2) -> None:
    print(display.aligned(header, rows, decimals))
