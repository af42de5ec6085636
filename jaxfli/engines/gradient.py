"""An indicator and its gradient at many points, by forward mode through the per-orbit step."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxfli.engines import runner
from jaxfli.engines.derivative import Differentiated
from jaxfli.engines.evaluate import integration
from jaxfli.engines.integration import Integration
from jaxfli.indicators.base import Indicator
from jaxfli.solver import Solver
from jaxfli.systems.base import System


class Slopes(NamedTuple):
    values: np.ndarray  # (N,), NaN unless the status is ok.
    gradients: np.ndarray  # (N, free)
    status: np.ndarray  # (N,)


def value_and_gradient(
    system: System,
    indicator: Indicator,
    points: Mapping[str, np.ndarray],
    free: Sequence[str],
    times: np.ndarray,
    solver: Solver,
) -> Slopes:
    """A scalar indicator and its gradient by the `free` names.

    `points` and `times` are limbs, as for `evaluate`. In float64 a flow is by default stepped by
    diffrax's Dopri8, on whichever lanes the solver chooses; each derivative takes a lane.
    """
    system, names = system.for_names(points), sorted(points)
    steps_of = "diffrax" if solver.method is None else None
    task = integration(system, [indicator.for_system(system)], names, solver, engine=steps_of)
    return differentiate(task, points, free, times, solver)


def differentiate(
    task: Integration,
    points: Mapping[str, np.ndarray],
    free: Sequence[str],
    times: np.ndarray,
    solver: Solver,
) -> Slopes:
    """The same for a task of one indicator. If that has several entries, they come first."""
    rows = np.stack(np.broadcast_arrays(*(points[name] for name in task.names), times))
    total = rows.shape[-1]
    rows = np.repeat(rows, len(free), axis=-1)
    directions = np.zeros_like(rows)
    for offset, name in enumerate(free):
        directions[task.names.index(name), 0, offset :: len(free)] = 1
    dual_rows = np.concatenate([rows, directions])
    ((value, status),), ((slope, _),) = runner.run(Differentiated(task), dual_rows, solver)
    results = value, slope, status
    values, slopes, status = (r[0].reshape(*r.shape[1:-1], total, len(free)) for r in results)
    return Slopes(values[..., 0], slopes, status[:, 0].astype(np.uint8))
