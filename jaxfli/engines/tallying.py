"""Running an integration in which some indicators keep sums, on native lanes or on the host."""

import threading
from functools import partial

import jax
import numpy as np
from jax import Device

from jaxfli.engines import runner
from jaxfli.engines.integration import Integration
from jaxfli.engines.lanes import Summing
from jaxfli.indicators.tally import Tally
from jaxfli.solver import Solver
from jaxfli.types import PyTree


def run_with_tallies(
    task: Integration,
    points: np.ndarray,
    solver: Solver,
    device: Device | None = None,
    cancel: threading.Event | None = None,
) -> list[tuple[np.ndarray, np.ndarray]]:
    """`runner.run`, with the value of each indicator that has a tally taken from that."""
    if not (tallies := _fresh_tallies(task)):
        return runner.run(task, points, solver, device, cancel)
    kernel = runner.kernel_for(task, len(points), solver)
    if kernel.engine_name == "native" and points.size:
        kernel.ready(device)  # It may yet fall back.
    # A user's subclass may add up in a way of its own.
    if kernel.engine_name == "native" and all(type(one) is Tally for one in tallies.values()):
        sums = _on_lanes(tallies, kernel.result_shapes)
        results = runner.run(task, points, solver, device, cancel, sums=sums)
        for place in tallies:
            rows, status = results[place]
            results[place] = _outcome(rows[0, 0], status)
        return results
    size, parts = min(tally.orbits for tally in tallies.values()), []
    for first in range(0, max(points.shape[-1], 1), size):
        tallies, batch = _fresh_tallies(task), points[..., first : first + size]
        results = runner.run(task, batch, solver, device, cancel, partial(_share_out, tallies))
        for place, tally in tallies.items():
            last_rows, status = results[place]
            results[place] = _outcome(tally.finish(last_rows[0]), status)
        parts.append(results)
    return jax.tree.map(lambda *arrays: np.concatenate(arrays, axis=-1), *parts)


def _outcome(largest: np.ndarray, status: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    values = np.zeros_like(status)
    values[0] = largest
    return np.where(status[0] == 0, values, np.nan), status


def _on_lanes(tallies: dict[int, Tally], result_shapes: PyTree) -> list[Summing]:
    sums, record = [], 0
    for place, tally in tallies.items():
        result = sum(shape.size for shape in jax.tree.leaves(result_shapes[:place]))
        sums.append(Summing(tally.width // 2, tally.cells, record + 1, result))
        record += 1 + tally.width
    return sums


def _fresh_tallies(task: Integration) -> dict[int, Tally]:
    tallies = (indicator.tally() for indicator in task.indicators)
    return {place: tally for place, tally in enumerate(tallies) if tally}


def _share_out(tallies: dict[int, Tally], owners: np.ndarray, rows: np.ndarray) -> None:
    """A record holds a flag and a row for each indicator in turn."""
    rows = rows[:, 0]
    for tally in tallies.values():
        wanted = rows[0] != 0
        tally.add(owners[wanted], rows[1 : 1 + tally.width, wanted])
        rows = rows[1 + tally.width :]
