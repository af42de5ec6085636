"""Which lines of a CSV, TSV or whitespace table are its rows. None is skipped without a word."""

import math
import re
from bisect import bisect
from collections.abc import Callable, Iterator, Sequence
from statistics import mode

import numpy as np

from jaxfli.errors import InputError
from jaxfli.io.points import dialect
from jaxfli.io.points.cells import is_number
from jaxfli.io.points.dialect import (
    BLANKS,
    COMMENT,
    EMPTY,
    count_numbers,
    looks_like_row,
    split_row,
)
from jaxfli.io.points.names import Names
from jaxfli.io.points.rows import BLOCK, split_blocks
from jaxfli.io.points.sheet import Sheet, excerpt
from jaxfli.numbers import check_limits

# Every line is held as a string. Longer lists belong in a .npy file.
MOST_LINES = 20_000_000
# The lines from which the separator and the header are guessed.
_SAMPLE = 200
_DIGIT = re.compile(r"\d")
_UNITS = re.compile(r"[(\[].*|-*|1/\w+|(?!n/?a$|null$|none$)[^\W\d][\w/^*. -]*", re.IGNORECASE)
_SUMMARY = re.compile(r"\s*(?:(?:grand )?totals?|sum|mean|average):?\s*", re.IGNORECASE)


def read_delimited(
    text: str,
    names: Names,
    columns: Sequence[str] | None,
    decimal: str | None,
    warn: Callable[[str], None],
) -> Sheet:
    if text.count("\n") > MOST_LINES:
        raise InputError(f"it is past the limit of {MOST_LINES:,} lines. Split it, or use .npy.")
    lines = text.split("\n")
    _check_long_lines(lines)
    header_at, header = dialect.find_header(lines, names)
    kept = _drop_comments(lines, header_at, header, names, warn)
    titles = kept[: bisect(kept, header_at)]
    del kept[: len(titles)]
    if not kept:
        return Sheet(header, 0, [])

    sample = [lines[index] for index in kept[:_SAMPLE]]
    separator = dialect.find_separator(sample, header, decimal)
    if separator == BLANKS:
        header = list(filter(None, header))
    rows = [split_row(line, separator) for line in sample]
    widths = [len(row) for row in rows if count_numbers(row)] or list(map(len, rows))
    padded = len(split_row(sample[-1], separator, trim=False))
    width = len(header) if len(header) in (*widths, padded) else mode(reversed(widths))
    if header and len(header) != width and not {*names.found_in(header)} >= {*names.required}:
        header = []  # a title that happens to mention a name
        titles += [] if COMMENT.match(lines[header_at]) else [header_at]

    start = _first_row(rows, width, bool(header))
    if not header and start and len(rows[start - 1]) == width:
        header = rows[start - 1]  # with no name that is known
        warn(f"line {kept[start - 1] + 1}: {excerpt(sample[start - 1])} is taken as the header.")
        titles += kept[: start - 1]
    else:
        titles += kept[:start]
    _check_not_glued(lines, kept[start], rows[start], separator, names)
    _check_ends(lines, titles, kept[-1], separator, warn)

    first, row = f"line {kept[start] + 1}: {excerpt(sample[start])}", rows[start]
    if columns:
        if separator == "," and len(header) != width > len(columns) and "." not in sample[start]:
            raise InputError(
                f'{first} may have decimal commas. If so, set points.decimal = ","; if not, name '
                "every column in points.columns."
            )
    elif header and len(header) != width:
        mismatch = f"line {header_at + 1} names {len(header)} columns, but the rows have {width}"
        if len(header) > width or not _names_come_first(header, row, separator, names):
            raise InputError(
                f'{mismatch} ({first}). Name them in order with points.columns, with "_" for '
                "those to skip."
                + (' With decimal commas, separate by ";".' if separator == "," else "")
            )
        warn(f"{mismatch}. The names go to the first; points.columns can say otherwise.")
    if not header and width > 2 and row == list(map(str, range(width))):
        warn(f"{first} is read as a point. If it is a header, remove it.")

    return Sheet(header, width, split_blocks(lines, kept[start:], separator, width), "line")


def _check_long_lines(lines: list[str]) -> None:
    """A line that is too long to split is refused for its number, if that is the cause."""
    if max(map(len, lines)) <= dialect.LONGEST_LINE:
        return
    for index, line in enumerate(lines):
        if len(line) > dialect.LONGEST_LINE and not COMMENT.match(line):
            digits = max(re.findall(r"\d+", line), key=len, default="")
            check_limits(digits, f"line {index + 1}: {excerpt(digits)}")


