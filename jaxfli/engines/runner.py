"""Choosing an engine for a task, compiling it once, and running it on limbs."""

import logging
import threading
from collections import OrderedDict
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxfli.engines.lanes import Engine, Job
from jaxfli.engines.native.graph import Unsupported
from jaxfli.engines.program import Program, Task, constants_of, trace
from jaxfli.engines.xla import CPU_LANES, FEW_CPU_LANES, XLALanes
from jaxfli.errors import InputError
from jaxfli.solver import FewOrbitSolver, Solver

logger = logging.getLogger("jaxfli")

_MOST_KERNELS = 128


class Kernel(NamedTuple):
    program: Program
    engine_name: str
    engine: Engine


_kernels: OrderedDict[Any, Kernel] = OrderedDict()
_lock = threading.RLock()
_announced: set[Any] = set()


def kernel_for(task: Task, point_size: int, solver: Solver) -> Kernel:
    """The compiled form of a task. Tasks that differ only in their numbers share it."""
    leaves, structure = jax.tree.flatten(task)
    how = (solver.engine, solver.precision, tries_native(solver) or _cpu_lanes(task, solver))
    key = (structure, tuple(map(np.shape, leaves)), point_size, *how)
    with _lock:
        if key not in _kernels:
            _kernels[key] = _compile(task, trace(task, point_size, solver.precision), solver)
            if len(_kernels) > _MOST_KERNELS:
                _kernels.popitem(last=False)
        _kernels.move_to_end(key)
        return _kernels[key]


def tries_native(solver: Solver) -> bool:
    if solver.engine != "auto" or solver.precision == "float32":
        return solver.engine == "native"
    return isinstance(solver, FewOrbitSolver) or jax.default_backend() == "cpu"


def _cpu_lanes(task: Task, solver: Solver) -> int:
    """An idle XLA lane costs what a busy one does. Double-double gains nothing from many."""
    is_sparse = isinstance(solver, FewOrbitSolver) or getattr(task, "screened", False)
    return FEW_CPU_LANES if is_sparse or solver.arithmetic.limbs > 1 else CPU_LANES


def warn_once(subject: Any, message: str) -> None:
    """Log a warning, unless it has been given about this subject before."""
    with _lock:
        if (subject, message) not in _announced:
            _announced.add((subject, message))
            logger.warning("%s", message)


def _compile(task: Task, program: Program, solver: Solver) -> Kernel:
    subject = jax.tree.structure(getattr(task, "system", None))
    if program.rounded_literals:
        listed = ", ".join(map(repr, program.rounded_literals[:4]))
        warn_once(
            subject,
            f"The system holds float literals ({listed}), which keep only their float64 values. "
            'For all their digits, make them parameters or write jf.exact("0.1").',
        )
    if tries_native(solver):
        from jaxfli.engines.native.driver import NativeLanes

        try:
            return Kernel(program, "native", NativeLanes(program))
        except Unsupported as missing:
            if solver.engine == "native":
                raise InputError(
                    f'the native engine lacks {missing}. Use engine = "auto" or "xla".'
                ) from None
            warn_once(subject, f"The native engine lacks {missing}; running on XLA instead.")
    lanes = XLALanes(program, _cpu_lanes(task, solver))
    return Kernel(program, "diffrax" if solver.engine == "diffrax" else "xla", lanes)


def run(
    task: Task,
    points: np.ndarray,
    solver: Solver,
    device: Any = None,
    cancel: threading.Event | None = None,
    on_records: Callable[[np.ndarray, np.ndarray], None] | None = None,
) -> Any:
    """Run a task on `points`, of shape `(entries, limbs, N)`.

    Returns what its `finish` does, with each array as `(limbs, *shape, N)`. `on_records` is given
    the points' indices and their rows, as `(entries, limbs, count)`.
    """
    entries, limbs, total = points.shape
    program, _, engine = kernel_for(task, entries, solver)

    def forward(owners: np.ndarray, rows: np.ndarray) -> None:
        if on_records:
            on_records(owners, rows.reshape(-1, limbs, len(owners)))

    constants = constants_of(task, solver.precision)
    flat = engine.run(
        Job(constants, points.reshape(entries * limbs, total), device, cancel, forward)
    )
    numbers = flat.reshape(len(flat) // limbs, limbs, total).swapaxes(0, 1)
    shapes, structure = jax.tree.flatten(program.result_shapes)
    parts = np.split(numbers, np.cumsum([shape.size for shape in shapes])[:-1], axis=1)
    return jax.tree.unflatten(
        structure,
        (
            part.reshape(limbs, *shape.shape, total)
            for part, shape in zip(parts, shapes, strict=True)
        ),
    )
