"""Adaptive scans beside full ones, on many systems: the points that they miss, and their cost."""

import argparse
import json
import logging
import time
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from measuring import describe_machine

import jaxfli as jf

Case = tuple[object, dict[str, object], object]


def tubes(system: jf.CR3BP, x: tuple, vx: tuple, time: float, radius: float, n: int) -> Case:
    near_l1, near_l2 = (jf.Window(jf.lyapunov_orbit(system, name), radius) for name in ("L1", "L2"))
    indicators = {"unstable": jf.FLI(-time, near_l1), "stable": jf.FLI(time, near_l2)}
    return system, {"x": jf.Axis(*x, n), "vx": jf.Axis(*vx, n), "y": 0}, indicators


def around_origin(system: object, half_sides: dict[str, float], time: float, n: int) -> Case:
    grid = {name: jf.Axis(-half, half, n) for name, half in half_sides.items()}
    window = jf.Window([0] * len(grid), 1e-2)
    return system, grid, {"stable": jf.FLI(time, window)}


def henon(n: int) -> Case:
    x = (-0.7 + np.sqrt(0.49 + 5.6)) / 2.8
    grid = {"x": jf.Axis(-2, 2, n), "y": jf.Axis(-1, 1, n)}
    return jf.Henon(), grid, {"stable": jf.FLI(6, jf.Window([x, 0.3 * x], 3e-3))}


def lorenz(n: int) -> Case:
    side = round(n ** (2 / 3))
    grid = {name: jf.Axis(-10, 10, side) for name in "xy"} | {"z": jf.Axis(5, 25, side)}
    return jf.Lorenz(), grid, {"stable": jf.FLI(2, jf.Window([0, 0, 0], 1))}


def necks(system: object, grid: dict[str, object], time: float, radius: float) -> Case:
    near_l1, near_l2 = (jf.Window(jf.neck(system, name), radius) for name in ("L1", "L2"))
    return system, grid, {"unstable": jf.FLI(-time, near_l1), "stable": jf.FLI(time, near_l2)}


def spatial_slice(n: int) -> Case:
    grid = {"x": jf.Axis(1.03, 1.11, n // 2), "vx": jf.Axis(-0.15, 0.25, n // 2), "y": 0}
    return necks(SPACE, grid | {"z": 0.01, "vz": 0.02}, 4, 5e-3)


def spatial_volume(n: int) -> Case:
    side = round((n / 2) ** (2 / 3))
    sides = {"x": (0.9, 0.96), "y": (-0.11, 0.05), "vy": (-0.35, 0.4)}
    grid = {name: jf.Axis(*ends, side) for name, ends in sides.items()}
    return necks(SPACE, grid | {"z": 0.02, "vz": 0.02}, 1.6, 5e-3)


def over_parameter(n: int) -> Case:
    grid = {name: jf.Axis(-3, 3, n // 4) for name in ("theta", "p")}
    grid["amplitude"] = jf.Axis(0, 0.02, 16)
    return jf.ForcedPendulum(0.1), grid, {"stable": jf.FLI(6, jf.Window(["pi", 0], 3e-2))}


def duffing(t: float, z: jnp.ndarray, params: object) -> jnp.ndarray:
    return jnp.stack([z[1], z[0] - z[0] ** 3 - 0.1 * z[1] + 0.01 * jnp.cos(t)])


JUPITER = jf.CR3BP("0.0009537", "3.0368573364394607")
MOON = jf.CR3BP.preset("earth-moon", 3.15, secondary_radius=0.0045)
SPACE = jf.CR3BP.preset("earth-moon", 3.15, spatial=True)
CASES: dict[str, Callable[[int], Case]] = {
    "Sun-Jupiter, C = 3.02": lambda n: tubes(
        JUPITER.replace(jacobi=3.02), (1, 1.08), (-0.2, 0.2), 5, 1e-3, n
    ),
    "Sun-Jupiter, T = 100": lambda n: tubes(JUPITER, (1, 1.08), (-0.15, 0.15), 100, 1e-3, n // 4),
    "Earth-Moon, with collisions": lambda n: tubes(MOON, (0.99, 1.15), (-0.5, 0.5), 5, 1e-3, n),
    "Sun-Earth": lambda n: tubes(
        jf.CR3BP.preset("sun-earth", 3.0008), (1, 1.011), (-0.02, 0.02), 5, 2e-4, n
    ),
    "Standard map, 10 iterates": lambda n: around_origin(
        jf.StandardMap(0.9), {"theta": 3, "p": 3}, 10, n
    ),
    "Standard map, 1000 iterates": lambda n: around_origin(
        jf.StandardMap(3), {"theta": 3, "p": 3}, 1000, n // 2
    ),
    "Hénon map, with escapes": henon,
    "Lorenz, three axes": lorenz,
    "Necks in space": spatial_slice,
    "Necks in space, three axes": spatial_volume,
    "Pendulum, over a parameter": over_parameter,
    "Forced Duffing, a user's flow": lambda n: around_origin(
        jf.Flow(duffing, ("x", "v")), {"x": 2, "v": 1.5}, 20, n
    ),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--side", type=int, default=1000)
    parser.add_argument("--only", default="", help="part of a case's name")
    options = parser.parse_args()
    logging.getLogger("jaxfli").setLevel(logging.ERROR)
    print(describe_machine())
    for title, case in CASES.items():
        if options.only not in title:
            continue
        jf.scan(*case(16), adaptive=True)  # Compiles.
        request, seconds, scans = case(options.side), [], []
        for adaptive in (False, True):
            start = time.process_time()
            scans.append(jf.scan(*request, adaptive=adaptive, threads=1, progress=False))
            seconds.append(time.process_time() - start)
        full, sparse = scans
        nonzero = np.stack([np.abs(full[name]) > 0 for name in request[2]])
        skipped = np.stack([sparse[f"{name}_skipped"] for name in request[2]])
        for name, marks in zip(request[2], skipped, strict=True):
            np.testing.assert_array_equal(sparse[name].values[~marks], full[name].values[~marks])
        print(
            f"{title:<30} missed {np.sum(nonzero & skipped)} of {nonzero.sum():<7} "
            f"computed {1 - skipped.mean():6.1%}  {seconds[1]:.2f} s, "
            f"{seconds[1] / seconds[0]:.2f} x a full scan  {json.loads(sparse.audit)}",
            flush=True,
        )


if __name__ == "__main__":
    main()
