"""Indicators at many points: the one way in to the engines."""

import math
import threading
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array, Device

from jaxfli.engines import runner
from jaxfli.engines.choice import engine_for, stepper_for
from jaxfli.engines.integration import Integration
from jaxfli.engines.program import Task
from jaxfli.engines.tallying import run_with_tallies
from jaxfli.errors import InputError
from jaxfli.indicators.base import Indicator
from jaxfli.indicators.screen import Screen
from jaxfli.numbers import fraction, to_limbs
from jaxfli.solver import DEFAULT_MAX_STEPS, MOST_STEPS, Solver
from jaxfli.status import Status
from jaxfli.systems.base import System

# float32 counts steps, and a map's time, exactly only up to here.
_MOST_FLOAT32_STEPS = 2**24


class Outcome(NamedTuple):
    """`values` has the shape `(limbs, N)`, or `(limbs, k, N)` for an indicator with k entries."""

    values: np.ndarray
    status: np.ndarray


def evaluate(
    system: System,
    indicators: Mapping[str, Indicator],
    points: Mapping[str, np.ndarray],
    solver: Solver,
    *,
    times: np.ndarray | None = None,
    device: Device | None = None,
    cancel: threading.Event | None = None,
) -> dict[str, Outcome]:
    """Compute indicators at points given as limbs, `(limbs, N)`, by coordinate or parameter.

    `times`, also as limbs, gives each point its own time in place of the indicators'; for a map
    they must have the sign of the indicator's. With no points, this checks and compiles only.
    """
    system = system.for_names(points)
    names = tuple(sorted(points))
    starts = np.stack(np.broadcast_arrays(*(points[name] for name in names)))
    possible = allowed(system, points, solver, device)
    outcomes: dict[str, Outcome] = {}
    for time, group in _by_time(system, indicators, solver).items():
        goals = to_limbs([time], solver.arithmetic.limbs) if times is None else times
        rows = np.concatenate([starts, np.broadcast_to(goals, (1, *starts.shape[1:]))])
        run = _Run(system, names, solver, rows, device, cancel)
        status = np.where(possible, Status.OK, Status.FORBIDDEN).astype(np.uint8)
        needed = possible
        if screen := screen_for(list(group.values())):
            (near,) = run.where(possible, [screen], status)
            status, needed = near.status, near.values[0] > 0
        outcomes.update(zip(group, run.where(needed, list(group.values()), status), strict=True))
    return {name: outcomes[name] for name in indicators}


def allowed(
    system: System, points: Mapping[str, np.ndarray], solver: Solver, device: Device | None = None
) -> np.ndarray:
    """Whether the energy allows each point."""
    system = system.for_names(points)
    if all(name in points for name in system.coordinates):
        return np.ones(np.broadcast_shapes(*(p.shape[1:] for p in points.values())), bool)
    return complete(system, points, solver, device)[1]


