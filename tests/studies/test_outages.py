import numpy as np
import pytest

import tieline
from tests.building import case_of, two_bus, two_bus_tables
from tieline.papers.lmp import FITTED_SETTINGS, reconstructed
from tieline.studies.outages import outage_study


def test_a_splitting_outage_is_flagged_and_each_part_clears_alone():
    study = outage_study(two_bus())
    assert list(study.outage) == ["", "ab"]
    assert list(study.splits) == [False, True]
    assert list(study.production_cost) == pytest.approx([60 * 10 + 40 * 30, 80 * 30])
    assert list(study.shed_mwh) == pytest.approx([0, 20])
    assert list(study.price_b) == list(study.max_price) == pytest.approx([30, 10_000])


def test_it_starts_from_the_hours_own_demand_and_outages():
    tables = two_bus_tables() | {"profiles": {"day": [1, 0.5]}}
    tables["loads"][0]["profile"] = "day"
    tables["branches"].append(tables["branches"][0] | {"branch": "twin"})
    assert not outage_study(case_of(**tables)).splits.any()
    study = outage_study(
        case_of(**tables), hour=1, set={"outages.scheduled": [{"branch": "ab", "from_hour": 1, "hours": 1}]}
    )
    assert list(zip(study.outage, study.splits, strict=True)) == [("", False), ("twin", True)]
    assert list(study.production_cost) == pytest.approx([50 * 10, 50 * 30])


def test_an_overload_its_penalty_and_the_cost_of_production_are_apart():
    row = outage_study(reconstructed(), physics="ac", set=FITTED_SETTINGS).set_index("outage").loc["1-4"]
    assert row.overload_mw == pytest.approx(0.6392 * 60, abs=0.01)
    assert row.penalty_cost == pytest.approx(1000 * row.overload_mw)
    assert row.production_cost == pytest.approx(100 * 12.4685 + 37.5 * 11.37 + 87.09 * 12.31, abs=0.1)
    assert row.voltage_violations >= 1


def test_an_outage_with_no_power_flow_has_a_status_and_no_numbers():
    tables = two_bus_tables(None, 1200)
    tables["generators"][0]["p_max_mw"] = 2000
    tables["branches"].append(tables["branches"][0] | {"branch": "twin"})
    study = outage_study(case_of(**tables), physics="ac")
    assert list(study.status) == ["ok", "power_flow_failed", "power_flow_failed"]
    assert np.isnan(study.loc[1:, ["social_cost", "price_a", "max_price"]]).all(axis=None)


def test_random_outages_are_refused():
    with pytest.raises(tieline.InputError, match=r"outages\.random"):
        outage_study(two_bus(), set={"outages.random": True})
