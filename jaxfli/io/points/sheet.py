"""What every format is read into, before its columns have a meaning."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


class Block(NamedTuple):
    """Some rows, by column. A column is a sequence of strings, or an array of numbers."""

    row_numbers: Sequence[int]
    columns: Sequence[Sequence[str] | np.ndarray] | np.ndarray


@dataclass(frozen=True)
class Sheet:
    """Rows come in blocks, so that a long file is never held as one string for each cell."""

    header: list[str]  # empty if there is none; it may be shorter than the rows
    width: int
    blocks: Iterable[Block]
    row_word: str = "row"  # what the row numbers count
    mu: str | None = None  # a mass ratio that is stated once, for every row


def excerpt(text: str) -> str:
    """Text from a file, fit for a message: short, and with control characters escaped."""
    text = text.strip()
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(labels: Sequence[str]) -> str:
    return ", ".join(map(excerpt, labels[:15])) + (", ..." if len(labels) > 15 else "")
