"""What the readers of jaxprs need to know alike, across the versions of JAX."""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import Any

import jax
from jax.extend.core import Literal

# The primitives that only call another jaxpr.
CALLS = (
    "call",
    "call_hi_primitive",
    "checkpoint",
    "closed_call",
    "core_call",
    "custom_jvp_call",
    "custom_vjp_call",
    "eval_jaxpr",
    "jit",
    "remat2",
)
# The name of the jit around the field that an integrator calls in each of its stages.
FIELD = "augmented_field"


def interpret(
    closed: Any,
    args: Sequence[Any],
    apply: Callable[[Any, list[Any]], Sequence[Any]],
    constant: Callable[[Any, Any], Any] = lambda value, dtype: value,
) -> list[Any]:
    """The outputs of a jaxpr, where `apply(eqn, operands)` gives the results of each equation.

    `constant` turns the jaxpr's own numbers into what `apply` works on.
    """
    jaxpr, consts = getattr(closed, "jaxpr", closed), getattr(closed, "consts", ())
    values = dict(zip(jaxpr.invars, args, strict=True))
    for variable, value in zip(jaxpr.constvars, consts, strict=True):
        values[variable] = constant(value, variable.aval.dtype)

    def read(atom: Any) -> Any:
        aval: Any = atom.aval
        return constant(atom.val, aval.dtype) if isinstance(atom, Literal) else values[atom]

    for eqn in jaxpr.eqns:
        values.update(zip(eqn.outvars, apply(eqn, list(map(read, eqn.invars))), strict=True))
    return list(map(read, jaxpr.outvars))


def bind(eqn: Any, *operands: Any) -> Sequence[Any]:
    """The results of an equation, with JAX's own meaning."""
    result = eqn.primitive.bind(*operands, **eqn.primitive.get_bind_params(eqn.params))
    return result if eqn.primitive.multiple_results else [result]


def jit_name(eqn: Any) -> str | None:
    return eqn.params["name"] if eqn.primitive.name == "jit" else None


def called_jaxpr(eqn: Any) -> Any:
    """The body of a call or a scan, or None."""
    if eqn.primitive.name == "call_hi_primitive":  # `einsum` and others, since JAX 0.12
        return expansion(eqn, eqn.primitive.to_lojax)
    return eqn.params.get("jaxpr", eqn.params.get("call_jaxpr"))


@lru_cache(maxsize=1024)
def expansion(eqn: Any, definition: Any) -> Any:
    """The jaxpr of a primitive that is defined by JAX code."""
    avals = [atom.aval for atom in eqn.invars]
    with jax.enable_x64(any(aval.dtype == "float64" for aval in avals)):
        return jax.make_jaxpr(partial(definition, **eqn.params))(*avals)


def scan_counts(params: dict[str, Any]) -> tuple[int, int]:
    """How many of a scan's operands are constants, and how many are carried."""
    if "num_consts" in params:  # JAX 0.10
        return params["num_consts"], params["num_carry"]
    constants, carried, _ = (len(list(group)) for group in params["ft_in"].unpack())
    return constants, carried
