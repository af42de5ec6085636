"""Power series in double-double."""

from collections.abc import Sequence
from fractions import Fraction

import jax.numpy as jnp
from jax import lax

from jaxfli.engines.doubledouble.arithmetic import Pair, add, multiply
from jaxfli.engines.doubledouble.error_free import hide
from jaxfli.numbers import to_limbs


def power_series(x: Pair, coefficients: Sequence[Fraction], wide_terms: int) -> Pair:
    """Horner's rule. Terms after the first `wide_terms` are so small that float64 will do."""
    tail = jnp.full_like(x.hi, float(coefficients[-1]))
    for coefficient in reversed(coefficients[wide_terms:-1]):
        tail = tail * x.hi + float(coefficient)

    def step(total: Pair, coefficient: Pair) -> tuple[Pair, None]:
        return add(multiply(total, x), coefficient), None

    # As a loop, XLA compiles one term and not all of them. The native engine unrolls it.
    leading = hide(Pair(*to_limbs(coefficients[:wide_terms][::-1], 2)))
    return lax.scan(step, Pair(tail, jnp.zeros_like(tail)), leading)[0]
