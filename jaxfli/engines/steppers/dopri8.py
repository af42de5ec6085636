"""diffrax's Dopri8, stepped by hand so that windows and fictitious time can steer it."""

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfli.engines.steppers.base import Field, Norm, Stepper


def _step(field: Field, x: Array, h: Array, norm: Norm) -> tuple[Array, Array]:
    if jax.sharding.get_abstract_mesh().manual_axes:
        return _step_inside_shard_map(field, x, h, norm)
    term: diffrax.ODETerm = diffrax.ODETerm(lambda _t, x, _args: field(x))
    # A plain loop over the stages, because the default has no forward mode.
    solver = diffrax.Dopri8(scan_kind="lax")
    state = solver.init(term, 0 * h, h, x, None)
    after, error, *_ = solver.step(term, 0 * h, h, x, None, state, made_jump=False)
    return after, norm(error)


def _step_inside_shard_map(field: Field, x: Array, h: Array, norm: Norm) -> tuple[Array, Array]:
    """The same tableau. diffrax's own loop starts from zeros that `shard_map` rejects."""
    tableau = diffrax.Dopri8.tableau
    lower = (np.zeros(0), *tableau.a_lower)
    rows = [np.pad(row, (0, tableau.num_stages - len(row))) for row in lower]

    def add_stage(stage: Array, slopes: Array) -> Array:
        return slopes.at[stage].set(field(x + h * (jnp.asarray(rows)[stage] @ slopes)))

    slopes = jax.lax.fori_loop(0, len(rows), add_stage, jnp.zeros((len(rows), 1)) * x)
    return x + h * (tableau.b_sol @ slopes), norm(h * (tableau.b_error @ slopes))


DOPRI8 = Stepper(_step, error_order=8)
