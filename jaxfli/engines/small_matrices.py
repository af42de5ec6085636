"""The factorizations behind `solve`, `inv`, `det` and `cholesky`, in plain arithmetic.

JAX leaves them to LAPACK, which takes one matrix at a time and only floats. Written out, they run
on every lane at once and in any precision. See Golub & Van Loan, Matrix Computations, sections 3.1,
3.4 and 4.2.
"""

from collections.abc import Callable, Sequence
from itertools import islice

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import ClosedJaxpr, JaxprEqn, jaxpr_as_fun

from jaxfli.engines.jaxprs import aval_of, expansion
from jaxfli.types import PyTree

# The code grows with the cube of the size, and past this LAPACK is no slower.
_MOST_ROWS = 16


def in_arithmetic(eqn: JaxprEqn, most_rows: int = _MOST_ROWS) -> ClosedJaxpr | None:
    """An equation of linear algebra on small real matrices, written out; None for any other."""
    if (name := eqn.primitive.name) not in _DEFINITIONS:
        return None
    first = aval_of(eqn.invars[0])
    is_small = first.size and max(first.shape[-2:], default=1) <= most_rows
    suits = name == "custom_linear_solve" or (is_small and first.dtype.kind != "c")
    return expansion(eqn, _DEFINITIONS[name]) if suits else None


def _solve(*operands: Array, const_lengths: PyTree, jaxprs: PyTree) -> Sequence[Array]:
    """This primitive only wraps a solver, to give it a derivative."""
    rest = iter(operands)
    _, _, own, _ = (list(islice(rest, length)) for length in const_lengths)
    return jaxpr_as_fun(jaxprs.solve)(*own, *rest)


def _lu(matrix: Array) -> tuple[Array, Array, Array]:
    """Gaussian elimination with partial pivoting: `L` and `U` in one, the swaps, the order."""
    height, width = matrix.shape[-2:]
    rows, pivots, columns = list(jnp.moveaxis(matrix, -2, 0)), [], np.arange(width)
    for k in range(min(height, width)):
        sizes = jnp.stack([jnp.abs(row[..., k]) for row in rows[k:]], axis=-1)
        pivots.append(k + jnp.argmax(sizes, axis=-1).astype(np.int32))
        rows = _swapped(rows, k, pivots[k][..., None])
        diagonal = rows[k][..., k, None]
        for i in range(k + 1, height):
            factor = rows[i][..., k, None] / jnp.where(diagonal == 0, 1, diagonal)
            rest = jnp.where(columns > k, rows[i] - factor * rows[k], rows[i])
            rows[i] = jnp.where(columns == k, factor, rest)
    swaps = jnp.stack(pivots, axis=-1)
    return jnp.stack(rows, axis=-2), swaps, _permutation(swaps, height)


def _swapped(rows: list[Array], k: int, other: Array) -> list[Array]:
    """Row `k` exchanged with a later one, which differs from lane to lane."""
    rows, first = list(rows), rows[k]
    for i in range(k + 1, len(rows)):
        rows[k] = jnp.where(other == i, rows[i], rows[k])
        rows[i] = jnp.where(other == i, first, rows[i])
    return rows


def _permutation(swaps: Array, permutation_size: int) -> Array:
    order = [jnp.full(swaps.shape[:-1], i, np.int32) for i in range(permutation_size)]
    for k in range(swaps.shape[-1]):
        order = _swapped(order, k, swaps[..., k])
    return jnp.stack(order, axis=-1)


def _triangular_solve(
    a: Array,
    b: Array,
    left_side: bool,
    lower: bool,
    transpose_a: bool,
    conjugate_a: bool,
    unit_diagonal: bool,
) -> Array:
    """Substitution: `x_i = (b_i - sum_j a_ij x_j) / a_ii`, over the `x_j` that are known."""
    if not left_side:  # x a = b is a' x' = b'.
        flags = lower, not transpose_a, conjugate_a, unit_diagonal
        return _triangular_solve(a, b.mT, True, *flags).mT
    a, size = a.mT if transpose_a else a, a.shape[-1]
    known: dict[int, Array] = {}
    for i in range(size)[:: 1 if lower != transpose_a else -1]:
        rest = b[..., i, :]
        for j, x in known.items():
            rest -= a[..., i, j, None] * x
        known[i] = rest if unit_diagonal else rest / a[..., i, i, None]
    return jnp.stack([known[i] for i in range(size)], axis=-2)


def _cholesky(matrix: Array) -> Array:
    """`L`, a column at a time. It is all NaN unless the matrix is positive definite."""
    size = matrix.shape[-1]
    columns: list[Array] = []
    for j in range(size):
        column = matrix[..., :, j]
        for earlier in columns:
            column -= earlier[..., j, None] * earlier
        columns.append(jnp.where(np.arange(size) < j, 0, column / jnp.sqrt(column[..., j, None])))
    factor = jnp.stack(columns, axis=-1)
    return jnp.where(factor[..., -1:, -1:] > 0, factor, jnp.nan)


_DEFINITIONS: dict[str, Callable[..., PyTree]] = {
    "cholesky": _cholesky,
    "custom_linear_solve": _solve,
    "lu": _lu,
    "lu_pivots_to_permutation": _permutation,
    "triangular_solve": _triangular_solve,
}
