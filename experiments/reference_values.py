"""Compute tests/reference.json with heyoka and mpmath, and compare it with the stored one.

Nothing here uses jaxfli, or the regularized equations of motion. It needs the `benchmark` extra.
"""

import argparse
import json
import sys
from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from functools import cache, partial
from itertools import count, islice, pairwise
from pathlib import Path

import heyoka as hy
import mpmath as mp
import numpy as np
from scipy.integrate import quad
from scipy.optimize import brentq, minimize_scalar

STORED = Path(__file__).parents[1] / "tests" / "reference.json"
SUN_JUPITER = {"mu": "0.0009537", "jacobi": "3.0368573364394607"}
EARTH_MOON = {"mu": "0.01215058560962404", "jacobi": "3.15"}
# Guzzo & Lega's precision experiment, in which y is the unknown.
PAPER_POINT = {
    "jacobi": "3.03685733643946038606918461928938",
    "x": "0.687020836763335598413507147121355",
    "vx": "0.331597964276881596512604348842892",
}
# The two axes, as (min, max, n), the time, and the window.
GRIDS = [
    ([1.0, 1.07, 5], [-0.09, 0.12, 3], 5, None),
    ([1.0, 1.07, 5], [-0.09, 0.12, 3], -5, None),
    ([1.041238, 1.0412426, 4], [0.046085, 0.0460896, 3], 5, {"around": "L2", "radius": 5e-4}),
    ([1.041238, 1.0412426, 4], [0.046085, 0.0460896, 3], -5, {"around": "L1", "radius": 1e-3}),
    ([1.04114, 1.04137, 4], [0.045987, 0.046217, 3], 5, {"around": "L2", "radius": 1e-2}),
]
LYAPUNOV_GUESSES = {"L1": "0.9265", "L2": "1.0638"}

mp.mp.dps = 60
BITS = 190
# Roots are wanted to 36 digits. A difference quotient over `NUDGE` still has a dozen.
SETTLED, NUDGE = mp.mpf("1e-36"), mp.mpf("1e-42")
# Floats are computed ones, and may differ by this much. Text must agree in all but its last digit.
FLOAT_TOLERANCE = 1e-9

State = Sequence[mp.mpf]


def newtons_equations() -> list[tuple[hy.expression, hy.expression]]:
    """In the rotating frame and Sundman's time, `dt = r2 ds`. The parameters are `mu`, and the
    secondary's mass, which is `mu` too except on the neighbours in `fli`."""
    x, y, vx, vy, t = hy.make_vars("x", "y", "vx", "vy", "t")
    mu, mass = hy.par[0], hy.par[1]
    r1, r2 = hy.sqrt((x + mu) ** 2 + y**2), hy.sqrt((x - 1 + mu) ** 2 + y**2)
    pull1, pull2 = (1 - mu) / (r1 * r1 * r1), mass / (r2 * r2 * r2)
    ax = 2 * vy + x - pull1 * (x + mu) - pull2 * (x - 1 + mu)
    ay = -2 * vx + y - (pull1 + pull2) * y
    return [(x, r2 * vx), (y, r2 * vy), (vx, r2 * ax), (vy, r2 * ay), (t, r2)]


def outer_potential(mu: mp.mpf, x: mp.mpf, y: mp.mpf) -> mp.mpf:
    return x * x + y * y + 2 * (1 - mu) / mp.hypot(x + mu, y)


def on_level(system: dict[str, str], x: mp.mpf, y: mp.mpf, vx: mp.mpf) -> State | None:
    """The state with `vy > 0` at the system's Jacobi constant, if there is one."""
    mu = mp.mpf(system["mu"])
    potential = outer_potential(mu, x, y) + 2 * mu / mp.hypot(x - 1 + mu, y)
    square = potential - mp.mpf(system["jacobi"]) - vx * vx
    return [x, y, vx, mp.sqrt(square)] if square >= 0 else None


