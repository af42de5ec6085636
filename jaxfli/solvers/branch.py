"""A whole curve of roots: both ways from a point, with its events and the reasons for its ends."""

import logging
import time
from collections.abc import Callable, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from jaxfli.errors import ComputationError
from jaxfli.numbers import from_limbs
from jaxfli.solvers.blas import threads_for
from jaxfli.solvers.continuation import (
    Arc,
    Equations,
    Test,
    corrected,
    logarithm,
    scaled,
    steps,
)
from jaxfli.solvers.newton import Corrected, Residual

logger = logging.getLogger("jaxfli")

MOST_STEPS = 1000
# In scales: two solutions that are nearer than this are one.
SAME = 1e-7
# A scaled slope or a relative singular value below this is rounding.
_NEGLIGIBLE = 1e-11
# Events within this share of an arc are one.
_SAME_SHARE = 1e-3
SECONDS_BETWEEN_NOTES = 5.0


class Watched(Equations):
    """Equations that also say what is worth watching for along their curve."""

    def tests(self, samples: Corrected) -> dict[str, Test]:
        """For each kind of event besides folds and branch points, on an arc with these samples."""
        return {}

    def confirms(self, kind: str, point: np.ndarray) -> bool:
        """Whether that test's root is such an event."""
        return True

    def endings(self) -> dict[str, Test]:
        """Reasons to end, each with its test."""
        return {}

    def limit(self, samples: Corrected) -> tuple[str, np.ndarray] | None:
        """A reason to end, and the unknowns there, if a singular point lies just beyond an arc."""
        return None

    def turns_back(self, point: np.ndarray) -> bool:
        """Whether the curve beyond this branch point would only repeat what came before it."""
        return False

    def obstacle(self, point: np.ndarray) -> str:
        """The reason why no step from `point` succeeds."""
        return "stalled"

    def outline(self, unknowns: np.ndarray) -> np.ndarray:
        """Those of the unknowns, or sums of them, that mean the same in all equations of a curve.

        The parameter is last.
        """
        return unknowns

    def is_same(self, point: np.ndarray, other: "Mark") -> bool:
        """Whether two points with the same parameter are one solution."""
        return bool(np.abs((point - other.unknowns) / self.scales).max() < SAME)


class Mark(NamedTuple):
    """An event. `reason` is that of an end, and `distance` counts steps' lengths from the start."""

    kind: str
    arc: Arc
    share: float
    unknowns: np.ndarray
    reason: str = ""
    distance: float = 0.0

    @property
    def slope(self) -> np.ndarray:
        """The direction of the curve, which the equations do not give at a branch point."""
        before, after = self.arc.near(self.share + np.array([-_SAME_SHARE, _SAME_SHARE]))
        return after - before


class _Half:
    """The curve on one side of the start."""

    def __init__(
        self,
        equations: Watched,
        point: np.ndarray,
        forward: np.ndarray,
        bounds: tuple[float, float],
        is_branch_point: bool,
    ) -> None:
        self.bounds, self.is_branch_point = bounds, is_branch_point
        # Each arc with its events, of which only the last may be an end.
        self.pieces: list[tuple[Arc, list[Mark]]] = []
        self.length, self.is_open = 0.0, True
        self._start = Arc(equations, np.array([point, point]), np.zeros((2, len(point))), forward)
        self._steps = islice(
            steps(equations, point, forward, self._examine, is_branch_point), MOST_STEPS
        )
        self.end = Mark("end", self._start, 0.0, point, "interrupted")

    def advance(self) -> None:
        if (step := next(self._steps, None)) is None:
            is_long = len(self.pieces) == MOST_STEPS
            reason = "steps" if is_long else _of(self.end.arc).obstacle(self.end.unknowns)
            self.end, self.is_open = self.end._replace(reason=reason), False
            return
        arc, marks = step
        marks = [mark._replace(distance=self.length + mark.share * arc.length) for mark in marks]
        end = Mark("end", arc, 1.0, arc.samples.unknowns[-1], "interrupted")
        if marks and marks[-1].kind == "end":
            end, self.is_open = marks.pop(), False
        if end.reason == "closed":  # It has come round to the end of the first arc.
            del self.pieces[0]
        self.end = end
        self.pieces.append((arc, marks))
        self.length += arc.length

    def _examine(self, arc: Arc) -> list[Mark]:
        equations, samples = _of(arc), arc.samples
        marks = sorted(self._ends(arc), key=lambda mark: mark.share)[:1]
        until = marks[0].share if marks else 1.0
        after = arc.shares[1] if self.is_branch_point and not self.pieces else 0.0
        tests = {"branch": branch_test(arc), **equations.tests(samples)}
        if np.abs(np.diff(samples.unknowns[:, -1])).max() > _NEGLIGIBLE * equations.scales[-1]:
            tests["fold"] = lambda points: logarithm(arc.slopes_at(points)[:, -1])
        for kind, test in tests.items():
            for share, point in arc.roots(test, after, until):
                # A branch of a pitchfork turns where it meets the other, and so may one at its end.
                met = any(_hides_fold(m) and abs(m.share - share) < _SAME_SHARE for m in marks)
                if not (kind == "fold" and met) and equations.confirms(kind, point):
                    marks.append(Mark(kind, arc, share, point))
                if kind == "branch" and equations.turns_back(point):
                    marks.append(Mark("end", arc, share, point, "rejoined"))
        marks.sort(key=lambda mark: (mark.share, mark.kind == "end"))
        return marks[: next((i + 1 for i, m in enumerate(marks) if m.kind == "end"), len(marks))]

    def _ends(self, arc: Arc) -> Iterator[Mark]:
        equations, parameter = _of(arc), np.eye(len(arc.normal))[-1]
        for bound, outward in zip(self.bounds, (-1, 1), strict=True):
            beyond = outward * (arc.samples.unknowns[:, -1] - bound)
            if beyond[0] > -_NEGLIGIBLE * equations.scales[-1] and beyond[1] > 0:
                yield Mark("end", arc, 0.0, np.append(arc.samples.unknowns[0, :-1], bound), "bound")
                return
            for share, point in arc.crossings(parameter, bound):
                if share > _NEGLIGIBLE**0.5 or beyond[1] > 0:
                    yield Mark("end", arc, share, np.append(point[:-1], bound), "bound")
        for reason, test in equations.endings().items():
            yield from (Mark("end", arc, *root, reason) for root in arc.roots(test))
        if (limit := equations.limit(arc.samples)) and (
            self.bounds[0] <= limit[1][-1] <= self.bounds[1]
        ):
            yield Mark("end", arc, 1.0, limit[1], limit[0])
        if len(self.pieces) > 1:
            first = self.pieces[0][0]
            home = Mark("end", first, 1.0, first.samples.unknowns[-1])
            if first.slopes[1, -1] * arc.slopes[0, -1] > 0 or np.prod(arc.slopes[:, -1]) < 0:
                for share, point in arc.crossings(parameter, home.unknowns[-1]):
                    if equations.is_same(point, home):
                        yield Mark("end", arc, share, point, "closed")


