"""How far the integrator's error moves a scan's indicators, from a second tolerance on a sample."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from jaxfli.io.layout import blocks
from jaxfli.io.store import read_block
from jaxfli.scanning.plan import Plan
from jaxfli.solver import CheckingSolver

if TYPE_CHECKING:
    import xarray

# One register of lanes, so the sample takes about as long as its slowest orbit.
_SAMPLE = 8


def estimate_drift(plan: Plan, dataset: "xarray.Dataset") -> dict[str, float]:
    """For each indicator, the median of its relative change over a few points that are not 0.

    The median speaks for the regular orbits if those are the most, since a chaotic orbit changes
    with any tolerance. The points are spread over the middle block of a large result.
    """
    job, drift = plan.job, {}
    regions = list(blocks(plan.grid.shape))
    region, solver = regions[len(regions) // 2], CheckingSolver(**vars(job.solver))
    starts = plan.starts(region)
    shape = np.broadcast_shapes(*(column.shape[1:] for column in starts.values()))
    values = {
        n: read_block(dataset, n, region).reshape(np.prod(shape, dtype=int), -1) for n in job.names
    }
    usable = {name: np.abs(value).max(axis=1) > 0 for name, value in values.items()}
    # Indicators that are usable at the same points share a sample, and so their compiled code.
    samples = {name: _spread(np.flatnonzero(mask)) for name, mask in usable.items()}
    if not len(chosen := np.unique(np.concatenate([*samples.values()]))):
        return {}
    places = np.unravel_index(chosen, shape) if shape else (None,)
    points = {
        name: np.broadcast_to(column, (len(column), *shape))[:, *places]
        for name, column in starts.items()
    }
    again = replace(job, solver=solver).compute_every_point(points)
    for name, sample in samples.items():
        first = values[name][sample]
        second = again[name].reshape(len(chosen), -1)[np.searchsorted(chosen, sample)]
        changes = np.abs(second - first).max(axis=1) / np.abs(first).max(axis=1)
        if len(changes := changes[np.isfinite(changes)]):
            drift[name] = float(f"{np.median(changes) * solver.error_per_change:.2g}")
    return drift


def _spread(indices: np.ndarray) -> np.ndarray:
    """By the golden ratio, which no length of a grid's rows is in step with."""
    shares = (np.arange(1, _SAMPLE + 1) * (np.sqrt(5) - 1) / 2) % 1
    return (
        indices
        if len(indices) <= _SAMPLE
        else np.unique(indices[(shares * len(indices)).astype(int)])
    )
