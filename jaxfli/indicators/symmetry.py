"""Telling when a symmetry traps the default tangent vector, and the vector that then replaces it.

A vector of equal components shifts all coordinates together. Where that is a symmetry, or keeps a
synchronized state synchronized, the vector stays in an invariant subspace for ever, and sees none
of the growth outside it.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfli.systems.base import System
from jaxfli.types import Scalar

# The largest subspace that is looked for: that of synchronized units with this many coordinates.
_LARGEST_SUBSPACE = 8
# Enough moves for a difference in a force to reach the positions, and with them the Jacobian.
_MOVES = 3
# Of the state's size. A move need not be accurate, since Euler's method keeps symmetries exactly.
_MOVE = 0.07
# In units of the last digit: what is left of a unit vector that lies in the span of others.
_ROUNDING = 1000
# An untrapped vector comes this much nearer to its span than another about as seldom.
_CONTRAST = 1e-5


def generic_vector(dimension: int) -> np.ndarray:
    """`sin(1), sin(4), sin(9), ...`, rounded so that every machine has the same."""
    return np.round(np.sin(np.arange(1, dimension + 1) ** 2.0), 6)


def can_trap(system: System) -> bool:
    return system.may_be_symmetric and system.dimension > 1


class _Krylov(NamedTuple):
    """The sequences of the equal and the generic vector, along the first axis."""

    length: Array
    latest: Array
    bases: Array  # Orthonormal rows, the newest first, and then zeros.
    trapped: Array


def is_trapped(system: System, z: Array, time: Scalar) -> Array:
    """Whether the Krylov sequence `v, A v, A^2 v, ...` closes sooner for equal components than for
    the generic vector. `A` is a combination of the Jacobians at `z` and a little further on.

    A sequence closes when its next vector lies in the span of the earlier ones. If both close
    together, as in an isotropic system, the default vector misses nothing.
    """
    n, eps = system.dimension, jnp.finfo(z.dtype).eps
    start, depth = (system.start_time + jnp.zeros_like(z[0]), z), min(n - 1, _LARGEST_SUBSPACE)
    later = _further(system, *start)

    def products(w: Array) -> list[Array]:
        moved = [
            jax.jvp(lambda y, t=t: system.rule(t, y), (y,), (w,))[1] for t, y in (start, later)
        ]
        # Less the identity, the powers of a map that moves little do not all look alike.
        return [one - w if system.discrete else one for one in moved]

    def combined(w: Array) -> Array:
        here, there = products(w)
        return here + 0.7 * jnp.where(jnp.isfinite(jnp.sum(there)), there, 0)

    def extend(last: _Krylov) -> _Krylov:
        # Plain powers, on one scale: orthogonal ones would mix coordinates of unlike units.
        latest = jnp.stack([combined(w) for w in last.latest])
        latest = _divided(latest, _length(latest[1]))
        rest = latest
        for _ in range(2):  # The second pass of Gram-Schmidt removes the rounding of the first.
            shares = jnp.sum(last.bases * rest[:, None], axis=-1, keepdims=True)
            rest = rest - jnp.sum(shares * last.bases, axis=1)
        equal, generic = lengths = _length(rest)
        closed = (equal <= _ROUNDING * eps) & (equal < _CONTRAST * generic)
        trapped = closed & (generic > np.sqrt(eps))
        newest = _divided(rest, lengths[:, None])[:, None]
        bases = jnp.concatenate([newest, last.bases[:, :-1]], axis=1)
        return _Krylov(last.length + 1, latest, bases, trapped)

    first = np.stack([np.ones(n), generic_vector(n)])
    # Inside `shard_map`, a loop's carry must differ between devices from the start.
    zero = jnp.zeros_like(z[0])
    units = jnp.asarray(first / np.linalg.norm(first, axis=1, keepdims=True), z.dtype) + zero
    bases = jnp.pad(units[:, None], ((0, 0), (0, depth - 1), (0, 0)))
    trapped = jax.lax.while_loop(
        lambda last: (last.length < depth) & ~last.trapped,
        extend,
        _Krylov(zero, units, bases, zero != 0),
    ).trapped
    if n > 2:
        return trapped
    # In the plane a trapped vector is an eigenvector, and the trace gives the other eigenvalue.
    # Under a constant Jacobian, as at a saddle, the one that grows faster misses nothing.
    here, there = jnp.stack([jnp.stack(products(w + zero)) for w in np.eye(2, dtype=z.dtype)], 1)
    own = jnp.sum(here) / 2
    other = here[0, 0] + here[1, 1] - own
    lead = jnp.abs(own + 1) - jnp.abs(other + 1) if system.discrete else own - other
    return trapped & ~(jnp.all(here == there) & (lead * time > 0))


def _further(system: System, t: Array, z: Array) -> tuple[Array, Array]:
    """The time and the state after a few iterates, or a few steps of Euler's method."""

    def move(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        count, t, z = state
        rate = system.rule(t, z)
        if system.discrete:
            return count + 1, t + 1, rate
        size = _length(z)
        step = _divided(_MOVE * jnp.where(size > 0, size, 1), _length(rate))
        return count + 1, t + step, z + step * rate

    return jax.lax.while_loop(lambda state: state[0] < _MOVES, move, (0 * t, t, z))[1:]


def _length(vectors: Array) -> Array:
    return jnp.sqrt(jnp.sum(vectors * vectors, axis=-1))


def _divided(value: Array, divisor: Array) -> Array:
    return value / jnp.where(divisor > 0, divisor, 1)