class Branch:
    """The curve through `point`, as far as the parameter stays within `bounds`.

    Args:
        forwards: For a start at a branch point, a function as `steps` takes it for each side that
            is to be followed.
    """

    def __init__(
        self,
        equations: Watched,
        point: np.ndarray,
        bounds: tuple[float, float],
        forwards: list[np.ndarray] | None = None,
    ) -> None:
        sides = forwards
        if sides is None:
            tangent, *others = null_space(equations, point, 0)
            if others:
                raise ComputationError(
                    "the solutions here do not form one curve: the start is a branch point, or the "
                    "system conserves something that it does not declare. Start a little way off."
                )
            sides = [
                side * np.copysign(1, tangent[-1]) * tangent / equations.scales for side in (-1, 1)
            ]
        self.bounds = bounds
        self._halves = [_Half(equations, point, way, bounds, bool(forwards)) for way in sides]
        self._next_note = time.monotonic() + SECONDS_BETWEEN_NOTES

    def grow(self, is_enough: Callable[[list[Mark]], bool] = lambda _: False) -> None:
        """To its ends, or until `is_enough` says so of the events that are nearest to the start."""
        while growing := [half for half in self._halves if half.is_open]:
            half = min(growing, key=lambda half: half.length)
            if is_enough([mark for mark in self.nearest_first if mark.distance <= half.length]):
                return
            half.advance()
            if half.end.reason == "closed":
                self._halves = [half]
            if time.monotonic() > self._next_note:
                self._next_note = time.monotonic() + SECONDS_BETWEEN_NOTES
                count = sum(len(half.pieces) for half in self._halves)
                places = " and ".join(f"{half.end.unknowns[-1]:.9g}" for half in self._halves)
                logger.info("Continuing: %d steps so far, now at %s.", count, places)

    @property
    def nearest_first(self) -> list[Mark]:
        return sorted((m for m in self.marks if m.kind != "end"), key=lambda mark: mark.distance)

    @property
    def marks(self) -> list[Mark]:
        """The events and ends, in order along the curve."""
        sides = [[*(m for _, ms in h.pieces for m in ms), h.end] for h in self._halves]
        return [*(sides[0][::-1] if len(sides) > 1 else []), *sides[-1]]

    def members(
        self, count: int | None, per_arc: int = len(Arc.shares) - 1, limbs: int = 1
    ) -> Iterator[tuple[Watched, Corrected]]:
        """Points in order along the curve, in batches with their equations: `count` that are evenly
        spread, or else some from each arc."""
        spans = self._spans()
        if not spans:
            return
        if count is None:
            places = [_by_steps(*span[1:], per_arc, i == 0) for i, span in enumerate(spans)]
        else:
            places = _evenly(spans, count, self._halves[0].end.reason == "closed")
        ends = dict(zip((-1, 0), (half.end for half in self._halves[::-1]), strict=False))
        batches = [
            (span[0], shares) for span, shares in zip(spans, places, strict=True) if len(shares)
        ]
        for arc, shares in batches:
            guesses, normals = arc.near(shares), np.tile(arc.normal, (len(shares), 1))
            # The first and the last lie exactly on their bounds.
            pinned = [
                i for i, end in ends.items() if end.reason == "bound" and shares is batches[i][1]
            ]
            for i in pinned:
                guesses[i, -1], normals[i] = ends[i].unknowns[-1], np.eye(len(arc.normal))[-1]
            points = corrected(arc.equations, guesses, normals)
            points.unknowns[pinned, -1] = guesses[pinned, -1]
            if limbs > 1:
                points = corrected(
                    arc.equations, from_limbs(points.unknowns[None]), normals, 0, limbs
                )
            if not points.converged.all():
                lost = points.unknowns[~points.converged, -1][0]
                logger.warning("A member at %.12g did not converge, and is left out.", lost)
            kept = points.converged
            residual = Residual(*(part[kept] for part in points.residual))
            yield _of(arc), Corrected(points.unknowns[kept], residual, kept[kept])

    def _spans(self) -> list[tuple[Arc, float, float]]:
        """Each arc with the shares at which the curve enters and leaves it, in order."""
        sides = []
        for half in self._halves:
            last = half.end.share
            side = [(arc, 0.0, last if arc is half.end.arc else 1.0) for arc, _ in half.pieces]
            sides.append([span for span in side if span[2] > 0])
        behind = [(arc, b, a) for arc, a, b in sides[0][::-1]] if len(sides) > 1 else []
        return [*behind, *sides[-1]]


