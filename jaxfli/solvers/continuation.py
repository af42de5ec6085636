"""Pseudo-arclength continuation of the curve `F(u) = 0` (Keller 1977).

Each step predicts along the tangent, and the corrector returns to the curve within the plane that
is normal to that tangent. So no unknown is singled out, and a fold is passed like any other point.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Self, TypeAlias, TypeVar

import numpy as np
from numpy.polynomial import chebyshev

from jaxfli.solvers.blas import threads_for
from jaxfli.solvers.newton import Corrected, Residual, correct_batch, damped_inverse

# A smooth function of the points of an arc, as its complex logarithm, since it may be a determinant
# that no float can hold.
Test: TypeAlias = Callable[[Corrected], np.ndarray]
_Finding = TypeVar("_Finding")

# A step's length is the largest change that it makes to any unknown, in that one's scale.
_FIRST_STEP, _SHORTEST_STEP, _LONGEST_PARAMETER_STEP = 0.04, 1e-6, 0.25
# A larger turn of the tangent or correction of a prediction may have led to another curve.
_MOST_TURN, _MOST_CORRECTION = 0.5, 0.1
_MOST_NEWTON_STEPS = 12
# Scaled residuals that are not worth another step: of a result, and of the ends of a step, which
# are corrected again as samples.
_FINE, _ROUGH = 3e-13, 1e-10
# An arc is known at this many even points, and a root is interpolated between so many.
_SAMPLES, _ROOT_SAMPLES = 7, 8
# The last Chebyshev coefficient of an interpolant tells its error. These are the largest for
# finding where a test changes sign, for a root that is final, and for one that noise keeps rough.
_RESOLVED, _EXACT, _NOISY = 1e-2, 1e-11, 1e-7
_MOST_ZOOMS = 4
_GRID = np.linspace(0, 1, 241)


class Equations(ABC):
    """Equations whose roots form a curve. Some may be redundant. The last unknown is the parameter.

    Attributes:
        scales: The change of each unknown over which the equations stop being linear.
        equation_scales: The typical size of each equation, or None to take it from `scales`.
    """

    scales: np.ndarray
    equation_scales: np.ndarray | None = None

    @abstractmethod
    def __call__(self, unknowns: np.ndarray) -> Residual:
        """For rows of floats, or of `Fraction`s in a wider precision. NaN where undefined."""

    def around(self, point: np.ndarray, slope: np.ndarray) -> tuple[Self, np.ndarray, np.ndarray]:
        """The equations to go on with from `point`, where the curve has this direction.

        They may have other unknowns. So this also gives the point in those, and a linear function
        of them that grows along the curve.
        """
        return self, point, slope / self.scales**2


class Unresolved(Exception):
    """A step was too long for what lies within it."""


def corrected(
    equations: Equations,
    guesses: np.ndarray,
    normals: np.ndarray,
    enough: float = _FINE,
    limbs: int = 1,
    most_steps: int = _MOST_NEWTON_STEPS,
) -> Corrected:
    """The curve's point in the plane `normal . (u - guess) = 0`, for each guess.

    That is the last of the equations in the result.
    """
    normals = np.broadcast_to(normals, guesses.shape)
    normals = normals / np.linalg.norm(normals * equations.scales, axis=1, keepdims=True)
    rounding = np.finfo(float).eps ** limbs * np.abs(normals * guesses.astype(float)).sum(axis=1)

    def bordered(rows: np.ndarray, unknowns: np.ndarray) -> Residual:
        offsets = np.sum(normals[rows] * (unknowns - guesses[rows]).astype(float), axis=1)
        border = offsets, normals[rows], rounding[rows]
        pairs = zip(equations(unknowns), border, strict=True)
        return Residual(*(np.concatenate([own, last[:, None]], axis=1) for own, last in pairs))

    sizes = equations.equation_scales
    return correct_batch(
        bordered,
        guesses,
        bordered(np.arange(len(guesses)), guesses),
        equations.scales,
        None if sizes is None else np.append(sizes, 1),
        limbs=limbs,
        enough=enough,
        most_steps=most_steps,
        is_isolated=True,
    )


def scaled(equations: Equations, jacobians: np.ndarray) -> np.ndarray:
    """Jacobians in the scales of unknowns and equations. They may have `corrected`'s last row."""
    matrices = jacobians * equations.scales
    if (sizes := equations.equation_scales) is None:
        sizes = np.linalg.norm(matrices, axis=-1).max(axis=0)
    sizes = np.append(np.where(sizes, sizes, 1), 1)[: matrices.shape[1]]
    return matrices / sizes[:, None]


def slopes(equations: Equations, points: Corrected) -> np.ndarray:
    """The scaled tangents at corrected points, each with a unit component along its normal."""
    return damped_inverse(scaled(equations, points.residual.jacobian))[..., -1]


def logarithm(values: np.ndarray) -> np.ndarray:
    """For a `Test`."""
    return np.log(np.where(values == 0, np.finfo(float).tiny, values).astype(complex))


