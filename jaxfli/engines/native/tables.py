"""Large arrays, which stay in memory: nodes are made only for the entries that are read.

A slice of a table, its transpose, or arithmetic on all of it is a table too, whose entries are
worked out as they are read. So `0.5 * (table[k] + table[k + 1])[i, j]` reads two numbers.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import TypeAlias

import numpy as np
from jax.lax import GatherDimensionNumbers, GatherScatterMode

from jaxfli.engines.native.elementary import maximum, minimum
from jaxfli.engines.native.graph import FLOAT, INT, Graph, Node, Place, TooLarge, Unsupported

Index: TypeAlias = tuple[Node, ...]

# Each node of an array becomes code of its own, which past this takes minutes to compile.
LARGEST_ARRAY = 4096


class Table:
    """An array that is known by a function from an index, which must be in range, to its entry.

    Attributes:
        is_shared: Whether it is the same in all lanes, so that any function may read it.
    """

    def __init__(
        self, graph: Graph, shape: Sequence[int], entry: Callable[[Index], Node], is_shared: bool
    ) -> None:
        self.graph, self.shape, self.entry = graph, tuple(shape), cache(entry)
        self.is_shared, self.ndim, self.size = is_shared, len(shape), math.prod(shape)

    def nodes(self) -> np.ndarray:
        if self.size > LARGEST_ARRAY:
            raise TooLarge(f"arithmetic on an array of {self.size} numbers")
        indices = (tuple(self.graph.const(i, INT) for i in at) for at in np.ndindex(self.shape))
        return np.fromiter(map(self.entry, indices), object).reshape(self.shape)

    def view(self, shape: Sequence[int], source: Callable[[Index], Sequence[Node]]) -> "Table":
        """The table whose entry at an index is this one's at `source(index)`."""
        return Table(self.graph, shape, lambda at: self.entry(tuple(source(at))), self.is_shared)

    def window(self, starts: Sequence[Node | int], sizes: Sequence[int]) -> "Table":
        firsts = [
            clamped(self.graph.coerce(start, INT), length - size)
            for start, size, length in zip(starts, sizes, self.shape, strict=True)
        ]
        part = self.view(sizes, lambda at: [a + b for a, b in zip(firsts, at, strict=True)])
        part.is_shared &= all(map(is_shared, firsts))
        return part


def is_shared(node: Node) -> bool:
    return node.op in ("const", "uniform")


def clamped(start: Node, limit: int) -> Node:
    return minimum(maximum(start, 0), limit) if limit else start.graph.const(0, INT)


def stored(graph: Graph, first: Place, shape: Sequence[int]) -> Table:
    """The floats that lie in memory, in C order, from `first` on."""

    def entry(index: Index) -> Node:
        moving, offset = _flat(index, shape), 0
        # Neighbouring entries then share the arithmetic of their address.
        if moving.op == "add" and moving.args[1].value is not None:
            moving, offset = moving.args[0], int(moving.args[1].value)
        if moving.value is not None:
            return graph.node("uniform", FLOAT, (), first.moved(int(moving.value)))
        return graph.node("gather", FLOAT, (moving,), first.moved(offset))

    return Table(graph, shape, entry, is_shared=True)


def known(graph: Graph, array: np.ndarray, kind: str) -> Table:
    """An array that a function closes over. An entry at a fixed index is a constant."""

    @cache
    def in_memory() -> Table:
        is_float = array.dtype in (np.float32, np.float64)
        if not is_float and max(int(array.max()), -int(array.min())) > 2**53:
            raise Unsupported("a table of integers beyond 2**53")
        floats = np.ascontiguousarray(array, None if is_float else np.float64)
        return stored(graph, graph.add_table(floats), array.shape)

    def entry(index: Index) -> Node:
        if any(i.value is None for i in index):
            return in_memory().entry(index).to(kind)
        return graph.const(array[tuple(int(i.detail) for i in index)], kind)

    return Table(graph, array.shape, entry, is_shared=True)


def elementwise(
    function: Callable[..., Node], operands: Sequence[Table | Node], shape: Sequence[int]
) -> Table:
    """`function` of the entries of tables, which broadcast, and of scalars."""

    def entry(index: Index) -> Node:
        return function(*(x if isinstance(x, Node) else x.entry(_own(x, index)) for x in operands))

    shared = all(is_shared(x) if isinstance(x, Node) else x.is_shared for x in operands)
    return Table(operands[0].graph, shape, entry, shared)


