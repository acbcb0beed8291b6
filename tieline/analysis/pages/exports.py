"""A comparison in the terminal, and as CSV, Markdown and LaTeX. Users' names stay plain text in each."""

import re
import textwrap
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import pandas as pd
from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from tieline.analysis.compare import Comparison
from tieline.analysis.finding.tables import TextTable, detail_tables, legend, point_title, points_table, ranking_table
from tieline.analysis.statistics.measures import MEASURES
from tieline.analysis.text import value_text
from tieline.common.atomic import write_for_user
from tieline.common.display import plain
from tieline.common.errors import InputError, Problem

_GUTTER, _PROSE_WIDTH, _MOST_POINTS, _LATEX_RULES = 2, 100, 12, 3
_LATEX = {
    **{one: f"\\{one}" for one in "&%$#_{}"},
    **{one: f"{{{one}}}" for one in "[]*"},  # after a row's end, these would be read as its options
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    "±": r"$\pm$",
}


def print_comparison(comparison: Comparison, console: Console, *, full: bool = False) -> None:
    """The finding, the ranking and the warnings; with `full`, every measure too. No number is ever cut."""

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
        say()
        if table.title:
            prose(table.title, "bold")
        header, rows = _lines(table)
        say("\n".join(header), "bold")
        say("-" * max(map(cell_len, [*header, *rows])), "dim")
        say("\n".join(rows))

    prose(comparison.finding, "bold")
    count, narrowed = len(comparison.points), False
    for point in range(count if full else min(count, _MOST_POINTS)):
        ranking = printable_table(ranking_table(comparison, point))
        kept = len(ranking.header)
        while kept > max(*ranking.text_columns, 2) + 1 and _width(_columns(ranking, range(kept))) > console.width:
            kept -= 1
        show(_columns(ranking, range(kept)))
        narrowed |= kept < len(ranking.header) and not full
        for table in detail_tables(comparison, point) if full else []:
            for piece in _pieces(printable_table(table), lambda piece: _width(piece) <= console.width):
                show(piece)
    for table in points_table(comparison) if full or count <= _MOST_POINTS else []:
        for piece in _pieces(printable_table(table), lambda piece: _width(piece) <= console.width):
            show(piece)
    say()
    if count > _MOST_POINTS and not full:
        prose(f"`tieline compare` shows the other {count - _MOST_POINTS} points.")
    prose(legend(comparison), "dim")
    if narrowed:
        prose("Some columns did not fit. `tieline compare` shows every measure.", "dim")
    for warning in comparison.warnings:
        prose(f"Warning: {warning}", "yellow", "  ")


def write_comparison(comparison: Comparison, path: str | Path) -> Path:
    """Write a `.csv`, `.md` or `.tex` file."""
    path = Path(path)
    writers = {".csv": _csv, ".md": _markdown, ".tex": _latex}
    if path.suffix.lower() not in writers:
        raise InputError(Problem("this kind of file cannot be written", str(path), fix="Use .csv, .md or .tex."))
    write_for_user(path, writers[path.suffix.lower()](comparison).encode())
    return path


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


def _columns(table: TextTable, wanted: range | list[int]) -> TextTable:
    text = tuple(place for place, at in enumerate(wanted) if at in table.text_columns)
    rows = [[row[at] for at in wanted] for row in table.rows]
    return TextTable(table.title, [table.header[at] for at in wanted], rows, text)


def _pieces(table: TextTable, fits: Callable[[TextTable], bool]) -> Iterator[TextTable]:
    """A table with rules across, cut into as many as it takes. Each repeats the first column."""
    if table.text_columns != (0,):
        yield table
        return
    start, count = 1, len(table.header)
    for stop in range(2, count + 1):
        if stop == count or not fits(_columns(table, [0, *range(start, stop + 1)])):
            yield _columns(table, [0, *range(start, stop)])
            start = stop


