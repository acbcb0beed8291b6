"""Experiment files: what they may say, and what is said back when they are wrong."""

import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tieline
from tests.building import Run, two_bus, two_bus_tables
from tests.support import matpower_file
from tieline.common.catalog import EXPERIMENTS
from tieline.experiments.reading.settings import parse_assignment, read_settings
from tieline.experiments.reading.study import read_study

GOOD = '# Zürich\ncase = "ames5"\nhours = 2\n[rules.nodal]\nmechanism = "lmp"\n'


def plan_of(tmp_path, text, **changes):
    (tmp_path / "study.toml").write_text(text, encoding="utf-8")
    return read_study(tmp_path / "study.toml", changes)


@pytest.mark.parametrize(
    ("before", "after", "message"),
    [
        ("replicatons = 2", "", "study.toml, replicatons: unknown key. Did you mean 'replications'?"),
        ("uncertainty.load_std = 1", "", "uncertainty.load_std: unknown key. Did you mean 'load_sd'?"),
        ("", "use_drr = true", "rules.nodal.use_drr: unknown key. Did you mean 'use_drrs'?"),
        ("", "seed = 3", "rules.nodal.seed: unknown key. It belongs above the first [table]"),
        ("", '[rules.b]\nmechanism = "redispach"', "no mechanism 'redispach'. Did you mean 'redispatch'?"),
        ("", '[rules.b]\nmechanism = "redispatch"\npayment = "costs"', "rules.b.payment: input should be 'cost'"),
        ("", "[rules.b]", "rules.b.mechanism: this key is required"),
        ("", '[rules.b]\nmechanism = "json:dumps"', "is not a subclass of tieline.Mechanism"),
        ("", '[rules.b]\nmechanism = "nowhere:Thing"', "cannot load 'nowhere:Thing'"),
        ("", 'pool = "zonal"', "bus 1 has no zone"),
        ("", "price_cap = 1\nprice_floor = 2", "price_floor is above price_cap"),
        ('physics = "AC"', "", "physics: input should be 'dc' or 'ac', not 'AC'"),
        ("rating_scale = nan", "", "rating_scale: input should be a finite number"),
        ("replications = 1_000_000", "", "replications: input should be less than or equal to 10000"),
        ("replications = true", "", "replications: input should be a number"),
        ("warm_up_hours = 2", "", "leaves none of the run's 2 hours"),
        ('baseline = "nodel"', "", "Did you mean 'nodal'?"),
        ("start = 2020-01-01", "", "no timestamps"),
        ('agents.named.G9.strategy = "markup"', "", "agents.named.G9: the case has no such owner"),
        (
            'agents.genco = {strategy = "markup", markups = 1}',
            "",
            "agents.genco.markups: unknown key. Did you mean 'markup'?",
        ),
        ('agents.gencos.strategy = "markup"', "", "Did you mean 'genco'?"),
        ('outages.scheduled = [{branch = "1-3", from_hour = 0, hours = 1}]', "", "the case has no '1-3'"),
        ("outages.branch_rate = 0.1", "", "no effect without random = true"),
        ("sweep.seed = 3", "", "sweep.seed: a swept key needs a list"),
        ("sweep.sead = [3]", "", "Did you mean 'seed'?"),
        ("sweep.replications = [1, 2]", "", "cannot be swept"),
        (
            f"sweep = {{seed = {list(range(200))}, hours = {list(range(200))}}}",
            "",
            "40,000 points; the limit is 10,000",
        ),
        ("x = " + "[" * 5000 + "]" * 5000, "", "nested more than 50 deep"),
        ("a." * 5000 + "b = 1", "", "nested more than 50 deep"),
        ("seed =\u00a02", "", "no-break spaces"),
        ("hours = = 2", "", "not valid TOML: Invalid value (at line 1"),
        ('add.drrs = [{drr = "r", bus = 9, p_mw = 1, cost = 1}]', "", "drrs entry 1"),
    ],
    ids=lambda text: text[:25],
)
def test_a_mistake_is_named_with_its_place(tmp_path, before, after, message):
    with pytest.raises(tieline.InputError, match=re.escape(message)):
        plan_of(tmp_path, f"{before}\n{GOOD}{after}")


def test_all_wrong_keys_are_listed_at_once(tmp_path):
    with pytest.raises(tieline.InputError) as raised:
        plan_of(tmp_path, f'sead = 1\nphysics = "x"\n{GOOD}')
    assert {problem.place for problem in raised.value.problems} == {"sead", "physics"}
    with pytest.raises(tieline.InputError) as raised:
        plan_of(tmp_path, f'baseline = "x"\nwarm_up_hours = 5\n{GOOD}payment = 1')
    assert {problem.place for problem in raised.value.problems} == {"baseline", "warm_up_hours", "rules.nodal.payment"}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_any_usual_encoding_and_line_end_reads_the_same(tmp_path, encoding, line_end):
    (tmp_path / "a.toml").write_bytes(GOOD.replace("nodal", '"Zürich"').replace("\n", line_end).encode(encoding))
    study = read_study(tmp_path / "a.toml")
    assert (study.rules, len(study.notes)) == (["Zürich"], encoding == "cp1252")


@pytest.mark.parametrize(
    ("text", "parsed"),
    [("hours=3", ("hours", 3)), ("physics=ac", ("physics", "ac")), ('rules."a=b".x = [1]', ('rules."a=b".x', [1]))],
)
def test_set_takes_toml_or_plain_text(text, parsed):
    assert parse_assignment(text) == parsed


