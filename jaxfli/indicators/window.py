"""Windows: the test functions of the modified FLI."""

import copy
import hashlib
import math
from collections.abc import Sequence
from functools import partial, reduce
from typing import Protocol

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfli.errors import InputError
from jaxfli.indicators.centre_manifold import CentreManifold
from jaxfli.indicators.instant import Clearance, Instant
from jaxfli.indicators.targets import Curve, Nearest, PointSet, spline_samples
from jaxfli.json_data import Json
from jaxfli.systems.base import System, describe_numbers
from jaxfli.systems.tracing import as_leaf, in_float64, positive_leaf
from jaxfli.types import Positive, Scalar, Vector, VectorLike

# In radii: the weight is 0 beyond the edge, and a step near the edge may travel the margin.
_EDGE = 1.5
_MARGIN = 0.25
# Highest term first. Up to pi / 2 the next is below the last digit.
_SINE_SERIES = [(-1) ** k / math.factorial(2 * k + 1) for k in reversed(range(11))]


class HasTarget(Protocol):
    """A `PeriodicOrbit` or a `Neck`."""

    @property
    def target(self) -> PointSet | Curve | CentreManifold: ...


Around = HasTarget | VectorLike | Sequence[VectorLike]


def cosine_weight(distance: Array, radius: Scalar) -> Array:
    """Test function of the modified FLI: 1 within `radius / 2`, 0 beyond `3 * radius / 2`.

    Between them it is `(1 + cos(pi (distance / radius - 1/2))) / 2`, the square of a sine. It has
    a continuous derivative, which gradient refinement relies on.
    """
    depth = _EDGE - distance / radius
    angle = jnp.pi / 2 * jnp.clip(depth, 0, 1)
    # The angle needs no reducing, which is most of the cost of a sine.
    sine = angle * reduce(lambda total, term: total * (angle * angle) + term, _SINE_SERIES)
    return jnp.where(depth >= 1, 1, sine * sine)


class Window(eqx.Module):
    """A neighbourhood whose weight falls from 1 at `radius / 2` to 0 at `3 * radius / 2`.

    Args:
        around: A state; a `PeriodicOrbit`; a `Neck`; or states in rows. For a flow the rows trace
            a closed curve, which a spline fills in. For a map, or if there are only two, they are
            points.
        radius: A distance in the system's coordinates.
    """

    target: PointSet | Curve | CentreManifold
    radius: Scalar
    # The rows as given, until the system says whether they are a curve and which are angles.
    rows: Vector | None

    def __init__(self, around: Around, radius: Positive) -> None:
        self.radius = positive_leaf(radius, "radius")
        self.rows = None
        if hasattr(around, "target"):
            self.target = around.target
            return
        if isinstance(around, str):
            raise InputError(
                f"a window needs an orbit, not its name: jf.lyapunov_orbit(system, {around!r}), "
                f"or for the whole neck jf.neck(system, {around!r})."
            )
        points = as_leaf(around, "around")
        if np.ndim(points) not in (1, 2) or points.size == 0:
            raise InputError(
                f"a window goes around a state, an orbit, or states in rows; not {around}."
            )
        points = points.reshape(-1, points.shape[-1])
        self.target = PointSet(points, ())
        if isinstance(points, np.ndarray) and len(np.unique(points, axis=0)) > 2:
            self.rows = points
            self.target = Curve.through(spline_samples(points, ()))

    def for_system(self, system: System) -> "Window":
        """This window with the system's angles, and its rows read as that system's."""
        target, periods = self.target, system.periods
        if (size := target.dimension) != system.dimension:
            raise InputError(
                f"the window is around states of {size} numbers, but those of {system.name} have "
                f"{system.dimension}: {', '.join(system.coordinates)}."
            )
        if isinstance(target, PointSet):
            target = PointSet(target.points, periods)
        elif self.rows is not None and system.discrete:
            target = PointSet(self.rows, periods)
        elif self.rows is not None and periods:
            if isinstance(self.rows, jax.core.Tracer):
                raise InputError(
                    "a window around a curve with angles cannot be an argument of a jitted "
                    "function. Let the function close over it."
                )
            target = Curve.through(spline_samples(np.asarray(self.rows), periods), periods)
        window = copy.copy(self)
        object.__setattr__(window, "target", target)
        object.__setattr__(window, "rows", None)
        return window

    def locate(self, now: Instant, exact: bool = True) -> Nearest:
        """The nearest point of the target. Without `exact`, a cheaper lower bound."""
        return _nearest(*jax.lax.stop_gradient((self._at(now), now.z)), exact)

    def weight(self, now: Instant) -> Array:
        if isinstance(self.target, Curve | CentreManifold) and now.nearest is not None:
            return _weight_within_step(self._at(now), now.z, now.nearest)
        return _weight(self._at(now), now.z)

    def clearances(
        self, now: Instant, exact: bool = True, velocity: Array | None = None
    ) -> list[Clearance]:
        """Keeps a step from touching the window unless it starts near it, and from crossing it
        unseen. Without `exact` it is enough to stop at the first point that `is_near`.

        The speeds are those of `velocity`, by default the state's own rate.
        """
        nearest = now.nearest if exact and now.nearest is not None else self.locate(now, exact)
        velocity = now.z_rate if velocity is None else velocity
        inputs = jax.lax.stop_gradient((self._at(now), nearest, now.z, velocity))
        return _clearances(*inputs, now.system.chart.positions, exact)

    def is_near(self, now: Instant) -> Array:
        return self.locate(now, exact=False).squared < ((_EDGE + _MARGIN) * self.radius) ** 2

    def _at(self, now: Instant) -> "Window":
        """This window where it is at that time. Only a neck moves."""
        if not isinstance(self.target, CentreManifold):
            return self
        return eqx.tree_at(lambda window: window.target, self, self.target.seen_from(now))

    def describe(self) -> dict[str, Json]:
        if isinstance(self.target, PointSet):
            around = np.asarray(self.target.points).squeeze().tolist()
        elif isinstance(self.target, CentreManifold):
            around = f"the neck at {self.target.name}"
        elif self.rows is not None:
            digest = hashlib.sha256(np.ascontiguousarray(self.rows).tobytes()).hexdigest()
            around = f"{len(self.rows)} points, sha256 {digest[:16]}"
        else:
            # Rounded, because the last digits of a computed orbit differ between machines.
            start = np.round(np.asarray(self.target.corners)[:, 0], 8) + 0.0
            around = f"the orbit through {start.tolist()}"
        return {"around": around, "radius": describe_numbers(self.radius)}


