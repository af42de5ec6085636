"""The circular problem as a flow of its regularized variables."""

from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from jaxfli.systems.base import System
from jaxfli.systems.threebody.circular import CR3BP


class RegularizedFlow(System):
    """A CR3BP as the plain flow of its variables, in fictitious time.

    Its end state also holds the physical state, and how far the variables are off their energy.
    """

    base: CR3BP

    name: ClassVar[str] = "levi-civita"
    outputs: ClassVar[tuple[str, ...]] = tuple(
        ["u1", "u2", "v1", "v2", "C", "t", "x", "y", "vx", "vy", "defect"]
    )

    def __init__(self, base: CR3BP) -> None:
        super().__init__(self.outputs[:6])
        self.base = base

    def rule(self, t: Array, y: Array) -> Array:
        return jnp.append(self.base.rule(t, y)[:5], self.base.time_scale(y))

    def project(self, y: Array) -> Array:
        return jnp.hstack([y, self.base.project(y), self.base.energy_defect(y)])

    def termination(self, t: Array, y: Array) -> Array:
        return self.base.termination(t, y)
