"""A comparison in the terminal. Users' names stay plain text."""

import textwrap
from dataclasses import replace

from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from tieline.analysis.compare import Comparison
from tieline.analysis.finding.finding import LABELS
from tieline.analysis.finding.gain_tables import gain_tables, rules_table
from tieline.analysis.finding.tables import (
    TextTable,
    columns_of,
    detail_tables,
    legend,
    pieces_of,
    point_title,
    points_table,
    ranking_table,
)
from tieline.analysis.finding.winners import most_changed_point
from tieline.analysis.finding.words import meanings

_GUTTER, _PROSE_WIDTH, _MOST_POINTS, _MOST_WARNINGS = 2, 100, 12, 4


def print_comparison(comparison: Comparison, console: Console, *, full: bool = False) -> None:
    """The short finding and the main tables; with `full`, all of both. No number is ever cut."""
    shown: list[str] = []  # so that its terms can be explained

    def printable(text: str) -> str:
        text = text if "±".encode(console.encoding, "ignore") else text.replace("±", "+/-")
        return text.encode(console.encoding, "backslashreplace").decode(console.encoding)

    def printable_table(table: TextTable) -> TextTable:
        header, *rows = (list(map(printable, row)) for row in (table.header, *table.rows))
        return replace(table, header=header, rows=rows)

    def say(text: str = "", style: str = "") -> None:
        console.print(Text(text, style), soft_wrap=True)

    def prose(text: str, style: str = "", indent: str = "") -> None:
        text, width = printable(text), min(console.width, _PROSE_WIDTH)
        say(textwrap.fill(text, width, subsequent_indent=indent, break_on_hyphens=False, break_long_words=False), style)

    def show(table: TextTable) -> None:
        shown.extend([table.title, *table.header, *(row[0] for row in table.rows if table.header[0] == "Measure")])
        for piece in pieces_of(printable_table(table), lambda piece: _width(piece) <= console.width):
            say()
            if piece.title:
                prose(piece.title, "bold")
            header, rows = _lines(piece)
            say("\n".join(header), "bold")
            say("-" * min(max(map(cell_len, [*header, *rows])), console.width), "dim")
            say("\n".join(rows))

    finding = comparison.finding if full else comparison.short_finding
    for number, paragraph in enumerate(finding.split("\n\n")):
        label, _, text = paragraph.partition(": ")
        if label in LABELS:
            say("\n" * bool(number) + label, "bold")
        prose(text if label in LABELS else paragraph)
    show(rules_table(comparison))
    count = len(comparison.points)
    for point in range(count if full else min(count, _MOST_POINTS)):
        ranking = ranking_table(comparison, point, short=not full)
        kept, fewest = len(ranking.header), max(*ranking.text_columns, 2) + 1
        while kept > fewest and _width(printable_table(columns_of(ranking, range(kept)))) > console.width:
            kept -= 1
        show(columns_of(ranking, range(kept)))
        for table in [*gain_tables(comparison, point), *detail_tables(comparison, point)] if full else []:
            show(table)
    told = most_changed_point(comparison.gains)
    point = count - 1 if told is None else told
    at = point_title(comparison, point)
    for table in [] if full else gain_tables(comparison, point, short=True):
        show(replace(table, title=f"{table.title}, at {at}") if at else table)
    for table in points_table(comparison) if full or count <= _MOST_POINTS else []:
        show(table)
    say()
    warnings = comparison.warnings if full else comparison.warnings[:_MOST_WARNINGS]
    prose(f"{legend(comparison)} {meanings([finding, *shown, *comparison.rules.values(), *warnings])}", "dim")
    for warning in warnings:
        prose(f"Warning: {warning}", "yellow", "  ")
    if not full:
        left = {"points": count - _MOST_POINTS, "warnings": len(comparison.warnings) - len(warnings)}
        more = "".join(f", and the other {number} {name}" for name, number in left.items() if number > 0)
        prose(f"`tieline compare` shows the whole finding and every measure{more}.", "dim")


def _lines(table: TextTable) -> tuple[list[str], list[str]]:
    height = max(name.count("\n") for name in table.header) + 1
    header = zip(*(([""] * height + name.split("\n"))[-height:] for name in table.header), strict=True)
    rows = [*map(list, header), *table.rows]
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]

    def padded(at: int, cell: str) -> str:
        space = " " * (widths[at] - cell_len(cell))
        return cell + space if at in table.text_columns else space + cell

    lines = [(" " * _GUTTER).join(padded(at, cell) for at, cell in enumerate(row)).rstrip() for row in rows]
    return lines[:height], lines[height:]


def _width(table: TextTable) -> int:
    return max(cell_len(line) for lines in _lines(table) for line in lines)