class Arc:
    """One step along the curve. A place on it is a *share*, from 0 to 1.

    Attributes:
        ends: The unknowns at both ends, and `slopes` their derivatives by the share.
        normal: Of the planes on which the share is constant.
        length: That of the step.
    """

    shares = np.linspace(0, 1, _SAMPLES)

    def __init__(
        self, equations: Equations, ends: np.ndarray, slopes: np.ndarray, normal: np.ndarray
    ) -> None:
        self.equations, self.ends, self.slopes, self.normal = equations, ends, slopes, normal
        self.length = float(np.abs(np.diff(ends, axis=0) / equations.scales).max())

    def cubic(self, shares: np.ndarray) -> np.ndarray:
        """Hermite's estimate of the unknowns, which costs no evaluation."""
        s, chord = shares[:, None], self.ends[1] - self.ends[0]
        first, last = self.slopes - chord
        return self.ends[0] + s * (chord + (1 - s) * ((1 - s) * first - s * last))

    @cached_property
    def samples(self) -> Corrected:
        """The points at `shares`."""
        return self._corrected(self.cubic(self.shares), _FINE)

    def slopes_at(self, points: Corrected) -> np.ndarray:
        return self._sample_slopes if points is self.samples else slopes(self.equations, points)

    @cached_property
    def _sample_slopes(self) -> np.ndarray:
        return slopes(self.equations, self.samples)

    def near(self, shares: np.ndarray) -> np.ndarray:
        """The unknowns as interpolated between the samples."""
        return self.ends[0] + _values(self._series, shares)

    @cached_property
    def _series(self) -> np.ndarray:
        """The tangents double its digits, unless a branch point at a sample spoils them."""
        scales, offsets = self.equations.scales, self.samples.unknowns - self.ends[0]
        depth = self.normal @ (self.ends[1] - self.ends[0]) / np.linalg.norm(self.normal * scales)
        fits = _fit(offsets), _fit(offsets, self.slopes_at(self.samples) * scales * depth)
        return min(fits, key=lambda series: np.abs(series[-1] / scales).max())

    def at(self, shares: np.ndarray) -> Corrected:
        """With every digit, since a branch point magnifies what is left of a residual."""
        return self._corrected(self.near(shares), 0)

    def _corrected(self, guesses: np.ndarray, enough: float) -> Corrected:
        points = corrected(self.equations, guesses, self.normal, enough)
        miss = np.abs((points.unknowns - guesses) / self.equations.scales).max()
        if not (points.converged.all() and miss < _RESOLVED * self.length):
            raise Unresolved
        return points

    def roots(
        self, test: Test, after: float = 0.0, until: float = 1.0
    ) -> list[tuple[float, np.ndarray]]:
        """The share and the unknowns of each point at which `test` changes sign."""
        shares, values = self.shares, _plain(test(self.samples))
        if abs((series := _fit(values))[-1]) > _RESOLVED:
            raise Unresolved
        # Two roots may lie between the same samples. The turning point between them then tells.
        turns = chebyshev.chebroots(chebyshev.chebtrim(chebyshev.chebder(series), 1e-14))
        between = (1 + turns[(turns.imag == 0) & (np.abs(turns) < 1)].real) / 2
        side = np.sign(values[np.searchsorted(shares, between)])
        if len(between := between[side * _values(series, between) < _RESOLVED]):
            shares = np.append(shares, between)
            values = np.append(values, _plain(test(self.at(between))))[np.argsort(shares)]
            shares = np.sort(shares)
        changes = np.flatnonzero(np.diff(values > 0) & (shares[:-1] >= after))
        found = (self._root(test, *shares[i : i + 2]) for i in changes if shares[i] < until)
        return [root for root in found if root[0] <= until]

    def _root(self, test: Test, low: float, high: float) -> tuple[float, np.ndarray]:
        """It is interpolated from both sides, as the corrector may be singular at the root."""
        error, root = np.inf, (float(low), self.ends[0])
        for _ in range(_MOST_ZOOMS):
            shares = np.linspace(low, high, _ROOT_SAMPLES)
            points = self.at(shares)
            values, origin = _plain(test(points)), points.unknowns[0]
            # With no change of sign left, the root is at an end, within rounding.
            sizes = np.minimum(np.abs(values[:-1]), np.abs(values[1:]))
            i = np.where(np.diff(values > 0), -1, sizes).argmin()
            series, path = _fit(values), _fit(points.unknowns - origin)
            tail = max(
                abs(series[-1]) * (high - low), np.abs(path[-1] / self.equations.scales).max()
            )
            if tail < error:
                middle = (2 * i + 1) / (_ROOT_SAMPLES - 1) - 1
                zeros = chebyshev.chebroots(chebyshev.chebtrim(series, 1e-14))
                nearest = min(zeros, key=lambda zero: abs(zero - middle), default=middle)
                place = float(np.clip((1 + nearest.real) / 2, 0, 1))
                error = tail
                root = low + place * (high - low), origin + _values(path, np.array([place]))[0]
            if error < _EXACT or (tail > error and error < _NOISY):
                break
            low, high = shares[i : i + 2]
        if error > _NOISY and error > self._uncertainty:
            raise Unresolved
        return root

    @cached_property
    def _uncertainty(self) -> float:
        """How far rounding may move a point of this arc, in scales."""
        with threads_for(jacobians := scaled(self.equations, self.samples.residual.jacobian)):
            singular = np.linalg.svd(jacobians, compute_uv=False)
        return 4 * _FINE / singular[:, -1].max()

    def crossings(
        self, weights: np.ndarray, value: float, roughly: bool = False
    ) -> list[tuple[float, np.ndarray]]:
        """The roots of `weights . u = value`. `roughly` is content with a safe guess."""
        along = self.cubic(_GRID) @ weights
        if roughly and np.diff(along).min() > np.diff(along).max() / 4:
            shares = np.interp([value], along, _GRID)
            return [(shares[0], self.cubic(shares)[0])] if along[0] < value <= along[-1] else []
        margin = 5 * _RESOLVED * np.ptp(along)
        if not along.min() - margin <= value <= along.max() + margin:
            return []
        return self.roots(lambda points: logarithm(points.unknowns @ weights - value))


