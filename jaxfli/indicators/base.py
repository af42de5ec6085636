"""What an indicator is."""

from abc import abstractmethod
from dataclasses import fields
from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfli.errors import InputError
from jaxfli.indicators.instant import Clearance, Instant
from jaxfli.indicators.tally import Tally
from jaxfli.indicators.tangents import Tangents
from jaxfli.indicators.window import Window
from jaxfli.json_data import Json
from jaxfli.status import Status
from jaxfli.systems.base import System, describe_numbers
from jaxfli.systems.tracing import as_leaf
from jaxfli.types import Duration, PyTree, Scalar, Transient


class Indicator(eqx.Module):
    """A quantity accumulated along an orbit for a given time.

    A subclass overrides `value` and whichever other methods it needs. They are pure functions of
    one orbit, so they run on every engine and in every precision.
    """

    time: Scalar
    # How long the state is followed alone, before `time` and the tangent vectors start. Never 0.
    transient: Scalar | None = eqx.field(default=None, kw_only=True)

    kind: ClassVar[str]
    # An indicator that is 0 outside a `Window` has it as a field of this name.
    window: ClassVar[Window | None] = None
    # Whether the value is a vector, which takes one more dimension in a result.
    has_entries: ClassVar[bool] = False
    # Whether the integrands have kinks, which no step size resolves to full precision.
    rough: ClassVar[bool] = False

    def __init__(self, time: Duration, *, transient: Transient = 0) -> None:
        self.time = as_leaf(time, "time")
        if np.ndim(self.time) != 0 or (isinstance(self.time, float) and self.time == 0):
            raise InputError(
                f"time must be one number other than 0, not {time}. "
                "Use a positive time to go forwards, or a negative one to go backwards."
            )
        length = as_leaf(0 if transient is None else transient, "transient")
        if np.ndim(length) != 0 or (isinstance(length, float) and length < 0):
            raise InputError(
                f"transient must be one number, 0 or more, not {transient}. "
                "It is a length, and takes its direction from the time."
            )
        self.transient = None if isinstance(length, float) and length == 0 else length

    def for_system(self, system: System) -> "Indicator":
        """Check that this indicator suits `system`, and return the one to compute."""
        for name, span in (("time", self.time), ("transient", self.transient)):
            if system.discrete and isinstance(span, float) and span % 1:
                raise InputError(f"a map's {name} counts iterates, so it cannot be {span}.")
        return self

    def tangents(self, system: System) -> Tangents | None:
        """The tangent vectors that it needs. Indicators that ask for the same ones share them."""
        return None

    def integrands(self, now: Instant) -> list[Array]:
        """The rates of `now.integrals`; for a map, their increments."""
        return []

    def integral_scale(self, now: Instant) -> Scalar:
        """The size below which the errors of its integrals are measured absolutely. It is asked
        only where `now.scales` or the time are far from 1."""
        return 1.0

    def first_memory(self, now: Instant) -> PyTree:
        """A pytree of floats, kept as `now.memory` and changed only between steps."""
        return None

    def next_memory(self, before: Instant, after: Instant) -> PyTree:
        return before.memory

    def clearances(self, now: Instant) -> list[Clearance]:
        """Limits on the next step of a flow."""
        return []

    def record(self, before: Instant, after: Instant) -> tuple[Array, Array] | None:
        """Whether this step sends a row of numbers to the host, and that row."""
        return None

    def tally(self) -> Tally | None:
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

    def describe(self) -> dict[str, Json]:
        """What identifies this indicator, as JSON data."""
        description: dict[str, Json] = {"kind": self.kind}
        for field in fields(self):
            value = getattr(self, field.name)
            if hasattr(value, "describe"):
                description[field.name] = value.describe()
            elif isinstance(value, bool | int | str):
                description[field.name] = value
            elif value is not None:
                description[field.name] = describe_numbers(value)
        return description
