"""What the search for a connection asks of an end."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from jaxfli.orbits.neck import Neck
from jaxfli.orbits.periodic_orbit import PeriodicOrbit
from jaxfli.orbits.propagation import Numbers
from jaxfli.solver import Solver
from jaxfli.systems.base import System

# The usual window's radius is this share of the length over which motion near an end is linear.
WINDOW_SHARE = 0.1
# In radii: the edge of the widest window, which is four times the usual one.
WIDEST = 6


class Located(NamedTuple):
    """Some states as an end sees them. All is NaN for those well beyond the widest window."""

    gaps: np.ndarray
    departures: np.ndarray  # `u`, which grows on the way to the end and is 0 on its manifold.
    covectors: np.ndarray  # The gradients of `u`, a row each.


@dataclass(frozen=True)
class End(ABC):
    """One end of a connection: "from" is reached backwards in time, and "to" forwards."""

    name: str
    orbit: PeriodicOrbit | Neck
    radius: float = 0.0

    @property
    def sign(self) -> int:
        return -1 if self.name == "from" else 1

    @property
    def manifold(self) -> str:
        return "stable" if self.sign > 0 else "unstable"

    @property
    @abstractmethod
    def e_folding_time(self) -> float:
        """How long a departure from the end takes to grow by the factor e."""

    def duration(self, e_folds: float) -> float:
        """So many e-folding times; for a map, in whole iterates."""
        time = e_folds * self.e_folding_time
        return float(np.ceil(time) if self.orbit.system.discrete else time)

    @property
    @abstractmethod
    def points(self) -> np.ndarray:
        """States of the end itself, a row each."""

    @abstractmethod
    def locate(self, states: np.ndarray, times: np.ndarray) -> Located: ...

    @abstractmethod
    def moved(self, system: System, solver: Solver) -> Self:
        """This end in the same system at nearby parameters."""

    @abstractmethod
    def miss(self, closest: float) -> str | None:
        """Why an orbit that comes no closer than this does not reach the end, unless it does."""

    def depths(
        self, gaps: np.ndarray, times: np.ndarray, visits: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The true distances of states at these `gaps`, and how far off the end's own place may be
        there. `visits` numbers the visit that each belongs to, and ascends."""
        return gaps, np.zeros_like(gaps)

    def central_motions(
        self, starts: Mapping[str, Numbers], arrivals: np.ndarray, solver: Solver
    ) -> list[dict[str, float]]:
        """The size of each orbit's motion within the end. Empty if that is just one orbit."""
        return []

    def review(self, starts: Mapping[str, np.ndarray]) -> None:  # noqa: B027
        """Warn if this is a doubtful end for orbits like those of these starts."""