def _tables(comparison: Comparison) -> Iterator[TextTable]:
    for point in range(len(comparison.points)):
        at = point_title(comparison, point)
        ranking = replace(ranking_table(comparison, point), title="Rules ranked by social cost")
        for table in (ranking, *detail_tables(comparison, point)):
            yield replace(table, title=f"{table.title}, at {at}" if at else table.title)
    yield from points_table(comparison)


def _csv(comparison: Comparison) -> str:
    """A row for each point, rule and measure, at full precision."""

    def inert(cell: object) -> object:
        if isinstance(cell, bool | int | float):
            return cell
        text = value_text(cell)
        return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text

    measures = [*MEASURES, "hours_compared", "hours_failed"]
    measures += [f"{name}_{end}" for name in ("exploitability", "regret") for end in ("low", "high")]
    rows = [
        {"point": row["point"], "rule": row["rule"], "rank": row["rank"], "measure": name, "value": row[name]}
        for row in comparison.summary.to_dict("records")
        for name in measures
    ]
    table = pd.DataFrame(rows).astype({"rank": "Int64"})
    table = table.merge(comparison.differences.astype({"point": int}), "left", ["point", "rule", "measure"])
    if len(comparison.sweep):
        sweep = comparison.sweep.drop(columns="best_point").assign(measure="above_cheapest_point")
        added = sweep.assign(value=sweep["difference"]).to_dict("records")
        table = pd.DataFrame([*table.to_dict("records"), *added]).astype({"rank": "Int64"})
    for name in ("rule", "baseline"):
        table[name] = table[name].map(inert, na_action="ignore")
    for place, key in enumerate(dict.fromkeys(key for values in comparison.points for key in values)):
        values = [inert(comparison.points[point].get(key, "")) for point in table["point"]]
        table.insert(1 + place, inert(key), pd.Series(values, dtype=object), allow_duplicates=True)
    return table.to_csv(index=False, lineterminator="\n")


def _markdown(comparison: Comparison) -> str:
    def text(words: str) -> str:
        return re.sub(r"([\\`*_\[\]<>|$~&#@])", r"\\\1", plain(words.replace("\n", " ")))

    def line(cells: list[str]) -> str:
        return f"| {' | '.join(cells)} |"

    parts = [text(comparison.finding), legend(comparison)]
    parts += ["\n".join(f"- {text(warning)}" for warning in comparison.warnings)] if comparison.warnings else []
    for table in _tables(comparison):
        header, *rows = (line(list(map(text, row))) for row in (table.header, *table.rows))
        rule = line([":--" if at in table.text_columns else "--:" for at in range(len(table.header))])
        parts += [f"## {text(table.title)}", "\n".join([header, rule, *rows])]
    return "\n\n".join(parts) + "\n"


def _latex(comparison: Comparison) -> str:
    def text(words: str) -> str:
        if "\n" in words:
            return r"\shortstack{" + r"\\".join(map(text, words.split("\n"))) + "}"
        escaped = "".join(_LATEX.get(one, one) for one in plain(words))
        return re.sub(r"^-(?=\d)", "$-$", re.sub(r"-(?=-)", "-{}", escaped))

    lines = [r"% Needs \usepackage{booktabs}."]
    lines += [f"% {plain(words)}" for words in (comparison.finding, *comparison.warnings)]
    for whole in _tables(comparison):
        for table in _pieces(whole, lambda piece: len(piece.header) <= _LATEX_RULES + 1):
            header, *rows = (" & ".join(map(text, row)) + r" \\" for row in (table.header, *table.rows))
            align = "".join("l" if at in table.text_columns else "r" for at in range(len(table.header)))
            lines += ["", r"\begin{table}[htbp]", r"\centering\footnotesize\setlength{\tabcolsep}{4pt}"]
            lines += [rf"\caption{{{text(table.title)}. {text(legend(comparison))}}}", rf"\begin{{tabular}}{{{align}}}"]
            lines += [r"\toprule", header, r"\midrule", *rows, r"\bottomrule", r"\end{tabular}", r"\end{table}"]
    return "\n".join(lines) + "\n"
