"""A program's constants on their way to an engine, with no bulky table copied twice."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Generic, TypeVar

import numpy as np
from jax import Array
from jax.extend.core import ClosedJaxpr, Jaxpr

from jaxfli.numbers import is_bulky

_Copy = TypeVar("_Copy")
# For each device. More than a system has tables, even in double-double.
_COPIES_KEPT = 16


def identity(array: np.ndarray | Array) -> Hashable:
    """The same for all views of the same numbers. JAX makes a new view in every trace."""
    if not isinstance(array, np.ndarray):
        return id(array)
    return array.ctypes.data, array.shape, array.strides, array.dtype


def closed_over(closed: ClosedJaxpr) -> Iterator[np.ndarray | Array]:
    """The constants of a jaxpr and of those within it."""
    seen, waiting = {id(closed)}, [closed]
    while waiting:
        yield from getattr(jaxpr := waiting.pop(), "consts", ())
        for value in (value for eqn in jaxpr.eqns for value in eqn.params.values()):
            for inner in value if isinstance(value, tuple) else [value]:
                if isinstance(inner, ClosedJaxpr | Jaxpr) and id(inner) not in seen:
                    seen.add(id(inner))
                    waiting.append(inner)  # type: ignore[arg-type]


class Copies(Generic[_Copy]):
    """What has been made from bulky arrays, such as their copy on a device, for the next tile."""

    def __init__(self) -> None:
        self._kept: dict[Hashable, OrderedDict[Hashable, tuple[_Copy, object]]] = {}
        self._lock = threading.Lock()

    def of(
        self, arrays: Sequence[np.ndarray | Array], device: Hashable, make: Callable[[], _Copy]
    ) -> _Copy:
        if not any(map(is_bulky, arrays)):
            return make()
        key = tuple(map(identity, arrays))
        with self._lock:
            kept = self._kept.setdefault(device, OrderedDict())
            if key not in kept:
                # The arrays are kept too, so that no others can come to lie where they did.
                kept[key] = make(), arrays
                if len(kept) > _COPIES_KEPT:
                    kept.popitem(last=False)
            kept.move_to_end(key)
            return kept[key][0]
