import pytest

from tieline.market.mechanisms.drr.mechanism import Drr
from tieline.papers.drr import paper_hour, rows


def plan_of(hour, **options):
    return Drr(Drr.Options(**options)).clear(hour).details["drr"]


def test_no_row_is_a_miss():
    found = {row.quantity: row for row in rows()}
    assert [name for name, row in found.items() if row.status == "MISS"] == []
    assert found["expected cost, 25 scenarios"].computed == pytest.approx(33806.32, abs=0.01)
    assert found["expected cost, all 216 scenarios"].computed == pytest.approx(32440.85, abs=0.01)


def test_shedding_stops_at_the_load():
    plan = plan_of(paper_hour(enrolment=0, ratings_mw={"14-16": 200}))
    assert plan["expected_shed_mw"]["D12"] == pytest.approx(181.83)
    assert plan["expected_cost"] == pytest.approx(107845.74, abs=0.05)
    assert set(plan["voll"].values()) == {440}


def test_trapped_generation_is_a_priced_overload():
    outcome = Drr(Drr.Options()).clear(paper_hour(enrolment=0, ratings_mw={"17-22": 140, "21-22": 140}))
    assert outcome.status == "overload_left"
    # Bus 22 must send out 300 MW on lines rated 280.
    assert outcome.details["drr"]["expected_cost_parts"]["overload"] >= 20 * 4400 - 1e-3


def test_a_sample_costs_about_what_enumeration_does():
    assert plan_of(paper_hour())["expected_cost"] == pytest.approx(32440.845, rel=0.005)
