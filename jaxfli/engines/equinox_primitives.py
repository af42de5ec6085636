"""What Equinox's primitives, which diffrax's loops are made of, mean for one orbit.

Under `vmap` they make a batch loop in step, and raise for all if one member fails. Lanes already
loop each for itself, and one bad orbit must not stop the others.
"""

from collections.abc import Callable, Sequence

import jax.numpy as jnp
from jax import Array
from jax.core import ShapedArray
from jax.extend.core import ClosedJaxpr, JaxprEqn

from jaxfli.engines.jaxprs import expansion


def _failed(*_: Array, result_avals: Sequence[ShapedArray], **__: object) -> list[Array]:
    """In place of an exception, which gives the orbit the status `NOT_FINITE`."""
    return [
        jnp.full(aval.shape, jnp.nan if jnp.issubdtype(aval.dtype, jnp.inexact) else 0, aval.dtype)
        for aval in result_avals
    ]


_MEANINGS: dict[str, Callable[..., Array]] = {
    **dict.fromkeys(
        ("nonbatchable", "nondifferentiable", "nondifferentiable_backward"), lambda x, **_: x
    ),
    "unvmap_all": jnp.all,
    "unvmap_any": jnp.any,
    "unvmap_max": jnp.max,
    "select_if_vmap": jnp.where,
}
_DEFINED_BY_JAX_CODE = ("maybe_set", "vprim")


def for_one_orbit(eqn: JaxprEqn) -> ClosedJaxpr | None:
    """An equation of Equinox's in plain JAX primitives; None for any other."""
    name = eqn.primitive.name
    if name in _MEANINGS:
        return expansion(eqn, _MEANINGS[name])
    if name in _DEFINED_BY_JAX_CODE:
        return expansion(eqn, eqn.primitive.impl)
    if name == "pure_callback":
        module = getattr(eqn.params["callback"].callback_func, "__module__", None) or ""
        return expansion(eqn, _failed) if module.startswith("equinox.") else None
    return None