def steps(
    equations: Equations,
    point: np.ndarray,
    forward: np.ndarray,
    examine: Callable[[Arc], _Finding],
    is_branch_point: bool = False,
) -> Iterator[tuple[Arc, _Finding]]:
    """The arcs of the curve, until no step succeeds however short it is.

    Args:
        point: On the curve, or near it.
        forward: A linear function of the unknowns that grows along the curve.
        examine: Finds what the caller wants in an arc. If it raises `Unresolved`, the step is
            taken again at half its length.
        is_branch_point: Whether curves cross at `point`. `forward` must then be constant along the
            other one.
    """
    length = _FIRST_STEP
    while True:
        tangent = forward * equations.scales
        if not is_branch_point:
            start = corrected(equations, point[None], forward, _ROUGH)
            if not start.converged[0]:
                return
            point, tangent = start.unknowns[0], slopes(equations, start)[0]
        tangent = tangent / np.abs(tangent).max()
        length = min(length, _LONGEST_PARAMETER_STEP / max(abs(tangent[-1]), _SHORTEST_STEP))
        was_refused = False
        while True:
            if length < _SHORTEST_STEP:
                return
            try:
                arc, strain = _step(equations, point, length * tangent, is_branch_point)
                finding = examine(arc)
                break
            except Unresolved:
                length, was_refused = length / 2, True
        yield arc, finding
        equations, point, forward = equations.around(arc.ends[1], arc.slopes[1])
        length *= min(0.75 / max(strain, 0.25), 1 if was_refused else np.inf)
        is_branch_point = False


def _step(
    equations: Equations, point: np.ndarray, step: np.ndarray, is_branch_point: bool
) -> tuple[Arc, float]:
    """The arc of this scaled step, and how near it came to being refused, from 0 to 1."""
    scales = equations.scales
    end = corrected(equations, (point + step * scales)[None], step / scales, _ROUGH)
    if not end.converged[0]:
        raise Unresolved
    chord = (end.unknowns[0] - point) / scales
    last = slopes(equations, end)[0] * np.linalg.norm(step)
    # At a branch point the step only leads off the other curve, so a parabola gives the tangent.
    first = 2 * chord - last if is_branch_point else step
    turn = max(np.abs(last - first).max(), 2 * np.abs(chord - first).max()) / np.abs(first).max()
    strain = max(turn / _MOST_TURN, np.sqrt(np.abs(chord - first).max() / _MOST_CORRECTION))
    if not strain < 1:
        raise Unresolved
    ends = np.array([point, end.unknowns[0]])
    return Arc(equations, ends, np.array([first, last]) * scales, step / scales), strain


def _plain(logarithms: np.ndarray) -> np.ndarray:
    """The values of a test, as shares of the largest."""
    if not np.isfinite(logarithms).all():
        raise Unresolved
    return np.exp(logarithms - logarithms.real.max()).real


def _fit(values: np.ndarray, derivatives: np.ndarray | None = None) -> np.ndarray:
    """The Chebyshev series through rows of values at even shares, with any derivatives by those."""
    places = np.linspace(-1, 1, len(values))
    if derivatives is None:
        return np.linalg.solve(chebyshev.chebvander(places, len(values) - 1), values)
    terms = np.eye(2 * len(values))
    rows = [chebyshev.chebval(places, part).T for part in (terms, 2 * chebyshev.chebder(terms))]
    return np.linalg.solve(np.vstack(rows), np.vstack([values, derivatives]))


def _values(series: np.ndarray, shares: np.ndarray) -> np.ndarray:
    return chebyshev.chebvander(2 * shares - 1, len(series) - 1) @ series
