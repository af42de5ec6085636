"""What a window is drawn around, and the distance to it."""

from functools import partial
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfli.systems.tracing import wrap
from jaxfli.types import Periods, Scalar, Vector

# Every curve has the same table size, so that a new curve compiles nothing.
PIECES = 2048
_TERMS = 6
# Of the polygon that a search starts from. Every one is tried, so they are few.
_CHORDS = 32
# The bending hardly changes over this many, so they share a bound on it.
_PIECES_PER_BOUND = 8
# Eight of the longest moves reach half way round the curve, and four more converge.
_MOST_NEWTON_STEPS = 12
# In pieces. Newton's next step is then a small part of one.
_SHORT_MOVE = 6


class Nearest(NamedTuple):
    """The nearest point of a target."""

    squared: Array  # The distance to it.
    direction: Array  # The target's unit direction there, or 0.
    place: Array  # Along a curve, in pieces.


class PointSet(eqx.Module):
    """One point or several, a row each."""

    points: Vector
    periods: Periods = eqx.field(static=True)

    @property
    def dimension(self) -> int:
        return self.points.shape[1]

    def nearest(self, z: Array, reach: Scalar, exact: bool) -> Nearest:
        offsets = wrap(z[:, None] - self.points.T, self.periods)
        squared = jnp.min(jnp.sum(offsets * offsets, axis=0))
        return Nearest(squared, jnp.zeros_like(z), jnp.zeros_like(squared))

    def leading_gap(self, z: Array) -> Array:
        """A lower bound on the distance, from the first coordinates only."""
        offsets = z[:, None] - self.points.T[: len(z)]
        return jnp.sqrt(jnp.min(jnp.sum(offsets * offsets, axis=0)))


