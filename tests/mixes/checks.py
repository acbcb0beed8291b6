"""What must hold in every mix. Each check takes a `Trial`, and yields a text for each thing that is wrong."""

import math

import numpy as np

import tieline
from tests.mixes.assets import (
    demands,
    drrs_with_their_loads,
    inflow_mw,
    link_cost,
    ranges_mw,
    shortfall_price,
    spill_of,
)
from tests.mixes.generator import Dice
from tests.mixes.optimum import least_social_cost
from tests.mixes.trial import each_hour

TOLERANCE_MW = 1e-3


def _outside(value_mw, least_mw, most_mw):
    return not least_mw - TOLERANCE_MW <= value_mw <= most_mw + TOLERANCE_MW  # true of NaN too


def _above(cost, bound, share=0.0):
    """Whether a cost exceeds a bound by more than rounding and this share of it. True of NaN too."""
    return not cost <= bound + 0.05 + (1e-6 + share) * abs(bound)


def _apart(cost, other, share=0.0):
    return _above(cost, other, share) or _above(other, cost, share)


def hours_are_solved(trial):
    for rule, rows in trial.hours.items():
        if list(rows.hour) != list(trial.mix.hours):
            yield f"{rule} stored the hours {list(rows.hour)}"
        for row in rows[rows.status != "ok"].itertuples():
            yield f"{rule} ({trial.mix.rules[rule]['mechanism']}), hour {row.hour}: {row.status}, {row.remark}"


@each_hour
def power_flow(trial, hour):
    """The stored injections balance, and give the stored flows and overload."""
    flows_mw, imbalance_mw, overload_mw = (_ac_state if trial.mix.ac else _dc_state)(hour.grid, hour.injections_mw)
    if _outside(worst_mw := np.abs(imbalance_mw).max(), 0, 0):
        yield f"an island is {worst_mw:.4f} MW out of balance"
    if _outside(worst_mw := np.abs(flows_mw - hour.flows_mw).max(), 0, 0):
        yield f"a stored flow is {worst_mw:.4f} MW from what the injections give"
    # No AC flow is solved after an outage, so there the intact grid gives only a part of the overload.
    most_mw = math.inf if trial.mix.ac and trial.mix.settings.get("n_minus_1") else overload_mw
    if _outside(hour.row.overload_mw, overload_mw, most_mw):
        yield f"the overload is {overload_mw:.4f} MW, and is stored as {hour.row.overload_mw:.4f}"


def _dc_state(grid, injections_mw):
    factors, shifted_mw = grid.dc_flows(grid.in_service)
    overload_mw = sum(limit.overload_mw(injections_mw) for limit in grid.dc_limits())
    return factors @ injections_mw + shifted_mw, grid.islands @ grid.at_buses @ injections_mw, overload_mw


def _ac_state(grid, injections_mw):
    sent, returned, imbalance_mw = grid.ac_flows(injections_mw)
    ends = np.array([sent, returned])
    loading = np.abs(ends if grid.mix.settings["ac"].get("ratings") == "mva" else ends.real).max(axis=0)
    overload_mw = np.maximum(loading - grid.ratings_mw(), 0).sum()
    for weights, least_mw, most_mw in grid.interfaces():
        sending_mw = np.abs(weights) @ np.where(weights > 0, sent, returned).real
        receiving_mw = -np.abs(weights) @ np.where(weights > 0, returned, sent).real
        overload_mw += max(max(sending_mw, receiving_mw) - most_mw, least_mw - min(sending_mw, receiving_mw), 0)
    return sent.real, imbalance_mw, overload_mw


@each_hour
def bounds(trial, hour):
    draw, output_mw = hour.grid.draw, hour.output_mw
    ranges = ranges_mw(trial.mix, draw)
    for unit in trial.units:
        working = unit.name not in draw.units_out
        on = working and (hour.committed[unit.name] if unit.switchable else 1)
        ranges[unit.name] = on * unit.least_mw, on * draw.available_mw[unit.name]
        ranges[spill_of(unit.name)] = -output_mw[unit.name], 0
    ranges |= {store["storage"]: (-store["charge_mw"], store["p_mw"]) for store in trial.mix.rows("storage")}
    for name, (least_mw, most_mw) in ranges.items():
        if _outside(output_mw[name], least_mw, most_mw):
            yield f"{name} injects {output_mw[name]:.4f} MW, outside {least_mw:.4f} to {most_mw:.4f}"
    for names in drrs_with_their_loads(trial.mix):
        if _outside(sum(output_mw[name] for name in names), -math.inf, 0):
            yield f"{names} inject power, so a DRR reduces demand that is not served"


