"""Rows along whole orbits, so close together that their chords are true."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxfli.manifolds.growing.branch import FIRST_PLACES
from jaxfli.manifolds.growing.tracing import Cuts, Tracer
from jaxfli.orbits.propagation import Steps, linearize, starts_at
from jaxfli.solver import Solver
from jaxfli.systems.base import System

# Of a whole orbit: short enough for a close approach, and far above the rounding of a place.
_FINEST = 2.0**-36
# Where there are bodies, a coordinate of this size is the velocity of a collision.
_COLLISION = 1e3


class Piece(NamedTuple):
    """An orbit, or its part on one side of a collision. `elapsed` has no sign."""

    orbit: int
    elapsed: np.ndarray
    states: np.ndarray


def is_short_of_collision(system: System, states: np.ndarray) -> np.ndarray:
    return np.abs(states).max(axis=1, initial=0) < (_COLLISION if system.bodies else np.inf)


def along_orbits(
    system: System,
    steps: Steps,
    sign: int,
    begins: np.ndarray,
    lengths: np.ndarray,
    tolerance: float,
    solver: Solver,
    on_round: Callable[[int], None] = lambda _: None,
) -> list[Piece]:
    """Each orbit of `steps`, which go in the direction `sign`, from its time in `begins` on."""
    # The place `2 k + s` is the share `s` of orbit `k`. Each point is a short way from a step.
    shares = (np.abs(steps.elapsed) - begins[steps.orbit]) / lengths[steps.orbit]
    marks = 2 * steps.orbit + np.maximum(shares, 0)

    def elapsed(places: np.ndarray) -> np.ndarray:
        own = (places // 2).astype(int)
        return begins[own] + places % 2 * lengths[own]

    def cut(places: np.ndarray) -> Cuts:
        before = np.searchsorted(marks, places, "right") - 1
        starts = starts_at(system, steps.states[before], steps.elapsed[before])
        rest = sign * elapsed(places) - steps.elapsed[before]
        states = linearize(system, starts, rest, (), solver, recorded=True).states
        states = states[:, : system.dimension]
        kept = is_short_of_collision(system, states)
        return Cuts(np.flatnonzero(kept), np.zeros(kept.sum()), states[kept])

    tracer = Tracer(cut, system.periods, tolerance)
    places = 2 * np.arange(len(begins))[:, None] + np.append(FIRST_PLACES, np.nan)
    tracer.run(places.ravel(), _FINEST, on_round)
    return [
        Piece(int(tracer.places[path[0]] // 2), elapsed(tracer.places[path]), tracer.states[path])
        for path in tracer.curves()
    ]
