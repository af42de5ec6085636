"""The standard map's FLI on one core: native and XLA lanes beside a plain numba loop."""

import math

import numba
import numpy as np
from measuring import best_seconds, describe_machine, pin_to_one_core

import jaxfli as jf

K, ITERATES, SIDE = 0.9, 1000, 200


@numba.njit
def plain_loop(thetas: np.ndarray, momenta: np.ndarray, k: float, iterates: int) -> np.ndarray:
    """It takes a logarithm only when the vector has grown large, as a careful user would."""
    result = np.empty((len(thetas), len(momenta)))
    for i, first_theta in enumerate(thetas):
        for j, first_p in enumerate(momenta):
            theta, p, a, b, total = first_theta, first_p, math.sqrt(0.5), math.sqrt(0.5), 0.0
            for _ in range(iterates):
                b += k * math.cos(theta) * a
                a += b
                p += k * math.sin(theta)
                theta += p
                theta -= 2 * math.pi * np.rint(theta * (0.5 / math.pi))
                if abs(a) + abs(b) > 1e100:
                    a, b, total = a * 1e-100, b * 1e-100, total + math.log(1e100)
            result[i, j] = total + math.log(math.hypot(a, b))
    return result


def main() -> None:
    pin_to_one_core()
    print(describe_machine("numba"))
    axis = np.linspace(-3, 3, SIDE)
    grid = {"theta": jf.Axis(-3, 3, SIDE), "p": jf.Axis(-3, 3, SIDE)}
    peer, expected = best_seconds(lambda: plain_loop(axis, axis, K, ITERATES))
    per_iterate = 1e9 / (SIDE**2 * ITERATES)
    print(f"numba   {peer * per_iterate:6.2f} ns per iterate")
    for engine in ("native", "xla"):

        def scan(engine: str = engine) -> np.ndarray:
            fli = {"fli": jf.FLI(ITERATES)}
            return jf.scan(jf.StandardMap(K), grid, fli, engine=engine, threads=1)["fli"].values

        seconds, values = best_seconds(scan)
        print(
            f"{engine:<7} {seconds * per_iterate:6.2f} ns per iterate, "
            f"{peer / seconds:5.2f} x numba; "
            f"median difference {np.median(np.abs(values - expected)):.0e}"
        )


if __name__ == "__main__":
    main()