def _state_before(trial, hour, unit):
    """Whether a unit was on in the hour before, and its output. Each is None if it is unknown."""
    if hour.before:
        return hour.before.committed[unit.name] == 1, hour.before.output_mw[unit.name]
    if hour.row.hour == trial.mix.hours.start and "initial_hours" in unit.row:
        return (True, unit.row.get("initial_mw")) if unit.row["initial_hours"] > 0 else (False, 0)
    return None, None


@each_hour
def ramps(trial, hour):
    for unit in trial.units if trial.mix.commits else ():
        (was_on, earlier_mw), on = _state_before(trial, hour, unit), hour.committed[unit.name]
        if earlier_mw is not None and unit.name not in hour.grid.draw.units_out:
            rise_mw, fall_mw = unit.up_mw if was_on else unit.first_hour_mw, unit.down_mw if on else unit.last_hour_mw
            if _outside(hour.output_mw[unit.name] - earlier_mw, -fall_mw, rise_mw):
                yield f"{unit.name} goes from {earlier_mw:.4f} to {hour.output_mw[unit.name]:.4f} MW"


@each_hour
def minimum_times(trial, hour):
    for unit in trial.units:
        was_on, _ = _state_before(trial, hour, unit)
        chosen = unit.switchable and unit.name not in hour.grid.draw.units_out
        if chosen and was_on is not None and was_on != hour.committed[unit.name]:
            spell_hours = _hours_in_state(trial, hour, unit, was_on)
            if spell_hours < unit.row["min_up_hours" if was_on else "min_down_hours"]:
                yield f"{unit.name} {'stops' if was_on else 'starts'} after {spell_hours} hours"


def _hours_in_state(trial, hour, unit, on):
    """How long a unit had been on, or off, when this hour began. Infinite if that goes back to an unknown hour."""
    was_on, _ = _state_before(trial, hour, unit)
    if was_on != on:
        return math.inf if was_on is None else 0
    return 1 + _hours_in_state(trial, hour.before, unit, on) if hour.before else abs(unit.row["initial_hours"])


@each_hour
def state_of_charge(trial, hour):
    for store in trial.mix.rows("storage") if hour.before or hour.row.hour == trial.mix.hours.start else ():
        name = store["storage"]
        output_mw, stored_mwh = hour.output_mw[name], hour.stored_mwh[name]
        used_mwh = (
            output_mw / store["discharge_efficiency"] if output_mw > 0 else output_mw * store["charge_efficiency"]
        )
        came_mwh, spilled_mwh = inflow_mw(trial.mix, store, hour.row.hour), hour.spilled_inflow_mwh[name]
        held_mwh = (hour.before.stored_mwh if hour.before else trial.initial_mwh)[name]
        left_mwh = held_mwh * (1 - store.get("standing_loss", 0)) + came_mwh - spilled_mwh - used_mwh
        if _outside(spilled_mwh, 0, came_mwh):
            yield f"{name} spills {spilled_mwh:.4f} of an inflow of {came_mwh:.4f} MWh"
        if _outside(stored_mwh, left_mwh, left_mwh) or _outside(left_mwh, 0, store["energy_mwh"]):
            yield f"{name} holds {left_mwh:.4f} of {store['energy_mwh']} MWh, stored as {stored_mwh:.4f}"


