"""How well a user's inverse undoes their map."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfli.systems.base import System

# Relative mismatches. Past the first, an inverse is taken to be approximate, as one from an
# integrator or an iteration is; past the second, to be wrong.
ROUGH, WRONG = 1e-7, 1e-4
# A coordinate that is smaller than this share of the largest may be only its rounding.
_SMALLEST_SHARE = 1e-6
# A relative move that takes a point off any lattice, and so off a jump such as `mod` makes.
_NUDGE = 1e-3


def has_own_inverse(system: System) -> bool:
    return getattr(system, "inverse", None) is not None


def mismatch(system: System, z: Array) -> Array:
    """The relative error of `step(inverse(x)) = x`, or of its derivative, near the start `z`.

    It is the least for three `x`: `z`, its image, and the image of a neighbour. A start may lie
    outside the map's range, or on a jump. It is 0 if the functions give no number at any of them.
    """
    t = system.start_time + jnp.zeros_like(z[0])
    spread = jnp.asarray(np.sqrt(np.arange(2, len(z) + 2)) % 1 + 0.5, z.dtype)

    def error_at(x: Array, t: Array) -> Array:
        sizes = jnp.abs(x) + jnp.abs(system.inverse_rule(t, x))
        sizes = jnp.where(jnp.any(sizes > 0), sizes + _SMALLEST_SHARE * jnp.max(sizes), 1)
        there_and_back = lambda x: system.rule(t, system.inverse_rule(t, x))
        back, change = jax.jvp(there_and_back, (x,), (spread * sizes,))
        errors = jnp.stack([system.wrap(back - x), change - spread * sizes])
        return jnp.nan_to_num(jnp.max(jnp.abs(errors) / sizes), nan=jnp.inf, posinf=jnp.inf)

    neighbour = z + _NUDGE * spread * jnp.where(z == 0, 1, z)
    places = jnp.stack([z, system.rule(t - 1, z), system.rule(t - 1, neighbour)])
    least = jnp.min(jax.vmap(error_at, (0, None))(places, t - 1))
    return jnp.where(jnp.isfinite(least), least, 0)
