"""What the engines share: how they are called, and how they stay interruptible."""

import threading
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np

from jaxfli.errors import Cancelled

_SECONDS_PER_CALL = 0.05


class Job(NamedTuple):
    """Points to run.

    Attributes:
        constants: The task's numbers.
        points: A column for each orbit.
        on_records: Takes the points' indices and the rows they recorded, in each orbit's order.
    """

    constants: list[np.ndarray]
    points: np.ndarray
    device: Any = None
    cancel: threading.Event | None = None
    on_records: Callable[[np.ndarray, np.ndarray], None] | None = None


class Engine(Protocol):
    def run(self, job: Job) -> np.ndarray:
        """The results, a column for each orbit."""


def budgets(cancel: threading.Event | None) -> Iterator[int]:
    """Numbers of steps for successive calls into compiled code, each a fraction of a second."""
    budget = 64
    while cancel is None or not cancel.is_set():
        start = time.perf_counter()
        yield budget
        seconds = time.perf_counter() - start
        if seconds < _SECONDS_PER_CALL / 2:
            budget = min(budget * (8 if seconds < _SECONDS_PER_CALL / 16 else 2), 2**24)
        elif seconds > 4 * _SECONDS_PER_CALL:
            budget = max(budget // 2, 1)
    raise Cancelled
