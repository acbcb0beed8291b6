"""A cache that can be copied and pickled with its holder, which `functools.lru_cache` cannot."""

from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

_Key = TypeVar("_Key", bound=Hashable)
_Value = TypeVar("_Value")


class Recent(Generic[_Key, _Value]):
    """Calls `make` once for a key, as long as it is among the last few that were asked for."""

    def __init__(self, make: Callable[[_Key], _Value], size: int = 8) -> None:
        self._make, self._size = make, size
        self._made: dict[_Key, _Value] = {}  # the last used comes last

    def __call__(self, key: _Key) -> _Value:
        value = self._made[key] = self._made.pop(key) if key in self._made else self._make(key)
        if len(self._made) > self._size:
            del self._made[next(iter(self._made))]
        return value

    def clear(self) -> None:
        self._made.clear()