@cache
def axis_integrator() -> hy.taylor_adaptive_real:
    """It stops on the x axis."""
    zeros = np.array([hy.real(0, BITS)] * 5)
    on_axis = hy.t_event(hy.make_vars("y"), fp_type=hy.real)
    return hy.taylor_adaptive(
        newtons_equations(),
        zeros,
        fp_type=hy.real,
        prec=BITS,
        t_events=[on_axis],
        compact_mode=True,
    )


def crossings(system: dict[str, str], start: State, sign: int) -> Iterator[State]:
    """`(x, y, vx, vy, t)` each time that the orbit comes back to the x axis."""
    integrator = axis_integrator()
    integrator.time = hy.real(0, BITS)
    integrator.state[:] = [hy.real(str(value), BITS) for value in [*start, 0]]
    integrator.pars[:] = [hy.real(system["mu"], BITS)] * 2
    integrator.reset_cooldowns()
    while True:
        integrator.propagate_for(hy.real(sign * 1000, BITS))
        if abs(float(integrator.state[0])) > 2:
            raise RuntimeError("the orbit has left the bodies. Start from a better guess.")
        if abs(float(integrator.state[4])) > 1e-20:
            yield [mp.mpf(str(value)) for value in integrator.state]


def crossing(system: dict[str, str], start: State, index: int, sign: int = 1) -> State:
    return next(islice(crossings(system, start, sign), index, None))


def jacobian(function: Callable[..., State], at: State) -> tuple[mp.matrix, mp.matrix]:
    """The value, and the derivative by forward differences."""
    value = mp.matrix(function(*at))
    moved = ([x + NUDGE * (i == j) for j, x in enumerate(at)] for i in range(len(at)))
    return value, mp.matrix([list((mp.matrix(function(*x)) - value) / NUDGE) for x in moved]).T


def newton(residual: Callable[..., State], root: State, enough: float) -> State:
    """Newton's method, up to the step that it takes from a residual below `enough`."""
    for _ in range(20):
        value, slopes = jacobian(residual, root)
        root = list(mp.matrix(root) - mp.lu_solve(slopes, value))
        if mp.norm(value) < enough:
            return root
    raise RuntimeError("Newton's method did not converge. Start from a better guess.")


def limit_of_roots(residual: Callable[..., State], guess: Sequence[str]) -> State:
    """What the root of `residual(n, *unknowns)` tends to as `n` grows."""
    root = [mp.mpf(value) for value in guess]
    for n in range(100):
        # A residual of 1e-4 is linear enough for one more step to keep up with the growing `n`.
        last, root = root, newton(partial(residual, n), root, 1e-4)
        if mp.norm(mp.matrix(root) - mp.matrix(last)) < SETTLED:
            return root
    raise RuntimeError("the roots did not settle.")


@cache
def lyapunov_orbit(name: str) -> tuple[mp.mpf, mp.mpf, float]:
    """Its crossing with `vy > 0`, its period and its multiplier. It meets the axis squarely."""

    def returned(x: mp.mpf, vx: mp.mpf, index: int) -> State:
        return crossing(SUN_JUPITER, on_level(SUN_JUPITER, x, 0, vx), index)

    (x,) = newton(lambda x: [returned(x, 0, 0)[2]], [mp.mpf(LYAPUNOV_GUESSES[name])], SETTLED)
    _, slopes = jacobian(lambda x, vx: returned(x, vx, 1)[0:3:2], [x, 0])
    half_trace = (slopes[0, 0] + slopes[1, 1]) / 2
    return x, returned(x, 0, 1)[4], float(half_trace + mp.sqrt(half_trace**2 - 1))


def asymptotic(
    system: dict[str, str],
    start: Callable[..., State],
    guess: Sequence[str],
    ends: dict[int, float],
) -> State:
    """The start whose orbit tends to the Lyapunov orbit near `x = ends[sign]` in each direction.

    Such an orbit crosses the axis ever more squarely. Asking `vx = 0` of a later and later crossing
    finds it, with an error that falls by the multiplier from each crossing to the next.
    """
    neck = 0.3 * float(system["mu"]) ** (1 / 3)

    def arrival(sign: int) -> int:
        passes = enumerate(crossings(system, start(*map(mp.mpf, guess)), sign))
        return next(i for i, z in passes if abs(z[0] - ends[sign]) < neck and abs(z[2]) < neck)

    # At the crossing of its arrival the orbit is still far from square.
    first = {sign: arrival(sign) + 1 for sign in ends}

    def residual(later: int, *unknowns: mp.mpf) -> State:
        return [crossing(system, start(*unknowns), first[s] + later, s)[2] for s in ends]

    return limit_of_roots(residual, guess)


