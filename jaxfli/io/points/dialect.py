"""How a text table is laid out: its comments, its header and what separates its cells."""

import csv
import math
import re
from collections.abc import Iterable, Iterator, Sequence

from jaxfli.io.points.cells import is_number
from jaxfli.io.points.names import Names

BLANKS = " "  # as a separator: any run of white space
_SEPARATORS = ";\t|,"
# In lines: longer than the notes that people put above a table.
_LONGEST_HEAD = 200
LONGEST_LINE = 100_000  # of those looked at to guess the dialect; the csv module takes 131,072

# A spreadsheet's #N/A, #DIV/0! or #### at the start of a row is a bad value, not a comment.
COMMENT = re.compile(r"\s*(?!#(?:N/?[AVD]\b|\S+[!?]|#+(?=[,;\t]))[,;\s]+[-+.\d#])(?:[#%!]+|//|```)")
# Rows of bare separators, and rules such as |---|---|. A lone dash is a missing value.
EMPTY = re.compile(r'[\s,;|"]*$|[\s|+:]*[-=]{3}[-=\s|+:]*$')
_TRAILING_COMMENT = re.compile(r"(?<=\d)\s+(?:#|[%!]\s*\w)|\s#\s")
_WORD = re.compile(r'"([^"]*)"|(\S+)')
_LABEL = re.compile(
    r'"[^"]*"|(?:jacobi constant|mass ratio|stability index|[^\s"]+)(?:\s+[(\[][^)\]]*[)\]])?',
    re.IGNORECASE,
)
_INTRODUCTION = re.compile(r"^\s*(?:col|field|variable|format)[\w ]*[:=]", re.IGNORECASE)


def split_rows(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    """The cells of each row. Between quotes, a row may go on over several lines."""
    if separator != BLANKS:
        return csv.reader(lines, delimiter=separator, skipinitialspace=True)
    return (
        ["".join(word) for word in _WORD.findall(line)] if '"' in line else line.split()
        for line in lines
    )


def split_row(line: str, separator: str, *, trim: bool = True) -> list[str]:
    """The cells of one line. `trim` leaves out the empty ones at its end."""
    cells = next(split_rows([line[:LONGEST_LINE]], separator), [])
    while trim and cells and not cells[-1].strip():
        cells.pop()
    return cells


def count_numbers(cells: Iterable[str]) -> int:
    return sum(map(is_number, cells))


def looks_like_row(line: str, enough: float = math.inf) -> bool:
    """Whether most parts of a line, or `enough` of them, are numbers, whatever separates them."""
    parts = re.findall(r'[^\s;|"]+' if ";" in line else r'[^\s,|"]+', line[:LONGEST_LINE])
    numbers = count_numbers(parts)
    return numbers >= enough or 2 * numbers > len(parts) > 1


def without_trailing_comment(line: str) -> str:
    match = _TRAILING_COMMENT.search(line)
    outside_quotes = match and line.count('"', 0, match.start()) % 2 == 0
    return line[: match.start()] if match and outside_quotes else line


def find_separator(sample: Sequence[str], header: Sequence[str], decimal: str | None) -> str:
    """The separator that makes the most numbers of some rows."""
    cells = {
        separator: [cell for line in sample for cell in split_row(line, separator)]
        for separator in _SEPARATORS + BLANKS
    }
    numbers = {separator: count_numbers(cells[separator]) for separator in cells}
    present = [separator for separator in _SEPARATORS if separator in "".join(sample)]
    if decimal == "," and "," in present and '"' not in "".join(sample):
        present.remove(",")
    best = max(present, key=numbers.__getitem__, default=BLANKS)
    # Blanks win only where numbers would run together, as in "1,5 2,5": text has blanks too.
    run_together = sum(count_numbers(cell.split(" ")) > 1 for cell in cells[best])
    if best in "\t," and numbers[BLANKS] >= numbers[best] and 2 * run_together > len(sample):
        return BLANKS
    labels = len(list(filter(None, header)))
    if best == "\t" and {len(line.split()) for line in sample} == {labels}:
        aligned_by_tabs = {len(split_row(line, best)) for line in sample} != {len(header)}
        return BLANKS if aligned_by_tabs else best
    return best if numbers[best] or not numbers[BLANKS] else BLANKS


def find_header(lines: Sequence[str], names: Names) -> tuple[int, list[str]]:
    """The index and labels of the line above the rows that names the most; else -1 and none."""
    best: tuple[int, bool, int, list[str]] = (0, False, -1, [])
    seen = 0
    for index, line in enumerate(lines):
        plain = not COMMENT.match(line)
        seen += plain and not EMPTY.match(line)
        complete = best[0] >= max(len(names.required), 1)
        if seen > _LONGEST_HEAD or (
            plain and looks_like_row(line, best[0] if complete else math.inf)
        ):
            break
        labels = header_labels(line, names)
        if found := names.found_in(labels):
            best = max(best, (len(found), plain, index, labels))
    return best[2:]


def header_labels(line: str, names: Names) -> list[str]:
    """A line read as a header. In a comment, it need not have the separator of the rows."""
    if comment := COMMENT.match(line):
        line = line[comment.end() :]
        if line.startswith("\t"):
            line = line[1:]
    line = _INTRODUCTION.sub("", without_trailing_comment(line[:LONGEST_LINE]))
    splits = [split_row(line, separator) for separator in _SEPARATORS if separator in line]
    if any(count_numbers(labels) * 2 >= len(labels) for labels in splits):
        return []
    splits.append(_LABEL.findall(line))
    labels = max(splits, key=lambda labels: len(names.found_in(labels)))
    # "mu = 0.01" names a parameter, but it is not a header.
    return [] if count_numbers(labels) * 3 >= len(labels) else [label.strip() for label in labels]
