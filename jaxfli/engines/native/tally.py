"""The memory of tally.ll: for each lane, a hash table of the cells that its orbit has visited."""

import ctypes
import math
from collections.abc import Sequence

import numpy as np

from jaxfli.engines.lanes import Summing

# Room for some hundred steps at a call, in tables that all fit a processor's second cache.
_FIRST_BITS = 11
_POINTER, _COUNT = ctypes.c_void_p, ctypes.c_int64
_REFILL = ctypes.CFUNCTYPE(None, _POINTER, _COUNT, _POINTER, _POINTER, _COUNT)
_ENTRY = np.dtype([("key", np.int64), ("sum", np.float64)])


class _Table(ctypes.Structure):
    _fields_ = (
        *((name, _POINTER) for name in ("entries_address", "used_address")),
        *((name, _COUNT) for name in ("bits", *Summing._fields)),
    )

    def allocate(self, lanes: int, bits: int) -> None:
        self.entries, self.used = np.zeros(lanes << bits, _ENTRY), np.zeros((lanes, 1 << bits), int)
        self.entries_address, self.used_address = self.entries.ctypes.data, self.used.ctypes.data
        self.bits = bits

    def safe_steps(self) -> float:
        """How many steps, with an orbit's last row, leave every table at most 3/4 full."""
        room = 3 * (1 << self.bits) // 4
        if self.cells <= room:
            return math.inf
        return (room - int(self.used[:, 0].max())) // self.slots - 1


class LaneTallies:
    """`address` is that of the list that the compiled code takes."""

    def __init__(self, sums: Sequence[Summing], lanes: int, refill_address: int) -> None:
        self._tables = [_Table(None, None, 0, *one) for one in sums]
        for table in self._tables:
            table.allocate(lanes, _FIRST_BITS)
        self._list = np.array([*map(ctypes.addressof, self._tables), 0], np.uintp)
        self._refill, self.address = _REFILL(refill_address), self._list.ctypes.data

    def make_room(self, steps: int) -> int:
        """Grow the tables that are half full. Returns how many of these steps are then safe."""
        for table in self._tables:
            if 2 * table.used[:, 0].max() > 1 << table.bits and table.safe_steps() < steps:
                self._grow(table)
        return int(min([steps, *(table.safe_steps() for table in self._tables)]))

    def _grow(self, table: _Table) -> None:
        entries, used = table.entries, table.used
        table.allocate(len(used), table.bits + 1)
        for lane in np.flatnonzero(used[:, 0]).tolist():
            held = entries[used[lane, 1 : 1 + used[lane, 0]]]
            cells, sums = held["key"] - 1.0, held["sum"].copy()
            self._refill(ctypes.byref(table), lane, cells.ctypes.data, sums.ctypes.data, len(held))
