"""The paper's method: nested grids, each around the peak of the last, with a growing time."""

import itertools

import numpy as np

from jaxfli.engines.evaluate import evaluate
from jaxfli.indicators.fli import FLI
from jaxfli.manifolds.approach import Passes
from jaxfli.manifolds.problem import Problem
from jaxfli.numbers import to_limbs

_SIDE = 11
# A grid reaches this many times as far as its ridges are thought to be.
_REACH = 1.7


class Zoom:
    """Proposes the step to where the sum of the modified FLIs peaks on a grid.

    The grid's lines follow the ridges, so a shallow crossing needs no more points.
    """

    name = "zoom"

    def cost(self, problem: Problem) -> int:
        """The evaluations that one proposal takes."""
        return len(problem.ends) * _SIDE ** min(len(problem.ends), len(problem.free))

    def propose(
        self, problem: Problem, rows: np.ndarray, places: np.ndarray, passes: Passes
    ) -> np.ndarray:
        """A step for each of these rows, or NaN where the grid shows nothing."""
        rank = min(len(problem.ends), len(problem.free))
        nodes = np.array([*itertools.product(np.linspace(-1, 1, _SIDE), repeat=rank)])
        spans = _REACH * np.maximum(passes.misses, problem.resolution(places)[:, None])
        normals = passes.pulls * passes.misses[..., None]
        sides = np.linalg.pinv(normals[:, :rank], rcond=1e-8) * spans[:, None, :rank]
        offsets = np.einsum("nfk,gk->ngf", sides, nodes)
        grids = problem.moved(places[:, None], offsets).reshape(-1, len(problem.free))
        points, total = problem.points(grids), np.zeros(offsets.shape[:2])
        for index, end in enumerate(problem.ends):
            # Long enough to tell neighbouring nodes apart, and too short for other lobes to show.
            times = passes.exit_time[:, index] + end.duration(np.log(4 * _SIDE))
            for radius in np.unique(passes.radius[:, index]):
                same = passes.radius[:, index] == radius
                chosen = np.repeat(same, len(nodes))
                outcome = evaluate(
                    problem.system,
                    {"fli": FLI(end.sign, end.window(radius))},
                    {name: limbs[:, chosen] for name, limbs in points.items()},
                    problem.solver,
                    times=to_limbs(np.repeat(end.sign * times[same], len(nodes)), problem.limbs),
                )["fli"]
                total[same] += np.nan_to_num(outcome.values[0]).reshape(-1, len(nodes))
        steps = offsets[np.arange(len(places)), total.argmax(axis=1)]
        left = np.abs(1 - np.einsum("nef,nf->ne", passes.pulls, steps)) * passes.misses
        nearer = left.max(axis=1) < passes.misses.max(axis=1)
        return np.where(nearer[:, None], steps, np.nan)
