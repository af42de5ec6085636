"""Periodic orbits and equilibria of any system, by Newton's method from a guess."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from jaxfli.engines.evaluate import complete
from jaxfli.errors import ComputationError, InputError, suggest
from jaxfli.numbers import PI, fraction, from_limbs, to_limbs
from jaxfli.orbits.periodic_orbit import PeriodicOrbit, even_samples, sorted_multipliers
from jaxfli.orbits.propagation import OrbitLost, finest, linearize, sample
from jaxfli.solver import Solver
from jaxfli.systems.base import System
from jaxfli.systems.usage import depends_on

_MOST_ITERATIONS = 60
_LONGEST_MAP_PERIOD = 4096
# An equilibrium is found as a fixed point of the flow over a time too short for any cycle.
_INSTANT = Fraction(1, 256)


def periodic_orbit(
    system: System,
    guess: Any,
    period: Any = None,
    *,
    hold: Iterable[str] = (),
    name: str = "orbit",
    solver: Solver | None = None,
) -> PeriodicOrbit:
    """The periodic orbit, fixed point or equilibrium near `guess`.

    Args:
        guess: A state, or coordinates by name. Leave out a momentum to keep the system's energy.
        period: For a map, the number of iterates (by default 1). For a flow, a guess at the
            period, which is kept as it is if the flow depends on time; None finds an equilibrium.
        hold: Coordinates that keep their value, such as that of a section.
        solver: Only its precision and engine matter.

    Raises:
        ComputationError: If Newton's method finds no such orbit.
    """
    start = state_by_name(system, guess, "guess")
    system, solver = system.for_names(start), finest(solver)
    for key in (hold := [hold] if isinstance(hold, str) else list(hold)):
        if key not in start:
            raise InputError(f"cannot hold {key!r}: the guess lacks it. {suggest(key, start)}")
    resting = period is None and not system.discrete
    time = _INSTANT if resting else fraction(1 if period is None else period, "period")
    if time <= 0 or (system.discrete and (time.denominator > 1 or time > _LONGEST_MAP_PERIOD)):
        whole = f" and a whole number up to {_LONGEST_MAP_PERIOD}" * system.discrete
        raise InputError(f"period must be above 0{whole}, not {period}.")
    free_period = not (system.discrete or resting or depends_on(system, "start_time"))
    problem = _Problem(system, [key for key in start if key not in hold], free_period, solver)
    if problem.full_state(start) is None:
        raise InputError("the guess lies in the region that the energy forbids. Move it out.")
    try:
        start, time = problem.solve(start, time)
        full = problem.full_state(start)
        assert full is not None
        state = dict(zip(system.coordinates, full, strict=True))
        monodromy = linearize(system, state, time, solver).jacobian
        points = _points(system, state, time, resting, solver)
    except OrbitLost as cause:
        raise ComputationError(
            f"no periodic orbit was found near the guess: {cause}. Try a closer guess or period."
        ) from None
    multipliers = sorted_multipliers(monodromy)
    return PeriodicOrbit(
        name=name,
        system=system,
        exact_state=state,
        exact_period=Fraction(0) if resting else time,
        multipliers=multipliers ** float(1 / time) if resting else multipliers,
        points=points,
        precision=solver.precision,
    )


def state_by_name(system: System, state: Any, what: str) -> dict[str, Fraction]:
    """A user's state, given as a sequence or by name, as exact numbers by name."""
    if not isinstance(state, Mapping):
        values = np.ravel(np.asarray(state, dtype=object)).tolist()
        names = system.coordinates or [f"z{i}" for i in range(len(values))]
        if len(values) != len(names):
            raise InputError(
                f"{what} has {len(values)} numbers, but {system.name} needs {len(names)}: "
                f"{', '.join(names)}."
            )
        state = dict(zip(names, values, strict=True))
    for key in state:
        if system.coordinates and key not in system.coordinates:
            raise InputError(
                f"{what}: {key!r} is no coordinate. {suggest(key, system.coordinates)}"
            )
    return {key: fraction(value, f"{what}: {key}") for key, value in state.items()}


@dataclass(frozen=True)
class _Problem:
    system: System
    free: list[str]
    free_period: bool
    solver: Solver

    def full_state(self, start: Mapping[str, Fraction]) -> np.ndarray | None:
        if len(start) == self.system.dimension:
            return np.array([start[key] for key in self.system.coordinates])
        limbs = self.solver.arithmetic.limbs
        points = {key: to_limbs([value], limbs) for key, value in start.items()}
        states, allowed = complete(self.system, points, self.solver)
        return from_limbs(states[..., 0]) if allowed[0] and np.isfinite(states).all() else None

    def mismatch(self, start: dict[str, Fraction], time: Fraction) -> tuple[np.ndarray, np.ndarray]:
        """How far the orbit is from closing, and the derivative of that by the unknowns."""
        first, last = (linearize(self.system, start, t, self.solver) for t in (0, time))
        gap = last.end - first.end
        for index in self.system.angle_indices:
            gap[index] -= 2 * PI * round(gap[index] / (2 * PI))
        matrix = (last.jacobian - first.jacobian)[:, [list(start).index(key) for key in self.free]]
        return gap.astype(float), np.column_stack([matrix, *[last.velocity] * self.free_period])

    def solve(
        self, start: dict[str, Fraction], time: Fraction
    ) -> tuple[dict[str, Fraction], Fraction]:
        """Damped Gauss-Newton. Its least steps leave alone whatever a symmetry makes arbitrary."""
        gap, matrix = self.mismatch(start, time)
        for _ in range(_MOST_ITERATIONS):
            for damping in (1e-11, 1e-7, 1e-4, 1e-2):
                step = np.linalg.lstsq(matrix, -gap, rcond=damping)[0]
                if improved := self._descend(start, time, step, float(np.linalg.norm(gap))):
                    start, time, gap, matrix = improved
                    break
            else:
                break
        size = 1 + max(abs(float(value)) for value in start.values())
        noise = self.solver.step_tolerance * size * (1 + np.linalg.norm(matrix))
        if np.linalg.norm(gap) > 1e3 * noise:
            raise OrbitLost(f"the best attempt misses its start by {np.linalg.norm(gap):.1e}")
        return start, time

    def _descend(
        self, start: dict[str, Fraction], time: Fraction, step: np.ndarray, size: float
    ) -> tuple[dict[str, Fraction], Fraction, np.ndarray, np.ndarray] | None:
        # A period of 0 closes every orbit, so the period may only change by a part of itself.
        share = min(1, 0.2 * float(time) / max(abs(step[-1]), 1e-300)) if self.free_period else 1
        for halvings in range(8):
            moves = [Fraction(move) for move in (step * share / 2**halvings).tolist()]
            moved = start | {k: start[k] + m for k, m in zip(self.free, moves, strict=False)}
            period = time + moves[-1] * self.free_period
            try:
                gap, matrix = self.mismatch(moved, period)
            except OrbitLost:
                continue
            if np.linalg.norm(gap) < (1 - 0.1 * share / 2**halvings) * size:
                return moved, period, gap, matrix
        return None


def _points(
    system: System, state: dict[str, Fraction], time: Fraction, resting: bool, solver: Solver
) -> np.ndarray:
    if system.discrete or resting:
        return sample(system, state, np.arange(1 if resting else int(time)), solver)
    points = even_samples(
        lambda times: sample(system, state, times, solver), float(time), system.angle_indices
    )
    if np.ptp(points, axis=0).max() < 1e-8 and not depends_on(system, "start_time"):
        raise OrbitLost("the search ended on an equilibrium, which needs no period")
    return points
