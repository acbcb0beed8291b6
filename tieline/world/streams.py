"""Random streams keyed by seed, replication, purpose and name, and never by rule."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from tieline.common.arrays import Floats

_DRAWN_AHEAD_HOURS = 336


@dataclass(frozen=True)
class Streams:
    seed: int
    replication: int

    def generator(self, purpose: str, name: object = "") -> np.random.Generator:
        return np.random.Generator(self._bits(purpose, name))

    def uniforms(self, purpose: str, names: Sequence[object], hours: range) -> Floats:
        """Hours by names. A draw depends on its hour, and not on which hours are asked for together."""
        draws = np.empty((len(names), len(hours)))
        for row, name in zip(draws, names, strict=True):
            np.random.Generator(self._bits(purpose, name).advance(hours.start)).random(out=row)
        return draws.T.copy()

    def normals(self, purpose: str, names: Sequence[str], hours: range, correlation: float) -> Floats:
        """Hours by names: standard normal, with this correlation between any two names."""
        own, common = self.uniforms(purpose, names, hours), self.uniforms(f"common {purpose}", [""], hours)
        return np.asarray(
            np.sqrt(1 - correlation) * ndtri(own + 1e-300) + np.sqrt(correlation) * ndtri(common + 1e-300)
        )

    def _bits(self, purpose: str, name: object) -> np.random.PCG64:
        key = hashlib.blake2b(f"{self.seed}\n{self.replication}\n{purpose}\n{name}".encode(), digest_size=16)
        return np.random.PCG64(int.from_bytes(key.digest()))


class HourlyDraws:
    """One uniform draw an hour for each name. They are made in bulk, since starting a stream is slow."""

    def __init__(self, streams: Streams, purpose: str, names: Sequence[object]) -> None:
        self._streams, self._purpose, self._names = streams, purpose, names
        self._hours, self._draws = range(0), np.empty(0)

    def at(self, hour: int) -> Floats:
        if hour not in self._hours:
            self._hours = range(hour, hour + _DRAWN_AHEAD_HOURS)
            self._draws = self._streams.uniforms(self._purpose, self._names, self._hours)
        return np.asarray(self._draws[hour - self._hours.start])
