"""Lagrangian descriptors."""

import jax.numpy as jnp
from jax import Array

from jaxfli.declaration import built_in
from jaxfli.indicators.base import Indicator
from jaxfli.indicators.instant import Instant
from jaxfli.systems.tracing import positive_leaf
from jaxfli.types import Duration, Positive, Scalar, Transient


@built_in
class LagrangianDescriptor(Indicator):
    """The orbit's length or, with `p`, the integral of `sum |dz_i / dt|^p`. A map's velocity is its
    step.

    It has creases on stable manifolds or, for a negative time, on unstable ones (Mancho et al.
    2013), the sharper for `p` below 1 (Lopesino et al. 2017). A step goes the short way round
    angles.
    """

    p: Scalar | None

    kind = "lagrangian-descriptor"
    rough = True

    def __init__(
        self, time: Duration, p: Positive | None = None, *, transient: Transient = 0
    ) -> None:
        super().__init__(time, transient=transient)
        self.p = None if p is None else positive_leaf(p, "p")

    def integrands(self, now: Instant) -> list[Array]:
        step = now.system.wrap(now.z_rate - now.z) if now.system.discrete else now.z_rate
        if self.p is None:
            return [jnp.sqrt(jnp.sum(step * step))]
        return [jnp.sum(jnp.abs(step / now.time_scale) ** self.p) * now.time_scale]

    def integral_scale(self, now: Instant) -> Array:
        assert now.scales is not None
        size, span = jnp.max(now.scales), jnp.abs(now.goal)
        return size if self.p is None else (size / span) ** self.p * span

    def value(self, end: Instant) -> Array:
        return jnp.abs(end.integrals[0])
