"""What the engines share: how they are called, and how they stay interruptible."""

import os
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import NamedTuple, Protocol

import numpy as np
from jax import Array, Device

from jaxfli.errors import Cancelled

_SECONDS_PER_CALL = 0.05
# Each size of buffer compiles anew, so there are few.
_CAPACITIES = tuple(8**power for power in range(3, 8))
_stop: ContextVar[threading.Event | None] = ContextVar("stop", default=None)

OnRecords = Callable[[np.ndarray, np.ndarray], None]


class Summing(NamedTuple):
    """A `Tally` that native lanes keep themselves. Its largest sum replaces a result's number.

    Attributes:
        record: The place of its first number in a record.
        result: The place among the results of the row that an orbit ends with.
    """

    slots: int
    cells: int
    record: int
    result: int


class Batch(NamedTuple):
    """Points to run.

    Attributes:
        constants: The task's numbers.
        points: A column for each orbit.
        on_records: Takes the points' indices and the rows they recorded, in each orbit's order.
        sums: For native lanes only, which then hand over no records.
    """

    constants: list[np.ndarray]
    points: np.ndarray
    device: Device | None = None
    cancel: threading.Event | None = None
    on_records: OnRecords | None = None
    sums: Sequence[Summing] = ()


class Engine(Protocol):
    def wait(self, device: Device | None) -> None:
        """Wait for the compiler, and raise whatever went wrong there."""

    def run(self, batch: Batch) -> np.ndarray:
        """The results, a column for each orbit."""

    def staged(self, constants: list[Array], points: Array, count: Array, platform: str) -> Array:
        """`run` as part of a JAX computation. Only the first `count` columns are computed."""


def in_parts(batch: Batch, capacity: int, run: Callable[[Batch, int], np.ndarray]) -> np.ndarray:
    """Run a batch through buffers of one size. `run` takes padded points, and their number."""
    total, parts = batch.points.shape[1], []
    for first in range(0, max(total, 1), capacity):
        count = min(capacity, total - first)

        def forward(owners: np.ndarray, rows: np.ndarray, first: int = first) -> None:
            if batch.on_records:
                batch.on_records(first + owners.astype(np.int64), rows.astype(np.float64))

        points = np.pad(batch.points[:, first : first + count], ((0, 0), (0, capacity - count)))
        parts.append(run(batch._replace(points=points, on_records=forward), count)[:, :count])
    return np.concatenate(parts, axis=1, dtype=np.float64)


def capacity_for(points: int) -> int:
    """The size of an accelerator's buffers."""
    return next((size for size in _CAPACITIES if size >= points), _CAPACITIES[-1])


def usable_cores() -> int:
    """The cores this process may run on, which a batch system often limits."""
    with suppress(AttributeError):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def stopped_by(event: threading.Event) -> Iterator[None]:
    """Once `event` is set, whatever this thread computes inside the block raises `Cancelled`.

    It is Ctrl-C for a thread other than the main one, which no signal reaches.
    """
    token = _stop.set(event)
    try:
        yield
    finally:
        _stop.reset(token)


def raise_if_stopped() -> None:
    if (event := _stop.get()) is not None and event.is_set():
        raise Cancelled


def budgets(cancel: threading.Event | None) -> Iterator[int]:
    """Numbers of steps for successive calls into compiled code, each a fraction of a second."""
    budget = 64
    while cancel is None or not cancel.is_set():
        raise_if_stopped()
        start = time.perf_counter()
        yield budget
        seconds = time.perf_counter() - start
        if seconds < _SECONDS_PER_CALL / 2:
            budget = min(budget * (8 if seconds < _SECONDS_PER_CALL / 16 else 2), 2**24)
        elif seconds > 4 * _SECONDS_PER_CALL:
            budget = max(budget // 2, 1)
    raise Cancelled
