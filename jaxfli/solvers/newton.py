"""The corrector: a damped, scaled Newton's method, for many problems at once and in any precision.

Unknowns are exact `Fraction`s, or floats where float64 is enough. Only the residual needs the full
precision: a step is solved for in float64, and gains up to 16 digits, as in iterative refinement.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxfli.numbers import from_limbs, to_limbs
from jaxfli.solvers.blas import threads_for

# No residual above this share of its scale is called small, however much noise there may be.
TOLERANCE = 1e-9
# An estimate of rounding noise is good to about two orders of magnitude.
NOISE_MARGIN = 100
# Singular values this far below the largest are the rounding of a float64 Jacobian.
_RANK_TOLERANCE = 1e-14
# A step is at most `1 / (2 * damping)` scales long. The least damping still keeps the errors of a
# Jacobian from throwing the unknowns far along a direction that the equations barely fix.
_FIRST_DAMPING, _LEAST_DAMPING = 1.0, 1 / 64
# Close to a root that stands alone, nothing but the first steps' length needs guarding.
_ISOLATED_DAMPING = 1e-3
# Near a root every step halves the residual. So many that do not have lost the way to one.
_MOST_IDLE_STEPS = 30
# A step that would remove less than this share of the residual is at a least-squares minimum.
_LEAST_GAIN = 1e-3


class Residual(NamedTuple):
    """`m` equations in `n` unknowns. For a batch, each array has a leading axis of problems."""

    values: np.ndarray  # (m,), or NaN where the equations are not defined.
    jacobian: np.ndarray  # (m, n)
    noise: np.ndarray  # (m,): how far rounding alone may put each value from 0.


class Corrected(NamedTuple):
    """The last unknowns that were accepted, and the residual there."""

    unknowns: np.ndarray
    residual: Residual
    converged: np.ndarray


def correct(
    equations: Callable[[np.ndarray], Residual | None],
    guess: np.ndarray,
    scales: np.ndarray,
    equation_scales: np.ndarray | None = None,
    *,
    limbs: int,
    enough: float = 0.0,
) -> Corrected | None:
    """`correct_batch` for one problem. The equations give None where they are not defined, and so
    does this if that is at the guess."""
    if (first := equations(guess)) is None:
        return None
    undefined = Residual(*(np.full_like(part, np.nan) for part in first))

    def batch(residual: Residual) -> Residual:
        return Residual(*(part[None] for part in residual))

    unknowns, residual, converged = correct_batch(
        lambda _, unknowns: batch(equations(unknowns[0]) or undefined),
        guess[None],
        batch(first),
        scales,
        equation_scales,
        limbs=limbs,
        enough=enough,
    )
    return Corrected(unknowns[0], Residual(*(part[0] for part in residual)), converged[0])


def correct_batch(
    equations: Callable[[np.ndarray, np.ndarray], Residual],
    guesses: np.ndarray,
    first: Residual,
    scales: np.ndarray,
    equation_scales: np.ndarray | None = None,
    *,
    limbs: int,
    enough: float = 0.0,
    most_steps: int = 100,
    is_isolated: bool = False,
    on_accept: Callable[[np.ndarray], None] | None = None,
) -> Corrected:
    """Solve `F(x) = 0` from each guess, in the least-squares sense if equations are redundant, and
    by the shortest steps if unknowns are.

    With `x` and `F` divided by their scales, the step is Levenberg and Marquardt's,

        dx = -(J'J + mu^2 I)^-1 J' F,    mu = damping * max(|F|, sqrt(noise)).

    This `mu` keeps the convergence quadratic even where the roots form a family (Yamashita &
    Fukushima 2001). Its floor keeps noise from driving a step along such a family that is so long
    that its square outweighs the noise. A step is accepted if the next one, by the same matrix,
    would be shorter: Deuflhard's natural monotonicity test, which unlike `|F|` lets a step cut
    across a narrow curved valley. Otherwise the damping grows.

    A problem has converged only if its scaled residual is within `NOISE_MARGIN` times the noise,
    and below `TOLERANCE`. A short step is never taken for convergence.

    Args:
        equations: Given the indices of some problems and their unknowns, the residuals.
        guesses: A row of `Fraction`s for each problem. `first` is the residual there.
        scales: The change of each unknown over which the equations stop being linear.
        equation_scales: By default, what such changes do to each equation at the guess.
        limbs: Unknowns are rounded to what this many float64 numbers hold.
        enough: A scaled residual to be content with, for a root that only predicts another.
        is_isolated: Whether each root stands alone. `mu` is then small and has no floor, so that
            a direction which the equations fix only weakly is corrected too.
        on_accept: Told after each call of `equations` which of its rows were accepted.
    """
    unknowns, now = guesses.copy(), Residual(*(part.copy() for part in first))
    sizes = np.abs(now.jacobian) @ scales if equation_scales is None else equation_scales
    sizes = np.broadcast_to(np.where(sizes > 0, sizes, 1), now.values.shape)

    def is_within(margin: float) -> np.ndarray:
        norms, noise = np.linalg.norm(np.array([now.values, now.noise]) / sizes, axis=-1)
        return norms <= np.maximum(np.minimum(margin * noise, TOLERANCE), enough)

    damping, idle = np.full(len(unknowns), _FIRST_DAMPING), np.zeros(len(unknowns), int)
    record = np.linalg.norm(now.values / sizes, axis=1)
    active = _is_finite(now)
    for _ in range(most_steps):
        # Near the noise, one step that gains nothing shows that no other will.
        active &= idle < np.where(is_within(NOISE_MARGIN), 1, _MOST_IDLE_STEPS)
        rows = np.flatnonzero(active & ~is_within(1 / NOISE_MARGIN))
        values = now.values[rows] / sizes[rows]
        jacobian = now.jacobian[rows] * scales / sizes[rows, :, None]
        norms = np.linalg.norm(values, axis=1)
        noise = np.linalg.norm(now.noise[rows] / sizes[rows], axis=1)
        unit = _ISOLATED_DAMPING * norms if is_isolated else np.maximum(norms, np.sqrt(noise))
        inverse = damped_inverse(jacobian, damping[rows] * unit)
        steps = -_apply(inverse, values)
        gains = np.linalg.norm(_apply(jacobian, steps), axis=1) > _LEAST_GAIN * norms
        active[rows[~gains]] = False
        rows, inverse, steps = rows[gains], inverse[gains], steps[gains]
        if not len(rows):
            break

        moved = displaced(unknowns[rows], steps * scales, limbs)
        trial = equations(rows, moved)
        with np.errstate(over="ignore", invalid="ignore"):
            next_steps = np.linalg.norm(_apply(inverse, trial.values / sizes[rows]), axis=1)
        accepted = _is_finite(trial) & (next_steps < np.linalg.norm(steps, axis=1))
        unknowns[rows[accepted]] = moved[accepted]
        for kept, new in zip(now, trial, strict=True):
            kept[rows[accepted]] = new[accepted]
        if on_accept:
            on_accept(accepted)
        damping[rows] = np.maximum(damping[rows] * np.where(accepted, 1 / 2, 4), _LEAST_DAMPING)
        norms = np.linalg.norm(now.values / sizes, axis=1)
        halved = norms < record / 2
        record, idle = np.where(halved, norms, record), np.where(halved, 0, idle + 1)
    return Corrected(unknowns, now, is_within(NOISE_MARGIN))


def damped_inverse(matrices: np.ndarray, mu: np.ndarray | float = 0.0) -> np.ndarray:
    """`(J'J + mu^2 I)^-1 J'` for each matrix `J`. With `mu = 0` it is the pseudo-inverse."""
    with threads_for(matrices):
        left, singular, right = np.linalg.svd(matrices, full_matrices=False)
        kept = singular > _RANK_TOLERANCE * singular[..., :1]
        factors = singular / np.where(kept, singular**2 + np.square(mu)[..., None], np.inf)
        return right.mT * factors[..., None, :] @ left.mT


def displaced(unknowns: np.ndarray, steps: np.ndarray, limbs: int) -> np.ndarray:
    """Exact unknowns plus float steps, rounded to what the precision holds. Floats stay floats."""
    if unknowns.dtype == float:
        return unknowns + steps
    return from_limbs(to_limbs(unknowns + from_limbs(steps[None]), limbs))


def _apply(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.einsum("pij,pj->pi", matrices, vectors)


def _is_finite(residual: Residual) -> np.ndarray:
    return np.isfinite(residual.values).all(axis=1) & np.isfinite(residual.jacobian).all(
        axis=(1, 2)
    )
