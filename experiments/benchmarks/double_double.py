"""The plain CR3BP FLI near an error of 1e-27: double-double beside heyoka's 113-bit arithmetic.

Errors are medians, against heyoka at the full precision of that arithmetic.
"""

from collections.abc import Callable
from fractions import Fraction

import heyoka as hy
import heyoka_peer
import numpy as np
import tubes_workload as workload
from measuring import describe_machine, pin_to_one_core, show, sweep, time_at

import jaxfli as jf

ERROR, TIME = 1e-27, 5


def exactly(values: np.ndarray) -> np.ndarray:
    return np.array([Fraction(str(value)) for value in values])


def main() -> None:
    pin_to_one_core()
    print(describe_machine("heyoka"))
    # Twelve digits, so that both tools read the same decimals.
    x, vx = ([f"{value:.12f}" for value in values] for values in workload.allowed_points(8))
    mu, jacobi = hy.real128(workload.MU), hy.real128(workload.JACOBI)
    wide = [np.array([hy.real128(text) for text in values]) for values in (x, vx)]
    starts = heyoka_peer.cr3bp_starts(*wide, mu, jacobi)
    values, ends = heyoka_peer.cr3bp_until(starts, TIME, mu, jacobi)
    truth = exactly(values)

    def ours(tolerance: float) -> Callable[[], np.ndarray]:
        points = jf.Points({"x": x, "vx": vx}, fixed={"y": 0})
        solver = jf.Solver(precision="double-double", tolerance=tolerance)

        def run() -> np.ndarray:
            data = jf.scan(workload.system(), points, {"f": jf.FLI(TIME)}, solver=solver, threads=1)
            return sum(np.array(list(map(Fraction, data[name].values))) for name in ("f", "f_low"))

        return run

    def heyoka(compact: bool) -> Callable[[float], Callable[[], np.ndarray]]:
        def prepare(tolerance: float) -> Callable[[], np.ndarray]:
            integrator = hy.taylor_adaptive(
                heyoka_peer.cr3bp(mu, jacobi),
                starts[:, 0].copy(),
                tol=hy.real128(tolerance),
                fp_type=hy.real128,
                compact_mode=compact,
            )

            def one(start: np.ndarray, end: hy.real128) -> hy.real128:
                integrator.time, integrator.state[:] = hy.real128(0), start
                integrator.propagate_until(end)
                return heyoka_peer.log_length(integrator.state[4:])

            return lambda: exactly(list(map(one, starts.T, ends)))

        return prepare

    results = {"jaxfli, double-double": sweep(ours, (1e-27, 1e-28, 1e-29, 1e-30), truth)}
    for mode in ("compact", "default"):
        prepare = heyoka(mode == "compact")
        results[f"heyoka, {mode} mode"] = sweep(prepare, (1e-25, 1e-27), truth, repeats=1)
    for name, samples in results.items():
        show(name, samples)
    own = time_at(results["jaxfli, double-double"], ERROR)
    for name, samples in results.items():
        microseconds = time_at(samples, ERROR)
        print(
            f"at error {ERROR:.0e}: {name:<22} "
            f"{microseconds:9.0f} us/orbit, {microseconds / own:.1f} x"
        )


if __name__ == "__main__":
    main()
