"""The finite-time Lyapunov exponent."""

from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import Array

from jaxfli.indicators.base import Indicator, Instant
from jaxfli.indicators.tangents import Tangents, directions
from jaxfli.systems.base import System

# However close the two largest eigenvalues are, the relative error is then below 2**-64.
_SQUARINGS = 64


class FTLE(Indicator):
    """`log(sigma) / |time|`, with `sigma` the largest singular value of the motion's Jacobian.

    Its ridges are the repelling Lagrangian coherent structures or, backwards, the attracting ones.
    """

    kind: ClassVar[str] = "ftle"

    def tangents(self, system: System) -> Tangents:
        return Tangents(None, system.dimension)

    def value(self, end: Instant) -> Array:
        longest = jnp.max(end.log_lengths)
        rows = directions(end.w) * jnp.exp(end.log_lengths - longest)[:, None]
        square = _largest_eigenvalue(_times_transpose(rows))
        return (longest + jnp.log(square) / 2) / jnp.abs(end.elapsed)


def _times_transpose(matrix: Array) -> Array:
    return jnp.sum(matrix[:, None] * matrix[None], axis=-1)


def _largest_eigenvalue(symmetric: Array) -> Array:
    """By repeated squaring, which unlike LAPACK runs on every engine and in every precision."""

    def squared(_: int, power: Array) -> Array:
        return _times_transpose(power) * (1 / jnp.sum(power * power))

    return jnp.sum(jax.lax.fori_loop(0, _SQUARINGS, squared, symmetric) * symmetric)
