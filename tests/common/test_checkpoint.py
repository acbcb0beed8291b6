import json
from collections import deque

import numpy as np
import pytest

from tests.building import Run, point_of, two_bus
from tieline.common.checkpoint import capture, restore
from tieline.world.streams import Streams
from tieline.world.world import World


class Holder:
    transient = ("cache",)


def test_plain_data_comes_back_through_json_as_it_was():
    one, other = Holder(), Holder()
    kept = {
        "table": np.arange(6.0).reshape(2, 3).T,
        "nested": {(1, "a"): [np.float32(0.1), None, {2}], "array": float("inf")},
        "_recent": deque([1, 2], maxlen=2),
    }
    vars(one).update(kept, rng=np.random.default_rng(1), cache=object())
    restore(other, json.loads(json.dumps(capture(one))))
    assert other.rng.random() == one.rng.random()
    del other.rng
    np.testing.assert_equal(vars(other), kept)
    assert (other._recent.maxlen, type(other.nested[1, "a"][0])) == (2, np.float32)


def test_what_cannot_be_stored_is_named_and_never_dropped():
    holder = Holder()
    holder.model = [object()]
    with pytest.raises(TypeError, match=r"Holder\.model holds a object"):
        capture(holder)


def test_pitfall_24_streams_differ_by_seed_replication_purpose_and_name_and_not_by_grouping():
    def draws(seed=1, replication=0, purpose="load", name="a", hours=range(5)):
        return tuple(Streams(seed, replication).uniforms(purpose, ["other", name], hours)[:, 1])

    assert len({draws(), draws(seed=2), draws(replication=1), draws(purpose="drr"), draws(name="b")}) == 5
    assert draws(hours=range(2)) + draws(hours=range(2, 5)) == draws()


def test_load_errors_have_the_spread_memory_and_correlation_asked_for():
    case = two_bus(loads={"load": ["x", "y"], "bus": "b", "p_mw": 100})
    point = point_of(case, [], uncertainty={"load_sd": 0.1, "autocorrelation": 0.6, "correlation": 0.3})
    x, y = -World(point.system(), Streams(1, 0)).draw(range(20_000)).lower_mw[:, 2:].T
    assert (x.mean(), x.std()) == pytest.approx((100, 10), abs=0.4)
    assert (np.corrcoef(x[1:], x[:-1])[0, 1], np.corrcoef(x, y)[0, 1]) == pytest.approx((0.6, 0.3), abs=0.03)


@pytest.mark.parametrize("reliability", [0.2, 0.9])
def test_reliability_sets_the_mean_delivery(reliability):
    case = two_bus(drrs=[{"drr": "r", "bus": "b", "p_mw": 20, "cost": 15}])
    world = World(point_of(case, [], drr={"reliability": reliability}).system(), Streams(1, 0))
    assert world.draw(range(20_000)).drr_fraction.mean() == pytest.approx(reliability, abs=0.02)


def test_a_drr_never_offers_more_than_its_bus_demands():
    case = two_bus(load_mw=70, drrs=[{"drr": "r", "bus": "b", "p_mw": 500, "cost": 1}])
    hour = Run(case, {"mechanism": "lmp", "use_drrs": True}, drr={"reliability": 1}, hours=1).hours.iloc[0]
    assert (hour.drr_called_mwh, hour.drr_delivered_mwh, hour.social_cost) == pytest.approx((70, 70, 70))
