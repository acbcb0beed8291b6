"""How demand and renewable output depart from their profiles: by data, or by drawn errors."""

from typing import NamedTuple

import numpy as np

from tieline.common.arrays import Bools, Floats
from tieline.market.steps import Kind
from tieline.world.system import System

_DAY = 24


class Errors(NamedTuple):
    """The first two are hours by assets."""

    factor: Floats  # multiplies the profile
    shift: Floats | None  # is added to that, as a share of capacity
    from_data: Bools  # by asset: it follows its `actual_profile`

    @classmethod
    def none(cls, hours: int, assets: int) -> "Errors":
        return cls(np.ones((hours, assets)), None, np.zeros(assets, dtype=np.bool_))

    def without(self, assets: Bools) -> "Errors":
        shift = None if self.shift is None else self.shift * ~assets
        return Errors(np.where(assets, 1.0, self.factor), shift, self.from_data & ~assets)


def multipliers(system: System, profiles: Floats, errors: Errors) -> tuple[Floats, Floats]:
    """Hours by assets: what multiplies the lower bound, and the upper. A minimum that is on `profile` follows it."""
    table = system.asset_table
    taken = table.lower_profile == table.upper_profile
    taken &= (table.upper_profile >= 0) | (table.kind == Kind.LOAD)
    lower = profiles.take(np.where(errors.from_data & taken, table.actual_profile, table.lower_profile), axis=1)
    upper = profiles.take(np.where(errors.from_data, table.actual_profile, table.upper_profile), axis=1)
    most, lower, upper = np.maximum(upper, 1), lower * errors.factor, upper * errors.factor
    if errors.shift is not None:
        lower, upper = _shifted(lower, errors.shift * taken), _shifted(upper, errors.shift)
    return lower, np.minimum(upper, most)


def _shifted(share: Floats, shift: Floats) -> Floats:
    return np.maximum(share + shift, np.minimum(share, 0))


def can_produce(system: System, hours: range) -> Bools:
    """Hours by assets. A profile that is zero at some hour of every day is taken for solar, with no error at night."""
    profiles = system.profiles
    rows = np.arange(hours.start, hours.stop) % len(profiles)
    if len(profiles) < _DAY:
        return np.ones((len(hours), len(system.asset_table.id)), dtype=np.bool_)
    lit = np.array([profiles[hour::_DAY].any(axis=0) for hour in range(_DAY)])
    return np.asarray(lit[rows % _DAY].take(system.asset_table.upper_profile, axis=1))
