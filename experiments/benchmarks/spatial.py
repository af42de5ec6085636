"""The spatial CR3BP's FLI on one core, beside heyoka, with each kind of tangent vector.

The starts are the planar workload's, lifted to z = 0.004 and vz = 0.01. Errors are medians, against
heyoka in 80-bit arithmetic. heyoka has its best batch size and one tangent vector. In
Kustaanheimo-Stiefel variables it is handed each orbit's final fictitious time. For the Cartesian
FLI it runs both in those and unregularized, and the faster counts.
"""

import argparse
from collections.abc import Callable, Sequence
from functools import partial

import heyoka as hy
import heyoka_peer
import jax
import numpy as np
import tubes_workload as workload
from measuring import describe_machine, pin_to_one_core, show, sweep_in_turns, time_at

import jaxfli as jf

# The errors to compare at, for each time.
ERRORS = {5: (1e-10, 1e-11), 100: (1e-8,)}
# For each time, those that bracket the errors for every tool.
TOLERANCES = {5: (1e-8, 1e-9, 1e-10, 1e-11), 100: (1e-10, 1e-11, 1e-12)}
Z, VZ, COPIES = 0.004, 0.01, 8
Equations = list[tuple[hy.expression, hy.expression]]


def lower(u: Sequence, w: Sequence) -> list:
    return [
        u[0] * w[0] - u[1] * w[1] - u[2] * w[2] + u[3] * w[3],
        u[1] * w[0] + u[0] * w[1] - u[3] * w[2] - u[2] * w[3],
        u[2] * w[0] + u[3] * w[1] + u[0] * w[2] + u[1] * w[3],
    ]


def lift(u: Sequence, p: Sequence) -> list:
    return [
        u[0] * p[0] + u[1] * p[1] + u[2] * p[2],
        u[0] * p[1] - u[1] * p[0] + u[3] * p[2],
        u[0] * p[2] - u[2] * p[0] - u[3] * p[1],
        u[3] * p[0] - u[2] * p[1] + u[1] * p[2],
    ]


def plus(a: Sequence, b: Sequence) -> list:
    return [x + y for x, y in zip(a, b, strict=True)]


def attraction(mass: np.floating, offset: Sequence, change: Sequence) -> tuple:
    """`mass / distance^3`, its change, and the squared distance."""
    square = hy.sum([x**2 for x in offset])
    pull = hy.expression(mass) * square ** hy.expression(type(mass)(-1.5))
    along = hy.sum([x * dx for x, dx in zip(offset, change, strict=True)])
    return pull, -3 * (pull * along / square), square


def regularized(mu: np.floating, jacobi: np.floating, cartesian: bool, clock: bool) -> Equations:
    """`u`, `u'` and their tangents, differentiated term by term; for `cartesian` those of the
    Jacobi constant and the time too; with `clock`, last the time."""
    u, v, du, dv = (hy.make_vars(*(f"{name}{i}" for i in range(4))) for name in "uvab")
    dc, dt, t = hy.make_vars("dc", "dt", "t")
    even, odd = u[0] ** 2 + u[3] ** 2, u[1] ** 2 + u[2] ** 2
    r, dr = even + odd, 2 * ((u[0] * du[0] + u[3] * du[3]) + (u[1] * du[1] + u[2] * du[2]))
    xi, y, z = even - odd, 2 * (u[0] * u[1] - u[2] * u[3]), 2 * (u[0] * u[2] + u[1] * u[3])
    dx, dy, dz = (2 * p for p in lower(u, du))
    x, far = xi + hy.expression(1 - mu), xi + 1
    pull, dpull, square = attraction(1 - mu, [far, y, z], [dx, dy, dz])
    g = [x - pull * far, y - pull * y, -(pull * z)]
    dg = [dx - pull * dx - dpull * far, dy - pull * dy - dpull * y, -(pull * dz + dpull * z)]
    spring = (x**2 + y**2 + 2 * (pull * square) - hy.expression(jacobi)) / 4
    dspring = (g[0] * dx + g[1] * dy + g[2] * dz) / 2 - (dc / 4 if cartesian else 0)
    (px, py, _), (dpx, dpy, _) = lower(u, v), plus(lower(du, v), lower(u, dv))
    push = plus([r * a / 2 for a in g], [2 * py, -2 * px, 0])
    dpush = plus([(dr * a + r * b) / 2 for a, b in zip(g, dg, strict=True)], [2 * dpy, -2 * dpx, 0])
    a = plus([spring * q for q in u], lift(u, push))
    da = [dspring * q + spring * dq for q, dq in zip(u, du, strict=True)]
    da = plus(da, plus(lift(du, push), lift(u, dpush)))
    rates = list(zip([*u, *v, *du, *dv], [*v, *a, *dv, *da], strict=True))
    return rates + [(dc, hy.expression(0 * mu)), (dt, dr)] * cartesian + [(t, r)] * clock