def heteroclinic(system: dict[str, str], guess: Sequence[str], l1: float, l2: float) -> State:
    return asymptotic(system, lambda x, vx: on_level(system, x, 0, vx), guess, {-1: l1, 1: l2})


@cache
def dense_integrator() -> hy.taylor_adaptive_f128:
    zeros = np.zeros(5, hy.real128)
    return hy.taylor_adaptive(newtons_equations(), zeros, fp_type=hy.real128, compact_mode=True)


def solution(start: State, mass: mp.mpf, time: float) -> Callable[[float], np.ndarray]:
    """`(x, y, vx, vy, t)` in 113 bits, as a function of Sundman's time, until well past `time`."""
    integrator = dense_integrator()
    integrator.time = hy.real128(0)
    integrator.state[:] = [hy.real128(str(value)) for value in [*start, 0]]
    integrator.pars[:] = [hy.real128(SUN_JUPITER["mu"]), hy.real128(str(mass))]
    output = integrator.propagate_for(
        hy.real128(np.sign(time) * 1e6),
        c_output=True,
        callback=lambda running: abs(float(running.state[4])) < abs(time) + 0.5,
    )[4]

    def at(s: float) -> np.ndarray:
        return output(hy.real128(s)).copy()

    def when(s: float) -> float:
        return float(at(s)[4]) - time

    at.end = brentq(when, 0, float(integrator.time), xtol=1e-15, rtol=1e-15)
    return at


def levi_civita(z: np.ndarray) -> np.ndarray:
    """`(u, du/ds)` up to its sign, where `u^2 = x - 1 + mu + i y`."""
    xi, y, vx, vy = z[0] - 1 + hy.real128(SUN_JUPITER["mu"]), *z[1:4]
    larger = np.sqrt((np.sqrt(xi * xi + y * y) + abs(xi)) / 2)
    u1, u2 = (larger, y / (2 * larger)) if xi >= 0 else (y / (2 * larger), larger)
    return np.array([u1, u2, (u1 * vx + u2 * vy) / 2, (u1 * vy - u2 * vx) / 2])


@cache
def distance_to(name: str) -> Callable[[np.ndarray], float]:
    """To the nearest point of a Lyapunov orbit, in all four coordinates."""
    x, period, _ = lyapunov_orbit(name)
    orbit = solution(on_level(SUN_JUPITER, x, 0, 0), mp.mpf(SUN_JUPITER["mu"]), float(period))
    samples = np.array([orbit(s)[:4] for s in np.arange(256) / 256 * orbit.end], float)
    terms, waves = np.fft.fft(samples, axis=0) / 256, 2j * np.pi * np.fft.fftfreq(256)

    def distance(z: np.ndarray) -> float:
        def squared(shift: float, index: int) -> float:
            return np.sum(((np.exp(waves * (index + shift)) @ terms).real - z) ** 2)

        gaps = np.sum((samples - z) ** 2, axis=1)
        dips = np.flatnonzero((gaps <= np.roll(gaps, 1)) & (gaps <= np.roll(gaps, -1)))
        options = {"bounds": (-1, 1), "options": {"xatol": 1e-9}}
        return np.sqrt(min(minimize_scalar(squared, args=(i,), **options).fun for i in dips))

    return distance


def cosine_weight(distance: float, radius: float) -> float:
    return (1 + mp.cos(mp.pi * min(max(distance / radius - 0.5, 0), 1))) / 2


