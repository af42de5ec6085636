"""Gradient ascent of the modified FLIs with optax, for many points at once."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from jaxfli.engines.gradient import value_and_gradient
from jaxfli.errors import InputError
from jaxfli.indicators.fli import FLI
from jaxfli.indicators.window import Window
from jaxfli.manifolds.problem import Problem
from jaxfli.numbers import to_limbs

_Update = tuple[optax.Updates, optax.OptState]


def scale_by_ridges() -> optax.GradientTransformationExtraArgs:
    """An optax preconditioner for `refine`: a unit step raises each modified FLI by 1.

    An FLI falls like `-log(distance)` from its ridge, so that step lands on all the ridges,
    however near they are and at whatever angle they cross. The updates that come in are replaced,
    so it goes first: `optax.chain(scale_by_ridges(), optax.sgd(0.7))` is the default optimizer.
    """

    def update(
        updates: Array, state: optax.OptState, params: object = None, **extras: Array
    ) -> _Update:
        gradients = extras["gradients"]
        sizes = jnp.linalg.norm(gradients, axis=1)
        return -jnp.linalg.pinv(gradients / sizes[:, None]) @ (1 / sizes), state

    return optax.GradientTransformationExtraArgs(lambda _: optax.EmptyState(), update)


# The FLI's slope wobbles, so a step of the whole way to the ridges would overshoot.
_DEFAULT = optax.chain(scale_by_ridges(), optax.sgd(0.7))


class Ascent:
    """Proposes steps. Each point has its own optimizer state.

    The optimizer minimizes minus the sum of the FLIs. Its parameters are the offsets from the
    first point, and it is also given `value`, `grad`, `value_fn` and each FLI's `gradients`.
    """

    name = "gradient"

    def __init__(
        self, problem: Problem, optimizer: optax.GradientTransformation | None, points: np.ndarray
    ) -> None:
        if not isinstance(optimizer, optax.GradientTransformation | None):
            raise InputError(
                f"optimizer must come from optax, like optax.sgd(0.7), not {optimizer!r}."
            )
        self.optimizer, self.origins = optimizer or _DEFAULT, points.copy()
        self.evaluations = len(problem.ends)
        with jax.enable_x64(True):
            state = jax.vmap(self.optimizer.init)(np.zeros(points.shape))
        self.state = jax.tree.map(np.array, state)

    def propose(
        self, problem: Problem, rows: np.ndarray, points: np.ndarray, visits: np.recarray
    ) -> np.ndarray:
        values, gradients = _slopes(problem, points, visits)
        # All rows go in, so that the update is compiled for one size.
        inputs = []
        for part in ((points - self.origins[rows]).astype(float), values, gradients):
            inputs.append(np.ones((len(self.origins), *part.shape[1:])))
            inputs[-1][rows] = part
        with jax.enable_x64(True):
            steps, state = jax.tree.map(np.asarray, _update(self.optimizer, self.state, *inputs))
        sound = rows[np.isfinite(steps[rows]).all(axis=1)]
        for kept, new in zip(jax.tree.leaves(self.state), jax.tree.leaves(state), strict=True):
            kept[sound] = new[sound]
        return steps[rows]


def _slopes(problem: Problem, points: np.ndarray, visits: np.recarray) -> tuple[np.ndarray, ...]:
    """Each FLI and its gradient, up to when the orbit leaves the window."""
    values, gradients = np.full(visits.shape, np.nan), np.full(visits.normal.shape, np.nan)
    for own, index, end in problem.by_end(points):
        for radius in np.unique(visits.radius[own, index]):
            rows = own[visits.radius[own, index] == radius]
            values[rows, index], gradients[rows, index], _ = value_and_gradient(
                problem.system,
                FLI(end.sign, Window(end.orbit, radius)),
                problem.columns(points[rows]),
                problem.free,
                to_limbs(end.sign * visits.exit_time[rows, index], problem.limbs),
                problem.solver,
            )
    return values, gradients


@jax.jit(static_argnums=0)
def _update(optimizer: optax.GradientTransformation, *batch: optax.OptState) -> _Update:
    def one(state: optax.OptState, offset: Array, values: Array, gradients: Array) -> _Update:
        def loss(trial: Array, gradients: Array) -> Array:
            """For line searches: what the loss would be if the ridges were straight."""
            remaining = 1 - gradients @ (trial - offset)
            return jnp.sum(jnp.log(remaining**2 + 1e-4) / 2 - values)

        grad = -jnp.sum(gradients, axis=0)
        value = loss(offset, gradients)
        extras = {"value": value, "grad": grad, "value_fn": loss, "gradients": gradients}
        return optax.with_extra_args_support(optimizer).update(grad, state, offset, **extras)

    return jax.vmap(one)(*batch)
