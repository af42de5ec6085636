"""What a window is drawn around, and the distance to it."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfli.systems.tracing import wrap

# Every curve has the same table size, so that a new curve compiles nothing.
PIECES = 2048
_CHORDS = 32
_NEWTON_STEPS = 3


class Nearest(NamedTuple):
    """The squared distance to a target, and the target's unit direction there (0 if none)."""

    squared: Array
    direction: Array


class PointSet(eqx.Module):
    """One point or several, a row each."""

    points: Array
    angles: tuple[int, ...] = eqx.field(static=True)

    def nearest(self, z: Array, reach: Array, exact: bool) -> Nearest:
        offsets = wrap(z[:, None] - self.points.T, self.angles)
        return Nearest(jnp.min(jnp.sum(offsets * offsets, axis=0)), jnp.zeros_like(z))

    def leading_gap(self, z: Array) -> Array:
        """A lower bound on the distance, from the first coordinates only."""
        offsets = z[:, None] - self.points.T[: len(z)]
        return jnp.sqrt(jnp.min(jnp.sum(offsets * offsets, axis=0)))


class Curve(eqx.Module):
    """A closed curve, as cubic pieces inside a polygon's error bound inside a box."""

    pieces: Array  # (PIECES, 4 * n): the coefficients of each piece, constant term first.
    corners: Array  # (n, chords)
    chords: Array
    inverse_squares: Array  # Of the chords' lengths.
    sag: Array  # The curve is nowhere farther than this from the polygon.
    centre: Array
    half_widths: Array
    stride: Array  # A length over which the curve is nearly straight.
    angles: tuple[int, ...] = eqx.field(static=True)

    @classmethod
    def through(cls, samples: np.ndarray, angles: tuple[int, ...] = ()) -> "Curve":
        """The curve through `PIECES` samples, which should be spaced about evenly along it."""
        steps = closed_steps(samples, angles)
        lengths = np.maximum(np.linalg.norm(steps, axis=1), np.finfo(float).tiny)
        # Each piece is the cubic through its ends and their two neighbours.
        nodes = np.stack(
            [-np.roll(lengths, 1), 0 * lengths, lengths, lengths + np.roll(lengths, -1)], axis=1
        )
        values = np.stack(
            [-np.roll(steps, 1, axis=0), 0 * steps, steps, steps + np.roll(steps, -1, axis=0)], 1
        )
        powers = (nodes / lengths[:, None])[..., None] ** np.arange(4)
        pieces = np.linalg.solve(powers, values)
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
        )
        return cls(*map(np.asarray, arrays), angles=angles)  # type: ignore[arg-type]

    def nearest(self, z: Array, reach: Array, exact: bool) -> Nearest:
        """The distance is exact within `reach` if `exact` is set, and else a lower bound."""
        from_box = self._squared_from_box(wrap(z - self.centre, self.angles))
        # The margins keep a loose bound from shortening steps.
        return jax.lax.cond(
            from_box > (reach + 2 * self.stride) ** 2,
            lambda: Nearest(from_box, jnp.zeros_like(z)),
            lambda: self._from_polygon(z, reach, exact),
        )

    def leading_gap(self, z: Array) -> Array:
        """A lower bound on the distance, from the first coordinates only."""
        return jnp.sqrt(self._squared_from_box(z - self.centre[: len(z)]))

    def _squared_from_box(self, offset: Array) -> Array:
        return jnp.sum(jnp.maximum(jnp.abs(offset) - self.half_widths[: len(offset)], 0) ** 2)

    def _from_polygon(self, z: Array, reach: Array, exact: bool) -> Nearest:
        offsets = wrap(jax.lax.stop_gradient(z)[:, None] - self.corners, self.angles)
        along = jnp.clip(jnp.sum(offsets * self.chords, axis=0) * self.inverse_squares, 0, 1)
        squares = jnp.sum((offsets - along * self.chords) ** 2, axis=0)
        best = jnp.argmin(squares)
        distance = jnp.sqrt(jnp.min(squares))
        direction = self.chords[:, best] * jnp.sqrt(self.inverse_squares[best])
        bound = Nearest(jnp.maximum(distance - self.sag, 0) ** 2, direction)
        if not exact:
            return bound

        def polished() -> Nearest:
            places = (np.arange(_CHORDS, dtype=z.dtype) + along) * (PIECES // _CHORDS)
            first = _polish(self, z, places[best])
            # Another stretch of the curve may be the nearer one, though its chord is not.
            apart = jnp.abs(jnp.arange(_CHORDS) - best)
            rivals = jnp.where((apart > 1) & (apart < _CHORDS - 1), squares, jnp.inf)

            def better_of_both() -> Nearest:
                second = _polish(self, z, places[jnp.argmin(rivals)])
                closer = second.squared < first.squared
                return jax.tree.map(lambda a, b: jnp.where(closer, a, b), second, first)

            contested = jnp.min(rivals) < (distance + 2 * self.sag) ** 2
            return jax.lax.cond(contested, better_of_both, lambda: first)

        return jax.lax.cond(distance < 2 * reach + 4 * self.sag, polished, lambda: bound)


@jax.jit
def _polish(curve: Curve, z: Array, place: Array) -> Nearest:
    """Newton's method for the nearest point, from `place` (counted in pieces)."""

    def newton(z: Array, place: Array) -> tuple[Array, Array, Array, Array]:
        whole = jnp.floor(place)
        index = whole.astype(int) & (PIECES - 1)
        a, b, c, d = jax.lax.dynamic_index_in_dim(curve.pieces, index, keepdims=False).reshape(
            4, -1
        )
        part = place - whole
        offset = wrap(z - a, curve.angles) - part * (b + part * (c + part * d))
        tangent = b + part * (2 * c + part * (3 * d))
        bend = 2 * c + part * (6 * d)
        square = jnp.sum(tangent * tangent)
        # Towards the centre of curvature the minimum flattens, and a full step overshoots.
        stiffness = jnp.maximum(square - jnp.sum(offset * bend), square / 16)
        limit = PIECES / _CHORDS
        move = jnp.clip(jnp.sum(offset * tangent) / stiffness, -limit, limit)
        return move, offset, tangent, bend

    # The distance is stationary in the place, so only the last step needs a derivative.
    fixed = jax.lax.stop_gradient(z)
    _, place = jax.lax.while_loop(
        lambda state: state[0] < _NEWTON_STEPS,
        lambda state: (state[0] + 1, state[1] + newton(fixed, state[1])[0]),
        (0, jax.lax.stop_gradient(place)),
    )
    move, offset, tangent, bend = newton(z, place)
    offset = offset - move * (tangent + move / 2 * bend)
    return Nearest(jnp.sum(offset * offset), tangent / jnp.sqrt(jnp.sum(tangent * tangent)))


def closed_steps(points: np.ndarray, angles: tuple[int, ...]) -> np.ndarray:
    """The step from each point to the next, the last to the first, the short way round angles."""
    steps = np.roll(points, -1, axis=0) - points
    steps[:, angles] -= 2 * np.pi * np.round(steps[:, angles] / (2 * np.pi))
    return steps


def even_places(points: np.ndarray, places: np.ndarray, angles: tuple[int, ...]) -> np.ndarray:
    """`PIECES` values of a closed curve's parameter that are evenly spaced along it.

    `places` are the parameter's values at `points`, and then at the return to the first.
    """
    arc = np.append(0, np.cumsum(np.linalg.norm(closed_steps(points, angles), axis=1)))
    return np.interp(np.arange(PIECES) * (arc[-1] / PIECES), arc, places)


def spline_samples(points: np.ndarray, angles: tuple[int, ...]) -> np.ndarray:
    """Samples for `Curve.through` of the periodic cubic spline through any number of points."""
    from scipy.interpolate import CubicSpline

    steps = closed_steps(points, angles)
    lengths = np.linalg.norm(steps, axis=1)
    # A table of an orbit usually ends where it began, give or take its rounding.
    distinct = lengths > 1e-3 * np.median(lengths[lengths > 0])
    points = points[np.roll(distinct, 1) | (np.arange(len(points)) == 0)]
    points = points if distinct[-1] else points[:-1]
    steps = closed_steps(points, angles)
    knots = np.append(0, np.cumsum(np.linalg.norm(steps, axis=1)))
    path = points[0] + np.vstack([0 * steps[0], np.cumsum(steps, axis=0)])
    # A curve that winds round an angle is periodic once that drift is taken out.
    drift = (path[-1] - path[0]) / knots[-1]
    periodic = path - np.outer(knots, drift)
    periodic[-1] = periodic[0]
    places = np.arange(PIECES) * (knots[-1] / PIECES)
    return CubicSpline(knots, periodic, bc_type="periodic")(places) + np.outer(places, drift)
