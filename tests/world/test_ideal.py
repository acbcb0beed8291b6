import pytest
from hypothesis import given, settings

from tests.building import Run, case_of, seeds, two_bus
from tests.operating import coupled_tables

RULES = ("lmp", {"mechanism": "lmp", "use_drrs": True, "use_upfcs": True}, {"mechanism": "redispatch", "pool": "zonal"})


@pytest.mark.slow
@settings(max_examples=10)
@given(seeds)
def test_no_hour_beats_the_ideal_with_commitment_and_storage(seed):
    conditions = {"outages": {"random": True, "generator_rate": 0.1, "branch_rate": 0.05}, "n_minus_1": seed % 5 == 0}
    conditions |= {"commitment": {"enabled": True, "mip_gap": 0.05}, "spill_penalty": (1000, 0)[seed % 2]}
    hours = Run(case_of(**coupled_tables(seed)), RULES[seed % 3], hours=4, **conditions).hours
    assert (hours["social_cost"] >= hours["ideal_cost"] - 1e-3).all()


def test_the_ideal_spreads_a_no_load_cost_over_full_output():
    generators = [{"generator": "g", "bus": "b", "p_max_mw": 200, "cost": 10, "no_load_cost": 400}]
    hours = Run(two_bus(generators=generators), "lmp", hours=1, commitment={"enabled": True}).hours
    assert hours.loc[0, ["ideal_cost", "social_cost"]].tolist() == pytest.approx([100 * 12, 100 * 10 + 400])


def test_the_ideal_may_spill_what_a_committed_unit_is_paid_to_make():
    generators = [{"generator": "g", "bus": "b", "p_max_mw": 150, "p_min_mw": 150, "cost": -20}]
    hours = Run(two_bus(generators=generators), "lmp", hours=1, commitment={"enabled": True}, spill_penalty=5).hours
    assert hours.loc[0, ["ideal_cost", "social_cost"]].tolist() == pytest.approx([-20 * 150 + 5 * 50] * 2)


def test_the_ideal_draws_on_a_store_whatever_it_holds():
    hours = Run(two_bus(storage=[{"storage": "s", "bus": "b", "p_mw": 10, "energy_mwh": 30}]), "lmp", hours=2).hours
    assert hours["ideal_cost"].tolist() == pytest.approx([60 * 10 + 30 * 30] * 2)
