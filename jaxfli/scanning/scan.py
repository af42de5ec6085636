"""`scan`: indicators on a grid, tile by tile."""

import dataclasses
import logging
import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxfli.errors import InputError, suggest
from jaxfli.io import limits
from jaxfli.io.layout import Layout, bytes_per_point
from jaxfli.io.summary import is_zero_everywhere
from jaxfli.io.tiling import Tiling
from jaxfli.io.writer import (
    MemoryWriter,
    StoreWriter,
    check_replaceable,
    is_vacant,
    store_path,
    writing,
)
from jaxfli.numbers import fraction
from jaxfli.scanning.cluster import ClusterRunner
from jaxfli.scanning.grid import Grid, Points
from jaxfli.scanning.job import Indicators
from jaxfli.scanning.plan import Plan
from jaxfli.scanning.progress import showing_progress
from jaxfli.scanning.runner import LocalRunner, Runner, run_tiles
from jaxfli.scanning.tile_size import LARGEST_TILE
from jaxfli.solver import Solver

if TYPE_CHECKING:
    import xarray

logger = logging.getLogger("jaxfli")

_MOST_THREADS = 4096
# A cluster may still be growing when the tiles are cut.
_FEWEST_CLUSTER_WORKERS = 8


def scan(
    system: Any,
    grid: Grid | Points | Mapping[str, Any],
    indicators: Indicators,
    *,
    solver: Solver | None = None,
    store: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    progress: bool | None = None,
    client: Any = None,
    threads: int | None = None,
    tile_size: int | None = None,
    config: Mapping[str, Any] | None = None,
    **settings: Any,
) -> "xarray.Dataset":
    """Compute indicators for every starting point of a grid.

    A point's value depends on neither its neighbours, the tiles, nor who computes them. The first
    call for a kind of system and indicators compiles; later ones with other numbers do not.

    Args:
        system: A built-in system, a `Flow` or a `Map`.
        grid: `Points`, or a mapping from each coordinate (or parameter) to an `Axis`, a list of
            values, a table such as `{"min": 0, "max": 1, "n": 100}`, or a number to hold fixed.
        indicators: A mapping from names to indicators. Where a parameter varies and a window must
            move with it, a function from the system at that parameter to such a mapping.
        solver: How orbits are computed. Its fields may also be given as keywords.
        store: A path to write each tile to as it finishes. The same call carries on from the
            tiles that are there; a different one is refused.
        overwrite: Start afresh, replacing a jaxfli store at that path.
        progress: Whether to report progress on stderr. By default, only if that is a terminal.
        client: A `dask.distributed.Client` whose workers compute the tiles.
        threads: How many tiles this machine runs at once. By default, one per core or device.
        tile_size: The most points in a tile. A resumed store keeps the tiles it has.
        config: Settings to record with the result, and to compare on resuming.

    Returns:
        For each indicator the variables `<name>` and `<name>_status`, with a dimension per axis.
        With a store, values are read from it when they are used.
    """
    solver = solver_with(solver, settings, scan)
    grid = grid if isinstance(grid, Grid | Points) else Grid.parse(grid)
    threads = _whole_number(threads, "threads", _MOST_THREADS)
    tile_size = _whole_number(tile_size, "tile_size", LARGEST_TILE)
    if client is not None and threads is not None:
        raise InputError(
            "threads is for this machine; a cluster's workers have their own. Drop it."
        )
    path = None if store is None else store_path(store)
    is_new = path is not None and _starts_afresh(path, overwrite)
    plan = Plan(system, grid, indicators, solver, config, path if is_new else None, path is None)
    work = _Work(plan, client, threads, tile_size, progress)

    dataset = _scan_in_memory(work) if path is None else _scan_to_store(work, path, overwrite)
    for name in plan.job.names:
        if "window" in dataset[name].attrs and is_zero_everywhere(dataset, name):
            logger.warning(
                "%r is 0 everywhere: no orbit came within its window. "
                "Try a larger radius (about 1e-2 suits a coarse grid) or a longer time.",
                name,
            )
    return dataset