def test_a_series_shorter_than_the_run_is_refused_unless_it_repeats():
    case = two_bus(loads=[{"load": "d", "bus": "b", "p_mw": 100, "profile": "p"}], profiles={"p": [0.1, 0.2]})
    with pytest.raises(tieline.InputError, match="needs 3 hours of profiles, and the case has 2"):
        Run(case, "lmp", hours=3)
    assert list(Run(case, "lmp", hours=3, start=1, repeat_profiles=True).hours.demand_mwh) == [20, 10, 20]


def test_a_load_series_in_mw_with_timestamps_shapes_any_case(tmp_path):
    rows = "".join(f"2024-03-01 {hour:02}:00,{1000 + 100 * hour},5\n" for hour in range(11))
    (tmp_path / "load.csv").write_text("time,Total,Other\n" + rows)
    with pytest.raises(tieline.InputError, match="more than one series"):
        Run(two_bus(), "lmp", load_profile=str(tmp_path / "load.csv"))
    run = Run(
        two_bus(), "lmp", load_profile=tmp_path / "load.csv", load_profile_column="Total", start="2024-03-01T09:00"
    )
    assert list(run.hours.demand_mwh) == pytest.approx([95, 100])


def test_the_rts_79_year_has_its_published_energy():
    case = tieline.read_case("rts24")
    peak_mw = case.loads.p_mw.sum() + case.demand_bids.p_mw.sum()
    assert (len(case.profiles), peak_mw) == (8736, pytest.approx(2850))
    assert peak_mw * case.profiles["rts79"].sum() == pytest.approx(15_297_075, abs=1)


def test_rts24_is_the_standard_grid_with_two_tighter_lines():
    ours, standard = tieline.read_case("rts24"), tieline.read_case(matpower_file("case24_ieee_rts"))
    assert tieline.flow(ours).load_mw == pytest.approx(2850)
    assert sorted(ours.branches.x) == sorted(standard.branches.x)
    assert ours.branches.limit_mw[["3-24", "14-16"]].tolist() == [230, 360]
    assert ours.generators.p_max_mw.sum() == 3405


def test_pitfall_8_an_outage_between_two_buses_with_parallel_lines_is_refused():
    with pytest.raises(tieline.InputError, match="could be any of the branches 15-21a, 15-21b"):
        Run("rts24", "lmp", hours=1, outages={"scheduled": [{"branch": "21-15", "from_hour": 0, "hours": 1}]})


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_built_in_experiments_are_sound(name):
    causes = [warning.cause for warning in tieline.check(name) if "minimum outputs" not in warning.cause]
    invented = {"designs": "generators wind17, wind22", "grown-menus": "drrs town; upfcs UPFC 1-4"}
    assert causes == ([f"these are invented: {invented[name]}"] if name in invented else [])


@pytest.mark.parametrize(
    ("case", "mechanism", "warning"),
    [
        (two_bus(limit_mw=0), "lmp", "no line has a limit"),
        (two_bus(limit_mw=500), "lmp", "congest no line"),
        (two_bus(load_mw=300), "lmp", "exceeds generating capacity, by 70.0 MW"),
        (two_bus(), "drr", "has no DRR to use"),
        (two_bus(buses={"bus": ["a", "b"], "colour": "red"}), "lmp", "colour"),
        (two_bus(branches=[two_bus_tables()["branches"][0] | {"in_service": False}]), "lmp", "2 islands"),
    ],
    ids=["pitfall_1", "uncongested", "short", "no resource", "unknown column", "islands"],
)
def test_check_warns_of_what_is_probably_not_meant(case, mechanism, warning):
    found = tieline.check({"case": case, "rules": {"rule": {"mechanism": mechanism}}})
    assert any(warning in str(problem) for problem in found)


KEYS = ["case", "hours", "start", "rules", "rules.nodal", "rules.nodal.mechanism", "rules.nodal.agents.genco", "sweep"]
KEYS += ["sweep.hours", "add", "add.drrs", "agents.named", "outages.scheduled", "record", "drr.model", "load_profile"]
leaves = st.one_of(st.integers(-5, 10**20), st.floats(), st.booleans(), st.text("ab.: \0/", max_size=4), st.dates())
values = st.recursive(
    leaves, lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(KEYS), inner, max_size=2)
)


@given(st.sampled_from(KEYS), values)
@settings(max_examples=200)
def test_any_value_at_any_key_gives_a_plan_or_our_own_error(key, value):
    try:
        study = read_study({"case": CASE, "rules": {"nodal": {"mechanism": "lmp"}}}, {key: value})
    except tieline.InputError as error:
        assert error.problems
    else:
        assert study.points[0].hours


CASE = two_bus()


@given(st.binary(max_size=6), st.integers(0, len(GOOD)))
@settings(max_examples=100)
def test_any_bytes_in_a_file_give_settings_or_our_own_error(tmp_path_factory, junk, at):
    path = tmp_path_factory.getbasetemp() / "junk.toml"
    path.write_bytes(GOOD.encode()[:at] + junk + GOOD.encode()[at:])
    try:
        assert isinstance(read_settings(path, []), dict)
    except tieline.InputError as error:
        assert "junk.toml" in str(error)
