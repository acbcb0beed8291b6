"""The settings that drive a result, in words, from the manifest."""

from typing import Any

from tieline.analysis.finding.tables import TextTable
from tieline.analysis.text import listed, setting
from tieline.common.display import plain


def assumptions(manifest: dict[str, Any]) -> TextTable:
    """A setting that differs between the points of a sweep lists its values."""
    points = [_of_point(point) for point in manifest["points"]]
    rows = []
    for name in points[0]:
        values = list(dict.fromkeys(point[name] for point in points))
        more = f"; and {len(values) - 6} more" if len(values) > 6 else ""
        rows.append([name, values[0] if len(values) == 1 else f"By point: {'; '.join(values[:6])}{more}"])
    rows.insert(4, ["Replications", f"{manifest['replications']:,}"])
    return TextTable("", ["Setting", "Value"], rows, (0, 1))


def rule_options(point: dict[str, Any]) -> TextTable:
    rows = []
    for name, rule in point["rules"].items():
        options = {key: one for key, one in rule.items() if key not in ("mechanism", "strategies")}
        bidding = [
            f"{listed(one['agents'], most=4)}: {one['strategy']}"
            + (f" ({_set(one['options'])})" if one["options"] else "")
            for one in rule["strategies"]
        ]
        cells = (name, ", then ".join(rule["mechanism"]), "; ".join(bidding) or "Truthful", _set(options))
        rows.append([plain(cell) for cell in cells])
    return TextTable("", ["Rule", "Mechanism", "Bidding", "Options"], rows, (0, 1, 2, 3))


def _set(options: dict[str, Any]) -> str:
    return setting({key: value for key, value in options.items() if value is not None})


def _of_point(point: dict[str, Any]) -> dict[str, str]:
    conditions, first = point["conditions"], point["first_hour"]
    noise, drr, outages = conditions["uncertainty"], conditions["drr"], conditions["outages"]
    real_time = conditions.get("real_time", {"enabled": False})
    late, of_capacity = real_time.get("uncertain", ["drrs"]), noise.get("renewable_capacity_sd", 0)
    added = f" plus {100 * of_capacity:g}% of their capacity" if of_capacity else ""
    counts = ", ".join(f"{name} {count:,}" for name, count in point["counts"].items() if count)
    warm_up = f", of which {point['warm_up_hours']:,} are warm-up" if point["warm_up_hours"] else ""
    security = ", with N-1 limits" if conditions["n_minus_1"] else ""
    reliability = "as in the case" if drr["reliability"] is None else _figure(drr["reliability"])
    outage_kinds = ["random"] * outages["random"] + [f"{len(outages['scheduled'])} scheduled"] * bool(
        outages["scheduled"]
    )
    return {
        "Case": f"{plain(point['case'])} ({counts})",
        "Invented": plain("; ".join(point.get("invented", ()))) or "nothing is marked so",
        "Changed in the case": setting(point.get("changed", {})),
        "Hours": f"{point['hours']:,} from hour {first:,}{warm_up}",
        "Seed": str(conditions["seed"]),
        "Physics": f"{conditions['physics'].upper()}{security}, ratings times {_figure(conditions['rating_scale'])}",
        "Value of lost load": f"{' to '.join(map(_figure, point['voll']))} per MWh"
        if point["voll"]
        else "No firm load",
        "Overload penalty": f"{_figure(point['overload_penalty'])} per MW left",
        "Spill penalty": f"{_figure(conditions['spill_penalty'])} per MWh",
        "Last resort's premium": f"{_figure(conditions['emergency_premium'])} per MWh moved",
        "The ISO's balance": "rent and charges less relief, uplift, support and rights. The bill and the gains hand "
        "it to consumers by the MWh; their own accounts get it only under a rule with pass_through",
        "Uncertainty": f"standard deviation {100 * noise['load_sd']:g}% of load and {100 * noise['renewable_sd']:g}% of"
        f" renewables{added}, hourly autocorrelation {noise['autocorrelation']:g}",
        "Demand response": f"enrolment times {_figure(drr['enrolment'])}, reliability {reliability}",
        "Real time": f"{_figure(real_time['notice_minutes'])} minutes of notice; by default a late move costs"
        f" {_figure(real_time['balancing_cost'])} per MWh more; revealed late: {listed(late) or 'nothing'}"
        if real_time["enabled"]
        else "none: every unit can wait for the DRRs' delivery",
        "Outages": listed(outage_kinds) or "none",
        "Unit commitment": "a day ahead" if conditions["commitment"]["enabled"] else "none",
        "Stored energy": "valued at what it would earn at the median pool price of the honest forecast; with inflow or"
        " a final level, by a coarse plan over the whole run, and a shortfall at a tenth of the value of lost load"
        if point["counts"]["storage"]
        else "none",
        "Ideal": "least cost of each hour under DC physics, with every resource in the case and hindsight"
        if conditions["ideal"]
        else "not computed",
    }


def _figure(value: float) -> str:
    return f"{value:,.12g}"
