"""`doctor`: what a bug report needs, with a trial and a measurement of every device."""

import math
import os
import platform
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from importlib import metadata
from pathlib import Path

import jax
import llvmlite.binding as llvm
import numpy as np
from jax import Device

from jaxfli import __version__
from jaxfli.engines import runner, trial
from jaxfli.engines.choice import engine_for
from jaxfli.engines.cuda import kernel, trust
from jaxfli.engines.lanes import usable_cores
from jaxfli.engines.native import machine
from jaxfli.engines.native.graph import Unsupported
from jaxfli.engines.program import trace
from jaxfli.errors import InputError
from jaxfli.indicators.fli import FLI
from jaxfli.io.atomic import replacing_file
from jaxfli.io.tiling import extent
from jaxfli.json_data import Record
from jaxfli.scanning.grid import Axis, Grid, GridLike, Points
from jaxfli.scanning.job import Indicators
from jaxfli.scanning.plan import Plan
from jaxfli.solver import Solver, solver_with
from jaxfli.systems.base import System
from jaxfli.systems.threebody.circular import CR3BP

_PACKAGES = ("jax", "jaxlib", "diffrax", "equinox", "llvmlite", "numpy", "zarr")
_SETTINGS = (
    "JAX_PLATFORMS",
    "XLA_FLAGS",
    "CUDA_VISIBLE_DEVICES",
    "XLA_PYTHON_CLIENT_PREALLOCATE",
    "JAXFLI_CACHE_DIR",
)
# Long enough for a few tiles, which differ in cost.
_SECONDS_MEASURED = 1.0
# Tiles are cut as for this many workers, so that even a small grid gives several to sample.
_SHARES = 4


def doctor(
    system: System | None = None,
    grid: GridLike | None = None,
    indicators: Indicators | None = None,
    *,
    solver: Solver | None = None,
    target: str | None = None,
    dump: str | os.PathLike[str] | None = None,
) -> Record:
    """The versions in use, and for each device its engine, a trial and its orbits per second.

    The first three arguments are those of `scan`, and say what is measured: by default the plain
    FLI of Sun-Jupiter orbits to time 5. A CPU is measured on one thread.

    Args:
        target: A GPU's architecture, such as "sm_90". It goes with `dump`.
        dump: A folder for the PTX of every CUDA kernel of the scan. That needs no GPU, and takes
            the place of the trials and the measurements.
    """
    solver = solver_with(solver, {}, doctor)
    if (target is None) != (dump is None):
        raise InputError('target and dump go together. Give both, such as "sm_90" and a folder.')
    if system is None and grid is None and indicators is None:
        system, indicators = CR3BP("0.0009537", "3.0368573364394607"), {"fli": FLI(5)}
        grid = {"x": Axis("1.02", "1.05", 1000), "vx": Axis("-0.05", "0.05", 1000), "y": 0}
    if system is None or grid is None or indicators is None:
        raise InputError("give a system, a grid and indicators, as for a scan, or none of them.")
    grid = grid if isinstance(grid, Grid | Points) else Grid.parse(grid)
    report: Record = {
        "versions": dict(_versions()),
        "settings": {name: os.environ[name] for name in _SETTINGS if name in os.environ},
    }
    if target is not None and dump is not None:
        plan = Plan(system, grid, indicators, replace(solver, engine="cuda"))
        return report | {"kernels": _write_kernels(plan, kernel.architecture(target), Path(dump))}
    plan = Plan(system, grid, indicators, solver)
    accelerators = [device for device in jax.local_devices() if device.platform != "cpu"]
    return report | {"devices": [_examine(plan, device) for device in (None, *accelerators)]}


def _versions() -> Iterator[tuple[str, str]]:
    yield "jaxfli", __version__
    yield "python", platform.python_version()
    yield "platform", platform.platform()
    plugins = {
        entry.dist.name for entry in metadata.entry_points(group="jax_plugins") if entry.dist
    }
    for name in (*_PACKAGES, *sorted(plugins)):
        yield name, metadata.version(name)
    yield "llvm", ".".join(map(str, llvm.llvm_version_info))
    if driver := trust.driver_version():
        yield "nvidia driver", driver


