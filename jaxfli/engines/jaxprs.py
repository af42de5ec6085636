"""What the readers of jaxprs need to know alike, across the versions of JAX."""

from functools import lru_cache, partial
from typing import Any

import jax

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
