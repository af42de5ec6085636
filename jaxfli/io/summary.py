"""What a result holds, in a few numbers. It is read block by block, so any size will do."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from jaxfli.io.layout import STATUS_SUFFIX, blocks, indicator_names
from jaxfli.io.store import read_block
from jaxfli.status import Status

if TYPE_CHECKING:
    import xarray


@dataclass(frozen=True)
class Summary:
    """One indicator over a whole scan.

    Attributes:
        counts: The number of points with each status, zeros included.
        min: The least value, or NaN if no point is ok. `max` is the greatest.
    """

    counts: dict[Status, int]
    min: float
    max: float

    @property
    def all_zero(self) -> bool:
        return self.min == self.max == 0


def summarize(dataset: "xarray.Dataset") -> dict[str, Summary]:
    """The summary of each indicator, by name."""
    return {name: _summarize(dataset, name) for name in indicator_names(dataset)}


def is_zero_everywhere(dataset: "xarray.Dataset", name: str) -> bool:
    """`Summary.all_zero`, but reading no further than the first value that is not 0."""
    has_values = False
    for region in blocks(dataset[name].shape):
        values = read_block(dataset, name, region)
        if np.any(np.abs(values) > 0):
            return False
        has_values = has_values or bool(np.any(values == 0))
    return has_values


def _summarize(dataset: "xarray.Dataset", name: str) -> Summary:
    counts = np.zeros(256, dtype=np.int64)
    least = greatest = math.nan
    for region in blocks(dataset[name + STATUS_SUFFIX].shape):
        counts += np.bincount(
            read_block(dataset, name + STATUS_SUFFIX, region).ravel(), minlength=256
        )
        values = read_block(dataset, name, region)
        least = float(np.fmin.reduce(values, axis=None, initial=least))
        greatest = float(np.fmax.reduce(values, axis=None, initial=greatest))
    return Summary({status: int(counts[status]) for status in Status}, least, greatest)