# Under jit the search is traced and compiled once, wherever it is used.
@partial(in_float64, static_argnums=(2,))
def _nearest(window: Window, z: Array, exact: bool) -> Nearest:
    return window.target.nearest(z, _EDGE * window.radius, exact)


def _weight_at(window: Window, squared: Array) -> Array:
    # The weight is flat near the centre, where the root has no derivative.
    floor = (window.radius / 4) ** 2
    return jax.lax.cond(
        squared < (_EDGE * window.radius) ** 2,
        lambda: cosine_weight(jnp.sqrt(jnp.where(squared > floor, squared, floor)), window.radius),
        lambda: jnp.zeros_like(squared),
    )


@in_float64
def _weight(window: Window, z: Array) -> Array:
    return _weight_at(window, _nearest(window, z, True).squared)


@in_float64
def _weight_within_step(window: Window, z: Array, start: Nearest) -> Array:
    """The weight, given the nearest point at the start of the step."""
    touches = start.squared < ((_EDGE + 3 * _MARGIN) * window.radius) ** 2

    def followed() -> Array:
        if not isinstance(window.target, Curve):
            return _weight(window, z)
        squared, sure = window.target.follow(z, start.place)
        squared = jax.lax.cond(sure, lambda: squared, lambda: _nearest(window, z, True).squared)
        return _weight_at(window, squared)

    return jax.lax.cond(touches, followed, lambda: jnp.zeros_like(z[0]))


@partial(in_float64, static_argnums=(4, 5))
def _clearances(
    window: Window, nearest: Nearest, z: Array, velocity: Array, positions: int, exact: bool
) -> list[Clearance]:
    def gap(distance: Array) -> Array:
        return jnp.maximum(distance - _EDGE * window.radius, 0)

    def length(vector: Array) -> Array:
        return jnp.sqrt(jnp.sum(vector * vector))

    room, direction = gap(jnp.sqrt(nearest.squared)), nearest.direction
    if exact:
        # The margin is what the end of a step adds, so two ends never exceed the true gap.
        margin = _MARGIN * window.radius
        room = jnp.maximum(room - margin, margin)
    if isinstance(window.target, CentreManifold):
        return window.target.clearances(z, velocity, room, _EDGE * window.radius)
    # Motion along a curve does not close the gap, for as long as the curve is straight.
    limits = [[(room, length(velocity - jnp.sum(velocity * direction) * direction))]]
    if isinstance(window.target, Curve):
        limits.append([(room + window.target.stride, length(velocity))])
    if positions:
        # Near a collision the velocities race, but the position is enough to go by.
        lead = gap(window.target.leading_gap(z[:positions])), length(velocity[:positions])
        limits = [[*limit, lead] for limit in limits]
    return [Clearance(*map(jnp.stack, zip(*limit, strict=True))) for limit in limits]
