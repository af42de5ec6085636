"""Running an integration in which some indicators keep their sums on the host."""

import threading
from functools import partial

import jax
import numpy as np
from jax import Device

from jaxfli.engines import runner
from jaxfli.engines.integration import Integration
from jaxfli.indicators.tally import Tally
from jaxfli.solver import Solver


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
    size, parts = min(tally.orbits for tally in tallies.values()), []
    for first in range(0, max(points.shape[-1], 1), size):
        tallies, batch = _fresh_tallies(task), points[..., first : first + size]
        results = runner.run(task, batch, solver, device, cancel, partial(_share_out, tallies))
        for place, tally in tallies.items():
            last_rows, status = results[place]
            values = np.zeros_like(status)
            values[0] = tally.finish(last_rows[0])
            results[place] = np.where(status[0] == 0, values, np.nan), status
        parts.append(results)
    return jax.tree.map(lambda *arrays: np.concatenate(arrays, axis=-1), *parts)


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
