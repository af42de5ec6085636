"""The work of a scan: from a tile's starting points to the arrays that are stored."""

import functools
import math
import threading
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from jax import Device

from jaxfli.engines.evaluate import evaluate
from jaxfli.errors import InputError
from jaxfli.indicators.base import Indicator
from jaxfli.io.layout import arrays_of
from jaxfli.numbers import fraction, from_limbs
from jaxfli.solver import Solver
from jaxfli.systems.base import System

Indicators = Mapping[str, Indicator] | Callable[[System], Mapping[str, Indicator]]
# For each coordinate and parameter, limbs that broadcast against each other to a tile's shape.
Starts = dict[str, np.ndarray]
# For each variable of the result, its values on a tile.
Arrays = dict[str, np.ndarray]

# Among the arrays of a tile in which a symmetry traps the default vector. No variable is so named.
TRAPPED = ".trapped"
# Likewise in a tile of an adaptive scan: the numbers of its `Audit`.
AUDIT = ".audit"

# More than the workers have in hand at once, at some 100 kB for each window.
_REMEMBERED_PARAMETERS = 1024


@dataclass(frozen=True)
class Job:
    """All that a worker needs besides the starting points.

    Attributes:
        system: The system, with the grid's fixed parameters already set.
        indicators: The indicators, or a function that makes them for a system.
        names: The indicators' names.
        moving: The parameters for each value of which that function is called.
        frees_vector: Whether a start that traps the default tangent vector takes the generic one.
    """

    system: System
    indicators: Indicators
    names: tuple[str, ...]
    moving: tuple[str, ...]
    solver: Solver
    frees_vector: bool = True

    def compile(self, starts: Starts, device: Device | None = None) -> dict[str, tuple[int, ...]]:
        """Check the request and compile it, given any one starting point.

        Returns the shape of each indicator's value at a point.
        """
        points = flatten(starts)
        system, indicators = self.at({name: column[:, 0] for name, column in points.items()})
        nothing = {name: column[:, :0] for name, column in points.items()}
        outcomes = evaluate(
            system, indicators, nothing, self.solver, device=device, on_trapped=lambda: False
        )
        return {name: outcome.values.shape[1:-1] for name, outcome in outcomes.items()}

    def compute(
        self, starts: Starts, device: Device | None = None, cancel: threading.Event | None = None
    ) -> Arrays:
        """Every variable of the result, on one tile."""
        return self.compute_every_point(starts, device, cancel)

    def compute_every_point(
        self, starts: Starts, device: Device | None = None, cancel: threading.Event | None = None
    ) -> Arrays:
        """The values and the statuses, for starts in any arrangement."""
        shape, points = shape_of(starts), flatten(starts)
        arrays: Arrays = {}

        def on_trapped() -> bool:
            arrays[TRAPPED] = np.array(True)
            return self.frees_vector

        for members in self._groups(points):
            group = {name: column[:, members] for name, column in points.items()}
            system, indicators = self.at({name: column[:, 0] for name, column in group.items()})
            outcomes = evaluate(
                system,
                indicators,
                group,
                self.solver,
                device=device,
                cancel=cancel,
                on_trapped=on_trapped,
            )
            for name, outcome in outcomes.items():
                for variable, part in arrays_of(name, *outcome).items():
                    if variable not in arrays:
                        arrays[variable] = np.empty(shape + part.shape[:-1], part.dtype)
                    arrays[variable].reshape(-1, *part.shape[:-1])[members] = part.T
        return arrays

    def at(self, point: Mapping[str, np.ndarray]) -> tuple[System, Mapping[str, Indicator]]:
        """The system and the indicators that apply at a point, given as limbs."""
        if isinstance(self.indicators, Mapping):
            return self.system, self.indicators
        return self._remembered(*(exact_value(point[name]) for name in self.moving))

    @functools.cached_property
    def _remembered(self) -> Callable[..., tuple[System, Mapping[str, Indicator]]]:
        # Making the indicators can mean finding periodic orbits, and many tiles share them.
        return functools.lru_cache(_REMEMBERED_PARAMETERS)(self._make)

    def _make(self, *values: Fraction) -> tuple[System, Mapping[str, Indicator]]:
        assert callable(self.indicators)
        system = self.system.replace(**dict(zip(self.moving, values, strict=True)))
        indicators = self.indicators(system)
        if set(indicators) != set(self.names):
            raise InputError("the indicators must have the same names at every parameter value.")
        return system, indicators

    def _groups(self, points: Mapping[str, np.ndarray]) -> Iterator[slice | np.ndarray]:
        """Indices of the points that share their moving parameters."""
        if not self.moving:
            yield slice(None)
            return
        parameters = np.concatenate([points[name] for name in self.moving])
        order = np.lexsort(parameters)
        changes = np.flatnonzero(np.diff(parameters[:, order]).any(axis=0))
        yield from np.split(order, changes + 1)


def flatten(starts: Starts) -> dict[str, np.ndarray]:
    """The points of a tile in C order, as the engines take them: `(limbs, N)` each."""
    shape = shape_of(starts)
    return {
        name: np.broadcast_to(column, (len(column), *shape)).reshape(len(column), math.prod(shape))
        for name, column in starts.items()
    }


def exact_value(limbs: np.ndarray) -> Fraction:
    return fraction(limbs[0]) if len(limbs) == 1 else from_limbs(limbs[:, None])[0]


def shape_of(starts: Starts) -> tuple[int, ...]:
    return np.broadcast_shapes(*(column.shape[1:] for column in starts.values()))
