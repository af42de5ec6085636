"""The CR3BP workload: the allowed points of a grid on y = 0, beside Jupiter."""

from collections.abc import Callable
from typing import Any

import numpy as np

import jaxfli as jf

MU, JACOBI = "0.0009537", "3.0368573364394607"
X, VX = (1.005, 1.06), (-0.1, 0.1)
CONFIG = f"""
system = {{ name = "cr3bp", mu = {MU}, jacobi = {JACOBI} }}
indicators.fli.time = 5

[grid]
x = {{ min = {X[0]}, max = {X[1]}, n = 10 }}
vx = {{ min = {VX[0]}, max = {VX[1]}, n = 10 }}
y = 0
"""


def system() -> Any:
    return jf.CR3BP(MU, JACOBI)


def allowed_points(n: int) -> tuple[np.ndarray, np.ndarray]:
    x, vx = (a.ravel() for a in np.meshgrid(np.linspace(*X, n), np.linspace(*VX, n), indexing="ij"))
    mu = float(MU)
    allowed = x * x + 2 * (1 - mu) / (x + mu) + 2 * mu / (x - 1 + mu) - vx * vx > float(JACOBI)
    return x[allowed], vx[allowed]


def scanner(
    x: np.ndarray,
    vx: np.ndarray,
    indicators: dict[str, Any],
    threads: int | None = 1,
    **solver: Any,
) -> Callable[[], np.ndarray]:
    """A function that runs a whole `jf.scan`, and returns the first indicator."""
    cr3bp, points = system(), jf.Points({"x": x, "vx": vx}, fixed={"y": 0})

    def run() -> np.ndarray:
        data = jf.scan(cr3bp, points, indicators, threads=threads, progress=False, **solver)
        return data[next(iter(indicators))].values

    return run


def papers_windows(time: float) -> dict[str, Any]:
    near_l1, near_l2 = (jf.lyapunov_orbit(system(), name) for name in ("L1", "L2"))
    return {
        "unstable": jf.FLI(-time, jf.Window(near_l1, 1e-3)),
        "stable": jf.FLI(time, jf.Window(near_l2, 5e-4)),
    }
