"""An object's attributes as plain JSON data, and back. Nothing here can run code."""

import base64
import random
from collections import deque
from typing import Any

import numpy as np

State = dict[str, Any]

_GIVEN = ("options", "portfolio")  # set from the experiment, so never stored
_COLLECTIONS: dict[str, Any] = {"list": list, "tuple": tuple, "set": set}


def capture(holder: object, given: tuple[str, ...] = ()) -> State:
    """Every attribute that is not named in `given` or in the holder's `transient`."""
    skipped = (*_GIVEN, *given, *getattr(holder, "transient", ()))
    state = {}
    for name, value in vars(holder).items():
        if name not in skipped:
            try:
                state[name] = _encode(value)
            except TypeError as error:
                raise TypeError(
                    f"{type(holder).__name__}.{name} holds a {error}, which a checkpoint cannot store. Use numbers, "
                    "text, arrays, lists and dicts, or name it in `transient` if __init__ can make it again."
                ) from None
    return state


def restore(holder: object, state: State) -> None:
    vars(holder).update({name: _decode(value) for name, value in state.items()})


def _encode(value: Any) -> Any:
    kind = type(value)
    if value is None or kind in (bool, int, float, str):
        return value
    if isinstance(value, np.ma.MaskedArray):
        return {"masked": [_encode(part) for part in (value.data, np.ma.getmaskarray(value), value.fill_value)]}
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biufcU":
        shape = None if isinstance(value, np.generic) else list(value.shape)
        return {"array": [value.dtype.str, shape, base64.b64encode(value.tobytes()).decode()]}
    if kind in _COLLECTIONS.values():
        return {kind.__name__: [_encode(item) for item in value]}
    if kind is deque:
        return {"deque": [[_encode(item) for item in value], value.maxlen]}
    if kind is dict:
        return {"dict": [[_encode(key), _encode(item)] for key, item in value.items()]}
    if kind is np.random.Generator and type(value.bit_generator) is np.random.PCG64:
        return {"generator": value.bit_generator.state}
    if kind is random.Random:
        return {"random": _encode(value.getstate())}
    raise TypeError(kind.__name__)


def _decode(data: Any) -> Any:
    if not isinstance(data, dict):
        return data
    [(kind, content)] = data.items()
    if kind == "array":
        dtype, shape, text = content
        flat = np.frombuffer(base64.b64decode(text), dtype=dtype)
        return flat[0] if shape is None else flat.reshape(shape).copy()
    if kind == "masked":
        values, mask, fill_value = map(_decode, content)
        return np.ma.array(values, mask=mask, fill_value=fill_value)
    if kind == "deque":
        return deque(map(_decode, content[0]), content[1])
    if kind == "dict":
        return {_decode(key): _decode(item) for key, item in content}
    if kind == "generator":
        generator = np.random.default_rng(0)
        generator.bit_generator.state = content
        return generator
    if kind == "random":
        stream = random.Random()
        stream.setstate(_decode(content))
        return stream
    return _COLLECTIONS[kind](map(_decode, content))
