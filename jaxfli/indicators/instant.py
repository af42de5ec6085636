"""What an indicator sees of an orbit."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
from jax import Array

from jaxfli.indicators.tangents import log_length
from jaxfli.indicators.targets import Nearest
from jaxfli.systems.base import System
from jaxfli.types import PyTree

# What an indicator did not ask for is None, and it has no reason to look.
_ABSENT = cast(Array, None)
_NO_STEP = cast("Step", None)


class Step(NamedTuple):
    """The step that a flow tries next. `partway` integrates a share of it, at a step's cost."""

    size: Array
    tolerance: Array
    partway: Callable[[Array], "Instant"]


@dataclass(frozen=True)
class Instant:
    """One orbit at one time, as one indicator sees it.

    A rate is a derivative in the variable that the flow is stepped in. For a map it is the value
    after the next iterate. What an indicator does not use is compiled away.
    """

    system: System
    elapsed: Array  # Negative in a backward run.
    goal: Array
    y: Array
    backward: bool = False  # Set for maps only.
    # The tangent vectors as displacements of `y`, a row each, to be multiplied by `2**doublings`.
    vectors: Array = _ABSENT
    doublings: Array = _ABSENT
    integrals: list[Array] = field(default_factory=list)
    memory: PyTree = None
    nearest: Nearest | None = None  # In a flow, the window's nearest point as the step starts.
    step: Step = _NO_STEP  # Absent while the field is evaluated.
    forced_rate: Array | None = None  # In place of the vectors' own, across a jump in the field.
    scales: Array | None = None  # The typical size of each variable, unless all are 1.

    def scale(self, index: int) -> Array | float:
        return 1.0 if self.scales is None else self.scales[index]

    def motion(self, y: Array) -> Array:
        return _motion(self.system, self.elapsed, y, self.backward)

    @cached_property
    def y_rate(self) -> Array:
        return self.motion(self.y)

    @cached_property
    def vectors_rate(self) -> Array:
        if self.forced_rate is not None:
            return self.forced_rate

        def rate(w: Array) -> Array:
            return jax.jvp(self.motion, (self.y,), (w,))[1]

        return (
            rate(self.vectors[0])[None] if len(self.vectors) == 1 else jax.vmap(rate)(self.vectors)
        )

    @cached_property
    def time_scale(self) -> Array:
        return self.system.time_scale(self.y)

    @property
    def pace(self) -> Array:
        """The first release's name for `time_scale`, which its manual's example uses."""
        return self.time_scale

    @cached_property
    def z(self) -> Array:
        return _project(self.system, self.y)

    @cached_property
    def z_rate(self) -> Array:
        if self.system.discrete:
            return _project(self.system, self.y_rate)
        return jax.jvp(partial(_project, self.system), (self.y,), (self.y_rate,))[1]

    @property
    def w(self) -> Array:
        """The tangent vectors' components, which lengths and angles are measured in."""
        return self.system.chart.components(self.y, self.vectors)

    @property
    def w_rate(self) -> Array:
        components, rates = self.system.chart.components, (self.y_rate, self.vectors_rate)
        if self.system.discrete:
            return components(*rates)
        return jax.jvp(components, (self.y, self.vectors), rates)[1]

    @property
    def log_lengths(self) -> Array:
        return log_length(self.w, self.doublings)

    @property
    def growth(self) -> Array:
        """The rate of the first vector's log length; for a map, its gain in the next iterate."""
        w, rate = self.w[0], self.w_rate[0]
        if self.system.discrete:
            return jnp.log(jnp.sum(rate * rate) / jnp.sum(w * w)) / 2
        return jnp.sum(w * rate) / jnp.sum(w * w)


# Under jit a system's equations are traced once, however many views ask for them.
@partial(jax.jit, static_argnums=3)
def _motion(system: System, elapsed: Array, y: Array, backward: bool) -> Array:
    t = system.start_time + elapsed
    return system.inverse_rule(t - 1, y) if backward else system.rule(t, y)


@jax.jit
def _project(system: System, y: Array) -> Array:
    return system.project(y)


class Clearance(NamedTuple):
    """How far an orbit is from something that a step must not jump over, and how fast it moves.

    Entries are alternative bounds: a step is safe if any of them says so.
    """

    gap: Array
    speed: Array
