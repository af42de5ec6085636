"""What is looked for: a section, and the manifolds that are to meet on it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np

from jaxfli.engines.evaluate import complete
from jaxfli.errors import InputError
from jaxfli.manifolds.ends import End, find_end, natural_radius
from jaxfli.numbers import fraction, from_limbs, to_limbs
from jaxfli.orbits.propagation import finest
from jaxfli.solver import Solver
from jaxfli.systems.base import System


@dataclass(frozen=True)
class Problem:
    """A *place* is a row of `Fraction`s, one for each free coordinate.

    Attributes:
        fixed: The other coordinates.
        solver: At the finest tolerance of its precision.
        radius: The windows' usual radius.
    """

    system: System
    free: tuple[str, ...]
    fixed: dict[str, Fraction]
    ends: tuple[End, ...]
    solver: Solver
    radius: float

    @classmethod
    def pose(
        cls,
        system: System,
        free: Sequence[str],
        fixed: Mapping[str, Any],
        targets: Mapping[str, Any],
        places: np.ndarray,
        solver: Solver | None,
        radius: Any,
    ) -> "Problem":
        """Check a request. `places` are typical of where the search will be."""
        if not isinstance(system, System):
            raise InputError(f"the system must be one such as jf.CR3BP(...), not {system!r}.")
        if all(target is None for target in targets.values()):
            raise InputError("there is nothing to look for. Give from_, to, or both.")
        system = system.for_names([*free, *fixed])
        for name in free:
            if name not in system.coordinates:
                raise InputError(
                    f"{name} is a parameter, and only coordinates can be free. Give it one value."
                )
            if name in fixed:
                raise InputError(f"{name} is both free and fixed. Leave it out of one of the two.")
        values = {name: fraction(value, name) for name, value in fixed.items()}
        held = {name: values.pop(name) for name in system.coordinates if name in values}
        system = system.replace(**values)
        fine = finest(solver)
        fine = replace(fine, max_steps=(solver and solver.max_steps) or fine.max_steps)
        # Distances to an end are measured in float64, whatever the precision of the orbit.
        ends = tuple(
            find_end(system, name, target, Solver(fine.engine))
            for name, target in targets.items()
            if target is not None
        )
        problem = cls(system, tuple(free), held, ends, fine, 0.0)
        if radius is None:
            states = problem.narrow.states(places)
            states = states[np.isfinite(states).all(axis=1)]
            radius = natural_radius(system, ends, states) if len(states) else 1
        return replace(problem, radius=length(radius, "radius"))

    @property
    def narrow(self) -> "Problem":
        """This problem in float64."""
        if self.limbs == 1:
            return self
        solver = finest(Solver(self.solver.engine))
        return replace(self, solver=replace(solver, max_steps=self.solver.max_steps))

    @property
    def limbs(self) -> int:
        return self.solver.arithmetic.limbs

    @property
    def constants(self) -> dict[str, Fraction]:
        """The fixed coordinates, and the parameters whose rounding may move a manifold."""
        is_full = len(self.free) + len(self.fixed) == self.system.dimension
        unused = ("start_time", self.system.level if is_full else "")
        return self.fixed | {
            name: fraction(value)
            for name, value in self.system.parameters().items()
            if value and name not in unused
        }

    def points(self, places: np.ndarray, with_parameters: bool = False) -> dict[str, np.ndarray]:
        """`places` as the engines take them."""
        shape = (self.limbs, len(places))
        constants = self.constants if with_parameters else self.fixed
        points = {name: to_limbs([value], self.limbs) for name, value in constants.items()}
        points |= {name: to_limbs(places[:, i], self.limbs) for i, name in enumerate(self.free)}
        return {name: np.broadcast_to(limbs, shape) for name, limbs in points.items()}

    def states(self, places: np.ndarray) -> np.ndarray:
        """The full states in float64, a row each. They hold NaN where the energy forbids them."""
        return complete(self.system, self.points(places), self.solver)[0][0].T

    def moved(self, places: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """`places + steps`, rounded to what the precision holds."""
        return from_limbs(to_limbs(places + from_limbs(steps[None]), self.limbs))

    def resolution(self, places: np.ndarray) -> np.ndarray:
        """The spacing of this precision's numbers, at each place."""
        sizes = np.abs(places.astype(float)).max(axis=1, initial=10 * self.radius)
        return self.solver.arithmetic.epsilon * sizes


def length(value: Any, what: str) -> float:
    if (result := float(fraction(value, what))) <= 0:
        raise InputError(f"{what} must be above 0, not {value}.")
    return result