def _write_kernels(plan: Plan, architecture: str, folder: Path) -> list[str]:
    try:
        sources = {
            name: kernel.source(trace(task, size, plan.job.solver.precision))[0]
            for name, (task, size) in plan.tasks().items()
        }
    except Unsupported as error:
        raise InputError(f"the cuda engine lacks {error}, so this scan runs on XLA.") from None
    if os.path.lexists(folder) and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give a folder for the kernels.")
    folder.mkdir(parents=True, exist_ok=True)
    for name, source in sources.items():
        with replacing_file(folder / f"{name}.ptx") as draft:
            draft.write_text(kernel.to_ptx(source, architecture))
    return [str(folder / f"{name}.ptx") for name in sources]


def _examine(plan: Plan, accelerator: Device | None) -> Record:
    """A failure is part of the report, and keeps no other device from being examined."""
    host = machine.host()
    name, kind = "cpu", f"{host.name}, {usable_cores()} cores, {host.register_lanes} lanes"
    device, place = accelerator, accelerator.platform if accelerator else "cpu"
    if accelerator:
        name, kind = f"{place}:{accelerator.id}", accelerator.device_kind
    else:
        with suppress(RuntimeError):  # JAX_PLATFORMS may leave the CPU to native lanes.
            device = jax.local_devices(backend="cpu")[0]
    found: Record = dict.fromkeys(("engine", "why", "trial", "orbits_per_second"))
    try:
        found["trial"] = _trial(device) or "passed"
        found["engine"], found["why"] = _engine(plan, place)
        found["orbits_per_second"] = _orbits_per_second(plan, found["engine"], device)
    except Exception as error:
        found["error"] = str(error).partition("\n")[0] or type(error).__name__
    return {"device": name, "kind": kind, **found}


def _trial(device: Device | None) -> str:
    """What went wrong, or nothing. On a CPU, XLA's lanes and the native ones check each other."""
    if device in trust.devices():
        return trust.failure_on(device, afresh=True)
    precision = "float32" if device and device.platform == "tpu" else "float64"
    return trial.mismatch("xla", device, precision)


def _engine(plan: Plan, place: str) -> tuple[str, str]:
    solver = plan.job.solver
    engine = engine_for(solver, place)
    for task, size in plan.tasks(replace(solver, engine=engine)).values():
        if trouble := runner.kernel_for(task, size, solver, engine).trouble:
            return "xla", f"the {trouble}"
    if solver.needs_diffrax:
        return engine, f"only diffrax can step {solver.method_name}"
    if solver.engine != "auto":
        return engine, "the solver asks for it"
    if engine == "native":
        return engine, "it is the fastest on a CPU"
    if engine == "cuda":
        return engine, "this is an NVIDIA GPU, and it passed the trial"
    if solver.precision == "float32":
        return engine, "only XLA computes in float32"
    return engine, "a GPU failed the trial" if trust.devices() else "only XLA runs on this device"


def _orbits_per_second(plan: Plan, engine: str, device: Device | None) -> float:
    job = replace(plan.job, solver=replace(plan.job.solver, engine=engine))
    is_cpu = device is None or device.platform == "cpu"
    traits = [engine, job.solver.precision, "cpu" if is_cpu else "accelerator"]
    tiling = plan.tiling(None, _SHARES, traits)
    points, seconds = 0, 0.0
    for number, tile in enumerate(np.random.default_rng(0).permutation(len(tiling))):
        starts = plan.starts(region := tiling.region(tile))
        if number == 0:
            job.compute(starts, device)  # An accelerator compiles for the size of a tile.
        begun = time.perf_counter()
        job.compute(starts, device)
        points, seconds = points + math.prod(extent(region)), seconds + time.perf_counter() - begun
        if seconds > _SECONDS_MEASURED:
            break
    return points / seconds
