"""The UPFC injection model (Saiqa and Khan, 2007). A device at end i of line i-j injects u at i and draws it at j:

    series     = (V / X) sin(angle_i - delta)
    u          = (V / X) sin(angle_j - delta)
    u - series = (E / x_shunt) sin(beta - angle_i)

X is the reactance of the line and the series converter together. The flow on the device's own line is the angle
term less u.
"""

from dataclasses import dataclass

import numpy as np

from tieline.common.arrays import Floats, ratio
from tieline.grid.network import BASE_MVA


@dataclass(frozen=True, eq=False)
class Upfcs:
    """The hardware of each device, per unit on 100 MVA."""

    x_total_pu: Floats
    x_shunt_pu: Floats
    v_series_max_pu: Floats
    v_shunt_max_pu: Floats
    shunt_rating_mw: Floats

    @property
    def series_limit_mw(self) -> Floats:
        return BASE_MVA * self.v_series_max_pu / np.abs(self.x_total_pu)

    @property
    def shunt_limit_mw(self) -> Floats:
        return np.minimum(self.shunt_rating_mw, BASE_MVA * self.v_shunt_max_pu / self.x_shunt_pu)


@dataclass(frozen=True, eq=False)
class UpfcSettings:
    injection_mw: Floats
    series_mw: Floats
    shunt_mw: Floats
    v_series_pu: Floats
    series_angle_rad: Floats  # delta
    v_shunt_pu: Floats
    shunt_angle_rad: Floats  # beta


def settings(devices: Upfcs, injection_mw: Floats, near_rad: Floats, far_rad: Floats) -> UpfcSettings:
    """The settings with the least series voltage that give these injections, with the shunt voltage at its most."""
    across = near_rad - far_rad
    # The series voltage is least when the shunt supplies u (1 - cos); its rating may allow less.
    wanted_mw = injection_mw * (1 - np.cos(across))
    shunt_mw = np.clip(wanted_mw, -devices.shunt_limit_mw, devices.shunt_limit_mw)
    # The two components of (V / X) exp(j (angle_j - delta)).
    along = injection_mw * devices.x_total_pu / BASE_MVA
    aside = ratio(wanted_mw - shunt_mw, np.sin(across)) * devices.x_total_pu / BASE_MVA
    shunt_sine = ratio(shunt_mw * devices.x_shunt_pu / BASE_MVA, devices.v_shunt_max_pu)
    return UpfcSettings(
        injection_mw=injection_mw,
        series_mw=injection_mw - shunt_mw,
        shunt_mw=shunt_mw,
        v_series_pu=np.hypot(along, aside),
        series_angle_rad=far_rad - np.arctan2(along, aside),
        v_shunt_pu=devices.v_shunt_max_pu,
        shunt_angle_rad=near_rad + np.arcsin(np.clip(shunt_sine, -1, 1)),
    )


def largest_injection_mw(devices: Upfcs, across_rad: Floats) -> Floats:
    """The largest |u| that the series voltage and the shunt rating allow at this angle across the line."""
    most_mw, shunt_mw = devices.series_limit_mw, devices.shunt_limit_mw
    sag, sine = 1 - np.cos(across_rad), np.abs(np.sin(across_rad))
    # With the shunt at its rating, u solves u**2 + ((u sag - shunt) / sine)**2 = most**2.
    root = sine * np.sqrt(np.maximum(2 * sag * most_mw**2 - shunt_mw**2, 0))
    return np.where(most_mw * sag <= shunt_mw, most_mw, ratio(sag * shunt_mw + root, 2 * sag))
