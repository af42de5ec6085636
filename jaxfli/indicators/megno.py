"""The Mean Exponential Growth factor of Nearby Orbits."""

from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from jaxfli.indicators.base import Instant
from jaxfli.indicators.growth import TangentIndicator


class MEGNO(TangentIndicator):
    """The mean over time of `Y(t) = (2 / t) * integral of s d(log |w|)`, with `t` from the start.

    It tends to 2 on a torus, to 0 where frequencies do not depend on amplitude, and grows as
    `lambda t / 2` on a chaotic orbit (Cincotta & Simó 2000). The arguments are those of `FLI`.
    """

    kind: ClassVar[str] = "megno"

    def integrands(self, now: Instant) -> list[Array]:
        moment = now.integrals[0] if now.integrals else 0  # They are first asked only how many.
        if now.system.discrete:
            n = jnp.abs(now.elapsed) + 1
            return [n * now.growth, 2 * (moment + n * now.growth) / n]
        t = now.elapsed
        return [t * now.growth, 2 * moment * now.pace / jnp.where(t == 0, 1, t)]

    def value(self, end: Instant) -> Array:
        return end.integrals[1] / (jnp.abs(end.elapsed) if end.system.discrete else end.elapsed)
