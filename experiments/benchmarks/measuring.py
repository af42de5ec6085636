"""What the speed benchmarks share: one core, best-of timing, and comparison at equal error."""

import os
import platform
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Mapping
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

import numpy as np

# The unit of ru_maxrss.
_RSS_BYTES = 1 if sys.platform == "darwin" else 1024


class Sample(NamedTuple):
    tolerance: float
    microseconds: float  # For each orbit.
    error: float


# From a tolerance to a run at that tolerance, which returns a value for each orbit.
Tool = Callable[[float], Callable[[], np.ndarray]]


def pin_to_one_core() -> None:
    """Call this before JAX starts its threads."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})


def describe_machine(*peers: str) -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    versions = ", ".join(f"{name} {version(name)}" for name in ("jax", *peers))
    processor = names[0] if names else platform.machine()
    return f"{processor}; Python {platform.python_version()}, {versions}"


def best_seconds(run: Callable[[], np.ndarray], repeats: int = 3) -> tuple[float, np.ndarray]:
    """The shortest of several runs, so that compiling counts in none, and the result."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = run()
        seconds.append(time.perf_counter() - start)
    return min(seconds), result


def timed_command(folder: str, *arguments: str, cache: str = "cache") -> tuple[float, float]:
    """Seconds and peak resident gigabytes of a `jaxfli` command, run in `folder` with its cache."""
    command = [sys.executable, "-m", "jaxfli", *arguments]
    environment = os.environ | {"JAXFLI_CACHE_DIR": str(Path(folder, cache))}
    with tempfile.TemporaryFile("w+") as log:
        started = time.perf_counter()
        process = subprocess.Popen(command, cwd=folder, env=environment, stdout=log, stderr=log)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - started
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            log.seek(0)
            sys.exit(f"{' '.join(command)} failed:\n{log.read()}")
    return seconds, usage.ru_maxrss * _RSS_BYTES / 1e9


def settings(*pairs: str) -> list[str]:
    return [word for pair in pairs for word in ("--set", pair)]


def sweep(
    prepare: Tool, tolerances: Iterable[float], truth: np.ndarray, repeats: int = 3
) -> list[Sample]:
    """Time and median error at each tolerance."""
    samples = []
    for tolerance in tolerances:
        seconds, values = best_seconds(prepare(tolerance), repeats)
        errors = np.nan_to_num(np.abs(values - truth).astype(float), nan=np.inf)
        samples.append(Sample(tolerance, 1e6 * seconds / len(truth), float(np.median(errors))))
    return samples


def sweep_in_turns(
    tools: Mapping[str, Tool], tolerances: Iterable[float], truth: np.ndarray, rounds: int = 6
) -> dict[str, list[Sample]]:
    """Each tool's best sweep. They take turns, so that a slow spell falls on none alone."""
    prepared = {name: cache(tool) for name, tool in tools.items()}
    best: dict[str, dict[float, Sample]] = {name: {} for name in tools}
    for tolerance in [*tolerances] * rounds:
        for name, tool in prepared.items():
            (sample,) = sweep(tool, [tolerance], truth, repeats=1)
            best[name][tolerance] = min(sample, best[name].get(tolerance, sample))
    return {name: list(samples.values()) for name, samples in best.items()}


def time_at(samples: list[Sample], error: float) -> float:
    """The least time that reaches `error`, interpolated in logarithms between the samples;
    NaN if none does."""
    if all(sample.error > error for sample in samples):
        return float("nan")
    reached = min((s for s in samples if s.error <= error), key=lambda s: s.microseconds)
    rougher = [s for s in samples if s.error > error and s.microseconds < reached.microseconds]
    if not rougher:
        return reached.microseconds
    ends = (reached, min(rougher, key=lambda s: s.error))
    errors, times = np.log([(s.error, s.microseconds) for s in ends]).T
    return float(np.exp(np.interp(np.log(error), errors, times)))


def show(name: str, samples: list[Sample]) -> None:
    for sample in samples:
        print(
            f"  {name:<28} tolerance {sample.tolerance:7.0e}  "
            f"{sample.microseconds:10.2f} us/orbit  error {sample.error:.1e}",
            flush=True,
        )
