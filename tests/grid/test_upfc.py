import numpy as np
import pytest
from hypothesis import given

from tests.building import seeds
from tieline.grid.upfc import Upfcs, largest_injection_mw, settings


def devices_and_angles(seed, count=30):
    rng = np.random.default_rng(seed)
    x_total_pu = rng.uniform(0.02, 0.3, count) * rng.choice([1, 1, -1], count)
    others = (rng.uniform(low, high, count) for low, high in ((1, 20), (0.05, 0.3), (0.9, 1.1), (0, 6)))
    near_rad = rng.uniform(-1, 1, count)
    return Upfcs(x_total_pu, *others), near_rad, near_rad - rng.uniform(-0.8, 0.8, count) * (np.arange(count) > 0)


@given(seeds)
def test_settings_give_back_the_injections_and_stay_in_range(seed):
    devices, near_rad, far_rad = devices_and_angles(seed)
    injection_mw = largest_injection_mw(devices, near_rad - far_rad) * np.linspace(-1, 1, len(near_rad))
    found = settings(devices, injection_mw, near_rad, far_rad)

    size_mw = 100 * found.v_series_pu / devices.x_total_pu
    shunt_mw = 100 * found.v_shunt_pu / devices.x_shunt_pu * np.sin(found.shunt_angle_rad - near_rad)
    assert size_mw * np.sin(near_rad - found.series_angle_rad) == pytest.approx(found.series_mw, abs=1e-7)
    assert size_mw * np.sin(far_rad - found.series_angle_rad) == pytest.approx(injection_mw, abs=1e-7)
    assert found.series_mw + shunt_mw == pytest.approx(injection_mw, abs=1e-7)
    assert (found.v_series_pu <= devices.v_series_max_pu + 1e-9).all()
    assert (np.abs(shunt_mw) <= devices.shunt_rating_mw + 1e-9).all()


@given(seeds)
def test_the_largest_injection_needs_the_whole_series_voltage(seed):
    devices, near_rad, far_rad = devices_and_angles(seed)
    most_mw = largest_injection_mw(devices, near_rad - far_rad)
    assert settings(devices, most_mw, near_rad, far_rad).v_series_pu == pytest.approx(devices.v_series_max_pu)


def test_no_setting_on_a_fine_grid_injects_more():
    devices, near_rad, far_rad = devices_and_angles(1)
    delta = np.linspace(-np.pi, np.pi, 20_001)[:, None]
    far, near = np.sin(far_rad - delta), np.sin(near_rad - delta)
    size_mw = np.minimum(devices.series_limit_mw, devices.shunt_limit_mw / (np.abs(far - near) + 1e-300))
    assert (size_mw * far).max(axis=0) == pytest.approx(largest_injection_mw(devices, near_rad - far_rad), rel=2e-2)