def _own(table: Table, index: Sequence[Node]) -> Index:
    zero = table.graph.const(0, INT)
    return tuple(zero if length == 1 else i for i, length in zip(index, table.shape, strict=True))


def _flat(index: Index, shape: Sequence[int]) -> Node:
    flat = index[0]
    for i, length in zip(index[1:], shape[1:], strict=True):
        flat = flat * length + i
    return flat


def _reshape(
    table: Table, new_sizes: Sequence[int], dimensions: Sequence[int] | None, **_: object
) -> Table:
    table = _transpose(table, dimensions) if dimensions else table

    def source(index: Index) -> list[Node]:
        flat, places = _flat(index, new_sizes), []
        for length in table.shape[:0:-1]:
            flat, rest = flat / length, flat
            places.append(rest - flat * length)
        return [flat, *reversed(places)]

    return table.view(new_sizes, source)


def _transpose(table: Table, permutation: Sequence[int]) -> Table:
    shape = [table.shape[axis] for axis in permutation]
    return table.view(shape, lambda at: [at[place] for place in np.argsort(permutation)])


def _squeeze(table: Table, dimensions: Sequence[int]) -> Table:
    kept, zero = [a for a in range(table.ndim) if a not in dimensions], table.graph.const(0, INT)
    return table.view(
        [table.shape[axis] for axis in kept],
        lambda at: [at[kept.index(axis)] if axis in kept else zero for axis in range(table.ndim)],
    )


def _slice(
    table: Table,
    start_indices: Sequence[int],
    limit_indices: Sequence[int],
    strides: Sequence[int] | None,
) -> Table:
    ranges = list(map(range, start_indices, limit_indices, strides or [1] * table.ndim))
    return table.view(
        list(map(len, ranges)),
        lambda at: [i * one.step + one.start for i, one in zip(at, ranges, strict=True)],
    )


def _reverse(table: Table, dimensions: Sequence[int]) -> Table:
    return table.view(
        table.shape,
        lambda at: [table.shape[a] - 1 - i if a in dimensions else i for a, i in enumerate(at)],
    )


def _broadcast(
    table: Table, shape: Sequence[int], broadcast_dimensions: Sequence[int], **_: object
) -> Table:
    return table.view(shape, lambda at: _own(table, [at[axis] for axis in broadcast_dimensions]))


def _unstack(table: Table, axis: int) -> list[Table]:
    sizes = [1 if a == axis else length for a, length in enumerate(table.shape)]
    starts = ([i * (a == axis) for a in range(table.ndim)] for i in range(table.shape[axis]))
    return [_squeeze(table.window(start, sizes), [axis]) for start in starts]


def _gather(
    table: Table,
    indices: Table | np.ndarray,
    dimension_numbers: GatherDimensionNumbers,
    slice_sizes: Sequence[int],
    mode: GatherScatterMode,
    fill_value: float,
    **_: object,
) -> Table | None:
    """A gather of one slice is a view. None for any other."""
    if isinstance(indices, Table) or indices.ndim > 1:
        return None
    starts = dict(zip(dimension_numbers.start_index_map, indices, strict=True))
    window = table.window([starts.get(axis, 0) for axis in range(table.ndim)], slice_sizes)
    for axis, start in starts.items() if mode.name == "FILL_OR_DROP" else ():
        inside = (start >= 0) & (start <= table.shape[axis] - slice_sizes[axis])
        window = elementwise(lambda x, ok: ok.select(x, fill_value), [window, inside], slice_sizes)
    return _squeeze(window, dimension_numbers.collapsed_slice_dims)


# The primitives that only rearrange their first operand.
VIEWS: dict[str, Callable[..., Table | list[Table] | None]] = {
    "broadcast_in_dim": _broadcast,
    "dynamic_slice": lambda table, *starts, slice_sizes: table.window(
        [start.item() for start in starts], slice_sizes
    ),
    "gather": _gather,
    "reshape": _reshape,
    "rev": _reverse,
    "slice": _slice,
    "squeeze": _squeeze,
    "transpose": _transpose,
    "unstack": _unstack,
}
