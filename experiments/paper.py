"""Make the figures of Guzzo & Lega's paper, at a quick size or with --full at the paper's.

Each figure comes from a bundled config. A scan that is stopped carries on when this is run again.
"""

import argparse
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import jaxfli as jf
from jaxfli.cli import main as jaxfli
from jaxfli.config.document import Config
from jaxfli.config.scan import ScanRequest
from jaxfli.plotting.connection import draw_bodies

Maker = Callable[[Path, bool], None]

# Coarse grids miss the paper's thin windows, so the quick tubes have wider ones.
WIDE_WINDOWS = [f"indicators.{name}.window.radius=1e-2" for name in ("unstable", "stable")]
TIMES = (9, 11, 13, 15, 17, 19, 21, 23, 25)


def run(*arguments: str) -> None:
    if code := jaxfli(list(arguments)):
        sys.exit(code)


def scan(config: str, *quick: str, always: tuple[str, ...] = ()) -> Maker:
    def make(stem: Path, full: bool) -> None:
        settings = [f"--set={key}" for key in always + (() if full else quick)]
        run("scan", config, "-o", f"{stem}.zarr", *settings)

    return make


def refine(config: str) -> Maker:
    return lambda stem, full: run("refine", config, "-o", f"{stem}.png")


def lyapunov_orbits(stem: Path, full: bool) -> None:
    system = Config.load("paper-lyapunov-orbits").system.build()
    figure = Figure(figsize=(7, 3.8), layout="constrained")
    ax = figure.subplots()
    for name in ("L1", "L2"):
        orbit = jf.lyapunov_orbit(system, name)
        ax.plot(*orbit.points[:, :2].T, label=f"{name} orbit, period {orbit.period:.6f}")
        ax.plot(*system.lagrange_point(name)[:2], "k+")
    draw_bodies(ax, system)
    ax.set(xlabel="$x$", ylabel="$y$")
    ax.legend(ncols=4, fontsize=8, frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1))
    figure.savefig(f"{stem}.png", dpi=150)


def digits(stem: Path, full: bool) -> None:
    """The peak is flat where the time is too short to tell orbits apart. Its width is the error."""
    job = ScanRequest(Config.load("paper-modified-fli")).arguments()
    centre, window = job["grid"].axes["y"].center, job["indicators"]["T25"].window
    axis = jf.Axis.log_offsets(centre, "1e-29", "1e-4", 400 if full else 100)
    indicators = {f"T{time}": jf.FLI(time, window) for time in TIMES}
    data = jf.scan(
        job["system"], {**job["grid"].fixed, "y": axis}, indicators, solver=job["solver"]
    )
    offsets = np.abs(data["y_offset"].values)
    found = []
    for name in indicators:
        values = data[name].values
        found.append(-np.log10(offsets[values > values[offsets.argmin()] - 0.5].max()))
    # At the last time the width is below the smallest offset.
    slope, intercept = np.polyfit(TIMES[:-1], found[:-1], 1)
    print(f"digits by time: {dict(zip(TIMES, np.round(found, 1).tolist(), strict=True))}")

    figure = Figure(figsize=(5, 3.6), layout="constrained")
    ax = figure.subplots()
    ax.plot(TIMES, found, "o", label="measured")
    line = slope * np.array(TIMES) + intercept
    ax.plot(TIMES, line, zorder=1, label=f"fit up to T = 23: {slope:.2f} T {intercept:+.1f}")
    ax.plot([15, 25], [15, 25], "kx", label="the paper")
    ax.set(xlabel="$T$", ylabel="digits of the manifold")
    ax.legend(frameon=False)
    figure.savefig(f"{stem}.png", dpi=150)


FIGURES: dict[str, Maker] = {
    "model-map-plus": scan("paper-model-map"),
    "model-map-minus": scan("paper-model-map", always=("system.sigma=-1",)),
    "lyapunov-orbits": lyapunov_orbits,
    "stable-orbit": refine("paper-stable-orbit"),
    "plain-fli": scan("paper-plain-fli", "grid.y.n=200"),
    "modified-fli": scan("paper-modified-fli", "grid.y.n=200"),
    "digits": digits,
    "tubes-5": scan("paper-tubes-5", "grid.x.n=300", "grid.vx.n=300", *WIDE_WINDOWS),
    "tubes-100": scan("paper-tubes-100", "grid.x.n=150", "grid.vx.n=150", *WIDE_WINDOWS),
    "zoom": scan("paper-zoom", "grid.x.n=40", "grid.vx.n=40"),
    "heteroclinic": refine("paper-heteroclinic"),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="FIGURE", help=f"any of: {', '.join(FIGURES)}")
    parser.add_argument("--full", action="store_true", help="at the paper's size")
    parser.add_argument("--out", type=Path, help="by default out/paper-quick or out/paper-full")
    options = parser.parse_args()
    if unknown := set(options.names) - set(FIGURES):
        parser.error(f"unknown figure {unknown.pop()!r}; choose from {', '.join(FIGURES)}")
    folder = options.out or Path("out", "paper-full" if options.full else "paper-quick")
    folder.mkdir(parents=True, exist_ok=True)
    for name in options.names or FIGURES:
        start, start_cpu = time.perf_counter(), time.process_time()
        FIGURES[name](folder / name, options.full)
        seconds, cpu = time.perf_counter() - start, time.process_time() - start_cpu
        print(f"== {folder / name}.png in {seconds:.0f} s ({cpu:.0f} s of CPU)\n", flush=True)


if __name__ == "__main__":
    main()
