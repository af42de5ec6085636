"""The logistic map."""

from jax import Array

from jaxfli.declaration import built_in
from jaxfli.errors import InputError
from jaxfli.systems.base import System
from jaxfli.types import Parameter, Positive


@built_in
class LogisticMap(System):
    """`x' = r x (1 - x)`.

    The map of May (1976). It keeps [0, 1] for `r` from 0 to 4, and has no inverse.
    """

    name = "logistic"
    discrete = True
    coordinates = ("x",)

    def __init__(self, r: Parameter, *, escape_radius: Positive | None = 100) -> None:
        super().__init__(self.coordinates, {"r": r}, escape_radius=escape_radius)

    def rule(self, t: Array, y: Array) -> Array:
        return self.params["r"] * y * (1 - y)

    def inverse_rule(self, t: Array, y: Array) -> Array:
        raise InputError("the logistic map has no inverse. Use a positive time.")