def _drop_comments(
    lines: list[str], header_at: int, header: list[str], names: Names, warn: Callable[[str], None]
) -> list[int]:
    """The indices of the lines that have content. Their trailing comments are cut off."""
    kept = np.ones(len(lines), bool)
    commented_rows = []
    header_line = lines[header_at].strip() if header else None  # it recurs in joined files
    order = names.found_in(header)
    for index in _unusual(lines, header_line):
        line = lines[index]
        if comment := COMMENT.match(line):
            kept[index] = False
            below_header = index > header_at >= 0
            enough = max(len(names.required), 2) if below_header else math.inf
            if looks_like_row(line[comment.end() :], enough):
                commented_rows.append(index)
            elif below_header and kept[header_at + 1 : index].any():
                labels = dialect.header_labels(line, names)
                other = names.found_in(labels)
                if len(labels) == len(header) and other != order and set(other) == set(order):
                    raise InputError(
                        f"line {index + 1}: {excerpt(line)} gives the columns in another order "
                        f"than line {header_at + 1}. Split the file there."
                    )
        elif EMPTY.match(line) or line.strip() == header_line:
            kept[index] = False
        else:
            lines[index] = dialect.without_trailing_comment(line)
    if commented_rows:
        example = excerpt(lines[commented_rows[0]])
        warn(f"{_lines(commented_rows)}: commented out, so not read: {example}.")
    return np.flatnonzero(kept).tolist()


def _unusual(lines: list[str], header_line: str | None) -> Iterator[int]:
    """The indices of all lines but long runs of bare rows, which need no look one by one."""
    signs = ["#", "%", "!", "//", "```", *filter(None, [header_line])]
    for start in range(0, len(lines), BLOCK):
        run = lines[start : start + BLOCK]
        if any(map("\n".join(run).__contains__, signs)) or not all(map(_DIGIT.search, run)):
            yield from range(start, start + len(run))


def _first_row(rows: list[list[str]], width: int, below_header: bool) -> int:
    """How many of the first lines are not rows: units below a header, or else titles."""
    if below_header:
        units = all(_UNITS.fullmatch(cell.strip()) and not is_number(cell) for cell in rows[0])
        return int(units and len(rows) > 1)
    for index, row in enumerate(rows):
        if count_numbers(row) and (len(row) == width or 2 * count_numbers(row) > len(row) > 1):
            return index
    return 0


def _check_not_glued(
    lines: list[str], first: int, row: list[str], separator: str, names: Names
) -> None:
    """A header that has lost its line end holds a row like the one below, which would go unread."""
    above = next((i for i in reversed(range(first)) if not EMPTY.match(lines[i])), None)
    if above is None or (width := len(row)) < 2:
        return
    cells = split_row(lines[above].lstrip("#%!/ "), separator)
    if len(cells) not in (2 * width - 1, 2 * width):
        return
    labels, seam, values = cells[: width - 1], cells[-width], cells[1 - width :]
    if (
        names.found_in(labels)
        and not count_numbers(labels)
        and list(map(is_number, values)) == list(map(is_number, row[1:]))
        and any(map(is_number, values))
        and (_DIGIT.search(seam) or not is_number(row[0]))
    ):
        raise InputError(
            f"line {above + 1}: the first row is glued to the header, at {excerpt(seam)}. "
            "Put a line break after the last column's name."
        )


def _check_ends(
    lines: list[str], titles: list[int], last: int, separator: str, warn: Callable[[str], None]
) -> None:
    """No row may pass for a title, nor a line of totals for a row."""
    for index in titles:
        if looks_like_row(lines[index]):
            raise InputError(
                f"line {index + 1}: {excerpt(lines[index])} has numbers, but is not a row of the "
                "table below it. Correct it, or make it a comment with #."
            )
    if titles:
        warn(f"{_lines(titles)}: skipped as a title or units: {excerpt(lines[titles[0]])}.")
    if any(map(_SUMMARY.fullmatch, split_row(lines[last], separator))):
        raise InputError(
            f"line {last + 1}: {excerpt(lines[last])} looks like a summary, not a point. "
            "Remove it, or give it another label."
        )


def _names_come_first(header: list[str], row: list[str], separator: str, names: Names) -> bool:
    """Whether a header that is shorter than the rows can only mean their first columns."""
    has_row_label = not is_number(row[0]) or row[0].strip().isdigit()  # R leaves that unnamed
    known = "".join("k" if names.found_in([label]) else "?" for label in header)
    has_split_name = "??k" in known  # "orbit id x"
    has_marker = known[0] == "?" and not header[0][:1].isalpha()  # "* x y"
    return not (has_row_label or has_split_name or has_marker or separator == ",")


def _lines(indices: list[int]) -> str:
    more = f" and {len(indices) - 1:,} more" if len(indices) > 1 else ""
    return f"line {indices[0] + 1}{more}"
