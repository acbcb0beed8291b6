"""`explore.html`: the data, the plotting library and the script that joins them, in one file."""

from importlib.resources import files
from pathlib import Path

from tieline.analysis.pages.explorer_data import page_data
from tieline.analysis.pages.html import rendered_page
from tieline.analysis.statistics.samples import last_with_results, samples_of
from tieline.analysis.text import setting
from tieline.common.atomic import write_atomically
from tieline.common.display import plain
from tieline.common.errors import RunError
from tieline.results.folder import ResultFolder, checked_run, opened

NAME = "explore.html"
MOST_BYTES = 24_000_000


def write_explorer(results: ResultFolder | str | Path, *, replication: int = 0, point: int | None = None) -> Path:
    """Write `explore.html` in the result folder, and return its path.

    Args:
        results: Results, or their folder.
        replication: Which replication the page shows, counted from 0.
        point: Which point of the sweep. By default, the last that has results.
    """
    results = opened(results)
    samples = samples_of(results)
    _, replication, point = checked_run(
        results, None, replication, last_with_results(samples).point if point is None else point
    )
    library = (files("plotly") / "package_data" / "plotly.min.js").read_text(encoding="utf-8")
    data, left_out = page_data(results, samples[point], replication, MOST_BYTES - len(library.encode()))
    values = samples[point].description["values"]
    page = rendered_page(
        "explore.html.j2",
        name=plain(results.manifest["name"]),
        replication=replication,
        replications=results.manifest["replications"],
        point=point,
        values=setting(values) if values else "",
        left_out=left_out,
        has_report=(results.path / "report.html").is_file(),
        data=data.replace("<", "\\u003c"),  # or a name could end the element that holds it
        library=library.replace("</script", "<\\/script"),
    )
    try:
        write_atomically(results.path / NAME, page.encode())
    except OSError as error:
        raise RunError(f"cannot write the explorer in {results.path}: {error}. The results are kept.") from None
    return results.path / NAME
