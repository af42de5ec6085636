"""Results go to stdout and everything else to stderr, with no control character left live."""

import json
import logging
import os
import sys
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import TextIO

from jaxfli.errors import InputError
from jaxfli.plotting.labels import printable


def say(text: str) -> None:
    """Print a result. If its reader has left, as `head` does, the command still finishes."""
    try:
        _write(sys.stdout, text)
    except OSError as error:
        # Or Python would try once more at exit, and complain.
        with suppress(OSError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if not isinstance(error, BrokenPipeError):
            raise InputError(f"cannot write to standard output: {error.strerror}.") from None


def say_json(value: object) -> None:
    say(json.dumps(value, indent=2, allow_nan=False))


def note(text: str) -> None:
    with suppress(OSError):
        _write(sys.stderr, text)


def columns(rows: Iterable[Sequence[object]]) -> str:
    """Rows of cells as aligned text."""
    cells = [[printable(cell).replace("\n", r"\n") for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


class NoteHandler(logging.Handler):
    """Shows the library's log records as notes."""

    def emit(self, record: logging.LogRecord) -> None:
        note(record.getMessage())


def _write(stream: TextIO | None, text: str) -> None:
    if stream is not None:  # None if the stream was closed before Python started
        encoding = stream.encoding or "utf-8"
        stream.write(printable(text).encode(encoding, "backslashreplace").decode(encoding) + "\n")
        stream.flush()
