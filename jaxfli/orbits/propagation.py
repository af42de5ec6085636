"""Where starts end up, how those ends move with the starts, and the steps on the way.

Starts are arrays by name, of floats or of exact numbers, and may include parameters and
`start_time`.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfli.engines import runner
from jaxfli.engines.evaluate import integration
from jaxfli.engines.integration import Integration
from jaxfli.indicators.base import Instant
from jaxfli.indicators.state import FinalState
from jaxfli.numbers import fraction, from_limbs, to_limbs
from jaxfli.solver import FewOrbitSolver, Solver
from jaxfli.status import Status
from jaxfli.systems.base import System
from jaxfli.systems.variational import DURATION, Observable, Variational

Numbers = np.ndarray | Sequence[Fraction] | Fraction | float

# A few registers of lanes, which cost little more than one orbit.
_STATES_PER_ARC = 32


def finest(solver: Solver | None, precision: str | None = None) -> Solver:
    """For periodic orbits and connections, which are cheap enough to have every digit.

    It is in float64 unless `precision`, or else `solver`, asks for double-double.
    """
    solver = solver or Solver()
    engine = solver.engine if solver.engine in ("xla", "cuda") else "auto"
    fine = FewOrbitSolver(engine, max_step=solver.max_step)
    if (precision or solver.precision) == "double-double":
        return replace(fine, precision="double-double", tolerance=1e-30, max_steps=20_000)
    if solver.method is not None:
        # A method of low order would need millions of steps for the last digits.
        return replace(fine, method=solver.method, tolerance=solver.step_tolerance)
    return replace(fine, tolerance=1e-15, max_steps=200_000)


class Linearized(NamedTuple):
    """The ends of `N` orbits with `m` coordinates. They are NaN unless the status is ok."""

    limbs: np.ndarray  # (limbs, N, m)
    jacobians: np.ndarray  # (N, m, names to differentiate by)
    status: np.ndarray  # (N,)

    @property
    def states(self) -> np.ndarray:
        return self.limbs[0]

    @property
    def exact_states(self) -> np.ndarray:
        return from_limbs(self.limbs)


class Steps(NamedTuple):
    """The start and every step of some orbits, in float64: orbit by orbit, in order of travel."""

    orbit: np.ndarray
    elapsed: np.ndarray
    time: np.ndarray  # The same from the orbit's `start_time`.
    states: np.ndarray
    displacements: np.ndarray  # What one generic displacement of the start has become.

    def of(self, orbits: np.ndarray) -> "Steps":
        chosen = np.isin(self.orbit, orbits)
        return Steps(*(column[chosen] for column in self))


def linearize(
    system: System,
    starts: Mapping[str, Numbers],
    durations: Numbers,
    by: Sequence[str],
    solver: Solver,
    recorded: bool = False,
    observed: Observable | None = None,
) -> Linearized:
    """Follow each start for its duration, with a lane for the derivative by each name in `by`.

    `by` may include `DURATION` for an autonomous flow.
    `recorded` shares the compiled code of `record_steps`, whose stepper may round a little more.
    `observed` is a function of the end, whose values follow its coordinates.
    """
    names = [*starts, DURATION]
    directions = np.eye(len(names))[:, [names.index(name) for name in by] or [0]]
    _, ends, status = _run(system, starts, directions, durations, solver, recorded, None, observed)
    states, changes = np.split(ends, 2, axis=-1)
    worst = status.max(axis=1, initial=0)
    return Linearized(np.where(worst[:, None], np.nan, states[:, :, 0]), changes[0].mT, worst)


def record_steps(
    system: System, starts: Mapping[str, Numbers], durations: Numbers, solver: Solver
) -> Steps:
    """The steps of each orbit, up to its duration or to where it is lost."""
    owners, rows = [np.zeros(0, int)], []

    def keep(indices: np.ndarray, records: np.ndarray) -> None:
        owners.append(indices)
        rows.append(records[1:, 0].T)

    direction = [[(name in system.coordinates) * np.cos(i)] for i, name in enumerate(starts)]
    directions = np.array([*direction, [0]])
    goals, ends, status = _run(system, starts, directions, durations, solver, True, keep)
    arrived = np.flatnonzero(status[:, 0] == Status.OK)
    last = np.column_stack([goals, ends[0, :, 0]])[arrived]
    orbit, table = np.concatenate([*owners, arrived]), np.concatenate([*rows, last])
    order = np.argsort(orbit, kind="stable")
    orbit, elapsed = orbit[order], table[order, 0]
    origins = np.asarray(starts.get("start_time", system.start_time), float) + np.zeros_like(goals)
    return Steps(orbit, elapsed, origins[orbit] + elapsed, *np.hsplit(table[order, 1:], 2))


class Arcs(NamedTuple):
    """States of one orbit, from which any other is a short way off."""

    system: System
    times: np.ndarray  # Ascending, from the system's `start_time`.
    states: np.ndarray
    solver: Solver

    @classmethod
    def through(
        cls, system: System, nodes: np.ndarray, times: Numbers, durations: Numbers, solver: Solver
    ) -> "Arcs":
        """Joined from arcs, each of which leaves a node at its time."""
        times = np.repeat(np.asarray(times, float), _STATES_PER_ARC)
        shares = np.arange(_STATES_PER_ARC) / _STATES_PER_ARC
        elapsed = np.outer(np.asarray(durations, float), shares).ravel()
        elapsed = np.floor(elapsed) if system.discrete else elapsed
        starts = starts_at(system, np.repeat(nodes.astype(float), _STATES_PER_ARC, axis=0), times)
        states = linearize(system, starts, elapsed, (), solver).states[:, : nodes.shape[1]]
        known, first = np.unique(times + elapsed, return_index=True)
        return cls(system, known, states[first], solver)

    def at(self, times: np.ndarray) -> np.ndarray:
        """The system's outputs at these times, a row each."""
        before = np.maximum(np.searchsorted(self.times, times, "right") - 1, 0)
        starts = starts_at(self.system, self.states[before], self.times[before])
        return linearize(self.system, starts, times - self.times[before], (), self.solver).states


