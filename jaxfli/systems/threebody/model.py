"""The restricted three-body problem with any potential, regularized at the secondary."""

import copy
from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import partial
from typing import Annotated, ClassVar, NamedTuple, Self, TypedDict, Unpack

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfli.declaration import TANGENT_MEASURES, Range, built_in_base, ranges
from jaxfli.errors import InputError, suggest
from jaxfli.json_data import Json
from jaxfli.numbers import fraction
from jaxfli.status import Status
from jaxfli.systems.base import System, momentum
from jaxfli.systems.chart import Chart
from jaxfli.systems.threebody.cartesian import CartesianTangents
from jaxfli.systems.threebody.kustaanheimo_stiefel import KustaanheimoStiefel
from jaxfli.systems.threebody.lagrange import LAGRANGE_POINTS, collinear_point
from jaxfli.systems.threebody.levi_civita import LeviCivita
from jaxfli.systems.threebody.presets import PRESETS, Units
from jaxfli.systems.threebody.regularizing import Entries, Regularizing, dot
from jaxfli.systems.tracing import as_leaf, inverse_sqrt, positive_leaf, require_float64
from jaxfli.systems.user_function import UserFunction
from jaxfli.types import (
    Equations,
    Parameter,
    Params,
    Positive,
    Scalar,
    Setting,
    Sign,
    TangentMeasure,
    VectorLike,
)

# A full state's own Jacobi constant carries a few roundings of its squared speed. Past this square
# that is over 1e-12, so the system's constant is used if the two agree within those roundings.
_FAST_SQUARED_SPEED, _FEW_ROUNDINGS = 1024, 2.0**-49


class Options(TypedDict, total=False):
    """The keywords of `ThreeBody`."""

    spatial: bool
    tangents: TangentMeasure
    root: Sign
    primary_radius: Setting
    secondary_radius: Setting
    escape_radius: Positive | None
    perturbation: Equations | None
    params: Params | None
    start_time: Setting
    length_unit: Positive | None
    time_unit: Positive | None
    primary_radius_km: Positive | None
    secondary_radius_km: Positive | None


class _PresetOptions(Options, total=False):
    e: Parameter
    sun_mass: Parameter
    sun_distance: Parameter
    sun_rate: Parameter
    sun_phase: Parameter


class Potential(NamedTuple):
    """`W = outer / 2 + strength mu / r`, with `r` the distance from the secondary.

    Attributes:
        force: The gradient of `outer / 2`.
    """

    outer: Array
    force: list[Array]
    strength: Scalar = 1.0


