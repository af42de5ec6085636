"""The Taylor series method for polynomial fields, as another reading of the field's jaxpr.

The coefficients of `x(t)` follow from `x_(k+1) = f(x)_k / (k + 1)`, and those of a product from
`(a b)_k = sum_j a_j b_(k-j)` (Jorba & Zou 2005).

With few products in the field it takes under half the steps of a Runge-Kutta method, at about the
same cost each. `jax.experimental.jet` would trace all the lower orders again for each new one.
"""

from collections.abc import Callable, Sequence
from functools import cache, reduce
from typing import cast

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend.core import ClosedJaxpr, JaxprEqn
from jax.interpreters.partial_eval import dce_jaxpr

from jaxfli.engines.jaxprs import CALLS, aval_of, bind, called_jaxpr, interpret
from jaxfli.engines.steppers.base import Field, Norm, Stepper

# Near -log(tolerance) / 2 at the default tolerance, where the work per unit of time is least.
_ORDER = 14
# A product costs a convolution, so past this many for each variable Runge-Kutta is the cheaper.
_MOST_PRODUCTS_EACH = 2.5
# All the coefficients are unrolled, so a larger system would compile for too long.
_MOST_VARIABLES = 32
_LINEAR = {
    *("add", "add_any", "sub", "neg", "reduce_sum", "copy", "stop_gradient"),
    *("slice", "squeeze", "reshape", "broadcast_in_dim", "transpose", "rev", "pad"),
    *("concatenate", "stack", "split", "unstack"),
}
_BILINEAR = {"mul", "dot_general"}


class _NotPolynomial(Exception):
    pass


class _Series:
    """A power series whose coefficients are traced when they are first asked for."""

    def __init__(self, coefficient: Callable[[int], Array]) -> None:
        self.at = cache(coefficient)


_Value = Array | _Series


class _Reader:
    """Values that depend on the state become series; all others stay as they are."""

    def __init__(self) -> None:
        self.products = 0

    def read(self, closed: ClosedJaxpr, args: Sequence[_Value]) -> list[_Value]:
        return interpret(closed, args, self._apply)

    def _apply(self, eqn: JaxprEqn, args: list[_Value]) -> Sequence[_Value]:
        name, moving = eqn.primitive.name, [isinstance(arg, _Series) for arg in args]
        if name in CALLS:
            return self.read(called_jaxpr(eqn), args)
        if not any(moving):
            return bind(eqn, *cast(list[Array], args))
        size = aval_of(eqn.outvars[0]).size
        if (
            name == "convert_element_type"
            and eqn.params["new_dtype"] == aval_of(eqn.invars[0]).dtype
        ):
            return args
        if name in ("square", "integer_pow") and (power := eqn.params.get("y", 2)) > 0:
            return [reduce(lambda a, b: self._product(jnp.multiply, a, b, size), args * power)]

        def single(*args: Array) -> Array:
            return bind(eqn, *args)[0]

        if name in _BILINEAR and all(moving):
            largest = max(size, *(aval_of(atom).size for atom in eqn.invars))
            first, second = cast(list[_Series], args)
            times = jnp.multiply if name == "mul" else single
            return [self._product(times, first, second, largest)]
        if name in _BILINEAR or (name == "div" and not moving[1]):
            return [
                _Series(lambda k: single(*(a.at(k) if isinstance(a, _Series) else a for a in args)))
            ]
        if name not in _LINEAR:
            raise _NotPolynomial
        whole = cache(lambda k: bind(eqn, *(_coefficient(arg, k) for arg in args)))
        return [_Series(lambda k, i=i: whole(k)[i]) for i in range(len(eqn.outvars))]  # type: ignore[misc]

    def _product(self, times: Callable[..., Array], a: _Series, b: _Series, size: int) -> _Series:
        self.products += size

        def coefficient(k: int) -> Array:
            # The terms with the newest coefficients come last, so the others need not wait.
            order = sorted(range(k + 1), key=lambda j: max(j, k - j))
            if not (a is b and times is jnp.multiply and k):
                return reduce(jnp.add, [times(a.at(j), b.at(k - j)) for j in order])
            # A square's terms come in pairs.
            twice = 2 * reduce(jnp.add, [a.at(j) * a.at(k - j) for j in order if 2 * j < k])
            return twice if k % 2 else twice + a.at(k // 2) * a.at(k // 2)

        return _Series(coefficient)


def _coefficient(value: _Value, k: int) -> Array:
    return value.at(k) if isinstance(value, _Series) else jnp.zeros_like(value) if k else value


def _rate_of(field: Field, terms: list[Array]) -> tuple[_Value, int]:
    """The series of the field along the series `terms`, and the number of products in it."""
    closed = jax.make_jaxpr(field)(terms[0])
    jaxpr, _ = dce_jaxpr(closed.jaxpr, [True], instantiate=True)
    reader = _Reader()
    live = ClosedJaxpr(jaxpr, closed.consts)
    return reader.read(live, [_Series(terms.__getitem__)])[0], reader.products


def _step(field: Field, x: Array, h: Array, norm: Norm) -> tuple[Array, Array]:
    terms = [x]
    rate, _ = _rate_of(field, terms)
    for k in range(_ORDER):
        terms.append(h * (1 / (k + 1)) * _coefficient(rate, k))
    # The term before the last counts too, since symmetry can make every other one vanish.
    return reduce(jnp.add, reversed(terms)), norm(terms[-1]) + norm(terms[-2]) / 256


_TAYLOR = Stepper(_step, error_order=_ORDER, safety=0.8)


def taylor_if_suited(field: Field, x: Array) -> Stepper | None:
    try:
        products = _rate_of(field, [x])[1]
    except _NotPolynomial:
        return None
    return (
        _TAYLOR if len(x) <= _MOST_VARIABLES and products <= _MOST_PRODUCTS_EACH * len(x) else None
    )