def starts_at(system: System, states: np.ndarray, times: np.ndarray) -> dict[str, Numbers]:
    """Starts from full states in rows, at times that count from the system's `start_time`."""
    origin = system.start_time if times.dtype == float else fraction(system.start_time)
    return {**dict(zip(system.coordinates, states.T, strict=True)), "start_time": origin + times}


class _RecordedState(FinalState):
    """The state at the end. Each step also sends the time and the state that it began with."""

    kind: ClassVar[str] = "recorded-state"

    def record(self, before: Instant, after: Instant) -> tuple[Array, Array]:
        return jnp.asarray(True), jnp.hstack([before.elapsed, before.z])


@dataclass(frozen=True, eq=False)
class _Setting:
    """Equal only to one of the very same objects, which is quick to tell."""

    system: System
    solver: Solver

    def __hash__(self) -> int:
        return hash((id(self.system), id(self.solver)))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, _Setting):
            return False
        return other.system is self.system and other.solver is self.solver


# A corrector asks for the same task again and again, and making it costs as much as running it.
@lru_cache(maxsize=8)
def _task(
    setting: _Setting,
    names: tuple[str, ...],
    observed: Observable | None,
    recorded: bool,
    backward: bool,
) -> Integration:
    variational = Variational(setting.system, names, observed)
    indicator = _RecordedState(1) if recorded else FinalState(1)
    return integration(variational, [indicator], variational.coordinates, setting.solver, backward)


def _run(
    system: System,
    starts: Mapping[str, Numbers],
    directions: np.ndarray,
    durations: Numbers,
    solver: Solver,
    recorded: bool,
    on_records: Callable[[np.ndarray, np.ndarray], None] | None = None,
    observed: Observable | None = None,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The durations `(N,)`, ends `(limbs, N, directions, 2 m)` and statuses `(N, directions)`."""
    limbs, count = solver.arithmetic.limbs, directions.shape[1]
    numbers = [to_limbs(np.ravel(np.asarray(row)), limbs) for row in (*starts.values(), durations)]
    *given, goals = np.repeat(np.broadcast_arrays(*numbers), count, axis=-1)
    total = goals.shape[-1] // count
    displacements = to_limbs(np.tile(directions, total), limbs).swapaxes(0, 1)

    def run(backward: bool, goals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        task = _task(_Setting(system, solver), tuple(starts), observed, recorded, backward)
        rows = np.stack([*given, *displacements, goals])
        return runner.run(task, rows, solver, on_records=on_records)[0]

    if system.discrete and (back := goals[0] < 0).any():
        # A map goes backwards by other code.
        ways = zip(run(True, goals * back), run(False, goals * ~back), strict=True)
        ends, status = (np.where(back, behind, ahead) for behind, ahead in ways)
    else:
        ends, status = run(False, goals)
    ends = ends.mT.reshape(limbs, total, count, ends.shape[1])
    return goals[0, ::count], ends, status[0].reshape(total, count).astype(int)
