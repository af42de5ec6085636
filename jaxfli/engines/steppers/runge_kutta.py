"""Explicit Runge-Kutta pairs, unrolled from their Butcher tableau."""

from collections.abc import Mapping, Sequence

from jax import Array

from jaxfli.engines.steppers.base import Field, Norm, StepFunction

# The weights that are not 0, by stage.
Row = Mapping[int, float]


def explicit_step(stages: Sequence[Row], weights: Row, error: Row) -> StepFunction:
    """`k_i = f(x + h sum_j a_ij k_j)`, then `x + h sum_i b_i k_i` with the error `h sum_i e_i k_i`.

    `stages` holds the rows of `a` after the first, which is empty. See Hairer, Nørsett & Wanner,
    Solving Ordinary Differential Equations I, section II.4.
    """

    def step(field: Field, x: Array, h: Array, norm: Norm) -> tuple[Array, Array]:
        slopes = [field(x)]

        def combine(row: Row) -> Array:
            first, *rest = [weight * slopes[stage] for stage, weight in row.items()] or [0 * x]
            return sum(rest, first)

        for row in stages:
            slopes.append(field(x + h * combine(row)))
        return x + h * combine(weights), h * h * norm(combine(error))

    return step
