"""The planar circular restricted three-body problem, regularized at the secondary."""

from collections.abc import Mapping, Sequence
from typing import Annotated, ClassVar, Self, TypedDict, Unpack

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfli.declaration import Range, built_in, ranges
from jaxfli.errors import InputError, suggest
from jaxfli.json_data import Json
from jaxfli.numbers import fraction
from jaxfli.status import Status
from jaxfli.systems.base import System, momentum
from jaxfli.systems.threebody.lagrange import LAGRANGE_POINTS, collinear_point
from jaxfli.systems.threebody.levi_civita import LeviCivita
from jaxfli.systems.tracing import inverse_sqrt, require_float64
from jaxfli.systems.user_function import UserFunction
from jaxfli.types import Equations, Parameter, Params, Positive, Scalar, Setting, Sign, VectorLike

# A full state's own Jacobi constant carries a few roundings of its squared speed. Past this square
# that is over 1e-12, so the system's constant is used if the two agree within those roundings.
_FAST_SQUARED_SPEED, _FEW_ROUNDINGS = 1024, 2.0**-49


class _Options(TypedDict, total=False):
    root: Sign
    primary_radius: Setting
    secondary_radius: Setting
    escape_radius: Positive | None
    perturbation: Equations | None
    params: Params | None
    start_time: Setting


