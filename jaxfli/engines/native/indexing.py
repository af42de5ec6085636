"""Reading and writing arrays of nodes at indices that may differ from lane to lane."""

from collections.abc import Callable, Iterable, Sequence
from functools import reduce

import numpy as np
from jax.lax import GatherDimensionNumbers, GatherScatterMode, ScatterDimensionNumbers

from jaxfli.engines.native.graph import BOOL, FLOAT, INT, Node, Unsupported
from jaxfli.engines.native.tables import Table, clamped

# A look-up among values that differ by lane is a chain of this many comparisons at most.
_LONGEST_CHOICE = 512


def choose(index: Node, options: Sequence[Node] | np.ndarray) -> Node:
    """`options[index]`, for an index in range."""
    if index.value is not None or len(options) == 1:
        return options[int(index.value or 0)]
    if all(option.op == "uniform" for option in options):
        first, stride = options[0].detail, options[1].detail.offset - options[0].detail.offset
        if all(option.detail == first.moved(i * stride) for i, option in enumerate(options)):
            return index.graph.node("gather", FLOAT, (index * stride,), first)
    if len(options) > _LONGEST_CHOICE:
        raise Unsupported(f"a look-up in {len(options)} values that differ from orbit to orbit")
    chosen = options[0]
    for position, option in enumerate(options[1:], 1):
        chosen = index.equals(position).select(option, chosen)
    return chosen


def read_window(
    array: np.ndarray | Table, starts: Sequence[Node | int], sizes: Sequence[int]
) -> np.ndarray:
    if isinstance(array, Table):
        return array.window(starts, sizes).nodes()
    for axis, (start, size) in enumerate(zip(starts, sizes, strict=True)):
        last = array.shape[axis] - size
        lines = np.moveaxis(array, axis, -1)
        window = np.empty((*lines.shape[:-1], size), object)
        for *line, offset in np.ndindex(window.shape):
            options = lines[(*line, slice(offset, offset + last + 1))]
            chosen = (
                options[start] if isinstance(start, int) else choose(clamped(start, last), options)
            )
            window[(*line, offset)] = chosen
        array = np.moveaxis(window, -1, axis)
    return array


def write_window(
    array: np.ndarray,
    update: np.ndarray,
    starts: Sequence[Node | int],
    combine: Callable[[Node, Node], Node] = lambda old, new: new,
    clamp: bool = True,
) -> np.ndarray:
    """Without `clamp`, an update that does not fit is dropped."""
    graph, result = array.flat[0].graph, array.copy()
    lasts = [full - part for full, part in zip(array.shape, update.shape, strict=True)]
    firsts = [graph.coerce(start, INT) for start in starts]
    if clamp:
        firsts = [clamped(first, last) for first, last in zip(firsts, lasts, strict=True)]
    for corner in np.ndindex(*(last + 1 for last in lasts)):
        matches = [first.equals(place) for first, place in zip(firsts, corner, strict=True)]
        here = reduce(Node.__and__, matches, graph.const(True, BOOL))
        if here.value is None or here.value:
            for offset in np.ndindex(update.shape):
                place = tuple(np.add(corner, offset, dtype=int))
                result[place] = here.select(
                    combine(result.item(place), update.item(offset)), result[place]
                )
    return result


def _starts(
    rank: int,
    indices: np.ndarray,
    batch: tuple[int, ...],
    axes: Sequence[int],
    batching: Iterable[tuple[int, int]],
) -> list[Node | int]:
    starts: list[Node | int] = [0] * rank
    for axis, index in zip(axes, indices[batch], strict=True):
        starts[axis] = index
    for axis, index_axis in batching:
        starts[axis] = batch[index_axis]
    return starts


def gather(
    array: np.ndarray | Table,
    indices: np.ndarray,
    *,
    dimension_numbers: GatherDimensionNumbers,
    slice_sizes: Sequence[int],
    mode: GatherScatterMode,
    fill_value: float,
    **_: object,
) -> np.ndarray:
    dims = dimension_numbers
    batching = list(zip(dims.operand_batching_dims, dims.start_indices_batching_dims, strict=True))
    dropped = (*dims.collapsed_slice_dims, *dims.operand_batching_dims)
    shape = [size for axis, size in enumerate(slice_sizes) if axis not in dropped]
    result = np.empty((*indices.shape[:-1], *shape), object)
    for batch in np.ndindex(indices.shape[:-1]):
        starts = _starts(array.ndim, indices, batch, dims.start_index_map, batching)
        window = read_window(array, starts, slice_sizes).reshape(shape)
        for axis in dims.start_index_map if mode.name == "FILL_OR_DROP" else ():
            start = starts[axis]
            assert isinstance(start, Node)
            inside = (start >= 0) & (start <= array.shape[axis] - slice_sizes[axis])
            window = np.frompyfunc(inside.select, 2, 1)(window, fill_value)
        result[(*batch, ...)] = window
    return np.moveaxis(result, range(indices.ndim - 1, result.ndim), dims.offset_dims)


def scatter(combine: Callable[[Node, Node], Node]) -> Callable[..., np.ndarray]:
    def rule(
        array: np.ndarray,
        indices: np.ndarray,
        updates: np.ndarray,
        *,
        dimension_numbers: ScatterDimensionNumbers,
        mode: GatherScatterMode,
        **_: object,
    ) -> np.ndarray:
        dims = dimension_numbers
        batching = list(
            zip(dims.operand_batching_dims, dims.scatter_indices_batching_dims, strict=True)
        )
        dropped = sorted((*dims.inserted_window_dims, *dims.operand_batching_dims))
        updates = np.moveaxis(
            updates, dims.update_window_dims, range(indices.ndim - 1, updates.ndim)
        )
        for batch in np.ndindex(indices.shape[:-1]):
            starts = _starts(
                array.ndim, indices, batch, dims.scatter_dims_to_operand_dims, batching
            )
            update = np.expand_dims(updates[(*batch, ...)], dropped)
            array = write_window(array, update, starts, combine, clamp=mode.name == "CLIP")
        return array

    return rule
