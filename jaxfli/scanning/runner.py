"""Handing out tiles as workers come free, and the workers of this machine."""

import os
import queue
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from itertools import cycle, islice
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

if TYPE_CHECKING:
    from jaxfli.scanning.job import Job, Starts

# One tile running and one waiting keep a worker busy, and memory flat.
_IN_FLIGHT_PER_WORKER = 2
_POLL_SECONDS = 0.2


class Runner(Protocol):
    """Something that computes tiles: this machine's threads, or a cluster."""

    def workers(self) -> int:
        """How many tiles can run at once, just now."""

    def running(self) -> Any:
        """A context that gives `submit(starts) -> future`, and stops all work when it is left."""

    def result(self, future: Any) -> dict[str, np.ndarray]: ...


def run_tiles(
    runner: Runner,
    tiles: Iterable[tuple[int, "Starts"]],
    finish: Callable[[int, dict[str, np.ndarray]], None],
) -> None:
    """Compute each tile, and pass it to `finish` in this thread, in whatever order they end."""
    waiting = iter(tiles)
    done: queue.SimpleQueue[Any] = queue.SimpleQueue()
    in_flight: dict[Any, int] = {}
    with runner.running() as submit:
        while True:
            room = _IN_FLIGHT_PER_WORKER * max(runner.workers(), 1) - len(in_flight)
            for tile, starts in islice(waiting, max(room, 0)):
                future = submit(starts)
                in_flight[future] = tile
                future.add_done_callback(done.put)
            if not in_flight:
                return
            # The timeout lets Ctrl-C through on every platform, and new workers be noticed.
            try:
                future = done.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                continue
            finish(in_flight.pop(future), runner.result(future))


class LocalRunner:
    """A thread for each usable core, or for each JAX device where there is a choice of them."""

    def __init__(self, job: "Job", engine: str, threads: int | None) -> None:
        self._job = job
        self.devices: list[Any] = [None]
        self.accelerated = False
        if engine != "native":
            import jax

            devices = jax.local_devices()
            self.accelerated = devices[0].platform != "cpu"
            if self.accelerated or len(devices) > 1:
                self.devices = list(devices)
        self._threads = threads or (usable_cores() if self.devices == [None] else len(self.devices))

    def workers(self) -> int:
        return self._threads

    @contextmanager
    def running(self) -> Iterator[Callable[["Starts"], Any]]:
        cancel = threading.Event()
        idle: queue.SimpleQueue[Any] = queue.SimpleQueue()
        for device in islice(cycle(self.devices), self._threads):
            idle.put(device)

        def compute(starts: "Starts") -> dict[str, np.ndarray]:
            device = idle.get()
            try:
                return self._job.compute(starts, device, cancel)
            finally:
                idle.put(device)

        pool = ThreadPoolExecutor(self._threads, thread_name_prefix="jaxfli")
        try:
            yield lambda starts: pool.submit(compute, starts)
        finally:
            cancel.set()
            pool.shutdown(cancel_futures=True)

    def result(self, future: Any) -> dict[str, np.ndarray]:
        return future.result()


def usable_cores() -> int:
    """The cores this process may run on, which a batch system often limits."""
    with suppress(AttributeError):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
