import pytest

from tieline.papers.rows import reproduce


@pytest.mark.parametrize(
    ("paper", "printed"), [("minimal-path", {18, 21.3799, 25.3103, 19.4432}), ("lmp", {25.53, 705.7})]
)
def test_no_row_is_a_miss_and_every_departure_has_a_reason(paper, printed):
    rows = reproduce(paper)
    assert [row for row in rows if row.status == "MISS"] == []
    assert printed <= {row.printed for row in rows if row.status in ("reproduced", "inferred", "fitted")}
    assert all(row.reason for row in rows if row.status != "reproduced")
