"""The paper's method: nested grids, each around the peak of the last, with a growing time."""

import itertools

import numpy as np

from jaxfli.engines.evaluate import evaluate
from jaxfli.indicators.fli import FLI
from jaxfli.indicators.window import Window
from jaxfli.manifolds.problem import Problem
from jaxfli.numbers import to_limbs
from jaxfli.solvers.newton import damped_inverse, displaced

# A grid's points on a side, and how many times as far it reaches as its ridges are thought to be.
# That is no whole number of spacings, so the estimate does not put a node on the ridge by itself.
_SIDE, _REACH = 11, 1.7


class Zoom:
    """Steps to where the sum of the modified FLIs peaks on a grid (Guzzo & Lega 2014).

    The grid's lines follow the ridges, so a shallow crossing needs no more points.
    """

    name = "zoom"

    def __init__(self, problem: Problem) -> None:
        rank = min(len(problem.ends), len(problem.free))
        self.nodes = np.array([*itertools.product(np.linspace(-1, 1, _SIDE), repeat=rank)])
        self.evaluations = len(problem.ends) * len(self.nodes)

    def propose(
        self, problem: Problem, rows: np.ndarray, points: np.ndarray, visits: np.recarray
    ) -> np.ndarray:
        count, rank = self.nodes.shape
        spans = _REACH * np.maximum(np.abs(visits.distance), problem.resolution(points)[:, None])
        sides = damped_inverse(visits.normal[:, :rank]) * spans[:, None, :rank]
        offsets = np.einsum("pfk,gk->pgf", sides, self.nodes)
        grids = displaced(points[:, None], offsets, problem.limbs)
        total = np.zeros(offsets.shape[:2])
        for own, index, end in problem.by_end(points):
            # Long enough to tell neighbouring nodes apart, and too short for other lobes to show.
            times = end.sign * (visits.exit_time[:, index] + end.duration(np.log(4 * _SIDE)))
            for radius in np.unique(visits.radius[own, index]):
                same = own[visits.radius[own, index] == radius]
                outcome = evaluate(
                    problem.system,
                    {"fli": FLI(end.sign, Window(end.orbit, radius))},
                    problem.columns(grids[same].reshape(-1, len(problem.free))),
                    problem.solver,
                    times=to_limbs(np.repeat(times[same], count), problem.limbs),
                )["fli"]
                total[same] += np.nan_to_num(outcome.values[0]).reshape(-1, count)
        return offsets[np.arange(len(points)), total.argmax(axis=1)]
