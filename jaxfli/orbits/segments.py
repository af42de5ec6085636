"""Pieces of orbits at many values of a parameter at once, and where to cut an orbit into them."""

from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jaxfli.numbers import from_limbs
from jaxfli.orbits.propagation import finest, linearize, starts_at
from jaxfli.solver import Solver
from jaxfli.status import Status
from jaxfli.systems.base import System
from jaxfli.systems.variational import DURATION, Observable, level, velocity
from jaxfli.types import Periods

# A segment ends once it has stretched a displacement by the first of these that leaves only so few
# segments. Their number costs its cube in time, and the growth costs digits of the gaps.
_GROWTHS, _FEW_SEGMENTS = (10, 30, 100), 12
# A segment starts where the scaled speed is within this factor of its median. A close approach
# magnifies rounding, and a plane at a sharp turn is soon no longer crossed.
_NODE_SPEEDS = 3
_FEWEST_SEGMENTS = 4
# At a finer one, rounding costs ten times the steps near a body that is not regularized.
_TOLERANCE = 1e-14


class Ends(NamedTuple):
    """Where segments end. Their outputs are the coordinates, and then anything observed."""

    outputs: np.ndarray  # (..., m)
    by_start: np.ndarray  # (..., m, n)
    by_duration: np.ndarray  # (..., m): the velocity of an autonomous flow, or else 0.
    by_parameter: np.ndarray  # (..., m)


@dataclass(frozen=True)
class Segments:
    """Follows `system` from given states, each with its own value of the parameter `vary`.

    Floats are followed in float64, and `Fraction`s in double-double.

    Attributes:
        losses: The statuses of the orbits that were lost since this was last cleared.
    """

    system: System
    vary: str
    solver: Solver
    is_autonomous_flow: bool
    observed: Observable | None = None
    losses: set[Status] = field(default_factory=set)

    @property
    def has_level(self) -> bool:
        return self.observed is level

    def at_rest(self) -> "Segments":
        """With the velocity as further outputs, for segments that take no time."""
        return replace(self, observed=velocity, is_autonomous_flow=False)

    def tolerance(self, numbers: np.ndarray) -> float:
        return self._solver(numbers).step_tolerance

    def __call__(
        self, starts: np.ndarray, times: np.ndarray, durations: np.ndarray, parameters: np.ndarray
    ) -> Ends:
        """All arguments broadcast to the shape of `starts` without its last axis."""
        size, is_used = self.system.dimension, self.vary != self.system.level
        by = [*self.system.coordinates, *[DURATION] * self.is_autonomous_flow]
        outputs, jacobians = self._run(
            starts, times, durations, parameters, by + [self.vary] * is_used
        )
        zero = np.zeros(outputs.shape)
        return Ends(
            outputs,
            jacobians[..., :size],
            jacobians[..., size] if self.is_autonomous_flow else zero,
            jacobians[..., -1] if is_used else zero,
        )

    def states(
        self, starts: np.ndarray, times: np.ndarray, durations: np.ndarray, parameters: np.ndarray
    ) -> np.ndarray:
        return self._run(starts, times, durations, parameters, [])[0][..., : starts.shape[-1]]

    def sampled(
        self, nodes: np.ndarray, durations: np.ndarray, parameters: np.ndarray, shares: np.ndarray
    ) -> np.ndarray:
        """`(chains, shares, n)`: states at these shares of the whole time of chains of segments."""
        starts = np.cumsum(durations, axis=1) - durations
        times = np.outer(durations.sum(axis=1), shares)
        times = np.round(times) if self.system.discrete else times
        owners = np.maximum(np.sum(np.abs(starts[:, None]) <= np.abs(times[..., None]), -1) - 1, 0)
        own = np.arange(len(nodes))[:, None], owners
        return self.states(nodes[own], starts[own], times - starts[own], parameters[:, None])

    def _solver(self, numbers: np.ndarray) -> Solver:
        if numbers.dtype != float:
            return finest(self.solver, "double-double")
        return self._narrow

    @cached_property
    def _narrow(self) -> Solver:
        tolerance = max(self.solver.step_tolerance, _TOLERANCE)
        return replace(self.solver, tolerance=tolerance)

    @cached_property
    def _periods(self) -> Periods:
        return self.system.periods

    def _run(
        self,
        starts: np.ndarray,
        times: np.ndarray,
        durations: np.ndarray,
        parameters: np.ndarray,
        by: list[str],
    ) -> tuple[np.ndarray, np.ndarray]:
        shape = starts.shape[:-1]
        times, durations, parameters = (
            np.broadcast_to(one, shape).ravel() for one in (times, durations, parameters)
        )
        named = starts_at(self.system, starts.reshape(-1, starts.shape[-1]), times)
        if self.vary != self.system.level:
            named[self.vary] = parameters
        solver = self._solver(starts)
        ends = linearize(self.system, named, durations, by, solver, observed=self.observed)
        is_lost = ends.status > 0
        self.losses.update(map(Status, ends.status[is_lost].tolist()))
        outputs = ends.states if starts.dtype == float else from_limbs(np.nan_to_num(ends.limbs))
        jacobians = np.where(is_lost[:, None, None], np.nan, ends.jacobians)
        return outputs.reshape(*shape, -1), jacobians.reshape(*shape, *jacobians.shape[1:])

    def gaps(self, ends: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        """`ends - nodes` in float64, the short way round angles."""
        gaps = ends[..., : nodes.shape[-1]] - nodes
        for index, period in self._periods:
            turn: float | Fraction = float(period) if gaps.dtype == float else period
            gaps[..., index] -= (gaps[..., index] + turn / 2) // turn * turn
        return gaps.astype(float)


def cuts(matrices: np.ndarray, flows: np.ndarray) -> list[int]:
    """At which of the short pieces of an orbit to start segments.

    Each piece has a scaled derivative, and a scaled velocity at its end or else zeros.
    """
    speeds, size = np.abs(flows).max(axis=1), flows.shape[1]
    median, longest = np.median(speeds), len(matrices) // _FEWEST_SEGMENTS
    is_usual = (speeds <= _NODE_SPEEDS * median) & (_NODE_SPEEDS * speeds >= median)
    for most_growth in _GROWTHS:
        starts, product = [0], np.eye(size)
        for index, matrix in enumerate(matrices[:-1]):
            product = matrix @ product
            is_due = np.abs(product).max() > most_growth or index + 1 - starts[-1] >= longest
            if is_due and is_usual[index]:
                starts.append(index + 1)
                product = np.eye(size)
        if len(starts) <= _FEW_SEGMENTS:
            break
    return starts
