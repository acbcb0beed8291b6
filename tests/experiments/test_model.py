"""`tieline.Model`, as a Mesa user meets it."""

import copy
import gc
import pickle
import weakref
from dataclasses import replace

import mesa
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings

import tieline
from tests.building import case_of, random_case, seeds, two_bus
from tests.operating import coupled_tables
from tieline.common.catalog import MECHANISMS
from tieline.experiments.reading import study
from tieline.experiments.reading.fingerprint import fingerprint

LEARNERS = {kind: {"strategy": "roth-erev"} for kind in ("disco", "aggregator", "storage")}
LEARNERS["genco"] = {"strategy": "q-learning", "exploration_hours": 20}
NOISE = {"uncertainty": {"load_sd": 0.05}, "outages": {"random": True, "generator_rate": 0.03, "branch_rate": 0.02}}


def experiment(case, mechanism="lmp", **more):
    rules = {"rule": {"mechanism": mechanism}}
    return {"case": case, "rules": rules, "repeat_profiles": True, "report": False, **more}


def finished(model):
    """Its hours and accounts."""
    model.run_model()
    accounts = model.datacollector.get_agent_vars_dataframe().reset_index(drop=True)
    return model.datacollector.get_model_vars_dataframe(), accounts.rename(columns={"name": "agent"})


def assert_same(found, stored, atol=1e-6):
    pd.testing.assert_frame_equal(
        found, stored[found.columns].reset_index(drop=True), check_dtype=False, atol=atol, rtol=1e-9
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mechanism", "more"),
    [
        *((name, {}) for name in MECHANISMS),
        ("redispatch", {"physics": "ac"}),
        ("lmp", {"commitment": {"enabled": True, "look_ahead_hours": 2, "mip_gap": 0.05}}),
        ("drr", {"commitment": {"enabled": True, "look_ahead_hours": 2, "mip_gap": 0.05}}),
    ],
)
def test_stepping_gives_what_a_run_stores_across_blocks(mechanism, more, tmp_path, monkeypatch):
    monkeypatch.setattr(study, "_BLOCK_HOURS", 12)
    case = case_of(**coupled_tables(3, rough=False))
    own = experiment(case, mechanism, hours=27, start=2, replications=2, agents=LEARNERS, **NOISE, **more)
    stored = tieline.run(own | {"regret_hours": 0}, tmp_path, workers=1)
    hours, accounts = finished(tieline.Model(own, replication=1))
    assert list(hours) == list(stored.hours)
    assert hours.congested.any()
    assert_same(hours, stored.table("hours", replication=1))
    assert_same(accounts, stored.table("accounts", replication=1))


def test_agents_show_an_hour_that_was_worked_by_hand():
    model = tieline.Model(experiment(two_bus(), "redispatch"))
    cheap, dear = model.agents_by_type[tieline.Genco]
    [town] = model.agents.select(agent_type=tieline.Disco)
    assert model.last_hour["status"] == "not_run"
    assert np.isnan([cheap.profit, *cheap.output_mw, *cheap.offers.price, *model.iso.prices]).all()

    model.step()  # the pool takes 100 MW at 10, and 40 MW then move to the unit that costs 30
    assert (model.last_hour["hour"], model.last_hour["relief_cost"], model.hour) == (0, pytest.approx(800), 1)
    assert (cheap.cash, cheap.profit, cheap.energy_mwh) == pytest.approx((600, 0, 60))
    assert (cheap.payments["energy"], cheap.payments["relief"]) == pytest.approx((1000, -400))
    assert (dear.cash, town.cash, model.iso.cash) == pytest.approx((1200, -1000, -800))
    assert cheap.offers.to_dict("records") == [
        pytest.approx(
            {"unit": "cheap", "lower_mw": 0, "upper_mw": 150, "price": 10, "honest_price": 10, "output_mw": 60}
        )
    ]
    assert (list(cheap.generators.index), list(town.loads.index)) == (["cheap"], ["town"])
    assert model.iso.prices.to_dict() == {"a": 10, "b": 10}
    assert (model.iso.flows_mw["ab"], town.shed_mw["town"]) == pytest.approx((60, 0))


