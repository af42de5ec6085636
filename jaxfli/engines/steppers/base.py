"""What an integration method provides."""

from collections.abc import Callable
from typing import NamedTuple

from jax import Array

Field = Callable[[Array], Array]
Norm = Callable[[Array], Array]
StepFunction = Callable[[Field, Array, Array, Norm], tuple[Array, Array]]


class Stepper(NamedTuple):
    """One step of an autonomous system.

    Attributes:
        step: `(field, x, h, norm) -> (x after h, squared error)`. `norm` gives the squared size
            of an error vector in units of the tolerance.
        error_order: The power of `h` that the error grows with.
        rough_tolerance: The finest tolerance worth asking of an integrand with kinks.
        safety: The share that is taken of the step which the error estimate allows.
        faster: Gives a method with much longer steps, if the field allows one.
        implicit: Whether its steps may be far longer than an explicit method could take.
    """

    step: StepFunction
    error_order: float
    rough_tolerance: float = 1e-12
    safety: float = 0.8
    faster: Callable[[Field, Array], "Stepper | None"] = lambda field, x: None
    implicit: bool = False
