"""What the readers of jaxprs need to know alike, across the versions of JAX."""

import os
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from pathlib import Path
from typing import TypeVar, cast

import jax
import numpy as np
from jax import Array
from jax.core import ShapedArray
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal, Var

from jaxfli.types import PyTree

# What a reader holds for each variable of a jaxpr.
Value = TypeVar("Value")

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
_OWN_SOURCE = f" at {Path(__file__).parents[1]}{os.sep}"


def interpret(
    closed: ClosedJaxpr | Jaxpr,
    args: Sequence[Value],
    apply: Callable[[JaxprEqn, list[Value]], Sequence[Value]],
    constant: Callable[[PyTree, np.dtype], Value] = lambda value, dtype: value,
) -> list[Value]:
    """The outputs of a jaxpr, where `apply(eqn, operands)` gives the results of each equation.

    `constant` turns the jaxpr's own numbers into what `apply` works on.
    """
    jaxpr, consts = getattr(closed, "jaxpr", closed), getattr(closed, "consts", ())
    values = dict(zip(jaxpr.invars, args, strict=True))
    for variable, value in zip(jaxpr.constvars, consts, strict=True):
        values[variable] = constant(value, aval_of(variable).dtype)

    def read(atom: Var | Literal) -> Value:
        return (
            constant(atom.val, aval_of(atom).dtype) if isinstance(atom, Literal) else values[atom]
        )

    for eqn in jaxpr.eqns:
        values.update(zip(eqn.outvars, apply(eqn, list(map(read, eqn.invars))), strict=True))
    return list(map(read, jaxpr.outvars))


def aval_of(atom: Var | Literal) -> ShapedArray:
    return cast(ShapedArray, atom.aval)


def bind(eqn: JaxprEqn, *operands: Array) -> Sequence[Array]:
    """The results of an equation, with JAX's own meaning."""
    result = eqn.primitive.bind(*operands, **eqn.primitive.get_bind_params(eqn.params))
    return result if eqn.primitive.multiple_results else [result]


def jit_source(eqn: JaxprEqn) -> str:
    """`NAME at FILE:LINE` of the function that a jit calls; nothing for another equation."""
    is_jit = eqn.primitive.name == "jit"
    return (is_jit and eqn.params["jaxpr"].jaxpr.debug_info.func_src_info) or ""


def own_operation(eqn: JaxprEqn) -> str | None:
    """The name of the function of jaxfli's that a jit calls. A user's may have the same name."""
    return eqn.params["name"] if _OWN_SOURCE in jit_source(eqn) else None


def called_jaxpr(eqn: JaxprEqn) -> ClosedJaxpr:
    """The body of a call or a scan."""
    if eqn.primitive.name == "call_hi_primitive":  # `einsum` and others, since JAX 0.12
        return expansion(eqn, eqn.primitive.to_lojax)
    return eqn.params["jaxpr" if "jaxpr" in eqn.params else "call_jaxpr"]


@lru_cache(maxsize=1024)
def expansion(eqn: JaxprEqn, definition: Callable[..., PyTree]) -> ClosedJaxpr:
    """The jaxpr of a primitive that is defined by JAX code."""
    avals = [atom.aval for atom in eqn.invars]
    types = {str(aval_of(atom).dtype) for atom in (*eqn.invars, *eqn.outvars)}
    with jax.enable_x64(bool(types & {"float64", "int64"})):
        return jax.make_jaxpr(partial(definition, **eqn.params))(*avals)


def scan_counts(params: dict[str, PyTree]) -> tuple[int, int]:
    """How many of a scan's operands are constants, and how many are carried."""
    if "num_consts" in params:  # JAX 0.10
        return params["num_consts"], params["num_carry"]
    constants, carried, _ = (len(list(group)) for group in params["ft_in"].unpack())
    return constants, carried
