"""Maps and flows from a user's function."""

import copy
from collections.abc import Iterable
from typing import Self

import equinox as eqx
from jax import Array

from jaxfli.json_data import Json
from jaxfli.systems.base import System
from jaxfli.systems.user_function import UserFunction
from jaxfli.types import Angles, Equations, PyTree, ScalarLike


class _UserSystem(System):
    function: UserFunction = eqx.field(static=True)

    may_be_symmetric = True
    has_units = True

    def rule(self, t: Array, y: Array) -> Array:
        return self.function(t, y, self.params, y.shape)

    def for_names(self, names: Iterable[str]) -> Self:
        """A system that was given no coordinates takes them from the first start it is given."""
        names = list(names)
        system = self
        if not self.coordinates:
            system = copy.copy(self)
            coordinates = tuple(name for name in names if name not in self.parameters())
            object.__setattr__(system, "coordinates", coordinates)
        return System.for_names(system, names)

    def describe(self) -> dict[str, Json]:
        return {**super().describe(), "function": self.function.describe()}


class Flow(_UserSystem):
    """The flow of `dz/dt = field(t, z, params)`.

    Args:
        field: A pure JAX function of `(t, z, params)`, `(z, params)` or `(z)`.
        coordinates: The names of the entries of `z`.
        params: Numbers or arrays, in any pytree. Those in a dict can be set by name.
        angles: The coordinates that have period 2 pi, or a mapping from each angle to its period.
        start_time: The time at which orbits start.
        escape_radius: An orbit farther than this from the origin, angles apart, has escaped.
    """

    name = "flow"

    def __init__(
        self,
        field: Equations,
        coordinates: Iterable[str] = (),
        params: PyTree = None,
        *,
        angles: Angles = (),
        start_time: ScalarLike = 0,
        escape_radius: ScalarLike | None = None,
    ) -> None:
        System.__init__(
            self,
            coordinates,
            params,
            angles=angles,
            start_time=start_time,
            escape_radius=escape_radius,
        )
        self.function = UserFunction(field)


class Map(_UserSystem):
    """The map `z -> step(t, z, params)`, where `t` counts iterates from `start_time`.

    `inverse(t, z, params)` undoes `step` at the same `t`; negative times need it. Both may leave
    out `t`, or `t` and `params`. The other arguments are those of `Flow`.
    """

    inverse: UserFunction | None = eqx.field(static=True)

    name = "map"
    discrete = True

    def __init__(
        self,
        step: Equations,
        coordinates: Iterable[str] = (),
        params: PyTree = None,
        *,
        inverse: Equations | None = None,
        angles: Angles = (),
        start_time: ScalarLike = 0,
        escape_radius: ScalarLike | None = None,
    ) -> None:
        System.__init__(
            self,
            coordinates,
            params,
            angles=angles,
            start_time=start_time,
            escape_radius=escape_radius,
        )
        self.function = UserFunction(step)
        self.inverse = None if inverse is None else UserFunction(inverse)

    def inverse_rule(self, t: Array, y: Array) -> Array:
        if self.inverse is None:
            return super().inverse_rule(t, y)
        return self.inverse(t, y, self.params, y.shape)

    def describe(self) -> dict[str, Json]:
        return {**super().describe(), "inverse": self.inverse.describe() if self.inverse else None}
