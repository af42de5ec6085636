"""What is looked for: a section, and the manifolds that are to meet on it."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import SupportsFloat

import numpy as np

from jaxfli.engines.at_start import check_inverse
from jaxfli.engines.evaluate import complete
from jaxfli.errors import ComputationError, InputError
from jaxfli.manifolds.ends.base import WINDOW_SHARE, End
from jaxfli.manifolds.ends.choice import EndTarget, find_end, natural_radius
from jaxfli.numbers import fraction, positive, to_limbs
from jaxfli.orbits.propagation import Numbers, finest
from jaxfli.solver import Solver
from jaxfli.systems.base import System
from jaxfli.types import ScalarLike


@dataclass(frozen=True)
class Problem:
    """A *point* is a row of `Fraction`s, one for each free coordinate or parameter.

    Attributes:
        fixed: The other coordinates.
        ends: At the system's own parameters. They are in float64 in every precision.
        solver: At the finest tolerance of its precision, and `narrow_solver` at that of float64.
    """

    system: System
    free: tuple[str, ...]
    fixed: dict[str, Fraction]
    ends: tuple[End, ...]
    solver: Solver
    narrow_solver: Solver
    _moved_ends: dict[tuple[float, ...], tuple[End, ...]] = field(default_factory=dict, repr=False)

    @classmethod
    def pose(
        cls,
        system: System,
        free: Sequence[str],
        fixed: Mapping[str, ScalarLike],
        targets: Mapping[str, EndTarget | None],
        points: np.ndarray,
        solver: Solver | None,
        radius: ScalarLike | None,
    ) -> "Problem":
        """Check a request. `points` are typical of where the search will be."""
        if not isinstance(system, System):
            raise InputError(f"the system must be one such as jf.CR3BP(...), not {system!r}.")
        if all(target is None for target in targets.values()):
            raise InputError("there is nothing to look for. Give from_, to, or both.")
        system = system.for_names([*free, *fixed])
        for name in set(free) & set(fixed):
            raise InputError(f"{name} is both free and fixed. Leave it out of one of the two.")
        values = {name: fraction(value, name) for name, value in fixed.items()}
        held = {name: values.pop(name) for name in system.coordinates if name in values}
        values |= zip(free, points[0], strict=True)
        system = system.replace(**{n: x for n, x in values.items() if n not in system.coordinates})
        fine, narrow = (
            replace(one, max_steps=(solver and solver.max_steps) or one.max_steps)
            for one in (finest(solver), finest(solver, "float64"))
        )
        ends = tuple(find_end(system, k, t, narrow) for k, t in targets.items() if t is not None)
        problem = cls(system, tuple(free), held, ends, fine, narrow)
        if targets["from"] is not None:
            check_inverse(system, problem.narrow.columns(points), narrow)
        for end in {end.orbit.name: end for end in ends}.values():
            end.review({name: row[0] for name, row in problem.narrow.columns(points).items()})
        if radius is None:
            states = problem.states(points)
            states = states[np.isfinite(states).all(axis=1)]
            radius = natural_radius(system, ends, states) if len(states) else 1
        return problem.with_radius(positive(radius, "radius"))

    def with_radius(self, radius: float) -> "Problem":
        ends = tuple(replace(end, radius=radius) for end in self.ends)
        return replace(self, ends=ends, _moved_ends={})

    @property
    def radius(self) -> float:
        return self.ends[0].radius

    @property
    def narrow(self) -> "Problem":
        """This problem in float64."""
        return replace(self, solver=self.narrow_solver)

    def rough(self, tolerance: float) -> "Problem":
        """This problem with a looser tolerance."""
        tolerance = max(self.solver.step_tolerance, tolerance)
        return replace(self, solver=replace(self.solver, tolerance=tolerance))

    @property
    def limbs(self) -> int:
        return self.solver.arithmetic.limbs

    @property
    def signs(self) -> np.ndarray:
        return np.array([end.sign for end in self.ends])

    @property
    def epsilon(self) -> float:
        """The relative noise of a step. A user's method runs at the user's tolerance."""
        return self.solver.step_tolerance if self.solver.method else self.solver.arithmetic.epsilon

    @property
    def parameters(self) -> list[str]:
        """Those that are free."""
        return [name for name in self.free if name not in self.system.coordinates]

    @property
    def constants(self) -> dict[str, Fraction]:
        """The fixed coordinates, and the parameters whose rounding may move a manifold."""
        is_full = len(self.free) - len(self.parameters) + len(self.fixed) == self.system.dimension
        unused = (*self.free, "start_time", self.system.level if is_full else "")
        given = self.system.parameters().items()
        return self.fixed | {name: fraction(x) for name, x in given if x and name not in unused}

    def starts(self, points: np.ndarray) -> dict[str, Numbers]:
        return {**dict(zip(self.free, points.T, strict=True)), **self.constants}

    def columns(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """The free and the fixed values as the engines take them."""
        rows = np.broadcast_arrays(*points.T, *map(np.array, self.fixed.values()))
        names = (*self.free, *self.fixed)
        return {name: to_limbs(row, self.limbs) for name, row in zip(names, rows, strict=True)}

    def states(self, points: np.ndarray) -> np.ndarray:
        """The full states in float64, a row each. They hold NaN where the energy forbids them."""
        return complete(self.system, self.narrow.columns(points), self.narrow_solver)[0][0].T

    def resolution(self, points: np.ndarray) -> np.ndarray:
        """The spacing of this precision's numbers, at each point."""
        sizes = np.abs(points.astype(float)).max(axis=1, initial=self.radius / WINDOW_SHARE)
        return self.epsilon * sizes

    def ends_at(self, values: Iterable[SupportsFloat]) -> tuple[End, ...]:
        """The ends at these values of the free parameters, found from the nearest known ones."""
        key, known = tuple(map(float, values)), self._moved_ends
        if key and key not in known:
            system = self.system.replace(**dict(zip(self.parameters, key, strict=True)))
            ends = known.get(min(known, key=lambda k: math.dist(k, key), default=()), self.ends)
            known[key] = tuple(end.moved(system, self.narrow_solver) for end in ends)
        return known.get(key, self.ends)

    def by_end(self, points: np.ndarray) -> Iterator[tuple[np.ndarray, int, End]]:
        """Each end with its index, after the rows of `points` whose parameters it belongs to.

        Rows at whose parameters an end is lost do not appear.
        """
        values = points[:, [self.free.index(name) for name in self.parameters]].astype(float)
        for distinct in np.unique(values, axis=0):
            ends: tuple[End, ...] = ()
            with suppress(InputError, ComputationError):
                ends = self.ends_at(distinct)
            for index, end in enumerate(ends):
                yield np.flatnonzero((values == distinct).all(axis=1)), index, end