def complete(
    system: System, points: Mapping[str, np.ndarray], solver: Solver, device: Device | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The full states, as `(limbs, coordinates, N)`, and whether the energy allows each."""
    names = tuple(sorted(points))
    rows = np.stack(np.broadcast_arrays(*(points[name] for name in names)))
    states, possible = runner.run(_Completion(system.for_names(names), names), rows, solver, device)
    return states, possible[0] > 0


def choose_engine(
    system: System, indicators: Mapping[str, Indicator], names: Sequence[str], solver: Solver
) -> str:
    """The engine that these indicators will run on: "native", "cuda", "xla" or "diffrax"."""
    tasks = tasks_for(system, indicators, names, solver).values()
    return max(runner.kernel_for(task, size, solver).engine_name for task, size in tasks)


def integration(
    system: System,
    indicators: Sequence[Indicator],
    names: Sequence[str],
    solver: Solver,
    backward: bool | None = None,
    engine: str | None = None,
) -> Integration:
    """The task for indicators that share a time and have been checked against the system.

    It steps by the method of `engine`, by default the one that the solver stands for.
    """
    limit = solver.max_steps or (math.inf if system.discrete else DEFAULT_MAX_STEPS)
    if solver.precision == "float32":
        limit = min(limit, _MOST_FLOAT32_STEPS)
    backward = bool(indicators[0].time < 0 if backward is None else backward)
    stepper = stepper_for(solver, engine or engine_for(solver), system.discrete)
    return Integration(
        system,
        indicators,
        names,
        stepper,
        solver.step_tolerance,
        float(limit),
        backward,
        solver.max_step,
    )


def tasks_for(
    system: System, indicators: Mapping[str, Indicator], names: Sequence[str], solver: Solver
) -> dict[str, tuple[Task, int]]:
    """Every task that `evaluate` runs for points with these names, and the size of its point."""
    system, names = system.for_names(names), sorted(names)
    tasks: dict[str, tuple[Task, int]] = {}
    if not set(system.coordinates) <= set(names):
        tasks["energy"] = _Completion(system, tuple(names)), len(names)
    for number, group in enumerate(_by_time(system, indicators, solver).values(), 1):
        members = list(group.values())
        if screen := screen_for(members):
            tasks[f"screen-{number}"] = integration(system, [screen], names, solver), len(names) + 1
        tasks[f"indicators-{number}"] = integration(system, members, names, solver), len(names) + 1
    return tasks


def checked(system: System, name: str, indicator: Indicator, solver: Solver) -> Indicator:
    """The indicator to compute, once it is known to suit the system and the solver."""
    if not isinstance(indicator, Indicator):
        raise InputError(f"{name!r} must be an indicator, such as jf.FLI(5), not {indicator!r}.")
    most = _MOST_FLOAT32_STEPS if solver.precision == "float32" else MOST_STEPS
    if system.discrete and isinstance(indicator.time, float) and abs(indicator.time) > most:
        raise InputError(
            f"{name}: a map can run for at most {most:,} iterates in {solver.precision}, "
            f"not {abs(indicator.time):g}."
        )
    return indicator.for_system(system)


def screen_for(indicators: Sequence[Indicator]) -> Screen | None:
    """The first pass for indicators that share a time, if all are 0 outside their windows."""
    windows = tuple(indicator.window for indicator in indicators if indicator.window)
    return Screen(indicators[0].time, windows) if len(windows) == len(indicators) else None


def _by_time(
    system: System, indicators: Mapping[str, Indicator], solver: Solver
) -> dict[Fraction, dict[str, Indicator]]:
    if not indicators:
        raise InputError('there is nothing to compute. Give indicators, as {"fli": jf.FLI(5)}.')
    groups: dict[Fraction, dict[str, Indicator]] = {}
    for name, indicator in indicators.items():
        indicator = checked(system, name, indicator, solver)
        groups.setdefault(fraction(indicator.time), {})[name] = indicator
    return groups


class _Run(NamedTuple):
    system: System
    names: tuple[str, ...]
    solver: Solver
    rows: np.ndarray
    device: Device | None
    cancel: threading.Event | None

    def where(
        self, chosen: np.ndarray, indicators: list[Indicator], status: np.ndarray
    ) -> list[Outcome]:
        """Integrate the chosen points. The others keep `status`, with the value 0 if it is ok."""
        task = integration(self.system, indicators, self.names, self.solver)
        everything = chosen.all()
        rows = self.rows if everything else self.rows[..., chosen]
        outcomes = []
        for values, codes in run_with_tallies(task, rows, self.solver, self.device, self.cancel):
            outcome = Outcome(values, codes[0].astype(np.uint8))
            if not everything:
                blank = np.where(status == Status.OK, 0.0, np.nan)
                outcome = Outcome(np.tile(blank, (*values.shape[:-1], 1)), status.copy())
                outcome.values[..., chosen], outcome.status[chosen] = values, codes[0]
            outcomes.append(outcome)
        return outcomes


class _Answer(NamedTuple):
    status: Array
    record: Array
    state: Array
    allowed: Array


class _Completion(eqx.Module):
    """A task that is done as soon as it starts."""

    system: System
    names: tuple[str, ...] = eqx.field(static=True)

    def init(self, point: Array) -> _Answer:
        given = dict(zip(self.names, point, strict=True))
        parameters = {n: v for n, v in given.items() if n not in self.system.coordinates}
        state, possible = self.system.with_values(parameters).complete(given)
        zero = jnp.zeros((), point.dtype)
        return _Answer(zero, jnp.zeros(0, point.dtype), state, possible.astype(point.dtype))

    def advance(self, carry: _Answer) -> _Answer:
        return carry

    def finish(self, carry: _Answer) -> tuple[Array, Array]:
        return carry.state, carry.allowed
