"""heyoka at its best: one tangent vector only, SIMD batches, and no event to locate."""

from collections.abc import Callable, Sequence
from typing import Any

import heyoka as hy
import numpy as np
from measuring import best_seconds


def with_tangent(state: Sequence[Any], field: Sequence[Any]) -> tuple[list[Any], list[Any]]:
    """The tangent variables and their rates."""
    tangent = [hy.expression(f"w{i}") for i in range(len(state))]
    rates = [
        hy.sum([hy.diff(f, x) * w for x, w in zip(state, tangent, strict=True)]) for f in field
    ]
    return tangent, rates


def cr3bp(mu: Any, jacobi: Any, clock: bool = False) -> list[tuple[Any, Any]]:
    """The Levi-Civita equations and their tangent; with `clock`, physical time as well.

    The tangent is differentiated term by term, which shares more than `hy.diff` does.
    """
    u1, u2, v1, v2, t = hy.make_vars("u1", "u2", "v1", "v2", "t")
    w1, w2, w3, w4 = hy.make_vars("w1", "w2", "w3", "w4")
    mass, one = hy.expression(1 - mu), type(mu)(1)
    r, xi, y = u1**2 + u2**2, u1**2 - u2**2, 2 * (u1 * u2)
    dr, dxi, dy = 2 * (u1 * w1 + u2 * w2), 2 * (u1 * w1 - u2 * w2), 2 * (u1 * w2 + u2 * w1)
    x, far = xi + mass, xi + 1
    square = far**2 + y**2
    pull = mass * square ** hy.expression(-3 * one / 2)
    dpull = -3 * (pull * (far * dxi + y * dy) / square)
    gx, gy = x - pull * far, y - pull * y
    dgx, dgy = dxi - pull * dxi - dpull * far, dy - pull * dy - dpull * y
    spring = (x**2 + y**2 + 2 * (pull * square) - hy.expression(jacobi)) / 4
    dspring = (gx * dxi + gy * dy) / 2
    b1, b2 = gx * u1 + gy * u2 + 4 * v2, gy * u1 - gx * u2 - 4 * v1
    db1 = dgx * u1 + dgy * u2 + gx * w1 + gy * w2 + 4 * w4
    db2 = dgy * u1 - dgx * u2 + gy * w1 - gx * w2 - 4 * w3
    equations = [
        (u1, v1),
        (u2, v2),
        (v1, spring * u1 + r * b1 / 2),
        (v2, spring * u2 + r * b2 / 2),
        (w1, w3),
        (w2, w4),
        (w3, dspring * u1 + spring * w1 + (dr * b1 + r * db1) / 2),
        (w4, dspring * u2 + spring * w2 + (dr * b2 + r * db2) / 2),
    ]
    return [*equations, (t, r)] if clock else equations


def cr3bp_starts(x: np.ndarray, vx: np.ndarray, mu: Any, jacobi: Any) -> np.ndarray:
    """Columns of `(u, u', w)` for starts on y = 0 to the right of the secondary."""
    r2 = x - 1 + mu
    vy = np.sqrt(x * x + 2 * (1 - mu) / (x + mu) + 2 * mu / r2 - jacobi - vx * vx)
    u = np.sqrt(r2)
    return np.stack([u, 0 * u, u * vx / 2, u * vy / 2, *[0 * u + type(mu)(0.5)] * 4])


def cr3bp_until(
    starts: np.ndarray, time: float, mu: Any, jacobi: Any, **options: Any
) -> tuple[np.ndarray, np.ndarray]:
    """The FLI and the fictitious time at physical `time`, in the type of `mu`."""
    number = type(mu)
    arrival = hy.t_event(hy.expression("t") - hy.expression(number(time)), fp_type=number)
    integrator = hy.taylor_adaptive(
        cr3bp(mu, jacobi, clock=True),
        np.zeros(9, number),
        t_events=[arrival],
        fp_type=number,
        compact_mode=True,
        **options,
    )
    values, ends = np.zeros((2, starts.shape[1]), number)
    for index, start in enumerate(starts.T):
        integrator.time, integrator.state[:8], integrator.state[8] = number(0), start, number(0)
        integrator.reset_cooldowns()
        integrator.propagate_until(number(1e9))
        values[index], ends[index] = log_length(integrator.state[4:8]), integrator.time
    return values, ends


def log_length(w: np.ndarray) -> np.ndarray:
    return np.log(np.sum(w * w, axis=0)) / 2


def batched(
    equations: list[tuple[Any, Any]],
    starts: np.ndarray,
    ends: np.ndarray,
    tolerance: float,
    size: int,
) -> Callable[[], np.ndarray]:
    """A function that takes every start to its end, `size` at a time, and returns the states."""
    total = starts.shape[1]
    padded = np.minimum(np.arange(total + -total % size), total - 1).reshape(-1, size)
    batches = [(np.ascontiguousarray(starts[:, rows]), ends[rows]) for rows in padded]
    integrator = hy.taylor_adaptive_batch(equations, batches[0][0], tol=tolerance, fast_math=True)
    states = np.empty((len(batches), len(starts), size))

    def run() -> np.ndarray:
        state = integrator.state
        for index, (start, end) in enumerate(batches):
            integrator.set_time(0.0)
            state[:] = start
            integrator.propagate_until(end)
            states[index] = state
        return np.hstack(states)[:, :total]

    return run


def best_batch_size(equations: list[tuple[Any, Any]], starts: np.ndarray, ends: np.ndarray) -> int:
    def seconds(size: int) -> float:
        return best_seconds(batched(equations, starts, ends, 1e-10, size))[0]

    return min((4, 8, 16), key=seconds)