@built_in
class CR3BP(System):
    """The planar circular restricted three-body problem in the rotating frame, with the bodies at
    `x = -mu` and `x = 1 - mu`.

    Orbits are stepped in the Levi-Civita variables `(u1, u2, u1', u2')` and the fictitious time
    `ds = dt / r2`, so they pass through the secondary unharmed. Tangent vectors live there too.

    Args:
        mu: The mass ratio.
        jacobi: The Jacobi constant, with no `mu (1 - mu)` term. A velocity that is left out of a
            start follows from it, and so does a named orbit; a full state brings its own.
        root: The sign of that velocity: 1 or -1.
        primary_radius: An orbit closer than this to the primary has collided.
        secondary_radius: The same for the secondary.
        escape_radius: An unbound orbit farther than this from the origin has escaped.
        perturbation: An extra acceleration `(t, z, params) -> (ax, ay)` in the rotating frame.
        params: Named parameters for `perturbation`, which also finds `mu` there.
        start_time: The time at which orbits start.
    """

    perturbation: UserFunction | None = eqx.field(static=True)

    name = "cr3bp"
    coordinates = ("x", "y", "vx", "vy")
    derived = ("vx", "vy")
    level = "jacobi"
    named_orbits = ("L1", "L2", "L3")
    # Guzzo & Lega's mass ratio, and two from JPL's catalogue of periodic orbits.
    presets: ClassVar = {
        "sun-jupiter": {"mu": "0.0009537"},
        "earth-moon": {"mu": "1.215058560962404e-2"},
        "sun-earth": {"mu": "3.0542e-6"},
    }

    def __init__(
        self,
        mu: Annotated[Parameter, Range(above=0, at_most="1/2", hint="It is m2 / (m1 + m2).")],
        jacobi: Parameter | None = None,
        *,
        root: Sign = 1,
        primary_radius: Annotated[Setting, Range(at_least=0)] = "1e-4",
        secondary_radius: Annotated[Setting, Range(at_least=0)] = 0,
        escape_radius: Positive | None = 10,
        perturbation: Equations | None = None,
        params: Params | None = None,
        start_time: Setting = 0,
    ) -> None:
        own = {
            "mu": mu,
            "jacobi": jacobi,
            "primary_radius": primary_radius,
            "secondary_radius": secondary_radius,
        }
        if clash := set(own) & set(params or {}):
            raise InputError(f"give {clash.pop()} as its own argument, not in params.")
        super().__init__(
            self.coordinates,
            {**own, **(params or {})},
            start_time=start_time,
            escape_radius=escape_radius,
            root=root,
        )
        self.perturbation = None if perturbation is None else UserFunction(perturbation)

    @classmethod
    def preset(
        cls, name: str, jacobi: Parameter | None = None, **options: Unpack[_Options]
    ) -> Self:
        """The problem for "sun-jupiter", "earth-moon" or "sun-earth"."""
        if name.lower() not in cls.presets:
            raise InputError(f"unknown preset {name!r}. {suggest(name, cls.presets)}")
        return cls(cls.presets[name.lower()]["mu"], jacobi, **options)

    def check_parameters(self) -> None:
        if self.mu is None:  # Lagrange points and named orbits need it, even where a grid sets it.
            raise InputError(f"mu must be {ranges(CR3BP)['mu']}, not None.")

    @property
    def chart(self) -> LeviCivita:
        return LeviCivita(self.dimension, self.mu)

    @property
    def mu(self) -> Scalar:
        return self.params["mu"]

    @property
    def jacobi(self) -> Scalar | None:
        return self.params["jacobi"]

    def jacobi_constant(self, z: VectorLike | Sequence[VectorLike]) -> Array:
        """The Jacobi constant of states along the last axis."""
        require_float64("jacobi_constant", z)
        return self._jacobi(*jnp.moveaxis(jnp.asarray(z, float), -1, 0))

    def lagrange_point(self, name: str) -> np.ndarray:
        """The state `(x, y, 0, 0)` of "L1" ... "L5"."""
        if name not in LAGRANGE_POINTS:
            raise InputError(f"unknown Lagrange point {name!r}. {suggest(name, LAGRANGE_POINTS)}")
        if name in ("L4", "L5"):
            return np.array([0.5 - self.mu, np.sqrt(0.75) * (1 if name == "L4" else -1), 0, 0])
        return np.array([float(collinear_point(fraction(self.mu), name)[0]), 0, 0, 0])

    def level_at(self, z: Array) -> Array:
        return self._jacobi(*z)

    @property
    def natural_length(self) -> float:
        """Hill's scale, `mu^(1/3)`."""
        return float(self.mu) ** (1 / 3)

    @property
    def bodies(self) -> list[tuple[float, float]]:
        return [(-float(self.mu), 0.0), (1 - float(self.mu), 0.0)]

    def _outer_potential(self, xi: Array, y: Array) -> tuple[Array, Array, Array]:
        """`x^2 + y^2 + 2 (1 - mu) / r1` and half its gradient, at `xi = x - (1 - mu)`."""
        mass = 1 - self.mu
        x, from_primary, y2 = xi + mass, xi + 1, y * y
        nearness = inverse_sqrt(from_primary * from_primary + y2)
        pull = mass * (nearness * nearness * nearness)
        return x * x + y2 + (2 * mass) * nearness, x - pull * from_primary, y - pull * y

    def _jacobi(self, x: Array, y: Array, vx: Array, vy: Array) -> Array:
        xi = (x - 1) + self.mu
        potential = self._outer_potential(xi, y)[0] + 2 * self.mu / jnp.sqrt(xi * xi + y * y)
        return potential - (vx * vx + vy * vy)

    def _completed(self, given: Mapping[str, Array]) -> tuple[Array, Array, Array]:
        """The state, whether it is allowed, and its Jacobi constant."""
        zero = jnp.zeros_like(given["x"])
        known = [given.get(name, zero) for name in self.coordinates]
        jacobi = self._jacobi(*known)
        if all(name in given for name in self.coordinates):
            if self.jacobi is not None:
                square = known[2] ** 2 + known[3] ** 2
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
        """The chart's variables, then the Jacobi constant and, if perturbed, the time."""
        z, allowed, jacobi = self._completed(given)
        variables = self.chart.variables(z)
        # Neighbouring orbits reach the same s at different times, which a perturbation may feel.
        clock = [self.start_time + jnp.zeros_like(jacobi)] if self.perturbation else []
        return jnp.stack([*variables, jacobi, *clock]), allowed

    def rule(self, t: Array, y: Array) -> Array:
        """`u'' = (A - C) u / 4 - 2 i r u' + r G conj(u) / 2`, with `A` the outer potential and
        `G` half its gradient plus any perturbation (Guzzo & Lega 2014).

        A perturbation `a` changes the Jacobi constant, by `C' = -2 r v . a`.
        """
        u1, u2, v1, v2, jacobi = y[:5]
        r = self.time_scale(y)
        potential, gx, gy = self._outer_potential(u1 * u1 - u2 * u2, (u1 + u1) * u2)
        rest = [jnp.zeros_like(r)]
        if self.perturbation:
            z = self.project(y)
            ax, ay = self.perturbation(y[5], z, self.params, (2,))
            gx, gy = gx + ax, gy + ay
            rest = [-2 * r * (z[2] * ax + z[3] * ay), r]
        spring, half_r = (potential - jacobi) * 0.25, r * 0.5
        a1 = spring * u1 + half_r * (gx * u1 + gy * u2 + 4 * v2)
        a2 = spring * u2 + half_r * (gy * u1 - gx * u2 - 4 * v1)
        return jnp.stack([v1, v2, a1, a2, *rest])

    def energy_defect(self, y: Array) -> Array:
        """Zero when the variables describe a real orbit with their Jacobi constant."""
        u1, u2, v1, v2, jacobi = y[:5]
        potential = self._outer_potential(u1 * u1 - u2 * u2, 2 * u1 * u2)[0]
        return self.time_scale(y) * (potential - jacobi) + 2 * self.mu - 4 * (v1 * v1 + v2 * v2)

    def termination(self, t: Array, y: Array) -> Array:
        u1, u2, v1, v2, jacobi = jax.lax.stop_gradient(y[:5])
        r, xi, height = self.time_scale(y), u1 * u1 - u2 * u2, (u1 + u1) * u2
        collided = (xi + 1) ** 2 + height**2 <= self.params["primary_radius"] ** 2
        # A start on the secondary itself has no direction to leave in.
        collided |= (r == 0) & ~jnp.isfinite(v1 + v2 + jacobi)
        collided |= r < self.params["secondary_radius"]
        return jnp.where(
            collided, Status.COLLIDED.value, super().termination(t, jax.lax.stop_gradient(y))
        )

    def escape_event(self, y: Array) -> Array:
        """An orbit has escaped once it is both far away and unbound."""
        assert self.escape_radius is not None
        u1, u2, v1, v2, jacobi = y[:5]
        r, x, height = self.time_scale(y), u1 * u1 - u2 * u2 + (1 - self.mu), (u1 + u1) * u2
        distance2 = x * x + height * height
        # The inertial energy is the inertial angular momentum less C / 2; here both times r.
        spin = 2 * (x * (u1 * v2 + u2 * v1) - height * (u1 * v1 - u2 * v2)) + r * distance2
        far, unbound = distance2 - self.escape_radius**2, 2 * spin - r * jacobi
        return jnp.where(far < unbound, far, unbound)

    def describe(self) -> dict[str, Json]:
        perturbation = self.perturbation.describe() if self.perturbation else None
        return {**super().describe(), "perturbation": perturbation}
