"""The rows of a text table, cut into cells and checked against its width."""

import csv
from collections.abc import Iterator
from itertools import islice

from jaxfli.errors import InputError
from jaxfli.io.points.dialect import BLANKS, split_rows
from jaxfli.io.points.sheet import Block, excerpt

BLOCK = 500  # with more rows at a time, the garbage collector takes longer than the parsing


def split_blocks(lines: list[str], kept: list[int], separator: str, width: int) -> Iterator[Block]:
    """The lines whose indices are `kept`, as rows of `width` cells and perhaps some empty ones."""
    done, cut = 0, None if separator == BLANKS else separator
    while indices := kept[done : done + BLOCK]:
        run = [lines[index] for index in indices]
        rows = [] if '"' in "".join(run) else [line.split(cut) for line in run]
        if set(map(len, rows)) == {width}:  # the usual case, at several times the speed
            numbers = [index + 1 for index in indices]
            done += len(indices)
        else:
            checked = islice(_rows(lines, kept, done, separator, width), BLOCK)
            numbers, rows, (*_, done) = map(list, zip(*checked, strict=True))
        yield Block(numbers, list(zip(*rows, strict=False)))


def _rows(
    lines: list[str], kept: list[int], start: int, separator: str, width: int
) -> Iterator[tuple[int, list[str], int]]:
    """From `kept[start]` on: each row's line number, its cells, and where the next one starts."""
    reader = split_rows((lines[kept[at]] for at in range(start, len(kept))), separator)
    done = start
    try:
        for row in reader:
            index, end = kept[done], start + getattr(reader, "line_num", done - start + 1)
            if end > done + 1:
                # Text may have line breaks, but a quote that is left open swallows whole rows.
                spanned = [lines[at].count(separator) >= width - 1 for at in kept[done:end]]
                if sum(spanned) > 1:
                    raise csv.Error
            if len(row) != width and (len(row) < width or "".join(row[width:]).strip()):
                split = separator == "," and len(row) > width
                raise InputError(
                    f"line {index + 1}: {excerpt(lines[index])} has {len(row)} values, but the "
                    f"table has {width} columns. Correct it, or make it a comment with #."
                    + (" A comma in a number splits it." if split else "")
                )
            yield index + 1, row, end
            done = end
    except csv.Error:
        raise InputError(
            f"line {kept[done] + 1}: {excerpt(lines[kept[done]])} has a quote that is not closed, "
            "or a cell that is far too long. Correct it."
        ) from None
