"""A comparison as CSV, Markdown, LaTeX and Excel. Users' names stay plain text in each."""

import io
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import pandas as pd

from tieline.analysis.compare import Comparison
from tieline.analysis.finding.gain_tables import gain_tables, rules_table
from tieline.analysis.finding.tables import (
    TextTable,
    detail_tables,
    legend,
    pieces_of,
    point_title,
    points_table,
    ranking_table,
)
from tieline.analysis.finding.words import meanings
from tieline.analysis.statistics.measures import MEASURES
from tieline.analysis.text import value_text
from tieline.common.atomic import write_for_user
from tieline.common.display import plain
from tieline.common.errors import InputError, Problem
from tieline.common.json_data import as_json
from tieline.common.paths import user_path

_LATEX_RULES, _SHEET_ROWS = 3, 1_048_576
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


def write_comparison(comparison: Comparison, path: str | Path) -> Path:
    """Write a `.csv`, `.md`, `.tex` or `.xlsx` file."""
    path = user_path(path)
    writers = {".csv": _csv, ".md": _markdown, ".tex": _latex, ".xlsx": _excel}
    if path.suffix.lower() not in writers:
        raise InputError(Problem("this kind of file cannot be written", str(path), fix="Use .csv, .md, .tex or .xlsx."))
    content = writers[path.suffix.lower()](comparison)
    write_for_user(path, content if isinstance(content, bytes) else str(content).encode())
    return path


def _tables(comparison: Comparison) -> Iterator[TextTable]:
    yield replace(rules_table(comparison), title="The rules")
    for point in range(len(comparison.points)):
        at = point_title(comparison, point)
        ranking = replace(ranking_table(comparison, point), title="Rules ranked by social cost")
        for table in (ranking, *gain_tables(comparison, point), *detail_tables(comparison, point)):
            yield replace(table, title=f"{table.title}, at {at}" if at else table.title)
    yield from points_table(comparison)


def _legend(comparison: Comparison) -> str:
    headers = [name for table in _tables(comparison) for name in table.header]
    return f"{legend(comparison)} {meanings([comparison.finding, *headers, *comparison.rules.values()])}"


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
    if len(gains := comparison.gains):
        whose = gains["kind"].where(gains["by"] != "zone", gains["kind"] + " in") + " " + gains["name"]
        gains = gains.assign(
            measure="gain of " + whose.str.strip().map(plain), value=gains["gain"], difference=gains["gain"]
        )
        added = gains[gains.columns.intersection(table.columns)].to_dict("records")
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

    parts = [*map(text, comparison.finding.split("\n\n")), _legend(comparison)]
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
    lines += [f"% {plain(words)}" for words in (*comparison.finding.split("\n\n"), *comparison.warnings)]
    for whole in _tables(comparison):
        for table in pieces_of(whole, lambda piece: len(piece.header) <= _LATEX_RULES + 1):
            header, *rows = (" & ".join(map(text, row)) + r" \\" for row in (table.header, *table.rows))
            align = "".join("l" if at in table.text_columns else "r" for at in range(len(table.header)))
            lines += ["", r"\begin{table}[htbp]", r"\centering\footnotesize\setlength{\tabcolsep}{4pt}"]
            lines += [rf"\caption{{{text(table.title)}. {text(legend(comparison))}}}", rf"\begin{{tabular}}{{{align}}}"]
            lines += [r"\toprule", header, r"\midrule", *rows, r"\bottomrule", r"\end{tabular}", r"\end{table}"]
    return "\n".join(lines) + "\n"


def _excel(comparison: Comparison) -> bytes:
    """A sheet for the words, and one for each table of the comparison at full precision."""
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    book, content = Workbook(write_only=True), io.BytesIO()
    words = [*comparison.finding.split("\n\n"), *comparison.warnings, _legend(comparison)]
    sheets = {
        "finding": pd.DataFrame({"finding": words}),
        "rules": pd.DataFrame(list(comparison.rules.items()), columns=["rule", "what it is"]),
        "points": pd.DataFrame(comparison.points)
        .map(value_text, na_action="ignore")
        .rename_axis("point")
        .reset_index(),
    } | {name: table for name, table in vars(comparison).items() if isinstance(table, pd.DataFrame) and len(table)}
    for name, table in sheets.items():
        if len(table) >= _SHEET_ROWS:
            raise InputError(Problem(f"the table {name} has more rows than a sheet holds", fix="Use .csv."))
        sheet = book.create_sheet(name)
        sheet.freeze_panes = "A2"
        for row in [list(table.columns), *as_json(table.astype(object).to_numpy().tolist())]:
            cells = [WriteOnlyCell(sheet, plain(one) if isinstance(one, str) else one) for one in row]
            for cell in cells:
                if isinstance(cell.value, str):
                    cell.data_type = "s"  # or a name that begins with = would be a formula
            sheet.append(cells)
    book.save(content)
    return content.getvalue()
