"""What a gap is put down to, and that no rule has a negative one."""

import pytest

import tieline
from tests.building import two_bus

DRR = [{"drr": "mall", "bus": "b", "p_mw": 10, "cost": 4}]
STORE = {"storage": "lake", "bus": "a", "p_mw": 50, "energy_mwh": 400}


def compared(folder, case, rules, **settings):
    experiment = {"case": case, "rules": rules, "report": False, "record": [], "drr": {"reliability": 1}}
    comparison = tieline.compare(tieline.run(experiment | settings, folder, workers=1))
    return comparison.summary.set_index("rule"), comparison.finding


@pytest.mark.parametrize("warm_up_hours", [0, 10, 22])
def test_a_store_that_never_trades_does_not_rank_below_the_benchmark(tmp_path, warm_up_hours):
    wind = {"generator": "wind", "bus": "a", "p_max_mw": 80, "cost": 5}
    gas = {"generator": "gas", "bus": "b", "p_max_mw": 200, "cost": 40}
    case = two_bus(60, 120, generators=[wind, gas], storage=[STORE | {"initial_mwh": 200}])
    idle = {"mechanism": "lmp", "agents": {"storage": {"strategy": "markup", "markup": 0, "withholding": 1}}}
    rules = {"honest": {"mechanism": "lmp"}, "idle": idle}
    summary, _ = compared(tmp_path, case, rules, hours=24, warm_up_hours=warm_up_hours)
    assert summary.gap.min() >= -1e-6
    if not warm_up_hours:  # its 200 MWh could have replaced wind at 5
        assert summary.gap.to_dict() == pytest.approx({"honest": 0, "idle": 200 * 5 / 24}, abs=1e-6)


@pytest.mark.parametrize("storage", [[], [STORE]])
def test_what_drrs_are_worth_as_energy_is_no_loss_of_congestion_management(tmp_path, storage):
    rules = {name: {"mechanism": name} for name in ("lmp", "redispatch", "drr", "upfc")}
    summary, finding = compared(tmp_path, two_bus(500, drrs=DRR, storage=storage), rules, hours=2)
    assert [*summary.rule_gap, *summary.resource_gap] == pytest.approx([0] * 4 + [10 * (10 - 4)] * 4, abs=1e-6)
    assert "None of the gap is due to congestion management: 60.0 per hour is what the DRRs" in finding


@pytest.mark.parametrize("storage", [[], [STORE | {"p_mw": 0}]])
def test_a_rule_for_relief_has_the_drrs_in_congested_hours_only(tmp_path, storage):
    loads = [{"load": "town", "bus": "b", "p_mw": 100, "profile": "day"}]
    case = two_bus(loads=loads, drrs=DRR, storage=storage, profiles={"day": [0.5, 1]})
    summary, _ = compared(tmp_path, case, {"drr": {"mechanism": "drr"}})
    assert summary.loc["drr", ["rule_gap", "resource_gap"]].tolist() == pytest.approx([0, 60 / 2], abs=1e-6)


def test_a_gap_that_bids_leave_in_hours_without_congestion_is_named(tmp_path):
    loads = [{"load": "town", "bus": "b", "p_mw": 100, "profile": "day"}]
    agents = {"named": {"cheap": {"strategy": "markup", "markup": 3}}}
    case = two_bus(loads=loads, profiles={"day": [0.5, 1.4, 1.5]})
    summary, finding = compared(tmp_path, case, {"pool": {"mechanism": "redispatch"}}, agents=agents)
    assert summary.uncongested_gap["pool"] == pytest.approx(50 * (30 - 10) / 3)
    assert "333 per hour arises without congestion" in finding


class Plain(tieline.Mechanism):
    def clear(self, hour):
        return tieline.Outcome(tieline.relieve(hour, hour.offered()).schedule_mw)


class CallsHalf(tieline.Mechanism):
    def clear(self, hour):
        bids = hour.offered(drrs=True)
        schedule_mw = tieline.relieve(hour, bids).schedule_mw.copy()
        if hour.drr_called_mw is None:
            schedule_mw[hour.market.steps.are(tieline.Kind.DRR)] /= 2
        return tieline.Outcome(schedule_mw)


@pytest.mark.parametrize("commitment", [False, True])
def test_a_plug_in_is_judged_by_the_resources_that_it_uses(tmp_path, commitment):
    rules = {"built-in": {"mechanism": "redispatch"}, "plain": {"mechanism": Plain}, "half": {"mechanism": CallsHalf}}
    summary, finding = compared(tmp_path, two_bus(drrs=DRR), rules, hours=26, commitment={"enabled": commitment})
    worth = 10 * (30 - 4)
    assert summary.rule_gap.to_dict() == pytest.approx({"built-in": 0, "plain": 0, "half": worth / 2}, abs=1e-3)
    assert summary.resource_gap.to_dict() == pytest.approx({"built-in": worth, "plain": worth, "half": 0}, abs=1e-3)
    assert "never used" not in finding


def test_a_rule_whose_plan_brings_the_overload_is_not_below_its_own_benchmark(tmp_path):
    units = [
        {"generator": "hydro", "bus": "a", "p_max_mw": 200, "cost": 41},
        {"generator": "gas", "bus": "b", "p_max_mw": 100, "cost": 40, "no_load_cost": 5000},
        {"generator": "oil", "bus": "b", "p_max_mw": 100, "cost": 50},
    ]
    case = two_bus(generators=units, drrs=[DRR[0] | {"cost": 30}])
    summary, _ = compared(tmp_path, case, {"drr": {"mechanism": "drr"}}, hours=2, commitment={"enabled": True})
    assert summary.loc["drr", ["social_cost", "rule_gap"]].tolist() == pytest.approx([60 * 41 + 300 + 30 * 50, 0])


def test_a_border_that_binds_without_rent_is_not_said_to_cost_nothing(tmp_path):
    zones = {"buses": {"bus": ["a", "b"], "zone": ["A", "B"]}}
    case = two_bus(60, 50, transfers=[{"from_zone": "A", "to_zone": "B", "limit_mw": 0}], **zones)
    summary, finding = compared(tmp_path, case, {"zonal": {"mechanism": "redispatch", "pool": "zonal"}}, hours=2)
    assert summary.loc["zonal", ["gap", "uncongested_gap"]].tolist() == pytest.approx([50 * (30 - 10), 0])
    assert "None of the gap" not in finding
