"""What to try when orbits end with a status that the user can do something about."""

import logging
from collections.abc import Iterable

import numpy as np

from jaxfli.solver import DEFAULT_MAX_STEPS, Solver
from jaxfli.status import Status
from jaxfli.systems.base import System

logger = logging.getLogger("jaxfli")


def out_of_steps(statuses: Iterable[np.ndarray]) -> int:
    """How many points have that status in any of these arrays."""
    return int(np.any([status == Status.OUT_OF_STEPS for status in statuses], axis=0).sum())


def hint_at_more_steps(count: int, system: System, solver: Solver) -> None:
    """Stiffness shows only as short steps, so an explicit method's hint names both cures."""
    if not count or system.discrete:
        return
    cure = f"Raise max_steps (now {solver.max_steps or DEFAULT_MAX_STEPS:,})."
    if not solver.is_implicit and solver.arithmetic.limbs == 1:
        cure += ' If the system is stiff, set method = "Kvaerno5" instead, which is implicit.'
    logger.warning("%s ran out of steps. %s", f"{count:,} orbit{'s' * (count > 1)}", cure)
