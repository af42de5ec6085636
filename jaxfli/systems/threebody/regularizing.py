"""What the charts that regularize collisions with the secondary have in common."""

import operator
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import TypeAlias

import jax.numpy as jnp
from jax import Array

from jaxfli.systems.chart import Chart
from jaxfli.types import Scalar

# A short vector as separate scalars, which every engine keeps in registers.
Entries: TypeAlias = Sequence[Array]


@dataclass(frozen=True)
class Regularizing(Chart, ABC):
    """The offset from the secondary is `L(u) u`, with `L(u)` linear in `u` and `L^T L = |u|^2`.
    The distance is then `r = |u|^2`, and `dt = r ds` (Stiefel & Scheifele 1971).

    The variables begin with `u` and `u'`, where a prime is `d/ds`, so that `r v = 2 L(u) u'`.
    """

    mu: Scalar

    @property
    @abstractmethod
    def size(self) -> int:
        """How many entries `u` and `u'` have together."""

    @abstractmethod
    def offset(self, u: Entries) -> list[Array]:
        """`L(u) u`, the position relative to the secondary."""

    @abstractmethod
    def lower(self, u: Entries, w: Entries) -> list[Array]:
        """`L(u) w`."""

    @abstractmethod
    def lift(self, u: Entries, p: Entries) -> list[Array]:
        """`L(u)^T p`."""

    @abstractmethod
    def acceleration(
        self, u: Entries, rate: Entries, spring: Array, half_r: Array, force: Entries
    ) -> list[Array]:
        """`u'' = spring u + (r / 2) L(u)^T P`, with `P` the force plus Coriolis's."""

    def halves(self, variables: Entries) -> tuple[Entries, Entries]:
        """`u` and `u'`."""
        return variables[: self.size // 2], variables[self.size // 2 : self.size]


def dot(a: Iterable[Array], b: Iterable[Array]) -> Array:
    return reduce(operator.add, map(operator.mul, a, b))


def principal_root(xi: Array, y: Array, distance: Array) -> tuple[Array, Array]:
    """The real and imaginary parts of the root of `xi + i y`, whose size is `distance`.

    It starts from whichever part does not cancel.
    """
    larger = jnp.sqrt((distance + jnp.abs(xi)) / 2)
    smaller = y / (2 * jnp.where(larger > 0, larger, 1))
    side = jnp.where(y < 0, -1, 1)
    return jnp.where(xi >= 0, larger, side * smaller), jnp.where(xi >= 0, smaller, side * larger)


def less_along(rows: Array, direction: Array, times: int = 1) -> Array:
    """Rows less their part along a direction. Twice that part reflects them."""
    share = jnp.sum(rows * direction, -1, keepdims=True) * (times / jnp.sum(direction * direction))
    return rows - share * direction
