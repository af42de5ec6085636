"""Charts: how the variables that a system is stepped in stand for its coordinates."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import jax.numpy as jnp
from jax import Array


@dataclass(frozen=True)
class Chart:
    """The maps between a state `z` and the variables `y`, with their time scaling.

    This class is the identity, and a subclass overrides what differs. Nothing outside a chart and
    its system knows how many variables there are, or what each means. There may be more than the
    state needs: constants that are carried along, or a *gauge*, a direction in which the variables
    move without moving the state. Only an angle must keep its place among them, to be wrapped.

    A *displacement* has an entry for each variable. Its *components*, at least one for each
    coordinate, are what the lengths and angles of tangent vectors are measured in.

    Attributes:
        dimension: The number of coordinates.
    """

    dimension: int

    # Whether components blow up somewhere, so that `regular_components` measure otherwise.
    is_singular: ClassVar[bool] = False

    @property
    def positions(self) -> int:
        """How many leading coordinates stay smooth at a singularity where the others blow up."""
        return 0

    def variables(self, z: Array) -> Sequence[Array] | Array:
        """The variables of a state. Its system may append others."""
        return z

    def state(self, y: Array) -> Array:
        return y

    def time_scale(self, y: Array) -> Array:
        """`dt/ds`: physical time per unit of the variable that a flow is stepped in."""
        return jnp.ones((), y.dtype)

    def components(self, y: Array, displacements: Array) -> Array:
        """The components of displacements at `y`, along the last axis. Linear, and 0 on a gauge."""
        return displacements

    def regular_components(self, y: Array, displacements: Array) -> Array:
        """Those in which displacements that are `without_gauge` are rescaled between steps."""
        return self.components(y, displacements)

    def flow_components(self, y: Array, rate: Array) -> Array:
        """The direction of the flow among components, given the rate of the variables."""
        return self.components(y, rate)

    def displacements(self, y: Array, components: Array) -> Array:
        """The displacements at `y` for rows of a number for each coordinate, with the same lengths
        and angles."""
        return components

    def without_gauge(self, y: Array, displacements: Array) -> Array:
        """Displacements less their part along a gauge, which could otherwise outgrow the rest."""
        return displacements
