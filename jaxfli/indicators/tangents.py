"""Tangent vectors: how they start, and how they are kept from overflowing."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfli.errors import InputError
from jaxfli.systems.base import System
from jaxfli.systems.tracing import exact, in_float64, number

_LOG_2 = "0.693147180559945309417232121458176568"


class Tangents(eqx.Module):
    """A request for `count` tangent vectors, orthonormal at the start.

    Attributes:
        first: The direction of the first one. None gives it equal components.
        orthogonal: Whether they are made orthonormal again after each step.
    """

    first: Any = None
    count: int = eqx.field(static=True, default=1)
    orthogonal: bool = eqx.field(static=True, default=False)

    def serves(self, other: "Tangents | None") -> bool:
        """Whether these vectors begin with those that `other` asks for."""
        if other is None or self.count < other.count:
            return False
        # Making vectors orthogonal leaves the first one alone.
        if other.count > 1 and self.orthogonal != other.orthogonal:
            return False
        concrete = isinstance(self.first, np.ndarray) and isinstance(other.first, np.ndarray)
        return self.first is other.first or (concrete and np.array_equal(self.first, other.first))

    def start(self, system: System, y: Array) -> Array:
        n = system.dimension
        first = jnp.ones(n, y.dtype) if self.first is None else jnp.asarray(self.first, y.dtype)
        if first.shape != (n,):
            raise InputError(
                f"the tangent vector has {first.size} entries, but {system.name} needs {n}, "
                f"for {', '.join(system.coordinates)}."
            )
        if self.count > n:
            raise InputError(
                f"this indicator needs {self.count} tangent vectors, but {system.name} has only "
                f"{n} dimensions. Lower k, or choose another indicator."
            )
        first = first / jnp.sqrt(jnp.sum(first * first))
        # The reflection that takes the first axis to `first` takes the others to its complement.
        axes = jnp.eye(n, dtype=y.dtype)
        mirror = first + jnp.where(first[0] < 0, -1, 1) * axes[0]
        others = [
            axes[i] - mirror * (2 * mirror[i] / jnp.sum(mirror * mirror))
            for i in range(1, self.count)
        ]
        return jnp.pad(jnp.stack([first, *others]), ((0, 0), (0, len(y) - n)))

    def renormalize(self, system: System, vectors: Array) -> tuple[Array, Array]:
        """The vectors at a length near 1, and the base-2 logarithms of what they lost."""
        n = system.dimension
        if self.orthogonal:
            vectors, lengths = orthonormalize(vectors, n)
            # At an equilibrium some entries decay for ever, and subnormal numbers are slow.
            vectors = jnp.where(jnp.abs(vectors) < 2.0**-400, 0, vectors)
            return vectors, jnp.log(lengths) / exact(_LOG_2)
        # A power of two scales without rounding, and needs no root, division or logarithm.
        doublings, scale = _binary_size(jax.lax.stop_gradient(vectors[:, :n]))
        return vectors * scale[:, None], doublings


def first_vector(vector: Any) -> Any:
    """A user's choice of the first tangent vector, checked."""
    if vector is None:
        return None
    result = number(vector, "vector")
    if np.ndim(result) != 1 or (isinstance(result, np.ndarray) and not result.any()):
        raise InputError(f"vector must be a list of numbers, not all 0; {vector} is not.")
    return result / np.abs(result).max() if _needs_scaling(result) else result


def _needs_scaling(vector: Any) -> bool:
    return isinstance(vector, np.ndarray) and not 1e-15 < np.abs(vector).max() < 1e15


def log_length(w: Array, doublings: Array) -> Array:
    """The natural logarithm of the length of each row of `w * 2**doublings`."""
    return jnp.log(jnp.sum(w * w, axis=-1)) / 2 + doublings * exact(_LOG_2)


def directions(w: Array) -> Array:
    return w / jnp.sqrt(jnp.sum(w * w, axis=-1, keepdims=True))


def orthonormalize(vectors: Array, n: int) -> tuple[Array, Array]:
    """Gram-Schmidt on rows, by their first `n` entries. Also gives the lengths divided out."""
    basis: list[Array] = []
    lengths = []
    for w in vectors:
        for earlier in basis:
            w = w - jnp.sum(w[:n] * earlier[:n]) * earlier
        lengths.append(jnp.sqrt(jnp.sum(w[:n] * w[:n])))
        basis.append(w * (1 / jnp.where(lengths[-1] > 0, lengths[-1], 1)))
    return jnp.stack(basis), jnp.stack(lengths)


@in_float64
def _binary_size(w: Array) -> tuple[Array, Array]:
    """The exponent `e` of each row's size, and `2**-e`."""
    info = jnp.finfo(w.dtype)
    size = jnp.sum(jnp.abs(w), axis=-1)
    biased = jax.lax.bitcast_convert_type(size, f"int{info.bits}") >> info.nmant
    bias = info.maxexp - 1
    scale = jax.lax.bitcast_convert_type((2 * bias - biased) << info.nmant, w.dtype)
    return (biased - bias).astype(w.dtype), scale
