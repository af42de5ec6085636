"""Double-double operations that combine the elements of arrays."""

import math
from collections.abc import Callable, Sequence
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import JaxprEqn

from jaxfli.engines.doubledouble.arithmetic import (
    ZERO,
    Pair,
    add,
    each_limb,
    filled,
    multiply,
    where,
)
from jaxfli.engines.doubledouble.error_free import Limb, Mask, PlainArray
from jaxfli.engines.doubledouble.ordering import equal

Combine = Callable[[Pair, Pair], Pair]
_Tree = TypeVar("_Tree")


def _grouped(a: Pair, *groups: Sequence[int]) -> Pair:
    """`a` with one axis for each group of its axes."""
    order = [axis for group in groups for axis in group]
    shape = [math.prod(a.hi.shape[axis] for axis in group) for group in groups]
    return each_limb(lambda limb: jnp.transpose(limb, order).reshape(shape), a)


def _other_axes(a: Pair, axes: Sequence[int]) -> list[int]:
    return [axis for axis in range(a.hi.ndim) if axis not in axes]


def _rows(tree: _Tree, start: int, stop: int) -> _Tree:
    return jax.tree.map(lambda leaf: lax.slice_in_dim(leaf, start, stop), tree)


def _fold(combine: Callable[[_Tree, _Tree], _Tree], tree: _Tree) -> _Tree:
    """Combine the rows of `tree` by halves, so that the code grows as the log of their number."""
    count = len(jax.tree.leaves(tree)[0])
    if count == 1:
        return jax.tree.map(lambda leaf: lax.squeeze(leaf, [0]), tree)
    half = count // 2
    folded = _fold(combine, combine(_rows(tree, 0, half), _rows(tree, half, 2 * half)))
    return combine(folded, _fold(combine, _rows(tree, count - 1, count))) if count % 2 else folded


def reduce(combine: Combine, identity: Pair, a: Pair, axes: Sequence[int]) -> Pair:
    rows = _grouped(a, axes, *([axis] for axis in _other_axes(a, axes)))
    return _fold(combine, rows) if np.shape(rows.hi)[0] else identity


def best_index(
    better: Callable[[Pair, Pair], Mask], a: Pair, axis: int, dtype: np.dtype
) -> PlainArray:
    """The index of the first best element along `axis`. As in NumPy, NaN beats every number."""

    def choose(
        left: tuple[Pair, PlainArray], right: tuple[Pair, PlainArray]
    ) -> tuple[Pair, PlainArray]:
        (x, i), (y, j) = left, right
        x_nan, y_nan = jnp.isnan(x.hi), jnp.isnan(y.hi)
        tie = equal(x, y) | (x_nan & y_nan)
        keep = jnp.where(tie, i < j, better(x, y) | x_nan)
        return where(keep, x, y), jnp.where(keep, i, j)

    rows = each_limb(lambda limb: jnp.moveaxis(limb, axis, 0), a)
    indices: PlainArray = lax.broadcasted_iota(dtype, rows.hi.shape, 0)
    return _fold(choose, (rows, indices))[1]


def accumulate(combine: Combine, identity: Pair, a: Pair, axis: int, reverse: bool) -> Pair:
    def step(total: Pair, row: Pair) -> tuple[Pair, Pair]:
        total = filled(combine(total, row))
        return total, total

    rows = each_limb(lambda limb: jnp.moveaxis(limb, axis, 0), a)
    start = filled(Pair(np.full(rows.hi.shape[1:], identity.hi)))
    totals = lax.scan(step, start, rows, reverse=reverse)[1]
    return each_limb(lambda limb: jnp.moveaxis(limb, 0, axis), totals)


def dot(a: Pair, b: Pair, dimension_numbers: lax.DotDimensionNumbers) -> Pair:
    (a_summed, b_summed), (a_batch, b_batch) = dimension_numbers
    a_free, b_free = _other_axes(a, [*a_summed, *a_batch]), _other_axes(b, [*b_summed, *b_batch])
    shape = [a.hi.shape[axis] for axis in (*a_batch, *a_free)] + [b.hi.shape[i] for i in b_free]
    if not a.hi.size or not b.hi.size:
        return ZERO
    terms = multiply(
        _grouped(a, a_summed, a_batch, a_free, []), _grouped(b, b_summed, b_batch, [], b_free)
    )
    return each_limb(lambda limb: limb.reshape(shape), _fold(add, terms))


def scatter(combine: Combine, a: Pair, indices: PlainArray, updates: Pair, eqn: JaxprEqn) -> Pair:
    """Combine `updates` into `a`: all at once if no two can meet, else one at a time."""
    options = {key: eqn.params[key] for key in ("dimension_numbers", "unique_indices", "mode")}

    def spread(limb: Limb) -> Limb:
        return lax.scatter_add(jnp.zeros(a.hi.shape), indices, limb, **options)

    def apply(total: Pair, chosen: Mask) -> tuple[Pair, None]:
        placed = each_limb(spread, where(chosen, updates, ZERO))
        touched = spread(jnp.where(chosen, 1.0, 0.0)) > 0
        return filled(where(touched, combine(total, placed), total)), None

    if eqn.params["unique_indices"] or math.prod(indices.shape[:-1]) == 1:
        return apply(a, np.ones(updates.hi.shape, bool))[0]
    position = np.arange(updates.hi.size).reshape(updates.hi.shape)
    return lax.scan(lambda total, i: apply(total, i == position), filled(a), position.ravel())[0]
