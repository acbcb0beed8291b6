"""The report: one HTML file that needs nothing else, and its figures as files."""

import base64
import shlex
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure

from tieline.analysis import figures
from tieline.analysis.compare import compare
from tieline.analysis.figures.data import NothingToDraw
from tieline.analysis.figures.files import FORMATS, rendered
from tieline.analysis.finding.gain_tables import gain_tables, rules_table
from tieline.analysis.finding.tables import detail_tables, legend, point_title, points_table, ranking_table
from tieline.analysis.finding.words import meanings
from tieline.analysis.pages.assumptions import assumptions, rule_options
from tieline.analysis.pages.explorer import write_explorer
from tieline.analysis.pages.html import rendered_page
from tieline.analysis.statistics.samples import Sample, last_with_results, samples_of
from tieline.common.atomic import write_atomically
from tieline.common.display import plain
from tieline.common.errors import RunError
from tieline.results.folder import ResultFolder, opened

_MOST_POINTS, _OPEN_POINTS = 60, 3
_CAPTIONS: dict[Callable[..., Figure], str] = {
    figures.sweep_response: "Social cost at each point, and below it the paired differences from the baseline, with "
    "their intervals. Rules are set slightly apart so that none hides another.",
    figures.cost_by_rule: "Judge rules by the paired differences. All rules meet the same demand and outages, so "
    "their levels move together, and overlapping levels do not mean a tie.",
    figures.gap_split: "The dark part is what a rule loses with the resources that it has. The light part is what the "
    "DRRs and UPFCs that it may not use would save an ideal operator.",
    figures.bill_by_rule: "All of the ISO's rent and costs are taken to reach consumers.",
    figures.gains_and_losses: "Consumers gain what their bill falls, less the worth of any demand that they go "
    "without. Transfers cancel in social cost, so rules that cost the same can share it very differently.",
    figures.gains_by_agent: "The ISO's balance is handed to DISCOs by the MWh. Another split would change who wins.",
    figures.gain_map: "Blue zones gain and red ones lose. Every bus has the colour of its whole zone.",
    figures.cost_over_time: "A steady slope in the lower panel is a steady difference. A step means that a few hours "
    "decide it.",
    figures.price_duration: "Each hour's demand-weighted price, from the dearest hour to the cheapest.",
    figures.price_map: "Prices by bus and hour in one run. Grey cells have no price.",
    figures.congestion_map: "Orange lines are overloaded. Under relief they should fall back to their limit.",
    figures.network: "Means over one run. Without coordinates in the case, the layout follows the lines alone.",
    figures.zone_maps: "Each rule's zones. Dark lines cross a border.",
    figures.drr_delivery: "What demand response was asked for, and what it gave.",
    figures.market_power: "Exploitability is the most that one agent gains, on average, by changing its own bids "
    "alone. Only some changes are tried, so it is a lower bound. Its interval is among the measures.",
    figures.regret_over_time: "What agents could still gain by another policy from their menu, scored on other hours "
    "than those that chose it. In equilibrium it is zero.",
    figures.policies: "What the learners do after the warm-up. An agent whose bids make no difference may do anything.",
    figures.learning_curves: "Curves that are still moving at the end have not reached the long run. They also follow "
    "demand.",
    figures.bid_evolution: "Red is above the honest price and blue below. Withholding and relief bids do not show.",
}


class _Drawn(NamedTuple):
    name: str
    title: str
    caption: str
    png: str  # in base 64


def write_report(results: ResultFolder | str | Path) -> Path:
    """Write `report.html`, `figures/` and `explore.html` in the result folder, and return the report's path."""
    results = opened(results)
    comparison, samples = compare(results), samples_of(results)
    shown = last_with_results(samples)
    path = results.path / "report.html"
    try:
        drawn = list(_figures(results, shown))
        points = range(min(len(samples), _MOST_POINTS))
        rankings = [ranking_table(comparison, point) for point in points]
        gains, details = gain_tables(comparison, shown.point), detail_tables(comparison, shown.point)
        headers = [name for table in (*rankings, *gains) for name in table.header]
        page = rendered_page(
            "report.html.j2",
            name=plain(results.manifest["name"]),
            comparison=comparison,
            rankings=rankings,
            sweeps=points_table(comparison),
            open_points=_OPEN_POINTS,
            finding=[paragraph.partition(": ")[::2] for paragraph in comparison.finding.split("\n\n")],
            rule_lines=rules_table(comparison),
            gains=gains,
            details=details,
            meanings=meanings([comparison.finding, *comparison.warnings, *comparison.rules.values(), *headers]),
            shown=point_title(comparison, shown.point),
            legend=legend(comparison),
            colours={plain(rule): colour for rule, colour in figures.rule_colours(results).items()},
            figures=drawn,
            unrecorded=[name for name in ("prices", "flows", "accounts") if not results.has(name)],
            assumptions=assumptions(results.manifest),
            rules=rule_options(shown.description),
            notes=[plain(note) for note in results.manifest["notes"]],
            versions=", ".join(f"{name} {one}" for name, one in results.manifest["versions"].items() if one),
            folder=shlex.quote(f"./{plain(results.path.resolve().name)}"),
            experiment=_experiment(results.path),
        )
        write_atomically(path, page.encode())
    except OSError as error:
        raise RunError(f"cannot write the report in {results.path}: {error}. The results are kept.") from None
    write_explorer(results)
    return path


def _figures(results: ResultFolder, sample: Sample) -> Iterator[_Drawn]:
    for draw, caption in _CAPTIONS.items():
        files = {suffix: results.path / "figures" / f"{draw.__name__}.{suffix}" for suffix in FORMATS}
        try:
            figure = draw(results) if draw is figures.sweep_response else draw(results, point=sample.point)
        except NothingToDraw:
            for file in files.values():  # from an earlier report
                file.unlink(missing_ok=True)
            continue
        saved = rendered(figure)
        for suffix, file in files.items():
            write_atomically(file, saved[suffix])
        title = figure.get_suptitle().split("\n")[0].replace(r"\$", "$")
        yield _Drawn(draw.__name__, title, caption, base64.b64encode(saved["png"]).decode())


def _experiment(folder: Path) -> str:
    path = folder / "experiment.toml"
    return path.read_text("utf-8", "replace") if path.is_file() else ""
