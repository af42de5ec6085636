"""The table from JAX primitive to scalar operations.

A rule takes the primitive's operands, as NumPy arrays of nodes, and its parameters.
"""

import math
import operator
from collections.abc import Callable, Sequence
from functools import partial, reduce

import numpy as np
from jax.lax import DotDimensionNumbers, RoundingMethod

from jaxfli.engines.native import elementary as el
from jaxfli.engines.native import indexing
from jaxfli.engines.native.graph import BOOL, FLOAT, INT, Node, Unsupported

Rule = Callable[..., Node | np.ndarray | list[np.ndarray]]
_KINDS = {np.dtype(float): FLOAT, np.dtype(np.float32): FLOAT, np.dtype(bool): BOOL} | {
    np.dtype(t): INT for t in ["i8", "i4", "u4"]
}


def kind_of(dtype: np.dtype) -> str:
    if dtype not in _KINDS:
        raise Unsupported(f"the type {dtype}")
    return _KINDS[dtype]


def each(function: Callable[..., Node], *parameters: str) -> Rule:
    """The rule that applies `function` to each element, followed by the named parameters."""

    def rule(*arrays: np.ndarray, **params: object) -> Node | np.ndarray:
        extra = [params[name] for name in parameters]
        if not any(array.ndim for array in arrays):
            return function(*(array.item() for array in arrays), *extra)
        return np.frompyfunc(lambda *nodes: function(*nodes, *extra), len(arrays), 1)(*arrays)

    return rule


def _reduction(function: Callable[[Node, Node], Node]) -> Rule:
    def tree(nodes: np.ndarray) -> Node:
        # Halves, so that long chains do not wait on each other.
        half = len(nodes) // 2
        return function(tree(nodes[:half]), tree(nodes[half:])) if half else nodes[0]

    return lambda array, axes, **_: _along(array, axes, tree)


def _along(
    array: np.ndarray, axes: Sequence[int], function: Callable[[np.ndarray], Node]
) -> np.ndarray:
    moved = np.moveaxis(array, axes, range(array.ndim - len(axes), array.ndim))
    result = np.empty(moved.shape[: array.ndim - len(axes)], object)
    if result.size and not array.size:
        raise Unsupported("a reduction of an empty array")
    for index in np.ndindex(result.shape):
        result[index] = function(moved[(*index, ...)].reshape(-1))
    return result


def _arg_extreme(beats: Callable[[Node, Node], Node]) -> Rule:
    def find(nodes: np.ndarray) -> Node:
        best, place = nodes[0], nodes[0].graph.const(0, INT)
        for index, node in enumerate(nodes[1:], 1):
            better = beats(node, best) | (node.differs(node) & best.equals(best))
            best, place = better.select(node, best), better.select(index, place)
        return place

    return lambda array, axes, **_: _along(array, axes, find)


def _cumulative(function: Callable[[Node, Node], Node]) -> Rule:
    def rule(array: np.ndarray, axis: int, reverse: bool) -> np.ndarray:
        flip = partial(np.flip, axis=axis if reverse else ())
        return flip(np.frompyfunc(function, 2, 1).accumulate(flip(array), axis))

    return rule


def _dot(
    a: np.ndarray, b: np.ndarray, dimension_numbers: DotDimensionNumbers, **_: object
) -> np.ndarray:
    (a_summed, b_summed), (a_batch, b_batch) = dimension_numbers
    a = np.moveaxis(a, [*a_batch, *a_summed], [*range(len(a_batch)), *range(-len(a_summed), 0)])
    b = np.moveaxis(b, [*b_batch, *b_summed], [*range(len(b_batch)), *range(-len(b_summed), 0)])
    batch, a_end, b_end = len(a_batch), a.ndim - len(a_summed), b.ndim - len(b_summed)
    a = np.expand_dims(a, tuple(range(a_end, a_end + b_end - batch)))
    b = np.expand_dims(b, tuple(range(batch, a_end)))
    kinds = {array.flat[0].kind for array in (a, b) if array.size}
    kind = FLOAT if FLOAT in kinds else INT
    products = np.asarray(each(lambda x, y: x.to(kind) * y.to(kind))(a, b))
    return _along(products, range(-len(a_summed), 0), partial(reduce, operator.add))


def _broadcast(
    array: np.ndarray, shape: Sequence[int], broadcast_dimensions: Sequence[int], **_: object
) -> np.ndarray:
    new_axes = tuple(axis for axis in range(len(shape)) if axis not in broadcast_dimensions)
    return np.broadcast_to(np.expand_dims(array, new_axes), shape)


def _pad(
    array: np.ndarray, fill: np.ndarray, padding_config: Sequence[tuple[int, int, int]]
) -> np.ndarray:
    for axis, (before, after, between) in enumerate(padding_config):
        places = before + np.arange(array.shape[axis]) * (between + 1)
        length = before + after + max(array.shape[axis] * (between + 1) - between, 0)
        kept = (places >= 0) & (places < length)
        lines = np.moveaxis(array, axis, 0)
        padded = np.full((length, *lines.shape[1:]), fill[()], object)
        padded[places[kept]] = lines[kept]
        array = np.moveaxis(padded, 0, axis)
    return array


def _slice(
    array: np.ndarray,
    start_indices: Sequence[int],
    limit_indices: Sequence[int],
    strides: Sequence[int] | None,
) -> np.ndarray:
    return array[tuple(map(slice, start_indices, limit_indices, strides or [1] * array.ndim))]


def _round(x: Node, method: RoundingMethod) -> Node:
    if method.name == "TO_NEAREST_EVEN":
        return x.apply("rint")
    whole = abs(x).apply("floor")
    return (abs(x) - whole >= 0.5).select(whole + 1, whole).apply("copysign", x)


