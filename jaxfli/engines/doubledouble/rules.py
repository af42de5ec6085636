"""The double-double meaning of each JAX primitive that holds no jaxpr of its own.

A rule takes the equation and its operands, of which the float64 ones are `Pair`s. Its result may be
smaller than the equation's output, to which the interpreter then broadcasts it.
"""

from collections.abc import Callable, Sequence
from typing import cast

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import JaxprEqn

from jaxfli.engines.doubledouble import arithmetic, arrays, exponential, ordering, trigonometric
from jaxfli.engines.doubledouble.arithmetic import (
    ONE,
    ZERO,
    Operand,
    Pair,
    add,
    divide,
    low,
    multiply,
)
from jaxfli.engines.doubledouble.error_free import Limb, Mask, fence, hide, is_known

Rule = Callable[..., Operand | Sequence[Operand]]


def widen(value: Operand) -> Pair:
    """Integers, booleans or narrow floats as a `Pair`, with no digit lost."""
    if isinstance(value, Pair):
        return value
    hi = value.astype(np.float64) if is_known(value) else fence(value.astype(np.float64))
    if value.dtype.kind not in "iu" or value.dtype.itemsize < 8:
        return Pair(hi)
    if is_known(value) and np.all(np.abs(hi) < 2**53):
        return Pair(hi)
    rest = cast(np.ndarray, value) - hi.astype(value.dtype)
    return Pair(hi, rest.astype(np.int64).astype(np.float64))


def _convert(eqn: JaxprEqn, value: Operand) -> Operand:
    dtype = np.dtype(eqn.params["new_dtype"])
    if dtype == np.float64:
        return widen(value)
    assert isinstance(value, Pair)
    if dtype == np.bool_:
        return value.hi != 0
    whole = ordering.truncate(value)
    return whole.hi.astype(dtype) + low(whole).astype(np.int64).astype(dtype)


def _move(eqn: JaxprEqn, *operands: Operand) -> Operand | Sequence[Operand]:
    """Data movement treats both limbs alike."""

    def moved(limb_of: Callable[[Pair], Limb], **changes: int) -> list[Limb]:
        limbs = [limb_of(x) if isinstance(x, Pair) else x for x in hide(operands)]
        result = eqn.primitive.bind(*limbs, **{**eqn.params, **changes})
        return result if eqn.primitive.multiple_results else [result]

    his = moved(lambda pair: pair.hi)
    if all(x.lo is None for x in operands if isinstance(x, Pair)):
        los: Sequence[Limb | None] = [None] * len(his)
    else:
        los = moved(low, **({"fill_value": 0} if "fill_value" in eqn.params else {}))
    pairs = [Pair(*x) if x[0].dtype == np.float64 else x[0] for x in zip(his, los, strict=True)]
    return pairs if eqn.primitive.multiple_results else pairs[0]


def _unchanged(eqn: JaxprEqn, *operands: Operand) -> Operand | Sequence[Operand]:
    return operands if eqn.primitive.multiple_results else operands[0]


def _iota(eqn: JaxprEqn) -> Pair:
    return Pair(fence(eqn.primitive.bind(**eqn.params)))


def _dot(eqn: JaxprEqn, a: Operand, b: Operand) -> Pair:
    return arrays.dot(hide(widen(a)), hide(widen(b)), eqn.params["dimension_numbers"])


def _integer_power(eqn: JaxprEqn, a: Pair) -> Pair:
    return arithmetic.integer_power(a, eqn.params["y"])


def _round(eqn: JaxprEqn, a: Pair) -> Pair:
    ties_to_even = eqn.params["rounding_method"] == lax.RoundingMethod.TO_NEAREST_EVEN
    return ordering.nearest_integer(a, ties_to_even)


def _polynomial(x: Pair, *coefficients: Pair) -> Pair:
    total = coefficients[-1]
    for coefficient in reversed(coefficients[:-1]):
        total = add(multiply(total, x), coefficient)
    return total


def _elementwise(function: Callable[..., Operand]) -> Rule:
    return lambda eqn, *operands: function(*map(widen, operands))


def _reduction(combine: arrays.Combine, identity: Pair) -> Rule:
    return lambda eqn, a: arrays.reduce(combine, identity, hide(a), eqn.params["axes"])


def _accumulation(combine: arrays.Combine, identity: Pair) -> Rule:
    return lambda eqn, a: arrays.accumulate(
        combine, identity, hide(a), eqn.params["axis"], eqn.params["reverse"]
    )


