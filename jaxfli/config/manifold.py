"""`[manifold]`: the arguments of `jaxfli.manifold`."""

from fractions import Fraction

from pydantic import Field

from jaxfli.config.section import Direction
from jaxfli.config.table import Exact, Positive, Table


class ManifoldTable(Table):
    time: Positive = Field(description="how long to grow the manifolds, such as time = 3")
    radius: Positive | None = None
    plane: dict[str, Exact] | None = None
    direction: Direction = 1
    tolerance: Positive = Fraction(1, 10**6)
    orbits: Positive = Fraction(24)
