"""HTML for Jupyter. Every cell and title is escaped, so users' text stays text."""

from collections.abc import Iterable, Sequence
from html import escape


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
