"""The finite-time Lyapunov exponent."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxfli.declaration import built_in
from jaxfli.indicators.base import Indicator
from jaxfli.indicators.instant import Instant
from jaxfli.indicators.tangents import Tangents, directions
from jaxfli.systems.base import System
from jaxfli.types import Duration, Transient

# However close the two largest eigenvalues are, the relative error is then below 2**-64.
_SQUARINGS = 64


@built_in
class FTLE(Indicator):
    """`log(sigma) / |time|`, with `sigma` the largest singular value of the motion's Jacobian.

    Its ridges are the repelling Lagrangian coherent structures or, backwards, the attracting ones
    (Haller 2001; Shadden, Lekien & Marsden 2005). The arguments are those of `FLI`.
    """

    kind = "ftle"

    def __init__(self, time: Duration, *, transient: Transient = 0) -> None:
        super().__init__(time, transient=transient)

    def tangents(self, system: System) -> Tangents:
        return Tangents(None, system.dimension)

    def value(self, end: Instant) -> Array:
        longest = jnp.max(end.log_lengths)
        rows = directions(end.w) * jnp.exp(end.log_lengths - longest)[:, None]
        square = _largest_eigenvalue(_times_transpose(rows))
        return (longest + jnp.log(square) / 2) / jnp.abs(end.elapsed)


def _times_transpose(matrix: Array) -> Array:
    return matrix @ matrix.T


def _largest_eigenvalue(symmetric: Array) -> Array:
    """`trace(P A)`, where `P = A^n / trace(A^n)` tends to the projector on that eigenvector.

    This is the power method by repeated squaring, which unlike LAPACK runs on every engine and in
    every precision.
    """

    def squared(_: int, power: Array) -> Array:
        return _times_transpose(power) * (1 / jnp.sum(power * power))

    return jnp.sum(jax.lax.fori_loop(0, _SQUARINGS, squared, symmetric) * symmetric)
