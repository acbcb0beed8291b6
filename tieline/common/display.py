"""Tables for the terminal, and HTML for Jupyter. In both, users' text stays text."""

import unicodedata
from collections.abc import Iterable, Sequence
from html import escape


def plain(text: object) -> str:
    """Control characters are spelled out, so that a name cannot move the cursor or break a line."""
    return "".join(
        ascii(one)[1:-1] if unicodedata.category(one) in ("Cc", "Cf", "Cs", "Zl", "Zp", "Cn") else one
        for one in str(text)
    )


def limit_name(limit: str, kind: str, outage: str | None) -> str:
    """As in `14-16`, `14-16 without 3-24` or `interface East`."""
    return plain(f"interface {limit}" if kind == "interface" else f"{limit} without {outage}" if outage else limit)


def aligned(header: Sequence[str], rows: Iterable[Sequence[object]], decimals: int = 2) -> str:
    """Plain columns, never cut short. Columns of numbers align right."""

    def text(value: object) -> str:
        if isinstance(value, float):
            return "-" if value != value else f"{round(value, decimals) + 0.0:,.{decimals}f}"
        return "-" if value is None else plain(value)

    body = list(rows)
    cells = [[text(value) for value in row] for row in (header, *body)]
    widths = [max(len(row[k]) for row in cells) for k in range(len(header))]
    right = [any(type(row[k]) in (int, float) for row in body) for k in range(len(header))]

    def line(row: list[str]) -> str:
        sized = zip(row, widths, right, strict=True)
        return "  ".join(cell.rjust(width) if flush else cell.ljust(width) for cell, width, flush in sized).rstrip()

    return "\n".join(map(line, cells))


def paragraph(text: object) -> str:
    return f"<p>{escape(str(text))}</p>"


def table(header: Sequence[object], rows: Iterable[Sequence[object]], text_columns: Sequence[int] = (0,)) -> str:
    """The `text_columns` are set flush left, and the others flush right."""

    def line(tag: str, cells: Sequence[object]) -> str:
        sides = ("left" if at in text_columns else "right" for at in range(len(cells)))
        inner = (
            f'<{tag} style="text-align:{side}">{escape(str(cell))}</{tag}>'
            for side, cell in zip(sides, cells, strict=True)
        )
        return f"<tr>{''.join(inner)}</tr>"

    return (
        f"<table><thead>{line('th', header)}</thead><tbody>{''.join(line('td', row) for row in rows)}</tbody></table>"
    )


def block(*parts: str) -> str:
    """The classes stop Jupyter from reading dollar signs as mathematics."""
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def duration(seconds: float) -> str:
    for size, unit in ((86_400, "days"), (3_600, "hours"), (60, "minutes")):
        if seconds >= 1.5 * size:
            return f"{seconds / size:.0f} {unit}"
    return f"{max(seconds, 2):.0f} seconds"
