"""Read a float64 jaxpr in double-double. What comes out is ordinary float64 JAX code."""

import functools
from collections.abc import Callable, Sequence
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend import source_info_util
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal, Var, jaxpr_as_fun

from jaxfli.engines.doubledouble.arithmetic import Operand, Pair, each_limb, filled
from jaxfli.engines.doubledouble.error_free import Limb, PlainArray, fence, hide, is_known
from jaxfli.engines.doubledouble.literals import (
    EXACT_CONSTANT,
    IN_FLOAT64,
    inexact_literals,
    is_limited_to_float64,
    library_name,
    opened,
    restored_factors,
)
from jaxfli.engines.doubledouble.rules import CIRCULAR, RULES, Rule
from jaxfli.engines.doubledouble.trigonometric import sin_cos
from jaxfli.engines.jaxprs import CALLS, called_jaxpr, interpret, own_operation, scan_counts
from jaxfli.engines.small_matrices import in_arithmetic
from jaxfli.errors import InputError
from jaxfli.types import PyTree

__all__ = ["Pair", "evaluate_wide", "inexact_literals"]


class _Refusal(InputError):
    def __init__(self, what: str, eqn: JaxprEqn, caller: str | None = None) -> None:
        needed_by = f", which `{caller}` needs" if caller and f"`{caller}`" not in what else ""
        place = source_info_util.summarize(eqn.source_info)
        super().__init__(
            f"{place}{': ' if place else ''}double-double cannot evaluate {what}{needed_by}. "
            'Write it with arithmetic and elementary functions, or use precision = "float64".'
        )
        self.what = what

    def __reduce__(self) -> tuple[type[InputError], tuple[object, ...]]:
        return InputError, self.args


def evaluate_wide(closed_jaxpr: ClosedJaxpr, *args: Operand) -> list[PyTree]:
    """Evaluate a jaxpr with a `Pair` for each float64 input and output. It needs x64 enabled.

    A float constant is the float64 that it is, so a sum of two constants can hold 32 digits. A
    nested jit named `in_float64` runs unchanged on the high parts. Whatever has no rule raises
    `InputError`.
    """
    inputs = [each_limb(fence, x) if isinstance(x, Pair) else _admit(x) for x in args]
    return [jax.tree.map(jnp.asarray, x) for x in _settled(_read(closed_jaxpr, inputs))]


def _admit(value: PlainArray, dtype: np.dtype | None = None) -> Operand:
    """A constant, or the result of plain float64 code, in the form that rules take."""
    dtype = jax.typeof(value).dtype if dtype is None else dtype
    if isinstance(value, jax.core.Tracer):
        return Pair(fence(value)) if dtype == np.float64 else value
    if jnp.issubdtype(dtype, jax.dtypes.extended):
        return value
    return Pair(np.asarray(value, dtype)) if dtype == np.float64 else np.asarray(value, dtype)


def _type_of(atom: Var | Literal) -> jax.core.ShapedArray:
    return cast(jax.core.ShapedArray, atom.aval)


def _settled(values: Sequence[Operand]) -> list[Operand]:
    """Values in the one form that loops and branches can pass on."""
    return [filled(hide(x)) if isinstance(x, Pair) else x for x in values]


def _broadcast(value: Operand, shape: tuple[int, ...]) -> Operand:
    def broadcast_limb(limb: Limb) -> Limb:
        if limb.shape == shape:
            return limb
        return np.broadcast_to(limb, shape) if is_known(limb) else jnp.broadcast_to(limb, shape)

    return each_limb(broadcast_limb, value) if isinstance(value, Pair) else value


def _read(closed: ClosedJaxpr | Jaxpr, inputs: Sequence[Operand]) -> list[Operand]:
    restored = restored_factors(opened(closed))
    circle: dict[int, tuple[Pair, Pair]] = {}

    def apply(eqn: JaxprEqn, operands: list[Operand]) -> list[Operand]:
        operands = [restored.get((eqn, i)) or x for i, x in enumerate(operands)]
        result: Operand | Sequence[Operand]
        if eqn.primitive.name in CIRCULAR and isinstance(operands[0], Pair):
            angle = id(eqn.invars[0])
            if angle not in circle:
                circle[angle] = sin_cos(operands[0])
            result = CIRCULAR[eqn.primitive.name](*circle[angle])
        else:
            result = _rule_for(eqn, operands)(eqn, *operands)
        results = cast(list[Operand], result if eqn.primitive.multiple_results else [result])
        return [_broadcast(x, _type_of(y).shape) for x, y in zip(results, eqn.outvars, strict=True)]

    return interpret(closed, inputs, apply, _admit)


