"""Gradient ascent of the modified FLIs with optax, for many places at once."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

from jaxfli.engines.gradient import value_and_gradient
from jaxfli.errors import InputError
from jaxfli.indicators.fli import FLI
from jaxfli.manifolds.approach import Passes
from jaxfli.manifolds.problem import Problem
from jaxfli.numbers import to_limbs

# The share of the way to the ridges. The FLI's slope wobbles, so a whole step would overshoot.
_RATE = 0.7


def scale_by_ridges() -> optax.GradientTransformationExtraArgs:
    """An optax preconditioner for `refine`: a unit step raises each modified FLI by 1.

    An FLI falls like `-log(distance)` from its ridge, so that step lands on all the ridges,
    however near they are and at whatever angle they cross. The updates that come in are replaced,
    so it goes first: `optax.chain(scale_by_ridges(), optax.sgd(0.7))` is the default optimizer.
    """

    def update(
        updates: Any, state: Any, params: Any = None, *, gradients: Any, **_: Any
    ) -> tuple[Any, Any]:
        sizes = jnp.linalg.norm(gradients, axis=1)
        return -jnp.linalg.pinv(gradients / sizes[:, None]) @ (1 / sizes), state

    return optax.GradientTransformationExtraArgs(lambda _: optax.EmptyState(), update)


_DEFAULT = optax.chain(scale_by_ridges(), optax.sgd(_RATE))


class Ascent:
    """Proposes steps. Each place has its own optimizer state.

    The optimizer minimizes minus the sum of the FLIs. Its parameters are the offsets from the
    first place, and it is also given `value`, `grad`, `value_fn` and each FLI's `gradients`.
    """

    name = "gradient"

    def __init__(self, optimizer: Any, places: np.ndarray) -> None:
        if not isinstance(optimizer, optax.GradientTransformation | None):
            raise InputError(
                f"optimizer must come from optax, like optax.sgd(0.7), not {optimizer!r}."
            )
        self.optimizer, self.origins = optimizer or _DEFAULT, places.copy()
        with jax.enable_x64(True):
            state = jax.vmap(self.optimizer.init)(np.zeros(places.shape))
        self.state = jax.tree.map(np.array, state)

    def cost(self, problem: Problem) -> int:
        """The evaluations that one proposal takes."""
        return len(problem.ends)

    def propose(
        self, problem: Problem, rows: np.ndarray, places: np.ndarray, passes: Passes
    ) -> np.ndarray:
        """A step for each of these rows, or NaN where an FLI is flat or the step leads away."""
        values, gradients = _slopes(problem, places, passes)
        # All rows go in, so that the update is compiled for one size.
        inputs = []
        for part in ((places - self.origins[rows]).astype(float), values, gradients):
            inputs.append(np.ones((len(self.origins), *part.shape[1:])))
            inputs[-1][rows] = part
        with jax.enable_x64(True):
            steps, state = jax.tree.map(np.asarray, _update(self.optimizer, self.state, *inputs))
        steps = steps[rows]
        with np.errstate(invalid="ignore", over="ignore"):
            left = np.abs(1 - np.einsum("nef,nf->ne", passes.pulls, steps)) * passes.misses
        sound = np.isfinite(steps).all(axis=1)
        for kept, new in zip(jax.tree.leaves(self.state), jax.tree.leaves(state), strict=True):
            kept[rows[sound]] = new[rows[sound]]
        nearer = left.max(axis=1) < passes.misses.max(axis=1)
        return np.where(nearer[:, None], steps, np.nan)


def _slopes(problem: Problem, places: np.ndarray, passes: Passes) -> tuple[np.ndarray, np.ndarray]:
    """Each FLI and its gradient, up to when the orbit leaves the window."""
    values, gradients = np.empty_like(passes.radius), np.empty_like(passes.pulls)
    for index, end in enumerate(problem.ends):
        for radius in np.unique(passes.radius[:, index]):
            rows = passes.radius[:, index] == radius
            values[rows, index], gradients[rows, index], _ = value_and_gradient(
                problem.system,
                FLI(end.sign, end.window(radius)),
                problem.points(places[rows]),
                problem.free,
                to_limbs(end.sign * passes.exit_time[rows, index], problem.limbs),
                problem.solver,
            )
    return values, gradients


@jax.jit(static_argnums=0)
def _update(optimizer: optax.GradientTransformation, *batch: Any) -> tuple[Any, Any]:
    def one(state: Any, offset: jax.Array, values: jax.Array, gradients: jax.Array) -> Any:
        def loss(trial: jax.Array, gradients: jax.Array) -> jax.Array:
            """For line searches: what the loss would be if the ridges were straight."""
            remaining = 1 - gradients @ (trial - offset)
            return jnp.sum(jnp.log(remaining**2 + 1e-4) / 2 - values)

        grad = -jnp.sum(gradients, axis=0)
        extras = {
            "value": loss(offset, gradients),
            "grad": grad,
            "value_fn": loss,
            "gradients": gradients,
        }
        return optax.with_extra_args_support(optimizer).update(grad, state, offset, **extras)

    return jax.vmap(one)(*batch)
