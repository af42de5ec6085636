"""An engine's trial against the CPU. As a program, it tries CUDA on the GPU with that index."""

import sys
from collections.abc import Iterator

import jax
import numpy as np
from jax import Device

from jaxfli.engines import runner
from jaxfli.engines.cuda.trust import devices
from jaxfli.engines.evaluate import integration
from jaxfli.engines.traceable import fli
from jaxfli.indicators.base import Indicator
from jaxfli.indicators.crossings import Crossings
from jaxfli.indicators.fli import FLI
from jaxfli.indicators.window import Window
from jaxfli.solver import Solver
from jaxfli.systems.base import System
from jaxfli.systems.forced_pendulum import ForcedPendulum
from jaxfli.systems.standard_map import StandardMap

# More than a GPU has threads, so that they are refilled; and iterates for several launches.
_MANY, _FEW, _ITERATES = 40_000, 100, 300


def mismatch(engine: str, device: Device | None, precision: str = "float64") -> str:
    """The first case in which the engine and native lanes disagree, or nothing."""
    for case, allowed, found, expected in _cases(Solver(engine, precision), device):
        if found.shape != expected.shape:
            return f"{case} gave {found.size} numbers, and {expected.size} on the CPU"
        # The limbs are subtracted first, so that the low ones count.
        if not (miss := np.abs((found - expected).sum(axis=0)).max()) <= allowed:
            return f"{case} differs from the CPU's by {miss:.1e}"
    return ""


def _cases(
    solver: Solver, device: Device | None
) -> Iterator[tuple[str, float, np.ndarray, np.ndarray]]:
    """Regular orbits, on which the two agree to far better than what is allowed."""
    island, angles = StandardMap("0.5"), np.linspace(0, 2 * np.pi, 32, endpoint=False)
    ring = Window(np.column_stack([0.6 * np.cos(angles), 0.4 * np.sin(angles)]), 0.3)
    narrow = solver.precision == "float32"
    cases: list[tuple[str, float, System, Indicator, int, str]] = [
        ("a map's FLI", 0.1 if narrow else 1e-8, island, FLI(_ITERATES), _MANY, "")
    ]
    if solver.engine == "cuda":
        pendulum = ForcedPendulum("0.1")
        cases += [
            ("a flow's modified FLI", 1e-6, pendulum, FLI(3, ring), _FEW, ""),
            ("a section", 1e-8, island, Crossings(_ITERATES, None, 7.0, 1.0), _FEW, ""),
            ("double-double", 1e-24, island, FLI(20), _FEW, "double-double"),
        ]
    for case, allowed, system, indicator, count, precision in cases:
        tried = Solver(solver.engine, precision or solver.precision)
        known = Solver("native", precision or "float64")
        runs = (_run(system, indicator, count, *how) for how in ((tried, device), (known, None)))
        yield case, allowed, next(runs), next(runs)
    if solver.engine == "cuda":
        with jax.enable_x64(True):
            starts = jax.device_put(_starts(island, _FEW).T, device)
            found = jax.vmap(lambda z: fli(island, z, _ITERATES, solver=solver))(starts)
        expected = _run(island, FLI(_ITERATES), _FEW, Solver("native"), None)
        yield "jf.fli under vmap", 1e-8, np.asarray(found)[None], expected


def _starts(system: System, count: int) -> np.ndarray:
    centre = np.pi if system.discrete else 0
    return np.stack([centre - np.linspace(0.2, 1, count), np.full(count, 0.1)])


def _run(
    system: System, indicator: Indicator, count: int, solver: Solver, device: Device | None
) -> np.ndarray:
    """The values, or the records if there are any, as `(limbs, numbers)`."""
    points = np.zeros((3, solver.arithmetic.limbs, count))
    points[:2, 0], points[2, 0] = _starts(system, count), indicator.time
    task = integration(system, [indicator.for_system(system)], system.coordinates, solver)
    records: list[tuple[np.ndarray, np.ndarray]] = []
    ((values, _),) = runner.run(task, points, solver, device, None, lambda *r: records.append(r))
    if not records:
        return values
    owners, rows = (np.concatenate(parts, axis=-1) for parts in zip(*records, strict=True))
    return rows[:, 0, np.argsort(owners, kind="stable")].reshape(1, -1)


if __name__ == "__main__":
    print(mismatch("cuda", devices()[int(sys.argv[1])]) or "passed")
