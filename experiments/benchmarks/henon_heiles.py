"""Hénon-Heiles on one core: the built-in and a user's copy beside heyoka, for the FLI and MEGNO.

Errors are medians, against heyoka at full double precision. Ratios are taken at an error of 1e-9.
"""

from collections.abc import Callable
from typing import Any

import heyoka as hy
import heyoka_peer
import jax.numpy as jnp
import numpy as np
from measuring import describe_machine, pin_to_one_core, show, sweep_in_turns, time_at

import jaxfli as jf

ENERGY, TIME, ERROR = 1 / 8, 200, 1e-9
COORDINATES = ("x", "y", "px", "py")
TOLERANCES = (1e-8, 1e-9, 1e-10, 1e-11, 1e-12, 1e-13)


def field(z: Any) -> list[Any]:
    x, y, px, py = z
    return [px, py, -x - 2 * (x * y), -y - x**2 + y**2]


def starts() -> np.ndarray:
    y, py = (a.ravel() for a in np.meshgrid(np.linspace(-0.4, 0.6, 90), np.linspace(-0.5, 0.5, 90)))
    square = 2 * ENERGY - py**2 - y**2 + 2 * y**3 / 3
    return np.stack([0 * y, y, np.sqrt(np.abs(square)), py])[:, square > 0]


def heyoka(kind: str, states: np.ndarray) -> Callable[[float], Callable[[], np.ndarray]]:
    state = hy.make_vars(*COORDINATES)
    tangent, rates = heyoka_peer.with_tangent(state, field(state))
    equations = list(zip([*state, *tangent], [*field(state), *rates], strict=True))
    first = [states, np.full_like(states, 0.5)]
    if kind == "megno":
        # The tiny offset keeps a Taylor series from dividing by 0 at the start.
        moment, total = hy.make_vars("moment", "total")
        growth = hy.sum([w * r for w, r in zip(tangent, rates, strict=True)]) / hy.sum(
            [w**2 for w in tangent]
        )
        equations += [(moment, hy.time * growth), (total, 2 * moment / (hy.time + 1e-11))]
        first.append(np.zeros((2, states.shape[1])))
    columns, ends = np.vstack(first), np.full(states.shape[1], float(TIME))
    size = heyoka_peer.best_batch_size(equations, columns[:, :512], ends[:512])

    def prepare(tolerance: float) -> Callable[[], np.ndarray]:
        run = heyoka_peer.batched(equations, columns, ends, tolerance, size)
        return lambda: run()[9] / TIME if kind == "megno" else heyoka_peer.log_length(run()[4:8])

    return prepare


def ours(system: Any, indicator: Any, states: np.ndarray) -> Callable[[float], Callable[[], Any]]:
    points = jf.Points(dict(zip(COORDINATES, states, strict=True)))

    def prepare(tolerance: float) -> Callable[[], np.ndarray]:
        options = {"engine": "native", "tolerance": tolerance, "threads": 1}
        return lambda: jf.scan(system, points, {"f": indicator}, **options)["f"].values

    return prepare


def main() -> None:
    pin_to_one_core()
    print(describe_machine("heyoka"))
    states = starts()
    systems = {
        "built in": jf.HenonHeiles(),
        "a user's copy": jf.Flow(lambda z: jnp.array(field(z)), COORDINATES),
    }
    for kind, indicator in (("fli", jf.FLI(TIME)), ("megno", jf.MEGNO(TIME))):
        peer = heyoka(kind, states)
        truth = peer(np.finfo(float).eps)()
        tools = {name: ours(system, indicator, states) for name, system in systems.items()}
        results = sweep_in_turns({"heyoka": peer, **tools}, TOLERANCES, truth)
        print(f"{kind}, T = {TIME}, {states.shape[1]} orbits")
        for name, samples in results.items():
            show(name, samples)
        for name, samples in results.items():
            microseconds = time_at(samples, ERROR)
            speed = time_at(results["heyoka"], ERROR) / microseconds
            print(
                f"  at error {ERROR:.0e}: {name:<14} "
                f"{microseconds:7.1f} us/orbit, {speed:.2f} x heyoka"
            )


if __name__ == "__main__":
    main()