def _bitcast(x: Node, dtype: np.dtype) -> Node:
    if np.dtype(dtype).itemsize != 8:
        raise Unsupported(f"a bitcast to {dtype}")
    return x if kind_of(dtype) == x.kind else x.bits()


def _other_leg(x: Node) -> Node:
    """`sqrt(1 - x^2)`, without cancelling near 1."""
    return ((1 - x) * (1 + x)).apply("sqrt")


_SCALAR: dict[str, Callable[..., Node]] = {
    "add": operator.add,
    "add_any": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": el.quotient,
    "rem": el.remainder,
    "neg": operator.neg,
    "abs": abs,
    "sign": lambda x: (x > 0).select(x.graph.const(1, x.kind), (x < 0).select(-1, x)),
    "max": el.maximum,
    "min": el.minimum,
    "clamp": lambda low, x, high: el.minimum(el.maximum(x, low), high),
    "nextafter": el.next_after,
    "floor": lambda x: x.apply("floor"),
    "ceil": lambda x: -(-x).apply("floor"),
    "is_finite": lambda x: abs(x) < math.inf,
    "square": lambda x: x * x,
    "one_minus_square": lambda x: (1 - x) * (1 + x),
    "fma": el.fma,
    "fmuladd": el.fma,
    "polynomial": lambda x, *terms: reduce(lambda total, term: total * x + term, terms[::-1]),
    "sqrt": lambda x: x.apply("sqrt"),
    "rsqrt": el.rsqrt,
    "pow": el.power,
    "exp": el.exp,
    "exp2": lambda x: el.power(x.graph.const(2), x),
    "expm1": el.expm1,
    "log": el.log,
    "log2": el.log2,
    "log1p": el.log1p,
    "logistic": lambda x: 1 / (1 + el.exp(-x)),
    "sin": lambda x: el.sin_and_cos(x)[0],
    "cos": lambda x: el.sin_and_cos(x)[1],
    "tan": lambda x: operator.truediv(*el.sin_and_cos(x)),
    "asin": lambda x: el.atan2(x, _other_leg(x)),
    "acos": lambda x: el.atan2(_other_leg(x), x),
    "atan": lambda x: el.atan2(x, x.graph.const(1)),
    "atan2": el.atan2,
    "sinh": el.sinh,
    "cosh": el.cosh,
    "tanh": el.tanh,
    **{
        name: partial(el.from_c_library, name)
        for name in ("asinh", "acosh", "atanh", "cbrt", "erf", "erfc")
    },
    "eq": Node.equals,
    "ne": Node.differs,
    "lt": operator.lt,
    "le": operator.le,
    "lt_to": lambda a, b: (a < b) | (a.equals(a) & b.differs(b)),
    "le_to": lambda a, b: (a <= b) | b.differs(b),
    "gt": operator.gt,
    "ge": operator.ge,
    "and": operator.and_,
    "or": operator.or_,
    "xor": operator.xor,
    "not": operator.invert,
    "shift_left": operator.lshift,
    "shift_right_arithmetic": operator.rshift,
    "select_n": lambda which, *cases: (
        which.select(cases[-1], cases[0]) if which.kind == BOOL else indexing.choose(which, cases)
    ),
}

ELEMENTWISE: dict[str, Rule] = {
    **{name: each(function) for name, function in _SCALAR.items()},
    "integer_pow": each(el.integer_power, "y"),
    "round": each(_round, "rounding_method"),
    "convert_element_type": each(lambda x, dtype: x.to(kind_of(dtype)), "new_dtype"),
    "bitcast_convert_type": each(_bitcast, "new_dtype"),
}

RULES: dict[str, Rule] = {
    **ELEMENTWISE,
    "reduce_sum": _reduction(operator.add),
    "reduce_prod": _reduction(operator.mul),
    "reduce_max": _reduction(el.maximum),
    "reduce_min": _reduction(el.minimum),
    "reduce_and": _reduction(operator.and_),
    "reduce_or": _reduction(operator.or_),
    "argmin": _arg_extreme(operator.lt),
    "argmax": _arg_extreme(operator.gt),
    "cumsum": _cumulative(operator.add),
    "cumprod": _cumulative(operator.mul),
    "dot_general": _dot,
    "broadcast_in_dim": _broadcast,
    "reshape": lambda x, new_sizes, dimensions, **_: x.transpose(
        dimensions or range(x.ndim)
    ).reshape(new_sizes),
    "squeeze": lambda x, dimensions: x.squeeze(tuple(dimensions)),
    "transpose": lambda x, permutation: x.transpose(permutation),
    "rev": lambda x, dimensions: np.flip(x, dimensions),
    "tile": lambda x, reps: np.tile(x, reps),
    "pad": _pad,
    "slice": _slice,
    "split": lambda x, sizes, axis: np.split(x, np.cumsum(sizes)[:-1], axis),
    "unstack": lambda x, axis: list(np.moveaxis(x, axis, 0)),
    "stack": lambda *arrays, axis: np.stack(arrays, axis),
    "concatenate": lambda *arrays, dimension: np.concatenate(arrays, dimension),
    "dynamic_slice": lambda x, *starts, slice_sizes: indexing.read_window(
        x, [start[()] for start in starts], slice_sizes
    ),
    "dynamic_update_slice": lambda x, update, *starts: indexing.write_window(
        x, update, [start[()] for start in starts]
    ),
    "gather": indexing.gather,
    "scatter": indexing.scatter(lambda old, new: new),
    "scatter-add": indexing.scatter(operator.add),
    "scatter-sub": indexing.scatter(operator.sub),
    "scatter-mul": indexing.scatter(operator.mul),
}
