"""A refined point, as `refine` and `connections` return it."""

import os
from dataclasses import dataclass, field
from fractions import Fraction
from typing import TYPE_CHECKING

from jaxfli.json_data import Record
from jaxfli.numbers import decimal_string
from jaxfli.orbits.neck import Neck
from jaxfli.orbits.periodic_orbit import PeriodicOrbit
from jaxfli.solver import PRECISIONS
from jaxfli.systems.base import System

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Connection:
    """A point on the manifolds that were asked for, or the best that was found.

    What differs between the two ends is a dict with the keys "from" and "to". It lacks an end
    that was not asked for, or that the orbit never came near. Backward times are negative.

    Attributes:
        exact_point: The free coordinates and parameters, with every digit; `point` has floats.
        fixed: The coordinates that were held.
        status: "converged", or why not: "flat", "stalled", "far", "tangent", "misses", "trivial".
        message: The same in a sentence.
        error: An estimate from above of the distance to the true point, or None.
        angle: At which the manifolds cross, in degrees; None if the free coordinates show none.
        closest: How near the orbit comes to each end, and `closest_time` when.
        flight_time: When it comes within `radius` of each end.
        central_motion: At an end that is a neck, the largest `|y|` ("in_plane") and `|z|`
            ("out_of_plane") in the orbit's first turn after it has settled there.
        evaluations: Of a modified FLI: with its gradient, or for "zoom" without.
        orbits: Those evaluations, and the orbits that chose their times and checked them.
        history: For each step the "point", its "error", the counts so far, the FLIs' "time", the
            "precision", and the kind of "step": "start", "gradient", "zoom" or "newton".
    """

    exact_point: dict[str, Fraction] = field(repr=False)
    status: str
    message: str
    error: float | None
    angle: float | None
    closest: dict[str, float]
    closest_time: dict[str, float] = field(repr=False)
    flight_time: dict[str, float]
    evaluations: int
    orbits: int
    radius: float = field(repr=False)
    precision: str = field(repr=False)
    history: list[Record] = field(repr=False)
    fixed: dict[str, Fraction] = field(repr=False)
    system: System = field(repr=False)
    ends: dict[str, PeriodicOrbit | Neck] = field(repr=False)
    central_motion: dict[str, dict[str, float]] = field(default_factory=dict, repr=False)

    @property
    def converged(self) -> bool:
        return self.status == "converged"

    @property
    def point(self) -> dict[str, float]:
        return {name: float(value) for name, value in self.exact_point.items()}

    @property
    def _central_sizes(self) -> dict[tuple[str, str], float]:
        return {(end, way): x for end, own in self.central_motion.items() for way, x in own.items()}

    def as_dict(self) -> Record:
        """JSON data, with coordinates as decimal strings."""
        digits = PRECISIONS[self.precision].digits

        def text(point: dict[str, Fraction]) -> dict[str, str]:
            return {name: decimal_string(value, digits) for name, value in point.items()}

        plain = ("converged", "error", "evaluations", "orbits", "status", "message", "angle")
        by_end = ("closest", "closest_time", "flight_time", "radius", "precision")
        return {
            "point": text(self.exact_point),
            **{name: getattr(self, name) for name in (*plain, *by_end)},
            **({"central_motion": self.central_motion} if self.central_motion else {}),
            "history": [{**stage, "point": text(stage["point"])} for stage in self.history],
        }

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """Draw the orbit beside the history of the error. Returns the matplotlib figure."""
        from jaxfli.plotting.connection import plot_connection

        return plot_connection(self, path)


def leg_duration(one: Connection, name: str) -> float:
    """How long the orbit takes from its start to the end `name`, and round that once."""
    end = one.ends[name]
    # After its closest approach the computed orbit leaves again, as the true one does not.
    span = abs(one.closest_time.get(name, 0))
    turn = 2 * end.central_period if isinstance(end, Neck) else 1.2 * end.period
    if turn and not one.system.discrete:
        span = min(span, abs(one.flight_time.get(name, 0)) + turn)
    return span
