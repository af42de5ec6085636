"""Sums and products of two float64 with their rounding errors, and their defence against XLA.

These identities hold only if each operation is rounded as written. XLA breaks that in two ways: it
regroups arithmetic around constants, so that `(c + x) - c` becomes `x`, and it contracts a product
into the sum that uses it. So constants pass through `hide`, and foreign values through `fence`.
"""

from typing import TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

# Arrays are from NumPy if they are known while tracing, else from JAX.
Limb: TypeAlias = jax.Array | np.ndarray | np.float64
Mask: TypeAlias = jax.Array | np.ndarray | np.bool_
PlainArray: TypeAlias = Limb | Mask

_Tree = TypeVar("_Tree")
# Of float64's 53 bits. Rounding these away leaves 26, and the signed rest fits in 26 too.
_LOW_BITS = 27


def is_known(limb: PlainArray) -> bool:
    return isinstance(limb, np.ndarray | np.generic)


def hide(tree: _Tree) -> _Tree:
    """`tree` with its known floats hidden from XLA's simplifier."""

    def hide_limb(limb: Limb) -> Limb:
        exposed = is_known(limb) and limb.dtype == np.float64
        return lax.optimization_barrier(limb) if exposed else limb

    return jax.tree.map(hide_limb, tree)


@jax.jit
def fence(limb: Limb) -> Limb:
    """The identity, as a value that XLA computes once and rounds before anything uses it.

    JAX 0.10 drops a barrier before it fuses, but it neither duplicates nor contracts a division.
    The divisor is 1, made to depend on `limb` lest XLA multiply by its reciprocal instead.
    The native engine skips this jit.
    """
    return limb / jnp.where(limb == limb, hide(np.float64(1)), 1.0)


def two_sum(a: Limb, b: Limb) -> tuple[Limb, Limb]:
    """The rounded sum and its error, so that `a + b = total + error` exactly (Knuth 1969)."""
    total = a + b
    b_part = total - a
    return total, (a - (total - b_part)) + (b - b_part)


def fast_two_sum(large: Limb, small: Limb) -> tuple[Limb, Limb]:
    """`two_sum` for operands in order of magnitude (Dekker 1971)."""
    total = large + small
    return total, small - (total - large)


def _halves(a: Limb) -> tuple[Limb, Limb]:
    """Two numbers of 26 bits that sum to `a`. Rounding the bits leaves no product to contract."""
    bits = lax.bitcast_convert_type(a, np.int64) + (1 << (_LOW_BITS - 1))
    head = lax.bitcast_convert_type(bits & -(1 << _LOW_BITS), np.float64)
    return head, a - head


@jax.jit
def two_product(a: Limb, b: Limb) -> tuple[Limb, Limb]:
    """The rounded product and its error. The native engine replaces this with an fma.

    This is Dekker's (1971) product of halves, `(a_head + a_tail) (b_head + b_tail)`.
    Every product below is exact, so contraction changes nothing. That is why even the rounded
    product is summed from them and not written `a * b`.
    """
    (a_head, a_tail), (b_head, b_tail) = _halves(a), _halves(b)
    total, error = fast_two_sum(a_head * b_head, a_head * b_tail + a_tail * b_head)
    return fast_two_sum(total, error + a_tail * b_tail)


def exact_product(a: Limb, b: Limb) -> tuple[Limb, Limb]:
    """`two_product` of operands that need broadcasting."""
    return two_product(*jnp.broadcast_arrays(a, b))