def unregularized(mu: np.floating) -> Equations:
    q, v, dq, dv = (hy.make_vars(*(f"{name}{i}" for i in range(3))) for name in "qvab")
    first, second = q[0] + hy.expression(mu), q[0] + hy.expression(mu - 1)
    p1, dp1, _ = attraction(1 - mu, [first, *q[1:]], dq)
    p2, dp2, _ = attraction(mu, [second, *q[1:]], dq)
    p, dp = p1 + p2, dp1 + dp2
    a = [2 * v[1] + q[0] - p * first + p2, -2 * v[0] + q[1] - p * q[1], -(p * q[2])]
    da = [
        2 * dv[1] + dq[0] - p * dq[0] - dp * first + dp2,
        -2 * dv[0] + dq[1] - p * dq[1] - dp * q[1],
        -(p * dq[2] + dp * q[2]),
    ]
    return list(zip([*q, *v, *dq, *dv], [*v, *a, *dv, *da], strict=True))


def states(n: int) -> np.ndarray:
    """Columns of the allowed starts, in 80 bits."""
    x, vx = (a.astype(np.longdouble) for a in workload.allowed_points(n))
    mu, jacobi = np.longdouble(workload.MU), np.longdouble(workload.JACOBI)
    potential = x * x + 2 * (1 - mu) / np.hypot(x + mu, Z) + 2 * mu / np.hypot(x - 1 + mu, Z)
    square = potential - jacobi - vx * vx - VZ * VZ
    x, vx, vy = x[square > 0], vx[square > 0], np.sqrt(square[square > 0])
    return np.stack([x, 0 * x, Z + 0 * x, vx, vy, VZ + 0 * x])


def regularized_starts(system: jf.CR3BP, z: np.ndarray) -> np.ndarray:
    """The variables in 80 bits, then the tangent vector that jaxfli starts from."""
    xi = z[0] - 1 + np.longdouble(workload.MU)
    root = np.sqrt((np.hypot(xi, z[2]) + xi) / 2)
    u = [root, 0 * root, z[2] / (2 * root), 0 * root]

    def tangent(state: jax.Array) -> jax.Array:
        y, _ = system.start(dict(zip(system.coordinates, state, strict=True)))
        return system.chart.displacements(y, jax.numpy.full((1, 6), 6**-0.5))[0]

    with jax.enable_x64(True):
        w = np.asarray(jax.jit(jax.vmap(tangent))(z.T.astype(float))).T
    return np.vstack([*u, *(p / 2 for p in lift(u, z[3:])), w if len(w) == 10 else w[:8]])


def fli_of(end: np.ndarray) -> np.ndarray:
    """From 12 unregularized variables, 16 regularized ones, or 18 for the Cartesian FLI."""
    if len(end) == 12:
        return heyoka_peer.log_length(end[6:])
    u, v, du, dv = end[:16].reshape(4, 4, -1)
    if len(end) == 16:
        signs, w = np.array([[1], [-1], [1], [-1]]), end[8:]
        ju, jv = signs * u[::-1], signs * v[::-1]
        for away in (np.vstack([ju, jv]), np.vstack([-jv, ju])):
            w = w - away * (w * away).sum(0) / (away * away).sum(0)
        return heyoka_peer.log_length(w)
    mu, r, lag = end.dtype.type(workload.MU), (u * u).sum(0), end[17]
    offset, velocity = np.array(lower(u, u)), 2 * np.array(lower(u, v)) / r
    change = 2 * (np.array(plus(lower(du, v), lower(u, dv))) - velocity * (u * du).sum(0)) / r
    far, (x, y, _) = offset + np.array([[1], [0], [0]]), offset
    field = -mu * offset / r**3 - (1 - mu) * far / (far * far).sum(0) ** 1.5
    field += [x + 1 - mu + 2 * velocity[1], y - 2 * velocity[0], 0 * x]
    moved = 2 * np.array(lower(u, du)) - velocity * lag
    return heyoka_peer.log_length(np.vstack([moved, change - field * lag]))


