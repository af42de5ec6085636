"""What a result holds, in a few numbers. It is read block by block, so any size will do."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from jaxfli.io.layout import (
    SKIPPED_SUFFIX,
    STATUS_SUFFIX,
    has_skipped,
    indicator_names,
    stored_blocks,
)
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
        skipped: In an adaptive scan, how many of those that are ok were not computed.
    """

    counts: dict[Status, int]
    min: float
    max: float
    skipped: int | None = None

    @property
    def all_zero(self) -> bool:
        return self.min == self.max == 0


def summarize(dataset: "xarray.Dataset") -> dict[str, Summary]:
    """The summary of each indicator, by name."""
    return {name: _summarize(dataset, name) for name in indicator_names(dataset)}


def is_zero_everywhere(dataset: "xarray.Dataset", name: str) -> bool:
    """`Summary.all_zero`, but reading no further than the first value that is not 0."""
    has_values = False
    for region in stored_blocks(dataset[name]):
        values = read_block(dataset, name, region)
        if np.any(np.abs(values) > 0):
            return False
        has_values = has_values or bool(np.any(values == 0))
    return has_values


def _summarize(dataset: "xarray.Dataset", name: str) -> Summary:
    counts = np.zeros(len(Status), dtype=np.int64)
    skipped = 0 if has_skipped(dataset, name) else None
    least = greatest = math.nan
    for region in stored_blocks(dataset[name + STATUS_SUFFIX]):
        statuses = read_block(dataset, name + STATUS_SUFFIX, region)
        counts += [np.count_nonzero(statuses == status.value) for status in Status]
        if skipped is not None:
            marks = read_block(dataset, name + SKIPPED_SUFFIX, region)
            skipped += int(np.count_nonzero(marks & (statuses == Status.OK.value)))
        values = read_block(dataset, name, region)
        least = float(np.fmin.reduce(values, axis=None, initial=least))
        greatest = float(np.fmax.reduce(values, axis=None, initial=greatest))
    return Summary(dict(zip(Status, counts.tolist(), strict=True)), least, greatest, skipped)
