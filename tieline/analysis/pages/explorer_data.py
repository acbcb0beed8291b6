"""What the explorer's page holds, cut down to fit it."""

import base64
import json
import zlib
from typing import Any

import numpy as np
import pandas as pd

from tieline.analysis.figures.positions import Drawing, drawing_of
from tieline.analysis.figures.style import rule_colours
from tieline.analysis.pages.explorer_rows import ROWS, largest_rows
from tieline.analysis.statistics.samples import Sample, by_hour, runs_of
from tieline.cases.reading.clock_changes import clock_times
from tieline.common.arrays import Floats, Ints, even_sample
from tieline.common.display import plain
from tieline.results.folder import ResultFolder

_HOURLY = ["social_cost", "mean_price", "pool_price", "relief_cost", "congestion_rent", "shed_mwh"]
_MOVES = ["redispatch_mwh", "curtailed_mwh", "drr_called_mwh", "drr_delivered_mwh", "upfc_mwh"]
_ON_FORECASTS = ["forecast_error_mwh", "late_mwh", "imbalance_charges"]
_BY_GATE = ["flow_mw", "loading", "shadow_price"]
# Numbers are kept to these many decimals, which are as many as the page shows.
_DECIMALS = {"loading": 3}
_MOST_VALUES, _MOST_HOURLY_VALUES, _FEWEST_HOURS = 10_000_000, 1_000_000, 24