def _best_index(better: Callable[[Pair, Pair], Mask]) -> Rule:
    return lambda eqn, a: arrays.best_index(
        better, a, eqn.params["axes"][0], eqn.params["index_dtype"]
    )


def _scatter(combine: arrays.Combine) -> Rule:
    return lambda eqn, a, indices, updates: arrays.scatter(combine, hide(a), indices, updates, eqn)


_ELEMENTWISE: dict[str, Callable[..., Operand]] = {
    "add": add,
    "add_any": add,
    "sub": arithmetic.subtract,
    "neg": arithmetic.negate,
    "mul": multiply,
    "div": divide,
    **dict.fromkeys(("fma", "fmuladd"), lambda a, b, c: add(multiply(a, b), c)),
    "polynomial": _polynomial,
    "square": arithmetic.square,
    "one_minus_square": trigonometric.one_minus_square,
    "sqrt": arithmetic.sqrt,
    "rsqrt": lambda a: divide(ONE, arithmetic.sqrt(a)),
    "cbrt": arithmetic.cbrt,
    "pow": exponential.power,
    "abs": ordering.absolute,
    "sign": lambda a: Pair(jnp.sign(hide(a.hi))),
    "min": ordering.minimum,
    "max": ordering.maximum,
    "clamp": lambda least, a, most: ordering.minimum(ordering.maximum(a, least), most),
    "lt": ordering.less,
    "le": ordering.less_equal,
    "gt": lambda a, b: ordering.less(b, a),
    "ge": lambda a, b: ordering.less_equal(b, a),
    "eq": ordering.equal,
    "ne": lambda a, b: ~ordering.equal(a, b),
    "is_finite": lambda a: jnp.isfinite(a.hi),
    "floor": ordering.floor,
    "ceil": ordering.ceil,
    "rem": ordering.remainder,
    "exp": exponential.exp,
    "exp2": exponential.exp2,
    "expm1": exponential.expm1,
    "log": exponential.log,
    "log2": exponential.log2,
    "log1p": exponential.log1p,
    "sinh": exponential.sinh,
    "cosh": exponential.cosh,
    "tanh": exponential.tanh,
    "asinh": exponential.asinh,
    "acosh": exponential.acosh,
    "atanh": exponential.atanh,
    "logistic": exponential.logistic,
    "asin": trigonometric.asin,
    "acos": trigonometric.acos,
    "atan": lambda a: trigonometric.atan2(a, ONE),
    "atan2": trigonometric.atan2,
}

_IDENTITIES = ["copy", "device_put", "name", "stage", "stop_gradient"]

_MOVES = [
    "broadcast_in_dim",
    "concatenate",
    "dynamic_slice",
    "dynamic_update_slice",
    "gather",
    "optimization_barrier",
    "pad",
    "reshape",
    "rev",
    "scatter",
    "select_n",
    "slice",
    "split",
    "squeeze",
    "stack",
    "tile",
    "transpose",
    "unstack",
]

_FOLDS: dict[str, tuple[arrays.Combine, Pair]] = {
    "sum": (add, ZERO),
    "prod": (multiply, ONE),
    "min": (ordering.minimum, Pair(np.float64(np.inf))),
    "max": (ordering.maximum, Pair(np.float64(-np.inf))),
}

_SCATTERS: dict[str, arrays.Combine] = {
    "add": add,
    "sub": arithmetic.subtract,
    "mul": multiply,
    "min": ordering.minimum,
    "max": ordering.maximum,
}

RULES: dict[str, Rule] = {
    "argmin": _best_index(ordering.less),
    "argmax": _best_index(lambda a, b: ordering.less(b, a)),
    "convert_element_type": _convert,
    "dot_general": _dot,
    "integer_pow": _integer_power,
    "iota": _iota,
    "round": _round,
}
RULES |= {name: _elementwise(function) for name, function in _ELEMENTWISE.items()}
RULES |= dict.fromkeys(_IDENTITIES, _unchanged)
RULES |= dict.fromkeys(["empty", "empty2"], lambda eqn: ZERO)
RULES |= dict.fromkeys(_MOVES, _move)
RULES |= {f"reduce_{name}": _reduction(*fold) for name, fold in _FOLDS.items()}
RULES |= {f"cum{name}": _accumulation(*fold) for name, fold in _FOLDS.items()}
RULES |= {f"scatter-{name}": _scatter(combine) for name, combine in _SCATTERS.items()}

# These follow from the sine and cosine, which the interpreter computes once for each angle.
CIRCULAR: dict[str, arrays.Combine] = {
    "sin": lambda sine, cosine: sine,
    "cos": lambda sine, cosine: cosine,
    "tan": divide,
}
