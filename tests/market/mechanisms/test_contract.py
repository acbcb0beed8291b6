"""What every mechanism must do. A new built-in name is picked up here by itself."""

import copy

import numpy as np
import pytest
from hypothesis import given, settings

from tests.building import Run, model_of, random_case, seeds, two_bus
from tieline.common.catalog import MECHANISMS
from tieline.common.checkpoint import capture, restore

RULES = [{"mechanism": name} for name in MECHANISMS] + [
    {"mechanism": "redispatch", "payment": "bid", "use_drrs": True, "use_upfcs": True},
    {"mechanism": "redispatch", "payment": "marginal", "pool": "zonal"},
    {"mechanism": "lmp", "use_drrs": True, "use_upfcs": True},
    {"mechanism": ["minimal-path", "drr", "upfc"]},
    {"mechanism": []},
]
each_rule = pytest.mark.parametrize("rule", RULES, ids=lambda rule: "+".join(map(str, rule.values())))


def check_hours(run):
    """Recomputed from the stored outputs, without the market's own flows."""
    hours, network, assets = run.hours, run.system.network, run.system.steps.assets
    assert list(hours.status) == ["ok"] * len(hours), list(hours.remark)
    assert np.abs(run.accounts["cash"].sum(axis=1)).max() < 1e-6

    output_mw = run.dispatch["output_mw"]
    one_ended = assets.sink_bus < 0
    assert output_mw[:, one_ended].sum(axis=1) == pytest.approx(hours.loss_mwh, abs=1e-3)
    for record in run.records:
        truth, mw = record.inputs.truth, record.result.settlement.final_mw
        assert (mw >= truth.lower_mw - 1e-5).all()
        assert (mw <= truth.upper_mw + 1e-5).all()
    limit_mw, faces = run.flows["limit_mw"], run.interfaces
    beyond_mw = (np.maximum(run.flows["loading"] - 1, 0) * np.where(np.isfinite(limit_mw), limit_mw, 0)).sum(axis=1)
    if network.interfaces.ids:
        summed_mw = run.flows["flow_mw"][:, network.interfaces.branches] @ network.interfaces.weights.T
        assert faces["flow_mw"] == pytest.approx(summed_mw, abs=1e-6 + hours.loss_mwh.max())
        beyond_mw += (
            np.maximum(faces["flow_mw"] - faces["limit_mw"], -faces["flow_mw"] - faces["reverse_limit_mw"])
            .clip(0)
            .sum(axis=1)
        )
    # Under AC an interface's other side may be the heavier one.
    assert beyond_mw == pytest.approx(
        hours.overload_mw, abs=1e-3 + hours.loss_mwh.max() * hours.overload_mw.any() * len(faces["flow_mw"].T)
    )
    assert (hours.drr_delivered_mwh <= hours.drr_called_mwh + 1e-9).all()

    # What the agents keep between them is the value of demand less the real costs.
    wanted = [-(record.costs.per_mwh * record.costs.lower_mw) @ run.system.steps.consuming for record in run.records]
    if not network.shunt_mw.any() and not hours.spill_mwh.any():
        real_cost = hours.social_cost - hours.penalty_cost
        assert run.accounts["profit"].sum(axis=1) == pytest.approx(np.array(wanted) - real_cost, abs=1e-4)


@each_rule
@given(seeds)
@settings(max_examples=12)
def test_dc_hours_are_sound_and_never_beat_the_ideal(rule, seed):
    run = Run(random_case(seed), rule)
    check_hours(run)
    slack = 1e-5 * run.system.settings.overload_penalty
    assert (run.hours.social_cost >= run.hours.ideal_cost - slack).all()


@each_rule
@given(seeds)
@settings(max_examples=4)
def test_ac_hours_are_sound(rule, seed):
    run = Run(random_case(seed, rough=False), rule, physics="ac", hours=3)
    check_hours(run)
    assert (run.hours.loss_mwh > 0).all()


@each_rule
def test_it_survives_outages_n_minus_1_and_strategic_bids(rule):
    agents = {"genco": {"strategy": "markup", "markup": 0.3, "withholding": 0.2, "relief_markup": 0.5}}
    outages = {"random": True, "generator_rate": 0.1, "branch_rate": 0.2}
    run = Run(random_case(5), rule, agents=agents, outages=outages, n_minus_1=True)
    assert set(run.hours.status) == {"ok"}
    assert np.abs(run.accounts["cash"].sum(axis=1)).max() < 1e-6
    assert (run.hours.social_cost >= run.hours.ideal_cost - 1).all()


@pytest.mark.parametrize("physics", ["dc", "ac"])
@pytest.mark.parametrize("name", MECHANISMS)
def test_it_relieves_a_plain_overload_itself(name, physics):
    hour = Run(two_bus(), name, physics=physics, hours=1).hours.iloc[0]
    assert hour.congested
    assert hour.production_cost == pytest.approx(60 * 10 + 40 * 30, rel=0.01)
    assert hour.last_resort_mwh < 0.01


@pytest.mark.parametrize("physics", ["dc", "ac"])
@pytest.mark.parametrize("name", MECHANISMS)
def test_it_changes_no_input_and_its_answer_follows_from_its_stored_state(name, physics):
    model = model_of(random_case(3, rough=False), name, physics=physics)
    for _ in range(3):
        model.step()
    inputs = model._bidding.collect()
    hour = model.iso._clearing.schedule(inputs)
    assert hour.flow.overloaded
    [mechanism], [twin] = model.iso._clearing.mechanisms, model._rule.clearing().mechanisms
    restore(twin, capture(mechanism))
    before = copy.deepcopy((vars(hour.bids), hour.schedule_mw, hour.contract_mw))

    one, other = mechanism.clear(hour), twin.clear(hour)

    np.testing.assert_equal((vars(hour.bids), hour.schedule_mw, hour.contract_mw), before)
    assert one.schedule_mw == pytest.approx(other.schedule_mw, abs=1e-6)
