"""`scan`: indicators on a grid, tile by tile."""

import json
import logging
import math
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Unpack

import numpy as np

from jaxfli.engines.at_start import trapped_note
from jaxfli.errors import InputError
from jaxfli.indicators.symmetry import generic_vector
from jaxfli.io import limits
from jaxfli.io.layout import (
    AUDIT,
    DEFAULT_VECTOR,
    DRIFT,
    GENERIC,
    STATUS_SUFFIX,
    Audit,
    Layout,
    bytes_per_point,
)
from jaxfli.io.store import read_metadata
from jaxfli.io.summary import is_zero_everywhere
from jaxfli.io.tiling import Region
from jaxfli.io.writer import (
    MemoryWriter,
    StoreWriter,
    check_replaceable,
    is_vacant,
    store_path,
    writing,
)
from jaxfli.json_data import Json
from jaxfli.numbers import fraction
from jaxfli.scanning.drift import estimate_drift
from jaxfli.scanning.grid import Grid, GridLike, Points
from jaxfli.scanning.hints import Sparseness, hint_at_more_steps, out_of_steps
from jaxfli.scanning.job import Indicators, Job
from jaxfli.scanning.names import warn_of_unportable_names
from jaxfli.scanning.plan import Plan
from jaxfli.scanning.prepared import PreparedScan
from jaxfli.scanning.progress import showing_progress
from jaxfli.scanning.tile_size import LARGEST_TILE
from jaxfli.solver import Solver, SolverSettings, solver_with
from jaxfli.systems.base import System

if TYPE_CHECKING:
    import xarray
    from distributed import Client

logger = logging.getLogger("jaxfli")

# More than any one machine has cores, so a larger number is a slip.
_MOST_THREADS = 4096