def _rule_for(eqn: JaxprEqn, operands: Sequence[Operand]) -> Rule:
    name = eqn.primitive.name
    if name in _NESTED:
        return _NESTED[name]
    if plain := in_arithmetic(eqn):
        return lambda eqn, *operands: _results_of(eqn, _read(plain, operands))
    dtypes = [_type_of(variable).dtype for variable in eqn.outvars]
    floats = [dtype for dtype in dtypes if jnp.issubdtype(dtype, np.inexact)]
    complexes = [
        _type_of(x).dtype
        for x in eqn.invars
        if jnp.issubdtype(_type_of(x).dtype, np.complexfloating)
    ]
    for dtype in floats + complexes:
        if dtype != np.float64:
            raise _Refusal(f"`{name}` in {dtype}", eqn)
    if not floats and not any(isinstance(x, Pair) for x in operands):
        return lambda eqn, *operands: eqn.primitive.bind(*operands, **eqn.params)
    # `x.at[i].apply(f)` is a scatter too, with `f` as its update.
    if name not in RULES or (name == "scatter" and eqn.params["update_jaxpr"] is not None):
        raise _Refusal(f"`{name}`", eqn)
    return RULES[name]


def _results_of(eqn: JaxprEqn, results: list[Operand]) -> Operand | Sequence[Operand]:
    return results if eqn.primitive.multiple_results else results[0]


@functools.lru_cache(maxsize=512)
def _reading(closed: ClosedJaxpr | Jaxpr) -> Callable[..., list[Operand]]:
    def double_double(*inputs: Operand) -> list[Operand]:
        return hide(_read(closed, inputs))

    return jax.jit(double_double)


def _jit(eqn: JaxprEqn, *operands: Operand) -> list[Operand]:
    body, library = eqn.params["jaxpr"], library_name(eqn)
    if own_operation(eqn) == IN_FLOAT64 or library == "signbit":
        highs = [x.hi if isinstance(x, Pair) else x for x in operands]
        return [_admit(result) for result in jaxpr_as_fun(body)(*highs)]
    if own_operation(eqn) == EXACT_CONSTANT:
        return _read(body, operands)  # in line, so that its value is known while tracing
    if is_limited_to_float64(eqn):
        raise _Refusal(f"`{library}`, whose constants JAX rounds to float64", eqn)
    try:
        return _reading(body)(*hide(operands))
    except _Refusal as refusal:
        if library is None:
            raise
        # JAX caches the body of a library function, with the line of whoever called it first.
        raise _Refusal(refusal.what, eqn, library.lstrip("_")) from None


def _call(eqn: JaxprEqn, *operands: Operand) -> list[Operand]:
    return _read(called_jaxpr(eqn), operands)


def _cond(eqn: JaxprEqn, index: PlainArray, *operands: Operand) -> list[Operand]:
    def branch(body: ClosedJaxpr) -> list[Operand]:
        return _settled(_read(body, operands))

    return lax.switch(index, [functools.partial(branch, body) for body in eqn.params["branches"]])


def _while(eqn: JaxprEqn, *operands: Operand) -> list[Operand]:
    params = eqn.params
    body_start = params["cond_nconsts"]
    carry_start = body_start + params["body_nconsts"]
    test_consts, body_consts = operands[:body_start], operands[body_start:carry_start]
    return lax.while_loop(
        lambda carry: _read(params["cond_jaxpr"], [*test_consts, *carry])[0],
        lambda carry: _settled(_read(params["body_jaxpr"], [*body_consts, *carry])),
        _settled(operands[carry_start:]),
    )


def _scan(eqn: JaxprEqn, *operands: Operand) -> list[Operand]:
    params = eqn.params
    fixed, carried = scan_counts(params)

    def step(carry: list[Operand], row: list[Operand]) -> tuple[list[Operand], list[Operand]]:
        results = _read(params["jaxpr"], [*operands[:fixed], *carry, *row])
        return _settled(results[:carried]), hide(results[carried:])

    carry, rows = _settled(operands[fixed : fixed + carried]), hide(operands[fixed + carried :])
    carry, stacked = lax.scan(step, carry, list(rows), params["length"], params["reverse"])
    return [*carry, *stacked]


_NESTED: dict[str, Rule] = {
    **dict.fromkeys(CALLS, _call),
    "cond": _cond,
    "jit": _jit,
    "scan": _scan,
    "while": _while,
}
