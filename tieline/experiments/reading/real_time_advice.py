"""The options and data about forecasts and real time that cannot take effect."""

from collections.abc import Iterator

from tieline.cases.case import flags, in_service, numbers
from tieline.common.errors import Problem
from tieline.experiments.reading.study import Point


def real_time_advice(point: Point) -> Iterator[Problem]:
    for cause, fix in (*_of_errors(point), *_of_rules(point)):
        yield Problem(cause, point.case.name, fix=fix)


def _of_errors(point: Point) -> Iterator[tuple[str, str]]:
    case, experiment = point.case, point.experiment
    units, loads, noise = in_service(case.generators), in_service(case.loads), experiment.uncertainty
    late = experiment.real_time.uncertain if experiment.real_time.enabled else ()
    drawn = bool(noise.renewable_sd or noise.renewable_capacity_sd)
    for name, table, has_errors, option in (
        ("renewables", units, drawn and flags(units, "renewable").any(), "renewable_capacity_sd"),
        ("demand", loads, noise.load_sd > 0, "load_sd"),
    ):
        has_data = (table["actual_profile"] != "").any()
        if name in late and not (has_data or has_errors):
            cause = f"real_time.uncertain names {name}, but there is no actual_profile or error to reveal"
            yield cause, f"Give an actual_profile, or set uncertainty.{option}."
        if has_data and name not in late:
            cause = f"the hour's market knows the actual_profile of {name}, so only a plan can be wrong about it"
            yield cause, f'To reveal it after the orders, enable [real_time] and add "{name}" to uncertain.'
    if "outages" in late and not experiment.outages.random:
        yield "real_time.uncertain names outages, but only random ones come late", "Set outages.random = true."
    if noise.renewable_capacity_sd and not flags(units, "renewable").any():
        yield "renewable_capacity_sd has no effect: no unit is renewable", ""
    if late and "drrs" not in late and len(case.drrs):
        yield "real_time.uncertain leaves out drrs, so units get their orders after the DRRs have delivered", ""
    if experiment.real_time.enabled and numbers(units, "start_hours").any() and not experiment.commitment.enabled:
        yield "start_hours has no effect without commitment", "Set commitment.enabled = true."


def _of_rules(point: Point) -> Iterator[tuple[str, str]]:
    real_time = point.experiment.real_time
    for name, rule in point.rules.items():
        waits = rule.market.relieves_late or (real_time.enabled and "drrs" not in real_time.uncertain)
        if rule.market.charge_late_cost and waits:
            yield f"charge_late_cost has no effect in rule '{name}', whose units move after the DRRs have delivered", ""
        if rule.market.relieves_late and not all(one.kind._weighs_late_cost for one in rule.mechanisms):
            yield f"in rule '{name}', de pays balancing costs but does not choose its moves by them", ""