@dataclasses.dataclass
class _Work:
    """A plan and who is to carry it out."""

    plan: Plan
    client: Any
    threads: int | None
    tile_size: int | None
    progress: bool | None

    def prepare(self) -> tuple[Runner, Layout, Tiling]:
        """Compile, choose who runs the tiles, and cut tiles to suit."""
        plan = self.plan
        engine = plan.choose_engine()
        local = LocalRunner(plan.job, engine, self.threads)
        runner: Runner = local
        workers = local.workers()
        if self.client is not None:
            runner = ClusterRunner(self.client, plan.job)
            workers = max(runner.workers(), _FEWEST_CLUSTER_WORKERS)
        layout = plan.compile(local.devices[0])
        traits = [engine, plan.job.solver.precision, "accelerator" if local.accelerated else "cpu"]
        return runner, layout, plan.tiling(self.tile_size, workers, traits)

    def fill(self, writer: MemoryWriter | StoreWriter, missing: np.ndarray, runner: Runner) -> None:
        tiling, total = writer.tiling, self.plan.size
        done = total - tiling.points_in(missing) if len(missing) < len(tiling) else 0
        with showing_progress(self.progress, done, total) as advance:

            def finish(tile: int, arrays: dict[str, np.ndarray]) -> None:
                writer.write(tile, arrays)
                advance(tiling.points_in([tile]))

            tiles = ((tile, self.plan.starts(tiling.region(tile))) for tile in missing)
            run_tiles(runner, tiles, finish)


def _scan_in_memory(work: _Work) -> "xarray.Dataset":
    runner, layout, tiling = work.prepare()
    writer = MemoryWriter(layout, tiling)
    work.fill(writer, np.arange(len(tiling)), runner)
    return writer.dataset()


def _scan_to_store(work: _Work, path: Path, overwrite: bool) -> "xarray.Dataset":
    layout = work.plan.layout
    if not _starts_afresh(path, overwrite):
        # With nothing to write there is no need to compile, or to be allowed to write.
        writer = StoreWriter.resume(path, layout)
        if not len(writer.missing_tiles()):
            logger.info("%s already holds this scan, so nothing is computed.", path)
            if not writer.is_current():
                with writing(path):
                    StoreWriter.resume(path, layout).update_config()
            return writer.dataset()

    runner, layout, tiling = work.prepare()
    with writing(path):
        # Asked again, since another command may have written here while this one compiled.
        if _starts_afresh(path, overwrite):
            writer = StoreWriter(path, layout, tiling)
            writer.create()
            missing = np.arange(len(tiling))
        else:
            writer = StoreWriter.resume(path, layout)
            missing = writer.missing_tiles()
            points = writer.tiling.points_in(missing)
            limits.check_disk(points * bytes_per_point(layout.variables), path)
            writer.update_config()
        work.fill(writer, missing, runner)
        return writer.dataset()


def _starts_afresh(path: Path, overwrite: bool) -> bool:
    if is_vacant(path):
        return True
    if overwrite:
        check_replaceable(path)
    return overwrite


def solver_with(solver: Solver | None, settings: Mapping[str, Any], caller: Any) -> Solver:
    fields = [field.name for field in dataclasses.fields(Solver)]
    for key in settings:
        if key not in fields:
            options = [*(caller.__kwdefaults__ or ()), *fields]
            raise InputError(f"{caller.__name__} has no option {key!r}. {suggest(key, options)}")
    if solver is not None and not isinstance(solver, Solver):
        raise InputError(
            f'solver must be a Solver, such as jf.Solver(engine="xla"), not {solver!r}.'
        )
    return dataclasses.replace(solver or Solver(), **settings)


def _whole_number(value: Any, what: str, most: int) -> int | None:
    if value is None:
        return None
    number = fraction(value, what)
    if number.denominator != 1 or not 1 <= number <= most:
        raise InputError(f"{what} must be a whole number from 1 to {most:,}, not {value}.")
    return int(number)
