"""Lagrangian descriptors."""

from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from jaxfli.indicators.base import Indicator, Instant
from jaxfli.systems.tracing import positive


class LagrangianDescriptor(Indicator):
    """The length of the orbit or, with `p`, the integral of `sum |dz_i / dt|^p`.

    It has creases on stable manifolds or, for a negative time, on unstable ones, the sharper for
    `p` below 1 (Mancho et al. 2013). A map's velocity is its step, the short way round angles.
    """

    p: Any

    kind: ClassVar[str] = "lagrangian-descriptor"
    rough: ClassVar[bool] = True

    def __init__(self, time: Any, p: Any = None) -> None:
        super().__init__(time)
        self.p = None if p is None else positive(p, "p")

    def integrands(self, now: Instant) -> list[Array]:
        step = now.system.wrap(now.z_rate - now.z) if now.system.discrete else now.z_rate
        if self.p is None:
            return [jnp.sqrt(jnp.sum(step * step))]
        return [jnp.sum(jnp.abs(step / now.pace) ** self.p) * now.pace]

    def value(self, end: Instant) -> Array:
        return jnp.abs(end.integrals[0])