def page_data(results: ResultFolder, sample: Sample, replication: int, most_bytes: int) -> tuple[str, list[str]]:
    """JSON of at most about this size, and sentences on what it leaves out."""
    drawing, run = drawing_of(results, sample), {"point": sample.point, "replication": replication}
    width = len(drawing.buses) + len(_BY_GATE) * (len(drawing.branches) + len(drawing.interfaces))
    rules = results.rules[: max(2, _MOST_VALUES // (_FEWEST_HOURS * width))]
    totals_shown = _HOURLY + _MOVES + _ON_FORECASTS * sample.on_forecasts
    hourly = np.array(
        [_read(results, "hours", totals_shown, np.array(sample.hours), 1, rule=rule, **run) for rule in rules]
    )[..., 0]
    order = _most_wanted_first(hourly)[: max(_MOST_VALUES // (width * len(rules)), 1)]
    hours = np.sort(order) + sample.hours.start
    names: dict[str, int] = {}
    lines = _line_names(drawing)
    details = [
        _details(results, drawing, hours, rule=rule, **run)
        | largest_rows(results, hours, names, lines, rule=rule, **run)
        for rule in rules
    ]
    while True:
        kept = np.sort(order) + sample.hours.start
        timeline = np.array(sample.hours) if hourly.size <= _MOST_HOURLY_VALUES else kept
        series = [
            dict(zip(totals_shown, totals[:, timeline - sample.hours.start], strict=True))
            | {name: values[hours.searchsorted(kept)] for name, values in own.items()}
            for totals, own in zip(hourly, details, strict=True)
        ]
        text = json.dumps(
            _whole(results, sample, drawing, dict(zip(rules, series, strict=True)), kept, timeline)
            | {"names": list(map(plain, names)), "rows": ROWS},
            separators=(",", ":"),
        )
        if len(text) <= most_bytes or len(order) == 1:
            return text, _left_out(results, sample, len(rules), len(kept), len(timeline))
        order = order[: max(int(0.95 * len(order) * most_bytes / len(text)), 1)]


def _read(results: ResultFolder, table: str, columns: list[str], hours: Ints, width: int, **run: object) -> Floats:
    """Columns by hours by rows. What is not stored is NaN."""
    values = np.full((len(columns), len(hours), width), np.nan)
    for _, part in runs_of(results, table, columns, **run) if width else ():
        hour, arrays = by_hour(part, columns)
        wanted = np.isin(hour, hours)
        values[:, hours.searchsorted(hour[wanted])] = [array[wanted] for array in arrays.values()]
    return values


def _details(results: ResultFolder, drawing: Drawing, hours: Ints, **run: object) -> dict[str, Floats]:
    gates = [
        _read(results, table, _BY_GATE, hours, len(ids), **run)
        for table, ids in (("flows", drawing.branches), ("interfaces", drawing.interfaces))
    ]
    (price,) = _read(results, "prices", ["price"], hours, len(drawing.buses), **run)
    return {"price": price, **dict(zip(_BY_GATE, np.concatenate(gates, axis=2), strict=True))}


def _most_wanted_first(hourly: Floats) -> Ints:
    """Places in the run. In turn: the dearest hours by cost, price and the rules' spread, and an even sample."""
    cost, price, count = np.nan_to_num(hourly[:, 0]), np.nan_to_num(hourly[:, 1]), hourly.shape[-1]
    dearest = [
        np.argsort(-values, kind="stable") for values in (cost.max(axis=0), price.max(axis=0), np.ptp(cost, axis=0))
    ]
    spread = np.resize(even_sample(range(count), max(count - 1, 1)), 6 * count).reshape(count, -1)
    return np.asarray(pd.unique(np.column_stack([*dearest, spread]).ravel()))


def _whole(
    results: ResultFolder,
    sample: Sample,
    drawing: Drawing,
    series: dict[str, dict[str, Floats]],
    kept: Ints,
    timeline: Ints,
) -> dict[str, Any]:
    description, colours, seconds = sample.description, rule_colours(results), None
    if description["hour_0"]:
        times = clock_times(pd.Timestamp(description["hour_0"]), timeline, description.get("clock_jumps", ()))
        seconds = _packed(np.asarray((times.tz_localize(None) - pd.Timestamp(0)).total_seconds()), 0)
    size = np.ptp(drawing.place, axis=0).max() or 1.0
    return {
        "rules": [
            {"name": plain(rule), "colour": colours[rule]}
            | {"series": {name: _packed(values, _DECIMALS.get(name, 2)) for name, values in own.items()}}
            for rule, own in series.items()
        ],
        "baseline": list(series).index(baseline) if (baseline := results.manifest["baseline"]) in series else 0,
        "buses": list(map(plain, drawing.buses)),
        "place": ((drawing.place - drawing.place.min(axis=0)) / size).round(5).tolist(),
        "gates": [
            *(f"line {plain(name)}" for name in _line_names(drawing).values()),
            *(f"interface {plain(name)}" for name in drawing.interfaces),
        ],
        "ends": drawing.ends.tolist(),
        "live": drawing.live.astype(int).tolist(),
        "members": [branches.tolist() for branches in drawing.interfaces.values()],
        "kept": _packed(timeline.searchsorted(kept), 0),
        "hours": _packed(timeline, 0),
        "seconds": seconds,
        "zone": " UTC" if description["hour_0"] and pd.Timestamp(description["hour_0"]).tz else "",
    }


def _line_names(drawing: Drawing) -> dict[str, str]:
    """With their ends, unless the id has them."""
    ends = ([drawing.buses[bus] for bus in pair] for pair in drawing.ends)
    return {
        name: name if name.startswith(f"{start}-{end}") else f"{name} ({start} to {end})"
        for name, (start, end) in zip(drawing.branches, ends, strict=True)
    }


def _packed(values: Floats | Ints, decimals: int) -> dict[str, Any]:
    """Whole numbers from 1, with 0 for a missing one. All their lowest bytes come first, which packs well."""
    known, whole = np.isfinite(values).ravel(), np.rint(values.ravel() * 10**decimals).clip(-(2.0**51), 2.0**51)
    least = float(whole[known].min()) if known.any() else 0.0
    codes = np.where(known, whole - least + 1, 0).astype("<u8")
    planes = codes.view(np.uint8).reshape(-1, 8).T[: max((int(codes.max(initial=0)).bit_length() + 7) // 8, 1)]
    data = base64.b64encode(zlib.compress(planes.tobytes(), 3)).decode()
    return {"count": len(codes), "least": least, "scale": 10**decimals, "data": data}


def _left_out(results: ResultFolder, sample: Sample, rules: int, hours: int, timeline: int) -> list[str]:
    said = []
    if hours < len(sample.hours):
        rest = " The cost and price of the whole system are there for every hour." if timeline > hours else ""
        said.append(
            f"To stay small, this page holds the grid in {hours:,} of the run's {len(sample.hours):,} hours: "
            f"the dearest, and an even sample of the rest.{rest}"
        )
    if rules < len(results.rules):
        said.append(f"It holds the first {rules} of the {len(results.rules)} rules.")
    if unrecorded := [name for name in ("prices", "flows") if not results.has(name)]:
        said.append(f"The run did not record {' or '.join(unrecorded)}, so they are not shown.")
    if not results.has("dispatch"):
        said.append('To see what each unit, DRR and UPFC did, add "dispatch" to the experiment\'s `record`.')
    if not results.complete:
        said.append("The run is not finished, so some hours are empty.")
    return said