@settings(max_examples=12)
@given(seeds)
def test_each_agents_payments_add_up_to_its_cash(seed):
    rule = {"mechanism": ("lmp", "drr", "upfc", "de")[seed % 4], "pass_through": seed % 3 == 0}
    more = ({}, {"commitment": {"enabled": True, "mip_gap": 0.1}}, {"physics": "ac"})[seed // 4 % 3]
    model = tieline.Model({"case": case_of(**coupled_tables(seed, rough=False)), "rules": {"rule": rule}}, **more)
    while model.running:
        model.step()
        assert [sum(agent.payments.values()) for agent in model.agents] == pytest.approx(
            model.agents.get("cash"), abs=1e-6
        )


def test_an_aggregator_delivers_its_hidden_share_and_a_store_keeps_count():
    drrs = [{"drr": "homes", "bus": "b", "p_mw": 20, "cost": 15}]
    storage = [{"storage": "pond", "bus": "a", "p_mw": 5, "energy_mwh": 9, "initial_mwh": 4}]
    model = tieline.Model(
        experiment(two_bus(drrs=drrs, storage=storage), "redispatch"), **{"rules.rule.use_drrs": True}
    )
    [aggregator], [operator] = (model.agents_by_type[kind] for kind in (tieline.Aggregator, tieline.StorageOperator))
    shares, stored_mwh = set(), operator.stored_mwh["pond"]
    assert stored_mwh == 4
    while model.running:
        model.step()
        shares.add(share := aggregator.delivery_share["homes"])
        assert (aggregator.promised_mw["homes"], aggregator.called_mw["homes"]) == pytest.approx((20, 20))
        assert aggregator.energy_mwh == pytest.approx(20 * share)
        assert operator.stored_mwh["pond"] == pytest.approx(stored_mwh := stored_mwh - operator.energy_mwh)
    assert len(shares) > 1
    assert shares <= set(aggregator.chains["homes"].fractions)


class Greedy(tieline.Genco):
    """It leans on all that an agent can reach: its options, its account, the last hour and Mesa's generators."""

    class Options(tieline.Options):
        raise_by: float = 1.0

    def __init__(self, model, name):
        super().__init__(model, name)
        self.premium, self.hours_seen = self.rng.random(), 0
        self.dice, model.rumour = model.rng, 0.0

    def step(self):
        self.hours_seen += 1

    def bid(self, honest, news):
        known = [self.profit, self.model.last_hour["ideal_cost"], self.model.iso.prices.max(), self.output_mw.sum()]
        mood = np.nansum(known) / 1e4 + self.random.random() + self.dice.random() + self.hours_seen / 100
        model = self.model
        model.rumour += mood / 100
        mood += model.rumour + (model.steps + getattr(model, "time", 0) + len(model.hours) + len(model.case.buses)) / 50
        return super().bid(replace(honest, price=honest.price + self.premium + mood), news)

    def learn(self, feedback):
        super().learn(feedback)
        self.premium += self.options.raise_by * (1 if self.energy_mwh > 1 else -1)


def test_a_subclass_bids_and_learns_the_same_in_a_model_and_in_blocks_of_a_run(tmp_path, monkeypatch):
    monkeypatch.setattr(study, "_BLOCK_HOURS", 5)
    agents = {"genco": {"class": Greedy, "raise_by": 0.5, "strategy": "roth-erev"}}
    own = experiment(random_case(4, rough=False), hours=17, replications=2, agents=agents)
    stored = tieline.run(own, tmp_path, workers=1)
    model = tieline.Model(own)
    hours, accounts = finished(model)
    assert_same(hours, stored.table("hours", replication=0))
    assert_same(accounts, stored.table("accounts", replication=0))
    assert set(model.agents.select(agent_type=tieline.Genco).get("hours_seen")) == {17}
    assert not np.allclose(hours.mean_price, stored.table("hours", replication=1).mean_price)
    with pytest.raises(tieline.InputError, match="another experiment"):
        tieline.run(own, tmp_path, set={"agents.genco.raise_by": 2})


def asking(more):
    class Asker(tieline.Genco):
        def bid(self, honest, news):
            return replace(honest, price=honest.price + more)

    return Asker


def test_classes_of_one_name_stay_apart_and_a_changed_one_is_not_resumed(tmp_path):
    def run(*extras):
        rules = {
            str(k): {"mechanism": "lmp", "agents": {"genco": {"class": asking(k * more)}}}
            for k, more in enumerate(extras)
        }
        return list(tieline.run(experiment(two_bus(), hours=1, rules=rules), tmp_path).hours.mean_price)

    assert run(0, 5) == run(0, 5) == pytest.approx([30, 35])
    with pytest.raises(tieline.InputError, match="code differs"):
        run(0, 6)


@pytest.mark.parametrize(
    "member", ["def f(self, x={}): ...", "x = property(lambda self: {})", "x = dict(a={})", "x = np.array([{}])"]
)
def test_an_edit_to_any_member_of_a_scripts_class_changes_its_hash(member):
    def hash_with(value):
        exec(f"class A(tieline.Genco):\n    {member.format(value)}", script := globals() | {"__name__": "__main__"})
        return fingerprint(script["A"], details=True)

    assert hash_with(1) == hash_with(1) != hash_with(2)


class PlainGenco(tieline.Genco): ...


class PlainDisco(tieline.Disco): ...


class PlainAggregator(tieline.Aggregator): ...


class PlainOperator(tieline.StorageOperator): ...


@pytest.mark.parametrize("strategies", [{}, LEARNERS])
def test_agents_that_bid_one_by_one_give_what_the_arrays_give(strategies):
    classes = {one.kind: one for one in (PlainGenco, PlainDisco, PlainAggregator, PlainOperator)}
    alone = {kind: strategies.get(kind, {}) | {"class": one} for kind, one in classes.items()}
    own = experiment(case_of(**coupled_tables(3, rough=False)), ["drr", "de"], hours=15)
    for one, other in zip(
        *(finished(tieline.Model(own, agents=agents)) for agents in (strategies, alone)), strict=True
    ):
        assert_same(one, other, atol=0.01)  # a copy's solver may settle a store's tie-break of 1e-4 another way


OWN_FILE = """
from dataclasses import replace
import tieline

class Dearer(tieline.Genco):
    extra = 0
    def bid(self, honest, news):
        return replace(honest, price=honest.price + self.extra)
    def learn(self, feedback):
        self.extra += 2
"""


@pytest.mark.slow
def test_an_experiment_file_names_a_subclass_and_its_stored_copy_runs_again(tmp_path):
    (tmp_path / "mine.py").write_text(OWN_FILE)
    file = tmp_path / "study.toml"
    file.write_text('hours = 3\nreport = false\nrules.a.mechanism = "lmp"\nagents.named.dear.class = "mine:Dearer"')
    results = tieline.run(file, tmp_path / "out", set={"case": two_bus(), "replications": 2}, workers=2)
    assert list(results.hours.mean_price) == pytest.approx([30, 32, 34] * 2)
    again = tmp_path / "out/experiment.toml"
    model, _ = tieline.Model(again), tieline.Model(again)
    model.step()
    assert list(finished(pickle.loads(pickle.dumps(model)))[0].mean_price) == pytest.approx([30, 32, 34])


@pytest.mark.parametrize("copier", [copy.deepcopy, lambda model: pickle.loads(pickle.dumps(model))])
@pytest.mark.parametrize(
    ("mechanism", "more"),
    [
        *((name, {}) for name in MECHANISMS),
        ("lmp", {"physics": "ac"}),
        ("redispatch", {"solver": "pyomo", "hours": 5}),
        ("redispatch", {"commitment": {"enabled": True, "mip_gap": 0.05}}),
    ],
)
def test_a_copy_made_mid_run_goes_on_as_the_original_does(copier, mechanism, more):
    agents = LEARNERS | {"named": {"genco0": {"class": Greedy}}}
    own = experiment(case_of(**coupled_tables(3, rough=False)), mechanism, hours=10, agents=agents, **NOISE) | more
    model = tieline.Model(own)
    for _ in range(4):
        model.step()
    twin = copier(model)
    assert twin.agents.get("cash") == model.agents.get("cash")
    assert not twin._system.price.flags.writeable
    copied = finished(twin)
    assert model.hour == 4
    for one, other in zip(copied, finished(model), strict=True):
        assert_same(one, other, atol=0.01)  # a copy's solver may settle a store's tie-break of 1e-4 another way


def test_batch_run_sweeps_keys_and_keeps_each_hour_with_its_accounts():
    own = experiment(two_bus(), hours=3, uncertainty={"load_sd": 0.1})
    parameters = {"experiment": [own], "rating_scale": [0.5, 1], "replication": range(2)}
    rows = pd.DataFrame(mesa.batch_run(tieline.Model, parameters, data_collection_period=1, display_progress=False))
    cheap, town = rows[rows.name == "cheap"], rows[rows.name == "town"]
    assert list(cheap.hour) == [0, 1, 2] * 4
    assert list(cheap.energy_mwh) == pytest.approx(list(60 * cheap.rating_scale))
    assert list(town.cash) == pytest.approx(list(-town.consumer_payment))
    assert town.demand_mwh.nunique() == 6


def test_a_users_own_collector_and_agents_work():
    model = tieline.Model(experiment(two_bus(), hours=2))
    onlooker = mesa.Agent(model)
    model.step()
    model.datacollector = mesa.DataCollector(agenttype_reporters={tieline.Genco: {"sold": "energy_mwh"}})
    model.step()
    model.datacollector.collect(model)
    assert list(model.datacollector.get_agenttype_vars_dataframe(tieline.Genco).sold) == pytest.approx([60, 40])
    assert (model.agents.get("unique_id"), onlooker.unique_id) == ([1, 2, 3, 4, 5], 5)


def test_rng_is_the_seed_and_numpy_numbers_are_taken():
    own = experiment(two_bus(), hours=1, uncertainty={"load_sd": 0.1})
    models = [tieline.Model(own, **given) for given in ({"rng": np.int64(7)}, {"seed": 7}, {"replication": np.int8(1)})]
    first, second, third = (finished(model)[0].demand_mwh[0] for model in models)
    assert first == second != third


def test_a_scenario_gives_values_and_the_seed_and_may_be_empty():
    def cost(**arguments):
        model = tieline.Model(experiment(two_bus(), uncertainty={"load_sd": 0.1}), **arguments)
        model.step()
        return model.last_hour["social_cost"]

    try:
        from mesa.experimental.scenarios import Scenario
    except ImportError:  # before Mesa 3.5
        Scenario = dict
    assert cost(scenario=Scenario(rng=None)) == cost()
    assert cost(scenario=Scenario(rng=7, rating_scale=2)) == cost(seed=7, rating_scale=2)
    assert cost(seed=7, rating_scale=2) not in (cost(seed=7), cost(rating_scale=2))


def test_step_goes_on_after_an_error_and_always_raises_after_the_last_hour():
    errors = [KeyboardInterrupt()]

    class Interrupted(tieline.Genco):
        def step(self):
            if self.model.hour == 1 and errors:
                raise errors.pop()

    model = tieline.Model(experiment(two_bus(), hours=3), agents={"genco": {"class": Interrupted}})
    with pytest.raises(KeyboardInterrupt):
        model.run_model()
    for hour in (1, 2):
        model.step()
        assert (model.hour, model.last_hour["social_cost"]) == (hour + 1, pytest.approx(1800))
    for _ in range(2):
        with pytest.raises(tieline.RunError, match="more `hours`"):
            model.step()


def test_a_model_that_is_dropped_is_freed():
    model = weakref.ref(tieline.Model(experiment(two_bus())))
    gc.collect()
    assert model() is None


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"rule": "rul"}, "`rule`: there is no rule 'rul'. Did you mean 'rule'"),
        ({"replication": -1}, "`replication`: it must be a whole number from 0, not -1"),
        ({"point": 1}, "`point`: it must be a whole number from 0 to 0"),
        ({"rating_scal": 1}, "Did you mean 'rating_scale'"),
        ({"scenario": "dry"}, "`scenario`: it must be a Mesa Scenario"),
        ({"rng": 1, "seed": 2}, "the two differ"),
        ({"agents": {"disco": {"class": Greedy}}}, "agents.disco.class: .* is not a subclass of tieline.Disco"),
        ({"agents": {"genco": {"class": Greedy, "rise_by": 1}}}, "Did you mean 'raise_by'"),
    ],
)
def test_bad_arguments_are_named(given, message):
    with pytest.raises(tieline.InputError, match=message):
        tieline.Model(experiment(two_bus()), **given)


def test_what_would_silently_do_nothing_is_refused():
    model = tieline.Model(experiment(two_bus(), hours=1))
    cheap, _ = model.agents_by_type[tieline.Genco]
    with pytest.raises(AttributeError, match="subclass"):
        cheap.bid = lambda honest, news: honest
    with pytest.raises(TypeError, match="cannot leave"):
        cheap.remove()
    with pytest.raises(TypeError, match="one agent for each owner"):
        Greedy(model, "cheap")
    model.step()
    with pytest.raises(tieline.RunError, match="more `hours`"):
        model.step()
