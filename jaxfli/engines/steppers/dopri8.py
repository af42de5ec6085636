"""diffrax's Dopri8, stepped by hand so that windows and fictitious time can steer it."""

import diffrax
from jax import Array

from jaxfli.engines.steppers.base import Field, Norm, Stepper


def _step(field: Field, x: Array, h: Array, norm: Norm) -> tuple[Array, Array]:
    term: diffrax.ODETerm = diffrax.ODETerm(lambda _t, x, _args: field(x))
    # A plain loop over the stages, because the default has no forward mode.
    solver = diffrax.Dopri8(scan_kind="lax")
    state = solver.init(term, 0 * h, h, x, None)
    after, error, *_ = solver.step(term, 0 * h, h, x, None, state, made_jump=False)
    return after, norm(error)


DOPRI8 = Stepper(_step, error_order=8)
