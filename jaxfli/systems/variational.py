"""Systems made from another, to give the derivative of its motion, its velocity or its energy."""

from collections.abc import Callable, Mapping, Sequence
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jaxfli.systems.base import System

# The name under which the duration of an orbit is displaced. No coordinate has a space in its name.
DURATION = "the duration"

Observable = Callable[[System, Array], Array]


class Variational(System):
    """`base` with the variational equation `dy' = Df(y) dy`.

    A start has a value for each of `names`, which are coordinates and parameters, then a
    displacement of each, and for an autonomous flow one of the `DURATION`. The final displacement
    is in the coordinates of `base` and at equal physical time, whatever variables `base` is stepped
    in. Being part of the state, it is under error control.

    `observed(system, z)` gives further outputs after the coordinates, with their displacements.
    """

    base: System
    observed: Observable | None = eqx.field(static=True)

    def __init__(
        self, base: System, names: Sequence[str], observed: Observable | None = None
    ) -> None:
        # Numbered, since a parameter's own name would make the engine set it and not pass it on.
        super().__init__([f"{name} #{i}" for i, name in enumerate([*names, *names, DURATION])])
        self.base, self.observed = base, observed

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.base.name

    @property
    def discrete(self) -> bool:  # type: ignore[override]
        return self.base.discrete

    @property
    def _names(self) -> list[str]:
        return [label.rpartition(" #")[0] for label in self.coordinates[: self.dimension // 2]]

    @property
    def _parameters(self) -> list[str]:
        return [name for name in self._names if name not in (*self.base.coordinates, "start_time")]

    # The variables are those of `base`, the time and the parameters; then the displacements of all.
    def _split(self, x: Array) -> tuple[System, Array, Array]:
        size = len(x) - len(self._parameters) - 1
        values = dict(zip(self._parameters, x[size + 1 :], strict=True))
        return self.base.with_values(values), x[size], x[:size]

    def start(self, given: Mapping[str, Array]) -> tuple[Array, Array]:
        def variables(numbers: list[Array], head_start: Array) -> tuple[Array, Array]:
            named = dict(zip(self._names, numbers, strict=True))
            values = {n: value for n, value in named.items() if n not in self.base.coordinates}
            system = self.base.with_values(values)
            y, allowed = system.start(named)
            # To start earlier is to run for longer.
            clock = system.start_time - head_start
            return jnp.hstack([y, clock, *(named[name] for name in self._parameters)]), allowed

        *numbers, longer = (given[label] for label in self.coordinates)
        start, change = numbers[: len(numbers) // 2], numbers[len(numbers) // 2 :]
        zero = jnp.zeros_like(longer)
        x, dx, allowed = jax.jvp(variables, (start, zero), (change, longer), has_aux=True)
        return jnp.concatenate([x, dx]), allowed

    def wrap(self, z: Array) -> Array:
        return self.base.wrap(z)

    def magnitudes(self, y: Array) -> Array:
        # A displacement's small entries carry the rounding of its large ones.
        x, dx = jnp.split(y, 2)
        return jnp.concatenate([x, jnp.full_like(dx, jnp.max(jnp.abs(dx)))])

    def with_displacements(self, y: Array, changed: Callable[[Array], Array]) -> Array:
        x, dx = jnp.split(y, 2)
        return jnp.concatenate([x, changed(jnp.concatenate([dx, jnp.zeros_like(dx)]))[: len(dx)]])

    def project(self, y: Array) -> Array:
        def state(x: Array) -> Array:
            system, _, variables = self._split(x)
            z = system.project(variables)
            return jnp.append(z, self.observed(system, z)) if self.observed else z

        x, dx = jnp.split(y, 2)
        if not self.discrete:
            dx = dx - self._motion(x) * (self._split(dx)[1] / self.time_scale(y))
        return jnp.concatenate(jax.jvp(state, (x,), (dx,)))

    def _motion(self, x: Array) -> Array:
        system, t, y = self._split(x)
        parameters = x[len(y) + 1 :]
        if self.discrete:
            return jnp.hstack([system.rule(t, y), t + 1, parameters])
        return jnp.hstack([system.rule(t, y), system.time_scale(y), jnp.zeros_like(parameters)])

    def rule(self, t: Array, y: Array) -> Array:
        return _with_derivative(self._motion, y)

    def inverse_rule(self, t: Array, y: Array) -> Array:
        def motion(x: Array) -> Array:
            system, t, y = self._split(x)
            return jnp.hstack([system.inverse_rule(t - 1, y), t - 1, x[len(y) + 1 :]])

        return _with_derivative(motion, y)

    def time_scale(self, y: Array) -> Array:
        system, _, variables = self._split(y[: len(y) // 2])
        return system.time_scale(variables)

    def termination(self, t: Array, y: Array) -> Array:
        system, clock, variables = self._split(y[: len(y) // 2])
        return system.termination(clock, variables)


class StateFunction(System):
    """Has `function(base, z)` as its output, for the engines to evaluate in any precision.

    It is a map that moves nothing, to be run for no iterates.
    """

    base: System
    function: Observable = eqx.field(static=True)

    discrete: ClassVar[bool] = True

    def __init__(self, base: System, function: Observable) -> None:
        super().__init__(base.coordinates, start_time=base.start_time)
        self.base, self.function = base, function

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.base.name

    def start(self, given: Mapping[str, Array]) -> tuple[Array, Array]:
        z, allowed = self.complete(given)
        return self.function(self.base.with_values({"start_time": self.start_time}), z), allowed

    def rule(self, t: Array, y: Array) -> Array:
        return y


def velocity(system: System, z: Array) -> Array:
    """`dz/dt` of a flow, at its `start_time`."""
    y, _ = system.start(dict(zip(system.coordinates, z, strict=True)))
    t = system.start_time + jnp.zeros_like(z[0])
    return jax.jvp(system.project, (y,), (system.rule(t, y) / system.time_scale(y),))[1]


def level(system: System, z: Array) -> Array:
    return system.level_at(z)[None]


def _with_derivative(function: Callable[[Array], Array], y: Array) -> Array:
    x, dx = jnp.split(y, 2)
    return jnp.concatenate(jax.jvp(function, (x,), (dx,)))