class Curve(eqx.Module):
    """A closed curve, as quintic pieces inside a polygon's error bound inside a box."""

    pieces: Array  # (PIECES, 6 * n): the coefficients of each piece, constant term first.
    corners: Array  # (n, chords)
    chords: Array
    inverse_squares: Array  # Of the chords' lengths.
    sag: Array  # The curve is nowhere farther than this from the polygon.
    centre: Array
    half_widths: Array
    stride: Array  # A length over which the curve is nearly straight.
    bending: Array
    periods: Periods = eqx.field(static=True)

    @property
    def dimension(self) -> int:
        return len(self.centre)

    @classmethod
    def through(cls, samples: np.ndarray, periods: Periods = ()) -> "Curve":
        """The curve through `PIECES` samples, which should be spaced about evenly along it."""
        steps = closed_steps(samples, periods)
        lengths = np.maximum(np.linalg.norm(steps, axis=1), np.finfo(float).tiny)
        # Each piece passes through its ends and two more samples on either side. Cubics would
        # meet at angles that the error control of a narrow window can feel.
        powers = (_from_each(lengths) / lengths[:, None])[..., None] ** np.arange(_TERMS)
        pieces = np.linalg.solve(powers, _from_each(steps))
        pieces[:, 0] = samples

        per_chord = PIECES // _CHORDS
        paths = np.cumsum(steps.reshape(_CHORDS, per_chord, -1), axis=1)
        chords = paths[:, -1]
        inverse_squares = 1 / np.maximum(np.sum(chords**2, axis=1), 1e-300)
        along = np.clip(np.einsum("cpn,cn,c->cp", paths, chords, inverse_squares), 0, 1)
        sag = np.linalg.norm(paths - along[..., None] * chords[:, None], axis=-1).max()
        unwrapped = samples[0] + np.cumsum(steps, axis=0)
        low, high = unwrapped.min(axis=0), unwrapped.max(axis=0)
        arrays = (
            pieces.reshape(PIECES, -1),
            samples[::per_chord].T,
            chords.T,
            inverse_squares,
            1.01 * sag,
            (low + high) / 2,
            (high - low) / 2 + lengths.max(),
            lengths.sum() / 16,
            _bending(samples, pieces[:, 1], periods),
        )
        return cls(*map(np.asarray, arrays), periods=periods)  # type: ignore[arg-type, misc]

    def nearest(self, z: Array, reach: Scalar, exact: bool) -> Nearest:
        """The distance is exact within `reach` if `exact` is set, and else a lower bound."""
        from_box = self._squared_from_box(wrap(z - self.centre, self.periods))
        # The margins keep a loose bound from shortening steps.
        return jax.lax.cond(
            from_box > (reach + 2 * self.stride) ** 2,
            lambda: Nearest(from_box, jnp.zeros_like(z), jnp.zeros_like(from_box)),
            lambda: self._from_polygon(z, reach, exact),
        )

    def follow(self, z: Array, place: Array) -> tuple[Array, Array]:
        """The squared distance by Newton's method from `place`, and whether that is surely the
        least one. This is several times cheaper than `nearest`."""
        found, offset, converged = _polish(self, z, place)
        return found.squared, converged & self._is_nearest(found, offset)

    def leading_gap(self, z: Array) -> Array:
        """A lower bound on the distance, from the first coordinates only."""
        return jnp.sqrt(self._squared_from_box(z - self.centre[: len(z)]))

    def _is_nearest(self, foot: Nearest, offset: Array) -> Array:
        index = jnp.floor(foot.place / _PIECES_PER_BOUND).astype(int) & (len(self.bending) - 1)
        row = jax.lax.dynamic_index_in_dim(self.bending, index, keepdims=False)
        room = 1 - jnp.max(jnp.sum(row[:-1].reshape(2, -1) * offset, axis=1))
        return (room > 0) & (foot.squared * row[-1] ** 2 < room**2)

    def _squared_from_box(self, offset: Array) -> Array:
        return jnp.sum(jnp.maximum(jnp.abs(offset) - self.half_widths[: len(offset)], 0) ** 2)

    def _to_chords(self, z: Array, which: slice | Array) -> tuple[Array, Array]:
        """The squared distance to some chords, and how far along each its nearest point is."""
        corners, chords = self.corners[:, which], self.chords[:, which]
        offsets = wrap((jax.lax.stop_gradient(z) - corners.T).T, self.periods)
        along = jnp.clip(jnp.sum(offsets * chords, axis=0) * self.inverse_squares[which], 0, 1)
        return jnp.sum((offsets - along * chords) ** 2, axis=0), along

    def _from_polygon(self, z: Array, reach: Scalar, exact: bool) -> Nearest:
        squares, _ = self._to_chords(z, slice(None))
        best = jnp.argmin(squares)
        square, along = self._to_chords(z, best)
        distance = jnp.sqrt(square)
        bound = Nearest(
            jnp.maximum(distance - self.sag, 0) ** 2,
            self.chords[:, best] * jnp.sqrt(self.inverse_squares[best]),
            (best + along) * (PIECES // _CHORDS),
        )

        def with_rival(first: Nearest) -> Nearest:
            """Another stretch of the curve may be the nearer one, though its chord is not."""
            dips = (squares <= jnp.roll(squares, 1)) & (squares <= jnp.roll(squares, -1))
            rival = jnp.argmin(jnp.where(dips & (jnp.arange(_CHORDS) != best), squares, jnp.inf))
            place = (rival + self._to_chords(z, rival)[1]) * (PIECES // _CHORDS)
            second = _polish(self, z, place)[0]
            closer = second.squared < first.squared
            return jax.tree.map(lambda a, b: jnp.where(closer, a, b), second, first)

        def polished() -> Nearest:
            first, offset, converged = _polish(self, z, bound.place)
            sure = self._is_nearest(first, offset)
            if not exact:
                return jax.tree.map(partial(jnp.where, sure & converged), first, bound)
            return jax.lax.cond(sure, lambda first: first, with_rival, first)

        return jax.lax.cond(distance < 2 * reach + 4 * self.sag, polished, lambda: bound)


@jax.jit
def _polish(curve: Curve, z: Array, place: Array) -> tuple[Nearest, Array, Array]:
    """Newton's method for the nearest point. Also gives the offset, and whether it converged."""

    def newton(z: Array, place: Array, terms: int) -> tuple[Array, Array, Array, Array]:
        whole = jnp.floor(place)
        index = whole.astype(int) & (PIECES - 1)
        piece = jax.lax.dynamic_index_in_dim(curve.pieces, index, keepdims=False)
        (a, b, c, d, *higher), part = piece.reshape(_TERMS, -1)[:terms], place - whole
        # The higher terms are too small to matter to the slopes.
        cubic = d + part * (higher[0] + part * higher[1]) if higher else d
        offset = wrap(z - a, curve.periods) - part * (b + part * (c + part * cubic))
        tangent = b + part * (2 * c + part * (3 * d))
        bend = 2 * c + part * (6 * d)
        square = jnp.sum(tangent * tangent)
        # Towards the centre of curvature the minimum flattens, and a full step overshoots.
        stiffness = jnp.maximum(square - jnp.sum(offset * bend), square / 16)
        move = jnp.clip(jnp.sum(offset * tangent) / stiffness, -PIECES / 16, PIECES / 16)
        return move, offset, tangent, bend

    def improve(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        move = newton(fixed, state[1], 4)[0]
        return state[0] + 1, state[1] + move, jnp.abs(move)

    # The distance is stationary in the place, so only the last step needs a derivative.
    fixed, place = jax.lax.stop_gradient((z, place))
    _, place, _ = jax.lax.while_loop(
        lambda state: (state[0] < _MOST_NEWTON_STEPS) & (state[2] > _SHORT_MOVE),
        improve,
        improve((0 * place, place, 0 * place)),
    )
    move, offset, tangent, bend = newton(z, place, _TERMS)
    offset = offset - move * (tangent + move / 2 * bend)
    direction = tangent * jax.lax.rsqrt(jnp.sum(tangent * tangent))
    return Nearest(jnp.sum(offset * offset), direction, place + move), offset, jnp.abs(move) < 1


def _from_each(steps: np.ndarray) -> np.ndarray:
    """The way from each sample to the `_TERMS` that are nearest its piece, along a second axis."""
    behind = _TERMS // 2 - 1
    ways = np.stack([np.roll(steps, behind - k, axis=0) for k in range(_TERMS - 1)], axis=1)
    ways = np.concatenate([0 * ways[:, :1], np.cumsum(ways, axis=1)], axis=1)
    return ways - ways[:, behind, None]


def _bending(samples: np.ndarray, tangents: np.ndarray, periods: Periods) -> np.ndarray:
    """For every few pieces, what bounds the offsets `e` whose foot there is the nearest point.

    Seen from the foot, another point `q` is nearer only if `e . k > 1`, with `k = 2 q / |q|^2`.
    The normal parts of all such `k` lie in a capsule: a row is its two ends and its radius.
    """
    feet = np.arange(_PIECES_PER_BOUND // 2, PIECES, _PIECES_PER_BOUND)
    others = feet[:, None] + np.r_[-8, -4, -2, -1, 1, 2, 4, 8, 16:PIECES:16]
    chords = short_way(samples[others % PIECES] - samples[feet, None], periods)
    k = 2 * chords / np.maximum(np.sum(chords**2, axis=-1, keepdims=True), 1e-100)
    unit = tangents[feet, None] / np.linalg.norm(tangents[feet, None], axis=-1, keepdims=True)
    k -= np.sum(k * unit, axis=-1, keepdims=True) * unit
    middle = k.mean(axis=1, keepdims=True)
    axis = np.linalg.eigh((k - middle).mT @ (k - middle))[1][:, None, :, -1]
    along = np.sum((k - middle) * axis, axis=-1, keepdims=True)
    radius = np.linalg.norm(k - middle - along * axis, axis=-1).max(axis=1, keepdims=True)
    ends = [(middle + end(along, axis=1, keepdims=True) * axis)[:, 0] for end in (np.min, np.max)]
    return 1.05 * np.hstack([*ends, radius])


def short_way(steps: np.ndarray, periods: Periods) -> np.ndarray:
    """Differences of states, changed in place to go the short way round angles."""
    for index, period in periods:
        steps[..., index] -= float(period) * np.round(steps[..., index] / float(period))
    return steps


def closed_steps(points: np.ndarray, periods: Periods) -> np.ndarray:
    """The step from each point to the next, the last to the first, the short way round angles."""
    return short_way(np.roll(points, -1, axis=0) - points, periods)


def even_places(points: np.ndarray, places: np.ndarray, periods: Periods) -> np.ndarray:
    """`PIECES` values of a closed curve's parameter that are evenly spaced along it.

    `places` are the parameter's values at `points`, and then at the return to the first.
    """
    arc = np.append(0, np.cumsum(np.linalg.norm(closed_steps(points, periods), axis=1)))
    return np.interp(np.arange(PIECES) * (arc[-1] / PIECES), arc, places)


def spline_samples(points: np.ndarray, periods: Periods) -> np.ndarray:
    """Samples for `Curve.through` of the periodic cubic spline through any number of points."""
    from scipy.interpolate import CubicSpline

    steps = closed_steps(points, periods)
    lengths = np.linalg.norm(steps, axis=1)
    # A table of an orbit usually ends where it began, give or take its rounding.
    distinct = lengths > 1e-3 * np.median(lengths[lengths > 0])
    points = points[np.roll(distinct, 1) | (np.arange(len(points)) == 0)]
    points = points if distinct[-1] else points[:-1]
    steps = closed_steps(points, periods)
    knots = np.append(0, np.cumsum(np.linalg.norm(steps, axis=1)))
    path = points[0] + np.vstack([0 * steps[0], np.cumsum(steps, axis=0)])
    # A curve that winds round an angle is periodic once that drift is taken out.
    drift = (path[-1] - path[0]) / knots[-1]
    periodic = path - np.outer(knots, drift)
    periodic[-1] = periodic[0]
    places = np.arange(PIECES) * (knots[-1] / PIECES)
    return CubicSpline(knots, periodic, bc_type="periodic")(places) + np.outer(places, drift)
