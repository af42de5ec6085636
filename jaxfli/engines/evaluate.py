"""Indicators at many points: the one way in to the engines."""

import math
import threading
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple, TypeGuard

import numpy as np
from jax import Device

from jaxfli.engines import runner
from jaxfli.engines.at_start import AtStart, completion, trap_task, trapped_starts
from jaxfli.engines.choice import engine_for, stepper_for
from jaxfli.engines.integration import Integration
from jaxfli.engines.program import Task
from jaxfli.engines.scales import given_scales
from jaxfli.engines.tallying import run_with_tallies
from jaxfli.errors import InputError
from jaxfli.indicators.base import Indicator
from jaxfli.indicators.growth import TangentIndicator
from jaxfli.indicators.screen import Screen
from jaxfli.indicators.state import Restart
from jaxfli.indicators.symmetry import generic_vector
from jaxfli.numbers import ExactFloat, fraction, to_limbs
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
    on_trapped: Callable[[], bool] | None = None,
) -> dict[str, Outcome]:
    """Compute indicators at points given as limbs, `(limbs, N)`, by coordinate or parameter.

    `times`, also as limbs, gives each point its own time in place of the indicators'; for a map
    they must have the sign of the indicator's. With no points, this checks and compiles only.

    With `on_trapped`, each start is tested for a symmetry that traps the default tangent vector.
    It is called if one does, and says whether such starts are to take the generic vector.
    """
    system = system.for_names(points)
    possible = allowed(system, points, solver, device)
    first = np.where(possible, Status.OK, Status.FORBIDDEN).astype(np.uint8)
    starts: dict[Fraction, tuple[Mapping[str, np.ndarray], np.ndarray]] = {}
    outcomes: dict[str, Outcome] = {}
    for (transient, time), group in by_time(system, indicators, solver).items():
        if transient not in starts:
            starts[transient] = after(transient, system, points, first, solver, device, cancel)
        (begun, status), members = starts[transient], list(group.values())
        goals = to_limbs([time], solver.arithmetic.limbs) if times is None else times
        run, needed = _Run.of(system, begun, goals, solver, device, cancel), status == Status.OK
        if screen := screen_for(members):
            (near,) = run.where(needed, [screen], status)
            status, needed = near.status, near.values[0] > 0
        results = run.avoiding_traps(needed, members, status, on_trapped)
        outcomes.update(zip(group, results, strict=True))
    return {name: outcomes[name] for name in indicators}


def after(
    transient: Fraction,
    system: System,
    points: Mapping[str, np.ndarray],
    status: np.ndarray,
    solver: Solver,
    device: Device | None = None,
    cancel: threading.Event | None = None,
) -> tuple[Mapping[str, np.ndarray], np.ndarray]:
    """The points that a signed transient leads to, with their `start_time`, and their statuses."""
    if not transient:
        return points, status
    goals = to_limbs([transient], solver.arithmetic.limbs)
    run = _Run.of(system, points, goals, solver, device, cancel)
    (end,) = run.where(status == Status.OK, [Restart(ExactFloat(transient))], status)
    moved = zip(_restarted(system), end.values.swapaxes(0, 1), strict=True)
    return {**points, **dict(moved)}, end.status


def _restarted(system: System) -> tuple[str, ...]:
    return (*system.coordinates, "start_time")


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
    states, possible = runner.run(
        AtStart(system.for_names(names), names, completion), rows, solver, device
    )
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
    kind: type[Integration] = Integration,
) -> Integration:
    """The task for indicators that share a time and have been checked against the system.

    It steps by the method of `engine`, by default the one that the solver stands for.
    """
    limit = solver.max_steps or (math.inf if system.discrete else DEFAULT_MAX_STEPS)
    if solver.precision == "float32":
        limit = min(limit, _MOST_FLOAT32_STEPS)
    backward = bool(indicators[0].time < 0 if backward is None else backward)
    stepper = stepper_for(solver, engine or engine_for(solver), system.discrete)
    return kind(
        system,
        indicators,
        names,
        stepper,
        solver.step_tolerance,
        float(limit),
        backward,
        solver.max_step,
        given_scales(system, solver),
        solver.tightening if solver.precision == "float64" else None,
    )


