import pandas as pd
import pytest

from tests.building import point_of, two_bus
from tieline.cases.formats.folder import read_folder, write_folder


@pytest.mark.parametrize("ending", [False, True])
@pytest.mark.parametrize("step", ["1h", "15min"])
@pytest.mark.parametrize(("first", "last"), [("03-30", "04-02"), ("10-26", "10-29")])
def test_a_local_start_picks_the_same_hour_after_export(tmp_path, first, last, step, ending):
    times = pd.date_range(f"2024-{first}", f"2024-{last}", freq=step, tz="Europe/Berlin")
    column = {"Interval Ending": times[1:].tz_localize(None)} if ending else {"time": times[:-1].tz_localize(None)}
    write_folder(two_bus(), tmp_path / "own")
    pd.DataFrame(column | {"load": range(len(times) - 1)}).to_csv(tmp_path / "own" / "profiles.csv", index=False)
    own = read_folder(tmp_path / "own")
    write_folder(own, tmp_path / "exported")
    exported = read_folder(tmp_path / "exported")
    pd.testing.assert_frame_equal(exported.profiles, own.profiles)
    start = str(pd.Timestamp(f"2024-{last}") - pd.Timedelta(hours=12))
    assert point_of(exported, "lmp", start=start, hours=1).hours.start == len(own.profiles) - 12