def fli(x: mp.mpf, vx: mp.mpf, time: float, window: dict | None) -> float | None:
    """From two neighbouring orbits, compared in Levi-Civita's variables at equal Sundman time.

    Moving those variables at a fixed Jacobi constant breaks the energy relation. The regularized
    equations then describe a secondary of another mass: the one that restores the relation.
    """
    if (start := on_level(SUN_JUPITER, x, 0, vx)) is None:
        return None
    mu, jacobi, gap = mp.mpf(SUN_JUPITER["mu"]), mp.mpf(SUN_JUPITER["jacobi"]), mp.mpf("1e-15")

    def neighbour(shift: mp.mpf) -> Callable[[float], np.ndarray]:
        u = mp.sqrt(mp.mpc(x - 1 + mu))
        u, rate = (
            one + mp.mpc(shift, shift) / 2 for one in (u, mp.mpc(*start[2:]) * u.conjugate() / 2)
        )
        place, velocity = u * u + 1 - mu, 2 * rate / u.conjugate()
        potential = outer_potential(mu, place.real, place.imag)
        mass = 2 * abs(rate) ** 2 - abs(u) ** 2 * (potential - jacobi) / 2
        return solution([place.real, place.imag, velocity.real, velocity.imag], mass, time)

    orbit, ahead, behind = neighbour(0), neighbour(gap / 2), neighbour(-gap / 2)

    def log_length(s: hy.real128) -> hy.real128:
        a, b = levi_civita(ahead(s)), levi_civita(behind(s))
        return np.log(min(np.sum((a - b) ** 2), np.sum((a + b) ** 2))) / 2

    if window is None:
        return float(log_length(orbit.end)) - float(mp.log(gap))
    radius, ds = window["radius"], hy.real128("1e-5")

    def distance(s: float) -> float:
        return distance_to(window["around"])(orbit(s)[:4].astype(float))

    def integrand(s: float) -> float:
        growth = (log_length(s + ds) - log_length(s - ds)) / (2 * ds)
        return float(cosine_weight(distance(s), radius) * float(growth))

    # The weight has kinks at these distances, so the integral is cut there.
    places = np.linspace(0, orbit.end, 200)
    distances, cuts = np.array([distance(s) for s in places]), [0, orbit.end]
    for level in (radius / 2, 3 * radius / 2):
        for i in np.flatnonzero(np.diff(distances > level)):
            cuts.append(brentq(lambda s, d=level: distance(s) - d, *places[i : i + 2]))
    pieces = [p for p in pairwise(sorted(cuts, key=abs)) if distance(sum(p) / 2) < 3 * radius / 2]
    return sum(quad(integrand, *piece, epsabs=1e-11, epsrel=0, limit=200)[0] for piece in pieces)


def grid(x: list[float], vx: list[float], time: int, window: dict | None) -> dict:
    xs, vxs = (mp.linspace(mp.mpf(str(low)), mp.mpf(str(high)), n) for low, high, n in (x, vx))
    values = [[fli(one, other, time, window) for other in vxs] for one in xs]
    return {"x": x, "vx": vx, "time": time, "window": window, "fli[x][vx]": values}


def model_map(sigma: int, phi: float, action: float, radius: float | None) -> dict:
    """The modified FLI of 20 iterates, with its window around (0, 0)."""
    case = {"sigma": sigma, "phi": phi, "I": action, "time": 20, "radius": radius}
    phi, action, total = mp.mpf(str(phi)), mp.mpf(str(action)), 0
    d_phi = d_action = mp.sqrt(0.5)

    def kick(angle: mp.mpf) -> mp.mpf:
        return mp.sin(angle) / (sigma * mp.cos(angle) + 2) ** 2

    for _ in range(case["time"]):
        distance = mp.hypot(mp.arg(mp.expj(phi)), action)
        weight = 1 if radius is None else cosine_weight(distance, mp.mpf(str(radius)))
        length = mp.hypot(d_phi, d_action)
        phi, d_phi = phi + action, d_phi + d_action
        action, d_action = action + kick(phi), d_action + mp.diff(kick, phi) * d_phi
        total += weight * mp.log(mp.hypot(d_phi, d_action) / length)
    return {**case, "fli": float(total)}


