"""Helpers for code that is traced once and then read in any precision."""

from collections.abc import Callable
from typing import ParamSpec, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfli.errors import InputError
from jaxfli.numbers import ExactFloat, Number, PastLimit, is_bulky, to_limbs
from jaxfli.types import Periods, PyTree, Scalar, ScalarLike

_P = ParamSpec("_P")
_R = TypeVar("_R")


@jax.jit
def exact_constant(high: Array, low: Array) -> Array:
    return high + low


def exact(value: Number) -> Array:
    """A constant with all its digits in every precision: `exact("0.1")`, `exact("8/3")`,
    `exact("2*pi")`.

    Call it inside the map or vector field. A plain float literal keeps only its float64 value.
    """
    return exact_constant(*to_limbs(value, 2))


def in_float64(
    function: Callable[_P, _R], static_argnums: tuple[int, ...] = ()
) -> Callable[_P, _R]:
    """Mark a function that needs no more than float64, even in a double-double run."""

    def in_float64(*args: _P.args, **kwargs: _P.kwargs) -> _R:
        return function(*args, **kwargs)

    return cast(Callable[_P, _R], jax.jit(in_float64, static_argnums=static_argnums))


def as_leaf(value: PyTree, what: str) -> PyTree:
    """A user's number or array as a pytree leaf: exact if it is concrete, untouched if traced."""
    if isinstance(value, jax.core.Tracer):
        return value
    if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value)):
        return jnp.asarray(value)
    if np.ndim(value) == 0:
        scalar = value.item() if isinstance(value, np.ndarray | np.generic | Array) else value
        return ExactFloat(int(scalar) if isinstance(scalar, bool) else scalar, what)
    try:
        array = to_limbs(np.asarray(value) if isinstance(value, Array) else value, 1)[0]
    except PastLimit as error:
        raise InputError(f"an entry of {what} {error.cause}") from None
    except InputError:
        array = np.array(np.nan)
    if not np.isfinite(array).all():
        raise InputError(f"{what} must hold finite numbers only, not {value}.")
    array.flags.writeable = not is_bulky(array)  # Engines keep their copies of such a one.
    return array


def positive_leaf(value: ScalarLike, what: str) -> Scalar:
    """`as_leaf`, for a scalar that must be above 0."""
    result = as_leaf(value, what)
    if np.ndim(result) != 0 or (isinstance(result, float) and result <= 0):
        raise InputError(f"{what} must be a number above 0, not {value}.")
    return result


def require_float64(caller: str, *arrays: object) -> None:
    """Refuse to run in float32, which would lose the digits that the method is about."""
    if not jax.config.read("jax_enable_x64"):
        raise InputError(
            f"{caller} needs float64, but JAX is in float32 mode. "
            'Start your program with: jax.config.update("jax_enable_x64", True)'
        )
    for array in arrays:
        dtype = getattr(array, "dtype", np.dtype(float))
        if jnp.issubdtype(dtype, jnp.floating) and dtype != np.float64:
            raise InputError(
                f"{caller} needs float64, but was given {dtype}. Make the array after "
                'jax.config.update("jax_enable_x64", True), or convert it with .astype(float).'
            )


def wrap(z: Array, periods: Periods) -> Array:
    """`z` with each angle along its first axis brought within half a period of 0."""
    if not periods:
        return z
    # By whole arrays, so that a step is no longer for a thousand angles than for one.
    lengths = [dict(periods).get(index, 0) for index in range(len(z))]
    high, low = to_limbs(lengths, 2).reshape(2, -1, *[1] * (z.ndim - 1)).astype(z.dtype)
    turns = _nearest_turn(z, 1 / np.where(high > 0, high, 1))
    return jnp.where(high > 0, _less_turns(z, turns, high, low), z)


@in_float64
def _nearest_turn(angle: Array, frequency: np.ndarray) -> Array:
    return jnp.round(angle * frequency)


def _less_turns_in_two_parts(angle: Array, turns: Array, high: Array, low: Array) -> Array:
    return (angle - turns * high) - turns * low


# Named so that the two halves of a period are not taken for a user's rounded literals.
_less_turns_in_two_parts.__name__ = "exact_constant"
_less_turns = jax.jit(_less_turns_in_two_parts)


@jax.custom_jvp
def inverse_sqrt(x: Array) -> Array:
    """`1 / sqrt(x)`, with a derivative that needs no second division."""
    return jax.lax.rsqrt(x)


@inverse_sqrt.defjvp
def _inverse_sqrt_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    result = inverse_sqrt(*primals)
    return result, tangents[0] * (-0.5 * (result * result * result))
