"""The places where a function of the state may jump, read from its jaxpr.

A *switch* is a comparison, a sign, a rounding or the like. Its *side* is a number that changes when
it switches, and its *level* is a smooth function that is constant on the surface where it does. A
level of 0 throughout means that the surface is not known.
"""

from collections.abc import Callable, Sequence
from enum import IntEnum
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend.core import ClosedJaxpr, JaxprEqn, jaxpr_as_fun
from jax.interpreters.partial_eval import dce_jaxpr

from jaxfli.engines.jaxprs import (
    CALLS,
    aval_of,
    bind,
    called_jaxpr,
    interpret,
    jit_source,
    scan_counts,
)

_COMPARISONS = ("lt", "le", "gt", "ge", "lt_to", "le_to")
_ROUNDINGS = ("floor", "ceil", "round")
# These have whole results, which hold only at single points or leave the others continuous.
_HARMLESS = ("eq", "ne", "is_finite", "lu")


class Switches(NamedTuple):
    sides: Array
    levels: Array


class _Kind(IntEnum):
    FIXED = 0
    MOVING = 1
    # It depends on the state through a `custom_vjp`, so forward mode cannot differentiate it.
    OPAQUE = 2


class _Value(NamedTuple):
    array: Array
    kind: _Kind


def switches_of(
    function: Callable[[Array, Array], Array], t: Array, y: Array
) -> Callable[[Array, Array], Switches] | None:
    """The switches of `function(t, y)` that depend on `y`, as a function of both; None if none."""
    closed = jax.make_jaxpr(function)(t, y)

    def read(t: Array, y: Array) -> Switches:
        return _read(closed, [_Value(t, _Kind.FIXED), _Value(y, _Kind.MOVING)], y.dtype)[1]

    whole, shapes = jax.make_jaxpr(read, return_shape=True)(t, y)
    if not shapes.sides.size:
        return None
    needed, _ = dce_jaxpr(whole.jaxpr, [True, True], instantiate=True)
    return lambda t, y: Switches(*jaxpr_as_fun(ClosedJaxpr(needed, whole.consts))(t, y))


def _read(
    closed: ClosedJaxpr, args: Sequence[_Value], dtype: jnp.dtype
) -> tuple[list[_Value], Switches]:
    found = [Switches(jnp.zeros(0, dtype), jnp.zeros(0, dtype))]

    def apply(eqn: JaxprEqn, operands: list[_Value]) -> list[_Value]:
        arrays, name = [x.array for x in operands], eqn.primitive.name
        kind = max((x.kind for x in operands), default=_Kind.FIXED)
        if kind and name.startswith("custom_vjp"):
            arrays, kind = lax.stop_gradient(arrays), _Kind.OPAQUE
        results = bind(eqn, *arrays)
        kinds = [kind] * len(results)
        if kind and (name in _NESTED or (name in CALLS and not _is_signbit(eqn))):
            operands = [_Value(x, old.kind) for x, old in zip(arrays, operands, strict=True)]
            inner, switches = _NESTED.get(name, _call)(eqn, operands, dtype)
            kinds = kinds if kind == _Kind.OPAQUE else inner or kinds
            found.append(switches)
        elif kind:
            for side, level in _own(eqn, arrays, results):
                level = jnp.broadcast_to(0 if kind == _Kind.OPAQUE else level, side.shape)
                found.append(Switches(side.ravel().astype(dtype), level.ravel().astype(dtype)))
        return list(map(_Value, results, kinds))

    results = interpret(closed, args, apply, lambda value, _: _Value(value, _Kind.FIXED))
    return results, Switches(*map(jnp.concatenate, zip(*found, strict=True)))


def _is_signbit(eqn: JaxprEqn) -> bool:
    """JAX's own reads a float's bits, which not every arithmetic has."""
    return jit_source(eqn).startswith("signbit at ") and "_src" in jit_source(eqn)