@each_hour
def true_costs(trial, hour):
    """The parts of the social cost follow from the dispatch."""
    mix, output_mw = trial.mix, hour.output_mw
    wanted = demands(mix, hour.grid.draw)
    spill_mw = -sum(output_mw[spill_of(unit.name)] for unit in trial.units)
    costs = {
        "production_cost": _production_cost(trial, hour),
        "drr_cost": sum(drr["cost"] * output_mw[drr["drr"]] for drr in mix.rows("drrs")),
        "unserved_cost": sum(value * (wanted_mw + output_mw[name]) for name, (wanted_mw, value) in wanted.items()),
        "penalty_cost": mix.settings["spill_penalty"] * spill_mw
        + mix.settings["overload_penalty"] * hour.row.overload_mw,
    }
    costs["social_cost"] = sum(costs.values())
    starts_known = not mix.commits or hour.before or hour.row.hour == mix.hours.start
    for column, cost in costs.items() if starts_known else ():
        if _apart(cost, getattr(hour.row, column)):
            yield f"{column} is {cost:.2f}, and is stored as {getattr(hour.row, column):.2f}"


def _production_cost(trial, hour):
    cost = np.nan_to_num(hour.row.balancing_cost)  # the orders that late moves start from are not stored
    cost += sum(store["cost"] * max(hour.output_mw[store["storage"]], 0) for store in trial.mix.rows("storage"))
    cost += sum(link_cost(link, hour.output_mw[link["link"]]) for link in trial.mix.rows("links"))
    for unit in trial.units:
        cost += trial.mix.factor(unit.row, "cost_profile", hour.row.hour) * unit.running_cost(hour.output_mw[unit.name])
        if hour.committed[unit.name] == 1:
            was_on, _ = _state_before(trial, hour, unit)
            cost += unit.no_load_cost + (unit.start_up_cost if was_on is not None and not was_on else 0)
    return cost


@each_hour
def cash_sums_to_zero(trial, hour):
    if _apart(hour.cash.sum(), 0):
        yield f"it sums to {hour.cash.sum():.2f}"


@each_hour
def support_and_rights(trial, hour):
    """Both follow from the stored outputs and prices."""
    mix, price = trial.mix, hour.price
    support = 0.0
    for unit in trial.units:
        fuel, output_mw, own = (
            mix.factor(unit.row, "cost_profile", hour.row.hour),
            hour.output_mw[unit.name],
            price[unit.row["bus"]],
        )
        strike = unit.row.get("strike_price", -math.inf)
        covered_mw = sum(
            min(max(output_mw, low), high) - low for low, high, cost in unit.steps if fuel * cost <= strike
        )
        support += unit.row.get("subsidy", 0) * output_mw + (
            (strike - own) * covered_mw if covered_mw and own > -1e-3 else 0
        )
    paid = np.nansum([(price[one["to_bus"]] - price[one["from_bus"]]) * one["p_mw"] for one in mix.rows("rights")])
    for column, amount in {"support": support, "rights_paid": paid}.items():
        if _apart(amount, getattr(hour.row, column)):
            yield f"{column} is {amount:.2f}, and is stored as {getattr(hour.row, column):.2f}"


@each_hour
def ideal_is_a_bound(trial, hour):
    row = hour.row
    if _above(row.ideal_cost, row.own_ideal_cost) or (not trial.mix.ac and _above(row.own_ideal_cost, row.social_cost)):
        yield f"ideal {row.ideal_cost:.2f}, own ideal {row.own_ideal_cost:.2f}, social cost {row.social_cost:.2f}"


def _coupled(mix):
    return mix.commits or bool(mix.rows("storage"))


def _mip_gap(mix):
    return mix.settings["commitment"]["mip_gap"] if _coupled(mix) else 0


def _shortfall_cost(trial, rule):
    """Of the final levels that a rule's run missed."""
    held_mwh, short_mwh = trial.solved[rule, trial.mix.hours[-1]].stored_mwh, 0
    for store in trial.mix.rows("storage"):
        name = store["storage"]
        final_mwh = trial.initial_mwh[name] if store.get("cyclic") else store.get("final_mwh", 0)
        short_mwh += max(final_mwh - held_mwh[name], 0)
    return shortfall_price(trial.mix) * short_mwh


def _hindsight_cost(trial, rule):
    """With its own shortfall, which is what its stored energy costs beyond the part that all runs share."""
    rows = trial.hours[rule]
    shared = rows.stored_energy_cost.sum() - _shortfall_cost(trial, rule)
    return (rows.hindsight_cost + rows.hindsight_stored_cost).sum(skipna=False) - shared


