"""What the FLI and the OFLI share: a tangent vector's growth, and its running maximum."""

import copy
from abc import abstractmethod
from typing import Self

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxfli.declaration import VECTOR_NAMES
from jaxfli.errors import InputError, suggest
from jaxfli.indicators.base import Indicator
from jaxfli.indicators.events import peak
from jaxfli.indicators.instant import Instant
from jaxfli.indicators.symmetry import can_trap, generic_vector
from jaxfli.indicators.tangents import Tangents, first_vector
from jaxfli.json_data import Json
from jaxfli.systems.base import System
from jaxfli.types import Direction, Duration, Transient, Vector


class TangentIndicator(Indicator):
    """An indicator of tangent vectors, the first of which can be chosen."""

    vector: Vector | None
    vector_name: str | None = eqx.field(static=True)

    def __init__(
        self, time: Duration, vector: Direction | None = None, *, transient: Transient = 0
    ) -> None:
        super().__init__(time, transient=transient)
        if not isinstance(vector, str):
            self.vector, self.vector_name = first_vector(vector), None
        elif vector in VECTOR_NAMES:
            self.vector, self.vector_name = None, vector
        else:
            raise InputError(f"unknown vector {vector!r}. {suggest(vector, VECTOR_NAMES)}")

    def first(self, system: System) -> Vector | None:
        """The first vector. None stands for equal components."""
        return generic_vector(system.dimension) if self.vector_name == "generic" else self.vector

    def may_be_trapped(self, system: System) -> bool:
        """Whether its vector is the default one, and a symmetry could spoil its value."""
        return self.vector is None and self.vector_name is None and can_trap(system)

    def with_vector(self, vector: Vector) -> Self:
        changed = copy.copy(self)
        object.__setattr__(changed, "vector", vector)
        return changed

    def describe(self) -> dict[str, Json]:
        names = {"vector_name": "vector"}
        return {names.get(key, key): value for key, value in super().describe().items()}

    def tangents(self, system: System) -> Tangents:
        return Tangents(self.first(system))


class Growth(TangentIndicator):
    """`current` at the end or, with `running_max`, the most that it has been."""

    running_max: bool = eqx.field(static=True)

    def __init__(
        self,
        time: Duration,
        vector: Direction | None = None,
        *,
        running_max: bool = False,
        transient: Transient = 0,
    ) -> None:
        super().__init__(time, vector, transient=transient)
        if running_max not in (True, False):
            raise InputError(f"running_max must be True or False, not {running_max!r}.")
        self.running_max = bool(running_max)

    @abstractmethod
    def log_size(self, now: Instant) -> Array:
        """A function of the variables and the tangent vector, which peaks where `current` does."""

    def current(self, now: Instant) -> Array:
        return self.log_size(now)

    def first_memory(self, now: Instant) -> Array | None:
        return self.current(now) if self.running_max else None

    def next_memory(self, before: Instant, after: Instant) -> Array | None:
        if not self.running_max:
            return None
        if before.system.discrete:
            return jnp.maximum(before.memory, self.current(before))
        return jnp.maximum(before.memory, peak(before, after, self.log_size, self.current))

    def value(self, end: Instant) -> Array:
        return jnp.maximum(end.memory, self.current(end)) if self.running_max else self.current(end)

    def describe(self) -> dict[str, Json]:
        return {key: value for key, value in super().describe().items() if value is not False}