def _own(
    eqn: JaxprEqn, operands: list[Array], results: Sequence[Array]
) -> list[tuple[Array, Array | int]]:
    """The side and the level of an equation that holds no others."""
    name = eqn.primitive.name
    if name in _HARMLESS or not any(aval_of(x).dtype.kind == "f" for x in eqn.invars):
        return []
    first, result = jnp.asarray(operands[0]), results[0] if results else None
    if result is not None and name in _COMPARISONS:
        return [(result, first - operands[1])]
    if name == "sign" or _is_signbit(eqn):
        return [(first > 0, first)]
    if name == "atan2":  # It jumps where its first operand passes 0 beside a negative second.
        return [((first < 0) & (operands[1] < 0), first)]
    if name == "rem":
        return [(jnp.trunc(ratio := first / operands[1]), ratio)]
    whole = [x for x in results if x.dtype.kind in "iub"]
    if result is not None and (name in _ROUNDINGS or (whole and name == "convert_element_type")):
        return [(result, first)]
    return [(x, 0) for x in whole]


# Each gives the kinds of its results, or none where they are not worth telling apart.
_Found = tuple[list[_Kind], Switches]


def _call(eqn: JaxprEqn, operands: list[_Value], dtype: jnp.dtype) -> _Found:
    results, switches = _read(called_jaxpr(eqn), operands, dtype)
    return [x.kind for x in results], switches


def _cond(eqn: JaxprEqn, operands: list[_Value], dtype: jnp.dtype) -> _Found:
    """The switches of all the branches, with zeros for those that are not taken."""
    index, *rest = operands
    readers = [lambda b=branch: _read(b, rest, dtype)[1] for branch in eqn.params["branches"]]
    blanks = [jax.tree.map(jnp.zeros_like, jax.eval_shape(reader)) for reader in readers]

    def taking(number: int) -> Switches:
        parts = [*blanks[:number], readers[number](), *blanks[number + 1 :]]
        return Switches(*map(jnp.concatenate, zip(*parts, strict=True)))

    return [], lax.switch(index.array, [partial(taking, i) for i in range(len(readers))])


def _scan(eqn: JaxprEqn, operands: list[_Value], dtype: jnp.dtype) -> _Found:
    (fixed, carried), kind = scan_counts(eqn.params), max(x.kind for x in operands)

    def step(carry: list[Array], row: list[Array]) -> tuple[list[Array], Switches]:
        args = [*operands[:fixed], *(_Value(x, kind) for x in (*carry, *row))]
        results, switches = _read(called_jaxpr(eqn), args, dtype)
        return [x.array for x in results[:carried]], switches

    arrays, length, reverse = (
        [x.array for x in operands],
        eqn.params["length"],
        eqn.params["reverse"],
    )
    _, stacked = lax.scan(
        step, arrays[fixed:][:carried], arrays[fixed + carried :], length, reverse
    )
    return [], jax.tree.map(jnp.ravel, stacked)


def _while(eqn: JaxprEqn, operands: list[_Value], dtype: jnp.dtype) -> _Found:
    """A loop of unknown length is one switch, whose side sums up all that happened in it."""
    params, kind = eqn.params, max(x.kind for x in operands)
    operands = [_Value(lax.stop_gradient(x.array), x.kind) for x in operands]
    tested, fixed = params["cond_nconsts"], params["cond_nconsts"] + params["body_nconsts"]

    def goes_on(state: tuple[list[Array], Array]) -> Array:
        return jaxpr_as_fun(params["cond_jaxpr"])(*(x.array for x in operands[:tested]), *state[0])[
            0
        ]

    def step(state: tuple[list[Array], Array]) -> tuple[list[Array], Array]:
        args = [*operands[tested:fixed], *(_Value(x, kind) for x in state[0])]
        results, (sides, _) = _read(params["body_jaxpr"], args, dtype)
        weighed = jnp.sum(sides * jnp.arange(2, len(sides) + 2, dtype=dtype)) if len(sides) else 0
        return [x.array for x in results], state[1] + 1 + weighed

    first = [x.array for x in operands[fixed:]], jnp.zeros((), dtype)
    return [], Switches(lax.while_loop(goes_on, step, first)[1][None], jnp.zeros(1, dtype))


_NESTED = {"cond": _cond, "scan": _scan, "while": _while}
