"""Tangent vectors: how they start, and how they are kept from overflowing."""

from collections.abc import Callable
from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfli.errors import InputError
from jaxfli.systems.base import System
from jaxfli.systems.tracing import as_leaf, exact, in_float64
from jaxfli.types import Vector, VectorLike

_LOG_2 = "0.693147180559945309417232121458176568"
# At an equilibrium some entries decay for ever, and subnormal numbers are slow. The square of this,
# and its lower limb, are still normal.
_NEGLIGIBLE = 2.0**-400


class Tangents(eqx.Module):
    """A request for `count` tangent vectors, orthonormal at the start.

    Attributes:
        first: The direction of the first one. None gives it equal components.
        orthogonal: Whether they are made orthonormal again after each step.
        for_spectrum: Whether they are measured as `System.for_spectrum` does.
    """

    first: Vector | None = None
    count: int = eqx.field(static=True, default=1)
    orthogonal: bool = eqx.field(static=True, default=False)
    for_spectrum: bool = eqx.field(static=True, default=False)

    def measuring(self, system: System) -> System:
        """The system whose chart measures them."""
        return system.for_spectrum() if self.for_spectrum else system

    def serves(self, other: "Tangents | None") -> bool:
        """Whether these vectors begin with those that `other` asks for."""
        if other is None or self.count < other.count or self.for_spectrum != other.for_spectrum:
            return False
        # Making vectors orthogonal leaves the first one alone.
        if other.count > 1 and self.orthogonal != other.orthogonal:
            return False
        if isinstance(self.first, np.ndarray) and isinstance(other.first, np.ndarray):
            return np.array_equal(self.first, other.first)
        return self.first is other.first

    def start(self, system: System, y: Array) -> Array:
        """The vectors at `y`, as displacements of the variables, a row each."""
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
        # The Householder reflection that takes the first axis to `first` takes the other axes to
        # its complement.
        axes = np.eye(self.count, n, dtype=y.dtype)
        mirror = first + jnp.where(first[0] < 0, -1, 1) * axes[0]
        others = axes[1:] - mirror * (2 * mirror[1 : self.count, None] / jnp.sum(mirror * mirror))
        chart = self.measuring(system).chart
        return chart.displacements(y, jnp.concatenate([first[None], others]))

    def renormalize(self, system: System, y: Array, vectors: Array) -> tuple[Array, Array]:
        """The vectors at a length near 1, and the base-2 logarithms of what they lost."""
        chart = self.measuring(system).chart
        components = partial(chart.regular_components, y)
        vectors = chart.without_gauge(y, vectors)
        if self.orthogonal:
            vectors, lengths = orthonormalize(vectors, components)
            vectors = jnp.where(jnp.abs(vectors) < _NEGLIGIBLE, 0, vectors)
            return vectors, jnp.log(lengths) / exact(_LOG_2)
        # A power of two scales without rounding, and needs no root, division or logarithm.
        doublings, scale = _binary_size(jax.lax.stop_gradient(components(vectors)))
        return vectors * scale[:, None], doublings


def first_vector(vector: VectorLike | None) -> Vector | None:
    """A user's choice of the first tangent vector, checked."""
    if vector is None:
        return None
    result = as_leaf(vector, "vector")
    if np.ndim(result) != 1 or (isinstance(result, np.ndarray) and not result.any()):
        raise InputError(f"vector must be a list of numbers, not all 0; {vector} is not.")
    return result / np.abs(result).max() if _needs_scaling(result) else result


def _needs_scaling(vector: Vector) -> bool:
    """Whether its squared length might leave the range of float32."""
    return isinstance(vector, np.ndarray) and not 1e-15 < np.abs(vector).max() < 1e15


def log_length(w: Array, doublings: Array) -> Array:
    """The natural logarithm of the length of each row of `w * 2**doublings`."""
    return jnp.log(jnp.sum(w * w, axis=-1)) / 2 + doublings * exact(_LOG_2)


def directions(w: Array) -> Array:
    return w / jnp.sqrt(jnp.sum(w * w, axis=-1, keepdims=True))


def orthonormalize(
    vectors: Array, components: Callable[[Array], Array] = lambda w: w
) -> tuple[Array, Array]:
    """Modified Gram-Schmidt on rows, measured by their `components`: each in turn becomes a unit
    vector `e`, and every later `w` loses `(w . e) e`. Also gives the lengths divided out."""
    places = jnp.arange(len(vectors))

    def next_row(rows: Array, place: Array) -> tuple[Array, tuple[Array, Array]]:
        w = rows[place]
        length = jnp.sqrt(jnp.sum(components(w) * components(w)))
        e = w * (1 / jnp.where(length > 0, length, 1))
        return rows - jnp.sum(components(rows) * components(e), -1)[:, None] * e, (e, length)

    return jax.lax.scan(next_row, vectors, places)[1]


@in_float64
def _binary_size(w: Array) -> tuple[Array, Array]:
    """The exponent `e` of each row's size, and `2**-e`."""
    info = jnp.finfo(w.dtype)
    size = jnp.sum(jnp.abs(w), axis=-1)
    biased = jax.lax.bitcast_convert_type(size, f"int{info.bits}") >> info.nmant
    bias = info.maxexp - 1
    scale = jax.lax.bitcast_convert_type((2 * bias - biased) << info.nmant, w.dtype)
    return (biased - bias).astype(w.dtype), scale