def scan(
    system: System,
    grid: GridLike,
    indicators: Indicators,
    *,
    solver: Solver | None = None,
    store: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    progress: bool | None = None,
    client: "Client | None" = None,
    threads: int | None = None,
    tile_size: int | None = None,
    config: Mapping[str, Json] | None = None,
    **settings: Unpack[SolverSettings],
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
        tile_size: The most points in a tile. A resumed store keeps the tiles it has, and an
            adaptive scan cuts its own.
        config: Settings to record with the result, and to compare on resuming.

    Returns:
        For each indicator the variables `<name>` and `<name>_status`, with a dimension per axis.
        An adaptive scan adds `<name>_skipped`. With a store, values are read from it on use.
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
    begun = None if path is None or is_new else read_metadata(path)["attributes"]
    new_store = path if is_new else None
    plan = Plan(system, grid, indicators, solver, config, new_store, path is None, begun)
    if path is not None:
        warn_of_unportable_names(plan.layout)
    if solver.adaptive and not plan.can_skip:
        logger.warning(
            "adaptive skips nothing here. It needs a grid of axes, and an indicator with a window "
            "that shares its time with none that has no window."
        )

    # A scan that was killed just after its last tile has its audit still to add up.
    may_be_done = begun is not None and (AUDIT in begun or not solver.adaptive)
    dataset = _already_stored(path, plan.layout) if path and may_be_done else None
    if dataset is None:
        prepared = PreparedScan(plan, client, threads, tile_size)
        if path is None:
            dataset = _scan_in_memory(prepared, progress)
        else:
            dataset = _scan_to_store(prepared, path, overwrite, progress)
    for name in plan.job.names:
        if "window" in dataset[name].attrs and is_zero_everywhere(dataset, name):
            logger.warning(
                "%r is 0 everywhere: no orbit came within its window. "
                "Try a larger radius (about 1e-2 suits a coarse grid) or a longer time.",
                name,
            )
    return dataset


def _scan_in_memory(prepared: PreparedScan, progress: bool | None) -> "xarray.Dataset":
    writer = MemoryWriter(prepared.layout)
    _consume(prepared, prepared.tiling, writer, progress, done=0)
    return _finished(prepared, writer)


def _scan_to_store(
    prepared: PreparedScan, path: Path, overwrite: bool, progress: bool | None
) -> "xarray.Dataset":
    layout, done = prepared.layout, 0
    with writing(path):
        # Asked again, since another command may have written here while this one compiled.
        if _starts_afresh(path, overwrite):
            writer = StoreWriter(path, layout, prepared.tiling)
            writer.create()
            missing = np.arange(len(writer.tiling))
        else:
            writer = StoreWriter.resume(path, layout)
            missing = writer.repair()
            points = writer.tiling.points_in(missing)
            limits.check_disk(points * bytes_per_point(layout.variables), path)
            writer.update_config()
            done = math.prod(layout.shape) - points
        _consume(prepared, (writer.tiling.region(int(n)) for n in missing), writer, progress, done)
        return _finished(prepared, writer)


def _consume(
    prepared: PreparedScan,
    regions: Iterable[Region],
    writer: MemoryWriter | StoreWriter,
    progress: bool | None,
    done: int,
) -> None:
    """Hand each tile of the stream to the writer, and then to the progress bar."""
    total, job, unfinished = math.prod(prepared.layout.shape), prepared.job, 0
    plan, trapped, sparseness = prepared.plan, False, Sparseness()
    could_skip = not job.solver.adaptive and len(plan.grid.shape) > 1 and plan.can_skip
    watched = job.names if could_skip else ()
    with showing_progress(progress, done, total) as advance, prepared.stream(regions) as tiles:
        for tile in tiles:
            if tile.trapped and not trapped:
                _tell_of_trap(job, writer)
                trapped = True
            writer.write(tile.region, tile.arrays, tile.audit)
            sparseness.add(tile.arrays[name] for name in watched)
            advance(tile.points)
            unfinished += out_of_steps(tile.arrays[name + STATUS_SUFFIX] for name in job.names)
    hint_at_more_steps(unfinished, job.system, job.solver)
    sparseness.hint_at_adaptive(total * plan.seconds_per_point(prepared.traits))


def _finished(prepared: PreparedScan, writer: MemoryWriter | StoreWriter) -> "xarray.Dataset":
    dataset, attributes = writer.dataset(), {}
    if not prepared.job.system.discrete:
        attributes[DRIFT] = json.dumps(estimate_drift(prepared.plan, dataset))
    if prepared.job.solver.adaptive:
        audit = writer.audit() if prepared.plan.can_skip else Audit()
        attributes[AUDIT] = json.dumps(audit._asdict())
        if audit.missed:
            logger.warning(
                "The audit found %d of %d points that were to be skipped not to be 0. Their tiles "
                "were gone over with more caution, but others may hide more. To be sure of every "
                "point, scan without adaptive.",
                audit.missed,
                audit.checked,
            )
    if attributes:
        writer.set_attributes(attributes)
        dataset.attrs |= attributes
    return dataset


def _tell_of_trap(job: Job, writer: MemoryWriter | StoreWriter) -> None:
    if job.frees_vector:
        logger.warning("%s", trapped_note(job.system))
        vector = json.dumps(generic_vector(job.system.dimension).tolist())
        writer.set_attributes({DEFAULT_VECTOR: GENERIC, "generic_vector": vector})
    else:
        logger.warning(
            "A symmetry traps the tangent vector of equal components that this store began with, "
            "so it may miss chaos. The store keeps it; scan afresh to use a generic one."
        )


def _already_stored(path: Path, layout: Layout) -> "xarray.Dataset | None":
    """The result, if it is finished. That needs no compiling, and no leave to write."""
    writer = StoreWriter.resume(path, layout)
    if len(writer.missing_tiles()[0]) or writer.damaged_labels():
        return None
    logger.info("%s already holds this scan, so nothing is computed.", path)
    if not writer.is_current():
        with writing(path):
            StoreWriter.resume(path, layout).update_config()
    return writer.dataset()


def _starts_afresh(path: Path, overwrite: bool) -> bool:
    if is_vacant(path):
        return True
    if overwrite:
        check_replaceable(path)
    return overwrite


def _whole_number(value: int | None, what: str, most: int) -> int | None:
    if value is None:
        return None
    number = fraction(value, what)
    if number.denominator != 1 or not 1 <= number <= most:
        raise InputError(f"{what} must be a whole number from 1 to {most:,}, not {value}.")
    return int(number)
