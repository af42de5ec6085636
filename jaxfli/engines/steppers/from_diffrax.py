"""diffrax's solvers, stepped by hand so that windows and fictitious time can steer them."""

from dataclasses import dataclass
from functools import cache

import diffrax
import numpy as np
from jax import Array

from jaxfli import methods
from jaxfli.engines.steppers.base import Field, Norm, Stepper
from jaxfli.engines.steppers.runge_kutta import Row, explicit_step


@cache
def from_tableau(method: methods.Method) -> Stepper:
    """The method unrolled, which is the form that lanes run fastest."""

    def row(weights: np.ndarray) -> Row:
        return {stage: weight for stage, weight in enumerate(weights.tolist()) if weight}

    tableau = getattr(method, "tableau", None)
    assert isinstance(tableau, diffrax.ButcherTableau)
    step = explicit_step(list(map(row, tableau.a_lower)), row(tableau.b_sol), row(tableau.b_error))
    return Stepper(step, methods.error_order(method))


def by_diffrax(method: methods.Method, tolerance: float) -> Stepper:
    """The method's own step."""
    implicit = methods.is_implicit(method)
    # A stepper that holds the tolerance compiles anew for each one.
    step = _DiffraxStep(method, tolerance if implicit else None)
    return Stepper(step, methods.error_order(method), implicit=implicit)


@dataclass(frozen=True)
class _DiffraxStep:
    """Unlike closures, equal ones share their compiled code."""

    method: methods.Method
    tolerance: float | None

    def __call__(self, field: Field, x: Array, h: Array, norm: Norm) -> tuple[Array, Array]:
        after, error = methods.step(self.method, self.tolerance, field, x, h)
        return after, norm(error)