def truth_and_ends(starts: np.ndarray, time: int) -> np.ndarray:
    """The FLI and the fictitious time at physical `time`, in 80 bits."""
    wide, size = np.longdouble, len(starts)
    arrival = hy.t_event(hy.expression("t") - hy.expression(wide(time)), fp_type=wide)
    equations = regularized(wide(workload.MU), wide(workload.JACOBI), size == 18, clock=True)
    run = hy.taylor_adaptive(
        equations, np.zeros(size + 1, wide), t_events=[arrival], fp_type=wide, compact_mode=True
    )
    ends = []
    for start in starts.T:
        run.time, run.state[:] = wide(0), np.append(start, 0)
        run.reset_cooldowns()
        run.propagate_until(wide(1e9))
        ends.append(np.append(run.state[:size], run.time))
    table = np.transpose(ends)
    return np.stack([fli_of(table[:size]), table[size]])


def heyoka(
    equations: Equations, starts: np.ndarray, ends: np.ndarray, size: int, tolerance: float
) -> Callable[[], np.ndarray]:
    run = heyoka_peer.batched(equations, starts, ends, tolerance, size)
    return lambda: fli_of(run())


def compare(time: int, tangents: str) -> None:
    system = jf.CR3BP(workload.MU, workload.JACOBI, spatial=True, tangents=tangents)
    z, mu = states(32 if time <= 10 else 12), np.float64(workload.MU)
    starts = regularized_starts(system, z)
    truth, ends = truth_and_ends(starts, time)
    # Several times over, so that a run is long beside the fixed cost of a call.
    z, starts, ends = (np.tile(a, COPIES).astype(float) for a in (z, starts, ends))
    truth, is_cartesian = np.tile(truth, COPIES), tangents == "cartesian"
    points = jf.Points({"x": z[0], "vx": z[3]}, {"y": 0, "z": Z, "vz": VZ})

    def ours(tolerance: float) -> Callable[[], np.ndarray]:
        settings = {"tolerance": tolerance, "threads": 1, "progress": False}
        return lambda: jf.scan(system, points, {"fli": jf.FLI(time)}, **settings).fli.values

    peers = {
        "KS": (regularized(mu, np.float64(workload.JACOBI), is_cartesian, False), starts, ends)
    }
    if is_cartesian:
        first = np.vstack([z, np.full_like(z, 6**-0.5)])
        peers["unregularized"] = (unregularized(mu), first, np.full_like(ends, time))
    tools = {"jaxfli": ours}
    for name, (equations, first, last) in peers.items():
        size = heyoka_peer.best_batch_size(equations, first[:, :256], last[:256])
        tools[f"heyoka, {name}, by {size}"] = partial(heyoka, equations, first, last, size)
    results = sweep_in_turns(tools, TOLERANCES[time], truth)
    print(f"T = {time}, {tangents} tangents, {len(truth)} orbits")
    for name, samples in results.items():
        show(name, samples)
    for error in ERRORS[time]:
        own = time_at(results["jaxfli"], error)
        for name, samples in results.items():
            microseconds = time_at(samples, error)
            print(
                f"  at error {error:.0e}: {name:<28} {microseconds:9.1f} us/orbit, "
                f"{microseconds / own:6.2f} x jaxfli"
            )


def main() -> None:
    parser, kinds = argparse.ArgumentParser(description=__doc__), ["regularized", "cartesian"]
    parser.add_argument("--times", type=int, nargs="+", default=list(ERRORS), choices=ERRORS)
    parser.add_argument("--tangents", nargs="+", default=kinds, choices=kinds)
    options = parser.parse_args()
    pin_to_one_core()
    print(describe_machine("heyoka"))
    for tangents in options.tangents:
        for time in options.times:
            compare(time, tangents)


if __name__ == "__main__":
    main()
