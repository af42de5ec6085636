"""The rows of a CSV, TSV or whitespace table. A line that may be a row is never lost unsaid."""

import csv
import re
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from statistics import mode

from jaxfli.errors import InputError
from jaxfli.files import layout
from jaxfli.files.cells import is_number
from jaxfli.files.layout import BLANKS, COMMENT, EMPTY, count_numbers, split_row, words
from jaxfli.files.names import Names
from jaxfli.files.table import Block, Table, shown

MOST_LINES = 20_000_000
_SAMPLE = 200
_BLOCK = 500  # with larger blocks, the garbage collector takes more time than the parsing
_UNITS = re.compile(r"[(\[].*|-*|1/\w+|(?!n/?a$|null$|none$)[^\W\d][\w/^*. -]*", re.IGNORECASE)
_SUMMARY = re.compile(r"\s*(?:(?:grand )?totals?|sum|mean|average):?\s*", re.IGNORECASE)


def read_delimited(
    text: str,
    names: Names,
    columns: Sequence[str] | None,
    decimal: str | None,
    warn: Callable[[str], None],
) -> Table:
    if text.count("\n") > MOST_LINES:
        raise InputError(f"it is past the limit of {MOST_LINES:,} lines. Split it, or use .npy.")
    lines = text.split("\n")
    header_at, header = layout.find_header(lines, names)
    kept = _drop_comments(lines, header_at, header, names, warn)
    above = [index for index in kept[: header_at + 1] if index < header_at]
    del kept[: len(above)]

    sample = [lines[index] for index in kept[:_SAMPLE]]
    separator = layout.find_separator(sample, decimal)
    rows = [split_row(line, separator) for line in sample]
    widths = [len(row) for row in rows if count_numbers(row)] or list(map(len, rows))
    if not widths:
        return Table(header, 0, [])
    aligned = {len(line.split()) for line in sample} == {len(list(filter(None, header)))}
    if separator == "\t" and aligned and set(widths) != {len(header)}:  # by runs of tabs
        separator, header = BLANKS, list(filter(None, header))
        rows, widths = [split_row(line, BLANKS) for line in sample], [len(header)]
    width = len(header) if len(header) in widths else mode(reversed(widths))

    start = _first_row(rows, width, bool(header))
    titles = [*above, *kept[:start]]
    for index in titles:
        parts = words(lines[index])
        if 2 * count_numbers(parts) > len(parts) > 1:
            raise InputError(
                f"line {index + 1}: {shown(lines[index])} has numbers, but is not a row of the "
                "table below it. Correct it, or make it a comment with #."
            )
    first = f"line {kept[start] + 1}"
    if header and not columns and width > len(header):
        _check_short_header(header, header_at, rows[start], separator, warn)
    elif columns and width > len(columns) and separator == "," and "." not in sample[start]:
        if len(header) != width:
            raise InputError(
                f"{first}: the commas in {shown(sample[start])} may be decimal commas. If they "
                'are, set points.decimal = ","; if not, name every column in points.columns.'
            )
    elif not header and not columns and start and len(rows[start - 1]) == width:
        header = rows[start - 1]  # it names nothing known, which the caller will say
        titles.pop()
    if not header and width > 2 and rows[start] == list(map(str, range(width))):
        warn(f"{first}: {shown(sample[start])} is read as a point. If it is a header, remove it.")
    if titles:
        warn(f"{_lines(titles)}: skipped as a title or units: {shown(lines[titles[0]])}.")
    if any(map(_SUMMARY.fullmatch, split_row(lines[kept[-1]], separator))):
        raise InputError(
            f"line {kept[-1] + 1}: {shown(lines[kept[-1]])} looks like a summary, not a point. "
            "Remove it, or give it another label."
        )

    usual = next((line for line, row in zip(sample, rows, strict=True) if len(row) == width), "")
    padded = len(next(layout.split_rows([usual[: csv.field_size_limit()]], separator)))
    width = max(width, 0 if columns else len(header))
    checked = _rows(lines, kept[start:], separator, width, max(width, padded))
    return Table(header, width, _blocks(checked), "line")


