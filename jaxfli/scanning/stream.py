"""A scan as a stream of finished tiles. The store and the progress bar are its consumers."""

import math
import queue
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from itertools import islice
from typing import NamedTuple, Self

from jaxfli.engines.lanes import raise_if_stopped
from jaxfli.errors import Cancelled
from jaxfli.io.layout import Audit
from jaxfli.io.tiling import Region, extent
from jaxfli.scanning.job import AUDIT, TRAPPED, Arrays, Starts
from jaxfli.scanning.runner import Pending, Runner

# One tile running and one waiting keep a worker busy, and memory flat.
_IN_FLIGHT_PER_WORKER = 2
# Waiting is cut this short so that Ctrl-C gets through on every platform, and new workers are seen.
_POLL_SECONDS = 0.2


class Tile(NamedTuple):
    """Every variable of the result, on one region of the grid.

    Attributes:
        trapped: Whether a symmetry traps the default tangent vector at any of its points.
        audit: In an adaptive scan, what the check of its skipped points found.
    """

    region: Region
    arrays: Arrays
    trapped: bool = False
    audit: Audit | None = None

    @property
    def points(self) -> int:
        return math.prod(extent(self.region))


class TileStream:
    """The tiles of some regions, in whatever order they finish.

    Regions are drawn only as workers come free, so there may be any number, and a consumer that
    stops reading stops the work. Use it in a `with` block: leaving that, for any reason, ends the
    tiles that are running.

    Args:
        runner: Who computes the tiles.
        starts: Gives the starting points of a region.
        regions: Slices of the grid. They need not be equal, apart or contiguous.
    """

    def __init__(
        self, runner: Runner, starts: Callable[[Region], Starts], regions: Iterable[Region]
    ) -> None:
        self._runner, self._starts = runner, starts
        self._waiting = deque([iter(regions)])
        self._finished: queue.SimpleQueue[Pending | None] = queue.SimpleQueue()
        self._cancelled = threading.Event()
        self._tiles = self._run()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._tiles.close()

    def __iter__(self) -> Iterator[Tile]:
        return self._tiles

    def add(self, regions: Iterable[Region]) -> None:
        """While reading, ask for more regions. They come after those that are waiting."""
        self._waiting.append(iter(regions))

    def cancel(self) -> None:
        """From any thread: make the reader stop the work, and raise `Cancelled`."""
        self._cancelled.set()
        self._finished.put(None)

    def _run(self) -> Generator[Tile, None, None]:
        in_flight: dict[Pending, Region] = {}
        with self._runner.running() as submit:
            while not self._cancelled.is_set():
                raise_if_stopped()
                room = _IN_FLIGHT_PER_WORKER * max(self._runner.workers(), 1) - len(in_flight)
                for region in islice(self._waiting_regions(), max(room, 0)):
                    pending = submit(self._starts(region))
                    in_flight[pending] = region
                    pending.add_done_callback(self._finished.put)
                if not in_flight:
                    return
                try:
                    done = self._finished.get(timeout=_POLL_SECONDS)
                except queue.Empty:
                    continue
                if done is not None:
                    arrays = self._runner.result(done)
                    trapped = bool(arrays.pop(TRAPPED, False))
                    audit = Audit(*arrays.pop(AUDIT).tolist()) if AUDIT in arrays else None
                    yield Tile(in_flight.pop(done), arrays, trapped, audit)
        raise Cancelled

    def _waiting_regions(self) -> Iterator[Region]:
        while self._waiting:
            # Not `yield from`, which would close a generator of regions along with this one.
            if (region := next(self._waiting[0], None)) is None:
                self._waiting.popleft()
            else:
                yield region
