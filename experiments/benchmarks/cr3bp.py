"""The plain CR3BP FLI on one core: native and XLA lanes beside heyoka and `vmap` of diffrax.

Errors are medians, against heyoka in 80-bit arithmetic. Ratios are taken at equal error, well above
the floor that rounding sets.
"""

import argparse
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import heyoka_peer
import numpy as np
import tubes_workload as workload
from measuring import (
    Sample,
    best_seconds,
    describe_machine,
    pin_to_one_core,
    settings,
    show,
    sweep,
    sweep_in_turns,
    time_at,
    timed_command,
)

import jaxfli as jf

# The error to compare at, for each time.
ERRORS = {5: 1e-11, 100: 1e-8}
COPIES = 4
TOLERANCES = [10.0**-k for k in range(6, 15)]


def vmapped_diffrax(
    starts: np.ndarray, ends: np.ndarray, tolerance: float, batch: int
) -> Callable[[], np.ndarray]:
    """What a JAX user would write, and given each orbit's final fictitious time as heyoka is."""
    import diffrax
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)
    system = workload.system()

    def rule(xi: jax.Array) -> jax.Array:
        return system.rule(0.0, jnp.append(xi, system.jacobi))[:4]

    def solve(start: jax.Array, end: jax.Array, tolerance: jax.Array) -> jax.Array:
        solution = diffrax.diffeqsolve(
            diffrax.ODETerm(lambda s, y, _: jnp.concatenate(jax.jvp(rule, (y[:4],), (y[4:],)))),
            diffrax.Dopri8(),
            0.0,
            end,
            None,
            start,
            stepsize_controller=diffrax.PIDController(tolerance, tolerance),
            adjoint=diffrax.ForwardMode(),
            throw=False,
        )
        return jnp.log(jnp.linalg.norm(solution.ys[0, 4:]))

    solver = _SOLVERS.setdefault(batch, jax.jit(jax.vmap(solve, (0, 0, None))))
    total = len(ends)
    batches = np.minimum(np.arange(total + -total % batch), total - 1).reshape(-1, batch)
    return lambda: np.hstack([solver(starts.T[b], ends[b], tolerance) for b in batches])[:total]


_SOLVERS: dict[int, Any] = {}


def through_the_command(time: int, samples: list[Sample]) -> float:
    """Microseconds for each further orbit of a `jaxfli scan`, at the same error."""
    tolerances, _, errors = np.log(samples[:6][::-1]).T  # Those above the floor of rounding.
    tolerance = np.exp(np.interp(np.log(ERRORS[time]), errors, tolerances))
    sides, seconds = (10, 1000 if time <= 10 else 200), []
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "plain.toml").write_text(workload.CONFIG)
        for n in sides:
            request = f"indicators.fli.time={time}", f"solver.tolerance={tolerance:.3g}"
            command = "scan", "plain.toml", *settings(*request, f"grid.x.n={n}", f"grid.vx.n={n}")
            seconds.append(min(timed_command(folder, *command, "--overwrite")[0] for _ in range(2)))
    few, many = (len(workload.allowed_points(n)[0]) for n in sides)
    return 1e6 * (seconds[1] - seconds[0]) / (many - few)


def compare(time: int, n: int, with_jax_peers: bool) -> dict[str, list[Sample]]:
    x, vx = workload.allowed_points(n)
    wide = np.longdouble
    mu, jacobi = wide(workload.MU), wide(workload.JACOBI)
    starts = heyoka_peer.cr3bp_starts(x.astype(wide), vx.astype(wide), mu, jacobi)
    truth, ends = heyoka_peer.cr3bp_until(starts, time, mu, jacobi)
    # Several times over, so that a run is long beside the fixed cost of a call.
    x, vx, truth, starts, ends = (np.tile(a, COPIES) for a in (x, vx, truth, starts, ends))
    starts, ends = starts.astype(float), ends.astype(float)
    equations = heyoka_peer.cr3bp(float(mu), float(jacobi))
    size = heyoka_peer.best_batch_size(equations, starts[:, :2048], ends[:2048])

    def heyoka(tolerance: float) -> Callable[[], np.ndarray]:
        run = heyoka_peer.batched(equations, starts, ends, tolerance, size)
        return lambda: heyoka_peer.log_length(run()[4:])

    def ours(engine: str) -> Callable[[float], Callable[[], np.ndarray]]:
        fli = {"fli": jf.FLI(time)}
        return lambda tolerance: workload.scanner(x, vx, fli, engine=engine, tolerance=tolerance)

    tools = {"jaxfli, native": ours("native"), f"heyoka, batches of {size}": heyoka}
    results = sweep_in_turns(tools, TOLERANCES, truth)
    if with_jax_peers:
        once = slice(0, len(x) // COPIES)
        x, vx, truth, starts, ends = (a[..., once] for a in (x, vx, truth, starts, ends))
        results["jaxfli, XLA"] = sweep(ours("xla"), TOLERANCES[::2], truth, repeats=2)
        few = slice(0, 1024)
        batch = min(
            (32, 256),
            key=lambda b: best_seconds(vmapped_diffrax(starts[:, few], ends[few], 1e-12, b), 2)[0],
        )
        results[f"diffrax, batches of {batch}"] = sweep(
            lambda tolerance: vmapped_diffrax(starts, ends, tolerance, batch),
            (1e-8, 1e-11, 1e-12),
            truth,
            repeats=3,
        )
    print(f"T = {time:g}")
    for name, samples in results.items():
        show(name, samples)
    own = time_at(results["jaxfli, native"], ERRORS[time])
    for name, samples in results.items():
        microseconds = time_at(samples, ERRORS[time])
        print(
            f"  at error {ERRORS[time]:.0e}: {name:<24} {microseconds:9.1f} us/orbit, "
            f"{microseconds / own:6.2f} x native"
        )
    command = through_the_command(time, results["jaxfli, native"])
    peer = time_at(results[f"heyoka, batches of {size}"], ERRORS[time])
    print(
        f"  through the command: {command:.1f} us/orbit; heyoka takes {peer / command:.2f} x that"
    )
    return results


def draw(results: dict[int, dict[str, list[Sample]]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(4.6 * len(results), 3.6), layout="constrained")
    for axes, (time, tools) in zip(
        figure.subplots(1, len(results), squeeze=False)[0], results.items(), strict=True
    ):
        for name, samples in tools.items():
            _, microseconds, errors = np.array(samples).T
            axes.loglog(errors, microseconds, "o-", markersize=4, label=name)
        axes.set(xlabel="median error of the FLI", ylabel="µs per orbit", title=f"T = {time:g}")
        axes.invert_xaxis()
        axes.grid(alpha=0.3)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), ncols=4, loc="outside lower center")
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--times", type=int, nargs="+", default=list(ERRORS), choices=ERRORS)
    parser.add_argument("--heyoka-only", action="store_true", help="leave out XLA and diffrax")
    parser.add_argument("--plot", type=Path, default=Path("work-precision.png"))
    options = parser.parse_args()
    pin_to_one_core()
    print(describe_machine("heyoka", "diffrax"))
    results = {
        time: compare(time, 64 if time <= 10 else 20, time <= 10 and not options.heyoka_only)
        for time in options.times
    }
    draw(results, options.plot)


if __name__ == "__main__":
    main()