def tasks_for(
    system: System, indicators: Mapping[str, Indicator], names: Sequence[str], solver: Solver
) -> dict[str, tuple[Task, int]]:
    """Every task that `evaluate` runs for points with these names, and the size of its point."""
    system, names = system.for_names(names), sorted(names)
    tasks: dict[str, tuple[Task, int]] = {}
    if not set(system.coordinates) <= set(names):
        tasks["energy"] = AtStart(system, tuple(names), completion), len(names)
    for number, ((transient, _), group) in enumerate(
        by_time(system, indicators, solver).items(), 1
    ):
        members, given = list(group.values()), names
        if transient:
            task = integration(system, [Restart(ExactFloat(transient))], names, solver)
            tasks[f"transient-{number}"] = task, len(names) + 1
            given = sorted({*names, *_restarted(system)})
        if screen := screen_for(members):
            tasks[f"screen-{number}"] = integration(system, [screen], given, solver), len(given) + 1
        tested = any(may_be_trapped(one, system) for one in members)
        if tested and solver.arithmetic.limbs == 1 and (test := trap_task(system, tuple(given))):
            tasks[f"symmetry-{number}"] = test, len(given) + 1
        tasks[f"indicators-{number}"] = integration(system, members, given, solver), len(given) + 1
    return tasks


def checked(system: System, name: str, indicator: Indicator, solver: Solver) -> Indicator:
    """The indicator to compute, once it is known to suit the system and the solver."""
    if not isinstance(indicator, Indicator):
        raise InputError(f"{name!r} must be an indicator, such as jf.FLI(5), not {indicator!r}.")
    most = _MOST_FLOAT32_STEPS if solver.precision == "float32" else MOST_STEPS
    for span in (indicator.time, indicator.transient):
        if system.discrete and isinstance(span, float) and abs(span) > most:
            raise InputError(
                f"{name}: a map can run for at most {most:,} iterates in {solver.precision}, "
                f"not {abs(span):g}."
            )
    return indicator.for_system(system)


def screen_for(indicators: Sequence[Indicator]) -> Screen | None:
    """The first pass for indicators that share a time, if all are 0 outside their windows."""
    windows = tuple(indicator.window for indicator in indicators if indicator.window)
    return Screen(indicators[0].time, windows) if len(windows) == len(indicators) else None


def signed_transient(indicator: Indicator) -> Fraction:
    return fraction(indicator.transient or 0) * (-1 if indicator.time < 0 else 1)


def may_be_trapped(indicator: Indicator, system: System) -> TypeGuard[TangentIndicator]:
    return isinstance(indicator, TangentIndicator) and indicator.may_be_trapped(system)


def by_time(
    system: System, indicators: Mapping[str, Indicator], solver: Solver
) -> dict[tuple[Fraction, Fraction], dict[str, Indicator]]:
    """The indicators that share an integration, by their signed transient and their time."""
    if not indicators:
        raise InputError('there is nothing to compute. Give indicators, as {"fli": jf.FLI(5)}.')
    groups: dict[tuple[Fraction, Fraction], dict[str, Indicator]] = {}
    for name, indicator in indicators.items():
        indicator = checked(system, name, indicator, solver)
        groups.setdefault((signed_transient(indicator), fraction(indicator.time)), {})[name] = (
            indicator
        )
    return groups


class _Run(NamedTuple):
    system: System
    names: tuple[str, ...]
    solver: Solver
    rows: np.ndarray
    device: Device | None
    cancel: threading.Event | None

    @classmethod
    def of(
        cls,
        system: System,
        points: Mapping[str, np.ndarray],
        goals: np.ndarray,
        solver: Solver,
        device: Device | None,
        cancel: threading.Event | None,
    ) -> "_Run":
        names = tuple(sorted(points))
        rows = np.stack(np.broadcast_arrays(*(points[name] for name in names), goals))
        return cls(system, names, solver, rows, device, cancel)

    def avoiding_traps(
        self,
        chosen: np.ndarray,
        indicators: list[Indicator],
        status: np.ndarray,
        on_trapped: Callable[[], bool] | None,
    ) -> list[Outcome]:
        """`where`, with the generic vector at the points that trap the default one."""
        system, trapped = self.system, np.zeros_like(chosen)
        if on_trapped and any(may_be_trapped(one, system) for one in indicators):
            rows = self.rows[..., chosen]
            trapped[chosen] = trapped_starts(system, self.names, rows, self.solver, self.device)
        if not (on_trapped and trapped.any() and on_trapped()):
            return self.where(chosen, indicators, status)
        vector = generic_vector(system.dimension)
        freed = [x.with_vector(vector) if may_be_trapped(x, system) else x for x in indicators]
        usual = self.where(chosen & ~trapped, indicators, status)
        return [
            Outcome(np.where(trapped, a.values, b.values), np.where(trapped, a.status, b.status))
            for a, b in zip(self.where(trapped, freed, status), usual, strict=True)
        ]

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
