import pytest

from tieline.papers.de import rows


def test_no_row_is_missed_and_evolution_finds_all_six_optima():
    found = rows()
    assert [row for row in found if row.status == "MISS"] == []
    evolved = [row.computed for row in found if row.quantity.endswith("by DE")]
    assert evolved == pytest.approx([31_231.44, 2668.97, 3680.81, 2302.25, 1133.88, 1803.53], rel=1e-3)
    assert all(row.reason for row in found if row.standing != "reproduced")