def _drop_comments(
    lines: list[str], header_at: int, header: list[str], names: Names, warn: Callable[[str], None]
) -> list[int]:
    """The indices of the lines that have content. Their trailing comments are cut off."""
    kept: list[int] = []
    commented_rows: list[int] = []
    header_line = lines[header_at].strip() if header else None  # it recurs in joined files
    order = names.found_in(header)
    for index, line in enumerate(lines):
        if comment := COMMENT.match(line):
            parts = words(line[comment.end() :])
            if 2 * count_numbers(parts) > len(parts) > 1:
                commented_rows.append(index)
            elif len(order) > 1 and kept and kept[-1] > header_at:
                labels = layout.header_labels(line, names)
                other = names.found_in(labels)
                if len(labels) == len(header) and other != order and set(other) == set(order):
                    raise InputError(
                        f"line {index + 1}: {shown(line)} gives the columns in another order "
                        f"than line {header_at + 1}. Split the file there."
                    )
        elif not EMPTY.match(line) and line.strip() != header_line:
            kept.append(index)
            if "#" in line or "%" in line or "!" in line:
                lines[index] = layout.without_trailing_comment(line)
    if commented_rows:
        example = shown(lines[commented_rows[0]])
        warn(f"{_lines(commented_rows)}: commented out, so not read: {example}.")
    return kept


def _first_row(rows: list[list[str]], width: int, below_header: bool) -> int:
    """How many of the first lines are not rows: units below a header, or else titles."""
    if below_header:
        units = all(_UNITS.fullmatch(cell.strip()) and not is_number(cell) for cell in rows[0])
        return int(units and len(rows) > 1)
    for index, row in enumerate(rows):
        if count_numbers(row) and (len(row) == width or 2 * count_numbers(row) > len(row) > 1):
            return index
    return 0


def _check_short_header(
    header: list[str], header_at: int, row: list[str], separator: str, warn: Callable[[str], None]
) -> None:
    mismatch = f"line {header_at + 1} names {len(header)} columns, but the rows have more"
    # R leaves out the name of its first column, of row labels; commas may be parts of numbers.
    labelled = not is_number(row[0]) or row[0].strip().isdigit()
    if labelled or separator == ",":
        raise InputError(
            f"{mismatch}, so it is not clear which is which in {shown(separator.join(row))}. Name "
            'them in order with points.columns, with "_" for those to skip.'
            + (' If it has decimal commas, separate with ";".' if separator == "," else "")
        )
    warn(f"{mismatch}. The names go to the first {len(header)}; points.columns can say otherwise.")


def _rows(
    lines: list[str], kept: list[int], separator: str, width: int, padded: int
) -> Iterator[tuple[int, list[str]]]:
    """Each row with its line number. `padded` counts the empty cells that most rows end in."""
    reader = layout.split_rows(map(lines.__getitem__, kept), separator)
    done = 0
    try:
        for row in reader:
            index, end = kept[done], getattr(reader, "line_num", done + 1)
            # Text may have line breaks, but a quote that is left open swallows whole rows.
            if (
                end > done + 1
                and sum(lines[at].count(separator) >= width - 1 for at in kept[done:end]) > 1
            ):
                raise csv.Error
            if len(row) != padded and (len(row) < width or "".join(row[width:]).strip()):
                raise InputError(
                    f"line {index + 1}: {shown(lines[index])} has {len(row)} values, but the table "
                    f"has {width} columns. Correct it, or make it a comment with #."
                    + (
                        " A comma in a number splits it."
                        if separator == "," and len(row) > width
                        else ""
                    )
                )
            yield index + 1, row
            done = end
    except csv.Error:
        raise InputError(
            f"line {kept[done] + 1}: {shown(lines[kept[done]])} has a quote that is not closed, "
            "or a cell that is far too long. Correct it."
        ) from None


def _blocks(rows: Iterator[tuple[int, list[str]]]) -> Iterator[Block]:
    while block := list(islice(rows, _BLOCK)):
        numbers, cells = zip(*block, strict=True)
        yield Block(numbers, list(zip(*cells, strict=False)))


def _lines(indices: list[int]) -> str:
    more = f" and {len(indices) - 1:,} more" if len(indices) > 1 else ""
    return f"line {indices[0] + 1}{more}"
