"""Where a start ends up, and how that end moves with the start. Numbers here are exact."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from jaxfli.engines.evaluate import Outcome, evaluate
from jaxfli.indicators.state import FinalState
from jaxfli.numbers import from_limbs, to_limbs
from jaxfli.solver import FewOrbitSolver, Solver
from jaxfli.status import Status
from jaxfli.systems.base import System
from jaxfli.systems.variational import Variational


class OrbitLost(Exception):
    """An orbit ended before its time. The message is its status."""


class Linearized(NamedTuple):
    end: np.ndarray  # Of Fractions.
    jacobian: np.ndarray  # A column for each number of the start.
    velocity: np.ndarray  # Of the end, in an autonomous flow.


def finest(solver: Solver | None) -> Solver:
    """For periodic orbits and connections, which are cheap enough to have every digit."""
    wide = solver is not None and solver.arithmetic.limbs > 1
    solver = FewOrbitSolver(engine="xla" if solver and solver.engine == "xla" else "auto")
    if wide:
        return replace(solver, precision="double-double", tolerance=1e-30, max_steps=20_000)
    return replace(solver, tolerance=1e-15, max_steps=200_000)


def linearize(
    system: System, start: Mapping[str, Fraction], time: Any, solver: Solver
) -> Linearized:
    """Follow one start for `time`, with a lane for each column of the derivative."""
    count = len(start) + 1
    ends = _variational_ends(system, start, np.eye(count), [time], solver)
    size = ends.shape[1] // 2
    columns = ends[0, size:]
    return Linearized(from_limbs(ends[:, :size, 0]), columns[:, :-1], columns[:, -1])


def sample(
    system: System, start: Mapping[str, Fraction], times: Sequence[Any] | np.ndarray, solver: Solver
) -> np.ndarray:
    """The states at `times`, a row each, from the same compiled code as `linearize`."""
    ends = _variational_ends(system, start, np.zeros((len(start) + 1, 1)), times, solver)[0]
    return ends[: len(ends) // 2].T


def _variational_ends(
    system: System,
    start: Mapping[str, Fraction],
    displacements: np.ndarray,
    times: Any,
    solver: Solver,
) -> np.ndarray:
    variational, limbs = Variational(system, list(start)), solver.arithmetic.limbs
    rows = [*([value] for value in start.values()), *displacements]
    size = max(displacements.shape[1], len(times))
    points = {
        name: np.broadcast_to(to_limbs(row, limbs), (limbs, size))
        for name, row in zip(variational.coordinates, rows, strict=True)
    }
    indicators = {"end": FinalState(1)}
    outcome: Outcome = evaluate(
        variational, indicators, points, solver, times=to_limbs(times, limbs)
    )["end"]
    if outcome.status.any():
        raise OrbitLost(Status(outcome.status.max()).name.lower().replace("_", " "))
    return outcome.values