def parameter_scale(span: float, value: float) -> float:
    """The parameter's range, unless that is so wide that its ends may only stand for no bound."""
    return min(span, max(abs(value), min(span / 4, 1), span / 100))


def null_space(equations: Equations, point: np.ndarray, size: int) -> np.ndarray:
    """Rows of scaled unit directions along which the equations hold: at least `size`, or one."""
    matrix = scaled(equations, equations(point[None]).jacobian)[0]
    _, singular, directions = np.linalg.svd(matrix)
    rank = np.sum(singular > 1e-2 * _NEGLIGIBLE * singular[0])
    return directions[min(rank, len(point) - max(size, 1)) :][::-1]


def other_way(equations: Equations, point: np.ndarray, slope: np.ndarray) -> np.ndarray:
    """At a branch point, a function that grows along the new curve and not along the known one."""
    plane = null_space(equations, point, 2)[:2]
    a, b = plane @ (slope / equations.scales)
    way = b * plane[0] - a * plane[1]
    return way * np.sign(way[np.abs(way).argmax()]) / equations.scales


def branch_test(arc: Arc) -> Test:
    """The determinant of the corrector's matrix. Redundant equations are projected out, by a basis
    of that matrix's range which serves for the whole arc."""
    equations = arc.equations
    middle = scaled(equations, arc.samples.residual.jacobian[[len(arc.shares) // 2]])[0]
    with threads_for(middle):
        basis = np.linalg.qr(middle)[0].T

    def test(points: Corrected) -> np.ndarray:
        with threads_for(middle):
            sign, size = np.linalg.slogdet(basis @ scaled(equations, points.residual.jacobian))
        return logarithm(sign) + np.where(sign, size, 0)

    return test


def _hides_fold(mark: Mark) -> bool:
    return mark.kind == "branch" or mark.reason not in ("", "bound", "closed")


def _by_steps(enter: float, leave: float, per_arc: int, is_first: bool) -> np.ndarray:
    count = int(np.ceil(abs(leave - enter) * per_arc))
    return np.linspace(enter, leave, count + 1)[0 if is_first else 1 :]


def _evenly(spans: list[tuple[Arc, float, float]], count: int, is_closed: bool) -> list[np.ndarray]:
    """The shares in each span of points that are evenly spaced in the curve's outline."""
    shares = [np.linspace(enter, leave, 33) for _, enter, leave in spans]
    arcs = [arc for arc, *_ in spans]
    paths = np.array([_of(a).outline(a.near(s)) for a, s in zip(arcs, shares, strict=True)])
    scales = np.max([_of(arc).outline(arc.equations.scales) for arc in arcs], axis=0)
    scales[-1] = max(np.ptp(paths[..., -1]), _NEGLIGIBLE**0.5 * scales[-1])
    chords = np.linalg.norm(np.diff(paths, axis=1, prepend=paths[:, :1]) / scales, axis=-1)
    lengths = np.cumsum(chords).reshape(chords.shape)
    wanted = np.linspace(0, lengths[-1, -1], count, endpoint=not is_closed)
    owners = np.searchsorted(lengths[:, -1], wanted)
    return [np.interp(wanted[owners == i], lengths[i], shares[i]) for i in range(len(spans))]


def _of(arc: Arc) -> Watched:
    assert isinstance(arc.equations, Watched)
    return arc.equations
