import pytest

from tieline.market.mechanisms.upfc.mechanism import Upfc
from tieline.papers.upfc import paper_hour, rows


def cleared(hour, **options):
    return Upfc(Upfc.Options(**{"use_upfcs": False, "separate_markets": True} | options)).clear(hour)


def test_no_row_is_a_miss():
    found = {row.quantity: row for row in rows()}
    assert [name for name, row in found.items() if row.status == "MISS"] == []
    rates = [found[f"no UPFCs: usage rate of {line}"].computed for line in ("8-9", "15-16", "17-18")]
    assert rates == pytest.approx([52.0185, 22.3831, 13.9394], abs=1e-4)


def test_model_a_settles_counterflows_too():
    details = cleared(paper_hour()).details["upfc"]
    assert list(details["charges"].values()) == pytest.approx(
        [-7895.91, -2270.49, 1614.55, -273.82, 15392.51], abs=0.02
    )


@pytest.mark.parametrize("variant", ["default", "paper"])
def test_the_papers_rates_are_unique(variant):
    limits = cleared(paper_hour(), variant=variant).details["upfc"]["limits"]
    assert [limit["rate_is_unique"] for limit in limits.values()] == [True] * 3


def test_model_b_pins_a_line_that_model_a_leaves_below_its_rating():
    hour = paper_hour(ratings_mw={"15-16": 150})
    a, b = (cleared(hour, variant=variant).details["upfc"] for variant in ("default", "paper"))
    assert (a["auction_cost"], b["auction_cost"]) == pytest.approx((5403.79, 5940.10), abs=0.02)
    assert (a["limits"]["15-16"]["rate"], b["limits"]["15-16"]["rate"]) == pytest.approx((0, -7.62), abs=0.01)


def test_lines_in_series_leave_model_b_to_model_a():
    outcome = cleared(paper_hour(ratings_mw={"3-24": 299, "15-24": 295}), variant="paper")
    assert outcome.status == "model_b_unsolved"
    assert outcome.details["upfc"]["auction_cost"] == pytest.approx(5529.79, abs=0.01)


def test_relief_that_the_willing_cannot_give_is_reported():
    assert cleared(paper_hour(ratings_mw={"8-9": 20})).status == "overload_left"


def test_the_flow_on_a_devices_own_line_is_net_of_its_injection():
    hour = paper_hour()
    flow = hour.flow_of(cleared(hour, use_upfcs=True).schedule_mw)
    flow_mw = dict(zip(hour.market.network.branch_ids, flow.mw, strict=True))
    lines = ("9-11", "14-16", "17-22", "8-9", "15-16", "17-18")
    assert [flow_mw[line] for line in lines] == pytest.approx([-96.45, -310.51, -171.55, -59.5, 68, -136], abs=0.01)
