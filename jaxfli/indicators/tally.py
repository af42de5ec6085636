"""Sums by orbit and cell, kept on the host for only the cells that each orbit visits."""

import numpy as np

# At 16 bytes each, 64 MB if every orbit visits every cell.
_MOST_SUMS = 2**22
# Fewer would leave lanes idle.
_FEWEST_ORBITS = 256
# A merge sorts all the sums, so it waits for this many rows, and for as many as it has.
_ROWS_BETWEEN_MERGES = 2**18


class Tally:
    """Takes rows of `slots` cell numbers followed by as many amounts, and finds the largest sums.

    Attributes:
        width: The length of a row.
        orbits: How many orbits to tally at once, which bounds the memory.
    """

    def __init__(self, cells: int, slots: int) -> None:
        self.cells, self.width = cells, 2 * slots
        self.orbits = max(_MOST_SUMS // cells, _FEWEST_ORBITS)
        self._keys: list[np.ndarray] = [np.zeros(0, np.int64)]
        self._amounts: list[np.ndarray] = [np.zeros(0)]
        self._waiting = 0

    def add(self, owners: np.ndarray, rows: np.ndarray) -> None:
        """`rows` has a column for each of `owners`, in each orbit's order."""
        labels, amounts = np.split(rows.T, 2, axis=1)
        which, slot = np.nonzero((labels >= 0) & (amounts != 0))
        self._keys.append(owners[which] * self.cells + labels[which, slot].astype(np.int64))
        self._amounts.append(amounts[which, slot])
        self._waiting += len(which)
        if self._waiting > max(_ROWS_BETWEEN_MERGES, len(self._keys[0])):
            self._merge()

    def finish(self, last_rows: np.ndarray) -> np.ndarray:
        """Each orbit's largest sum, given the row that it ended with."""
        count = last_rows.shape[1]
        self.add(np.arange(count), last_rows)
        self._merge()
        owners = self._keys[0] // self.cells
        # A cell that was never visited has the sum 0.
        largest = np.where(np.bincount(owners, minlength=count) < self.cells, 0, -np.inf)
        np.fmax.at(largest, owners, self._amounts[0])
        return largest

    def _merge(self) -> None:
        # Amounts are added one by one in their order, so when merges happen changes no digit.
        keys, places = np.unique(np.concatenate(self._keys), return_inverse=True)
        self._keys, self._amounts = [keys], [np.bincount(places, np.concatenate(self._amounts))]
        self._waiting = 0
