"""What an indicator is, and what it sees of an orbit."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property, partial
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfli.errors import InputError
from jaxfli.indicators.tangents import Tangents, log_length
from jaxfli.status import Status
from jaxfli.systems.base import System, describe_numbers
from jaxfli.systems.tracing import number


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
    vectors: Any = None  # The tangent vectors, a row each, to be multiplied by `2**doublings`.
    doublings: Any = None
    integrals: Any = None
    memory: Any = None
    nearest: Any = None  # In a flow, the window's nearest point at the start of the step.
    step: Any = None  # A `Step`.

    def motion(self, y: Array) -> Array:
        return _motion(self.system, self.elapsed, y, self.backward)

    @cached_property
    def y_rate(self) -> Array:
        return self.motion(self.y)

    @cached_property
    def vectors_rate(self) -> Array:
        return jnp.stack([jax.jvp(self.motion, (self.y,), (w,))[1] for w in self.vectors])

    @cached_property
    def pace(self) -> Array:
        return self.system.pace(self.y)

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
        """The part of the tangent vectors that lengths and angles are measured in."""
        return self.vectors[:, : self.system.dimension]

    @property
    def w_rate(self) -> Array:
        return self.vectors_rate[:, : self.system.dimension]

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


class Indicator(eqx.Module):
    """A quantity accumulated along an orbit for a given time.

    A subclass overrides `value` and whichever other methods it needs. They are pure functions of
    one orbit, so they run on every engine and in every precision.
    """

    time: Any

    kind: ClassVar[str]
    window: ClassVar[Any] = None
    # Whether the integrands have kinks, which no step size resolves to full precision.
    rough: ClassVar[bool] = False

    def __init__(self, time: Any) -> None:
        self.time = number(time, "time")
        if np.ndim(self.time) != 0 or (isinstance(self.time, float) and self.time == 0):
            raise InputError(
                f"time must be one number other than 0, not {time}. "
                "Use a positive time to go forwards, or a negative one to go backwards."
            )

    def for_system(self, system: System) -> "Indicator":
        """Check that this indicator suits `system`, and return the one to compute."""
        if system.discrete and isinstance(self.time, float) and self.time % 1:
            raise InputError(f"a map's time counts iterates, so it cannot be {self.time}.")
        return self

    def tangents(self, system: System) -> Tangents | None:
        """The tangent vectors that it needs. Indicators that ask for the same ones share them."""
        return None

    def integrands(self, now: Instant) -> list[Array]:
        """The rates of `now.integrals`; for a map, their increments."""
        return []

    def first_memory(self, now: Instant) -> Any:
        """A pytree of floats, kept as `now.memory` and changed only between steps."""
        return None

    def next_memory(self, before: Instant, after: Instant) -> Any:
        return before.memory

    def clearances(self, now: Instant) -> list[Clearance]:
        """Limits on the next step of a flow."""
        return []

    def record(self, before: Instant, after: Instant) -> tuple[Array, Array] | None:
        """Whether this step sends a row of numbers to the host, and that row."""
        return None

    def tally(self) -> Any:
        """A new `Tally`, if the result is one of the recorded rows and the row in `value`."""
        return None

    def settled(self, now: Instant) -> Array:
        """Whether the value is final. An orbit stops once all its indicators are."""
        return jnp.asarray(False)

    @abstractmethod
    def value(self, end: Instant) -> Array:
        """The result: a scalar, or a vector."""

    def status(self, end: Instant, orbit: Array) -> Array:
        """The status of the value, given that of the orbit."""
        return jnp.where(self.settled(end), Status.OK.value, orbit)

    def describe(self) -> dict[str, Any]:
        """What identifies this indicator, as JSON data."""
        description: dict[str, Any] = {"kind": self.kind}
        for field in fields(self):
            value = getattr(self, field.name)
            if hasattr(value, "describe"):
                description[field.name] = value.describe()
            elif isinstance(value, bool | int | str):
                description[field.name] = value
            elif value is not None:
                description[field.name] = describe_numbers(value)
        return description
