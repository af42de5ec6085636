"""The Mean Exponential Growth factor of Nearby Orbits."""

import jax.numpy as jnp
from jax import Array

from jaxfli.declaration import built_in
from jaxfli.indicators.growth import TangentIndicator
from jaxfli.indicators.instant import Instant
from jaxfli.types import Direction, Duration, Transient


@built_in
class MEGNO(TangentIndicator):
    """The mean over time of `Y(t) = (2 / t) * integral of s d(log |w(s)|)`.

    It tends to 2 on a torus, to 0 where frequencies do not depend on amplitude, and grows as
    `lambda t / 2` on a chaotic orbit (Cincotta & Simó 2000). For a map, the integrals are sums
    over iterates. The arguments are those of `FLI`.
    """

    kind = "megno"

    def __init__(
        self, time: Duration, vector: Direction | None = None, *, transient: Transient = 0
    ) -> None:
        super().__init__(time, vector, transient=transient)

    def integrands(self, now: Instant) -> list[Array]:
        moment = now.integrals[0] if now.integrals else 0  # They are first asked only how many.
        if now.system.discrete:
            n = jnp.abs(now.elapsed) + 1
            return [n * now.growth, 2 * (moment + n * now.growth) / n]
        t = now.elapsed
        return [t * now.growth, 2 * moment * now.time_scale / jnp.where(t == 0, 1, t)]

    def integral_scale(self, now: Instant) -> Array:
        # Both are times. The value is divided by the whole run, of which this is a few steps.
        return jnp.abs(now.goal) / 1000

    def value(self, end: Instant) -> Array:
        return end.integrals[1] / (jnp.abs(end.elapsed) if end.system.discrete else end.elapsed)
