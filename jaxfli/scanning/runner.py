"""What computes tiles, and the workers of this machine."""

import queue
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from itertools import cycle, islice
from typing import TYPE_CHECKING, Protocol, Self

from jaxfli.engines.lanes import usable_cores

if TYPE_CHECKING:
    from jax import Device

    from jaxfli.scanning.job import Arrays, Job, Starts


class Pending(Protocol):
    """A tile that is being computed: a future of this machine's threads, or of Dask."""

    def add_done_callback(self, callback: Callable[[Self], object], /) -> None: ...

    def result(self) -> "Arrays": ...


class Runner(Protocol):
    """Something that computes tiles: this machine's threads, or a cluster."""

    def workers(self) -> int:
        """How many tiles can run at once, just now."""

    def running(self) -> AbstractContextManager[Callable[["Starts"], Pending]]:
        """A context that gives `submit(starts)`, and stops all work when it is left."""

    def result(self, future: Pending, /) -> "Arrays": ...


class LocalRunner:
    """A thread for each usable core, or for each JAX device where there is a choice of them."""

    def __init__(self, job: "Job", engine: str, threads: int | None) -> None:
        self._job = job
        self.devices: list[Device | None] = [None]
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
    def running(self) -> Iterator[Callable[["Starts"], Pending]]:
        cancel = threading.Event()
        idle: queue.SimpleQueue[Device | None] = queue.SimpleQueue()
        for device in islice(cycle(self.devices), self._threads):
            idle.put(device)

        def compute(starts: "Starts") -> "Arrays":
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

    def result(self, future: Pending) -> "Arrays":
        return future.result()
