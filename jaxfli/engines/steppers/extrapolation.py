"""Gragg's midpoint rule, extrapolated to order 16, for tolerances beyond float64."""

from fractions import Fraction
from math import prod

import jax
import jax.numpy as jnp
from jax import Array

from jaxfli.engines.steppers.base import Field, Norm, Stepper
from jaxfli.numbers import to_limbs
from jaxfli.systems.tracing import exact_constant

# The leaps left, and the last three changes of x.
_Leap = tuple[Array, Array, Array, Array]


def extrapolation(columns: int) -> Stepper:
    """The method of order `2 * columns`. A step calls the field `columns**2 + columns + 1` times.

    Each column takes `n = 2, 4, 6, ...` substeps `x_(i+1) = x_(i-1) + 2 (h / n) f(x_i)`. Their
    error is a series in `1 / n^2`, which is extrapolated to 0 (Hairer, Nørsett & Wanner, section
    II.9). Its loops stay loops, so the code is no larger than two calls of the field.
    """
    counts = [2 * column for column in range(1, columns + 1)]
    best, rougher = _weights(counts), [Fraction(0), *_weights(counts[1:])]
    rows = [(Fraction(1, n), a, a - b) for n, a, b in zip(counts, best, rougher, strict=True)]
    high, low = to_limbs(rows, 2)

    def step(field: Field, x: Array, h: Array, norm: Norm) -> tuple[Array, Array]:
        slope = field(x)

        def add_column(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            column, total, error = state
            share, weight, error_weight = exact_constant(
                jnp.asarray(high)[column], jnp.asarray(low)[column]
            )
            substep = h * share
            twice = 2 * substep

            # Changes of x, not x itself, so that the large weights amplify less rounding.
            def leap(state: _Leap) -> _Leap:
                left, _, behind, change = state
                return left - 1, behind, change, behind + twice * field(x + change)

            zero = jnp.zeros_like(x)
            first = (2 * column + 2, zero, zero, substep * slope)
            _, before, last, after = jax.lax.while_loop(lambda s: s[0] > 0, leap, first)
            # Gragg's smoothing. Without it a kink near either end of the step goes unseen.
            change = (before + after) / 4 + last / 2
            return column + 1, total + weight * change, error + error_weight * change

        first = (jnp.asarray(0), jnp.zeros_like(x), jnp.zeros_like(x))
        _, total, error = jax.lax.while_loop(lambda state: state[0] < columns, add_column, first)
        return x + total, norm(error)

    return Stepper(step, error_order=2 * columns - 1, rough_tolerance=1e-13, safety=0.85)


def _weights(counts: list[int]) -> list[Fraction]:
    """Those that extrapolate a polynomial in `1 / count**2` to 0."""
    return [
        prod((Fraction(n * n, n * n - m * m) for m in counts if m != n), start=Fraction(1))
        for n in counts
    ]


# Higher orders take fewer steps, but their weights amplify rounding past 1e-27.
EXTRAPOLATION = extrapolation(8)