def standard_map_homoclinic() -> mp.mpf:
    """The `p` at `theta = pi` whose orbit tends to the saddle (2 pi, 0), for `k = 1`."""

    def residual(later: int, p: mp.mpf) -> State:
        theta = mp.pi
        for _ in range(2 + later):
            p += mp.sin(theta)
            theta += p
        return [theta - 2 * mp.pi]

    return limit_of_roots(residual, ["1.8"])[0]


def reference() -> dict:
    orbits = {name: lyapunov_orbit(name) for name in LYAPUNOV_GUESSES}
    x, vx = heteroclinic(SUN_JUPITER, ["1.0412398", "0.0460866"], 0.932, 1.069)
    moon_x, moon_vx = heteroclinic(EARTH_MOON, ["1.0856934", "0.0886653"], 0.837, 1.156)
    paper = {**SUN_JUPITER, **PAPER_POINT}

    def paper_start(y: mp.mpf) -> State:
        return on_level(paper, mp.mpf(paper["x"]), y, mp.mpf(paper["vx"]))

    (y,) = asymptotic(paper, paper_start, ["-0.22766946"], {1: 0.932})
    return {
        "method": "experiments/reference_values.py: heyoka in 113 bits or more, and mpmath.",
        "cr3bp": {
            **SUN_JUPITER,
            "lyapunov_orbits": {
                name: {"x": mp.nstr(x, 25), "period": mp.nstr(period, 25), "multiplier": multiplier}
                for name, (x, period, multiplier) in orbits.items()
            },
            "grids": [grid(*one) for one in GRIDS],
            "heteroclinic_L1_to_L2": {"x": mp.nstr(x, 28), "vx": mp.nstr(vx, 28)},
            "stable_manifold_of_L1": {**PAPER_POINT, "y": mp.nstr(y, 33, strip_zeros=False)},
        },
        "model_map": [
            model_map(sigma, *start, radius)
            for sigma in (-1, 1)
            for start in ((0.3, -0.1), (5.9, 0.2))
            for radius in (None, 0.4)
        ],
        "earth_moon_heteroclinic": {
            **EARTH_MOON,
            "x": mp.nstr(moon_x, 32),
            "vx": mp.nstr(moon_vx, 30),
        },
        "standard_map_homoclinic": {
            "k": "1.0",
            "theta": "pi",
            "p": mp.nstr(standard_map_homoclinic(), 28),
        },
    }


def differences(
    stored: object, computed: object, key: str = ""
) -> Iterator[tuple[str, float, bool]]:
    """For each stored value that was not reproduced exactly: its key, the gap, and if it passes."""
    if isinstance(stored, dict):
        for name in stored.keys() - {"method"}:
            yield from differences(stored[name], computed.get(name), f"{key}.{name}")
    elif isinstance(stored, list) and len(stored) == len(computed):
        for index, pair in zip(count(), zip(stored, computed, strict=True)):
            yield from differences(*pair, f"{key}[{index}]")
    elif stored == computed:
        return
    elif isinstance(stored, float) and isinstance(computed, float):
        gap = abs(stored - computed) / max(abs(stored), 1)
        yield key, gap, gap <= FLOAT_TOLERANCE
    elif isinstance(stored, str) and isinstance(computed, str):
        gap = abs(Decimal(stored) - Decimal(computed))
        yield key, float(gap), gap < Decimal(10) ** (Decimal(stored).as_tuple().exponent + 1)
    else:
        yield key, np.inf, False


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-o", "--output", type=Path, help="also write the computed values")
    output, computed = parser.parse_args().output, reference()
    if output:
        output.write_text(json.dumps(computed, indent=1) + "\n")
    found = sorted(differences(json.loads(STORED.read_text()), computed))
    for key, gap, passes in found:
        print(f"{key[1:]:50} {gap:8.1e} {'' if passes else 'DIFFERS'}")
    failures = sum(not passes for *_, passes in found)
    print(f"{failures} stored values differ." if failures else "Every stored value is reproduced.")
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
