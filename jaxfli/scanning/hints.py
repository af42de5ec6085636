"""What to try when orbits end badly, or when a scan does needless work."""

import logging
from collections.abc import Iterable

import numpy as np

from jaxfli.solver import DEFAULT_MAX_STEPS, Solver
from jaxfli.status import Status
from jaxfli.systems.base import System

logger = logging.getLogger("jaxfli")

# Probes take a second or two to compile. They pay where few runs of so many points hold a value.
_SECONDS_WORTH_SAVING, _RUN, _MOST_BUSY = 5.0, 32, 0.2


def out_of_steps(statuses: Iterable[np.ndarray]) -> int:
    """How many points have that status in any of these arrays."""
    return int(np.any([status == Status.OUT_OF_STEPS for status in statuses], axis=0).sum())


class Sparseness:
    """Notices a large scan that is nearly all zeros, in stretches that could have been skipped."""

    def __init__(self) -> None:
        self._runs = self._busy = 0

    def add(self, values: Iterable[np.ndarray]) -> None:
        for array in values:
            is_nonzero = np.abs(array.ravel()) > 0
            runs = np.logical_or.reduceat(is_nonzero, np.arange(0, array.size, _RUN))
            self._runs, self._busy = self._runs + len(runs), self._busy + int(runs.sum())

    def hint_at_adaptive(self, seconds: float) -> None:
        """`seconds` is a guess at what the whole scan costs."""
        if seconds >= _SECONDS_WORTH_SAVING and self._busy < _MOST_BUSY * self._runs:
            logger.warning(
                "Most of these orbits only proved a zero. A scan like this one is faster with "
                "--set solver.adaptive=true (adaptive=True in Python), which skips them."
            )


def hint_at_more_steps(count: int, system: System, solver: Solver) -> None:
    """Stiffness shows only as short steps, so an explicit method's hint names both cures."""
    if not count or system.discrete:
        return
    cure = f"Raise max_steps (now {solver.max_steps or DEFAULT_MAX_STEPS:,})."
    if not solver.is_implicit and solver.arithmetic.limbs == 1:
        cure += ' If the system is stiff, set method = "Kvaerno5" instead, which is implicit.'
    logger.warning("%s ran out of steps. %s", f"{count:,} orbit{'s' * (count > 1)}", cure)
