"""Compiling a task once, with XLA to fall back on, and running it on limbs."""

import logging
import threading
from collections import OrderedDict
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple, cast

import jax
import numpy as np
from jax import Device

from jaxfli.engines import program_cache
from jaxfli.engines.choice import engine_for
from jaxfli.engines.compiling import compiling
from jaxfli.engines.lanes import Batch, Engine, OnRecords, Summing
from jaxfli.engines.native.graph import TooLarge, Unsupported
from jaxfli.engines.program import Program, Task, constants_of, trace
from jaxfli.engines.xla import CPU_LANES, FEW_CPU_LANES, XLALanes
from jaxfli.errors import ComputationError, InputError
from jaxfli.solver import LOWERED_ENGINES, FewOrbitSolver, Solver
from jaxfli.types import PyTree

logger = logging.getLogger("jaxfli")

_MOST_KERNELS = 128


class _Request(NamedTuple):
    """All that a kernel depends on besides its task."""

    point_size: int
    precision: str
    engine: str
    may_fall_back: bool
    cpu_lanes: int


class Kernel:
    """A task's program, and the engine that runs it. `trouble` says why, if it fell back."""

    engine: Engine
    result_shapes: PyTree

    def __init__(self, task: Task, request: _Request) -> None:
        self._request, self._subject = request, jax.tree.structure(getattr(task, "system", None))
        self.engine_name, self.trouble = request.engine, ""
        self._ready_on: set[Device | None] = set()
        entry = _entry_for(task, request)
        if entry and (kept := _restored(entry)):
            self.engine, self.result_shapes = kept
            return
        with compiling():
            program = trace(task, request.point_size, request.precision)
        self.result_shapes = program.result_shapes
        if literals := program.rounded_literals:
            warn_once(
                self._subject,
                f"The system holds float literals ({', '.join(map(repr, literals[:4]))}), which "
                "keep only their float64 values. For all their digits, make them parameters or "
                'write jf.exact("0.1").',
            )
        self.engine = self._xla = XLALanes(program, request.cpu_lanes)
        if request.engine in LOWERED_ENGINES:
            with self._falling_back():
                self.engine = _lowered(program, request.engine, request.may_fall_back)
        # A run that has something to say about its program must trace it, to say so again.
        if entry and not (self.trouble or literals):
            program_cache.save(entry, (self.engine, self.result_shapes))

    def ready(self, device: Device | None) -> Engine:
        """The engine, once it is known to have compiled."""
        if device not in self._ready_on:
            with self._falling_back():
                self.engine.wait(device)
            self._ready_on.add(device)
        return self.engine

    @contextmanager
    def _falling_back(self) -> Iterator[None]:
        try:
            with compiling():
                yield
        except InputError:
            raise
        except Exception as error:
            if isinstance(error, TooLarge) and self._request.may_fall_back:
                logger.info("This system is large, so it runs on XLA, which compiles it sooner.")
                self._take_xla("system is large, and XLA compiles it sooner")
                return
            lacking = isinstance(error, Unsupported)
            said = f"{type(error).__name__}: {error}".splitlines()[0]
            trouble = f"lacks {error}" if lacking else f"could not compile this ({said})"
            trouble = f"{self._request.engine} engine {trouble}"
            if not self._request.may_fall_back:
                kind = InputError if lacking else ComputationError
                raise kind(f'the {trouble}. Use engine = "auto" or "xla".') from None
            warn_once(self._subject, f"The {trouble}; running on XLA instead.")
            self._take_xla(trouble)

    def _take_xla(self, trouble: str) -> None:
        self.engine_name, self.engine, self.trouble = "xla", self._xla, trouble


def _entry_for(task: Task, request: _Request) -> Path | None:
    if request.engine != "native":
        return None
    try:
        from jaxfli.engines.native.machine import host
    except Exception:  # Lowering meets the same trouble, and reports it.
        return None
    leaves, structure = jax.tree.flatten(task)
    return program_cache.entry_for(structure, [*map(np.shape, leaves)], request, host())


def _restored(entry: Path) -> tuple[Engine, PyTree] | None:
    """The kept engine and its results' shapes. One that fails is made afresh, with a fallback."""
    with suppress(Exception), compiling():
        if kept := cast(tuple[Engine, PyTree] | None, program_cache.load(entry)):
            kept[0].wait(None)
            return kept
    return None


def _lowered(program: Program, engine: str, only_if_small: bool) -> Engine:
    if engine == "cuda":
        from jaxfli.engines.cuda.driver import CudaLanes

        return CudaLanes(program, only_if_small)
    from jaxfli.engines.native.driver import NativeLanes

    return NativeLanes(program, only_if_small=only_if_small)


_kernels: OrderedDict[Hashable, Kernel] = OrderedDict()
_lock = threading.RLock()
_announced: set[Hashable] = set()


def kernel_for(task: Task, point_size: int, solver: Solver, engine: str | None = None) -> Kernel:
    """The compiled form of a task. Tasks that differ only in their numbers share it."""
    engine = engine or engine_for(solver)
    # An idle XLA lane costs what a busy one does. Double-double gains nothing from many.
    is_sparse = isinstance(solver, FewOrbitSolver) or getattr(task, "screened", False)
    few = is_sparse or solver.arithmetic.limbs > 1 or solver.needs_diffrax
    lanes = FEW_CPU_LANES if few else CPU_LANES
    request = _Request(point_size, solver.precision, engine, solver.engine == "auto", lanes)
    leaves, structure = jax.tree.flatten(task)
    key = (structure, tuple(map(np.shape, leaves)), request)
    with _lock:
        if key not in _kernels:
            _kernels[key] = Kernel(task, request)
            if len(_kernels) > _MOST_KERNELS:
                _kernels.popitem(last=False)
        _kernels.move_to_end(key)
        return _kernels[key]


def warn_once(subject: Hashable, message: str) -> None:
    """Log a warning, unless it has been given about this subject before."""
    with _lock:
        if (subject, message) not in _announced:
            _announced.add((subject, message))
            logger.warning("%s", message)


def run(
    task: Task,
    points: np.ndarray,
    solver: Solver,
    device: Device | None = None,
    cancel: threading.Event | None = None,
    on_records: OnRecords | None = None,
    sums: Sequence[Summing] = (),
) -> PyTree:
    """Run a task on `points`, of shape `(entries, limbs, N)`.

    Returns what its `finish` does, with each array as `(limbs, *shape, N)`. `on_records` is given
    the points' indices and their rows, as `(entries, limbs, count)`.
    """
    entries, limbs, total = points.shape
    kernel = kernel_for(task, entries, solver)
    # With no points to run, LLVM may go on compiling while the caller traces its next task.
    engine = kernel.ready(device) if total or kernel.engine_name != "native" else kernel.engine

    def forward(owners: np.ndarray, rows: np.ndarray) -> None:
        if on_records:
            on_records(owners, rows.reshape(-1, limbs, len(owners)))

    constants = constants_of(task, solver.precision)
    flat = engine.run(
        Batch(constants, points.reshape(entries * limbs, total), device, cancel, forward, sums)
    )
    numbers = flat.reshape(len(flat) // limbs, limbs, total).swapaxes(0, 1)
    shapes, structure = jax.tree.flatten(kernel.result_shapes)
    parts = np.split(numbers, np.cumsum([shape.size for shape in shapes])[:-1], axis=1)
    return jax.tree.unflatten(
        structure,
        (
            part.reshape(limbs, *shape.shape, total)
            for part, shape in zip(parts, shapes, strict=True)
        ),
    )