@built_in_base
class ThreeBody(System):
    """`x'' - 2 y' = W_x`, `y'' + 2 x' = W_y`, `z'' = W_z`, with the bodies at `x = -mu` and
    `x = 1 - mu`. A subclass states how its `W` differs from the circular problem's.

    Orbits are stepped in the variables `(u, u')` of a `Regularizing` chart, so they pass through
    the secondary unharmed. Then comes `C = 2 W - v^2`, and last the time, if anything needs it.

    Args:
        mu: The mass ratio.
        jacobi: The circular problem's Jacobi constant, with no `mu (1 - mu)` term. A velocity that
            is left out of a start follows from it, and so does a named orbit; a full state brings
            its own.
        spatial: Leave the plane: the coordinates are then `x y z vx vy vz`.
        tangents: What tangent vectors are measured in: the "regularized" variables, or the
            "cartesian" coordinates at equal time.
        root: The sign of a velocity that is left out: 1 or -1.
        primary_radius: An orbit closer than this to the primary has collided.
        secondary_radius: The same for the secondary.
        escape_radius: An unbound orbit farther than this from the origin has escaped.
        perturbation: An extra acceleration `(t, z, params) -> (ax, ay)` in the rotating frame; in
            space, `(ax, ay, az)`.
        params: Named parameters for `perturbation`, which also finds `mu` there.
        start_time: The time at which orbits start.
        length_unit: The distance between the bodies in km, for trajectories and summaries.
        time_unit: Their period over 2 pi in seconds, for the same.
        primary_radius_km: The primary's size, for pictures and summaries. It ends no orbit.
        secondary_radius_km: The same for the secondary.
    """

    perturbation: UserFunction | None = eqx.field(static=True)
    tangents: TangentMeasure = eqx.field(static=True)
    units: Units = eqx.field(static=True)
    derived: tuple[str, ...] = eqx.field(static=True, default=("vx", "vy"))  # type: ignore[misc]

    coordinates = ("x", "y", "vx", "vy")
    spatial_coordinates: ClassVar[tuple[str, ...]] = ("x", "y", "z", "vx", "vy", "vz")
    level = "jacobi"
    presets: ClassVar[Mapping[str, Mapping[str, str]]] = PRESETS
    # Whether `W` depends on time.
    is_forced: ClassVar[bool] = False

    def __init__(
        self,
        mu: Annotated[Parameter, Range(above=0, at_most="1/2", hint="It is m2 / (m1 + m2).")],
        jacobi: Parameter | None = None,
        *,
        spatial: bool = False,
        tangents: TangentMeasure = "regularized",
        root: Sign = 1,
        primary_radius: Annotated[Setting, Range(at_least=0)] = "1e-4",
        secondary_radius: Annotated[Setting, Range(at_least=0)] = 0,
        escape_radius: Positive | None = 10,
        perturbation: Equations | None = None,
        params: Params | None = None,
        start_time: Setting = 0,
        length_unit: Positive | None = None,
        time_unit: Positive | None = None,
        primary_radius_km: Positive | None = None,
        secondary_radius_km: Positive | None = None,
    ) -> None:
        if spatial not in (True, False):
            raise InputError(f"spatial must be True or False, not {spatial!r}.")
        if tangents not in TANGENT_MEASURES:
            cure = suggest(str(tangents), TANGENT_MEASURES)
            raise InputError(f"unknown tangents {tangents!r}. {cure}")
        super().__init__(
            self.spatial_coordinates if spatial else ThreeBody.coordinates,
            dict(params or {}),
            start_time=start_time,
            escape_radius=escape_radius,
            root=root,
        )
        self.params = self._with_own(
            mu=mu, jacobi=jacobi, primary_radius=primary_radius, secondary_radius=secondary_radius
        )
        self.derived = self.coordinates[self.dimension // 2 :]
        self.perturbation = None if perturbation is None else UserFunction(perturbation)
        self.tangents = tangents
        sizes = {
            "length_unit": length_unit,
            "time_unit": time_unit,
            "primary_radius_km": primary_radius_km,
            "secondary_radius_km": secondary_radius_km,
        }
        self.units = Units(
            *(None if x is None else float(positive_leaf(x, name)) for name, x in sizes.items())
        )

    def _with_own(self, **own: Parameter | None) -> dict[str, Scalar | None]:
        """`params`, with the model's own parameters among them."""
        if clash := set(own) & set(self.params):
            raise InputError(f"give {clash.pop()} as its own argument, not in params.")
        leaves = {name: None if x is None else as_leaf(x, name) for name, x in own.items()}
        return dict(sorted({**self.params, **leaves}.items()))

    @classmethod
    def preset(
        cls, name: str, jacobi: Parameter | None = None, **options: Unpack[_PresetOptions]
    ) -> Self:
        """The problem for a pair of bodies, such as "earth-moon", with its units and radii."""
        if name.lower() not in cls.presets:
            raise InputError(f"unknown preset {name!r}. {suggest(name, cls.presets)}")
        return cls(jacobi=jacobi, **{**cls.presets[name.lower()], **options})  # type: ignore[arg-type]

    def check_parameters(self) -> None:
        if self.mu is None:  # Lagrange points and named orbits need it, even where a grid sets it.
            raise InputError(f"mu must be {ranges(ThreeBody)['mu']}, not None.")

    @property
    def mu(self) -> Scalar:
        return self.params["mu"]

    @property
    def jacobi(self) -> Scalar | None:
        return self.params["jacobi"]

    @property
    def spatial(self) -> bool:
        return self.coordinates == self.spatial_coordinates

    @property
    def forcing_period(self) -> Fraction | None:
        """The period of `W`, if it depends on time."""
        return None

    @property
    def eccentricity(self) -> float:
        """That of the bodies' own orbit."""
        return 0.0

    @property
    def natural_length(self) -> float:
        """Hill's scale, `mu^(1/3)`."""
        return float(self.mu) ** (1 / 3)

    @property
    def bodies(self) -> list[tuple[float, float]]:
        return [(-float(self.mu), 0.0), (1 - float(self.mu), 0.0)]

    def lagrange_point(self, name: str) -> np.ndarray:
        """The state at rest at "L1" ... "L5" of the circular problem."""
        if name not in LAGRANGE_POINTS:
            raise InputError(f"unknown Lagrange point {name!r}. {suggest(name, LAGRANGE_POINTS)}")
        if name in ("L4", "L5"):
            place = [0.5 - self.mu, np.sqrt(0.75) * (1 if name == "L4" else -1)]
        else:
            place = [float(collinear_point(fraction(self.mu), name)[0]), 0]
        return np.array([*place, *[0] * (self.dimension - 2)])

    def jacobi_constant(self, z: VectorLike | Sequence[VectorLike]) -> Array:
        """The circular problem's Jacobi constant, for states along the last axis."""
        require_float64("jacobi_constant", z)
        states = jnp.asarray(z, float)
        if states.shape[-1:] != (self.dimension,):
            raise InputError(
                f"the last axis must hold {', '.join(self.coordinates)}, "
                f"but the shape is {states.shape}."
            )
        return self._jacobi(list(jnp.moveaxis(states, -1, 0)))

    def level_at(self, z: Array) -> Array:
        return self._jacobi(list(z))

    def describe(self) -> dict[str, Json]:
        perturbation = self.perturbation.describe() if self.perturbation else None
        measure = {"tangents": self.tangents} if self.tangents == "cartesian" else {}
        return {**super().describe(), "perturbation": perturbation, **measure}

    def for_spectrum(self) -> Self:
        """Regularized tangents hold `C` and the time fixed at the start, and leave them out of
        lengths. Where the two act back, that hides the directions which shrink."""
        # The perturbed planar problem keeps the values that stores hold.
        if self.tangents == "cartesian" or not (
            self.is_forced or (self.perturbation and self.spatial)
        ):
            return self
        system = copy.copy(self)
        object.__setattr__(system, "tangents", "cartesian")
        return system

    @property
    def chart(self) -> Chart:
        if self.tangents == "regularized":
            return self._regular
        motion = partial(self.rule, jnp.zeros(()))  # It reads the time from the variables.
        return CartesianTangents(self.dimension, self._regular, motion, self.energy_defect)

    @property
    def _regular(self) -> Regularizing:
        return (KustaanheimoStiefel if self.spatial else LeviCivita)(self.dimension, self.mu)

    def forced(self, t: Array, offset: Entries, circular: Potential) -> Potential:
        """The potential at an offset from the secondary, given the circular problem's there."""
        return circular

    def _circular(self, offset: Entries) -> Potential:
        """`outer = x^2 + y^2 + 2 (1 - mu) / r1`."""
        xi, y, *out_of_plane = offset
        mass = 1 - self.mu
        x, from_primary, y2 = xi + mass, xi + 1, y * y
        nearness = inverse_sqrt(
            sum((z * z for z in out_of_plane), from_primary * from_primary + y2)
        )
        pull = mass * (nearness * nearness * nearness)
        outer = x * x + y2 + (2 * mass) * nearness
        force = [x - pull * from_primary, y - pull * y, *(-(pull * z) for z in out_of_plane)]
        return Potential(outer, force)

    def _potential(self, t: Array, offset: Entries) -> Potential:
        return self.forced(t, offset, self._circular(offset))

    def _offset(self, z: Entries) -> list[Array]:
        return [(z[0] - 1) + self.mu, *z[1 : self.dimension // 2]]

    def _jacobi(self, z: Entries) -> Array:
        offset, velocity = self._offset(z), z[self.dimension // 2 :]
        potential = self._circular(offset).outer + 2 * self.mu / jnp.sqrt(dot(offset, offset))
        return potential - dot(velocity, velocity)

    def field(self, t: Array, z: Array) -> Array:
        """`dz/dt` in the coordinates, which is singular at both bodies."""
        offset, velocity = self._offset(list(z)), z[self.dimension // 2 :]
        _, force, strength = self._potential(t, offset)
        pull = strength * self.mu * inverse_sqrt(dot(offset, offset)) ** 3
        ax, ay, *az = (g - pull * x for g, x in zip(force, offset, strict=True))
        acceleration = jnp.stack([ax + 2 * velocity[1], ay - 2 * velocity[0], *az])
        if self.perturbation:
            acceleration += self.perturbation(t, z, self.params, velocity.shape)
        return jnp.concatenate([velocity, acceleration])

    def _completed(self, given: Mapping[str, Array]) -> tuple[Array, Array, Array]:
        """The state, whether it is allowed, and its Jacobi constant."""
        zero = jnp.zeros_like(given["x"])
        known = [given.get(name, zero) for name in self.coordinates]
        jacobi = self._jacobi(known)
        if all(name in given for name in self.coordinates):
            if self.jacobi is not None:
                squares = (given[name] ** 2 for name in self.derived)
                square = sum(squares, next(squares))
                drowned = square > _FAST_SQUARED_SPEED
                drowned &= jnp.abs(self.jacobi - jacobi) < _FEW_ROUNDINGS * square
                jacobi += jax.lax.stop_gradient(jnp.where(drowned, self.jacobi - jacobi, 0))
            return jnp.stack(known), jnp.asarray(True), jacobi
        assert self.jacobi is not None
        speed, allowed = momentum(jacobi - self.jacobi, self.root, self.jacobi)
        z = jnp.stack([given.get(name, speed) for name in self.coordinates])
        return z, allowed, jnp.minimum(jacobi, self.jacobi)

    def complete(self, given: Mapping[str, Array]) -> tuple[Array, Array]:
        return self._completed(given)[:2]

    def start(self, given: Mapping[str, Array]) -> tuple[Array, Array]:
        z, allowed, jacobi = self._completed(given)
        variables = self.chart.variables(z)
        # Neighbouring orbits reach the same s at different times, which a force may feel.
        if self.is_forced or self.perturbation:
            clock = [self.start_time + jnp.zeros_like(jacobi)]
        else:
            clock = [jnp.zeros_like(jacobi)] * (self.tangents == "cartesian")
        if self.is_forced:
            circular = self._circular(offset := self._offset(list(z)))
            outer, _, strength = self.forced(clock[0], offset, circular)
            inner = 2 * self.mu / jnp.sqrt(dot(offset, offset))
            jacobi += (outer - circular.outer) + (strength - 1) * inner
        return jnp.stack([*variables, jacobi, *clock]), allowed

    def _unpacked(self, y: Array) -> tuple[Entries, Entries, Array]:
        """`u`, `u'` and `C`."""
        *variables, jacobi = y[: self._regular.size + 1]
        return *self._regular.halves(variables), jacobi

    def rule(self, t: Array, y: Array) -> Array:
        """`u'' = (outer - C) u / 4 + (r / 2) L(u)^T P`, with `P` the outer force, Coriolis's and
        any perturbation `a` (Stiefel & Scheifele 1971; in the plane, Guzzo & Lega 2014).

        `C' = 2 r (dW/dt - v . a)`, where the factor `r` removes the secondary's singularity.
        """
        chart, (u, rate, jacobi) = self._regular, self._unpacked(y)
        r, clock = self.time_scale(y), chart.size + 1
        circular = self._circular(offset := chart.offset(u))
        (outer, force, _), drift = circular, jnp.zeros_like(r)
        if self.is_forced:
            at_time = partial(self.forced, offset=offset, circular=circular)
            (outer, force, _), change = jax.jvp(at_time, (y[clock],), (jnp.ones_like(r),))
            drift = r * change.outer + 2 * self.mu * change.strength
        if self.perturbation:
            z, n = self.project(y), chart.positions
            push = list(self.perturbation(y[clock], z, self.params, (n,)))
            force = [g + a for g, a in zip(force, push, strict=True)]
            work = -2 * r * dot((z[n + i] for i in range(n)), push)
            drift = drift + work if self.is_forced else work
        acceleration = chart.acceleration(u, rate, (outer - jacobi) * 0.25, r * 0.5, force)
        return jnp.stack([*rate, *acceleration, drift, *[r] * (len(y) > clock)])

    def energy_defect(self, y: Array) -> Array:
        """`r (2 W - v^2 - C)`, which is 0 when the variables describe a real orbit."""
        u, rate, jacobi = self._unpacked(y)
        outer, _, strength = self._potential(y[-1], self._regular.offset(u))
        return self.time_scale(y) * (outer - jacobi) + 2 * self.mu * strength - 4 * dot(rate, rate)

    def termination(self, t: Array, y: Array) -> Array:
        y = jax.lax.stop_gradient(y)
        (u, rate, jacobi), r = self._unpacked(y), self.time_scale(y)
        xi, *others = self._regular.offset(u)
        collided = (xi + 1) ** 2 + dot(others, others) <= self.params["primary_radius"] ** 2
        # A start on the secondary itself has no direction to leave in.
        collided |= (r == 0) & ~jnp.isfinite(sum(rate, jacobi))
        collided |= r < self.params["secondary_radius"]
        return jnp.where(collided, Status.COLLIDED.value, super().termination(t, y))

    def escape_event(self, y: Array) -> Array:
        """An orbit has escaped once it is both far away and unbound."""
        assert self.escape_radius is not None
        (u, rate, jacobi), r = self._unpacked(y), self.time_scale(y)
        xi, *others = offset = self._regular.offset(u)
        position, half_motion = [xi + (1 - self.mu), *others], self._regular.lower(u, rate)
        (x, height, *_), (px, py, *_) = position, half_motion
        # Twice the inertial energy, times r. In the circular problem that energy is the inertial
        # angular momentum less C / 2.
        spin = 2 * (x * py - height * px) + r * (x * x + height * height)
        unbound = 2 * spin - r * jacobi
        if self.is_forced:
            unbound += self._forced_energy(y[-1], offset, position, half_motion, r)
        far = dot(position, position) - self.escape_radius**2
        return jnp.where(far < unbound, far, unbound)

    def _forced_energy(
        self, t: Array, offset: Entries, position: Entries, half_motion: Entries, r: Array
    ) -> Array:
        """What a forced problem adds to `unbound`.

        Its `C` holds more than the bodies' gravity, and its unit of length grows with `strength`.
        """
        circular = self._circular(offset)
        at_time = partial(self.forced, offset=offset, circular=circular)
        (outer, _, strength), change = jax.jvp(at_time, (t,), (jnp.ones_like(t),))
        centrifugal, swelling = dot(position[:2], position[:2]), change.strength / strength
        rest = outer - centrifugal - strength * (circular.outer - centrifugal)
        outwards = 4 * dot(position, half_motion) + r * swelling * dot(position, position)
        return r * rest + swelling * outwards
