"""Flows that are given by their Hamiltonian alone."""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jaxfli.errors import InputError
from jaxfli.json_data import Json
from jaxfli.systems.base import System, momentum
from jaxfli.systems.user_function import UserFunction
from jaxfli.types import Angles, Equations, Params, ScalarLike

# A Hamiltonian that is quadratic in the momentum needs only the first. Others converge cubically
# once they are near the root, so the rest are for getting there.
_ITERATIONS = 16
# Past this a Hamiltonian is written in whole arrays, and its gradient must stay so to compile soon.
MOST_SCALAR_COORDINATES = 16
_Value = TypeVar("_Value")


class Canonical(System):
    """Hamilton's equations, `dq/dt = dH/dp` and `dp/dt = -dH/dq`, for `z = (q, p)`."""

    if TYPE_CHECKING:  # Or a type checker would take the dataclass's fields for its arguments.
        __init__ = System.__init__

    @abstractmethod
    def hamiltonian(self, t: Array, z: Array) -> Array:
        """The energy of one state."""

    def level_at(self, z: Array) -> Array:
        return self.hamiltonian(self.start_time + jnp.zeros_like(z[0]), z)

    def rule(self, t: Array, y: Array) -> Array:
        half = len(y) // 2
        if len(y) > MOST_SCALAR_COORDINATES:
            gradient = jax.grad(lambda z: self.hamiltonian(t, z))(y)
            return jnp.concatenate([gradient[half:], -gradient[:half]])
        # By scalars, so that the gradient is not summed from padded copies of the state.
        slopes = jax.grad(lambda z: self.hamiltonian(t, jnp.stack(z)))(list(y))
        return jnp.stack([*slopes[half:], *(-slope for slope in slopes[:half])])

    def complete(self, given: Mapping[str, Array]) -> tuple[Array, Array]:
        """Solves `H = energy` for the missing momentum by Cauchy's method (Traub 1964).

        Each step `d` is a root of the parabola `H - energy + H' d + H'' d^2 / 2`: the one at which
        the velocity `dH/dp` has the sign of `root`.
        """
        if all(name in given for name in self.coordinates):
            return super().complete(given)
        energy, zero = self.params["energy"], jnp.zeros_like(given[self.coordinates[0]])

        def state(p: Array) -> Array:
            return jnp.stack([given.get(name, p) for name in self.coordinates])

        def excess(p: Array) -> tuple[Array, Array]:
            return _with_slope(lambda p: self.hamiltonian(self.start_time + zero, state(p)), p)

        def improve(p: Array) -> tuple[Array, Array]:
            (value, slope), (_, bend) = _with_slope(excess, p)
            miss = value - energy
            speed, real = momentum(slope**2 - 2 * bend * miss, self.root, 2 * bend * energy)
            speed = jnp.where(real, speed, 0)  # With no root, go to the vertex.
            # Each form of the root is used where it does not cancel.
            near = (slope * speed > 0) | (bend == 0)
            top = jnp.where(near, -2 * miss, speed - slope)
            bottom = jnp.where(near, slope + jnp.where(bend == 0, slope, speed), bend)
            return jnp.where(bottom == 0, self.root, top / jnp.where(bottom == 0, 1, bottom)), real

        def iterate(_: int, last: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            move, real = improve(last[0])
            return last[0] + move, move, real

        p, move, real = jax.lax.fori_loop(0, _ITERATIONS, iterate, (zero, zero, zero == 0))
        converged = move * move <= 16 * jnp.finfo(p.dtype).eps * (1 + p * p)
        return state(jnp.where(real & converged, p, jnp.nan)), real


def _with_slope(function: Callable[[Array], _Value], x: Array) -> tuple[_Value, _Value]:
    return jax.jvp(function, (x,), (jnp.ones_like(x),))


class Hamiltonian(Canonical):
    """The flow of the Hamiltonian `H(t, z, params)`, which may also leave out `t`, or both.

    Args:
        coordinates: The names of the positions, and then of their momenta.
        energy: One momentum may be left out of a start, and then follows from `H = energy`.
        root: The sign of that momentum's velocity, `dH/dp`.

    The other arguments are those of `Flow`, with `params` a dict.
    """

    function: UserFunction = eqx.field(static=True)

    name = "hamiltonian"
    level = "energy"
    may_be_symmetric = True
    has_units = True

    def __init__(
        self,
        H: Equations,
        coordinates: Iterable[str],
        params: Params | None = None,
        *,
        energy: ScalarLike | None = None,
        root: int = 1,
        angles: Angles = (),
        start_time: ScalarLike = 0,
        escape_radius: ScalarLike | None = None,
    ) -> None:
        if not isinstance(params, Mapping | None):
            raise InputError(f"a Hamiltonian's params must be a dict, not {params!r}.")
        super().__init__(
            coordinates,
            {"energy": energy, **(params or {})},
            angles=angles,
            start_time=start_time,
            escape_radius=escape_radius,
            root=root,
        )
        self.function = UserFunction(H)

    @property
    def derived(self) -> tuple[str, ...]:  # type: ignore[override]
        return self.coordinates[self.dimension // 2 :]

    def check_parameters(self) -> None:
        if self.dimension % 2 or not self.dimension:
            raise InputError(
                f"a Hamiltonian needs a momentum for each position, not {self.coordinates}. "
                'List the positions first, as in ("x", "y", "px", "py").'
            )

    def hamiltonian(self, t: Array, z: Array) -> Array:
        return self.function(t, z, self.params, ())

    def describe(self) -> dict[str, Json]:
        return {**super().describe(), "function": self.function.describe()}
