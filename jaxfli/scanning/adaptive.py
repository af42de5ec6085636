"""The work of an adaptive scan, which follows only the orbits that may reach a window.

What a tile skips follows from its own starts alone, and so not from who computes it, or when.
"""

import threading
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
from jax import Device

from jaxfli.engines.evaluate import allowed, by_time
from jaxfli.engines.probe import Probe
from jaxfli.indicators.base import Indicator
from jaxfli.io.layout import SKIPPED_SUFFIX, STATUS_SUFFIX, arrays_of
from jaxfli.scanning.job import AUDIT, TRAPPED, Arrays, Job, Starts, flatten, shape_of
from jaxfli.scanning.probing import Probing, offsets
from jaxfli.scanning.skipping import compute_sparingly
from jaxfli.status import Status
from jaxfli.systems.base import System


@dataclass(frozen=True, kw_only=True)
class AdaptiveJob(Job):
    probing: Probing

    def compile(self, starts: Starts, device: Device | None = None) -> dict[str, tuple[int, ...]]:
        nothing = {name: column[:, :0] for name, column in flatten(starts).items()}
        for _, probe in self.groups(starts):
            if probe:
                self.probing.run(probe, nothing, device)
        return super().compile(starts, device)

    def groups(self, starts: Starts) -> Iterator[tuple[Job, Probe | None]]:
        """The indicators that share their orbits at the first of these starts, and their probe."""
        first = {name: column.reshape(len(column), -1)[:, 0] for name, column in starts.items()}
        system, indicators = self.at(first)
        system = system.for_names(starts)
        for group in by_time(system, indicators, self.solver).values():
            own = {name: indicators[name] for name in group}
            yield self._part(system, own), self.probing.task(system, [*group.values()], starts)

    def compute(
        self, starts: Starts, device: Device | None = None, cancel: threading.Event | None = None
    ) -> Arrays:
        shape = shape_of(starts)
        if not self.probing.axes:
            return _unskipped(self, starts, device, cancel)
        probed = {axis.dimension for axis in self.probing.axes.values()}
        arrays = {AUDIT: np.zeros(2, int)}
        # Each slice is probed along all its axes, in the order of their values.
        for place in np.ndindex(*(1 if d in probed else n for d, n in enumerate(shape))):
            orders = [np.array([index]) for index in place]
            for name, axis in self.probing.axes.items():
                orders[axis.dimension] = np.argsort(offsets(starts[name]), kind="stable")
            part = {name: _taken(column, orders) for name, column in starts.items()}
            groups = list(self.groups(part))
            possible = allowed(groups[0][0].system, flatten(part), self.solver, device)
            for job, probe in groups:
                compute = partial(self._sparingly, probe, possible) if probe else _unskipped
                _merge(arrays, compute(job, part, device, cancel), shape, orders)
        return arrays

    def _part(self, system: System, indicators: Mapping[str, Indicator]) -> Job:
        return Job(system, indicators, tuple(indicators), (), self.solver, self.frees_vector)

    def _sparingly(
        self,
        probe: Probe,
        possible: np.ndarray,
        job: Job,
        starts: Starts,
        device: Device | None,
        cancel: threading.Event | None,
    ) -> Arrays:
        shape, points = shape_of(starts), flatten(starts)
        zeros, statuses = np.where(possible, 0, np.nan), np.where(possible, 0, Status.FORBIDDEN)

        def at(indices: np.ndarray) -> Starts:
            return {name: column[:, indices] for name, column in points.items()}

        blank = np.broadcast_to(zeros, (self.solver.arithmetic.limbs, len(zeros)))
        arrays: Arrays = {}
        flags: Arrays = {}
        for name in job.names:
            arrays |= arrays_of(name, blank.copy(), statuses.astype(np.uint8))

        def compute(indices: np.ndarray) -> np.ndarray:
            found = job.compute(at(indices), device, cancel)
            if TRAPPED in found:
                flags[TRAPPED] = found[TRAPPED]
            for name, array in arrays.items():
                array[indices] = found[name]
            return np.any([np.abs(found[name]) > 0 for name in job.names], axis=0)

        places = [offsets(starts[name]) / axis.spacing for name, axis in self.probing.axes.items()]
        skipped, audit = compute_sparingly(
            places,
            possible.reshape([len(along) for along in places]),
            lambda indices: self.probing.run(probe, at(indices), device, cancel),
            compute,
            seed=zlib.crc32(np.hstack([points[name][:, 0] for name in sorted(points)]).tobytes()),
        )
        arrays |= {name + SKIPPED_SUFFIX: skipped for name in job.names}
        return {n: a.reshape(shape) for n, a in arrays.items()} | flags | {AUDIT: np.array(audit)}


def _unskipped(
    job: Job, starts: Starts, device: Device | None, cancel: threading.Event | None
) -> Arrays:
    arrays = job.compute_every_point(starts, device, cancel)
    return arrays | {
        name + SKIPPED_SUFFIX: np.zeros_like(arrays[name + STATUS_SUFFIX], bool)
        for name in job.names
    }


def _taken(column: np.ndarray, orders: list[np.ndarray]) -> np.ndarray:
    for axis, order in enumerate(orders, 1):
        column = column.take(order, axis) if column.shape[axis] > 1 else column
    return column


def _merge(arrays: Arrays, part: Arrays, shape: tuple[int, ...], orders: list[np.ndarray]) -> None:
    """Put what was computed on a slice, in those orders along the axes, among a tile's arrays."""
    is_whole = all(np.array_equal(o, np.arange(n)) for o, n in zip(orders, shape, strict=True))
    for name, array in part.items():
        if name == AUDIT:
            arrays[name] += array
        elif name == TRAPPED or is_whole:
            arrays[name] = array
        else:
            if name not in arrays:
                arrays[name] = np.empty(shape + array.shape[len(shape) :], array.dtype)
            arrays[name][np.ix_(*orders)] = array
