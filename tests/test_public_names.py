from tests.support import ROOT
from tests.surface import surface


def test_every_released_name_argument_flag_key_and_column_is_still_there(tmp_path):
    released = {line for file in ROOT.glob("tests/stored/public-*.txt") for line in file.read_text().splitlines()}
    assert {"python run(out) is argument 1", "command run --overwrite", "result hours.social_cost"} <= released
    assert sorted(released - surface(tmp_path)) == []
