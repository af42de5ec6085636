"""How the grid of an adaptive scan is probed: along which axes, and how accurately."""

import threading
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jax import Device

from jaxfli.engines import runner
from jaxfli.engines.evaluate import integration, screen_for, signed_transient
from jaxfli.engines.probe import PassingCollisions, Probe
from jaxfli.indicators.base import Indicator
from jaxfli.indicators.screen import Screen
from jaxfli.numbers import ExactFloat, fraction, to_limbs
from jaxfli.scanning.cells import HOPELESS_RATE
from jaxfli.solver import Solver
from jaxfli.systems.base import System

# A probe's tolerance is this share of the finest spacing, and no looser than steps can be trusted.
_SHARE_OF_SPACING, _LOOSEST = 1e-2, 1e-6
_FINEST_IN_FLOAT64 = 1e-14


class ProbedAxis(NamedTuple):
    dimension: int
    spacing: float  # The usual distance between neighbours.


class Probing(NamedTuple):
    axes: dict[str, ProbedAxis]
    solver: Solver

    @classmethod
    def of(
        cls, columns: Mapping[str, np.ndarray], apart: Collection[str], solver: Solver
    ) -> "Probing":
        """For the limbs of a grid's axes, in order. Those in `apart` are not probed along."""
        axes, tolerance = {}, _LOOSEST
        for dimension, (name, column) in enumerate(columns.items()):
            if name not in apart and len(gaps := np.diff(np.unique(offsets(column)))):
                axes[name] = ProbedAxis(dimension, float(np.median(gaps)))
                finest = float(gaps.min() / max(1, np.abs(column[0]).max()))
                tolerance = min(tolerance, _SHARE_OF_SPACING * finest)
        tolerance = max(tolerance, solver.step_tolerance)
        if solver.arithmetic.limbs > 1 and tolerance >= _FINEST_IN_FLOAT64:
            return cls(axes, replace(solver, precision="float64", tolerance=tolerance))
        return cls(axes, replace(solver, tolerance=tolerance))

    def task(
        self, system: System, group: Sequence[Indicator], names: Collection[str]
    ) -> Probe | None:
        """The probe for indicators that share a time, unless they need every orbit."""
        if not self.axes or (screen := screen_for(group)) is None:
            return None
        # A window that is met in a transient counts for nothing, so heeding it is on the safe side.
        whole = Screen(
            ExactFloat(signed_transient(group[0]) + fraction(screen.time)), screen.windows
        )
        orbit = integration(system, [whole], sorted(names), self.solver, kind=PassingCollisions)
        spacings = np.array([axis.spacing for axis in self.axes.values()])
        return Probe(orbit, spacings, tuple(self.axes), HOPELESS_RATE)

    def run(
        self,
        task: Probe,
        points: Mapping[str, np.ndarray],
        device: Device | None,
        cancel: threading.Event | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The statuses and the closing rates of probes at `points`."""
        limbs = self.solver.arithmetic.limbs
        goal = to_limbs([task.screen.indicators[0].time], limbs)
        rows = np.stack(np.broadcast_arrays(*(points[n][:limbs] for n in task.screen.names), goal))
        statuses, rates = runner.run(task, rows, self.solver, device, cancel)
        return statuses[0], rates[0]


def offsets(column: np.ndarray) -> np.ndarray:
    """An axis's values less its first, which float64 can tell apart even where it cannot them."""
    limbs = column.reshape(len(column), -1)
    return (limbs - limbs[:, :1]).sum(axis=0)
