"""Compiling and running Lorenz-96 at two sizes, and a flow from a table of 2e8 numbers."""

import resource
import time
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
import xarray as xr
from measuring import best_seconds, describe_machine, pin_to_one_core

import jaxfli as jf


def first_and_later(scan: Callable[[], np.ndarray]) -> tuple[float, float]:
    """The seconds that compiling adds to the first call, and those of a later one."""
    begun = time.perf_counter()
    scan()
    first, (later, _) = time.perf_counter() - begun, best_seconds(scan, 1)
    return first - later, later


def lorenz96(size: int, indicator: jf.FLI | jf.Lyapunov, orbits: int) -> str:
    start = {f"x{i}": 2 + 4 * np.sin(i**2) for i in range(size)}
    system = jf.Flow(lambda x: (jnp.roll(x, -1) - jnp.roll(x, 2)) * jnp.roll(x, 1) - x + 8, start)
    grid = {**start, "x0": list(np.linspace(1, 2, orbits))}
    compiling, running = first_and_later(
        lambda: jf.scan(system, grid, {"f": indicator})["f"].values
    )
    return (
        f"Lorenz-96, {size} variables, {indicator.kind} to time {indicator.time:g}: "
        f"compiles in {compiling:.1f} s; {1e3 * running / orbits:,.1f} ms per orbit"
    )


def double_gyre() -> str:
    x, y, t = np.linspace(0, 2, 1001), np.linspace(0, 1, 501), np.linspace(0, 5, 200)
    u, v = np.empty((2, len(t), len(x), len(y)), np.float32)
    for k, sway in enumerate(0.25 * np.sin(np.pi / 5 * t)):
        phase = np.pi * (x + sway * x * (x - 2))
        u[k] = np.outer(-0.1 * np.pi * np.sin(phase), np.cos(np.pi * y))
        v[k] = np.outer(0.1 * np.pi * np.cos(phase) * (1 + sway * (2 * x - 2)), np.sin(np.pi * y))
    dimensions = ("time", "x", "y")
    data = xr.Dataset({"u": (dimensions, u), "v": (dimensions, v)}, {"x": x, "y": y, "time": t})
    system = jf.GriddedFlow(data, {"x": "u", "y": "v"})
    grid = {"x": jf.Axis(0.05, 1.95, 100), "y": jf.Axis(0.05, 0.95, 50)}
    compiling, running = first_and_later(
        lambda: jf.scan(system, grid, {"f": jf.FTLE(5)}, tolerance=1e-6)["f"].values
    )
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    return (
        f"A table of {data.nbytes / 1e9:.1f} GB, FTLE to time 5: compiles in {compiling:.1f} s; "
        f"{running / 5:.2f} ms per orbit; peak memory {peak:.1f} GB"
    )


def main() -> None:
    pin_to_one_core()
    print(describe_machine(), double_gyre(), sep="\n", flush=True)
    for size in (40, 400):
        print(lorenz96(size, jf.FLI(5), 256), flush=True)
        print(lorenz96(size, jf.Lyapunov(0.1), 1), flush=True)


if __name__ == "__main__":
    main()