def hindsight_is_a_bound(trial):
    for rule, rows in trial.hours.items() if _coupled(trial.mix) and not trial.mix.ac else ():
        if (rows.status == "ok").all():
            bound, cost = _hindsight_cost(trial, rule), rows.social_cost.sum() + _shortfall_cost(trial, rule)
            if _above(bound, cost):
                yield f"{rule} costs {cost:.2f}, and hindsight {bound:.2f}"


def benchmark_is_the_optimum(trial):
    mix, rows = trial.mix, trial.hours["honest"]
    if not mix.ac and (rows.status == "ok").all():
        benchmark = _hindsight_cost(trial, "honest") if _coupled(mix) else rows.ideal_cost.sum(skipna=False)
        optimum = least_social_cost(mix, trial.grids, trial.initial_mwh, with_drrs_and_upfcs=True)
        if _apart(benchmark, optimum, _mip_gap(mix) / 2):  # each may be off by a fifth of the gap
            yield f"the benchmark is {benchmark:.2f}, and the optimum {optimum:.2f}"


def honest_lmp_is_the_optimum(trial):
    """It is, where the first plan foresees all of the run and holds no reserve, or where no plan is needed."""
    mix, rows, plan = trial.mix, trial.hours["honest"], trial.mix.settings["commitment"]
    surprises = {"uncertainty", "random_outages", "forecasts"} & mix.features
    foreseen = not surprises and not plan["reserve"] and len(mix.hours) <= 24 + plan["look_ahead_hours"]
    known = foreseen or not (_coupled(mix) or "forecasts" in mix.features)
    if not mix.ac and known and not {"subsidy", "strike_price"} & mix.features and (rows.status == "ok").all():
        optimum = least_social_cost(mix, trial.grids, trial.initial_mwh, with_drrs_and_upfcs=False)
        cost = rows.social_cost.sum() + _shortfall_cost(trial, "honest")
        if _apart(cost, optimum, 2 * _mip_gap(mix)):
            yield f"it costs {cost:.2f}, and the optimum {optimum:.2f}"


def no_rule_beats_the_benchmark(trial):
    """Without stores the comparison only averages what is checked above, so it is then made with the replays."""
    mix = trial.mix
    all_solved = len(trial.solved) == len(mix.rules) * len(mix.hours)
    if not mix.ac and all_solved and (mix.rows("storage") or replays(mix)):
        for row in tieline.compare(trial.results).summary.itertuples():
            if _above(row.social_cost - min(row.gap, row.rule_gap), row.social_cost):
                yield f"{row.rule} is ranked with a gap of {row.gap:.2f}, and a rule gap of {row.rule_gap:.2f}"


def replays(mix):
    """Replays take about as long as the run, so of the mixes with no checkpoint only every sixth gets them."""
    return "checkpoint" in mix.features or mix.seed % 6 == 0


def model_gives_the_stored_rows(trial):
    """A `Model` keeps its state in memory, where a run saves and restores it at each checkpoint."""
    if not replays(trial.mix):
        return
    rule = Dice(trial.mix.seed).one(list(trial.mix.rules))
    if len(trial.results.table("timings", rule=rule)) != math.ceil(len(trial.mix.hours) / 24):
        yield "the run was not cut into days"
    model = tieline.Model(trial.experiment, rule)
    model.datacollector = None
    for hour, stored in trial.hours[rule].iterrows():
        model.step()
        for column, value in model.last_hour.items():
            number = isinstance(value, float)
            if not (
                np.isclose(value, stored[column], 1e-7, 1e-4, equal_nan=True) if number else value == stored[column]
            ):
                yield f"{rule}, hour {hour}: {column} is {value}, and is stored as {stored[column]}"


def explain_gives_the_stored_rows(trial):
    if replays(trial.mix) and trial.solved:
        # Among the last hours, which lie on both sides of any checkpoint.
        late = [(rule, hour) for rule, hour in trial.solved if hour in trial.mix.hours[-5:]]
        rule, hour = Dice(trial.mix.seed).one(late or list(trial.solved))
        if differences := trial.results.explain(hour, rule=rule)["differs"]:
            yield f"{rule}, hour {hour}: {differences}"
